//! What the shared cases leave open: decisions, messages and templates.

use crate::lang::Dialect;
use crate::lang::testing::{evaluate, render};

const MESSAGE: &str = r#"{"n": 3, "nul": null, "count": 2, "PM2.5": 8, "tags": [{"id": "a", "pos.x": 1, "rssi": null}],
    "sim": "89370010000000000001", "big": 18446744073709551615}"#;

fn holds(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let outcome = evaluate(Dialect::Blaze, text, MESSAGE);
        assert_eq!(
            &outcome.map_or_else(|fault| fault.to_string(), |value| value.to_json()),
            expected,
            "{text}"
        );
    }
}

#[test]
fn names_keys_and_nulls() {
    holds(&[
        ("count + count(tags) + `PM2.5`", "11"),
        ("tags[1].pos.x", "1"),
        ("[n for n in [n + 1]]", "[4]"),
        ("[k for k in tags[1]]", r#"["id","pos.x"]"#),
        ("reduce([1, 5], 0, (max, x) -> max(max, x))", "5"),
        ("(max -> max(2))(x -> x + 1)", "3"),
        ("nul", "`nul` is absent"),
        (
            "[t for t in tags if t.rssi > -70]",
            "`rssi` is not a key of the list",
        ),
        ("n - previous('n')", "`n` has no previous value"),
        ("n <> previous('n')", "true"),
        (
            "tags[0]",
            "the index is outside the list, which counts from 1",
        ),
    ]);
}

#[test]
fn conversions() {
    holds(&[
        ("-2 ^ 2", "-4"),
        ("yes + 1", "expected a number, found a boolean"),
        ("1 and yes", "expected yes or no, found a number"),
        (
            r#"["yes" == yes, "yes" === yes, 1 == yes, [1, "2"] == ["1", 2], "1.0" == "1"]"#,
            "[true,false,false,true,true]",
        ),
        (r#"sim == "89370010000000000002""#, "false"),
        (
            r#"big & " " & 1 / 3 & " " & -0"#,
            r#""18446744073709551615 0.333333333333333 0""#,
        ),
        (r#""" & [1, "a", ["k"=no]]"#, r#""[1, \"a\", [\"k\"=no]]""#),
        (
            "[round(0.49999999999999994), round(-0.5), count(seq(0, 0.3, 0.1)), seq(1, 3, -1)]",
            "[0,0,4,[]]",
        ),
        (
            "[sort([10, \"b\", 9, \"a\"]), slice([1, 2, 3], -2, -2), base(big, 16)]",
            r#"[[9,10,"a","b"],[2],"ffffffffffffffff"]"#,
        ),
        (
            "[iserror(tan(90)), iserror(urldecode(\"%z\")), random() == random()]",
            "[true,true,false]",
        ),
    ]);
}

#[test]
fn regular_expressions_mean_what_they_do_in_javascript() {
    holds(&[
        (r#"replaceregex("abxd", "x*", "-", "g")"#, r#""-a-b--d-""#),
        (
            r#"replaceregex("ab", "(a)(x)?", "[$2$1$$$&$3$10]")"#,
            r#""[a$a$3a0]b""#,
        ),
        (
            r#"[splitregex("abc", ""), splitregex("a1b", "(\d)"), splitregex("", "x")]"#,
            r#"[["a","b","c"],["a","1","b"],[""]]"#,
        ),
        (
            r#"extractregex("x{a}[&&-]", "{a}\[[&&\w-]+]")"#,
            r#""{a}[&&-]""#,
        ),
        (
            r#"[testregex("é", "\bé"), testregex("\r", "."), testregex("\n", "[^]"), testregex("a", "[]")]"#,
            "[false,false,true,false]",
        ),
        (
            r#"[testregex("éé", "é\Bé"), testregex(" ", "\S"), testregex("😀", "^\ud83d\ude00$")]"#,
            "[true,false,true]",
        ),
        (
            r#"testregex("a", "a(?=b)")"#,
            "look-around is not supported: match that text too, and capture the rest in a group",
        ),
        (
            r#"testregex("a", "(a)\1")"#,
            "back-references are not supported: extract the group, then compare it",
        ),
        (
            r#"testregex("a", "(")"#,
            "the regular expression is invalid: unclosed group",
        ),
    ]);
}

#[test]
fn syntax_errors_say_what_fits() {
    holds(&[
        (
            "n = 3",
            "expected an operator or the end, found `=`: write == to compare",
        ),
        ("n != 3", "Blaze has no `!=`: write <>"),
        ("n == true", "Blaze has no `true`: write yes"),
        ("1 if yes", "expected an operator or `else`, found the end"),
        (
            "[1 for 2 in tags]",
            "expected a variable, or two in brackets, found `2`",
        ),
        (
            "cuont(tags)",
            "unknown function `cuont`: did you mean `count`?",
        ),
        (
            "x -> x",
            "a function is no result: call it: (x -> x + 1)(2)",
        ),
    ]);
}

#[test]
fn templates() {
    for (template, expected) in [
        (
            r#"{"n": {=n}, "s": "\"\\{="}\""}", "o": {}}"#,
            Ok(r#"{"n": 3, "s": "\"\\}"", "o": {}}"#),
        ),
        (r"\{=n} {= n \=\= 3 }", Ok("{=n} yes")),
        (
            "{if: n > 5}a{elseif: n > 2}b{else}c{endif}{if: no}d{else}e{endif}",
            Ok("be"),
        ),
        (
            "{repeat: for (n, i) in [7, 8, 9] if n <> 8}{=i}:{=n}{repeat: i}!{endrepeat} {endrepeat}{=n}",
            Ok("1:7! 3:9!!! 3"),
        ),
        ("{=rpm}", Err("`rpm` is absent")),
        (
            "é {=n +}",
            Err("8..8 expected a number, text, a name, a function, `(` or `[`, found the end"),
        ),
        (
            "{=n",
            Err("0..2 the command is never closed: end it with }"),
        ),
        (
            "{if: yes}",
            Err("0..9 the block is never closed: end the block with {endif}"),
        ),
        (
            "{repeat: 1}{endif}",
            Err("11..18 `{endif}` does not fit here: end the block with {endrepeat}"),
        ),
        ("{else}", Err("0..6 `{else}` closes nothing")),
    ] {
        assert_eq!(
            render(template, MESSAGE).as_deref().map_err(String::as_str),
            expected,
            "{template}"
        );
    }
}
