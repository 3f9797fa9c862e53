//! Blaze's operators.

use super::cast::{equal, function, number, string, truth, whole};
use super::text::concat;
use crate::lang::fault::{DIVISION_BY_ZERO, finite};
use crate::lang::function::Lowering;
use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Function, Outcome, Tag, Value};

pub const NOT_LEVEL: usize = 2;

/// The binary operators that group to the left, loosest first.
pub static LEVELS: [&[Function]; 7] = [
    &[Function::lazy("or", |operands, evaluator| {
        evaluator.any_is(true, operands, truth)
    })
    .lowers(Lowering::Or)],
    &[Function::lazy("and", |operands, evaluator| {
        evaluator.any_is(false, operands, truth)
    })
    .lowers(Lowering::And)],
    &[],
    &[
        Function::eager("==", |v, e| Ok(equal(&v[0], &v[1], true, e)?.into()))
            .lowers(Lowering::Equal),
        Function::eager("===", |v, e| Ok(equal(&v[0], &v[1], false, e)?.into()))
            .lowers(Lowering::Equal),
        Function::eager("<>", |v, e| Ok((!equal(&v[0], &v[1], true, e)?).into()))
            .lowers(Lowering::NotEqual),
        Function::eager("<", |v, _| Ok((number(&v[0])? < number(&v[1])?).into()))
            .lowers(Lowering::Less),
        Function::eager("<=", |v, _| Ok((number(&v[0])? <= number(&v[1])?).into()))
            .lowers(Lowering::LessOrEqual),
        Function::eager(">", |v, _| Ok((number(&v[0])? > number(&v[1])?).into()))
            .lowers(Lowering::Greater),
        Function::eager(">=", |v, _| Ok((number(&v[0])? >= number(&v[1])?).into()))
            .lowers(Lowering::GreaterOrEqual),
    ],
    &[Function::eager("&", concat)],
    &[
        Function::eager("+", |v, _| finite(number(&v[0])? + number(&v[1])?)).lowers(Lowering::Add),
        Function::eager("-", |v, _| finite(number(&v[0])? - number(&v[1])?))
            .lowers(Lowering::Subtract),
    ],
    &[
        Function::eager("*", |v, _| finite(number(&v[0])? * number(&v[1])?))
            .lowers(Lowering::Multiply),
        Function::eager("/", |v, _| match (number(&v[0])?, number(&v[1])?) {
            (_, 0.0) => Err(DIVISION_BY_ZERO),
            (dividend, divisor) => finite(dividend / divisor),
        })
        .lowers(Lowering::Divide),
    ],
];

pub static POWER: Function =
    Function::eager("^", |v, _| finite(number(&v[0])?.powf(number(&v[1])?)))
        .lowers(Lowering::Host(|numbers, _| numbers[0].powf(numbers[1])));
pub static NEGATE: Function =
    Function::eager("-", |v, _| Ok((-number(&v[0])?).into())).lowers(Lowering::Negate);
pub static NOT: Function =
    Function::eager("not", |v, _| Ok((!truth(&v[0])?).into())).lowers(Lowering::Not);

pub static CONDITIONAL: Function = Function::lazy("if", |nodes, evaluator| {
    let passes = truth(&evaluator.evaluate(&nodes[0])?)?;
    evaluator.evaluate(&nodes[if passes { 1 } else { 2 }])
})
.lowers(Lowering::If);

/// A function, then its arguments.
pub static APPLY: Function = Function::eager("()", |v, evaluator| {
    evaluator.apply(function(&v[0])?, &v[1..])
});
pub static INDEX: Function = Function::eager("[]", element);

/// `.key`. As in a message, `.position.speed` finds a flat key or a nested one.
pub static KEYS: Function = Function::eager(".", |v, evaluator| {
    let keys = v[1].as_text().unwrap_or_default();
    evaluator.spend_steps(keys.len() * (1 + keys.matches('.').count()) / 64)?;
    match &v[0] {
        Value::Map(_) => member(v[0].field(keys), keys),
        other => Err(Fault::expected("a keyed list", other)),
    }
});

fn member(found: Option<&Value>, key: &str) -> Outcome {
    let found = found.filter(|value| !matches!(value, Value::Null));
    found
        .cloned()
        .ok_or_else(|| Fault::about(Tag::Missing, key, "is not a key of the list"))
}

fn element(operands: &[Value], evaluator: &mut Evaluator) -> Outcome {
    match &operands[0] {
        Value::List(items) => {
            let index = usize::try_from(whole(&operands[1])?)
                .ok()
                .and_then(|position| position.checked_sub(1));
            let found = index.and_then(|index| items.get(index));
            found.cloned().ok_or(Fault::new(
                Tag::Missing,
                "the index is outside the list, which counts from 1",
            ))
        }
        Value::Map(members) => {
            string(&operands[1], evaluator).and_then(|key| member(members.get(&key), &key))
        }
        other => Err(Fault::expected("a list", other)),
    }
}
