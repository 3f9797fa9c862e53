//! Board templates and the editor API, through the library.

use serde_json::json;
use telerule::board::{self, Size, Template};

fn rows(lines: &[&str], text: &str) -> Vec<String> {
    let frame = Template::new(lines, Size::NOTE)
        .render(&json!({"d": {"x": text, "all": [text], "secret": "PIN"}}));
    frame
        .text
        .iter()
        .map(|row| row.trim_end().to_owned())
        .collect()
}

#[test]
fn device_text_is_never_a_tile_a_symbol_a_fill_a_row_or_another_field() {
    let routes = [
        "{{d.x}}",
        "{{d.x|lower}}",
        "{{= d.x }}",
        r#"{{= "" & d.x & LEFT("\n", 0) }}"#,
        "{{= FOREACH(d.all, item) }}",
        r#"{{= REPLACE(COLOR(63), COLOR(63), JOIN(d.all)) }}"#,
    ];
    for (sent, shown) in [
        ("{63}", " 63"),
        ("{red}a{/red}", " red a /red"),
        ("{rain}", " rain"),
        ("{{d.secret}}", "  d.secret"),
        ("{{filled:-}}", "  filled:-"),
        ("a\nb\0c\x1b", "a b c"),
        ("\u{FDD0}a", " a"),
    ] {
        for route in routes {
            assert_eq!(
                rows(&[route], sent),
                [shown, "", ""],
                "{sent:?} through {route}"
            );
        }
    }
    let halves = Template::new(["{{{d.x}}}"], Size::NOTE).render(&json!({"d": {"x": 63}}));
    assert_eq!(halves.codes[0][..4], [0, 32, 29, 0]);
}

#[test]
fn a_formula_may_make_tiles_and_rows_from_device_text() {
    assert_eq!(
        rows(&[r#"{{= REPLACE(d.x, ",", "\n") }}"#], "a,b\nc"),
        ["a", "b c", ""]
    );
    assert_eq!(
        rows(
            &[r#"{{= FOREACH(SPLIT(d.x, "\n"), COLOR(item)) }}"#],
            "red\nblue"
        ),
        ["{63}", "{67}", ""]
    );
    assert_eq!(
        rows(&[r#"{{= PAD(UPPER(COLOR("red") & d.x), 4) }}!"#], "a"),
        ["{63}A  !", "", ""]
    );
}

#[test]
fn fills_stretch_on_the_row_that_wrapping_puts_them_on() {
    assert_eq!(
        rows(
            &["{wrap}{{d.x}} A{{filled:.}}B", "", "{{filled:}}!"],
            "FIFTEEN LETTERS"
        )[1..],
        ["A.............B", "              !"]
    );
}

#[test]
fn formulas_follow_the_guide_where_its_engine_does_not() {
    let data = json!({"van": {"position.speed": 87, "stops": [{"place.name": "Dock"}]}});
    for (formula, expected) in [
        ("AND(0, 1 / 0) & OR(1, no.x)", "NoYes"),
        (r#"IFERROR("x" + 1, "z") & IF(1, "a", "x" + 1)"#, "za"),
        (r#"SWITCH(2, no.x, "a", 2, "b")"#, "#REF"),
        (r#""" + 1"#, "#VALUE"),
        (r#""inf" + 1"#, "#VALUE"),
        ("NOT()", "#VALUE"),
        ("NOT(1, 2)", "#VALUE"),
        ("NOT(MAX(0, 1)) - 1", "Yes"),
        (
            "FIXED(ROUNDUP(1.1, 2)) & FIXED(ROUNDUP(0.1 + 0.2, 1)) & ROUNDDOWN(4.35 * 100)",
            "1.100.30435",
        ),
        ("ROUNDUP(0.01) & ROUNDUP(1, -2) & ROUND(5, -400)", "11000"),
        ("POWER(10, 308) * 10", "#NUM"),
        ("PAD(1, 99999999)", "#NUM"),
        (r#"DATEADD("9999-12-31", 1)"#, "#NUM"),
        (
            "123456789012345678901234567890",
            "123456789012345678901234567890",
        ),
        (
            r#"van.position.speed & AT(van.stops, 0, "place.name")"#,
            "87Dock",
        ),
    ] {
        assert_eq!(board::evaluate(formula, &data), expected, "{formula}");
    }
}

#[test]
fn formulas_are_found_and_rendered_in_place() {
    let template = "é {{= 1 + 1 }}{{d.x}}{{=}} {{= COLOR(63) & d.x}} {{= \"{\" }}";
    let found = board::find_formulas(template)
        .into_iter()
        .map(|span| (span.start, span.end, span.body));
    assert_eq!(
        found.collect::<Vec<_>>(),
        [(2, 14, "1 + 1"), (21, 26, ""), (27, 48, "COLOR(63) & d.x")]
    );
    assert_eq!(
        board::render_expressions(template, &json!({"d": {"x": "{64}"}})),
        "é 2{{d.x}} {63} 64  {{= \"{\" }}"
    );
}

#[test]
fn validation_lists_outer_calls_first_and_a_syntax_error_alone() {
    let issues = |formula, sources| {
        board::validate_expression(formula, sources)
            .iter()
            .map(|issue| issue.to_string())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        issues(
            "foo(Bar:x.y, ABS(1, 2), LET(v, van.x, v.y), item.id)",
            Some(&["van"])
        ),
        [
            "Formula #NAME?: Unknown function: FOO",
            "Formula #REF: Unknown source: bar",
            "Formula #VALUE: ABS: expected at most 1 arg(s), got 2"
        ]
    );
    assert_eq!(issues("bar.y", None), [""; 0]);
    assert_eq!(
        issues("FOO(@)", None),
        ["Formula #SYNTAX: Unexpected character '@' at position 4"]
    );
    assert_eq!(board::validate_expression("\"é\" +", None)[0].pos, Some(5));
    let template = Template::new(["{{van.x}}", "{{bus.x}} {{= NOPE() }}"], Size::NOTE);
    let found = template
        .validate(Some(&["van"]))
        .into_iter()
        .map(|(row, issue)| (row, issue.code));
    assert_eq!(found.collect::<Vec<_>>(), [(1, "#REF"), (1, "#NAME?")]);
}

#[test]
fn every_builtin_is_listed_with_its_signature() {
    let (names, signatures) = (board::list_builtins(), board::function_signatures());
    assert!(names.len() == 78 && names.is_sorted());
    assert!(
        names
            .iter()
            .all(|name| signatures[name].signature.starts_with(&format!("{name}(")))
    );
    assert_eq!(
        (signatures["FIXED"].category, signatures["FOREACH"].category),
        ("convert", "array")
    );
}

#[test]
fn sizes_are_read_and_bounded() {
    assert_eq!("12x15".parse(), Size::new(12, 15));
    assert!(
        ["6", "0x22", "6x", "6x22x1", "999999x999999"]
            .iter()
            .all(|size| size.parse::<Size>().is_err())
    );
}
