//! The keys of a source that say what its payloads mean.

use ecow::EcoString;

use super::{Format, Malformed, each};
use crate::lang::Value;

#[derive(Clone, Debug, Default)]
pub struct DecodeOptions {
    pub format: Format,
    /// The field whose elements are messages; `*` for the payload's own members.
    pub each: Option<EcoString>,
    /// Patterns of fields to read as numbers.
    pub numbers: Vec<String>,
    pub booleans: Vec<String>,
    /// The fields of latitude and longitude, or one that holds both.
    pub position: Vec<EcoString>,
    /// The fields of the time and the device's id. They are no readings, so no `*` takes them.
    pub identifying: Vec<EcoString>,
    /// Fields that something looks into, as `x[0]` does. Their arrays and objects stay under `numbers`.
    pub containers: Vec<EcoString>,
}

impl DecodeOptions {
    /// A payload's messages, each an object. `field` is the name that the topic gives its content.
    pub fn messages(
        &self,
        payload: &[u8],
        field: Option<&str>,
        max_depth: usize,
    ) -> Result<Vec<Value>, Malformed> {
        self.spread(self.format.messages(payload, field, max_depth)?)
    }

    /// Applies `each`.
    pub fn spread(&self, messages: Vec<Value>) -> Result<Vec<Value>, Malformed> {
        match &self.each {
            Some(field) => each::spread(messages, field, &self.identifying),
            None => Ok(messages),
        }
    }
}
