//! What some rules would have published over a source's stored history.
//!
//! The devices' messages are merged in the order of their times and played to an engine of their own, as `replay`
//! would play a recording of them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::ops::ControlFlow;

use ecow::EcoString;

use super::events::{Incoming, Output};
use super::history::{Blocks, Cursor, tag_of_field};
use super::metadata::Metadata;
use super::offline::Offline;
use super::records::{keys, read_all};
use super::ruleset::RuleSet;
use super::storage::{Storage, StorageError};
use super::time::{Micros, micros, seconds};
use crate::lang::{Input, Value};

/// The source of a backtest's rules reads this topic, and takes the device's id from this field.
pub const TOPIC: &str = "$backtest";
pub const DEVICE_FIELD: &str = "$device";

/// What all devices together read ahead.
const BYTES_AHEAD: usize = 4 << 20;
/// The caller is asked whether to go on after each event, and after so many messages.
const MESSAGES_BETWEEN_ASKING: u64 = 4096;
/// A gap in the history is crossed in steps if it could hold more reminders or ticks than this.
const TIMERS_AT_ONCE: Micros = 100_000;

/// A device's id and metadata.
pub type Subject = (EcoString, Option<Value>);

pub struct Backtest {
    offline: Offline,
    source: EcoString,
    /// Those that the rules read.
    fields: Vec<Field>,
    devices: Vec<Device>,
    /// The longest time that the clock is moved on by at once.
    longest_step: Micros,
}

struct Field {
    name: EcoString,
    /// Its name as it stands in a payload, after a comma.
    key: Vec<u8>,
    is_stored: bool,
}

struct Device {
    id: EcoString,
    /// How its payloads begin.
    opening: Vec<u8>,
    cursor: Cursor,
}

#[derive(Default)]
pub struct Outcome {
    pub messages: u64,
    /// The time that it had reached, if it was stopped before the end.
    pub stopped_at: Option<f64>,
    /// The fields that the rules read and that no message had.
    pub absent_fields: Vec<String>,
}

/// The devices of a source that have stored messages, for a reader without an engine.
pub fn stored_devices(
    rules: &RuleSet,
    source: &str,
    storage: &mut dyn Storage,
) -> Result<Vec<Subject>, StorageError> {
    let (mut metadata, mut devices) = (Metadata::new(rules), Vec::new());
    metadata.restore(rules, storage)?;
    read_all(
        storage,
        &keys::of_source(keys::ASSIGNMENTS, source),
        |key, _| {
            let id = str::from_utf8(key.strip_suffix(&[0xFF])?).ok()?;
            devices.push((id.into(), metadata.of(id).cloned()));
            Some(())
        },
    )?;
    Ok(devices)
}

impl Backtest {
    /// `rules` have one source. `stored` names the fields of its history, for a rule that reads a whole message.
    pub fn new(
        mut rules: RuleSet,
        stored: &[String],
        mut subjects: Vec<Subject>,
        range: [Micros; 2],
        now: f64,
    ) -> Backtest {
        let source = &rules.sources[0];
        let mut names: Vec<&str> = source
            .schema
            .fields()
            .map(|(_, name)| name.as_str())
            .collect();
        if source.schema.find(&Input::AllFields).is_some() {
            names.extend(stored.iter().map(String::as_str));
        }
        names.retain(|name| !["timestamp", DEVICE_FIELD].contains(name));
        names.sort_unstable();
        names.dedup();
        let tags: Vec<_> = names.iter().map(|name| tag_of_field(name)).collect();
        let field = |name: &str| Field {
            name: name.into(),
            key: format!(",{}:", Value::from(name).to_json()).into(),
            is_stored: false,
        };
        let fields = names.into_iter().map(field).collect();

        let count = subjects.len().max(1);
        let periods = source.rules.iter().flat_map(|rule| {
            rule.repeat
                .map(micros)
                .into_iter()
                .chain(rule.every.map(|every| every.length))
        });
        let longest_step = periods.min().map_or(Micros::MAX, |period| {
            period.saturating_mul((TIMERS_AT_ONCE / count as Micros).max(1))
        });
        let source = source.name.clone();

        subjects.sort_unstable_by(|one, other| one.0.cmp(&other.0));
        let devices = subjects.into_iter().map(|(id, metadata)| {
            rules
                .metadata
                .extend(metadata.map(|metadata| (id.clone(), metadata)));
            let opening = format!(
                r#"{{"{DEVICE_FIELD}":{},"timestamp":"#,
                Value::Text(id.clone()).to_json()
            );
            Device {
                id,
                opening: opening.into(),
                cursor: Cursor::new(&tags, range, (BYTES_AHEAD / count).min(64 << 10)),
            }
        });
        let devices = devices.collect();
        Backtest {
            offline: Offline::new(rules, now),
            source,
            fields,
            devices,
            longest_step,
        }
    }

    /// Plays the messages. `take` is given the outputs so far from time to time, and may stop it.
    pub fn run(
        mut self,
        storage: &mut dyn Storage,
        mut take: impl FnMut(&mut Vec<Output>) -> ControlFlow<()>,
    ) -> Result<Outcome, StorageError> {
        let mut next = BinaryHeap::new();
        for index in 0..self.devices.len() {
            next.extend(
                self.advance(index, storage)?
                    .map(|time| Reverse((time, index))),
            );
        }
        let (mut outcome, mut payload) = (Outcome::default(), Vec::new());
        let mut reached = next.peek().map_or(0, |Reverse((time, _))| *time);
        while let Some(mut first) = next.peek_mut() {
            let Reverse((time, index)) = *first;
            let is_far_off = time - reached > self.longest_step;
            if is_far_off {
                reached += self.longest_step;
                self.offline.advance(seconds(reached));
            } else {
                (reached, outcome.messages) = (time, outcome.messages + 1);
                self.write_payload(index, &mut payload);
                let message = Incoming {
                    topic: TOPIC,
                    payload: &payload,
                    ..Incoming::default()
                };
                self.offline.ingest(&message);
                match self.advance(index, storage)? {
                    Some(time) => *first = Reverse((time, index)),
                    None => drop(PeekMut::pop(first)),
                }
            }
            let asks = is_far_off
                || !self.offline.outputs.is_empty()
                || outcome.messages % MESSAGES_BETWEEN_ASKING == 0;
            if asks && take(&mut self.offline.outputs).is_break() {
                outcome.stopped_at = Some(seconds(reached));
                break;
            }
        }
        let absent = self
            .fields
            .iter()
            .filter(|field| !field.is_stored && outcome.messages > 0);
        outcome.absent_fields = absent.map(|field| field.name.to_string()).collect();
        Ok(outcome)
    }

    /// Gives the time of a device's next message.
    #[inline]
    fn advance(
        &mut self,
        index: usize,
        storage: &mut dyn Storage,
    ) -> Result<Option<Micros>, StorageError> {
        let Device { id, cursor, .. } = &mut self.devices[index];
        let has_next = cursor.advance(&mut Blocks {
            storage,
            source: &self.source,
            device: id,
        })?;
        Ok(has_next.then(|| cursor.time()))
    }

    #[inline]
    fn write_payload(&mut self, index: usize, payload: &mut Vec<u8>) {
        let Device {
            opening, cursor, ..
        } = &self.devices[index];
        let write = |value: Value, payload: &mut Vec<u8>| {
            serde_json::to_writer(payload, &value).expect("every value has a JSON form")
        };
        payload.clone_from(opening);
        write(seconds(cursor.time()).into(), payload);
        for (column, field) in self.fields.iter_mut().enumerate() {
            if let Some(value) = cursor.value(column) {
                field.is_stored = true;
                payload.extend_from_slice(&field.key);
                write(value, payload);
            }
        }
        payload.push(b'}');
    }
}
