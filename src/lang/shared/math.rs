//! Arithmetic, and a fallback for a value that is missing.

use crate::lang::fault::finite;
use crate::lang::function::Lowering;
use crate::lang::{Function, Group, Value};

/// The interpreter and machine code work the function out with the same Rust code.
macro_rules! numeric {
    ($signature:literal, $body:expr) => {
        Function::eager($signature, |values, _| finite(over_numbers(values, $body)))
            .lowers(Lowering::Host(|numbers, _| {
                let body: fn(&[f64]) -> f64 = $body;
                body(numbers)
            }))
            .taking_numbers()
    };
}

pub static MATH: Group = Group {
    category: "math, added by telerule",
    functions: &[
        Function::lazy("default(x, fallback)", |nodes, evaluator| {
            match evaluator.attempt(&nodes[0])? {
                Ok(Value::Null) | Err(_) => evaluator.evaluate(&nodes[1]),
                value => value,
            }
        })
        .lowers(Lowering::Default)
        .doc("`x`, unless that fails or is null.", "default(rpm, 0)", "0"),
        numeric!("pow(x, y)", |n| n[0].powf(n[1])).doc(
            "`x` to the power of `y`.",
            "pow(2, 10)",
            "1024",
        ),
        numeric!("exp(x)", |n| n[0].exp()).doc("e to the power of `x`.", "exp(0)", "1"),
        numeric!("ln(x)", |n| n[0].ln()).doc("The natural logarithm.", "ln(1)", "0"),
        numeric!("log10(x)", |n| n[0].log10()).doc("The logarithm to base 10.", "log10(1000)", "3"),
        numeric!("sin(radians)", |n| n[0].sin()).doc("The sine.", "sin(0)", "0"),
        numeric!("cos(radians)", |n| n[0].cos()).doc("The cosine.", "cos(0)", "1"),
        numeric!("atan2(y, x)", |n| n[0].atan2(n[1])).doc(
            "The angle of the point (`x`, `y`), in radians.",
            "round(atan2(1, 0), 1)",
            "1.6",
        ),
        numeric!("round(x, digits)", |n| round(n[0], n[1])).doc(
            "Rounds to so many decimals, which may be negative; halves go away from zero.",
            "round(21.456, 2)",
            "21.46",
        ),
    ],
};

/// The resolver has already cast the arguments, of which there are at most two.
fn over_numbers(values: &[Value], body: fn(&[f64]) -> f64) -> f64 {
    let number = |index| values.get(index).and_then(Value::as_number);
    body(&[0, 1].map(|index| number(index).unwrap_or(f64::NAN)))
}

fn round(x: f64, digits: f64) -> f64 {
    let scale = 10f64.powf(digits.trunc().abs().min(308.0));
    if digits < 0.0 {
        return (x / scale).round() * scale + 0.0;
    }
    // A double this large has no fraction, so scaling it back could only add noise.
    if (x * scale).abs() >= crate::lang::MAX_PLAIN {
        return x;
    }
    (x * scale).round() / scale + 0.0
}
