//! Why a message is refused, and the event that says so.

use super::events::{Event, Incoming, Publish};
use super::limits::Limits;
use crate::message::Malformed;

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
}

impl Reason {
    pub const ALL: [Reason; 6] = [
        Reason::Malformed,
        Reason::TooLarge,
        Reason::TooDeep,
        Reason::NoDevice,
        Reason::Accept,
        Reason::TooManyDevices,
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
        let reason = if let Malformed::TooDeep(_) = fault {
            Reason::TooDeep
        } else {
            Reason::Malformed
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

    pub fn event(&self, prefix: &str, source: &str, message: &Incoming) -> Event {
        let shown =
            String::from_utf8_lossy(&message.payload[..message.payload.len().min(SHOWN_BYTES + 3)]);
        let event = serde_json::json!({
            "topic": message.topic,
            "reason": self.reason.label(),
            "detail": self.detail,
            "payload": shown[..shown.floor_char_boundary(SHOWN_BYTES)],
        });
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
