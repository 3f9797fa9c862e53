//! Places in an expression's text, counted in characters: its faults, and the values of its parts.

use serde::Serialize;
use utoipa::ToSchema;

use crate::lang::{self, Diagnostic, Outcome, Severity, Span};

/// A loop leaves a part for each turn. The last are kept, as they lead to the result.
const MOST_PARTS: usize = 100;

#[derive(Serialize, ToSchema)]
pub struct Explanation {
    text: String,
    result: Shown,
    /// In the order of evaluation. An operator stands for its result; what was never evaluated is missing.
    parts: Vec<Part>,
}

#[derive(Serialize, ToSchema)]
struct Part {
    #[serde(flatten)]
    place: Place,
    #[serde(flatten)]
    result: Shown,
}

#[derive(Serialize, ToSchema)]
struct Shown {
    /// The value in JSON, cut short if it is long, or the error.
    shown: String,
    failed: bool,
}

/// Counted in characters, from 0.
#[derive(Serialize, ToSchema)]
struct Place {
    start: usize,
    end: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Problem {
    #[serde(flatten)]
    place: Place,
    /// `error` or `warning`.
    severity: &'static str,
    message: String,
    help: Option<String>,
}

impl Place {
    fn of(span: &Span, text: &str) -> Place {
        let [start, end] =
            [span.start, span.end].map(|at| text[..text.floor_char_boundary(at)].chars().count());
        Place { start, end }
    }
}

impl Shown {
    fn of(outcome: &Outcome) -> Shown {
        let text = outcome
            .as_ref()
            .map_or_else(ToString::to_string, lang::Value::to_json);
        Shown {
            shown: lang::abridged(&text),
            failed: outcome.is_err(),
        }
    }
}

impl Explanation {
    pub fn of(
        lang::Explanation {
            text,
            parts,
            outcome,
        }: lang::Explanation,
    ) -> Explanation {
        let kept = parts[parts.len().saturating_sub(MOST_PARTS)..].iter();
        let parts = kept.map(|(span, outcome)| Part {
            place: Place::of(span, &text),
            result: Shown::of(outcome),
        });
        Explanation {
            parts: parts.collect(),
            result: Shown::of(&outcome),
            text: text.into(),
        }
    }
}

impl Problem {
    pub fn of(
        Diagnostic {
            span,
            message,
            help,
        }: Diagnostic,
        severity: Severity,
        text: &str,
    ) -> Problem {
        let severity = if severity == Severity::Error {
            "error"
        } else {
            "warning"
        };
        Problem {
            place: Place::of(&span, text),
            severity,
            message,
            help,
        }
    }
}
