//! What a configuration compiles to. None of it changes while it runs.

mod board;
mod group;
mod rule;
mod source;
mod streams;
mod summary;

use std::borrow::Cow;
use std::sync::Arc;

use chrono_tz::Tz;
use ecow::EcoString;
use foldhash::HashMap;

pub use board::{Board, Fields, Needs, Watch};
pub use group::{Feed, Grouping};
pub use rule::{Emit, Rule, Severities, Severity, Trigger};
pub use source::{Expected, Source};
pub use streams::{ComputedField, Lookup, Phase, Stage, StreamsPlan, Target, field_cycle};
pub use summary::Summary;

use super::advisory::Advice;
use super::discovery::Discovery;
use super::forward::{Forwards, Route};
use super::geofence::Geofences;
use super::limits::Limits;
use super::surroundings::Surroundings;
use crate::lang::{Callee, Value, geo};
use crate::message::{self, TopicFilter};

/// The first levels under the prefix that are ours, and so never a device's.
const OWN_TOPICS: [&str; 8] = [
    "rule", "alarm", "interval", "state", "board", "rejected", "status", "metadata",
];

pub struct RuleSet {
    pub prefix: String,
    /// More characters to percent-encode in the topics that we make.
    pub escape: String,
    pub zone: Tz,
    pub limits: Limits,
    /// Seconds for which state is set aside, and for which the alarm log keeps an entry.
    pub set_aside: f64,
    pub log: f64,
    /// Whether machine code was allowed.
    pub jit: bool,
    pub sources: Vec<Source>,
    pub boards: Vec<Board>,
    pub geofences: Arc<Geofences>,
    /// An object for each device id.
    pub metadata: HashMap<EcoString, Value>,
    /// `[metadata."*"]`, which lies under every device's own.
    pub default_metadata: Option<Value>,
    /// What loading has found, and has warned of.
    pub advice: Vec<Advice>,
    pub discovery: Option<Discovery>,
    pub forwards: Forwards,
}

impl RuleSet {
    /// Call once, when everything has been added.
    pub fn compile(&mut self) {
        // A source remembers only the fields that are in its schema, so those that others look up must be there.
        let calls = self.sources.iter().flat_map(|source| source.schema.calls());
        let looked_up: Vec<_> = calls
            .filter_map(|(_, call)| match &call.callee {
                Callee::Lookup { source, field } => {
                    Some((self.find_source(source)?, (source.clone(), field.clone())))
                }
                _ => None,
            })
            .collect();
        let remote = looked_up
            .into_iter()
            .map(|(index, names)| {
                let slot = self.sources[index].schema.field(&names.1);
                (names, (index, slot))
            })
            .collect();
        let needs_position = self.forwards.reads_position();
        for (index, source) in self.sources.iter_mut().enumerate() {
            if needs_position {
                geo::POSITION[..2]
                    .iter()
                    .for_each(|name| _ = source.schema.field(name));
            }
            source.is_forwarded = self
                .forwards
                .triggers()
                .any(|trigger| trigger.source == Some(index));
            source.compile(&remote, self.jit);
        }
    }

    /// MQTT filters for all that the engine reads. No two overlap.
    pub fn subscriptions(&self) -> Vec<String> {
        message::subscriptions(&self.filters())
    }

    /// All that the engine reads, as it is written.
    pub fn filters(&self) -> Vec<TopicFilter> {
        let metadata = TopicFilter::parse(&format!("{}/metadata/+", self.prefix)).ok();
        self.sources
            .iter()
            .flat_map(|source| &source.topics)
            .chain(&metadata)
            .chain(self.forwarded_filters())
            .cloned()
            .collect()
    }

    /// What routes and webhooks need from the broker. Our own events reach them without it.
    pub(super) fn forwarded_filters(&self) -> impl Iterator<Item = &TopicFilter> {
        let foreign = self
            .forwards
            .triggers()
            .filter(|trigger| trigger.source.is_none() && !self.is_own_topic(&trigger.plain));
        foreign.map(|trigger| &trigger.filter)
    }

    /// The surroundings of an expression that is about no device.
    #[inline]
    pub(super) fn surroundings(&self, now: f64, seed: u64) -> Surroundings<'_> {
        Surroundings {
            geofences: Some(&*self.geofences),
            now,
            seed,
            ..Surroundings::default()
        }
    }

    /// What follows the prefix and its slash.
    #[inline(always)]
    pub fn under_prefix<'a>(&self, topic: &'a str) -> Option<&'a str> {
        // The slash is looked for first, which spares most topics the comparison.
        let (start, rest) = topic.split_at_checked(self.prefix.len())?;
        rest.strip_prefix('/').filter(|_| start == self.prefix)
    }

    #[inline(always)]
    pub fn is_own_topic(&self, topic: &str) -> bool {
        self.under_prefix(topic)
            .is_some_and(|rest| OWN_TOPICS.contains(&rest.split('/').next().unwrap_or_default()))
            || self
                .discovery
                .as_ref()
                .is_some_and(|discovery| discovery.owns(topic))
    }

    /// Encodes the characters of `escape` in a topic under the prefix.
    pub fn escape_topic(&self, topic: &mut String) {
        if let Some(Cow::Owned(rest)) = self
            .under_prefix(topic)
            .map(|rest| message::escape_listed(rest, &self.escape))
        {
            topic.replace_range(self.prefix.len() + 1.., &rest);
        }
    }

    /// The first source that reads a topic.
    pub fn source_of(&self, topic: &str) -> Option<&Source> {
        self.sources
            .iter()
            .find(|source| source.captures(topic).is_some())
    }

    /// The field that holds the time of a message on this topic; nothing if no source reads the topic.
    pub fn time_field(&self, topic: &str) -> Option<&str> {
        self.source_of(topic)
            .map(|source| source.field_name(source.time_slot))
    }

    pub fn find_source(&self, name: &str) -> Option<usize> {
        self.sources.iter().position(|source| source.name == name)
    }

    /// The index of a rule's source, and its own index there.
    pub fn find_rule(&self, name: &str) -> Option<(usize, usize)> {
        let mut sources = self.sources.iter().enumerate();
        sources.find_map(|(index, source)| Some((index, source.find_rule(name)?)))
    }

    /// Whether what one route publishes can reach another: as it is, or as the events that a source makes of it.
    pub fn feeds(&self, route: &Route, other: &Route) -> bool {
        let Some(reach) = route.reach() else {
            return false;
        };
        let is_metadata = TopicFilter::parse(&format!("{}/metadata/+", self.prefix))
            .is_ok_and(|it| it.overlaps(&reach));
        // A group comes after its members' sources.
        let mut fed = Vec::new();
        for (index, source) in self.sources.iter().enumerate() {
            let is_fed = match &source.grouping {
                Some(grouping) => {
                    is_metadata || grouping.from.iter().any(|member| fed.contains(member))
                }
                None => source.topics.iter().any(|topic| topic.overlaps(&reach)),
            };
            fed.extend(is_fed.then_some(index));
        }
        let events = fed
            .iter()
            .flat_map(|index| self.event_topics(&self.sources[*index]));
        let topics: Vec<TopicFilter> = events
            .flat_map(|topic| TopicFilter::parse(&topic))
            .chain([reach])
            .collect();
        other.triggers.iter().any(|trigger| match trigger.source {
            Some(source) => fed.contains(&source),
            None => topics.iter().any(|topic| trigger.filter.overlaps(topic)),
        })
    }

    /// Whether the broker would send back some of what a route publishes.
    pub fn reads_own_routes(&self) -> bool {
        let (filters, mut reaches) = (
            self.filters(),
            self.forwards.routes.iter().filter_map(Route::reach),
        );
        reaches.any(|reach| filters.iter().any(|filter| filter.overlaps(&reach)))
    }

    /// Filters for all that a source's message may cause.
    fn event_topics(&self, source: &Source) -> Vec<String> {
        let prefix = &self.prefix;
        let mut topics = vec![format!("{prefix}/rejected/{}", source.name)];
        topics.extend(
            source
                .rules
                .iter()
                .map(|rule| format!("{prefix}/rule/{}/+", rule.name)),
        );
        topics.extend(
            self.boards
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
}
