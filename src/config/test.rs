//! `[[test]]`: messages and the passing of time, with the events expected and those forbidden.

use super::keys::{Key, KeyParts, keys};
use super::{Entry, Table};
use crate::engine::{Action, LONGEST_SHELVING, Remark, RuleSet};
use crate::lang::{Expr, Schema, Setting, Subject, Value};
use crate::message::{TopicFilter, time};

pub const KEYS: &[Key] = keys! {
    "name" required: Text => "What it shows",
    "start": Either(&[Text, Number]) => "When its clock starts",
    "topic": Text => "Where its messages are sent",
    "metadata": MapOf(&MapOf(&Anything)) => "A table for each device id",
    "steps" required: Each(&Either(&[
        Keys(SEND), Keys(SEND_HEX), Keys(WAIT), Keys(EXPECT), Keys(FORBID),
        Keys(ACKNOWLEDGE), Keys(SHELVE), Keys(UNSHELVE),
    ])) => "What happens, and what is checked",
};
/// A step's first key says what it does.
const STEPS: [KeyParts; 8] = [
    SEND,
    SEND_HEX,
    WAIT,
    EXPECT,
    FORBID,
    ACKNOWLEDGE,
    SHELVE,
    UNSHELVE,
];
const SEND: KeyParts = &[
    keys! { "send" required: Anything => "A table to send as JSON, or text to send as it is", },
    SEND_KEYS,
];
const SEND_HEX: KeyParts = &[
    keys! { "send_hex" required: Text => "Bytes to send, in hexadecimal", },
    SEND_KEYS,
];
const WAIT: KeyParts = &[keys! { "wait" required: Seconds => "Lets time pass", }];
const EXPECT: KeyParts = &[
    keys! { "expect" required: Text => "Needs an event on this topic filter, under the prefix", },
    PATTERN_KEYS,
];
const FORBID: KeyParts = &[
    keys! { "forbid" required: Text => "Rules out an event on this topic filter, under the prefix", },
    PATTERN_KEYS,
];
const ACKNOWLEDGE: KeyParts = &[
    keys! { "acknowledge" required: Text => "An alarm, as rule/device", },
    REMARK_KEYS,
];
const SHELVE: KeyParts = &[
    keys! {
        "shelve" required: Text => "An alarm, as rule/device",
        "for" required: Seconds => "How long it is suppressed",
    },
    REMARK_KEYS,
];
const UNSHELVE: KeyParts = &[
    keys! { "unshelve" required: Text => "An alarm, as rule/device", },
    REMARK_KEYS,
];
const SEND_KEYS: &[Key] = keys! {
    "topic": Text => "In place of the test's topic",
    "retained": Boolean => "Sends it as a broker replays a retained message",
};
const PATTERN_KEYS: &[Key] = keys! {
    "payload": Anything => "A part that the event's payload contains",
    "where": Text => "An expression that is true of it",
};
const REMARK_KEYS: &[Key] = keys! {
    "by": Text => "Who acts",
    "note": Text => "Why",
};

/// Monday 5 January 2026, 08:00 UTC. A test that names no start gives the same result on every day.
const DEFAULT_START: f64 = 1_767_600_000.0;

pub struct Test {
    pub name: String,
    pub start: f64,
    /// An object for each device id.
    pub metadata: Vec<(String, Value)>,
    /// Each with its file and line.
    pub steps: Vec<(String, Step)>,
}

pub enum Step {
    Send {
        topic: String,
        payload: Vec<u8>,
        retained: bool,
    },
    Wait(f64),
    /// What an operator does to a rule, given by its source and its index there, for a device.
    Act {
        rule: (usize, usize),
        device: String,
        action: Action,
        remark: Remark,
    },
    Expect(Pattern),
    Forbid(Pattern),
}

/// Describes events.
pub struct Pattern {
    /// Under the prefix. A webhook's call counts as an event on `webhook/{name}`.
    pub topic: TopicFilter,
    pub written_topic: String,
    /// What the payload must contain.
    pub payload: Option<Value>,
    /// What must be true of it.
    pub condition: Option<(Expr, Schema)>,
}

impl Test {
    pub(super) fn read(entry: &Entry, rules: &RuleSet) -> Option<Test> {
        let table = entry.table(KEYS)?;
        let name = table
            .require("name", "\"a short burst raises no alarm\"")
            .and_then(Entry::text);
        let start = table.get("start").and_then(|entry| {
            let start = time::seconds(&entry.value(), rules.zone, 0.0)
                .filter(|start| time::is_plausible(*start, 4e9));
            start.or_else(|| {
                entry.error(
                    "this is not a time since 2000",
                    "write such as \"2026-03-02T08:00:00Z\"",
                )
            })
        });
        let devices = table
            .get("metadata")
            .and_then(Entry::members)
            .unwrap_or_default();
        let metadata = devices.iter().filter_map(|(id, entry)| {
            Some((id.text()?.into(), entry.members().map(|_| entry.value())?))
        });
        let list = table.require(
            "steps",
            "[{ send = { speed = 100 } }, { expect = \"rule/speeding/+\" }]",
        )?;
        let entries = list.list()?;
        if !entries
            .iter()
            .any(|step| step.peek("expect").or(step.peek("forbid")).is_some())
        {
            list.refuse(
                "the test checks nothing",
                "add a step with `expect` or `forbid`",
            );
        }
        let steps = entries
            .iter()
            .filter_map(|entry| Some((entry.place(), step(entry, &table, rules)?)))
            .collect();
        Some(Test {
            metadata: metadata.collect(),
            name: name?.into(),
            start: start.unwrap_or(DEFAULT_START),
            steps,
        })
    }
}

fn step(entry: &Entry, test: &Table, rules: &RuleSet) -> Option<Step> {
    let mut steps = STEPS.iter().map(|parts| parts.concat());
    let Some(keys) = steps.find(|keys| entry.peek(keys[0].name).is_some()) else {
        return entry.error(
            "the step does nothing",
            "give it `send`, `wait`, `acknowledge`, `shelve`, `expect` or `forbid`",
        );
    };
    let table = entry.table(&keys)?;
    match keys[0].name {
        "send" | "send_hex" => send(&table, test, rules),
        "wait" => table.get("wait")?.duration().map(Step::Wait),
        "expect" => pattern(&table, "expect", rules).map(Step::Expect),
        "forbid" => pattern(&table, "forbid", rules).map(Step::Forbid),
        action => act(&table, action, rules),
    }
}

fn send(step: &Table, test: &Table, rules: &RuleSet) -> Option<Step> {
    let entry = test
        .get("topic")
        .filter(|_| step.get("topic").is_none())
        .or_else(|| step.require("topic", "\"fleet/van-1/telemetry\""))?;
    let topic = entry.expanded()?;
    // Or whatever the test forbids would pass.
    if !rules
        .subscriptions()
        .iter()
        .any(|filter| TopicFilter::parse(filter).is_ok_and(|filter| filter.matches(&topic)))
    {
        entry.refuse(
            "nothing reads this topic",
            "write one that a source, a route or a webhook matches",
        );
    }
    let payload = match step.get("send_hex") {
        Some(entry) => hex::decode(entry.text()?.replace(char::is_whitespace, ""))
            .ok()
            .or_else(|| {
                entry.error("this is not bytes", "write two hexadecimal digits for each")
            })?,
        None => match step.get("send")?.value() {
            Value::Text(raw) => raw.as_bytes().to_vec(),
            other => other.to_json().into_bytes(),
        },
    };
    Some(Step::Send {
        topic,
        payload,
        retained: step
            .get("retained")
            .and_then(Entry::boolean)
            .unwrap_or(false),
    })
}

fn act(table: &Table, key: &str, rules: &RuleSet) -> Option<Step> {
    let target = table.get(key)?;
    let Some((name, device)) = target.text()?.split_once('/') else {
        return target.error(
            "this names no device",
            "write the rule and the device, such as \"too_warm/freezer-1\"",
        );
    };
    let names = rules
        .sources
        .iter()
        .flat_map(|source| &source.rules)
        .map(|rule| rule.name.as_str());
    let rule = rules
        .find_rule(name)
        .or_else(|| target.unknown("rule", name, names))?;
    let action = match key {
        "acknowledge" => Action::Acknowledge,
        "unshelve" => Action::Unshelve,
        _ => match table
            .require("for", "\"1h\"")?
            .duration_of_at_least(0.001)?
        {
            seconds if seconds <= LONGEST_SHELVING => Action::Shelve(seconds),
            _ => {
                return table
                    .get("for")?
                    .error("this is too long", "write at most \"90d\"");
            }
        },
    };
    let [by, note] = ["by", "note"].map(|key| table.get(key)?.text().map(String::from));
    Some(Step::Act {
        rule,
        device: device.into(),
        action,
        remark: Remark { by, note },
    })
}

fn pattern(table: &Table, key: &str, rules: &RuleSet) -> Option<Pattern> {
    let condition = table.get("where").and_then(|entry| {
        let (mut schema, setting) = (
            Schema::default(),
            Setting {
                subject: Subject::Event,
                zone: rules.zone,
                ..Setting::default()
            },
        );
        Some((entry.expr(setting, &mut schema)?, schema))
    });
    let written = table.get(key)?;
    let topic = written.parsed(TopicFilter::parse)?;
    let written_topic = written.text()?;
    let written_topic = rules.under_prefix(written_topic).unwrap_or(written_topic);
    // A misspelt rule could be forbidden for ever.
    let rule = written_topic
        .strip_prefix("rule/")
        .and_then(|rest| rest.split('/').next());
    if let Some(name) =
        rule.filter(|name| !name.contains(['+', '#', ',']) && rules.find_rule(name).is_none())
    {
        let names = rules
            .sources
            .iter()
            .flat_map(|source| &source.rules)
            .map(|rule| rule.name.as_str());
        return written.unknown("rule", name, names);
    }
    if rule.is_some_and(|name| name != "#" && written_topic == format!("rule/{name}")) {
        return written.error(
            "a rule's topic ends in the device",
            format!("write {written_topic}/+"),
        );
    }
    Some(Pattern {
        topic,
        written_topic: written_topic.into(),
        payload: table.get("payload").map(Entry::value),
        condition,
    })
}
