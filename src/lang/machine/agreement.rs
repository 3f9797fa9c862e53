//! Machine code and the interpreter give the same bits.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::{Goal, Placement, Program};
use crate::lang::{Dialect, Env, Expr, Input, Schema, Setting, Slots, Value};

fn flespi() -> impl Strategy<Value = String> {
    let leaf = select(
        &[
            "a",
            "b",
            "c",
            "$a",
            "$b",
            "$c",
            "#a",
            "previous('b')",
            "exists('c')",
            "metadata('m')",
            "mileage()",
            "0",
            "1",
            "2",
            "0.5",
            "63",
            "64",
            "255",
            "1e300",
            "9007199254740993",
            "0xFFFFFFFFFFFFFFFF",
            "true",
            "false",
            "null",
            "'x*'",
            "error()",
        ][..],
    );
    let operators = &[
        "+", "-", "*", "/", "%", "<", "<=", ">", ">=", "==", "!=", "~", "&", "|", "^", "<<", ">>",
        "&&", "||",
    ][..];
    let functions = &[
        "-",
        "+",
        "abs",
        "sqrt",
        "floor",
        "ceil",
        "round",
        "not",
        "isnull",
        "isnumber",
        "isboolean",
        "toboolean",
        "tonumber",
        "tostring",
        "hour",
        "exp",
        "ln",
        "sin",
    ][..];
    leaf.prop_map(String::from).prop_recursive(4, 24, 3, move |inner| {
        let pair = (inner.clone(), inner.clone());
        prop_oneof![
            4 => (select(operators), pair.clone()).prop_map(|(operator, (a, b))| format!("({a} {operator} {b})")),
            2 => (select(operators), pair.clone()).prop_map(|(operator, (a, b))| format!("{a} {operator} {b}")),
            2 => (select(functions), inner.clone()).prop_map(|(function, a)| format!("{function}({a})")),
            1 => (select(&["min", "max", "default", "default", "pow", "atan2", "round"][..]), pair.clone()).prop_map(|(name, (a, b))| format!("{name}({a}, {b})")),
            1 => (inner, pair.clone()).prop_map(|(condition, (a, b))| format!("if({condition}, {a}, {b})")),
            1 => pair.prop_map(|(a, b)| format!("distance({a}, {b}, 1, 2)")),
        ]
    })
}

fn blaze() -> impl Strategy<Value = String> {
    let leaves =
        "a b c previous('b') exists('c') 0 1 2.5 30 1e300 yes no '7' 'yes' catch(a,0) count([a])";
    let words = |words: &'static str| select(words.split(' ').collect::<Vec<_>>());
    words(leaves).prop_map(String::from).prop_recursive(3, 16, 3, move |inner| {
        let pair = (inner.clone(), inner.clone());
        prop_oneof![
            5 => (words("+ - * / ^ < <= > >= == === <> & and or"), pair.clone())
                .prop_map(|(operator, (a, b))| format!("({a} {operator} {b})")),
            3 => (words("- not abs sqrt floor ceil round ln sin tan acos isodd iseven max"), inner.clone())
                .prop_map(|(function, a)| format!("({function}({a}))")),
            1 => (words("min max remainder default pow round"), pair.clone()).prop_map(|(name, (a, b))| format!("{name}({a}, {b})")),
            1 => (inner, pair).prop_map(|(condition, (a, b))| format!("({a} if {condition} else {b})")),
        ]
    })
}

/// Few numbers against many constants, which machine code searches for together.
fn thresholds() -> impl Strategy<Value = String> {
    let parts = (
        select(&["a", "$b", "(a / c)"][..]),
        select(&["<", "<=", ">", ">="][..]),
        select(&["0", "-0", "1", "-1", "0.5", "64"][..]),
    );
    let comparison = (parts, 0..4u8).prop_map(|((number, order, constant), form)| match form {
        0 => format!("{constant} {order} {number}"),
        1 => "c".to_owned(),
        _ => format!("{number} {order} {constant}"),
    });
    comparison.prop_recursive(5, 16, 2, |inner| {
        let joined = (inner.clone(), select(&["&&", "||"][..]), inner.clone())
            .prop_map(|(a, join, b)| format!("({a} {join} {b})"));
        prop_oneof![4 => joined, 1 => inner.prop_map(|a| format!("not({a})"))]
    })
}

fn value() -> impl Strategy<Value = Option<Value>> {
    let odd = &[
        "null",
        "true",
        "false",
        "\"\"",
        "\"xy\"",
        "\"7\"",
        "[1]",
        "1e308",
        "-1e19",
        "18446744073709551615",
    ][..];
    let edges = &[
        0.0,
        -0.0,
        1.0,
        -1.0,
        0.5,
        -2.5,
        64.0,
        65.0,
        5e-324,
        9007199254740992.0,
        -9007199254740992.0,
    ][..];
    prop_oneof![
        2 => Just(None),
        3 => select(odd).prop_map(|json| Value::from_json(json).ok()),
        5 => select(edges).prop_map(|number| Some(Value::Number(number))),
        4 => (-100.0..100.0).prop_map(|number| Some(Value::Number(number))),
    ]
}

fn compile(texts: &[impl AsRef<str>], dialect: Dialect, goal: Goal) -> (Program, Schema) {
    let (mut schema, setting) = (
        Schema::default(),
        Setting {
            dialect,
            ..Setting::default()
        },
    );
    let exprs = texts
        .iter()
        .map(|text| Expr::compile(text.as_ref(), setting, &mut schema).unwrap())
        .collect();
    (Program::new(exprs, goal, &mut schema, true), schema)
}

fn agree(
    texts: &[String],
    dialect: Dialect,
    messages: &[Vec<Option<Value>>],
) -> Result<(), TestCaseError> {
    for goal in [Goal::Values, Goal::Conditions] {
        let (program, schema) = compile(texts, dialect, goal);
        prop_assert!(
            (0..texts.len()).any(|index| program.placement(index) != Placement::Interpreter)
        );
        let (mut slots, mut results) = (Slots::new(&schema), program.results());
        for values in messages {
            schema
                .inputs()
                .zip(values)
                .for_each(|((slot, _), value)| slots.set(slot, value.as_ref()));
            program.run(&mut slots, Env::default(), &mut results);
            for (index, expr) in program.exprs().iter().enumerate() {
                // Debug tells -0 from 0.
                let (ours, defined) = match goal {
                    Goal::Values => (
                        results.value(index),
                        expr.evaluate(&slots, Env::default()).ok(),
                    ),
                    Goal::Conditions => (
                        results.verdict(index).map(Value::Bool),
                        expr.passes(&slots, Env::default()).ok().map(Value::Bool),
                    ),
                };
                prop_assert_eq!(
                    format!("{ours:?}"),
                    format!("{defined:?}"),
                    "{} over {:?}",
                    expr.text,
                    values
                );
            }
        }
    }
    Ok(())
}

fn messages() -> impl Strategy<Value = Vec<Vec<Option<Value>>>> {
    prop::collection::vec(prop::collection::vec(value(), 12), 40)
}

proptest! {
    #![proptest_config(Config {
        cases: 10, rng_seed: RngSeed::Fixed(1), max_shrink_iters: 0, failure_persistence: None, ..Config::default()
    })]

    #[test]
    fn thresholds_agree(texts in prop::collection::vec(thresholds(), 1..300), messages in messages()) {
        agree(&texts, Dialect::Flespi, &messages)?;
    }

    #[test]
    fn flespi_expressions_agree(texts in prop::collection::vec(flespi(), 70), messages in messages()) {
        agree(&texts, Dialect::Flespi, &messages)?;
    }

    #[test]
    fn blaze_expressions_agree(texts in prop::collection::vec(blaze(), 70), messages in messages()) {
        agree(&texts, Dialect::Blaze, &messages)?;
    }
}

fn interpreted(texts: &[&str], message: &str) -> (u64, Vec<Option<bool>>) {
    let (program, schema) = compile(texts, Dialect::Flespi, Goal::Conditions);
    let (mut slots, mut results) = (Slots::new(&schema), program.results());
    let message = Value::from_json(message).unwrap();
    for (slot, input) in schema.inputs() {
        if let Input::Field(name) | Input::Previous(name) = input {
            slots.set(slot, message.field(name));
        }
    }
    program.run(&mut slots, Env::default(), &mut results);
    (
        results.interpreted,
        (0..texts.len())
            .map(|index| results.verdict(index))
            .collect(),
    )
}

#[test]
fn text_and_absent_fields_leave_the_rest_in_machine_code() {
    let texts = [
        "gear == 'D*' && speed > 90",
        "rpm > 5",
        "speed < 5 && rpm > 5",
        "gear == previous('gear')",
    ];
    assert_eq!(
        interpreted(&texts, r#"{"gear":"D2","speed":95}"#),
        (0, vec![Some(true), None, Some(false), Some(true)])
    );
}

#[test]
fn an_unexpected_type_hands_back_only_the_rules_that_read_it() {
    let verdicts = vec![Some(false), Some(true)];
    assert_eq!(
        interpreted(&["speed > 90", "rpm > 5"], r#"{"speed":"95","rpm":6}"#),
        (1, verdicts)
    );
}

#[test]
fn the_longest_sum_compiles() {
    let sum = vec!["a"; 8000].join("+") + "==8000";
    assert_eq!(interpreted(&[&sum], r#"{"a":1}"#), (0, vec![Some(true)]));
}

#[test]
fn shared_arithmetic_is_machine_code() {
    let text =
        "round(pow(default(a, 2), exp(b)) + ln(c) * log10(c) - atan2(sin(a), cos(a)), 2) > 1";
    for dialect in [Dialect::Flespi, Dialect::Blaze] {
        let (program, _) = compile(&[text], dialect, Goal::Conditions);
        assert_eq!(program.placement(0), Placement::MachineCode { islands: 0 });
    }
}

#[test]
fn numeric_blaze_is_machine_code() {
    let text = "not iseven(gear) and round(speed - previous('speed')) ^ 2 > max(9, limit if door == yes else 4)";
    let (program, _) = compile(&[text], Dialect::Blaze, Goal::Conditions);
    assert_eq!(program.placement(0), Placement::MachineCode { islands: 0 });
}
