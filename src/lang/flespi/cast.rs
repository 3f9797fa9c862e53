//! How flespi's types stand in for one another.

use ecow::{EcoString, eco_format};

use crate::lang::{Fault, Tag, Value};

/// As a condition.
pub fn truth(value: &Value) -> bool {
    rank(value) != 0.0
}

/// In a comparison, where text and JSON count as 1 whatever they hold.
pub fn rank(value: &Value) -> f64 {
    match value {
        Value::Null => 0.0,
        Value::Bool(flag) => f64::from(*flag),
        Value::Text(text) => f64::from(!text.is_empty()),
        other => other.as_number().unwrap_or(1.0),
    }
}

/// In arithmetic, where null and booleans count as numbers and nothing else does.
pub fn number(value: &Value) -> Result<f64, Fault> {
    match value {
        Value::Null | Value::Bool(_) | Value::Number(_) | Value::Integer { .. } => Ok(rank(value)),
        Value::Text(_) => Err(Fault::new(
            Tag::Value,
            "text is not a number: convert with tonumber() or tostring()",
        )),
        other => Err(Fault::expected("a number", other)),
    }
}

/// For a bit operator: cut toward zero, negatives as two's complement.
pub fn bits(value: &Value) -> Result<u64, Fault> {
    const SIGN_BIT: f64 = (1u64 << 63) as f64;
    match number(value)? {
        number if (0.0..2.0 * SIGN_BIT).contains(&number) => Ok(number as u64),
        number if (-SIGN_BIT..0.0).contains(&number) => Ok(number as i64 as u64),
        _ => Err(Fault::new(
            Tag::Number,
            "a bit operator's operand does not fit in 64 bits",
        )),
    }
}

/// What `tostring` gives.
pub fn text(value: &Value) -> EcoString {
    match value {
        Value::Text(text) => text.clone(),
        // Adding zero turns -0 into 0.
        Value::Number(number) => eco_format!("{}", number + 0.0),
        other => other.to_json().into(),
    }
}

/// The same type and content, without casts or wildcards.
pub fn identical(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::List(left), Value::List(right)) => {
            left.len() == right.len()
                && left
                    .iter()
                    .zip(right.iter())
                    .all(|(left, right)| identical(left, right))
        }
        (Value::Map(left), Value::Map(right)) => {
            left.len() == right.len()
                && left
                    .iter()
                    .all(|(key, left)| right.get(key).is_some_and(|right| identical(left, right)))
        }
        _ => left
            .as_number()
            .map_or_else(|| left == right, |left| Some(left) == right.as_number()),
    }
}

/// 1 to 16 hexadecimal digits.
pub fn hexadecimal(digits: &str) -> Option<u64> {
    let is_plain = digits.len() <= 16 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    u64::from_str_radix(digits, 16).ok().filter(|_| is_plain)
}

pub fn without_hex_prefix(text: &str) -> Option<&str> {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X"))
}
