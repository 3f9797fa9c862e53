//! Blaze's functions of errors and types.

use super::cast::{boolean, numeric, string};
use crate::lang::{Fault, Function, Group, Tag, Value};

pub static ERRORS: Group = Group {
    category: "errors",
    functions: &[
        Function::eager("error(message)", |v, evaluator| {
            Err(Fault::described(Tag::Value, string(&v[0], evaluator)?))
        })
        .doc(
            "Fails with a message.",
            r#"iserror(error("no fix"))"#,
            "true",
        ),
        Function::lazy("catch(x, fallback)", |nodes, evaluator| {
            evaluator
                .attempt(&nodes[0])?
                .or_else(|fault| match evaluator.evaluate(&nodes[1])? {
                    Value::Closure(handler) => {
                        let message = evaluator.text(fault.to_string())?;
                        evaluator.apply(&handler, &[message])
                    }
                    fallback => Ok(fallback),
                })
        })
        .doc(
            "`x`, or `fallback` if it fails. A function gets the error's message.",
            "catch(rpm, 0)",
            "0",
        ),
        Function::lazy("iserror(x)", |nodes, evaluator| {
            Ok(evaluator.attempt(&nodes[0])?.is_err().into())
        })
        .doc("Whether it fails.", "iserror(1 / 0)", "true"),
    ],
};

pub static TYPES: Group = Group {
    category: "types",
    functions: &[
        Function::eager("isnumber(x)", |v, _| Ok(numeric(&v[0]).is_some().into())).doc(
            "Whether it is a number, or text that reads as one.",
            r#"isnumber("-4.5")"#,
            "true",
        ),
        Function::eager("isboolean(x)", |v, _| Ok(boolean(&v[0]).is_some().into())).doc(
            "Whether it is yes or no, as a boolean or as text.",
            r#"isboolean("maybe")"#,
            "false",
        ),
        Function::eager("islist(x)", |v, _| {
            Ok(matches!(v[0], Value::List(_) | Value::Map(_)).into())
        })
        .doc(
            "Whether it is an ordered or a keyed list.",
            "islist([])",
            "true",
        ),
    ],
};
