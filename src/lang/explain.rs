//! An expression with the value of each of its parts.

use std::fmt;

use ecow::EcoString;

use super::text::printable;
use super::{Env, Expr, Outcome, Slots, Span};

/// How much of a value is drawn.
const SHOWN_CHARACTERS: usize = 120;

#[derive(Clone, Debug)]
pub struct Explanation {
    pub text: EcoString,
    /// In the order they were evaluated. An operator stands for its result; what was never evaluated is missing.
    pub parts: Vec<(Span, Outcome)>,
    pub outcome: Outcome,
}

impl Expr {
    pub fn explain(&self, slots: &Slots, env: Env) -> Explanation {
        let mut evaluator = self.evaluator(slots, env);
        evaluator.trace = Some(Vec::new());
        let outcome = evaluator.evaluate(&self.root);
        let mut parts = evaluator.trace.unwrap_or_default();
        parts.retain(|(span, _)| !span.is_empty() && self.text.get(span.clone()).is_some());
        // An error is shown where it arose, not again at each level that it passes through.
        parts.dedup_by(|outer, inner| inner.1.is_err() && outer.1 == inner.1);
        // Nor is the minus of a negative number a part worth showing.
        parts.retain(|(span, _)| super::text::decimal(&self.text[span.clone()]).is_none());
        Explanation {
            text: self.text.clone(),
            parts,
            outcome,
        }
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            formatter,
            "{}",
            self.text.as_str().replace(char::is_control, " ")
        )?;
        for (span, outcome) in &self.parts {
            let [indent, width] =
                [0..span.start, span.clone()].map(|range| self.text[range].chars().count());
            let value = outcome
                .as_ref()
                .map_or_else(|fault| format!("error: {fault}"), |value| value.to_json());
            writeln!(
                formatter,
                "{:indent$}{} {}",
                "",
                "^".repeat(width),
                printable(&abridged(&value))
            )?;
        }
        Ok(())
    }
}

/// As much of a value's text as an explanation shows.
pub fn abridged(text: &str) -> String {
    text.char_indices()
        .nth(SHOWN_CHARACTERS)
        .map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}
