//! A rule's result as an MQTT message.

use std::hash::Hasher;

use ecow::EcoString;
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3Default;

use super::alarms::Alarms;
use super::counts::Counts;
use crate::engine::events::{Events, Output, Publish, rule_topic};
use crate::engine::ruleset::{Emit, RuleSet, Source};
use crate::engine::time::Stamp;
use crate::lang::{Env, Results, Slots, Value, ones};

/// The device that is being judged.
pub struct Subject<'a> {
    pub rules: &'a RuleSet,
    pub source: &'a Source,
    pub id: &'a EcoString,
    pub alarms: &'a mut Alarms,
    /// For a message, its seed is the message's fingerprint.
    pub env: Env<'a>,
}

#[derive(Clone, Copy)]
pub enum Cause {
    Message(Stamp),
    /// The end of a `for`, or of the silence that a rule allows.
    Timer,
    Reminder,
    /// The `false` that a rule starts with, which only Home Assistant needs to be told.
    Start,
}

/// Publishes for one device at one moment.
pub struct Reporter<'a, 's> {
    pub subject: Subject<'s>,
    /// What `values` are computed over.
    pub slots: &'a Slots,
    pub events: &'a mut Events,
    pub counts: &'a mut Counts,
    pub time: f64,
    pub cause: Cause,
}

#[derive(Serialize)]
struct Payload<'a> {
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

impl Reporter<'_, '_> {
    pub fn is_late(&self) -> bool {
        matches!(self.cause, Cause::Message(stamp) if stamp.is_late)
    }

    /// Publishes a rule's result. No verdict stands for an error.
    pub fn publish(&mut self, index: usize, verdict: Option<bool>) {
        let rule = &self.subject.source.rules[index];
        let retain = rule.emit == Emit::Change;
        if retain {
            self.subject.alarms.note_published(index);
        }
        let id = self.event_id(&rule.name, retain);
        let env = match self.cause {
            Cause::Message(_) => self.subject.env,
            _ => Env {
                seed: id as u64,
                ..self.subject.env
            },
        };
        let values = rule
            .values
            .iter()
            .filter_map(|(name, expr)| Some((name, expr.evaluate(self.slots, env).ok()?)));
        let fault = rule
            .when()
            .filter(|_| verdict.is_none())
            .and_then(|when| when.passes(self.slots, env).err());
        let result = Payload {
            id: &format!("{id:032x}"),
            rule: &rule.name,
            device: self.subject.id,
            timestamp: self.time.into(),
            result: verdict == Some(true),
            values: values.collect(),
            error: fault.map(|fault| fault.to_string()),
            late: self.is_late(),
            repeat: matches!(self.cause, Cause::Reminder),
            initial: matches!(self.cause, Cause::Start),
        };
        let mut payload = Vec::with_capacity(192);
        serde_json::to_writer(&mut payload, &result).expect("a result has a JSON form");
        let topic = rule_topic(&self.subject.rules.prefix, &rule.name, self.subject.id);
        let message = Publish {
            topic,
            payload,
            retain,
            ..Publish::default()
        };
        match self.cause {
            Cause::Start => self.events.housekeeping(Output::Publish(message)),
            _ => self.events.publish(message, Some(self.subject.id)),
        }
    }

    /// An id is made of what caused the event, so that a replay gives the ids that a live run gave.
    fn event_id(&mut self, rule: &str, is_change: bool) -> u128 {
        let distinction = match self.cause {
            Cause::Message(stamp) if stamp.is_timed && !is_change => self.subject.env.seed,
            _ => self.subject.alarms.next_serial(),
        };
        let mut hasher = Xxh3Default::new();
        for name in [rule, &self.subject.source.name, self.subject.id] {
            hasher.write(name.as_bytes());
            hasher.write(&[0xFF]);
        }
        hasher.write(&self.time.to_le_bytes());
        hasher.write(&distinction.to_le_bytes());
        hasher.digest128()
    }

    /// Tells Home Assistant of each rule once it has had a verdict for this device, so that a thermometer gets no leak
    /// sensor.
    pub fn announce(&mut self, verdicts: &Results) {
        let Subject {
            rules, source, id, ..
        } = self.subject;
        let Some(discovery) = &rules.discovery else {
            return;
        };
        self.cause = Cause::Start;
        for (word, masks) in source.compiled.masks.iter().enumerate() {
            let failing = if masks.evaluated == 0 {
                0
            } else {
                verdicts.failing(word)
            };
            let bits = self.subject.alarms.masks()[word];
            for bit in ones(masks.change & !failing & !bits.announced) {
                let (index, rule) = (word * 64 + bit, &source.rules[word * 64 + bit]);
                self.subject.alarms.note_announced(index);
                self.events.housekeeping(discovery.sensor(
                    [&rules.prefix, &rules.escape],
                    &rule.name,
                    rule.device_class.as_deref(),
                    id,
                ));
                // Without a retained state the sensor would show as unknown until its first alarm.
                if bits.published >> bit & 1 == 0 {
                    self.publish(index, Some(false));
                }
            }
        }
    }
}
