//! `[source.fields]` and `[group.fields]`

use super::keys::{Key, Kind, keys};
use super::{Entry, Table};
use crate::engine::{ComputedField, Source, field_cycle};
use crate::lang::{Schema, Setting};

/// A dotted name makes a table, so a field's own keys cannot be told from the parts of a name.
pub const KIND: Kind = Kind::MapOf(&Kind::Either(&[
    Kind::Text,
    Kind::Keys(&[KEYS]),
    Kind::MapOf(&Kind::Anything),
]));
const KEYS: &[Key] = keys! {
    "value" required: Text => "The expression",
    "dialect": DIALECT => "Its dialect",
};
const MAX_FIELDS: usize = 1000;

pub fn read(table: &Table, setting: Setting, source: &mut Source) {
    let Some(fields) = table.get("fields") else {
        return;
    };
    let mut entries = Vec::new();
    gather("", fields, &mut entries);
    if entries.len() > MAX_FIELDS {
        return fields.refuse(
            format!("there are {} computed fields", entries.len()),
            format!("keep to {MAX_FIELDS}"),
        );
    }
    for (name, entry) in &entries {
        let slot = source.schema.field(name);
        if name == "timestamp" || source.is_read_before_fields(slot) {
            entry.refuse(format!("`{name}` gives a message's time or its device, which are read before any field is computed"), "give the field another name");
        } else if source.fields.iter().any(|field| field.name == *name) {
            entry.refuse(format!("`{name}` is computed twice"), "keep one of the two");
        } else {
            source
                .fields
                .extend(field(name, entry, setting, &mut source.schema));
        }
    }
    if let Some(cycle) = field_cycle(&source.fields, &source.schema) {
        let entry = entries
            .iter()
            .find(|(name, _)| Some(name.as_str()) == cycle.first().map(|it| it.as_str()));
        let names: Vec<String> = cycle
            .iter()
            .chain(cycle.first())
            .map(|name| format!("`{name}`"))
            .collect();
        entry.map_or(fields, |(_, entry)| entry).refuse(
            format!("these fields form a cycle: {}", names.join(" reads ")),
            "read the last message's value of one of them with previous('…')",
        );
    }
}

/// TOML reads `position.speed = "…"` as a table within a table, which means the same as the name in quotes.
fn gather(prefix: &str, table: &Entry, entries: &mut Vec<(String, Entry)>) {
    for (key, entry) in table.members().unwrap_or_default() {
        let name = format!(
            "{prefix}{}",
            key.text().unwrap_or_default().trim_matches('`')
        );
        if name.is_empty() {
            key.refuse(
                "a field needs a name",
                "write such as: ignition = \"power > 13.2\"",
            );
        } else if entry.is_table() && entry.peek("value").or(entry.peek("dialect")).is_none() {
            gather(&format!("{name}."), &entry, entries);
        } else {
            entries.push((name, entry));
        }
    }
}

fn field(
    name: &str,
    entry: &Entry,
    mut setting: Setting,
    schema: &mut Schema,
) -> Option<ComputedField> {
    let mut text = entry.clone();
    if entry.is_table() {
        let table = entry.table(KEYS)?;
        setting.dialect = table
            .get("dialect")
            .and_then(Entry::dialect)
            .unwrap_or(setting.dialect);
        text = table.require("value", "\"power > 13.2\"")?.clone();
    }
    let mut own_schema = Schema::default();
    let expr = text
        .expr(setting, &mut own_schema)?
        .moved(&own_schema, schema, Some(name));
    Some(ComputedField {
        name: name.into(),
        expr,
    })
}
