//! Waiting for one device's next message.

use super::{SAMPLE_BYTES, Sample};
use crate::daemon::mqtt::intake::Batch;
use crate::engine::Engine;

/// What is kept of a batch in which a watched device was heard.
const CATCH_BYTES: usize = 1 << 20;

/// A device whose next message someone waits for. In a busy daemon, the samples would hardly ever hold it.
pub struct Watch {
    source: String,
    id: String,
    /// When the device had last been heard as the wait began. Nothing, once the wait is over.
    pub seen: Option<f64>,
    /// Messages among which is the device's newest.
    pub caught: Vec<Sample>,
}

impl Watch {
    pub(super) fn new(source: &str, id: &str) -> Watch {
        Watch {
            source: source.into(),
            id: id.into(),
            seen: None,
            caught: Vec::new(),
        }
    }

    pub(super) fn is_of(&self, source: &str, id: &str) -> bool {
        self.source == source && self.id == id
    }

    pub(super) fn has_been_heard(&self, engine: &Engine) -> bool {
        let seen = |before: f64| {
            let devices = engine.devices(engine.rules().find_source(&self.source)?);
            Some(devices[devices.find(&self.id)?].clock.seen != before)
        };
        self.seen.and_then(seen) == Some(true)
    }

    /// Which message is the device's is found out later, and away from the engine's thread.
    pub(super) fn catch(&mut self, batch: &Batch, time: f64) {
        let mut bytes = 0;
        let sizes = batch
            .messages
            .iter()
            .map(|it| (it, it.topic.len() + it.payload.len()));
        let kept = sizes
            .filter(|(_, size)| *size <= SAMPLE_BYTES)
            .take_while(|(_, size)| {
                bytes += size;
                bytes <= CATCH_BYTES
            });
        let samples = kept.map(|(message, _)| Sample {
            topic: String::from_utf8_lossy(&message.topic).into(),
            payload: message.payload.to_vec(),
            time,
        });
        (self.seen, self.caught) = (None, samples.collect());
    }
}
