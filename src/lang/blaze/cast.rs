//! How Blaze's types stand in for one another.

use ecow::{EcoString, eco_format};

use crate::lang::interpreter::{Closure, Evaluator};
use crate::lang::{Fault, Map, Tag, Value, text};

/// A number, or text that reads as one.
pub fn numeric(value: &Value) -> Option<f64> {
    value
        .as_number()
        .or_else(|| text::short_decimal(value.as_text()?))
}

pub fn number(value: &Value) -> Result<f64, Fault> {
    numeric(value).ok_or_else(|| Fault::expected("a number", value))
}

pub fn whole(value: &Value) -> Result<i64, Fault> {
    let number = number(value)?;
    if number.fract() == 0.0 {
        Ok(number as i64)
    } else {
        Err(Fault::new(Tag::Value, "expected a whole number"))
    }
}

pub fn boolean(value: &Value) -> Option<bool> {
    match value {
        Value::Bool(flag) => Some(*flag),
        Value::Text(word) if word == "yes" || word == "no" => Some(word == "yes"),
        _ => None,
    }
}

pub fn truth(value: &Value) -> Result<bool, Fault> {
    boolean(value).ok_or_else(|| Fault::expected("yes or no", value))
}

pub fn function(value: &Value) -> Result<&Closure, Fault> {
    match value {
        Value::Closure(closure) => Ok(closure),
        other => Err(Fault::expected("a function such as x -> x + 1", other)),
    }
}

/// A keyed list's members, of which a null one is absent.
pub fn present(members: &Map) -> impl Iterator<Item = (&EcoString, &Value)> {
    members
        .iter()
        .filter(|(_, value)| !matches!(value, Value::Null))
}

/// How a value prints. A list prints as it would be written.
pub fn printed(value: &Value) -> EcoString {
    let quoted = |value: &Value| {
        if value.as_text().is_some() {
            value.to_json().into()
        } else {
            printed(value)
        }
    };
    let list = |items: Vec<EcoString>| eco_format!("[{}]", items.join(", "));
    match value {
        Value::Text(text) => text.clone(),
        Value::Null => EcoString::new(),
        Value::Bool(flag) => if *flag { "yes" } else { "no" }.into(),
        // Adding zero turns -0 into 0.
        Value::Number(number) => eco_format!("{}", significant(*number) + 0.0),
        Value::List(items) => list(items.iter().map(quoted).collect()),
        Value::Map(members) => list(
            present(members)
                .map(|(key, value)| {
                    eco_format!("\"{}\"={}", text::json_escaped(key), quoted(value))
                })
                .collect(),
        ),
        other => other.to_json().into(),
    }
}

/// To 15 significant digits, which hides the noise of binary fractions.
pub fn significant(number: f64) -> f64 {
    text::decimal(&format!("{number:.14e}")).unwrap_or(number)
}

/// As text, having paid for one pass over it.
pub fn string(value: &Value, evaluator: &mut Evaluator) -> Result<EcoString, Fault> {
    if matches!(value, Value::Closure(_)) {
        return Err(Fault::expected("text", value));
    }
    evaluator.spend_steps(value.weight() / 32)?;
    Ok(printed(value))
}

/// `==` when loose, `===` when not.
pub fn equal(
    left: &Value,
    right: &Value,
    loose: bool,
    evaluator: &mut Evaluator,
) -> Result<bool, Fault> {
    evaluator.spend_steps(1)?;
    let pairs: Vec<_> = match (left, right) {
        (Value::List(left), Value::List(right)) if left.len() == right.len() => {
            evaluator.spend_steps(left.len() / 8)?;
            left.iter().zip(right.iter().map(Some)).collect()
        }
        (Value::Map(left), Value::Map(right)) => {
            evaluator.spend_steps(
                right.len() + left.keys().map(|key| 1 + key.len() / 32).sum::<usize>(),
            )?;
            if present(left).count() != present(right).count() {
                return Ok(false);
            }
            present(left)
                .map(|(key, value)| (value, right.get(key)))
                .collect()
        }
        (Value::Text(one), Value::Text(other)) => {
            evaluator.spend_steps(one.len().min(other.len()) / 32)?;
            // Two long serial numbers may be the same double.
            let is_serial =
                |text: &str| text.len() > 15 && text.bytes().all(|byte| byte.is_ascii_digit());
            let are_same_number = || {
                numeric(left).is_some_and(|left| Some(left) == numeric(right)) && !is_serial(one)
            };
            return Ok(one == other || (loose && are_same_number()));
        }
        _ => return Ok(scalars_equal(left, right, loose)),
    };
    for (left, right) in pairs {
        if !right.map_or(Ok(false), |right| equal(left, right, loose, evaluator))? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn scalars_equal(left: &Value, right: &Value, loose: bool) -> bool {
    let number = if loose { numeric } else { Value::as_number };
    match (
        number(left).zip(number(right)),
        boolean(left).zip(boolean(right)),
    ) {
        (Some((left, right)), _) => left == right,
        (_, Some((left, right))) if loose => left == right,
        _ => left == right,
    }
}
