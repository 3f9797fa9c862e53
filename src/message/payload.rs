//! Any payload as a value. This is the slow path, and it defines what a payload means.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{each, repair};
use crate::lang::{Value, text};

/// Why a payload holds no message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("the payload is empty")]
    Empty,
    #[error("the payload is binary; send JSON or text, or give the source its `format`")]
    Binary,
    /// The format's name, and the cause.
    #[error("the payload is not {0}: {1}")]
    Format(&'static str, String),
    #[error("the payload starts as JSON but is not: {0}")]
    Json(String),
    #[error(
        "the payload nests deeper than {0} levels; raise `nesting` under [limits] if that is meant"
    )]
    TooDeep(usize),
    #[error(
        "`each` would make over {} messages of the payload; send it in parts",
        each::MAX_MESSAGES
    )]
    TooManyElements,
    #[error("`each` would copy over {} MiB of the payload's other fields into its messages; send it in parts", each::MAX_REPEATED_BYTES >> 20)]
    TooMuchRepeated,
}

/// The encoding that a byte-order mark gives, or UTF-16 if the first character is plainly that.
pub fn unicode_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    Encoding::for_bom(bytes)
        .map(|(encoding, _)| encoding)
        .or(match bytes {
            [1..=127, 0, 1..=255, 0, ..] => Some(UTF_16LE),
            [0, 1..=127, 0, 1..=255, ..] => Some(UTF_16BE),
            _ => None,
        })
}

/// Whether bytes would be unreadable if they were shown as text.
pub fn is_binary(payload: &[u8]) -> bool {
    let text = decoded(payload);
    let text = text.trim_end_matches('\0');
    let starts_as_no_json = || !text.trim_start().starts_with(['{', '[']);
    text.contains(|c: char| c.is_control() && !c.is_whitespace())
        || (str::from_utf8(payload).is_err()
            && unicode_encoding(payload).is_none()
            && starts_as_no_json())
}

/// The first `bytes` of a payload, for people to read: as text, or else as hexadecimal.
pub fn shown(payload: &[u8], bytes: usize) -> Cow<'_, str> {
    let start = &payload[..payload.len().min(bytes)];
    if is_binary(payload) {
        hex::encode(start).into()
    } else {
        String::from_utf8_lossy(start)
    }
}

fn decoded(payload: &[u8]) -> Cow<'_, str> {
    match (unicode_encoding(payload), std::str::from_utf8(payload)) {
        // A C string's terminator may follow UTF-16 as a single byte.
        (Some(encoding), _) if encoding != encoding_rs::UTF_8 => {
            encoding.decode(&payload[..payload.len() & !1]).0
        }
        (_, Ok(text)) => text.into(),
        _ => {
            WINDOWS_1252
                .decode_without_bom_handling(
                    payload.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(payload),
                )
                .0
        }
    }
}

/// JSON as devices write it, else a bare number or text. Nothing stands for a bare `nan` or `inf`.
pub fn parse(payload: &[u8], max_depth: usize) -> Result<Option<Value>, Malformed> {
    let text = decoded(payload);
    let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\u{FEFF}'));
    let value = match (Value::from_json(text), text.as_bytes().first()) {
        (Ok(Value::Number(_)), _) if is_identifier(text) => text.into(),
        (Ok(value), _) => value,
        (_, None) => return Err(Malformed::Empty),
        (Err(error), Some(b'{' | b'[')) => match repair::parse(text, max_depth) {
            Ok(value) => value,
            Err(repair::Failure::TooDeep) => return Err(Malformed::TooDeep(max_depth)),
            // A log line such as "[INFO] boot" is text, but a message that was cut short must not pass as one.
            Err(_)
                if text
                    .trim_start_matches(['[', ' ', '\t', '\r', '\n'])
                    .starts_with('{') =>
            {
                return Err(Malformed::Json(error.to_string()));
            }
            Err(_) => return bare(text),
        },
        _ => return bare(text),
    };
    if value.depth() > max_depth {
        Err(Malformed::TooDeep(max_depth))
    } else {
        Ok(Some(value))
    }
}

/// Digits that would not survive as a number: with a leading zero, or more than 64 bits hold.
fn is_identifier(text: &str) -> bool {
    text.len() > 1
        && text.bytes().all(|byte| byte.is_ascii_digit())
        && (text.starts_with('0') || text.parse::<u64>().is_err())
}

fn bare(text: &str) -> Result<Option<Value>, Malformed> {
    Ok(Some(match text::number(text) {
        Some(number) if !is_identifier(text) => number,
        _ if repair::is_not_a_number(text) => return Ok(None),
        _ if text.eq_ignore_ascii_case("true") => Value::Bool(true),
        _ if text.eq_ignore_ascii_case("false") => Value::Bool(false),
        _ if text.contains(|c: char| c.is_control() && !c.is_whitespace()) => {
            return Err(Malformed::Binary);
        }
        _ => text.into(),
    }))
}

/// A payload's messages, each an object. `field` is the name that the topic gives its content.
pub fn messages(
    payload: &[u8],
    field: Option<&str>,
    max_depth: usize,
) -> Result<Vec<Value>, Malformed> {
    Ok(into_messages(parse(payload, max_depth)?, field))
}

/// The same for a payload of any format that has been parsed.
pub fn into_messages(parsed: Option<Value>, field: Option<&str>) -> Vec<Value> {
    let object = |value: Value| match (value, field) {
        // Its members can then be read by themselves, or under the field's name.
        (Value::Map(members), Some(field)) if !members.contains_key(field) => {
            let whole = (field.into(), Value::Map(members.clone()));
            members
                .iter()
                .map(|(key, value)| (key.clone(), value.clone()))
                .chain([whole])
                .collect()
        }
        (object @ Value::Map(_), _) => object,
        (other, _) => Value::from_iter([(field.unwrap_or("value"), other)]),
    };
    match parsed {
        None => vec![Value::Map(Default::default())],
        Some(Value::List(items))
            if items.iter().all(|item| item.as_map().is_some())
                && (field.is_none() || !items.is_empty()) =>
        {
            items.iter().cloned().map(object).collect()
        }
        Some(value) => vec![object(value)],
    }
}

/// A message without the fields whose dotted names are picked, be they flat or nested.
pub fn without_fields(message: &Value, is_dropped: &dyn Fn(&str) -> bool) -> Value {
    fn under(prefix: &str, value: &Value, is_dropped: &dyn Fn(&str) -> bool) -> Value {
        let Value::Map(members) = value else {
            return value.clone();
        };
        let kept = members.iter().filter_map(|(key, member)| {
            let name = [prefix, key].concat();
            (!is_dropped(&name)).then(|| (key.clone(), under(&(name + "."), member, is_dropped)))
        });
        kept.collect()
    }
    under("", message, is_dropped)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn json(payload: &[u8]) -> Result<String, Malformed> {
        messages(payload, None, 4).map(|messages| Value::from(messages).to_json())
    }

    #[test]
    fn payloads_are_taken_as_they_come() {
        for (payload, expected) in [
            (&b" 19.50\r\n\0"[..], r#"[{"value":19.5}]"#),
            (b"007", r#"[{"value":"007"}]"#),
            (b"0", r#"[{"value":0}]"#),
            (
                b"89370010000000000017",
                r#"[{"value":"89370010000000000017"}]"#,
            ),
            (b"True", r#"[{"value":true}]"#),
            (b"-nan", "[{}]"),
            (b"[INFO] boot", r#"[{"value":"[INFO] boot"}]"#),
            (b"[1,2]", r#"[{"value":[1,2]}]"#),
            (b"[{\"a\":1},{\"a\":2}]", r#"[{"a":1},{"a":2}]"#),
            (b"\xEF\xBB\xBF{\"a\":1}\0\0", r#"[{"a":1}]"#),
            (b"{\"unit\":\"\xB0C\"}", r#"[{"unit":"°C"}]"#),
            (b"{\0\"\0a\0\"\0:\x001\0}\0\0", r#"[{"a":1}]"#),
            (b"\xFE\xFF\0O\0N", r#"[{"value":"ON"}]"#),
            (
                b"{\"a\":4.,\"b\":-Infinity,\"c\":[1,nan,.5],\"d\":1e999,\"e\":\"\t\\ud83d\",}",
                "[{\"a\":4,\"c\":[1,null,0.5],\"e\":\"\\t\u{FFFD}\"}]",
            ),
        ] {
            assert_eq!(
                json(payload).as_deref(),
                Ok(expected),
                "{}",
                payload.escape_ascii()
            );
        }
    }

    #[test]
    fn bytes_that_are_no_text_are_shown_in_hexadecimal() {
        let payloads = [
            &b"\xa1\x61t\x02"[..],
            b"\xa1\x61t\xf5",
            b"{\"\xB0\"}",
            b"a\n\0",
        ];
        assert_eq!(
            payloads.map(|payload| shown(payload, 2)),
            ["a161", "a161", "{\"", "a\n"]
        );
    }

    #[test]
    fn what_holds_no_message_says_why() {
        assert_eq!(json(b" \0"), Err(Malformed::Empty));
        assert_eq!(json(b"\x08\x96\x01\x12"), Err(Malformed::Binary));
        assert_eq!(json(b"[[[[[1]]]]]"), Err(Malformed::TooDeep(4)));
        assert_eq!(json(&[b'['; 100_000]), Err(Malformed::TooDeep(4)));
        for cut in [
            &b"{\"a\":1"[..],
            b"[{\"a\":1},",
            b"{\"a\":1}x",
            b"{a:1}",
            b"{\"a\":1.2.3}",
        ] {
            assert!(
                matches!(json(cut), Err(Malformed::Json(_))),
                "{}",
                cut.escape_ascii()
            );
        }
    }
}
