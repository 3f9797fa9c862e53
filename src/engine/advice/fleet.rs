//! Advice that belongs to no one source: topics that nothing reads, and metadata that no device has.

use crate::engine::advisory::{Advice, Unread, quoted};
use crate::engine::metadata::Metadata;
use crate::engine::ruleset::RuleSet;

/// A listing must stay quick whatever the fleet's size.
const MAX_IDS_CHECKED: usize = 10_000;
const NAMED_IDS: usize = 5;

/// Whether a topic is of no use to anything. One under `except` was passed over on purpose.
pub fn is_unread(topic: &str, rules: &RuleSet) -> bool {
    let mut filters = rules
        .sources
        .iter()
        .flat_map(|source| &source.topics)
        .chain(rules.forwarded_filters());
    !filters.any(|filter| filter.matches(topic))
        && !rules
            .sources
            .iter()
            .flat_map(|source| &source.except)
            .any(|pattern| pattern.matches(topic))
        && rules
            .discovery
            .as_ref()
            .is_none_or(|discovery| topic.strip_suffix("/status") != Some(&discovery.prefix))
}

pub fn unread_topics(unread: &Unread, rules: &RuleSet) -> Option<Advice> {
    let topics = Vec::from_iter(unread.first_topics.iter().map(|topic| quoted(topic))).join(", ");
    let seen = match unread.count {
        0 => return None,
        1 => format!("1 message is on a topic that matches no source: {topics}"),
        count => format!("{count} messages are on topics that match no source, such as {topics}"),
    };
    let filters = rules.sources.iter().flat_map(|source| &source.topics);
    let mut wider = filters.filter_map(|filter| filter.with_device_rest());
    let fix = match wider.find(|filter| {
        unread
            .first_topics
            .iter()
            .any(|topic| filter.matches(topic))
    }) {
        Some(filter) => format!("if a device's name has slashes, write topic = \"{filter}\""),
        None => "if they are devices', add their topic to a source".into(),
    };
    Some(Advice::new("unread_topics", "", &seen, &fix))
}

pub fn metadata_spelt_otherwise(device: &str, metadata: &Metadata) -> Option<Advice> {
    let listed = metadata.spelt_otherwise(device)?;
    let seen = format!(
        "the device {} has no metadata of its own, but there is some under {}",
        quoted(device),
        quoted(listed)
    );
    Some(Advice::new(
        "metadata_id",
        listed,
        &seen,
        &format!("write the id there as {}", quoted(device)),
    ))
}

/// `is_matched` says whether a device of this id has been heard, or advice has named it.
pub fn unmatched_metadata(
    metadata: &Metadata,
    is_matched: impl Fn(&str) -> bool,
    a_device: &str,
) -> Option<Advice> {
    let mut ids = Vec::from_iter(
        metadata
            .ids()
            .take(MAX_IDS_CHECKED)
            .filter(|id| !is_matched(id)),
    );
    ids.sort_unstable();
    let named = Vec::from_iter(ids.iter().take(NAMED_IDS).map(|id| quoted(id))).join(", ");
    let more = match ids.len() {
        0 => return None,
        count if count <= NAMED_IDS => String::new(),
        count if metadata.ids().len() > MAX_IDS_CHECKED => {
            format!(" and at least {} more", count - NAMED_IDS)
        }
        count => format!(" and {} more", count - NAMED_IDS),
    };
    let seen = format!("no device has matched the metadata of {named}{more}");
    let fix = format!(
        "write each id as its device sends it, such as {}, or remove its metadata; with `expected = true` on a source, a `silent` rule also fires for one that is never heard",
        quoted(a_device)
    );
    Some(Advice::new("unmatched_metadata", "", &seen, &fix))
}

/// For a recording in which nothing has moved the clock.
pub fn timers_without_time(rules: &RuleSet) -> Option<Advice> {
    let mut all = rules.sources.iter().flat_map(|source| &source.rules);
    let rule =
        all.find(|rule| rule.hold > 0.0 || rule.repeat.is_some() || rule.silent().is_some())?;
    let seen = format!(
        "the recording has no times, so the timer of the rule `{}` never runs",
        rule.name
    );
    Some(Advice::new(
        "no_times",
        "",
        &seen,
        "record with `mosquitto_sub -F %j` or `telerule record`, which keep each arrival's time",
    ))
}
