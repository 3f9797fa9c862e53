//! The functions that choose, and so evaluate only what they need.

use super::cast::{compare, is_blank, truth};
use super::operators::not;
use crate::lang::interpreter::Evaluator;
use crate::lang::tree::Node;
use crate::lang::{Fault, Function, Group, Outcome, Tag, Value};

pub static LOGIC: Group = Group {
    category: "logic",
    functions: &[
        Function::lazy("IF(condition, then, [otherwise])", |nodes, evaluator| {
            Ok(choose(nodes, evaluator, |condition, _| truth(condition))?
                .unwrap_or_else(|| "".into()))
        })
        .doc(
            "One of two values; `otherwise` defaults to empty text.",
            r#"IF(3 > 2, "UP", "DOWN")"#,
            "UP",
        ),
        Function::lazy(
            "IFS(condition, value, ..., [default])",
            |nodes, evaluator| {
                choose(nodes, evaluator, |condition, _| truth(condition))?.ok_or(Fault::new(
                    Tag::Value,
                    "IFS has no true condition and no default",
                ))
            },
        )
        .doc(
            "The value after the first true condition.",
            r#"IFS(1 > 2, "A", 2 > 1, "B", "C")"#,
            "B",
        ),
        Function::lazy(
            "SWITCH(x, match, result, ..., [default])",
            |nodes, evaluator| {
                let subject = evaluator.evaluate(&nodes[0])?;
                let is_equal = |other: &Value, evaluator: &mut Evaluator| {
                    Ok(compare(&subject, other, evaluator)?.is_eq())
                };
                Ok(choose(&nodes[1..], evaluator, is_equal)?.unwrap_or_else(|| "".into()))
            },
        )
        .doc(
            "The result after the first match that equals `x`.",
            r#"SWITCH(2, 1, "LOW", 2, "HIGH")"#,
            "HIGH",
        ),
        Function::lazy("AND(...)", |nodes, evaluator| {
            evaluator.any_is(false, nodes, truth)
        })
        .doc(
            "Whether all are true. Stops at the first that is not.",
            "AND(1, 2 > 3)",
            "No",
        ),
        Function::lazy("OR(...)", |nodes, evaluator| {
            evaluator.any_is(true, nodes, truth)
        })
        .doc(
            "Whether any is true. Stops at the first that is.",
            "OR(1, 1 / 0)",
            "Yes",
        ),
        Function::eager("NOT(x)", not).doc("The opposite of a condition.", "NOT(0)", "Yes"),
        Function::lazy("IFERROR(x, fallback)", |nodes, evaluator| {
            first_wanted(nodes, evaluator, |_| true)
        })
        .doc(
            "`fallback` in place of an error.",
            r#"IFERROR(1 / 0, "--")"#,
            "--",
        ),
        Function::lazy("ISERROR(x)", |nodes, evaluator| {
            Ok(evaluator.attempt(&nodes[0])?.is_err().into())
        })
        .doc("Whether it is an error.", "ISERROR(van.rpm)", "Yes"),
        Function::eager("ISBLANK(x)", |v, _| Ok(is_blank(&v[0]).into())).doc(
            "Whether it is `NULL`, empty text or `???`.",
            r#"ISBLANK("")"#,
            "Yes",
        ),
        Function::lazy("DEFAULT(x, fallback)", coalesce).doc(
            "`fallback` in place of an error or a blank.",
            r#"DEFAULT(van.driver, "NOBODY")"#,
            "NOBODY",
        ),
        Function::lazy("COALESCE(x, ...)", coalesce).doc(
            "The first that is neither an error nor blank, else the last.",
            r#"COALESCE(van.rpm, "", 7)"#,
            "7",
        ),
        Function::lazy("LET(name, value, ..., result)", bind).doc(
            "Names values for use in later ones and in the result.",
            "LET(side, 4, side * side)",
            "16",
        ),
    ],
};

/// Goes through pairs of a test and a value, which a default may follow.
fn choose(
    nodes: &[Node],
    evaluator: &mut Evaluator,
    passes: impl Fn(&Value, &mut Evaluator) -> Result<bool, Fault>,
) -> Result<Option<Value>, Fault> {
    for pair in nodes.chunks(2) {
        let first = evaluator.evaluate(&pair[0])?;
        match pair.get(1) {
            None => return Ok(Some(first)),
            Some(value) if passes(&first, evaluator)? => {
                return evaluator.evaluate(value).map(Some);
            }
            Some(_) => {}
        }
    }
    Ok(None)
}

fn coalesce(nodes: &[Node], evaluator: &mut Evaluator) -> Outcome {
    first_wanted(nodes, evaluator, |value| !is_blank(value))
}

fn first_wanted(nodes: &[Node], evaluator: &mut Evaluator, wanted: fn(&Value) -> bool) -> Outcome {
    let last = nodes.len() - 1;
    for node in &nodes[..last] {
        if let Some(value) = evaluator.attempt(node)?.ok().filter(wanted) {
            return Ok(value);
        }
    }
    evaluator.evaluate(&nodes[last])
}

fn bind(nodes: &[Node], evaluator: &mut Evaluator) -> Outcome {
    evaluator.with_locals([], |evaluator| {
        for pair in nodes.chunks_exact(2) {
            let value = evaluator.evaluate(&pair[1])?;
            evaluator.locals.push(value);
        }
        evaluator.evaluate(&nodes[nodes.len() - 1])
    })
}
