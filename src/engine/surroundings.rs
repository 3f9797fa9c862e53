//! All that an expression can reach beyond its message. Every evaluation in the engine gets it from here.

use crate::lang::{Env, Input, Places, Schema, Slot, Slots, Value, geo};

#[derive(Clone, Copy, Default)]
pub struct Surroundings<'a> {
    pub geofences: Option<&'a dyn Places>,
    /// The id of the device that the message or the event is about.
    pub device: Option<&'a str>,
    pub topic: Option<&'a str>,
    pub metadata: Option<&'a Value>,
    /// The device's last position, for an event that has none of its own.
    pub position: Option<[f64; 2]>,
    /// What `now()` gives.
    pub now: f64,
    /// For `random()`. It comes from the message, so that a replay draws what a live run drew.
    pub seed: u64,
}

impl<'a> Surroundings<'a> {
    #[inline]
    pub fn env(&self) -> Env<'a> {
        Env {
            places: self.geofences,
            seed: self.seed,
        }
    }

    /// Fills the slots of `metadata()`, `now()`, `device_id()` and `topic_level()`.
    #[inline]
    pub fn fill(&self, schema: &Schema, slots: &mut Slots) {
        for &slot in schema.context_slots() {
            match schema.input(slot) {
                Input::Metadata(path) => {
                    slots.set(slot, self.metadata.and_then(|metadata| metadata.at(path)))
                }
                Input::AllMetadata => slots.set(slot, self.metadata),
                Input::DeviceId => set_text(slots, slot, self.device),
                Input::Topic => set_text(slots, slot, self.topic),
                _ => slots.set_number(slot, self.now),
            }
        }
    }

    /// Slots for an expression over one object, such as an event's payload.
    pub fn slots_over(&self, object: &Value, schema: &Schema) -> Slots {
        let mut slots = Slots::new(schema);
        fill_fields(object, schema, &mut slots);
        self.fill(schema, &mut slots);
        let has_own_position = object.field(geo::POSITION[0]).is_some();
        for (name, degrees) in geo::POSITION
            .into_iter()
            .zip(self.position.into_iter().flatten())
        {
            if let Some(slot) = schema
                .find(&Input::Field(name.into()))
                .filter(|_| !has_own_position)
            {
                slots.set_number(slot, degrees);
            }
        }
        slots
    }
}

/// Fills the slots of fields from an object.
pub fn fill_fields(object: &Value, schema: &Schema, slots: &mut Slots) {
    for (slot, input) in schema.inputs() {
        match input {
            Input::Field(name) => slots.set(slot, object.field(name)),
            Input::AllFields => slots.set(slot, Some(object)),
            _ => {}
        }
    }
}

fn set_text(slots: &mut Slots, slot: Slot, text: Option<&str>) {
    match text {
        Some(text) => slots.set_text(slot, text),
        None => slots.set(slot, None),
    }
}
