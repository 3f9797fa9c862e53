//! Why a message is refused, and the event that says so.

use super::events::{Event, Incoming, Publish};
use super::limits::Limits;
use crate::message::{self, Malformed};

/// Escaped, an id of this length still leaves every topic far under MQTT's limit.
pub const MAX_ID_BYTES: usize = 1024;
/// How much of a refused payload its event shows.
const SHOWN_BYTES: usize = 1024;

/// Its discriminant is its index in [`Reason::ALL`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Malformed,
    TooLarge,
    TooDeep,
    NoDevice,
    Accept,
    TooManyDevices,
    NoBirth,
}

impl Reason {
    pub const ALL: [Reason; 7] = [
        Reason::Malformed,
        Reason::TooLarge,
        Reason::TooDeep,
        Reason::NoDevice,
        Reason::Accept,
        Reason::TooManyDevices,
        Reason::NoBirth,
    ];

    /// As events and metrics give it.
    pub fn label(self) -> &'static str {
        [
            "malformed",
            "too_large",
            "too_deep",
            "no_device",
            "accept",
            "too_many_devices",
            "no_birth",
        ][self as usize]
    }
}

pub struct Rejection {
    pub reason: Reason,
    /// The cause and the fix.
    pub detail: String,
}

impl From<Malformed> for Rejection {
    fn from(fault: Malformed) -> Rejection {
        let reason = match fault {
            Malformed::TooDeep(_) => Reason::TooDeep,
            Malformed::TooManyElements | Malformed::TooMuchRepeated => Reason::TooLarge,
            _ => Reason::Malformed,
        };
        Rejection {
            reason,
            detail: fault.to_string(),
        }
    }
}

impl Rejection {
    pub fn too_large(bytes: usize, limit: usize, key: &str) -> Rejection {
        let detail = format!(
            "the payload has {bytes} bytes, and the limit is {limit}; raise `{key}` under [limits]"
        );
        Rejection {
            reason: Reason::TooLarge,
            detail,
        }
    }

    pub fn too_many_devices(limits: &Limits) -> Rejection {
        let detail = format!(
            "there are {} devices already, and none has been idle for long; raise `devices` or lower `idle` under [limits]",
            limits.devices
        );
        Rejection {
            reason: Reason::TooManyDevices,
            detail,
        }
    }

    /// `has_binary_format` is of the source.
    pub fn event(
        &self,
        prefix: &str,
        source: &str,
        message: &Incoming,
        has_binary_format: bool,
    ) -> Event {
        let start = |bytes: usize| &message.payload[..message.payload.len().min(bytes)];
        let shown = String::from_utf8_lossy(start(SHOWN_BYTES + 3));
        let mut event = serde_json::json!({
            "topic": message.topic,
            "reason": self.reason.label(),
            "detail": self.detail,
            "payload": shown[..shown.floor_char_boundary(SHOWN_BYTES)],
        });
        // A source of any format may be sent JSON, and shows one of several messages in a payload as JSON.
        if !shown.starts_with("{\"") && (has_binary_format || message::is_binary(message.payload)) {
            event["payload"] = hex::encode(start(SHOWN_BYTES)).into();
            event["payload_hex"] = event["payload"].clone();
        }
        let topic = format!("{prefix}/rejected/{source}");
        // What comes of the broker's replay of a retained message triggers nothing.
        Event {
            message: Publish {
                topic,
                payload: event.to_string().into_bytes(),
                ..Publish::default()
            },
            may_be_forwarded: !message.retained,
            device: None,
        }
    }
}
