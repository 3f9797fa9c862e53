//! Each function's declared example is run, and the reference pages are made from the declarations.

use std::fmt::Write;

use super::testing::evaluate;
use super::{Dialect, board};

/// All that follows this line of a page is generated.
const MARKER: &str =
    "<!-- Generated from the declarations: UPDATE_DOCS=1 cargo test reference_pages -->\n";

#[test]
fn every_example_gives_its_result() {
    for dialect in Dialect::ALL {
        for function in dialect.functions() {
            let (example, result) = function.example;
            let outcome = evaluate(
                *dialect,
                example,
                r#"{"position.latitude": 54.7, "position.longitude": 25.3}"#,
            );
            let shown = match dialect {
                Dialect::Board => board::shown(&outcome).spelled(),
                _ => outcome.map_or_else(|fault| fault.to_string(), |value| value.to_json()),
            };
            assert_eq!(shown, result, "{dialect}: {example}");
            assert!(
                example.contains(function.name()) && function.summary.ends_with('.'),
                "{function:?}"
            );
        }
    }
}

fn tables(dialect: Dialect) -> String {
    let mut text = String::new();
    for group in dialect.groups() {
        let heading = super::text::proper(group.category, |_| false);
        write!(
            text,
            "\n### {heading}\n\n| Function | Gives | Example | Result |\n|---|---|---|---|\n"
        )
        .unwrap();
        for function in group.functions {
            let (example, result) = function.example;
            let cells = [
                format!("`{}`", function.signature),
                function.summary.into(),
                format!("`{example}`"),
                format!("`{result}`"),
            ];
            writeln!(
                text,
                "| {} |",
                cells.map(|cell| cell.replace('|', "\\|")).join(" | ")
            )
            .unwrap();
        }
    }
    text
}

#[test]
fn reference_pages_are_current() {
    for dialect in Dialect::ALL {
        let path = format!("{}/docs/dialects/{dialect}.md", env!("CARGO_MANIFEST_DIR"));
        let page = std::fs::read_to_string(&path).unwrap();
        let current = [
            page.split_once(MARKER).expect("the page has the marker").0,
            MARKER,
            &tables(*dialect),
        ]
        .concat();
        if std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&path, &current).unwrap();
        } else {
            assert!(
                page == current,
                "{path} is stale: run UPDATE_DOCS=1 cargo test reference_pages"
            );
        }
    }
}
