//! The board dialect's functions of arrays.

use std::cmp::Ordering;

use ecow::EcoString;

use super::cast::{number, phrase, phrase_or_empty, truth, whole, whole_or};
use super::phrase::Phrase;
use super::{math, path};
use crate::lang::interpreter::Evaluator;
use crate::lang::tree::Node;
use crate::lang::{Fault, Function, Group, Outcome, Value};

pub static ARRAY: Group = Group {
    category: "array",
    functions: &[
        Function::eager("COUNT(array)", |v, _| {
            Ok((array(&v[0])?.len() as f64).into())
        })
        .doc("The number of elements.", r#"COUNT(SPLIT("a b c"))"#, "3"),
        Function::eager("AT(array, index, [field])", |v, e| {
            let (items, index, name) =
                (array(&v[0])?, whole(&v[1])?, phrase_or_empty(v.get(2), e)?);
            let item = usize::try_from(index)
                .ok()
                .and_then(|index| items.get(index));
            Ok(item.map_or_else(|| "".into(), |item| field(item, &name.text)))
        })
        .doc(
            "An element, counted from 0; empty when out of range.",
            r#"AT(SPLIT("a b c"), 1)"#,
            "b",
        ),
        Function::eager("SLICE(array, from, [count])", |v, e| {
            let (items, from, count) = (
                array(&v[0])?,
                at_least_zero(whole(&v[1])?),
                limit(v.get(2))?,
            );
            e.list(items.iter().skip(from).take(count).cloned())
        })
        .doc(
            "Elements from an index, counted from 0.",
            r#"JOIN(SLICE(SPLIT("a b c"), 1, 2))"#,
            "bc",
        ),
        Function::eager("SORT(array, [field], [order])", sort).doc(
            "Numbers first, then text ignoring case. An order of `desc` reverses that.",
            r#"JOIN(SORT(SPLIT("9 a 10"), "", "desc"), " ")"#,
            "a 10 9",
        ),
        Function::eager("JOIN(array, [separator], [field])", |v, e| {
            let (items, separator) = (column(&v[0], v.get(2), e)?, phrase_or_empty(v.get(1), e)?);
            join(&items, &separator, e, |_, item, _| Ok(item.clone()))
        })
        .doc(
            "The elements as one text.",
            r#"JOIN(SPLIT("a b"), "/")"#,
            "a/b",
        ),
        Function::eager("SUMOF(array, [field])", |v, e| {
            math::sum(&column(&v[0], v.get(1), e)?)
        })
        .doc(
            "The total; 0 for no elements.",
            r#"SUMOF(SPLIT("1 2 6"))"#,
            "9",
        ),
        Function::eager("AVGOF(array, [field])", |v, e| {
            math::average(&column(&v[0], v.get(1), e)?)
        })
        .doc(
            "The mean; 0 for no elements.",
            r#"AVGOF(SPLIT("1 2 6"))"#,
            "3",
        ),
        Function::eager("MINOF(array, [field])", |v, e| {
            math::fold(&column(&v[0], v.get(1), e)?, f64::min)
        })
        .doc(
            "The smallest; 0 for no elements.",
            r#"MINOF(SPLIT("1 2 6"))"#,
            "1",
        ),
        Function::eager("MAXOF(array, [field])", |v, e| {
            math::fold(&column(&v[0], v.get(1), e)?, f64::max)
        })
        .doc(
            "The largest; 0 for no elements.",
            r#"MAXOF(SPLIT("1 2 6"))"#,
            "6",
        ),
        Function::lazy("FILTER(array, condition)", filter).doc(
            "The elements that pass. The condition sees `item`, and `index` from 1.",
            r#"JOIN(FILTER(SPLIT("1 5 9"), item > 3))"#,
            "59",
        ),
        Function::lazy("FOREACH(array, row, [limit])", for_each).doc(
            "One row for each element. The row sees `item`, and `index` from 1.",
            r#"FOREACH(SPLIT("a b"), index & "." & item, 1)"#,
            "1.a",
        ),
        Function::eager("SPLIT(text, [separator])", split).doc(
            "An array of pieces; without a separator, of words.",
            r#"AT(SPLIT("a;b", ";"), 0)"#,
            "a",
        ),
    ],
};

fn array(value: &Value) -> Result<&[Value], Fault> {
    value
        .as_list()
        .ok_or_else(|| Fault::expected("an array", value))
}

fn at_least_zero(number: i64) -> usize {
    usize::try_from(number.max(0)).unwrap_or(usize::MAX)
}

fn limit(value: Option<&Value>) -> Result<usize, Fault> {
    whole_or(value, i64::MAX).map(at_least_zero)
}

/// A member of an object, or without a name a scalar itself.
fn field(item: &Value, name: &str) -> Value {
    match item {
        Value::Map(_) if !name.is_empty() => path::follow(item, name).cloned(),
        Value::Map(_) | Value::List(_) => None,
        scalar => name.is_empty().then(|| scalar.clone()),
    }
    .unwrap_or_else(|| "".into())
}

/// One field of each element.
fn column(
    items: &Value,
    name: Option<&Value>,
    evaluator: &mut Evaluator,
) -> Result<Vec<Value>, Fault> {
    let (items, name) = (array(items)?, phrase_or_empty(name, evaluator)?.text);
    evaluator.spend_steps(items.len().saturating_mul(1 + name.len() / 32))?;
    Ok(items.iter().map(|item| field(item, &name)).collect())
}

fn join(
    items: &[Value],
    separator: &Phrase,
    evaluator: &mut Evaluator,
    mut piece: impl FnMut(usize, &Value, &mut Evaluator) -> Outcome,
) -> Outcome {
    let mut joined = Phrase::default();
    for (index, item) in items.iter().enumerate() {
        if index > 0 {
            joined.push(separator, evaluator)?;
        }
        joined.push(
            &phrase(&piece(index, item, evaluator)?, evaluator)?,
            evaluator,
        )?;
    }
    Ok(joined.into())
}

fn with_item(node: &Node, index: usize, item: &Value, evaluator: &mut Evaluator) -> Outcome {
    evaluator.with_locals([item.clone(), (index as f64 + 1.0).into()], |evaluator| {
        evaluator.evaluate(node)
    })
}

fn filter(nodes: &[Node], evaluator: &mut Evaluator) -> Outcome {
    let mut kept = Vec::new();
    for (index, item) in array(&evaluator.evaluate(&nodes[0])?)?.iter().enumerate() {
        if truth(&with_item(&nodes[1], index, item, evaluator)?)? {
            kept.push(item.clone());
        }
    }
    evaluator.list(kept)
}

fn for_each(nodes: &[Node], evaluator: &mut Evaluator) -> Outcome {
    let items = evaluator.evaluate(&nodes[0])?;
    let most = nodes
        .get(2)
        .map(|node| evaluator.evaluate(node))
        .transpose()?;
    let (items, most) = (array(&items)?, limit(most.as_ref())?);
    let row = |index, item: &Value, evaluator: &mut Evaluator| {
        with_item(&nodes[1], index, item, evaluator)
    };
    join(
        &items[..most.min(items.len())],
        &Phrase::literal("\n"),
        evaluator,
        row,
    )
}

#[derive(PartialEq, PartialOrd)]
enum SortKey {
    Number(f64),
    Text(EcoString),
}

fn sort(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let order = phrase_or_empty(arguments.get(2), evaluator)?
        .text
        .trim()
        .to_lowercase();
    let descends = matches!(order.as_str(), "desc" | "descending" | "-1");
    let mut keyed = Vec::new();
    for (key, item) in column(&arguments[0], arguments.get(1), evaluator)?
        .iter()
        .zip(array(&arguments[0])?)
    {
        keyed.push(match number(key) {
            Ok(number) if *key != Value::Null => (SortKey::Number(number), item),
            _ => (
                SortKey::Text(phrase(key, evaluator)?.text.to_lowercase()),
                item,
            ),
        });
    }
    keyed.sort_by(|(left, _), (right, _)| {
        let ascending = left.partial_cmp(right).unwrap_or(Ordering::Equal);
        if descends {
            ascending.reverse()
        } else {
            ascending
        }
    });
    evaluator.list(keyed.into_iter().map(|(_, item)| item.clone()))
}

fn split(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let text = phrase(&arguments[0], evaluator)?;
    let piece = |piece| Value::from(text.derived(piece));
    match arguments
        .get(1)
        .map(|separator| phrase(separator, evaluator))
        .transpose()?
    {
        None => evaluator.list(text.text.split_whitespace().map(piece)),
        Some(separator) => {
            evaluator.list(crate::lang::text::pieces(&text.text, &separator.text).map(piece))
        }
    }
}
