//! flespi's own functions. Those that it shares with Blaze are in `telemetry`.

use chrono::{DateTime, Datelike, Timelike};
use chrono_tz::Tz;

use super::cast::{self, number, truth};
use super::operators::INDEX;
use crate::lang::fault::finite;
use crate::lang::function::Lowering;
use crate::lang::interpreter::Evaluator;
use crate::lang::telemetry::{VALUE_BY_NAME, by_name};
use crate::lang::tree::Node;
use crate::lang::{
    Diagnostic, Fault, Function, Group, Input, Outcome, Tag, Value, kind, text, time,
};

pub static MATH: Group = Group {
    category: "math",
    functions: &[
        Function::eager("abs(x)", |v, _| finite(number(&v[0])?.abs()))
            .lowers(Lowering::Abs)
            .doc("The absolute value.", "abs(-2.5)", "2.5"),
        Function::eager("ceil(x)", |v, _| finite(number(&v[0])?.ceil()))
            .lowers(Lowering::Ceil)
            .doc("Rounds up.", "ceil(1.2)", "2"),
        Function::eager("floor(x)", |v, _| finite(number(&v[0])?.floor()))
            .lowers(Lowering::Floor)
            .doc("Rounds down.", "floor(-1.2)", "-2"),
        Function::eager("round(x)", |v, _| finite(number(&v[0])?.round()))
            .lowers(Lowering::Round)
            .doc(
                "The nearest integer; halves go away from zero.",
                "round(-2.5)",
                "-3",
            ),
        Function::eager("sqrt(x)", |v, _| finite(number(&v[0])?.sqrt()))
            .lowers(Lowering::Sqrt)
            .doc("The square root.", "sqrt(2.25)", "1.5"),
        Function::eager("min(x, y)", |v, _| pick(v, |x, y| y < x))
            .lowers(Lowering::Min)
            .doc("The smaller of two numbers.", "min(3, -8)", "-8"),
        Function::eager("max(x, y)", |v, _| pick(v, |x, y| y > x))
            .lowers(Lowering::Max)
            .doc("The larger of two numbers.", "max(3, -8)", "3"),
    ],
};

pub static LOGIC: Group = Group {
    category: "logic",
    functions: &[
        Function::lazy("if(condition, then, otherwise)", |nodes, evaluator| {
            let passes = truth(&evaluator.evaluate(&nodes[0])?);
            evaluator.evaluate(&nodes[if passes { 1 } else { 2 }])
        })
        .lowers(Lowering::If)
        .doc(
            "One of two values; the other is not evaluated.",
            "if(2 > 1, 'yes', error())",
            "\"yes\"",
        ),
        Function::eager("not(x)", |v, _| Ok((!truth(&v[0])).into()))
            .lowers(Lowering::Not)
            .doc("The opposite of a condition.", "not(0)", "true"),
        Function::eager("error()", |_, _| {
            Err(Fault::new(Tag::Value, "error() was reached"))
        })
        .lowers(Lowering::Fail)
        .doc(
            "Fails. In a counter, that skips the message.",
            "if(1, 5, error())",
            "5",
        ),
    ],
};

pub static TYPES: Group = Group {
    category: "types",
    functions: &[
        Function::eager("isnumber(x)", |v, _| Ok(v[0].as_number().is_some().into()))
            .lowers(Lowering::Is(kind::NUMBER))
            .doc("Whether it is a number.", "isnumber('1')", "false"),
        Function::eager("isstring(x)", |v, _| Ok(v[0].as_text().is_some().into())).doc(
            "Whether it is text.",
            "isstring('')",
            "true",
        ),
        Function::eager("isboolean(x)", |v, _| {
            Ok(matches!(v[0], Value::Bool(_)).into())
        })
        .lowers(Lowering::Is(kind::BOOL))
        .doc("Whether it is true or false.", "isboolean(1 < 2)", "true"),
        Function::eager("isnull(x)", |v, _| Ok(matches!(v[0], Value::Null).into()))
            .lowers(Lowering::Is(kind::NULL))
            .doc(
                "Whether it is null. Unlike `x == null`, false for 0.",
                "isnull($rpm)",
                "true",
            ),
        Function::eager("isjson(x)", |v, _| {
            Ok(matches!(v[0], Value::List(_) | Value::Map(_)).into())
        })
        .doc(
            "Whether it is an array or an object.",
            "isjson('[]')",
            "false",
        ),
        Function::eager("tonumber(x)", to_number).doc(
            "A number from decimal or `0x` text, a boolean or null.",
            "tonumber(' 0412.25')",
            "412.25",
        ),
        Function::eager("toboolean(x)", |v, _| Ok(truth(&v[0]).into()))
            .lowers(Lowering::Truth)
            .doc(
                "Whether it passes as a condition.",
                "toboolean('false')",
                "true",
            ),
        Function::eager("tostring(x)", |v, evaluator| {
            rewritten(&v[0], evaluator, |text| text.into())
        })
        .doc(
            "Text; arrays and objects become compact JSON.",
            "tostring(120 / 60) + 'm'",
            "\"2m\"",
        ),
    ],
};

pub static JSON: Group = Group {
    category: "json",
    functions: &[
        Function::expand("json(x, key)", |span, mut arguments, resolver| {
            // The older form names the field in quotes.
            if let Some(name) = arguments[0].as_text() {
                arguments[0] =
                    resolver.optional(arguments[0].span.clone(), Input::Field(name.into()));
            }
            Node::call(span, &INDEX, arguments)
        })
        .doc(
            "The same as `x[key]`: an index from 0, a key or a `/` path. Null if absent.",
            "json($a, '/2/k')",
            "null",
        ),
        Function::eager("json_array_count(array)", |v, _| {
            Ok((array(&v[0])?.len() as f64).into())
        })
        .doc(
            "The length of an array; 0 for null.",
            "json_array_count($ble.beacons)",
            "0",
        ),
        Function::eager("json_array_contains(array, x)", |v, evaluator| {
            evaluator.spend_steps(v[0].weight() / 256)?;
            Ok(array(&v[0])?
                .iter()
                .any(|item| cast::identical(item, &v[1]))
                .into())
        })
        .doc(
            "Whether an element has the same type and value.",
            "json_array_contains($can.dtc, 'P0300')",
            "false",
        ),
    ],
};

pub static TEXT: Group = Group {
    category: "text",
    functions: &[
        Function::eager("hex(text, [from], [bits])", hex).doc(
            "Bits of a hexadecimal number, counted from the least significant.",
            "hex('1A2B', 4, 8)",
            "162",
        ),
        Function::eager("strescape(x)", |v, evaluator| {
            rewritten(&v[0], evaluator, |text| text::json_escaped(text).into())
        })
        .doc(
            "Escapes text for the inside of a JSON string.",
            "strescape('a\"b') == 'a\\\\\"b'",
            "true",
        ),
        Function::eager("urlencode(x)", |v, evaluator| {
            rewritten(&v[0], evaluator, |text| (*text::url_encoded(text)).into())
        })
        .doc(
            "Percent-encodes text.",
            "urlencode('a b&c')",
            "\"a%20b%26c\"",
        ),
    ],
};

/// The interpreter and machine code read one part of a date through the same function.
macro_rules! calendar {
    ($signature:literal, $part:expr) => {
        Function::eager($signature, |v, evaluator| {
            finite(date_part(number(&v[0])?, evaluator.zone, $part))
        })
        .lowers(Lowering::Host(|numbers, zone| {
            date_part(numbers[0], zone, $part)
        }))
    };
}

pub static TIME: Group = Group {
    category: "time",
    functions: &[
        calendar!("month(time)", |date| date.month()).doc(
            "The month, 1 to 12.",
            "month(1490347944)",
            "3",
        ),
        calendar!("day(time)", |date| date.day()).doc(
            "The day of the month, 1 to 31.",
            "day(1490347944)",
            "24",
        ),
        calendar!("weekday(time)", |date| date.weekday().number_from_monday()).doc(
            "Monday is 1 and Sunday is 7.",
            "weekday(1490347944)",
            "5",
        ),
        calendar!("hour(time)", |date| date.hour()).doc(
            "The hour, 0 to 23.",
            "hour(1490347944)",
            "9",
        ),
        calendar!("minute(time)", |date| date.minute()).doc(
            "The minute, 0 to 59.",
            "minute(1490347944)",
            "32",
        ),
        Function::eager("strftime(time, format)", |v, evaluator| {
            let format = v[1]
                .as_text()
                .ok_or_else(|| Fault::expected("the time first, then a format in quotes", &v[1]))?;
            evaluator.spend_bytes(format.len() * 16)?;
            Ok(time::strftime(number(&v[0])?, format, evaluator.zone)?.into())
        })
        .doc(
            "The time as C's `strftime` formats it.",
            "strftime(1490347944, '%F %R')",
            "\"2017-03-24 09:32\"",
        ),
    ],
};

pub static CALCULATORS: Group = Group {
    category: "calculators",
    functions: &[Function::expand(
        "variable(name)",
        |span, arguments, resolver| match arguments[0].as_text() {
            _ if !resolver.setting.variables => Err(Diagnostic::new(
                span,
                "variable() works only in a calculator's counters",
            )
            .help("elsewhere, previous() reads an earlier value")),
            Some(name) => Ok(resolver.optional(span, Input::Variable(name.into()))),
            None => by_name(
                span,
                &VALUE_BY_NAME,
                Input::AllVariables,
                arguments,
                resolver,
            ),
        },
    )
    .doc(
        "In a counter: the latest value of a `variable` counter, or null.",
        "variable('peak')",
        "null",
    )],
};

fn pick(values: &[Value], prefers_second: fn(f64, f64) -> bool) -> Outcome {
    let (first, second) = (number(&values[0])?, number(&values[1])?);
    Ok(if prefers_second(first, second) {
        second
    } else {
        first
    }
    .into())
}

fn date_part(seconds: f64, zone: Tz, part: fn(DateTime<Tz>) -> u32) -> f64 {
    time::local(seconds, zone).map_or(f64::NAN, |date| part(date).into())
}

fn array(value: &Value) -> Result<&[Value], Fault> {
    match value {
        Value::Null => Ok(&[]),
        other => other
            .as_list()
            .ok_or_else(|| Fault::expected("an array", other)),
    }
}

fn rewritten(value: &Value, evaluator: &mut Evaluator, rewrite: fn(&str) -> Value) -> Outcome {
    let result = rewrite(&cast::text(value));
    evaluator.spend_bytes(result.weight())?;
    Ok(result)
}

fn to_number(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let text = match &values[0] {
        Value::Text(text) => text.trim(),
        integer @ Value::Integer { .. } => return Ok(integer.clone()),
        other => return Ok(number(other)?.into()),
    };
    evaluator.spend_steps(text.len() / 64)?;
    let parsed = match cast::without_hex_prefix(text) {
        Some(digits) => cast::hexadecimal(digits).map(|number| Value::Number(number as f64)),
        None => text::number(text),
    };
    parsed.ok_or(Fault::new(
        Tag::Value,
        "tonumber() was given text that is not a number",
    ))
}

fn hex(values: &[Value], _: &mut Evaluator) -> Outcome {
    let text = values[0]
        .as_text()
        .ok_or_else(|| Fault::expected("hexadecimal text", &values[0]))?;
    let all = cast::hexadecimal(cast::without_hex_prefix(text).unwrap_or(text)).ok_or(
        Fault::new(Tag::Value, "hex() takes 1 to 16 hexadecimal digits"),
    )?;
    let from = values.get(1).map_or(Ok(0.0), number)?;
    let count = values.get(2).map_or(Ok(64.0), number)?;
    if !(0.0..=63.0).contains(&from) || !(1.0..=64.0).contains(&count) {
        return Err(Fault::new(
            Tag::Value,
            "hex() starts at bit 0 to 63 and takes 1 to 64 bits",
        ));
    }
    Ok(Value::Number(
        ((all >> from as u32) & (u64::MAX >> (64 - count as u32))) as f64,
    ))
}
