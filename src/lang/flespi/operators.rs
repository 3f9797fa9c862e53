//! flespi's operators.

use super::cast::{bits, identical, number, rank, truth};
use super::wildcard;
use crate::lang::fault::{DIVISION_BY_ZERO, finite};
use crate::lang::function::Lowering;
use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Function, Outcome, Tag, Value};

/// The binary operators, loosest first, as in C.
pub static LEVELS: [&[Function]; 10] = [
    &[Function::lazy("||", |operands, evaluator| {
        evaluator.any_is(true, operands, |value| Ok(truth(value)))
    })
    .lowers(Lowering::Or)],
    &[Function::lazy("&&", |operands, evaluator| {
        evaluator.any_is(false, operands, |value| Ok(truth(value)))
    })
    .lowers(Lowering::And)],
    &[Function::eager("|", |v, _| bitwise(v, |a, b| a | b)).lowers(Lowering::BitOr)],
    &[Function::eager("^", |v, _| bitwise(v, |a, b| a ^ b)).lowers(Lowering::BitXor)],
    &[Function::eager("&", |v, _| bitwise(v, |a, b| a & b)).lowers(Lowering::BitAnd)],
    &[
        Function::eager("==", |v, evaluator| Ok(equal(v, evaluator)?.into()))
            .lowers(Lowering::Equal),
        Function::eager("!=", |v, evaluator| Ok((!equal(v, evaluator)?).into()))
            .lowers(Lowering::NotEqual),
        Function::eager("~", equal_ignoring_case).lowers(Lowering::Equal),
    ],
    &[
        Function::eager("<", |v, _| Ok((rank(&v[0]) < rank(&v[1])).into())).lowers(Lowering::Less),
        Function::eager("<=", |v, _| Ok((rank(&v[0]) <= rank(&v[1])).into()))
            .lowers(Lowering::LessOrEqual),
        Function::eager(">", |v, _| Ok((rank(&v[0]) > rank(&v[1])).into()))
            .lowers(Lowering::Greater),
        Function::eager(">=", |v, _| Ok((rank(&v[0]) >= rank(&v[1])).into()))
            .lowers(Lowering::GreaterOrEqual),
    ],
    &[
        Function::eager("<<", |v, _| shift(v, u64::unbounded_shl)).lowers(Lowering::ShiftLeft),
        Function::eager(">>", |v, _| shift(v, u64::unbounded_shr)).lowers(Lowering::ShiftRight),
    ],
    &[
        Function::eager("+", add).lowers(Lowering::Add),
        Function::eager("-", |v, _| finite(number(&v[0])? - number(&v[1])?))
            .lowers(Lowering::Subtract),
    ],
    &[
        Function::eager("*", |v, _| finite(number(&v[0])? * number(&v[1])?))
            .lowers(Lowering::Multiply),
        Function::eager("/", |v, _| finite(number(&v[0])? / divisor(&v[1])?))
            .lowers(Lowering::Divide),
        Function::eager("%", |v, _| finite(number(&v[0])? % divisor(&v[1])?))
            .lowers(Lowering::Host(|n, _| n[0] % n[1])),
    ],
];

pub static NEGATE: Function =
    Function::eager("-", |v, _| Ok((-number(&v[0])?).into())).lowers(Lowering::Negate);
pub static PLUS: Function =
    Function::eager("+", |v, _| Ok(number(&v[0])?.into())).lowers(Lowering::Number);
pub static INDEX: Function = Function::eager("[]", |v, _| {
    Ok(element(&v[0], &v[1]).cloned().unwrap_or_default())
});

fn element<'a>(container: &'a Value, key: &Value) -> Option<&'a Value> {
    match key {
        Value::Number(index) if *index >= 0.0 && index.fract() == 0.0 => {
            container.as_list()?.get(*index as usize)
        }
        Value::Text(path) if path.starts_with('/') => container.pointer(path),
        Value::Text(key) => container.member(key),
        _ => None,
    }
}

fn add(operands: &[Value], evaluator: &mut Evaluator) -> Outcome {
    if let [Value::Text(left), Value::Text(right)] = operands {
        evaluator.spend_bytes(left.len() + right.len())?;
        return Ok(Value::Text(left.clone() + right.clone()));
    }
    finite(number(&operands[0])? + number(&operands[1])?)
}

fn divisor(value: &Value) -> Result<f64, Fault> {
    Some(number(value)?)
        .filter(|number| *number != 0.0)
        .ok_or(DIVISION_BY_ZERO)
}

fn bitwise(operands: &[Value], combine: fn(u64, u64) -> u64) -> Outcome {
    Ok(Value::Number(
        combine(bits(&operands[0])?, bits(&operands[1])?) as f64,
    ))
}

fn shift(operands: &[Value], shifted: fn(u64, u32) -> u64) -> Outcome {
    match (bits(&operands[0])?, bits(&operands[1])?) {
        (value, count @ 0..=64) => Ok(Value::Number(shifted(value, count as u32) as f64)),
        _ => Err(Fault::new(
            Tag::Number,
            "a shift count must be from 0 to 64",
        )),
    }
}

fn equal(operands: &[Value], evaluator: &mut Evaluator) -> Result<bool, Fault> {
    match operands {
        [Value::Text(text), Value::Text(pattern)] => wildcard::matches(text, pattern, evaluator),
        [
            left @ (Value::List(_) | Value::Map(_)),
            right @ (Value::List(_) | Value::Map(_)),
        ] => {
            evaluator.spend_steps(left.weight() / 256)?;
            Ok(identical(left, right))
        }
        _ => Ok(rank(&operands[0]) == rank(&operands[1])),
    }
}

fn equal_ignoring_case(operands: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let [Value::Text(text), Value::Text(pattern)] = operands else {
        return Ok(equal(operands, evaluator)?.into());
    };
    evaluator.spend_bytes(text.len() + pattern.len())?;
    Ok(wildcard::matches(
        &text.to_ascii_lowercase(),
        &pattern.to_ascii_lowercase(),
        evaluator,
    )?
    .into())
}
