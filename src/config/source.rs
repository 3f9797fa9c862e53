//! `[[source]]`

use super::keys::{Key, keys};
use super::{Entry, Table, decoding, fields};
use crate::engine::{Expected, Micros, RuleSet, Source, micros};
use crate::lang::{Setting, Severity, Site};
use crate::message::{TopicFilter, TopicPattern, time};

pub const KEYS: &[Key] = keys! {
    "topic" required: TEXTS => "Topic filters. A level may be +, #, {device}, {device#}, {field} or a,b",
    "except": TEXTS => "Topics to pass over, with * for any text",
    "device": TEXTS => "The fields that hold the device's id",
    "timestamp": Text => "The field that holds the message's time",
    "timestamp_format": Text => "A strftime pattern for that time",
    "accept": Text => "An expression. A message that does not pass it is rejected",
    "position_valid": Text => "An expression. Where it is false, the message has no position",
    "expected": Either(&[Boolean, Each(&Either(&[Text, Number]))]) => "Devices that are watched before they are heard: ids, or true for all that have metadata",
};
/// Groups have these too.
pub const SHARED_KEYS: &[Key] = keys! {
    "name" required: Text => "Unique among sources and groups",
    "fields": fields::KIND => "Computed fields: an expression for each name",
    "dialect": DIALECT => "The dialect of this table's expressions",
    "forget": Seconds => "Forgets a device that has been silent this long",
    "history": Seconds => "How long messages are stored, for charts and backtests",
};

pub fn read_all(entries: &[Entry], rules: &mut RuleSet) {
    let keys = [KEYS, decoding::KEYS, SHARED_KEYS].concat();
    for table in entries.iter().filter_map(|entry| entry.table(&keys)) {
        let source = read(&table, rules);
        rules.sources.push(source);
    }
}

/// A faulty source is kept, so that the rules over it are checked too.
fn read(table: &Table, rules: &RuleSet) -> Source {
    let mut source = Source::default();
    source.name = table.unique_name("source", |name| {
        rules.sources.iter().any(|other| other.name == name)
    });
    if let Some(entry) = table.require("topic", "\"fleet/{device}/telemetry\"") {
        if entry.each().is_empty() {
            entry.refuse(
                "the list is empty",
                "add such as \"fleet/{device}/telemetry\"",
            );
        }
        source.topics = entry
            .each()
            .iter()
            .filter_map(|entry| topic(entry, rules))
            .collect();
    }
    source.calculators.history = history(table);
    source.except = table
        .each("except")
        .iter()
        .filter_map(|entry| Some(TopicPattern::new(&entry.expanded()?)))
        .collect();
    let time_field = table
        .get("timestamp")
        .and_then(decoding::field_name)
        .unwrap_or("timestamp".into());
    source.time_slot = source.schema.field(&time_field);
    source.time_format = table.get("timestamp_format").and_then(time_format);
    source.expected = table.get("expected").and_then(expected).unwrap_or_default();
    source.forget = table
        .get("forget")
        .and_then(|entry| entry.duration_of_at_least(1.0));
    let device_fields = decoding::field_names(table, "device");
    source.device_slots = device_fields
        .iter()
        .map(|name| source.schema.field(name))
        .collect();
    let sites = [
        ("accept", Site::Selection),
        ("position_valid", Site::Elsewhere),
    ];
    [source.accept, source.position_valid] = sites.map(|(key, site)| {
        table
            .get(key)?
            .expr(setting_at(site, table, rules), &mut source.schema)
    });
    if let Some((entry, accept)) = table.get("accept").zip(source.accept.as_ref()) {
        accept
            .needs_history(&source.schema)
            .into_iter()
            .for_each(|doubt| entry.advise(doubt));
    }
    source.decoding = decoding::read(
        table,
        [device_fields, vec![time_field]].concat(),
        &mut source.schema,
    );
    source.rebirth = table
        .get("rebirth")
        .and_then(Entry::boolean)
        .unwrap_or(false);
    fields::read(table, setting_at(Site::Field, table, rules), &mut source);
    source
}

fn time_format(entry: &Entry) -> Option<time::Pattern> {
    time::Pattern::new(entry.text()?).or_else(|| {
        entry.error(
            "no date can be read by this pattern",
            "write strftime's, with a year, a month and a day, such as \"%d/%m/%Y %H:%M:%S\"",
        )
    })
}

fn expected(entry: &Entry) -> Option<Expected> {
    let id = |entry: &Entry| match entry.value().as_number() {
        Some(number) => Some(number.to_string().into()),
        None => Some(entry.text()?)
            .filter(|id| (1..=1024).contains(&id.len()))
            .map(Into::into)
            .or_else(|| entry.error("this cannot be a device's id", "write 1 to 1024 bytes")),
    };
    match entry.value() {
        crate::lang::Value::Bool(is_set) => is_set.then_some(Expected::WithMetadata),
        _ => Some(Expected::Listed(
            entry.each().iter().filter_map(id).collect(),
        )),
    }
}

fn topic(entry: &Entry, rules: &RuleSet) -> Option<TopicFilter> {
    let text = entry.expanded()?;
    if text.contains("$filter/") {
        return entry.error(
            "a source takes no `$filter`",
            "write the expression as `accept`, or use a [[route]]",
        );
    }
    let filter = TopicFilter::parse(&text)
        .map_err(|fault| entry.report(Severity::Error, fault))
        .ok()?;
    if filter.is_shared() {
        entry.warn(
            "a shared subscription splits a device's messages between instances, which breaks previous() and every alarm's state",
            "give each instance fixed partitions of the devices instead",
        );
    }
    if rules.is_own_topic(&text) {
        entry.warn(
            "these are our own events, which never come back as device messages",
            "to read another instance's results, give this one another `prefix` under [mqtt]",
        );
    }
    Some(filter)
}

/// For how long a source or a group keeps its messages.
pub fn history(table: &Table) -> Option<Micros> {
    let seconds = table.get("history")?.duration()?;
    (seconds > 0.0).then(|| micros(seconds))
}

/// How the expressions of a table with a `dialect` key are read.
pub fn setting(table: &Table, rules: &RuleSet) -> Setting {
    let dialect = table
        .get("dialect")
        .and_then(Entry::dialect)
        .unwrap_or_default();
    Setting::of_fields(dialect, rules.zone)
}

pub fn setting_at(site: Site, table: &Table, rules: &RuleSet) -> Setting {
    Setting {
        site,
        ..setting(table, rules)
    }
}

/// The index of the source that `key` names, which may be left out where there is only one.
pub fn named_by(table: &Table, key: &str, rules: &RuleSet) -> Option<usize> {
    let names = || rules.sources.iter().map(|source| source.name.as_str());
    let Some(entry) = table.get(key) else {
        // Groups come last, and a table without the key never means one.
        let plain = rules
            .sources
            .partition_point(|source| source.grouping.is_none());
        return match &rules.sources[..plain] {
            [_] => Some(0),
            [] => table.entry.error(
                "there is no source of messages",
                "add a [[source]] with a `name` and a `topic`",
            ),
            [first, ..] => table.require(key, &format!("\"{}\"", first.name)).and(None),
        };
    };
    let name = entry.text()?;
    names()
        .position(|known| known == name)
        .or_else(|| entry.unknown("source", name, names()))
}
