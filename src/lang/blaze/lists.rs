//! Blaze's functions of lists.

use std::cmp::Ordering;

use super::cast::{equal, function, number, numeric, present, significant, string, truth, whole};
use super::loops::{built, entries, keyed};
use super::text::{before, joined};
use crate::lang::fault::finite;
use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Function, Group, Outcome, Tag, Value, text};

pub static LISTS: Group = Group {
    category: "lists",
    functions: &[
        Function::eager("count(list)", |v, e| match &v[0] {
            Value::List(items) => Ok((items.len() as f64).into()),
            other => Ok((entries(other, e)?.len() as f64).into()),
        })
        .doc("The number of elements.", "count([5, 6])", "2"),
        Function::eager("includes(list, x)", |v, e| {
            Ok(location(v, e)?.is_some().into())
        })
        .doc(
            "Whether an element equals `x`.",
            r#"includes(["P0300", "P0171"], "P0171")"#,
            "true",
        ),
        Function::eager("location(list, x)", |v, e| {
            location(v, e)?.ok_or(Fault::new(Tag::Missing, "location() found nothing"))
        })
        .doc(
            "The index or key of the first element that equals `x`.",
            "location([5, 6, 7], 7)",
            "3",
        ),
        Function::eager("merge(list, ...)", merge).doc(
            "Joins lists of one kind. Of two equal keys the later wins.",
            "merge([1, 2], [3])",
            "[1,2,3]",
        ),
        Function::eager("filter(list, test)", |v, e| {
            rebuild(v, e, |value, answer| Ok(truth(&answer)?.then_some(value)))
        })
        .doc(
            "The elements that pass `(value, index or key) -> …`.",
            "filter([2, 5, 8], x -> x > 4)",
            "[5,8]",
        ),
        Function::eager("map(list, change)", |v, e| {
            rebuild(v, e, |_, answer| Ok(Some(answer)))
        })
        .doc(
            "Each element through `(value, index or key) -> …`.",
            "map([5, 6], (x, i) -> x * i)",
            "[5,12]",
        ),
        Function::eager("reduce(list, first, step)", |v, e| {
            let step = function(&v[2])?;
            entries(&v[0], e)?
                .into_iter()
                .try_fold(v[1].clone(), |total, (value, place)| {
                    e.apply(step, &[total, value, place])
                })
        })
        .doc(
            "Folds with `(total, value, index or key) -> …`.",
            "reduce([2, 3], 1, (all, x) -> all * x)",
            "6",
        ),
        Function::eager("seq(start, end, [step])", sequence).doc(
            "Numbers from `start` to `end`; the step defaults to 1 or -1.",
            "seq(0, 10, 5)",
            "[0,5,10]",
        ),
        Function::eager("split(text, separator)", |v, e| {
            let (text, separator) = (string(&v[0], e)?, string(&v[1], e)?);
            e.spend_bytes(text.len())?;
            e.list(text::pieces(&text, &separator).map(Value::from))
        })
        .doc(
            "The pieces between separators.",
            r#"split("x;;y", ";")"#,
            r#"["x","","y"]"#,
        ),
        Function::eager("join(list, separator)", |v, e| {
            let (items, separator) = (values(&v[0], e)?, string(&v[1], e)?);
            joined(&items, &separator, e)
        })
        .doc(
            "The elements as one text.",
            r#"join(["a", 2, yes], "/")"#,
            r#""a/2/yes""#,
        ),
        Function::eager("sort(list, [order])", |v, e| {
            let items = sorted(ordered(&v[0])?, &mut |a, b| order(a, b, v.get(1), e))?;
            e.list(items)
        })
        .doc(
            "Stable. `a` goes first where `(a, b) -> …` is negative.",
            "sort([4, 1, 3], (a, b) -> b - a)",
            "[4,3,1]",
        ),
        Function::eager("slice(list, first, [last])", slice).doc(
            "The elements at a range of positions; negative ones count from the end.",
            "slice([5, 6, 7], 2)",
            "[6,7]",
        ),
        Function::eager("sum(list)", |v, e| finite(total(&numbers(&v[0], e)?))).doc(
            "The total.",
            "sum([2, 3.5])",
            "5.5",
        ),
        Function::eager("average(list)", |v, e| mean(&numbers(&v[0], e)?)).doc(
            "The mean.",
            "average([2, 4, 9])",
            "5",
        ),
        Function::eager("median(list)", |v, e| {
            let mut numbers = numbers(&v[0], e)?;
            numbers.sort_by(f64::total_cmp);
            let outside = numbers.len().saturating_sub(1) / 2;
            mean(&numbers[outside..numbers.len() - outside])
        })
        .doc(
            "The middle number, or the mean of the middle two.",
            "median([9, 1, 5, 6])",
            "5.5",
        ),
        Function::eager("find(list, test)", find).doc(
            "The first element that passes; an error if none does.",
            "find([2, 7, 9], x -> isodd(x))",
            "7",
        ),
        Function::eager("keys(list)", |v, e| match &v[0] {
            Value::Map(members) => {
                e.list(present(members).map(|(key, _)| Value::Text(key.clone())))
            }
            Value::List(items) if items.is_empty() => Ok(v[0].clone()),
            other => Err(Fault::expected("a keyed list", other)),
        })
        .doc(
            "A keyed list's keys, in order.",
            r#"keys(["b"=1, "a"=2])"#,
            r#"["b","a"]"#,
        ),
    ],
};

fn ordered(list: &Value) -> Result<&[Value], Fault> {
    list.as_list()
        .ok_or_else(|| Fault::expected("an ordered list", list))
}

fn values(list: &Value, evaluator: &mut Evaluator) -> Result<Vec<Value>, Fault> {
    Ok(entries(list, evaluator)?
        .into_iter()
        .map(|(value, _)| value)
        .collect())
}

pub fn numbers(list: &Value, evaluator: &mut Evaluator) -> Result<Vec<f64>, Fault> {
    values(list, evaluator)?.iter().map(number).collect()
}

fn total(numbers: &[f64]) -> f64 {
    numbers.iter().fold(0.0, |total, next| total + next)
}

fn mean(numbers: &[f64]) -> Outcome {
    if numbers.is_empty() {
        return Err(Fault::new(
            Tag::Number,
            "an empty list has no average or median",
        ));
    }
    finite(total(numbers) / numbers.len() as f64)
}

fn location(arguments: &[Value], evaluator: &mut Evaluator) -> Result<Option<Value>, Fault> {
    for (value, place) in entries(&arguments[0], evaluator)? {
        if equal(&value, &arguments[1], true, evaluator)? {
            return Ok(Some(place));
        }
    }
    Ok(None)
}

fn find(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let test = function(&arguments[1])?;
    for (value, place) in entries(&arguments[0], evaluator)? {
        if truth(&evaluator.apply(test, &[value.clone(), place])?)? {
            return Ok(value);
        }
    }
    Err(Fault::new(Tag::Missing, "find() found nothing"))
}

fn of_kind(is_keyed: bool, entries: Vec<(Value, Value)>, evaluator: &mut Evaluator) -> Outcome {
    if is_keyed {
        return keyed(
            &entries
                .into_iter()
                .flat_map(|(value, key)| [key, value])
                .collect::<Vec<_>>(),
            evaluator,
        );
    }
    built(
        evaluator.list(entries.into_iter().map(|(value, _)| value))?,
        evaluator,
    )
}

/// A list of the same kind, from what `keep` makes of each value and the function's answer for it.
fn rebuild(
    arguments: &[Value],
    evaluator: &mut Evaluator,
    keep: fn(Value, Value) -> Result<Option<Value>, Fault>,
) -> Outcome {
    let (closure, mut kept) = (function(&arguments[1])?, Vec::new());
    for (value, place) in entries(&arguments[0], evaluator)? {
        let answer = evaluator.apply(closure, &[value.clone(), place.clone()])?;
        kept.extend(keep(value, answer)?.map(|value| (value, place)));
    }
    of_kind(arguments[0].as_map().is_some(), kept, evaluator)
}

fn merge(lists: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let is_keyed = lists.iter().any(|list| list.as_map().is_some());
    let mut all = Vec::new();
    for list in lists {
        // `[]` is the only way to write an empty keyed list.
        if is_keyed && list.as_list().is_some_and(|items| !items.is_empty()) {
            return Err(Fault::new(
                Tag::Value,
                "merge() cannot join an ordered list and a keyed one",
            ));
        }
        all.extend(entries(list, evaluator)?);
        evaluator.could_spend_bytes(size_of::<Value>() * all.len())?;
    }
    of_kind(is_keyed, all, evaluator)
}

fn sequence(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let (start, end) = (number(&arguments[0])?, number(&arguments[1])?);
    let step = arguments
        .get(2)
        .map_or(Ok(if end < start { -1.0 } else { 1.0 }), number)?;
    if step == 0.0 {
        return Err(Fault::new(Tag::Value, "seq() cannot step by 0"));
    }
    // 0.3 / 0.1 is a hair under 3, and the end belongs to the sequence.
    let count = (significant((end - start) / step).floor() + 1.0) as usize;
    evaluator.could_spend_bytes(count.saturating_mul(size_of::<Value>()))?;
    let within = |number: f64| number.clamp(start.min(end), start.max(end));
    evaluator.list((0..count).map(|index| within(start + index as f64 * step).into()))
}

fn slice(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let items = ordered(&arguments[0])?;
    let end = match arguments.get(2).map_or(Ok(-1), whole)? {
        -1 => items.len(),
        last => before(last.saturating_add(1), items.len()),
    };
    evaluator.list(
        items[..end]
            .iter()
            .skip(before(whole(&arguments[1])?, items.len()))
            .cloned(),
    )
}

/// Without a function: numbers by size, then the rest as text.
fn order(
    a: &Value,
    b: &Value,
    by: Option<&Value>,
    evaluator: &mut Evaluator,
) -> Result<Ordering, Fault> {
    evaluator.spend_steps(1)?;
    let sign = |difference: f64| difference.partial_cmp(&0.0).unwrap_or(Ordering::Equal);
    Ok(match (by, numeric(a), numeric(b)) {
        (Some(by), ..) => sign(number(
            &evaluator.apply(function(by)?, &[a.clone(), b.clone()])?,
        )?),
        (None, Some(a), Some(b)) => sign(a - b),
        (None, None, None) => string(a, evaluator)?.cmp(&string(b, evaluator)?),
        (None, a, b) => a.is_none().cmp(&b.is_none()),
    })
}

/// A merge sort of our own, since the standard one may panic on an order that contradicts itself, and cannot fail.
fn sorted(
    items: &[Value],
    order: &mut dyn FnMut(&Value, &Value) -> Result<Ordering, Fault>,
) -> Result<Vec<Value>, Fault> {
    if items.len() < 2 {
        return Ok(items.to_vec());
    }
    let (left, right) = items.split_at(items.len() / 2);
    let (mut left, mut right) = (
        sorted(left, order)?.into_iter().peekable(),
        sorted(right, order)?.into_iter().peekable(),
    );
    let mut merged = Vec::with_capacity(items.len());
    while let (Some(a), Some(b)) = (left.peek(), right.peek()) {
        merged.extend(if order(a, b)?.is_gt() {
            right.next()
        } else {
            left.next()
        });
    }
    merged.extend(left.chain(right));
    Ok(merged)
}
