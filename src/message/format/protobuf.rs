//! A protobuf message as a value, by the names in its schema.

use prost::encoding::{DecodeContext, decode_key, skip_field};
use prost_reflect::{
    DynamicMessage, Kind, MapKey, MessageDescriptor, ReflectMessage, Value as Field,
};

use super::{finite, signed, single};
use crate::lang::{Map, Value};
use crate::message::Malformed;

/// Two bytes of an empty message stand for all its defaults, so a payload's size does not bound its values.
const MAX_VALUES: usize = 1_000_000;

/// How one of Google's own message types reads.
#[derive(Clone, Copy, PartialEq)]
pub enum WellKnown {
    /// Seconds and nanoseconds, as one number.
    Seconds,
    /// As its one field.
    Wrapper,
    /// As the one field of it that is set.
    AnyValue,
}

pub fn well_known(message: &MessageDescriptor) -> Option<WellKnown> {
    match message.full_name().strip_prefix("google.protobuf.")? {
        "Timestamp" | "Duration" => Some(WellKnown::Seconds),
        "Value" => Some(WellKnown::AnyValue),
        name if name == "Struct" || name.ends_with("Value") && message.fields().len() == 1 => {
            Some(WellKnown::Wrapper)
        }
        _ => None,
    }
}

pub fn seconds(whole: i64, nanoseconds: i32) -> f64 {
    whole as f64 + f64::from(nanoseconds) / 1e9
}

pub fn parse(
    schema: &MessageDescriptor,
    payload: &[u8],
    max_depth: usize,
) -> Result<Option<Value>, Malformed> {
    let decoded = DynamicMessage::decode(schema.clone(), payload)
        .map_err(|error| malformed("protobuf", &error, max_depth))?;
    let mut converter = Converter { values: 0 };
    let value = converter.message(&decoded);
    if converter.values > MAX_VALUES {
        let cause = format!("with its defaults it has over {MAX_VALUES} values");
        Err(Malformed::Format("protobuf that can be held", cause))
    } else if value
        .as_ref()
        .is_some_and(|value| value.depth() > max_depth)
    {
        Err(Malformed::TooDeep(max_depth))
    } else {
        Ok(value)
    }
}

/// prost tells its causes apart only in words.
pub fn malformed(format: &'static str, error: &prost::DecodeError, max_depth: usize) -> Malformed {
    let cause = error.to_string();
    let cause = cause.trim_start_matches("failed to decode Protobuf message: ");
    if cause.ends_with("recursion limit reached") {
        return Malformed::TooDeep(max_depth);
    }
    Malformed::Format(
        format,
        cause.replace("buffer underflow", super::items::CUT_SHORT),
    )
}

/// Whether the bytes are fields of some message.
pub fn is_wire_format(mut payload: &[u8]) -> bool {
    while let Ok((number, wire_type)) = decode_key(&mut payload)
        && skip_field(wire_type, number, &mut payload, DecodeContext::default()).is_ok()
    {
        if payload.is_empty() {
            return true;
        }
    }
    false
}

struct Converter {
    values: usize,
}

impl Converter {
    fn message(&mut self, message: &DynamicMessage) -> Option<Value> {
        if self.values > MAX_VALUES {
            return None;
        }
        let schema = message.descriptor();
        let present = schema
            .fields()
            .filter(|field| !field.supports_presence() || message.has_field(field));
        let mut members = present.map(|field| {
            let value = self.field(&message.get_field(&field), &field.kind());
            (field, value)
        });
        match well_known(&schema) {
            None => Some(
                members
                    .filter_map(|(field, value)| Some((field.name().to_owned(), value?)))
                    .collect(),
            ),
            Some(WellKnown::Seconds) => {
                let [whole, part] = [1, 2].map(|number| message.get_field_by_number(number));
                finite(seconds(whole?.as_i64()?, part?.as_i32()?))
            }
            Some(WellKnown::Wrapper | WellKnown::AnyValue) => members.next()?.1,
        }
    }

    fn field(&mut self, field: &Field, kind: &Kind) -> Option<Value> {
        self.values += 1;
        match field {
            Field::Message(message) => self.message(message),
            Field::List(items) => {
                let items = items
                    .iter()
                    .map(|item| self.field(item, kind).unwrap_or_default());
                Some(Vec::from_iter(items).into())
            }
            Field::Map(entries) => {
                let kind = kind.as_message()?.map_entry_value_field().kind();
                let entries = entries.iter().filter_map(|(key, value)| {
                    Some((key_text(key).into(), self.field(value, &kind)?))
                });
                // They come in the order of a hash table, which a replay must not depend on.
                let mut members = Map::from_iter(entries);
                members.sort_keys();
                Some(members.into())
            }
            other => scalar(other, kind),
        }
    }
}

pub fn scalar(field: &Field, kind: &Kind) -> Option<Value> {
    Some(match field {
        Field::Bool(flag) => Value::Bool(*flag),
        Field::I32(number) => signed((*number).into()),
        Field::I64(number) => signed(*number),
        Field::U32(number) => Value::Number((*number).into()),
        Field::U64(number) => Value::integer(false, *number),
        Field::F32(number) => single(*number)?,
        Field::F64(number) => finite(*number)?,
        Field::String(text) => text.as_str().into(),
        Field::Bytes(bytes) => hex::encode(bytes).into(),
        Field::EnumNumber(number) => match kind.as_enum()?.get_value(*number) {
            Some(known) if known.parent_enum().full_name() == "google.protobuf.NullValue" => {
                Value::Null
            }
            Some(known) => known.name().into(),
            // From a newer schema than ours.
            None => signed((*number).into()),
        },
        Field::Message(_) | Field::List(_) | Field::Map(_) => return None,
    })
}

fn key_text(key: &MapKey) -> String {
    match key {
        MapKey::Bool(key) => key.to_string(),
        MapKey::I32(key) => key.to_string(),
        MapKey::I64(key) => key.to_string(),
        MapKey::U32(key) => key.to_string(),
        MapKey::U64(key) => key.to_string(),
        MapKey::String(key) => key.clone(),
    }
}
