//! Building lists and going through them.

use super::cast::{present, string, truth};
use crate::lang::interpreter::Evaluator;
use crate::lang::tree::Node;
use crate::lang::{Fault, Function, Map, Outcome, Tag, Value};

/// Printing, comparing and freeing a list all recurse.
const MAX_DEPTH: usize = 100;

pub static ORDERED: Function = Function::eager("[]", |items, evaluator| {
    built(evaluator.list(items.to_vec())?, evaluator)
});

/// Keys and values, in turn.
pub static KEYED: Function = Function::eager("[=]", keyed);

/// The list, the condition, and then the element or else a key and its value.
pub static COMPREHENSION: Function = Function::lazy("[for]", |nodes, evaluator| {
    let (element, mut parts) = (&nodes[2..], Vec::new());
    each(&nodes[0], &nodes[1], evaluator, &mut |evaluator| {
        element
            .iter()
            .try_for_each(|node| evaluator.evaluate(node).map(|part| parts.push(part)))
    })?;
    if element.len() == 2 {
        keyed(&parts, evaluator)
    } else {
        built(evaluator.list(parts)?, evaluator)
    }
});

/// Each value of a list, with its position or key.
pub fn entries(list: &Value, evaluator: &mut Evaluator) -> Result<Vec<(Value, Value)>, Fault> {
    match list {
        Value::List(items) => {
            evaluator.spend_steps(items.len() / 4)?;
            Ok(items
                .iter()
                .cloned()
                .zip((1u32..).map(|position| f64::from(position).into()))
                .collect())
        }
        Value::Map(members) => {
            evaluator.spend_steps(members.len() / 4)?;
            Ok(present(members)
                .map(|(key, value)| (value.clone(), Value::Text(key.clone())))
                .collect())
        }
        other => Err(Fault::expected("a list", other)),
    }
}

/// Runs `body` for each entry that passes, with the loop's two variables bound.
pub fn each(
    list: &Node,
    condition: &Node,
    evaluator: &mut Evaluator,
    body: &mut dyn FnMut(&mut Evaluator) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let list = evaluator.evaluate(list)?;
    for (value, place) in entries(&list, evaluator)? {
        let pair = if matches!(list, Value::Map(_)) {
            [place, value]
        } else {
            [value, place]
        };
        evaluator.with_locals(pair, |evaluator| {
            if truth(&evaluator.evaluate(condition)?)? {
                body(evaluator)
            } else {
                Ok(())
            }
        })?;
    }
    Ok(())
}

/// A keyed list, from keys and values in turn.
pub fn keyed(parts: &[Value], evaluator: &mut Evaluator) -> Outcome {
    evaluator.spend_bytes(size_of::<Map>() + 2 * size_of_val(parts))?;
    let members: Result<Map, Fault> = parts
        .chunks_exact(2)
        .map(|pair| Ok((string(&pair[0], evaluator)?, pair[1].clone())))
        .collect();
    built(members?.into(), evaluator)
}

/// Lists share their elements, so a few steps could build one that takes for ever to print. This refuses it.
pub fn built(list: Value, evaluator: &mut Evaluator) -> Outcome {
    measure(&list, 0, &mut 0, evaluator)?;
    Ok(list)
}

fn measure(
    value: &Value,
    depth: usize,
    bytes: &mut usize,
    evaluator: &mut Evaluator,
) -> Result<(), Fault> {
    if depth > MAX_DEPTH {
        return Err(Fault::new(Tag::Budget, "the list nests too deeply"));
    }
    *bytes += size_of::<Value>() + value.as_text().map_or(0, str::len);
    match value {
        Value::List(items) => {
            evaluator.spend_steps(1 + items.len() / 8)?;
            items
                .iter()
                .try_for_each(|item| measure(item, depth + 1, bytes, evaluator))
        }
        Value::Map(members) => {
            evaluator.spend_steps(1 + members.len() / 8)?;
            *bytes += members.keys().map(|key| key.len()).sum::<usize>();
            members
                .values()
                .try_for_each(|member| measure(member, depth + 1, bytes, evaluator))
        }
        _ => evaluator.could_spend_bytes(*bytes),
    }
}
