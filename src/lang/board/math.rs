//! The board dialect's arithmetic functions.

use super::cast::{number, whole_or};
use super::operators::division;
use crate::lang::fault::finite;
use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Function, Group, Outcome, Value};

pub static MATH: Group = Group {
    category: "math",
    functions: &[
        Function::eager("ABS(x)", |v, _| finite(number(&v[0])?.abs())).doc(
            "The absolute value.",
            "ABS(-4)",
            "4",
        ),
        // Adding zero turns -0 into 0, whose sign `FIXED` would show.
        Function::eager("FLOOR(x)", |v, _| finite(number(&v[0])?.floor() + 0.0)).doc(
            "Rounds down.",
            "FLOOR(-1.5)",
            "-2",
        ),
        Function::eager("CEIL(x)", |v, _| finite(number(&v[0])?.ceil() + 0.0)).doc(
            "Rounds up.",
            "CEIL(1.2)",
            "2",
        ),
        Function::eager("INT(x)", |v, _| finite(number(&v[0])?.trunc() + 0.0)).doc(
            "Cuts toward zero.",
            "INT(-1.5)",
            "-1",
        ),
        Function::eager("SIGN(x)", |v, _| {
            number(&v[0]).map(|x| if x == 0.0 { 0.0 } else { x.signum() }.into())
        })
        .doc("-1, 0 or 1.", "SIGN(-0.2)", "-1"),
        Function::eager("ROUND(x, [decimals])", |v, _| {
            finite(nearest(number(&v[0])?, decimals(v)?))
        })
        .doc(
            "Rounds; ties go to the even digit. `decimals` may be negative.",
            "ROUND(1250, -2)",
            "1200",
        ),
        Function::eager("ROUNDUP(x, [decimals])", |v, _| {
            finite(directed(number(&v[0])?, decimals(v)?, 1.0))
        })
        .doc("Rounds away from zero.", "ROUNDUP(2.01, 1)", "2.1"),
        Function::eager("ROUNDDOWN(x, [decimals])", |v, _| {
            finite(directed(number(&v[0])?, decimals(v)?, -1.0))
        })
        .doc("Rounds toward zero.", "ROUNDDOWN(2.99, 1)", "2.9"),
        Function::eager("POWER(base, exponent)", |v, _| {
            finite(number(&v[0])?.powf(number(&v[1])?))
        })
        .doc("Raises to a power.", "POWER(2, 10)", "1024"),
        Function::eager("SQRT(x)", |v, _| finite(number(&v[0])?.sqrt())).doc(
            "The square root.",
            "SQRT(49)",
            "7",
        ),
        Function::eager("MIN(x, ...)", |v, _| fold(v, f64::min)).doc(
            "The smallest.",
            "MIN(4, -9, 2)",
            "-9",
        ),
        Function::eager("MAX(x, ...)", |v, _| fold(v, f64::max)).doc(
            "The largest.",
            "MAX(4, -9, 2)",
            "4",
        ),
        Function::eager("SUM(x, ...)", |v, _| sum(v)).doc("The total.", "SUM(1, 2, 4)", "7"),
        Function::eager("AVG(x, ...)", |v, _| average(v)).doc("The mean.", "AVG(1, 2)", "1.5"),
        Function::eager("MOD(a, b)", modulo).doc(
            "The remainder, with the sign of `b`.",
            "MOD(-17, 5)",
            "3",
        ),
    ],
};

/// 0 when there are no values.
pub fn fold(values: &[Value], combine: fn(f64, f64) -> f64) -> Outcome {
    let mut numbers = values.iter().map(number);
    let first = numbers.next().unwrap_or(Ok(0.0))?;
    finite(numbers.try_fold(first, |total, next| next.map(|next| combine(total, next)))?)
}

pub fn sum(values: &[Value]) -> Outcome {
    fold(values, |total, next| total + next)
}

pub fn average(values: &[Value]) -> Outcome {
    finite(number(&sum(values)?)? / values.len().max(1) as f64)
}

pub fn modulo(operands: &[Value], _: &mut Evaluator) -> Outcome {
    let (dividend, divisor) = division(operands)?;
    finite(match dividend % divisor {
        0.0 => 0f64.copysign(divisor),
        rest if (rest < 0.0) != (divisor < 0.0) => rest + divisor,
        rest => rest,
    })
}

/// Beyond this many places either way, no double has a digit.
fn decimals(arguments: &[Value]) -> Result<i32, Fault> {
    Ok(whole_or(arguments.get(1), 0)?.clamp(-400, 400) as i32)
}

/// `x` rounded to a whole number of units in its last decimal, and how many of those make 1. Nothing, if it is so
/// large or so near a tie that only formatting can tell.
pub(super) fn in_last_digits(x: f64, decimals: usize) -> Option<(f64, f64)> {
    let scale = *[1.0, 1e1, 1e2, 1e3, 1e4].get(decimals)?;
    let scaled = x.abs() * scale;
    let digits = (scaled + 0.5) as u32;
    let is_clear = scaled < 1e9 && (scaled - f64::from(digits)).abs() < 0.499;
    is_clear.then(|| (f64::from(digits).copysign(x), scale))
}

/// Judged on the exact binary value, as formatting does.
fn nearest(x: f64, decimals: i32) -> f64 {
    if let Ok(decimals) = usize::try_from(decimals) {
        let quick = in_last_digits(x, decimals).map(|(digits, scale)| digits / scale);
        return quick.unwrap_or_else(|| format!("{x:.decimals$}").parse().unwrap_or(x));
    }
    let unit = 10f64.powi(-decimals);
    let (rest, is_odd) = (x.abs() % unit, x.abs() % (2.0 * unit) >= unit);
    let goes_up = rest > unit / 2.0 || (rest == unit / 2.0 && is_odd);
    (x.abs() - rest + if goes_up { unit } else { 0.0 }).copysign(x)
}

/// Away from zero for a direction of 1, toward it for -1.
fn directed(x: f64, decimals: i32, direction: f64) -> f64 {
    let (near, step) = (nearest(x.abs(), decimals), 10f64.powi(-decimals));
    // 0.1 + 0.2 is a hair above 0.3, and must not round up to 0.4.
    let noise = (2.0 * f64::EPSILON * x.abs()).min(step * 1e-6);
    let is_short = (x.abs() - near) * direction > noise;
    if is_short {
        nearest(near + direction * step, decimals)
    } else {
        near
    }
    .copysign(x)
}

#[cfg(test)]
mod tests {
    use super::super::cast::printed;
    use super::*;

    #[test]
    fn the_quick_ways_to_round_and_print_agree_with_formatting() {
        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..50_000 {
            let x = f64::from(random.i32(..) >> random.u8(..32))
                / [1.0, 20.0, 200.0, 1e4, 7.0][random.usize(..5)];
            let decimals = random.usize(..6);
            let formatted: f64 = format!("{x:.decimals$}").parse().unwrap();
            assert_eq!(
                nearest(x, decimals as i32).to_bits(),
                formatted.to_bits(),
                "{x} to {decimals}"
            );
            let text = format!("{x:.1}").replace("-0.0", "0");
            assert_eq!(
                printed(&x.into()).unwrap().text,
                text.trim_end_matches(".0")
            );
        }
    }
}
