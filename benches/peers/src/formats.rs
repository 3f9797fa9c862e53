//! Bytes to verdicts in each binary format, beside JSON with the same fields.

use serde_json::{Value, json};
use telerule::Engine;

use crate::fleet::{self, DEVICES};
use crate::report::Report;
use crate::timing::{cpu, race};
use crate::{encoders, workload};

const STREAM: usize = 100_000;
/// After every message's own time.
const NOW: f64 = 1.8e9;

/// A configuration, and a stream of topics and payloads for it.
struct Run(String, Vec<(String, Vec<u8>)>);

impl Run {
    fn new(keys: &str, messages: &[Value], encode: impl Fn(&Value, &mut Vec<u8>)) -> Run {
        let encoded = messages.iter().enumerate().map(|(index, message)| {
            let mut bytes = Vec::new();
            encode(message, &mut bytes);
            (fleet::topic(index % DEVICES), bytes)
        });
        Run(
            fleet::configuration(100).replacen("[[source]]", &format!("[[source]]\n{keys}"), 1),
            encoded.collect(),
        )
    }

    /// Each device is born with its first message, and reports by alias from then on.
    fn sparkplug(messages: &[Value], names: &[&str]) -> Run {
        let encoded = messages.iter().enumerate().map(|(index, message)| {
            let (mut bytes, is_birth) = (Vec::new(), index < DEVICES);
            encoders::sparkplug(message, names, index as u8, is_birth, &mut bytes);
            (
                format!(
                    "spBv1.0/fleet/{}/gateway/{}",
                    if is_birth { "DBIRTH" } else { "DDATA" },
                    index % DEVICES
                ),
                bytes,
            )
        });
        let rules = fleet::configuration(100);
        let rules = &rules[rules.find("[[rule]]").expect("a rule")..];
        Run(
            format!(
                "[[source]]\nname = 'fleet'\ntopic = 'spBv1.0/#'\nformat = 'sparkplug'\n{rules}"
            ),
            encoded.collect(),
        )
    }

    /// Nanoseconds a message, and how many events there were.
    fn measure(&self) -> (f64, usize) {
        let mut engine = Engine::from_toml(&self.0).expect("a valid configuration");
        let (time, events) = cpu(|| {
            self.1
                .iter()
                .map(|(topic, payload)| engine.ingest(topic, payload, NOW).len())
                .sum()
        });
        (time / self.1.len() as f64, events)
    }
}

/// A protobuf field's name has no dot, and starts with no digit.
fn nested(message: &Value) -> Value {
    let mut nested = json!({});
    for (key, value) in message.as_object().into_iter().flatten() {
        *key.replace(".1", ".first")
            .split('.')
            .fold(&mut nested, |object, level| &mut object[level]) = value.clone();
    }
    nested
}

pub fn verdicts(report: &mut Report) {
    let messages = Vec::from_iter(
        workload::messages(DEVICES)
            .take(STREAM)
            .map(|(_, message)| message),
    );
    // Every member that a message may have, with a fraction wherever one comes.
    let mut shape = json!({});
    for (key, value) in messages
        .iter()
        .flat_map(|message| message.as_object().into_iter().flatten())
    {
        if !shape[key].is_f64() {
            shape[key] = value.clone();
        }
    }
    let names = shape
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, _)| key.as_str());
    let names = Vec::from_iter(names.filter(|name| *name != "timestamp"));
    let (schema, proto_shape) = (
        tempfile::NamedTempFile::new().expect("a file"),
        nested(&shape),
    );
    let text = format!(
        "syntax = \"proto3\";\n{}",
        encoders::proto_schema("Report", &proto_shape)
    );
    std::fs::write(&schema, text).expect("a writable file");
    let keys = format!(
        "format = 'protobuf'\nmessage = 'Report'\nschema = {:?}",
        schema.path()
    );

    let runs = [
        Run::new("", &messages, |message, bytes| {
            bytes.extend(message.to_string().bytes())
        }),
        Run::new("format = 'cbor'", &messages, encoders::cbor),
        Run::new("format = 'msgpack'", &messages, encoders::msgpack),
        Run::new(&keys, &messages, |message, bytes| {
            encoders::protobuf(&nested(message), &proto_shape, bytes)
        }),
        Run::sparkplug(&messages, &names),
    ];
    let events = runs.each_ref().map(|run| run.measure().1);
    assert_eq!(events, [events[0]; 5], "the formats' flips differ");
    let mut runners = runs.each_ref().map(|run| move || run.measure().0);
    let [json, others @ ..] = race(
        runners
            .each_mut()
            .map(|runner| runner as &mut dyn FnMut() -> f64),
    );
    for (name, time) in ["CBOR", "MessagePack", "protobuf", "Sparkplug B"]
        .into_iter()
        .zip(others)
    {
        report.cost(
            &format!("Bytes to verdicts, from {name}"),
            time,
            ("from JSON", json),
        );
    }
}
