//! `[metadata.<device>]`, and `metadata = "devices.csv"` or `.json`.

use ecow::EcoString;
use foldhash::HashMap;

use super::sheet::Sheet;
use super::{Entry, File, Problem};
use crate::lang::{Map, Severity, Value};

/// What may name the device in a row or an object, best first. In a CSV file with none of them, the first column does.
const ID_NAMES: [&str; 6] = ["device", "deviceid", "ident", "id", "imei", "serial"];

type ByDevice = HashMap<EcoString, Value>;

/// Each device's metadata, and the defaults that lie under it. Later files overlay earlier ones, key by key.
pub fn read(entries: &[Entry]) -> (ByDevice, Option<Value>) {
    let mut all = ByDevice::default();
    for entry in entries {
        if entry.as_text().is_none() {
            keyed(entry, &mut all);
        } else {
            entry
                .files()
                .into_iter()
                .for_each(|file| read_file(entry, file, &mut all));
        }
    }
    let defaults = all.remove("*");

    (all, defaults)
}

fn add(id: EcoString, metadata: Value, all: &mut ByDevice) {
    all.entry(id)
        .and_modify(|earlier| *earlier = earlier.overlaid(&metadata))
        .or_insert(metadata);
}

fn id_position<'a>(names: impl Iterator<Item = &'a str>) -> Option<usize> {
    let plain: Vec<String> = names
        .map(|name| {
            name.to_lowercase()
                .replace(|c: char| !c.is_alphanumeric(), "")
        })
        .collect();
    ID_NAMES
        .iter()
        .find_map(|wanted| plain.iter().position(|name| name == wanted))
}

fn read_file(entry: &Entry, file: File, all: &mut ByDevice) {
    let is_json = file
        .path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    if !is_json && !file.text.trim_start().starts_with(['{', '[']) {
        let fault = |cause| {
            entry
                .reader
                .report(Problem::about(Severity::Error, file.path.clone(), cause))
        };
        return rows(&file.text, entry, all).unwrap_or_else(fault);
    }
    let Some(root) = entry.reader.json(file) else {
        return;
    };
    // As flespi's API answers.
    match root.peek("result").filter(Entry::is_list).unwrap_or(root) {
        list if list.is_list() => list.each().iter().for_each(|item| _ = listed(item, all)),
        table => keyed(&table, all),
    }
}

fn keyed(table: &Entry, all: &mut ByDevice) {
    for (id, entry) in table.members().unwrap_or_default() {
        let id = id.as_text().unwrap_or_default();
        if entry.is_table() {
            add(id.into(), entry.value(), all);
        } else {
            entry.refuse(
                format!("expected a table of metadata for the device `{id}`"),
                "each key at this level is a device's id",
            );
        }
    }
}

fn listed(item: &Entry, all: &mut ByDevice) -> Option<()> {
    let members = item.members()?;
    let Some(position) = id_position(members.iter().filter_map(|(key, _)| key.as_text())) else {
        return item.error(
            "the object does not say which device it is about",
            "give it a \"device\" or an \"id\"",
        );
    };
    let id = crate::lang::flespi::cast::text(&members[position].1.value());
    // A device as flespi exports it has its metadata apart.
    let inner = item.peek("metadata").filter(Entry::is_table);
    add(
        id,
        inner.map_or_else(
            || item.value(),
            |inner| item.value().overlaid(&inner.value()),
        ),
        all,
    );
    Some(())
}

fn rows(text: &str, entry: &Entry, all: &mut ByDevice) -> Result<(), String> {
    let sheet = Sheet::parse(text, entry.reader.options.decimal, &|name| {
        id_position([name].into_iter()).is_some()
    })?;
    let id_column = id_position(sheet.header.iter().map(String::as_str)).unwrap_or(0);
    let mut seen = HashMap::default();
    for row in &sheet.rows {
        let id = sheet.identifier(row, id_column)?;
        let metadata: Map = sheet.fields(row, &[id_column])?;
        if let Some((line, _)) = seen
            .insert(id, (row.line, metadata.clone()))
            .filter(|(_, other)| *other != metadata)
        {
            return Err(format!(
                "line {}: the device `{id}` has other values on line {line}; keep one of the rows",
                row.line
            ));
        }
        add(id.into(), metadata.into(), all);
    }
    Ok(())
}
