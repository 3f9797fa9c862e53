//! How the board dialect's types stand in for one another.

use std::cmp::Ordering;

use ecow::{EcoString, eco_format};

use super::math::in_last_digits;
use super::phrase::Phrase;
use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Tag, Value, text};

/// What a missing variable prints.
pub const MISSING: &str = "???";

fn as_text(value: &Value) -> Option<&str> {
    match value {
        Value::Text(text) | Value::Markup(text) => Some(text),
        _ => None,
    }
}

/// A number, or text that reads as one.
pub fn numeric(value: &Value) -> Option<f64> {
    value
        .as_number()
        .or_else(|| text::short_decimal(as_text(value)?))
}

pub fn number(value: &Value) -> Result<f64, Fault> {
    match value {
        Value::Null => Ok(0.0),
        Value::Bool(flag) => Ok(f64::from(*flag)),
        other => numeric(other).ok_or_else(|| Fault::expected("a number", other)),
    }
}

/// A position or a number of decimals, cut toward zero.
pub fn whole(value: &Value) -> Result<i64, Fault> {
    Ok(number(value)? as i64)
}

/// The same for an argument that may be left out.
pub fn whole_or(value: Option<&Value>, default: i64) -> Result<i64, Fault> {
    value.map_or(Ok(default), whole)
}

pub fn count(value: &Value) -> Result<usize, Fault> {
    usize::try_from(whole(value)?)
        .map_err(|_| Fault::new(Tag::Value, "a count or a width is negative"))
}

pub fn truth(value: &Value) -> Result<bool, Fault> {
    Ok(match value {
        Value::Null => false,
        Value::Bool(flag) => *flag,
        Value::Text(text) | Value::Markup(text) if text.len() <= text::MAX_WORD_BYTES => {
            match text.trim() {
                MISSING => return Err(Fault::new(Tag::Missing, "a condition is `???`")),
                word => !["", "false", "no", "0"]
                    .iter()
                    .any(|no| no.eq_ignore_ascii_case(word)),
            }
        }
        Value::List(items) => !items.is_empty(),
        Value::Map(members) => !members.is_empty(),
        other => other.as_number() != Some(0.0),
    })
}

pub fn is_blank(value: &Value) -> bool {
    *value == Value::Null || matches!(as_text(value), Some("" | MISSING))
}

pub fn printed(value: &Value) -> Result<Phrase, Fault> {
    Ok(match value {
        Value::Null => Phrase::default(),
        Value::Bool(flag) => Phrase::plain(if *flag { "Yes" } else { "No" }),
        Value::Number(number) => Phrase::plain(to_one_decimal(*number)),
        Value::Integer { .. } => Phrase::plain(value.to_json()),
        Value::Text(text) => Phrase::plain(text.clone()),
        Value::Markup(text) => Phrase::markup(text.clone()),
        Value::Date(date) => Phrase::plain(eco_format!("{date}")),
        other => return Err(Fault::expected("a single value", other)),
    })
}

fn to_one_decimal(number: f64) -> EcoString {
    let Some((tenths, _)) = in_last_digits(number, 1) else {
        return match eco_format!("{number:.1}").trim_end_matches(".0") {
            "-0" => "0".into(),
            digits => digits.into(),
        };
    };
    let (sign, tenths) = (if tenths < 0.0 { "-" } else { "" }, tenths.abs() as u32);
    match tenths % 10 {
        0 => eco_format!("{sign}{}", tenths / 10),
        digit => eco_format!("{sign}{}.{digit}", tenths / 10),
    }
}

/// As text, having paid for one pass over it.
pub fn phrase(value: &Value, evaluator: &mut Evaluator) -> Result<Phrase, Fault> {
    let phrase = printed(value)?;
    evaluator.spend_steps(phrase.text.len() / 32)?;
    Ok(phrase)
}

/// The same for an argument that is empty when left out.
pub fn phrase_or_empty(value: Option<&Value>, evaluator: &mut Evaluator) -> Result<Phrase, Fault> {
    phrase(value.unwrap_or(&Value::Null), evaluator)
}

pub fn compare(left: &Value, right: &Value, evaluator: &mut Evaluator) -> Result<Ordering, Fault> {
    if let (Value::Date(left), Value::Date(right)) = (left, right) {
        return Ok(left.since(right).cmp(&chrono::TimeDelta::zero()));
    }
    if let Some((left, right)) = numeric(left).zip(numeric(right)) {
        return Ok(left.partial_cmp(&right).unwrap_or(Ordering::Equal));
    }
    Ok(phrase(left, evaluator)?
        .text
        .to_lowercase()
        .cmp(&phrase(right, evaluator)?.text.to_lowercase()))
}
