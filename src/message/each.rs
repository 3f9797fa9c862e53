//! A source's `each`: a message for each element of an array, or each member of an object.

use ecow::EcoString;

use super::Malformed;
use crate::lang::{Map, Value};

pub const MAX_MESSAGES: usize = 10_000;
/// Every message gets the payload's other fields, so a payload's size does not bound the work that it causes.
pub const MAX_REPEATED_BYTES: usize = 64 << 20;

/// Under `*`, the members named in `identifying` go into every message and make none of their own.
pub fn spread(
    payloads: Vec<Value>,
    field: &str,
    identifying: &[EcoString],
) -> Result<Vec<Value>, Malformed> {
    let (mut messages, mut repeated) = (Vec::new(), 0);
    for payload in payloads {
        let Some((collection, others)) = split(&payload, field, identifying) else {
            messages.push(payload);
            continue;
        };
        let shared_bytes = others.weight();
        for (key, element) in elements(&collection) {
            repeated += shared_bytes + key.map_or(0, |key| key.len());
            if messages.len() >= MAX_MESSAGES {
                return Err(Malformed::TooManyElements);
            } else if repeated > MAX_REPEATED_BYTES {
                return Err(Malformed::TooMuchRepeated);
            }
            let mut own = match element {
                Value::Map(members) => Map::clone(members),
                other => Map::from_iter([("value".into(), other.clone())]),
            };
            own.extend(key.map(|key| ("key".into(), Value::Text(key.clone()))));
            messages.push(others.overlaid(&own.into()));
        }
    }
    Ok(messages)
}

/// The array or object, and the payload's other fields.
fn split(payload: &Value, field: &str, identifying: &[EcoString]) -> Option<(Value, Value)> {
    if field == "*" {
        let members = payload
            .as_map()?
            .iter()
            .map(|(key, value)| (key.clone(), value.clone()));
        let (others, own): (Map, Map) =
            members.partition(|(key, value)| value.depth() == 0 && identifying.contains(key));
        return Some((own.into(), others.into()));
    }
    let collection = payload
        .field(field)
        .filter(|it| matches!(it, Value::List(_) | Value::Map(_)))?;
    Some((
        collection.clone(),
        super::without_fields(payload, &|name| name == field),
    ))
}

fn elements(collection: &Value) -> impl Iterator<Item = (Option<&EcoString>, &Value)> {
    let items = collection
        .as_list()
        .into_iter()
        .flatten()
        .map(|item| (None, item));
    let members = collection
        .as_map()
        .into_iter()
        .flatten()
        .map(|(key, member)| (Some(key), member));
    items.chain(members).flat_map(|(key, element)| {
        let objects = element
            .as_list()
            .filter(|items| items.iter().all(|item| item.as_map().is_some()));
        objects
            .unwrap_or(std::slice::from_ref(element))
            .iter()
            .map(move |it| (key, it))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spread_json(field: &str, json: &str) -> Result<String, Malformed> {
        let messages = spread(
            vec![Value::from_json(json).unwrap()],
            field,
            &["timestamp".into()],
        )?;
        Ok(Value::from(messages).to_json())
    }

    #[test]
    fn each_element_is_a_message() {
        for (field, json, expected) in [
            (
                "s",
                r#"{"a":1,"t":0,"s":[{"t":2},3]}"#,
                r#"[{"a":1,"t":2},{"a":1,"t":0,"value":3}]"#,
            ),
            (
                "d.s",
                r#"{"d":{"n":1,"s":{"x":[1]}}}"#,
                r#"[{"d":{"n":1},"value":[1],"key":"x"}]"#,
            ),
            (
                "*",
                r#"{"timestamp":5,"x":[{"t":1},{"t":2}]}"#,
                r#"[{"timestamp":5,"t":1,"key":"x"},{"timestamp":5,"t":2,"key":"x"}]"#,
            ),
            ("s", r#"{"t":1}"#, r#"[{"t":1}]"#),
            ("s", r#"{"t":1,"s":[]}"#, "[]"),
        ] {
            assert_eq!(spread_json(field, json).as_deref(), Ok(expected), "{json}");
        }
    }

    #[test]
    fn the_work_of_one_payload_is_bounded() {
        let payload = |text: usize, count| {
            format!(r#"{{"a":"{}","s":{:?}}}"#, "a".repeat(text), vec![0; count])
        };
        assert!(spread_json("s", &payload(1, 10_000)).is_ok());
        assert_eq!(
            spread_json("s", &payload(1, 10_001)),
            Err(Malformed::TooManyElements)
        );
        assert_eq!(
            spread_json("s", &payload(500_000, 10_000)),
            Err(Malformed::TooMuchRepeated)
        );
    }
}
