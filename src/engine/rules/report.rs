//! Results and actions as MQTT messages.

use std::hash::Hasher;

use ecow::EcoString;
use serde::Serialize;
use xxhash_rust::xxh3::Xxh3Default;

use super::alarms::Alarms;
use super::counts::Counts;
use super::log::AlarmEvent;
use super::raised::{Raised, Remark};
use super::store::AlarmStore;
use crate::engine::events::{Events, Output, Publish, alarm_topic, rule_topic};
use crate::engine::ruleset::{Emit, RuleSet, Severity, Source};
use crate::engine::time::{DeviceIndex, Micros, Stamp};
use crate::lang::{Env, Results, Slots, Value, ones};

/// The device that is being judged, the moment, and where the outcome goes.
pub struct Subject<'a> {
    pub rules: &'a RuleSet,
    pub source: &'a Source,
    pub index: DeviceIndex,
    pub id: &'a EcoString,
    pub alarms: &'a mut Alarms,
    /// For a message, its seed is the message's fingerprint.
    pub env: Env<'a>,
    /// What results give as their `timestamp`.
    pub time: f64,
    pub device_time: Micros,
    pub link: Micros,
    pub events: &'a mut Events,
    pub store: &'a mut AlarmStore,
}

#[derive(Clone, Copy)]
pub enum Cause {
    Message(Stamp),
    /// A timer, a tick, an operator or an edit.
    Other,
    Reminder,
    /// The `false` that a rule starts with, which only Home Assistant needs to be told.
    Start,
    /// The device is being forgotten.
    Forgetting,
}

/// Publishes for one device at one moment.
pub struct Reporter<'a, 's> {
    pub subject: Subject<'s>,
    /// What `values` are computed over.
    pub slots: &'a Slots,
    pub counts: &'a mut Counts,
    pub cause: Cause,
}

/// A result, with the parts of it that are also kept.
pub struct Report {
    pub message: Publish,
    pub values: Value,
    pub summary: Option<String>,
}

#[derive(Serialize)]
struct ResultPayload<'a> {
    id: &'a str,
    rule: &'a str,
    device: &'a str,
    timestamp: Value,
    result: bool,
    values: &'a Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    severity: Option<Severity>,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    late: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    repeat: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    initial: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    suppressed: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    forgotten: bool,
}

#[derive(Serialize)]
struct ActionPayload<'a> {
    id: &'a str,
    rule: &'a str,
    device: &'a str,
    timestamp: Value,
    event: AlarmEvent,
    #[serde(flatten)]
    remark: &'a Remark,
}

impl Reporter<'_, '_> {
    pub fn is_late(&self) -> bool {
        matches!(self.cause, Cause::Message(stamp) if stamp.is_late)
    }

    /// A rule's result. No verdict stands for an error. `alarm` is the one that stands, or has just ended.
    pub fn report(
        &mut self,
        index: usize,
        verdict: Option<bool>,
        alarm: Option<&Raised>,
    ) -> Report {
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
            .filter_map(|(name, expr)| Some((name, expr.evaluate(self.slots, env).ok()?)))
            .collect();
        let summary = alarm
            .and(rule.summary.as_ref())
            .and_then(|summary| summary.render(self.slots, env));
        let fault = rule
            .when()
            .filter(|_| verdict.is_none())
            .and_then(|when| when.passes(self.slots, env).err());
        let result = ResultPayload {
            id: &format!("{id:032x}"),
            rule: &rule.name,
            device: self.subject.id,
            timestamp: self.subject.time.into(),
            result: verdict == Some(true),
            values: &values,
            severity: alarm.and_then(|alarm| alarm.severity),
            summary: summary.as_deref(),
            error: fault.map(|fault| fault.to_string()),
            late: self.is_late(),
            repeat: matches!(self.cause, Cause::Reminder),
            initial: matches!(self.cause, Cause::Start),
            suppressed: verdict == Some(true) && alarm.is_some_and(|alarm| alarm.is_marked),
            forgotten: matches!(self.cause, Cause::Forgetting),
        };
        let mut payload = Vec::with_capacity(192);
        serde_json::to_writer(&mut payload, &result).expect("a result has a JSON form");
        let topic = rule_topic(&self.subject.rules.prefix, &rule.name, self.subject.id);
        Report {
            message: Publish {
                topic,
                payload,
                retain,
                ..Publish::default()
            },
            values,
            summary,
        }
    }

    /// Publishes what an operator has done, or that a shelving has ended.
    pub fn publish_action(&mut self, index: usize, event: AlarmEvent, remark: &Remark) {
        let (rule, device) = (&self.subject.source.rules[index].name, self.subject.id);
        let action = ActionPayload {
            id: &format!("{:032x}", self.event_id(rule, true)),
            rule,
            device,
            timestamp: self.subject.time.into(),
            event,
            remark,
        };
        let message = Publish {
            topic: alarm_topic(&self.subject.rules.prefix, rule, device),
            payload: serde_json::to_vec(&action).expect("an action has a JSON form"),
            ..Publish::default()
        };
        self.subject.events.publish(message, Some(device));
    }

    /// An id is made of what caused the event, so that a replay gives the ids that a live run gave.
    fn event_id(&mut self, rule: &str, is_change: bool) -> u128 {
        let distinction = match self.cause {
            Cause::Message(stamp) if stamp.is_timed && !stamp.is_ambiguous && !is_change => {
                self.subject.env.seed
            }
            _ => self.subject.alarms.next_serial(),
        };
        let mut hasher = Xxh3Default::new();
        for name in [rule, &self.subject.source.name, self.subject.id] {
            hasher.write(name.as_bytes());
            hasher.write(&[0xFF]);
        }
        hasher.write(&self.subject.time.to_le_bytes());
        hasher.write(&distinction.to_le_bytes());
        hasher.digest128()
    }

    /// Tells Home Assistant of each rule once it has had a verdict for this device, so that a thermometer gets no leak
    /// sensor.
    pub fn announce_new(&mut self, verdicts: &Results) {
        if self.subject.rules.discovery.is_none() {
            return;
        }
        for (word, masks) in self.subject.source.compiled.masks.iter().enumerate() {
            let failing = if masks.evaluated == 0 {
                0
            } else {
                verdicts.failing(word)
            };
            let bits = self.subject.alarms.masks()[word];
            for bit in ones(masks.change & !failing & !bits.announced & !bits.excluded) {
                self.announce(word * 64 + bit, bits.published >> bit & 1 == 0);
            }
        }
    }

    /// Describes a rule's sensor. Without a retained result the sensor would show as unknown until its first alarm, so
    /// one that `lacks_result` gets a `false`.
    pub fn announce(&mut self, index: usize, lacks_result: bool) {
        let Subject {
            rules, source, id, ..
        } = self.subject;
        let (Some(discovery), rule) = (&rules.discovery, &source.rules[index]) else {
            return;
        };
        self.subject.alarms.note_announced(index);
        self.subject.events.housekeeping(discovery.sensor(
            [&rules.prefix, &rules.escape],
            &rule.name,
            rule.device_class.as_deref(),
            id,
        ));
        if lacks_result {
            let cause = std::mem::replace(&mut self.cause, Cause::Start);
            let report = self.report(index, Some(false), None);
            self.subject
                .events
                .housekeeping(Output::Publish(report.message));
            self.cause = cause;
        }
    }
}
