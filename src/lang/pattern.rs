//! Regular expressions, run by a linear-time engine and charged to the evaluation's budget.

use std::rc::Rc;

use ecow::eco_format;
use regex::{Captures, Regex, RegexBuilder};

use super::cache::Cache;
use super::interpreter::Evaluator;
use super::{Fault, Tag};

const MAX_COMPILED_BYTES: usize = 1 << 20;
const STEPS_TO_COMPILE: usize = 2_000;

thread_local! {
    static COMPILED: Cache<Result<Pattern, Fault>> = Cache::new(64);
}

#[derive(Clone)]
pub struct Pattern(Rc<Regex>);

impl Pattern {
    /// From the syntax of the `regex` crate.
    pub fn new(source: &str, evaluator: &mut Evaluator) -> Result<Pattern, Fault> {
        evaluator.spend_steps(source.len() / 16)?;
        let mut steps = 0;
        let compiled = COMPILED.with(|cache| {
            cache.get(source, || {
                steps = STEPS_TO_COMPILE + source.len();
                let mut builder = RegexBuilder::new(source);
                let built = builder
                    .size_limit(MAX_COMPILED_BYTES)
                    .dfa_size_limit(MAX_COMPILED_BYTES)
                    .build();
                built
                    .map(|regex| Pattern(Rc::new(regex)))
                    .map_err(|error| invalid(&error))
            })
        });
        evaluator.spend_steps(steps)?;
        (*compiled).clone()
    }

    pub fn is_match(&self, text: &str, evaluator: &mut Evaluator) -> Result<bool, Fault> {
        self.charge(text, evaluator)?;
        Ok(self.0.is_match(text))
    }

    pub fn first<'t>(
        &self,
        text: &'t str,
        evaluator: &mut Evaluator,
    ) -> Result<Option<Captures<'t>>, Fault> {
        self.charge(text, evaluator)?;
        Ok(self.0.captures(text))
    }

    /// Every match. As in JavaScript and Python, an empty one may directly follow another.
    pub fn all<'t>(
        &self,
        text: &'t str,
        evaluator: &mut Evaluator,
    ) -> Result<Vec<Captures<'t>>, Fault> {
        self.charge(text, evaluator)?;
        let mut matches = Vec::new();
        let mut from = 0;
        while let Some(found) = self.0.captures_at(text, from) {
            // One search is linear, but each may look at all the rest.
            evaluator.spend_steps(4 + (text.len() - from) / 256)?;
            evaluator.spend_bytes(size_of::<Captures>() + 16 * found.len())?;
            let whole = found.get_match();
            matches.push(found);
            from = match text[whole.end()..].chars().next() {
                _ if !whole.is_empty() => whole.end(),
                Some(next) => whole.end() + next.len_utf8(),
                None => break,
            };
        }
        Ok(matches)
    }

    fn charge(&self, text: &str, evaluator: &mut Evaluator) -> Result<(), Fault> {
        evaluator.spend_steps(text.len().saturating_mul(1 + self.0.as_str().len() / 32) / 16)
    }
}

fn invalid(error: &regex::Error) -> Fault {
    // The crate's message draws the pattern above its last line, which holds the cause.
    let message = error.to_string();
    let cause = message
        .lines()
        .last()
        .unwrap_or_default()
        .trim_start_matches("error: ");
    Fault::described(
        Tag::Value,
        eco_format!("the regular expression is invalid: {cause}"),
    )
}
