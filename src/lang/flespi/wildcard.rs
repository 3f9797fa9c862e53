//! Matching text against a pattern with `*` and `?`.

use wildmatch::WildMatchPattern;

use crate::lang::Fault;
use crate::lang::cache::Cache;
use crate::lang::interpreter::Evaluator;

// wildmatch has no escapes, so two noncharacters are its wildcards, which leaves `*` and `?` free to be literal.
const ANY_RUN: char = '\u{FDD0}';
const ANY_ONE: char = '\u{FDD1}';

thread_local! {
    static PATTERNS: Cache<WildMatchPattern<ANY_RUN, ANY_ONE>> = Cache::new(1024);
}

pub fn matches(text: &str, pattern: &str, evaluator: &mut Evaluator) -> Result<bool, Fault> {
    evaluator.spend_steps(pattern.len() / 64)?;
    if text == pattern || !pattern.contains(['*', '?']) {
        return Ok(text == pattern);
    }
    evaluator.spend_steps(text.len().saturating_mul(pattern.len()) / 256)?;
    Ok(PATTERNS
        .with(|cache| cache.get(pattern, || WildMatchPattern::new(&translated(pattern))))
        .matches(text))
}

fn translated(pattern: &str) -> String {
    let mut characters = pattern.chars().peekable();
    std::iter::from_fn(|| {
        Some(match characters.next()? {
            '\\' => characters
                .next_if(|next| matches!(next, '*' | '?'))
                .unwrap_or('\\'),
            '*' => ANY_RUN,
            '?' | ANY_RUN => ANY_ONE,
            other => other,
        })
    })
    .collect()
}
