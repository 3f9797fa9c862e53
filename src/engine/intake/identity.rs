//! Which device a message is from.

use std::fmt::Write;

use super::Delivery;
use crate::engine::rejection::{MAX_ID_BYTES, Reason, Rejection};
use crate::lang::{MAX_PLAIN, Slots, Value};
use crate::message::{Captures, TopicFilter};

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
    let id = match captures.device {
        Some(level) if source.device_slots.is_empty() => level,
        _ => {
            let fields = source
                .device_slots
                .iter()
                .map(|slot| (source.field_name(*slot), slots.get(*slot)));
            write_id(fields, captures, (message.topic, &source.topics), buffer)?;
            buffer
        }
    };
    match id.len() {
        1..=MAX_ID_BYTES => Ok(id),
        length => Err(bad_length(length)),
    }
}

/// `fields` are those of the source's `device`, each with its value. Without any value the topic gives the id.
#[inline(never)]
pub fn write_id<'a>(
    fields: impl ExactSizeIterator<Item = (&'a str, Option<Value>)> + Clone,
    captures: Captures,
    (topic, filters): (&str, &[TopicFilter]),
    id: &mut String,
) -> Result<(), Rejection> {
    id.clear();
    let mut has_value = false;
    for (index, (_, value)) in fields.clone().enumerate() {
        if index > 0 {
            id.push(':');
        }
        match value {
            Some(Value::Text(text)) => id.push_str(&text),
            Some(Value::Number(number)) if number.abs() > MAX_PLAIN => {
                return Err(no_device(
                    "the device's id is a number too long to be exact; send it as text".into(),
                ));
            }
            Some(Value::Number(number)) => _ = write!(id, "{number}"),
            Some(integer @ Value::Integer { .. }) => id.push_str(&integer.to_json()),
            _ => continue,
        }
        has_value = true;
    }
    let joining = || {
        let filter = filters
            .iter()
            .any(TopicFilter::names_device)
            .then(|| filters.iter().find(|filter| filter.matches(topic)))?;
        filter.filter(|filter| filter.names_device())
    };
    match (captures.device, fields.len()) {
        _ if has_value => {}
        (Some(level), 0 | 1) => id.push_str(level),
        (None, 0 | 1) if let Some(filter) = joining() => filter.join_device(topic, id),
        (None, 0) => id.push_str(topic),
        _ => {
            let names = Vec::from_iter(fields.map(|(name, _)| name)).join("` or `");
            return Err(no_device(format!(
                "the message has no text or number in `{names}`, its device's id"
            )));
        }
    }
    Ok(())
}

#[cold]
pub fn bad_length(length: usize) -> Rejection {
    no_device(format!(
        "the device's id has {length} bytes; it needs 1 to {MAX_ID_BYTES}"
    ))
}

fn no_device(detail: String) -> Rejection {
    Rejection {
        reason: Reason::NoDevice,
        detail,
    }
}
