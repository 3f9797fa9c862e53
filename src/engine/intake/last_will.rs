//! Payloads that say a device has gone. They are the word of the broker or a bridge, and no sign of the device's life.

use crate::engine::events::Incoming;

/// Longer payloads are not looked at.
const LONGEST: usize = 48;

/// Whether a payload is just `offline` or `{"state": "offline"}`, or `false` on a topic that ends in `online`.
#[inline]
pub fn says_offline(message: &Incoming) -> bool {
    message.payload.len() <= LONGEST && is_last_will(message.topic, message.payload)
}

fn is_last_will(topic: &str, payload: &[u8]) -> bool {
    let letters = || {
        payload
            .iter()
            .filter(|byte| !byte.is_ascii_whitespace())
            .map(u8::to_ascii_lowercase)
    };
    let is = |word: &str| letters().eq(word.bytes());
    let is_about_being_online = || {
        topic
            .as_bytes()
            .last_chunk::<6>()
            .is_some_and(|end| end.eq_ignore_ascii_case(b"online"))
    };
    is("offline")
        || is(r#""offline""#)
        || is(r#"{"state":"offline"}"#)
        || (is("false") && is_about_being_online())
}

#[cfg(test)]
mod tests {
    use super::is_last_will;

    #[test]
    fn only_a_payload_that_says_nothing_else_is_a_last_will() {
        for (topic, payload, expected) in [
            ("tele/plug/LWT", "Offline", true),
            ("z/porch/availability", r#"{"state": "offline"}"#, true),
            ("shellies/a/online", "false", true),
            ("shellies/a/motion", "false", false),
            ("z/porch", r#"{"state": "offline", "t": 3}"#, false),
            ("tele/plug/LWT", "Online", false),
        ] {
            assert_eq!(
                is_last_will(topic, payload.as_bytes()),
                expected,
                "{payload}"
            );
        }
    }
}
