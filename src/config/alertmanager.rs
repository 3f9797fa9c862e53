//! `[alertmanager]`

use wildmatch::WildMatch;

use super::keys::{Key, keys};
use super::route::non_empty;
use super::settings::is_unexpanded;
use super::webhook::is_http_url;
use super::{Entry, pem};
use crate::engine::forward::Secret;
use crate::engine::{Emit, RuleSet};
use crate::lang::nearest;

pub const KEYS: &[Key] = keys! {
    "url" required: TEXTS => "Alertmanager's address. Each of a list gets every alert",
    "rules": TEXTS => "The rules to send, with * for any text. All `change` rules by default",
    "ca": Text => "The only authorities to trust, as a PEM file or PEM text",
};
const ALERTS_PATH: &str = "/api/v2/alerts";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AlertmanagerSettings {
    /// Each takes alerts as it is, and may hold a password.
    pub urls: Vec<Secret>,
    /// Patterns of the names of the rules whose alarms are sent.
    pub rules: Vec<WildMatch>,
    /// DER certificates to trust in place of the system's.
    pub authorities: Vec<Vec<u8>>,
}

impl AlertmanagerSettings {
    pub fn read(entry: &Entry, rules: &RuleSet) -> Option<AlertmanagerSettings> {
        let table = entry.table(KEYS)?;
        let urls = non_empty(table.require("url", "\"http://127.0.0.1:9093\"")?);
        let patterns = table.get("rules").map(|list| {
            non_empty(list)
                .iter()
                .filter_map(|entry| pattern(entry, rules))
                .collect()
        });
        let authorities = table
            .get("ca")
            .and_then(pem::authorities)
            .unwrap_or_default();
        Some(AlertmanagerSettings {
            urls: urls.iter().filter_map(url).collect(),
            rules: patterns.unwrap_or_else(|| vec![WildMatch::new("*")]),
            authorities: authorities
                .iter()
                .map(|certificate| certificate.to_vec())
                .collect(),
        })
    }

    pub fn takes(&self, rule: &str) -> bool {
        self.rules.iter().any(|pattern| pattern.matches(rule))
    }
}

fn url(entry: &Entry) -> Option<Secret> {
    let url = entry
        .expanded()
        .filter(|url| is_http_url(url) || is_unexpanded(url));
    let url = url.or_else(|| {
        entry.error(
            "this is not an HTTP URL",
            "write such as http://127.0.0.1:9093",
        )
    })?;
    let base = url.trim_end_matches('/');
    Some(Secret::new(format!(
        "{}{ALERTS_PATH}",
        base.strip_suffix(ALERTS_PATH).unwrap_or(base)
    )))
}

fn pattern(entry: &Entry, rules: &RuleSet) -> Option<WildMatch> {
    let (written, all) = (
        entry.text()?,
        rules.sources.iter().flat_map(|source| &source.rules),
    );
    let names: Vec<&str> = all
        .filter(|rule| rule.emit == Emit::Change)
        .map(|rule| rule.name.as_str())
        .collect();
    let pattern = WildMatch::new(written);
    if !names.iter().any(|name| pattern.matches(name)) {
        let help = nearest(written, names).map_or(
            "write a rule's name, in which * is any text".into(),
            |name| format!("did you mean `{name}`?"),
        );
        entry.warn(
            "no `change` rule has such a name, so this sends nothing",
            help,
        );
    }
    Some(pattern)
}
