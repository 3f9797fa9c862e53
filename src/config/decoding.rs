//! The keys of a `[[source]]` that say how its payloads are read.

use ecow::EcoString;

use super::keys::{Key, keys};
use super::{Entry, Table};
use crate::lang::{Schema, geo};
use crate::message::{DecodeOptions, Format};

pub const KEYS: &[Key] = keys! {
    "format": Choice(|| FORMATS.into()) => "The payloads' format. `json` also takes plain text",
    "schema": Text => "For protobuf: the .proto file",
    "message": Text => "For protobuf: the message's name, with its package",
    "rebirth": Boolean => "For Sparkplug: whether to ask a node for a birth that we missed",
    "each": Text => "A field that holds several messages, or * for the payload's own members",
    "numbers": TEXTS => "Fields to read as numbers, with * for any text. Null is then absent",
    "booleans": TEXTS => "Fields to read as booleans, so that \"OFF\" is false",
    "position": TEXTS => "The fields of latitude and longitude, or one that holds both",
};
const FORMATS: [&str; 6] = ["json", "cbor", "msgpack", "protobuf", "hex", "sparkplug"];

/// Adds the fields of a position to the schema.
pub fn read(table: &Table, identifying: Vec<EcoString>, schema: &mut Schema) -> DecodeOptions {
    let patterns = |key| {
        field_names(table, key)
            .iter()
            .map(EcoString::to_string)
            .collect()
    };
    let position = field_names(table, "position");
    if let Some(entry) = table.get("position") {
        if !(1..=2).contains(&entry.each().len()) {
            entry.refuse(
                "this names no position",
                "write [\"lat\", \"lon\"], or one field that holds such as \"50.1,10.2\"",
            );
        }
        let names = position
            .iter()
            .map(EcoString::as_str)
            .chain(geo::POSITION.into_iter().take(2));
        names.for_each(|name| _ = schema.field(name));
    }
    DecodeOptions {
        format: format(table).unwrap_or_default(),
        each: table.get("each").and_then(field_name),
        numbers: patterns("numbers"),
        booleans: patterns("booleans"),
        position,
        identifying,
        containers: Vec::new(),
    }
}

pub fn field_name(entry: &Entry) -> Option<EcoString> {
    Some(entry.text()?.trim_matches('`').into())
}

pub fn field_names(table: &Table, key: &str) -> Vec<EcoString> {
    table.each(key).iter().filter_map(field_name).collect()
}

fn format(table: &Table) -> Option<Format> {
    let names = FORMATS.map(|name| (name, name));
    let name = table
        .get("format")
        .map_or(Some("json"), |entry| entry.choice(&names))?;
    for (key, format) in [
        ("schema", "protobuf"),
        ("message", "protobuf"),
        ("rebirth", "sparkplug"),
    ] {
        if let Some(entry) = table.get(key).filter(|_| name != format) {
            entry.refuse(
                format!("`{key}` is for {format} only"),
                format!("add format = \"{format}\", or remove it"),
            );
        }
    }
    Some(match name {
        "cbor" => Format::Cbor,
        "msgpack" => Format::MessagePack,
        "protobuf" => protobuf(table)?,
        "hex" => Format::Hex,
        "sparkplug" => Format::Sparkplug,
        _ => Format::Json,
    })
}

fn protobuf(table: &Table) -> Option<Format> {
    let [schema, message] = [
        ("schema", "\"report.proto\""),
        ("message", "\"fleet.Report\""),
    ]
    .map(|(key, example)| table.require(key, example));
    let pool = super::proto::compile(schema?)?;
    let name = message?.text()?.trim_start_matches('.');
    let all = Vec::from_iter(
        pool.all_messages()
            .filter(|it| !it.is_map_entry() && it.package_name() != "google.protobuf"),
    );
    match (
        pool.get_message_by_name(name),
        all.iter().find(|it| it.name() == name),
    ) {
        (Some(found), _) => Some(Format::Protobuf(found)),
        (None, Some(near)) => message?.error(
            format!("unknown message `{name}`"),
            format!("write it with its package: `{}`", near.full_name()),
        ),
        (None, None) => message?.unknown("message", name, all.iter().map(|it| it.full_name())),
    }
}
