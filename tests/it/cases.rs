//! The model-written cases in `tests/cases`, through `eval --batch` and `render --batch`, with the JIT on and off.

use serde_json::Value;

use crate::support::run;

fn is_same(got: &Value, want: &Value) -> bool {
    match (got, want) {
        (Value::Array(got), Value::Array(want)) => {
            got.len() == want.len() && got.iter().zip(want).all(|(got, want)| is_same(got, want))
        }
        _ => match got.as_f64().zip(want.as_f64()) {
            Some((got, want)) if want.fract() != 0.0 => {
                (got - want).abs() <= 1e-12 * want.abs().max(1.0)
            }
            _ => got == want,
        },
    }
}

fn holds(case: &Value, answer: &Value) -> bool {
    let expects = |key| case.get(key).is_some();
    if expects("want") {
        answer
            .get("value")
            .is_some_and(|value| is_same(value, &case["want"]))
    } else if expects("text") {
        answer["text"] == case["text"] && answer["codes"] == case["codes"]
    } else if expects("denies") {
        answer["stage"] == "run" || answer["value"] == false
    } else {
        expects("fails") && answer["error"].is_string()
    }
}

fn all_hold(command: &str, cases: &str) {
    for jit in ["on", "off"] {
        let answers = run(&[command, "--batch", "--jit", jit], cases).stdout;
        assert_eq!(answers.lines().count(), cases.lines().count());
        for (case, answer) in cases.lines().zip(answers.lines()) {
            let [case, answer] = [case, answer].map(|line| serde_json::from_str(line).unwrap());
            assert!(
                holds(&case, &answer),
                "with the JIT {jit}, {case} gave {answer}"
            );
        }
    }
}

#[test]
fn flespi() {
    all_hold("eval", include_str!("../cases/flespi.jsonl"));
}

#[test]
fn payloads() {
    all_hold("eval", include_str!("../cases/payloads.jsonl"));
}

#[test]
fn blaze() {
    all_hold("eval", include_str!("../cases/blaze.jsonl"));
}

#[test]
fn board_formulas() {
    all_hold("eval", include_str!("../cases/board-formulas.jsonl"));
}

#[test]
fn boards() {
    all_hold("render", include_str!("../cases/boards.jsonl"));
}
