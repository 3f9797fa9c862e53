//! Routes: republishing the messages that pass a filter.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::envelope::Envelope;
use super::template::Template;
use super::trigger::Trigger;
use crate::engine::events::Output;
use crate::lang::{Fault, Tag};
use crate::message::TopicFilter;

#[derive(Debug)]
pub struct Route {
    pub triggers: Vec<Trigger>,
    pub(super) to: Template,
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

    /// A filter for every topic that it may publish to.
    pub(in crate::engine) fn reach(&self) -> Option<TopicFilter> {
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
        TopicFilter::parse(&levels.join("/")).ok()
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
        let topic = self.to.render(&message.names(&[]), &message.around)?;
        if topic.is_empty() || (topic.starts_with('$') && !self.to.skeleton("+").starts_with('$')) {
            return Err(Fault::new(
                Tag::Value,
                "its topic would be empty, or one of the broker's own",
            ));
        }
        Ok(topic)
    }
}
