//! Which device a message is from.

use std::fmt::Write;

use super::Delivery;
use crate::engine::rejection::{MAX_ID_BYTES, Reason, Rejection};
use crate::lang::{MAX_PLAIN, Slots, Value};

/// The id of the message in the slots. One that is not a part of the topic is written to `buffer`.
#[inline]
pub fn device_id<'a>(
    delivery: Delivery<'a>,
    slots: &Slots,
    buffer: &'a mut String,
) -> Result<&'a str, Rejection> {
    let Delivery {
        message,
        captures,
        source,
        ..
    } = delivery;
    let refused = |detail: String| {
        Err(Rejection {
            reason: Reason::NoDevice,
            detail,
        })
    };
    let id = match source.device_slot.map(|slot| (slot, slots.get(slot))) {
        None => captures.device.unwrap_or(message.topic),
        Some((slot, value)) => {
            buffer.clear();
            match (value, captures.device) {
                (Some(Value::Text(text)), _) => buffer.push_str(&text),
                (Some(Value::Number(number)), _) if number.abs() > MAX_PLAIN => {
                    return refused(
                        "the device's id is a number too long to be exact; send it as text".into(),
                    );
                }
                (Some(Value::Number(number)), _) => _ = write!(buffer, "{number}"),
                (Some(integer @ Value::Integer { .. }), _) => buffer.push_str(&integer.to_json()),
                (_, Some(level)) => buffer.push_str(level),
                _ => {
                    let field = source.field_name(slot);
                    return refused(format!(
                        "the message has no text or number in `{field}`, its device's id"
                    ));
                }
            }
            buffer
        }
    };
    match id.len() {
        1..=MAX_ID_BYTES => Ok(id),
        length => refused(format!(
            "the device's id has {length} bytes; it needs 1 to {MAX_ID_BYTES}"
        )),
    }
}
