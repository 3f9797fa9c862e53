//! The secrets in a webhook's definition: its `${NAME}`s, and what looks like a key in its URL and headers.

use url::Url;

use super::Entry;
use crate::engine::forward::{Secret, Step};
use crate::lang::Span;

/// Slack, Discord and Telegram put their keys in the path, and none is shorter.
const LEAST_KEY_BYTES: usize = 16;
const SECRET_HEADER_WORDS: [&str; 6] = ["auth", "cookie", "key", "pass", "secret", "token"];

fn variable_spans(text: &str) -> impl Iterator<Item = Span> {
    text.match_indices("${").filter_map(|(start, _)| {
        let rest = &text[start + 2..];
        let length =
            rest.find(|character: char| !character.is_ascii_alphanumeric() && character != '_')?;
        (length > 0 && rest[length..].starts_with('}')).then_some(start..start + length + 3)
    })
}

/// Each `${NAME}` of a text, as it is written, and its value.
pub(super) fn variables(entry: &Entry) -> Vec<(String, Secret)> {
    let text = entry.as_text().unwrap_or_default();
    variable_spans(text)
        .map(|span| {
            (
                text[span.clone()].into(),
                Secret::new(entry.expanded_part(text, span)),
            )
        })
        .collect()
}

/// The variables anywhere in a webhook's requests.
fn variables_within(entry: &Entry) -> Vec<(String, Secret)> {
    if entry.is_list() {
        entry.each().iter().flat_map(variables_within).collect()
    } else if entry.is_table() {
        let is_sent = |key: &Entry| {
            !matches!(
                key.as_text(),
                Some("name" | "topic" | "triggers" | "filter" | "validate" | "metadata")
            )
        };
        let members = entry.members().unwrap_or_default();
        members
            .iter()
            .filter(|(key, _)| is_sent(key))
            .flat_map(|(_, value)| variables_within(value))
            .collect()
    } else {
        variables(entry)
    }
}

pub(super) fn unset_variable(definition: &Entry) -> Option<String> {
    variables_within(definition)
        .into_iter()
        .find_map(|(written, value)| (written == *value.expose()).then_some(written))
}

pub(super) fn of_webhook(
    definition: &Entry,
    signing_keys: &[Entry],
    steps: &[Step],
) -> Vec<Secret> {
    let mut found: Vec<String> = signing_keys.iter().filter_map(Entry::expanded).collect();
    found.extend(
        variables_within(definition)
            .iter()
            .map(|(_, value)| value.expose().clone()),
    );
    for step in steps {
        if let Ok(url) = Url::parse(&step.url.skeleton("/")) {
            let parts = url[url::Position::BeforePath..].split(['/', '?', '&', '=']);
            found.extend(
                parts
                    .filter(|part| part.len() >= LEAST_KEY_BYTES)
                    .chain(url.password())
                    .map(str::to_owned),
            );
            found.extend(
                url.query_pairs()
                    .filter(|(name, _)| is_secret_name(name))
                    .map(|(_, value)| value.into_owned()),
            );
        }
        for (_, value) in step.headers.iter().filter(|(name, _)| is_secret_name(name)) {
            // What comes before the last word is a scheme, such as `Bearer`.
            found.extend(
                value
                    .skeleton("")
                    .split_whitespace()
                    .next_back()
                    .map(str::to_owned),
            );
        }
    }
    found.into_iter().map(Secret::new).collect()
}

fn is_secret_name(name: &str) -> bool {
    SECRET_HEADER_WORDS
        .iter()
        .any(|word| name.to_ascii_lowercase().contains(word))
}
