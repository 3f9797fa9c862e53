//! No text, in any dialect or template, panics, hangs or overflows the stack of a test's thread (2 MiB).

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::testing::{evaluate, render, slots};
use super::{Dialect, Expr, Goal, Program, Schema, Setting, Severity, Tag};
use crate::board::{Size, Template, find_formulas, render_expressions};

const MESSAGE: &str = r#"{"a": 2, "d": {"n": -1e308, "big": 18446744073709551615, "s": "ß{63}\n😀 İ", "nul": null,
    "l": [3, "x", null, [], {"k": 1}], "t": "9999-12-31T23:59:59-23:59"}}"#;

#[rustfmt::skip]
const VALUES: &[&str] = &[
    "0", "1", "-1", "2", "0.5", "63", "1024", "-99999999999999999999", "99999999999999999999", "a", "d.n", "-d.n", "d.big",
    "d.s", "d.l", "d.t", "d.nul", "d.nope", "\"\"", "\"é\"", "\"(a|)*\"", "\"[\"", "\"$1$<\"", "\"g\"", "\"months\"", "\"%\"",
    "\"0001-01-01\"", "\"\\n\"", "item",
];

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "(", ")", "[", "]", ",", ".", " ", "\"", "'", "`", "\\", "-", "+", "*", "/", "%", "^", "&", "|", "=", "==", "<", ">", "!",
    "->", "$", "#", ":", "\n", "\0", "é", "😀", "ß", "\u{FDD0}", "1e", "0x", "x", "yes", " not ", " and ", " if ", " else ",
    " for x in ", "LET(", "FOREACH(", "NOT(", "{", "}", "{{", "}}", "{{=", "{=", "{if:", "{elseif:", "{else}", "{endif}",
    "{repeat:", "{endrepeat}", "{wrap}", "{right}", "{/}", "{red}", "{{d.s|wrap}}", "|pad:", "|truncate:", "|zeropad:",
    "{{fill_space}}", "{{filled:",
];

/// Tokens and scraps of every dialect, in any order.
fn soup() -> impl Strategy<Value = String> {
    prop::collection::vec(
        prop_oneof![3 => select(FRAGMENTS), 1 => select(VALUES)],
        0..14,
    )
    .prop_map(|parts| parts.concat())
}

/// Calls of a dialect's functions, with the right number of wrong arguments.
fn calls(dialect: Dialect) -> impl Strategy<Value = String> {
    let own: &[&str] = match dialect {
        Dialect::Blaze => &[
            "(x -> x)",
            "((x, y) -> -1)",
            "[]",
            "[\"k\"=d.l]",
            "[2, 1]",
            "yes",
        ],
        Dialect::Board => &["COLOR(63)", "NOW()", "NULL", "SPLIT(d.s)"],
        _ => &["null", "$b", "true"],
    };
    let functions: Vec<_> = dialect.functions().collect();
    prop_oneof![3 => select(VALUES), 1 => select(own)]
        .prop_map(String::from)
        .prop_recursive(2, 8, 3, move |inner| {
            (
                select(functions.clone()),
                prop::collection::vec(inner, 5),
                0..3usize,
            )
                .prop_map(|(function, arguments, more)| {
                    let (least, most) = function.arity();
                    format!(
                        "{}({})",
                        function.name(),
                        arguments[..(least + more).min(most.unwrap_or(5))].join(", ")
                    )
                })
        })
}

fn try_as_expression(dialect: Dialect, text: &str) {
    let mut schema = Schema::default();
    match Expr::compile(
        text,
        Setting {
            dialect,
            ..Setting::default()
        },
        &mut schema,
    ) {
        Ok(expr) => {
            let value = expr
                .evaluate(&slots(&schema, MESSAGE), Default::default())
                .unwrap_or_default();
            assert!(
                value.as_number().is_none_or(f64::is_finite) && !value.to_json().is_empty(),
                "{text}"
            );
        }
        Err(fault) => assert!(
            fault
                .render(Severity::Error, text, None)
                .starts_with("error"),
            "{text}"
        ),
    }
}

fn try_as_everything(text: &str) {
    Dialect::ALL
        .iter()
        .for_each(|dialect| try_as_expression(*dialect, text));
    drop((
        render(text, MESSAGE),
        render(&format!("{{={text}}}"), MESSAGE),
    ));
    let data = serde_json::from_str(MESSAGE).unwrap();
    assert!(!find_formulas(text).is_empty() || render_expressions(text, &data) == text);
    for size in [Size::NOTE, Size::new(2, 1).unwrap()] {
        let template = Template::new(
            [
                text.to_owned(),
                format!("{{wrap}}{text}"),
                format!("{{{{={text}}}}}"),
            ],
            size,
        );
        drop(template.validate(Some(&["d"])));
        let codes = template.render(&data).codes;
        assert_eq!(
            codes.iter().map(Vec::len).collect::<Vec<_>>(),
            vec![size.columns(); size.rows()],
            "{text}"
        );
    }
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_is_taken_calmly(text in soup()) {
        try_as_everything(&text);
    }

    #[test]
    fn any_arguments_are_taken_calmly(texts in Dialect::ALL.iter().copied().map(calls).collect::<Vec<_>>()) {
        Dialect::ALL.iter().zip(&texts).for_each(|(dialect, text)| try_as_expression(*dialect, text));
    }
}

#[test]
fn nesting_of_any_depth_keeps_to_the_stack() {
    #[rustfmt::skip]
    let shapes = [
        ("(", ")"), ("[", "]"), ("-", ""), ("!", ""), ("not ", ""), ("abs(", ")"), ("IF(1,", ")"), ("LET(x,1,", ")"),
        ("FOREACH(d.l,", ",1)"), ("x->", ""), ("(x->", ")(1)"), ("map([1],x->", ")"), ("sort([1,2],(x,y)->", ")[1]"),
        ("[", " for x in [1]]"), ("1 if no else ", ""), ("2^", ""), ("", "[1]"), ("", "(1)"), ("1+", ""), ("1<1+1*(", ")"),
        ("0||1&&1|1^1&1==1<1<<1+1*(", ")"), ("{if:yes}", "{endif}"), ("{repeat:for x in [1]}", "{endrepeat}"),
    ];
    for (opening, closing) in shapes {
        for depth in [63, 126, 398, 2000] {
            let text = [opening.repeat(depth), "1".into(), closing.repeat(depth)].concat();
            try_as_everything(&text);
            let mut schema = Schema::default();
            let expr = Expr::compile(
                &text,
                Setting {
                    dialect: Dialect::Blaze,
                    ..Setting::default()
                },
                &mut schema,
            );
            drop(Program::new(
                expr.into_iter().collect(),
                Goal::Values,
                &mut schema,
                true,
            ));
        }
    }
}

#[test]
fn runaway_work_ends_at_the_budget_and_cannot_be_caught() {
    for runaway in [
        "seq(1, 1e12)",
        "(f -> f(f))(f -> f(f))",
        "(f -> f(f))(f -> sort([1, 2, 3, 4, 5, 6, 7, 8, 9], (x, y) -> f(f)))",
        "(f -> f(f))(f -> [map([1], y -> f(f)) for x in [1]])",
        "reduce(seq(1, 99), [], (all, x) -> [all, all])",
        "reduce(seq(1, 99999), [], (all, x) -> [all])",
        "reduce(seq(1, 99), \"x\", (all, x) -> all & all)",
        "(big -> [big for x in seq(1, 9999)])(base(1, 2, 99999))",
        "(big -> replace(big, \"\", big))(base(1, 2, 99999))",
        "(big -> replaceregex(big, \"0\", \"$'$'\", \"g\"))(base(1, 2, 9999))",
        "(all -> [count([1 for y in all]) for x in all])(seq(1, 9999))",
    ] {
        let outcome = evaluate(Dialect::Blaze, &format!("catch({runaway}, 0)"), "{}");
        assert_eq!(
            outcome.map_err(|fault| fault.tag),
            Err(Tag::Budget),
            "{runaway}"
        );
    }
    let chain_of_closures = "iserror(reduce(seq(1, 30000), 0, (earlier, x) -> [() -> earlier]))";
    assert_eq!(
        evaluate(Dialect::Blaze, chain_of_closures, "{}"),
        Ok(false.into())
    );
    assert_eq!(
        render("{repeat: 9999}{repeat: 9999}{endrepeat}{endrepeat}", "{}").unwrap_err(),
        "the evaluation takes too many steps"
    );
    let huge = evaluate(
        Dialect::Board,
        r#"IFERROR(REPT(REPT(REPT("x", 1024), 1024), 1024), 0)"#,
        "{}",
    );
    assert_eq!(huge.map_err(|fault| fault.tag), Err(Tag::Budget));
}
