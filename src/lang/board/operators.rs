//! The board dialect's operators, and the forms that names and faulty calls become.

use std::cmp::Ordering;

use super::cast::{compare, number, truth};
use super::{math, path, text};
use crate::lang::fault::{DIVISION_BY_ZERO, finite};
use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Function, Outcome, Tag, Value};

pub const NOT_LEVEL: usize = 2;
pub const COMPARISON_LEVEL: usize = 3;

/// The binary operators, loosest first.
pub static LEVELS: [&[Function]; 7] = [
    &[Function::lazy("||", |operands, evaluator| {
        evaluator.any_is(true, operands, truth)
    })],
    &[Function::lazy("&&", |operands, evaluator| {
        evaluator.any_is(false, operands, truth)
    })],
    &[],
    &[
        Function::eager("=", |v, evaluator| holds(v, evaluator, Ordering::is_eq)),
        Function::eager("<>", |v, evaluator| holds(v, evaluator, Ordering::is_ne)),
        Function::eager("<", |v, evaluator| holds(v, evaluator, Ordering::is_lt)),
        Function::eager("<=", |v, evaluator| holds(v, evaluator, Ordering::is_le)),
        Function::eager(">", |v, evaluator| holds(v, evaluator, Ordering::is_gt)),
        Function::eager(">=", |v, evaluator| holds(v, evaluator, Ordering::is_ge)),
    ],
    &[Function::eager("&", text::concat)],
    &[
        Function::eager("+", |v, _| finite(number(&v[0])? + number(&v[1])?)),
        Function::eager("-", |v, _| finite(number(&v[0])? - number(&v[1])?)),
    ],
    &[
        Function::eager("*", |v, _| finite(number(&v[0])? * number(&v[1])?)),
        Function::eager("/", |v, _| {
            division(v).and_then(|(dividend, divisor)| finite(dividend / divisor))
        }),
        Function::eager("%", math::modulo),
    ],
];

pub static NOT: Function = Function::eager("!", not);
pub static NEGATE: Function = Function::eager("-", |v, _| Ok((-number(&v[0])?).into()));
pub static PLUS: Function = Function::eager("+", |v, _| Ok(number(&v[0])?.into()));

/// The data, and a path into it.
pub static PATH: Function = Function::eager("path", |v, evaluator| {
    let path = v[1].as_text().unwrap_or_default();
    evaluator.spend_steps(path.len() / 8)?;
    reached(path::find(&v[0], path), path)
});

/// A message, and a field's name as it was written.
pub static FIELD: Function = Function::eager("field", |v, evaluator| {
    let name = v[1].as_text().unwrap_or_default();
    evaluator.spend_steps(name.len() / 8)?;
    reached(path::follow(&v[0], name), name)
});

/// A bound value, the path that starts with its name and, for a loop's `item`, the loop's `index`.
pub static BOUND: Function = Function::eager("name", |v, evaluator| {
    let path = v[1].as_text().unwrap_or_default();
    evaluator.spend_steps(path.len() / 32)?;
    let found = path
        .split_once('.')
        .map_or(Some(&v[0]), |(_, rest)| path::follow(&v[0], rest));
    reached(found.or(v[0].as_map().and(v.get(2))), path)
});

pub static UNKNOWN_CALL: Function =
    Function::eager("unknown", |v, _| Err(described(Tag::Name, &v[0])));
pub static FAULTY_CALL: Function =
    Function::eager("faulty", |v, _| Err(described(Tag::Value, &v[0])));

fn described(tag: Tag, message: &Value) -> Fault {
    Fault::described(tag, message.as_text().unwrap_or_default())
}

fn reached(found: Option<&Value>, path: &str) -> Outcome {
    found
        .filter(|value| !matches!(value, Value::Null))
        .cloned()
        .ok_or_else(|| Fault::absent(path))
}

pub fn not(operands: &[Value], _: &mut Evaluator) -> Outcome {
    Ok((!truth(&operands[0])?).into())
}

pub fn division(operands: &[Value]) -> Result<(f64, f64), Fault> {
    Some((number(&operands[0])?, number(&operands[1])?))
        .filter(|(_, divisor)| *divisor != 0.0)
        .ok_or(DIVISION_BY_ZERO)
}

fn holds(operands: &[Value], evaluator: &mut Evaluator, test: fn(Ordering) -> bool) -> Outcome {
    Ok(test(compare(&operands[0], &operands[1], evaluator)?).into())
}
