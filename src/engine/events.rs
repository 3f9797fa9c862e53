//! A rule's result as an MQTT message.

use std::hash::Hasher;

use serde::Serialize;
use xxhash_rust::xxh3::Xxh3Default;

use super::intake::Accepted;
use super::{Device, Emit, Output, Publish, RuleSet, RuleStats, Source};
use crate::lang::{Slots, Value};
use crate::message::escape_level;

#[derive(Clone, Copy)]
pub enum Cause {
    Message(Accepted),
    /// The end of a `for`, or of the silence that a rule allows.
    Timer,
    Reminder,
    /// The `false` that a rule starts with, which only Home Assistant needs to be told.
    Start,
}

/// Publishes for one device at one moment.
pub struct Reporter<'a> {
    pub rules: &'a RuleSet,
    pub source: &'a Source,
    pub device: &'a mut Device,
    pub stats: &'a mut [RuleStats],
    /// What `values` are computed over.
    pub slots: &'a Slots,
    pub outputs: &'a mut Vec<Output>,
    pub time: f64,
    pub cause: Cause,
}

#[derive(Serialize)]
struct Event<'a> {
    id: &'a str,
    rule: &'a str,
    device: &'a str,
    timestamp: Value,
    result: bool,
    values: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    late: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    repeat: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    initial: bool,
}

pub fn rule_topic(prefix: &str, rule: &str, device: &str) -> String {
    [prefix, "/rule/", rule, "/", &escape_level(device)].concat()
}

/// Removes what the broker retains on a topic.
pub fn erasure(topic: String) -> Output {
    Output::Publish(Publish {
        topic,
        retain: true,
        ..Publish::default()
    })
}

impl Reporter<'_> {
    /// No verdict stands for an error.
    pub fn publish(&mut self, index: usize, verdict: Option<bool>) {
        let rule = &self.source.rules[index];
        let retain = rule.emit == Emit::Change;
        self.device.rules[index / 64].published |= u64::from(retain) << (index % 64);
        let id = self.id(&rule.name, retain);
        let env = self.rules.env(if let Cause::Message(message) = self.cause {
            message.fingerprint
        } else {
            id as u64
        });
        let values = rule
            .values
            .iter()
            .filter_map(|(name, expr)| Some((name, expr.evaluate(self.slots, env).ok()?)));
        let fault = rule
            .when()
            .filter(|_| verdict.is_none())
            .and_then(|when| when.passes(self.slots, env).err());
        let event = Event {
            id: &format!("{id:032x}"),
            rule: &rule.name,
            device: &self.device.id,
            timestamp: self.time.into(),
            result: verdict == Some(true),
            values: values.collect(),
            error: fault.map(|fault| fault.to_string()),
            late: matches!(self.cause, Cause::Message(message) if message.is_late),
            repeat: matches!(self.cause, Cause::Reminder),
            initial: matches!(self.cause, Cause::Start),
        };
        let mut payload = Vec::with_capacity(192);
        serde_json::to_writer(&mut payload, &event).expect("an event has a JSON form");
        let topic = rule_topic(&self.rules.prefix, &rule.name, &self.device.id);
        self.outputs.push(Output::Publish(Publish {
            topic,
            payload,
            retain,
            ..Publish::default()
        }));
    }

    /// Made of what caused the event, so that a replay gives the ids that a live run gave.
    fn id(&mut self, rule: &str, is_change: bool) -> u128 {
        let distinction = match self.cause {
            Cause::Message(message) if message.is_timed && !is_change => message.fingerprint,
            _ => {
                self.device.serial += 1;
                self.device.serial
            }
        };
        let mut hasher = Xxh3Default::new();
        for name in [rule, &self.source.name, &self.device.id] {
            hasher.write(name.as_bytes());
            hasher.write(&[0xFF]);
        }
        hasher.write(&self.time.to_le_bytes());
        hasher.write(&distinction.to_le_bytes());
        hasher.digest128()
    }
}
