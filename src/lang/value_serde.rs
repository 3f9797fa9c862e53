//! Values as JSON, and in the binary form that the store keeps.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::value::{EXACT_INTEGERS, Map, Value};

/// A binary format cannot tell types apart by itself. This is a stored format: only append variants.
#[derive(Serialize, Deserialize)]
enum Tagged<'a> {
    Null,
    Bool(bool),
    Number(f64),
    Text(#[serde(borrow)] Cow<'a, str>),
    Json(#[serde(borrow)] Cow<'a, str>),
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return match self {
                Value::Null => Tagged::Null,
                Value::Bool(flag) => Tagged::Bool(*flag),
                Value::Number(number) => Tagged::Number(*number),
                Value::Text(text) => Tagged::Text(Cow::Borrowed(text)),
                other => Tagged::Json(Cow::Owned(other.to_json())),
            }
            .serialize(serializer);
        }
        match self {
            Value::Null | Value::Closure(_) => serializer.serialize_unit(),
            Value::Bool(flag) => serializer.serialize_bool(*flag),
            Value::Number(number)
                if number.fract() == 0.0 && number.abs() <= EXACT_INTEGERS as f64 =>
            {
                serializer.serialize_i64(*number as i64)
            }
            Value::Number(number) => serializer.serialize_f64(*number),
            Value::Integer {
                negative: false,
                magnitude,
            } => serializer.serialize_u64(*magnitude),
            Value::Integer {
                negative: true,
                magnitude,
            } => serializer.serialize_i128(-i128::from(*magnitude)),
            Value::Text(text) => serializer.serialize_str(text),
            Value::Markup(text) => serializer.serialize_str(&super::board::phrase::spelled(text)),
            Value::Date(date) => serializer.collect_str(date),
            Value::List(items) => items.serialize(serializer),
            Value::Map(members) => members.serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(AnyValue);
        }
        Ok(match Tagged::deserialize(deserializer)? {
            Tagged::Null => Value::Null,
            Tagged::Bool(flag) => Value::Bool(flag),
            Tagged::Number(number) => Value::Number(number),
            Tagged::Text(text) => Value::from(&*text),
            Tagged::Json(text) => Value::from_json(&text).map_err(de::Error::custom)?,
        })
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Value, E> {
        Ok(Value::Bool(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::integer(number < 0, number.unsigned_abs()))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Value::integer(false, number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(if number.is_finite() {
            Value::Number(number)
        } else {
            Value::Null
        })
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = access.next_element()? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let mut members = Map::default();
        while let Some((key, value)) = access.next_entry()? {
            members.insert(key, value);
        }
        Ok(members.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_keep_every_digit_and_the_order_of_keys() {
        let json =
            r#"{"z":[1,-2.5,null,true,"é"],"a":18446744073709551615,"m":-9223372036854775807}"#;
        let value = Value::from_json(json).unwrap();
        assert_eq!(value.to_json(), json);
        let scalars = value.member("z").unwrap().as_list().unwrap();
        for value in scalars.iter().chain([&value]) {
            assert_eq!(
                &postcard::from_bytes::<Value>(&postcard::to_stdvec(value).unwrap()).unwrap(),
                value
            );
        }
    }
}
