//! What goes into the engine and what comes out.

use serde::{Deserialize, Serialize};

use super::Storage;

/// One MQTT message, as it arrived.
#[derive(Clone, Copy, Debug, Default)]
pub struct Incoming<'a> {
    pub topic: &'a str,
    pub payload: &'a [u8],
    /// The broker replayed it because we subscribed.
    pub retained: bool,
    /// UNIX seconds. Absent in a recording without arrival times, where message times move the clock.
    pub arrived: Option<f64>,
    pub user_properties: &'a [(String, String)],
}

/// A message for the broker.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Publish {
    pub topic: String,
    pub payload: Vec<u8>,
    pub retain: bool,
    pub user_properties: Vec<(String, String)>,
}

/// A webhook that is due. Its requests are rendered when they are sent, so no secret is ever stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub webhook: String,
    /// The message that triggered it.
    pub trigger: Publish,
    /// When it was triggered, in UNIX seconds.
    pub time: f64,
}

/// Something that the engine wants done.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    Publish(Publish),
    Call(Call),
    /// A board's new character codes, for a physical display. The same content is also published.
    Grid {
        board: String,
        codes: Vec<Vec<u8>>,
    },
    /// Advice for the operator's log, given once.
    Notice(String),
}

/// Where one call into the engine leaves its effects.
pub struct Effects<'a> {
    pub outputs: &'a mut Vec<Output>,
    pub storage: &'a mut dyn Storage,
}
