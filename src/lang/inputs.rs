//! Fills slots from plain values, for one evaluation outside the engine.

use super::{Callee, Env, Input, Schema, Slots, Value, geo};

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
                Input::Field(name) | Input::Sent(name) => self.message.field(name),
                Input::PreviousTime(name) => self
                    .previous
                    .field(name)
                    .and(self.previous.field("timestamp")),
                Input::Firing(_) => Some(&Value::Bool(false)),
                Input::Call(_) => continue,
                Input::DeviceId | Input::Topic | Input::IsLate | Input::Interval(..) => None,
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
        // A call comes after the calls in its argument.
        let time = self
            .message
            .field("timestamp")
            .and_then(Value::as_number)
            .unwrap_or(self.now);
        for (slot, call) in schema.calls() {
            let argument = match &call.callee {
                Callee::Aggregate(_, members) => {
                    call.argument.evaluate(&self.slots(members), Env::default())
                }
                _ => call.argument.evaluate(&slots, Env::default()),
            };
            slots.set(slot, call.of_one(argument.ok(), time).as_ref());
        }
        slots
    }
}
