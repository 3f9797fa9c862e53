//! Fills slots from plain values, for one evaluation outside the engine.

use super::{Input, Schema, Slots, Value, geo};

/// Objects, or null for none.
#[derive(Clone, Debug, Default)]
pub struct Inputs {
    pub message: Value,
    pub previous: Value,
    pub metadata: Value,
    /// UNIX seconds.
    pub now: f64,
}

impl Inputs {
    /// With objects that have no members.
    pub fn empty(now: f64) -> Inputs {
        let object = Value::Map(Default::default());
        Inputs {
            message: object.clone(),
            previous: object.clone(),
            metadata: object,
            now,
        }
    }

    pub fn slots(&self, schema: &Schema) -> Slots {
        let mut slots = Slots::new(schema);
        let now = Value::Number(self.now);
        for (slot, input) in schema.inputs() {
            let value = match input {
                Input::Field(name) => self.message.field(name),
                Input::Previous(name) => self.previous.field(name),
                Input::LastPosition(part) => self.previous.field(geo::POSITION[*part]),
                Input::Metadata(path) => self.metadata.at(path),
                Input::Now => Some(&now),
                Input::AllFields => Some(&self.message),
                Input::AllPrevious => Some(&self.previous),
                Input::AllMetadata => Some(&self.metadata),
                Input::Variable(_) | Input::AllVariables | Input::Derived(_) => None,
            };
            slots.set(slot, value);
        }
        slots
    }
}
