//! Routes: republishing the messages that pass a filter.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::envelope::Envelope;
use super::template::Template;
use super::trigger::Trigger;
use crate::engine::{Output, RuleSet, Source};
use crate::lang::{Fault, Tag};
use crate::message::TopicFilter;

#[derive(Debug)]
pub struct Route {
    pub triggers: Vec<Trigger>,
    to: Template,
    retain: bool,
    has_failed: AtomicBool,
}

impl Route {
    pub fn new(triggers: Vec<Trigger>, to: Template, retain: bool) -> Route {
        Route {
            triggers,
            to,
            retain,
            has_failed: AtomicBool::new(false),
        }
    }

    /// Whether what it publishes can reach `other`: as it is, or as the events that a source makes of it.
    pub fn feeds(&self, other: &Route, rules: &RuleSet) -> bool {
        let skeleton = self.to.skeleton("+");
        let levels: Vec<_> = skeleton
            .split('/')
            .map(|level| {
                if level.contains(['+', ',', '{', '}']) {
                    "+"
                } else {
                    level
                }
            })
            .collect();
        let Ok(reach) = TopicFilter::parse(&levels.join("/")) else {
            return false;
        };
        let fed = rules
            .sources
            .iter()
            .filter(|source| source.topics.iter().any(|topic| topic.overlaps(&reach)));
        let events = fed
            .flat_map(|source| event_topics(source, rules))
            .flat_map(|topic| TopicFilter::parse(&topic));
        events.chain([reach.clone()]).any(|topic| {
            other
                .triggers
                .iter()
                .any(|trigger| trigger.filter.overlaps(&topic))
        })
    }

    pub(super) fn forward(&self, message: &Envelope) -> Option<Output> {
        match self.topic_for(message) {
            Ok(topic) => Some(Output::Publish(message.to_publish(topic, self.retain))),
            Err(_) if self.has_failed.swap(true, Relaxed) => None,
            Err(fault) => Some(Output::Notice(format!(
                "the route to {} skips messages such as the one on {}: {fault}",
                self.to.skeleton("+"),
                message.topic
            ))),
        }
    }

    fn topic_for(&self, message: &Envelope) -> Result<String, Fault> {
        let topic = self.to.render(&message.names(&[]), message.time)?;
        if topic.is_empty() || (topic.starts_with('$') && !self.to.skeleton("+").starts_with('$')) {
            return Err(Fault::new(
                Tag::Value,
                "its topic would be empty, or one of the broker's own",
            ));
        }
        Ok(topic)
    }
}

/// Filters for all that a source's message may cause.
fn event_topics(source: &Source, rules: &RuleSet) -> Vec<String> {
    let prefix = &rules.prefix;
    let mut topics = vec![format!("{prefix}/rejected/{}", source.name)];
    topics.extend(
        source
            .rules
            .iter()
            .map(|rule| format!("{prefix}/rule/{}/+", rule.name)),
    );
    topics.extend(
        rules
            .boards
            .iter()
            .map(|board| format!("{prefix}/board/{}/#", board.name)),
    );
    for calculator in &source.calculators.list {
        for (root, kind) in [
            (&**prefix, "interval"),
            (prefix, "state"),
            ("flespi", "interval"),
            ("flespi", "state"),
        ] {
            topics.push(format!(
                "{root}/{kind}/gw/calcs/{}/devices/+/+",
                calculator.key
            ));
        }
    }
    topics
}
