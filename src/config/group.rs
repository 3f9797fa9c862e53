//! `[[group]]`

use super::keys::{Key, keys};
use super::route::non_empty;
use super::{Entry, Table, fields, source};
use crate::engine::{Feed, Grouping, RuleSet, Source};
use crate::lang::{Input, Site};

pub const KEYS: &[Key] = keys! {
    "from" required: TEXTS => "The sources or groups whose devices are its members",
    "by": Text => "An expression that gives a member's group. Without it there is one, `all`",
    "stale": Seconds => "Leaves out a member that has been silent this long",
};

/// Each group is added after the sources and groups that it is made from.
pub fn read_all(entries: &[Entry], rules: &mut RuleSet) {
    let mut waiting: Vec<Table> = entries
        .iter()
        .filter_map(|entry| entry.table(&[KEYS, source::SHARED_KEYS].concat()))
        .collect();
    let name = |table: &Table| {
        table
            .get("name")
            .and_then(Entry::as_text)
            .map(str::to_owned)
    };
    while !waiting.is_empty() {
        let names: Vec<String> = waiting
            .iter()
            .filter_map(name)
            .filter(|name| rules.find_source(name).is_none())
            .collect();
        let waits_for = |table: &Table| {
            table.each("from").iter().find_map(|from| {
                names
                    .iter()
                    .find(|name| Some(name.as_str()) == from.as_text())
            })
        };
        let next = waiting
            .iter()
            .position(|table| waits_for(table).is_none())
            .unwrap_or_else(|| {
                // Every group waits for another, so following them for long enough ends on a cycle.
                let awaited = |index: usize| {
                    waiting
                        .iter()
                        .position(|other| name(other).as_ref() == waits_for(&waiting[index]))
                };
                (0..waiting.len()).fold(0, |index, _| awaited(index).unwrap_or(index))
            });
        let group = read(&waiting.remove(next), &names, rules);
        rules.sources.push(group);
    }
}

/// `waiting` are the names of the groups that have not been added yet.
fn read(table: &Table, waiting: &[String], rules: &mut RuleSet) -> Source {
    let mut group = Source::default();
    group.name = table.unique_name("source or group", |name| rules.find_source(name).is_some());
    group.time_slot = group.schema.field("timestamp");
    group.calculators.history = source::history(table);
    group.forget = table
        .get("forget")
        .and_then(|entry| entry.duration_of_at_least(1.0));
    fields::read(
        table,
        source::setting_at(Site::GroupField, table, rules),
        &mut group,
    );

    let mut from: Vec<usize> = Vec::new();
    for entry in table
        .require("from", "\"meters\"")
        .map(non_empty)
        .unwrap_or_default()
    {
        let Some(name) = entry.text() else { continue };
        match rules.find_source(name) {
            Some(index) if from.contains(&index) => {
                entry.refuse(format!("`{name}` is listed twice"), "keep one of the two")
            }
            Some(index) => from.push(index),
            None if waiting.iter().any(|other| other == name) => {
                entry.refuse(
                    format!(
                        "`{}` would be made from itself through `{name}`, which is a cycle",
                        group.name
                    ),
                    "make one group of the cycle from a [[source]]",
                );
            }
            None => {
                _ = entry.unknown::<()>(
                    "source or group",
                    name,
                    rules.sources.iter().map(|source| source.name.as_str()),
                )
            }
        }
    }
    let stale = table
        .get("stale")
        .and_then(|entry| entry.duration_of_at_least(0.001));
    let (index, setting) = (
        rules.sources.len(),
        source::setting_at(Site::Selection, table, rules),
    );
    for &member in &from {
        let member = &mut rules.sources[member];
        let by = table
            .get("by")
            .and_then(|entry| entry.expr(setting, &mut member.schema));
        if let (Some(entry), Some(by)) = (table.get("by"), &by)
            && by
                .reads()
                .iter()
                .any(|slot| *member.schema.input(*slot) == Input::Topic)
        {
            entry.refuse(
                "a member is read over its last known values, where there is no topic",
                "work it out under [source.fields], and read that field here",
            );
        }
        member.feeds.push(Feed::new(
            index,
            &group.schema,
            by,
            stale,
            &mut member.schema,
        ));
    }
    group.grouping = Some(Grouping::new(from, &group.schema));
    group
}
