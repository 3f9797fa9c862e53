//! Blaze's arithmetic and trigonometry.

use super::cast::{number, whole};
use super::lists::numbers;
use super::operators::LEVELS;
use crate::lang::fault::finite;
use crate::lang::function::Lowering;
use crate::lang::interpreter::Evaluator;
use crate::lang::tree::Node;
use crate::lang::{Diagnostic, Fault, Function, Group, Outcome, Span, Tag, Value};

/// A function of one number, which the interpreter and machine code work out with the same Rust function.
macro_rules! numeric {
    ($signature:literal, $function:expr) => {
        numeric!(
            $signature,
            $function,
            Lowering::Host(|numbers, _| $function(numbers[0]))
        )
    };
    ($signature:literal, $function:expr, $lowering:expr) => {
        Function::eager($signature, |v, _| finite($function(number(&v[0])?))).lowers($lowering)
    };
}

pub static MATH: Group = Group {
    category: "math",
    functions: &[
        numeric!("round(x)", halves_up).doc(
            "The nearest integer; halves go up.",
            "round(-2.5)",
            "-2",
        ),
        numeric!("floor(x)", f64::floor, Lowering::Floor).doc("Rounds down.", "floor(-1.2)", "-2"),
        numeric!("ceil(x)", f64::ceil, Lowering::Ceil).doc("Rounds up.", "ceil(4.1)", "5"),
        numeric!("sqrt(x)", f64::sqrt, Lowering::Sqrt).doc("The square root.", "sqrt(2.25)", "1.5"),
        numeric!("abs(x)", f64::abs, Lowering::Abs).doc("The absolute value.", "abs(-8)", "8"),
        numeric!("log(x)", f64::log10).doc("The logarithm to base 10.", "log(1000)", "3"),
        numeric!("ln(x)", f64::ln).doc("The natural logarithm.", "ln(1)", "0"),
        Function::eager("remainder(x, y)", |v, _| {
            finite(number(&v[0])? % number(&v[1])?)
        })
        .lowers(Lowering::Host(|numbers, _| numbers[0] % numbers[1]))
        .doc(
            "What a division leaves, with the sign of `x`.",
            "remainder(17, 5)",
            "2",
        ),
        Function::eager("max(x, ...)", |v, e| pick(v, e, |best, next| next > best))
            .lowers(Lowering::Max)
            .doc(
                "The largest of some numbers, or of lists of them.",
                "max([-81, -55], -60)",
                "-55",
            ),
        Function::eager("min(x, ...)", |v, e| pick(v, e, |best, next| next < best))
            .lowers(Lowering::Min)
            .doc(
                "The smallest of some numbers, or of lists of them.",
                "min(2, 11, -5)",
                "-5",
            ),
        Function::expand("isodd(x)", |span, arguments, _| {
            has_parity(span, arguments, 1.0)
        })
        .doc("Whether it is an odd integer.", "isodd(-3)", "true"),
        Function::expand("iseven(x)", |span, arguments, _| {
            has_parity(span, arguments, 0.0)
        })
        .doc("Whether it is an even integer.", "iseven(9)", "false"),
        Function::eager("random()", |_, evaluator| {
            let mut generator = fastrand::Rng::with_seed(evaluator.env.seed);
            let drawn = generator.f64();
            evaluator.env.seed = generator.get_seed();
            Ok(drawn.into())
        })
        .lowers(Lowering::Impure)
        .doc(
            "A number from 0 up to 1. A replay draws the same ones each time.",
            "random() < 1",
            "true",
        ),
        Function::eager("base(x, base, [width])", in_base).doc(
            "An integer's digits in a base from 2 to 36, padded with zeros.",
            "base(10, 2, 6)",
            "\"001010\"",
        ),
    ],
};

pub static TRIGONOMETRY: Group = Group {
    category: "trigonometry",
    functions: &[
        numeric!("sin(degrees)", sine).doc("The sine.", "sin(30)", "0.5"),
        numeric!("cos(degrees)", cosine).doc("The cosine.", "cos(270)", "0"),
        numeric!("tan(degrees)", tangent).doc("The tangent.", "tan(135)", "-1"),
        numeric!("asin(x)", arcsine).doc("The arcsine, in degrees.", "asin(0.5)", "30"),
        numeric!("acos(x)", arccosine).doc("The arccosine, in degrees.", "acos(-1)", "180"),
        numeric!("atan(x)", arctangent).doc("The arctangent, in degrees.", "atan(-1)", "-45"),
    ],
};

pub static TO_NUMBER: Function = numeric!("number", std::convert::identity, Lowering::Number);

static PARITY: Function = numeric!("parity", parity);

fn parity(x: f64) -> f64 {
    (x % 2.0).abs()
}

fn has_parity(span: Span, arguments: Vec<Node>, wanted: f64) -> Result<Node, Diagnostic> {
    let (_, equals) = Function::among(&LEVELS, 0, "==").expect("Blaze has ==");
    Node::call(span.start..span.start, &PARITY, arguments)?.binary(
        equals,
        span.clone(),
        Node::constant(span, wanted),
    )
}

fn halves_up(x: f64) -> f64 {
    if x - x.floor() >= 0.5 {
        x.floor() + 1.0
    } else {
        x.floor()
    }
}

fn pick(values: &[Value], evaluator: &mut Evaluator, is_better: fn(f64, f64) -> bool) -> Outcome {
    let mut best = None;
    let mut offer = |next| best = Some(best.filter(|best| !is_better(*best, next)).unwrap_or(next));
    for value in values {
        match value {
            Value::List(_) | Value::Map(_) => {
                numbers(value, evaluator)?.into_iter().for_each(&mut offer)
            }
            other => offer(number(other)?),
        }
    }
    best.map(Value::Number).ok_or(Fault::new(
        Tag::Number,
        "an empty list has no largest or smallest number",
    ))
}

fn in_base(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let (is_negative, mut rest) = match (&values[0], number(&values[0])?) {
        (
            Value::Integer {
                negative,
                magnitude,
            },
            _,
        ) => (*negative, u128::from(*magnitude)),
        (_, x) if x.fract() == 0.0 && x.abs() < u128::MAX as f64 => (x < 0.0, x.abs() as u128),
        _ => {
            return Err(Fault::new(
                Tag::Value,
                "base() takes an integer of at most 128 bits",
            ));
        }
    };
    let base = u32::try_from(whole(&values[1])?)
        .ok()
        .filter(|base| (2..=36).contains(base));
    let base = base.ok_or(Fault::new(Tag::Value, "the base must be from 2 to 36"))?;
    let width = usize::try_from(values.get(2).map_or(Ok(1), whole)?)
        .unwrap_or(0)
        .max(1);
    evaluator.spend_steps(width)?;
    let mut digits = Vec::new();
    while rest > 0 || digits.len() < width {
        digits.extend(char::from_digit((rest % u128::from(base)) as u32, base));
        rest /= u128::from(base);
    }
    digits.extend(is_negative.then_some('-'));
    Ok(digits.into_iter().rev().collect::<String>().into())
}

/// At whole multiples of `step` degrees, a result that should be 0, 1/2 or 1 in magnitude is exactly that.
fn exact_at(step: f64, degrees: f64, function: fn(f64) -> f64) -> f64 {
    let result = function((degrees % 360.0).to_radians());
    let half = (result * 2.0).round() / 2.0 + 0.0;
    if degrees % step == 0.0 && (result - half).abs() < 1e-9 {
        half
    } else {
        result
    }
}

fn sine(degrees: f64) -> f64 {
    exact_at(30.0, degrees, f64::sin)
}

fn cosine(degrees: f64) -> f64 {
    exact_at(30.0, degrees, f64::cos)
}

fn tangent(degrees: f64) -> f64 {
    if (degrees % 180.0).abs() == 90.0 {
        f64::NAN
    } else {
        exact_at(45.0, degrees, f64::tan)
    }
}

/// In degrees, and whole where a whole angle gives `x` exactly.
fn inverse(x: f64, radians: f64, function: fn(f64) -> f64) -> f64 {
    let degrees = radians.to_degrees();
    if function(degrees.round()) == x {
        degrees.round()
    } else {
        degrees
    }
}

fn arcsine(x: f64) -> f64 {
    inverse(x, x.asin(), sine)
}

fn arccosine(x: f64) -> f64 {
    inverse(x, x.acos(), cosine)
}

fn arctangent(x: f64) -> f64 {
    inverse(x, x.atan(), tangent)
}
