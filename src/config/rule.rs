//! `[[rule]]`

use foldhash::HashSet;

use super::{Entry, Table, source};
use crate::engine::{Emit, Rule, RuleSet, Trigger};
use crate::lang::{Schema, Setting};

const KEYS: &[&str] = &[
    "name",
    "source",
    "when",
    "silent",
    "dialect",
    "for",
    "clear",
    "repeat",
    "emit",
    "values",
    "device_class",
];

/// Quicker reminders than this are a flood.
const SHORTEST_REPEAT: f64 = 0.1;

pub fn read_all(entries: &[Entry], rules: &mut RuleSet) {
    let mut names = HashSet::default();
    for table in entries.iter().filter_map(|entry| entry.table(KEYS)) {
        let name = table.unique_name("rule", |name| !names.insert(name.to_owned()));
        let setting = source::setting(&table, rules);
        match source::named_by(&table, "source", rules).map(|index| &mut rules.sources[index]) {
            Some(source) => source
                .rules
                .extend(read(&table, name, setting, &mut source.schema)),
            // It is read all the same, for its other faults.
            None => drop(read(&table, name, setting, &mut Schema::default())),
        }
    }
}

fn read(
    table: &Table,
    name: ecow::EcoString,
    setting: Setting,
    schema: &mut Schema,
) -> Option<Rule> {
    let emits = [
        ("change", Emit::Change),
        ("match", Emit::Match),
        ("always", Emit::Always),
    ];
    let emit = table
        .get("emit")
        .and_then(|entry| entry.choice(&emits))
        .unwrap_or_default();
    let at_least = |key: &str, least: f64| {
        let entry = table.get(key)?;
        let seconds = Some(entry.duration()?).filter(|seconds| *seconds >= least);
        seconds.or_else(|| {
            entry.error(
                "this is too short",
                format!("write at least \"{}ms\"", least * 1e3),
            )
        })
    };
    let (hold, repeat, silent) = (
        at_least("for", 0.0),
        at_least("repeat", SHORTEST_REPEAT),
        at_least("silent", 0.001),
    );
    let [when, clear] = ["when", "clear"].map(|key| table.get(key)?.expr(setting, schema));
    let members = table
        .get("values")
        .and_then(Entry::members)
        .unwrap_or_default();
    let values = members
        .iter()
        .filter_map(|(key, entry)| Some((key.text()?.into(), entry.expr(setting, schema)?)))
        .collect();
    check_combination(table, emit);
    Some(Rule {
        name,
        hold: hold.unwrap_or(0.0),
        clear,
        repeat,
        emit,
        values,
        device_class: table
            .get("device_class")
            .and_then(Entry::text)
            .map(str::to_owned),
        trigger: when.map(Trigger::When).or(silent.map(Trigger::Silent))?,
    })
}

fn check_combination(table: &Table, emit: Emit) {
    let refuse = |keys: &[&str], reason: &str, help: &str| {
        for (key, entry) in keys.iter().filter_map(|key| Some((key, table.get(key)?))) {
            entry.refuse(format!("`{key}` {reason}"), help);
        }
    };
    if table.get("silent").is_some() {
        refuse(
            &["when", "for", "clear"],
            "does not go with `silent`",
            "remove it, or write two rules",
        );
    } else if table.get("when").is_none() {
        table.entry.refuse(
            "the rule has no `when`",
            "add such as: when = \"position.speed > 90\", or silent = \"10m\"",
        );
    }
    if emit != Emit::Change {
        refuse(
            &["for", "clear", "repeat", "silent"],
            "needs a result that lasts",
            "remove it, or remove `emit`",
        );
    }
}
