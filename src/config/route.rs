//! `[[route]]`, and the keys that routes share with webhooks.

use chrono_tz::Tz;

use super::keys::{Key, keys};
use super::{Entry, Table, source, webhook};
use crate::engine::RuleSet;
use crate::engine::forward::{
    Condition, Context, Formula, Route, Template, TemplateSetting, Trigger,
};
use crate::lang::{Setting, Severity};

pub const KEYS: &[Key] = keys! {
    "name": Text => "For the reader alone",
    "to" required: Text => "The new topic, as a template",
    "body": Text => "The new payload, as a template. By default it is unchanged",
    "retain": Boolean => "Publishes it as retained",
};
pub const TRIGGER_KEYS: &[Key] = keys! {
    "topic": TEXTS => "Filters of the topics to take, which may be telerule's own",
    "source": Text => "In place of `topic`: takes each message that this source or group accepts",
    "filter": Text => "An expression over the payload's fields that a message must pass",
    "dialect": DIALECT => "The dialect of the filter and the body",
};

pub fn read(entries: &[Entry], rules: &RuleSet) -> Vec<Route> {
    let (mut routes, zone) = (Vec::new(), rules.zone);
    for entry in entries {
        let Some(table) = entry.table(&[KEYS, TRIGGER_KEYS].concat()) else {
            continue;
        };
        let triggers = triggers(&table, rules);
        let body = table
            .get("body")
            .and_then(|entry| webhook::body(entry, None, source::setting(&table, rules)));
        let retain = table
            .get("retain")
            .and_then(Entry::boolean)
            .unwrap_or(false);
        let Some(to) = table.require("to", "\"moving/%topics[1]%\"") else {
            continue;
        };
        let Some(mut topic) = topic_template(to, zone) else {
            continue;
        };
        topic.escape.clone_from(&rules.escape);
        let written = to.as_text().unwrap_or_default().into();
        routes.push(Route::new(triggers, (written, topic), body, retain));
        if last_feeds_itself(&routes, rules) {
            routes.pop();
            to.refuse(
                "this route would feed itself, directly or through other routes or a source's events",
                "publish to a topic that neither its `topic` nor that source's can match",
            );
        }
    }
    routes
}

fn topic_template(entry: &Entry, zone: Tz) -> Option<Template> {
    let template = template(entry, Context::Topic, zone)?;
    let skeleton = template.skeleton("x");
    if skeleton.is_empty() || skeleton.contains(['+', '#']) || skeleton.contains(char::is_control) {
        return entry.error(
            "nothing can be published to this topic",
            "write it without wildcards; %topics[1]% copies a level",
        );
    }
    Some(template)
}

/// The routes before the last have no cycle, so any cycle passes through it.
fn last_feeds_itself(routes: &[Route], rules: &RuleSet) -> bool {
    let last = routes.len() - 1;
    let (mut reached, mut to_visit) = (vec![false; routes.len()], vec![last]);
    while let Some(from) = to_visit.pop() {
        for (index, route) in routes.iter().enumerate() {
            if !reached[index] && rules.feeds(&routes[from], route) {
                reached[index] = true;
                to_visit.push(index);
            }
        }
    }
    reached[last]
}

/// From `topic` or `source`, `filter` and `dialect`.
pub(super) fn triggers(table: &Table, rules: &RuleSet) -> Vec<Trigger> {
    let zone = rules.zone;
    let dialect = table
        .get("dialect")
        .and_then(Entry::dialect)
        .unwrap_or_default();
    let filter = table
        .get("filter")
        .and_then(|filter| formula(filter, Setting::of_fields(dialect, zone)));
    if let Some(entry) = table.get("source") {
        if table.get("topic").is_some() {
            entry.refuse("`source` stands in place of `topic`", "keep one of the two");
        }
        let conditions = Vec::from_iter(filter.map(Condition::Fields));
        return Vec::from_iter(
            source::named_by(table, "source", rules)
                .map(|index| Trigger::of_source(index, conditions)),
        );
    }
    let topics = table
        .require("topic", "\"fleet/+/telemetry\"")
        .map(non_empty)
        .unwrap_or_default();
    topics
        .iter()
        .filter_map(|topic| trigger(topic, filter.clone().map(Condition::Fields), zone))
        .collect()
}

/// A list's items, or the one value.
pub(super) fn non_empty(entry: &Entry) -> Vec<Entry> {
    let items = entry.each();
    if items.is_empty() {
        entry.refuse("the list is empty", "give it at least one item");
    }
    items
}

pub(super) fn trigger(
    topic: &Entry,
    conditions: impl IntoIterator<Item = Condition>,
    zone: Tz,
) -> Option<Trigger> {
    let parsed = Trigger::parse(
        &topic.expanded()?,
        Setting {
            zone,
            ..Setting::default()
        },
    );
    let mut trigger = parsed
        .map_err(|fault| topic.report(Severity::Error, fault))
        .ok()?;
    trigger.conditions.extend(conditions);
    Some(trigger)
}

pub(super) fn formula(entry: &Entry, setting: Setting) -> Option<Formula> {
    let formula = entry.parsed(|text| Formula::compile(text, setting))?;
    formula
        .doubts()
        .into_iter()
        .for_each(|doubt| entry.advise(doubt));
    Some(formula)
}

/// A topic, URL or header, in which `${NAME}` reads the environment.
pub(super) fn template(entry: &Entry, context: Context, zone: Tz) -> Option<Template> {
    let expressions = Setting {
        zone,
        ..Setting::default()
    };
    entry.parsed(|text| {
        Template::compile(
            text,
            TemplateSetting {
                context,
                expressions,
                literal: &|span| entry.expanded_part(text, span),
            },
        )
    })
}
