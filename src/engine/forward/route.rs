//! Routes: republishing the messages that pass a filter.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::envelope::Envelope;
use super::template::Template;
use super::trigger::Trigger;
use crate::engine::events::{Output, Publish};
use crate::lang::{Fault, Tag};
use crate::message::TopicFilter;

#[derive(Debug)]
pub struct Route {
    pub triggers: Vec<Trigger>,
    /// `to` as the file has it.
    pub written_to: String,
    pub(super) to: Template,
    /// Without one, the payload goes on as it is.
    pub(super) body: Option<Template>,
    retain: bool,
    forwarded: AtomicU64,
    skipped: AtomicU64,
}

impl Route {
    pub fn new(
        triggers: Vec<Trigger>,
        (written_to, to): (String, Template),
        body: Option<Template>,
        retain: bool,
    ) -> Route {
        Route {
            triggers,
            written_to,
            to,
            body,
            retain,
            forwarded: AtomicU64::new(0),
            skipped: AtomicU64::new(0),
        }
    }

    /// The messages that it has forwarded, and those for which a template failed.
    pub fn counts(&self) -> [u64; 2] {
        [self.forwarded.load(Relaxed), self.skipped.load(Relaxed)]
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
        match self.render(message) {
            Ok(publish) => {
                self.forwarded.fetch_add(1, Relaxed);
                Some(Output::Publish(publish))
            }
            Err(_) if self.skipped.fetch_add(1, Relaxed) > 0 => None,
            Err(fault) => Some(Output::Notice(format!(
                "the route to {} skips messages such as the one on {}: {fault}",
                self.to.skeleton("+"),
                message.topic
            ))),
        }
    }

    fn render(&self, message: &Envelope) -> Result<Publish, Fault> {
        let names = message.names(&[]);
        let topic = self.to.render(&names, &message.around)?;
        if topic.is_empty() || (topic.starts_with('$') && !self.to.skeleton("+").starts_with('$')) {
            return Err(Fault::new(
                Tag::Value,
                "its topic would be empty, or one of the broker's own",
            ));
        }
        let mut publish = message.to_publish(topic, self.retain);
        if let Some(body) = &self.body {
            publish.payload = body
                .render_leniently(&names, &message.around, &mut Vec::new())?
                .into_bytes();
        }
        Ok(publish)
    }
}
