//! What a configuration compiles to.

use std::sync::Arc;

use chrono_tz::Tz;
use ecow::EcoString;
use foldhash::HashMap;

use super::calculator::Suite;
use super::forward::Forwards;
use super::history::Memory;
use super::{Board, Discovery, Emit, Geofences, Rule};
use crate::lang::{Env, Expr, Goal, Input, Placement, Program, Schema, Slot, Value};
use crate::message::{self, TopicFilter};

/// The first levels under the prefix that are ours, and so never a device's.
const OWN_TOPICS: [&str; 7] = [
    "rule", "interval", "state", "board", "rejected", "status", "metadata",
];

#[derive(Clone, Debug)]
pub struct Limits {
    /// Bytes in a payload.
    pub payload: usize,
    /// Levels of arrays and objects in a payload.
    pub nesting: usize,
    pub devices: usize,
    /// Seconds of silence after which a device may be forgotten to make room for a new one.
    pub idle: f64,
    /// Bytes of text, arrays and objects that one device's remembered values may hold, and likewise its metadata.
    pub remembered: usize,
    /// Events and calls that may wait to be delivered, and likewise dead letters. The daemon enforces it.
    pub outbox: usize,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            payload: 1 << 20,
            nesting: 64,
            devices: 2_000_000,
            idle: 7.0 * 86400.0,
            remembered: 256 << 10,
            outbox: 1_000_000,
        }
    }
}

pub struct RuleSet {
    pub prefix: String,
    pub zone: Tz,
    pub limits: Limits,
    /// Whether machine code was allowed.
    pub jit: bool,
    pub sources: Vec<Source>,
    pub boards: Vec<Board>,
    pub geofences: Arc<Geofences>,
    /// An object for each device id.
    pub metadata: HashMap<EcoString, Value>,
    pub discovery: Option<Discovery>,
    pub forwards: Forwards,
}

impl RuleSet {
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

    /// What an evaluation is handed. The seed comes from its message, so that a replay draws what a live run drew.
    #[inline]
    pub fn env(&self, seed: u64) -> Env<'_> {
        Env {
            places: Some(&*self.geofences),
            seed,
        }
    }

    /// What follows the prefix and its slash.
    #[inline]
    pub fn under_prefix<'a>(&self, topic: &'a str) -> Option<&'a str> {
        // The slash is looked for first, which spares most topics the comparison.
        let (start, rest) = topic.split_at_checked(self.prefix.len())?;
        rest.strip_prefix('/').filter(|_| start == self.prefix)
    }

    #[inline]
    pub fn is_own_topic(&self, topic: &str) -> bool {
        self.under_prefix(topic)
            .is_some_and(|rest| OWN_TOPICS.contains(&rest.split('/').next().unwrap_or_default()))
            || self
                .discovery
                .as_ref()
                .is_some_and(|discovery| discovery.owns(topic))
    }

    /// The first source that reads a topic.
    pub fn source_of(&self, topic: &str) -> Option<&Source> {
        self.sources
            .iter()
            .find(|source| source.topics.iter().any(|filter| filter.matches(topic)))
    }

    /// The field that holds the time of a message on this topic; nothing if no source reads the topic.
    pub fn time_field(&self, topic: &str) -> Option<&str> {
        self.source_of(topic)
            .map(|source| source.field_name(source.time_slot))
    }

    /// The index of a rule's source, and its own index there.
    pub fn find_rule(&self, name: &str) -> Option<(usize, usize)> {
        let mut sources = self.sources.iter().enumerate();
        sources.find_map(|(index, source)| {
            Some((
                index,
                source.rules.iter().position(|rule| rule.name == name)?,
            ))
        })
    }
}

/// For 64 rules, a bit for each that is of some sort.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Masks {
    /// It has a `when`. The `clear` program and the `silent` rules are apart.
    pub evaluated: u64,
    pub change: u64,
    pub every_match: u64,
    pub always: u64,
    pub has_clear: u64,
}

/// Messages from some topics, and the rules over them. Add to it, then call [`Source::compile`].
#[derive(Default)]
pub struct Source {
    pub name: EcoString,
    pub topics: Vec<TopicFilter>,
    /// All that anything reads of this source's messages. Each of its fields is remembered for each device.
    pub schema: Schema,
    /// The field that holds the device's id.
    pub device_slot: Option<Slot>,
    /// The field that holds the message's time.
    pub time_slot: Slot,
    pub accept: Option<Expr>,
    /// Patterns of fields to read as numbers.
    pub numbers: Vec<String>,
    /// Once compiled, those with `silent` come last, so that the others' indexes are those of their expressions.
    pub rules: Vec<Rule>,
    pub calculators: Suite,
    pub(super) compiled: Compiled,
}

#[derive(Default)]
pub(super) struct Compiled {
    pub accept: Program,
    pub whens: Program,
    pub clears: Program,
    /// For each rule, the index of its expression in `clears`.
    pub clear_of: Vec<Option<usize>>,
    pub masks: Vec<Masks>,
    pub memory: Memory,
    pub timestamp_slot: Option<Slot>,
    pub whole_slot: Option<Slot>,
    /// The slots that neither the message nor history fills.
    pub context: Vec<(Slot, Input)>,
    /// Whether some rule publishes a result for a late message.
    pub answers_late: bool,
}

impl Source {
    pub fn compile(&mut self, jit: bool) {
        self.rules.sort_by_key(|rule| rule.silent().is_some());
        self.calculators.compile(&mut self.schema, jit);
        let mut program =
            |exprs: Vec<Expr>| Program::new(exprs, Goal::Conditions, &mut self.schema, jit);
        let accept = program(self.accept.iter().cloned().collect());
        let whens = program(
            self.rules
                .iter()
                .filter_map(|rule| rule.when().cloned())
                .collect(),
        );
        let clears = program(
            self.rules
                .iter()
                .filter_map(|rule| rule.clear.clone())
                .collect(),
        );
        let mut next_clear = 0..;
        let context = self.schema.inputs().filter(|(_, input)| input.is_context());
        self.compiled = Compiled {
            accept,
            whens,
            clears,
            clear_of: self
                .rules
                .iter()
                .map(|rule| rule.clear.as_ref().and_then(|_| next_clear.next()))
                .collect(),
            masks: self.rules.chunks(64).map(masks).collect(),
            memory: Memory::new(&self.schema),
            timestamp_slot: self.schema.find(&Input::Field("timestamp".into())),
            whole_slot: self.schema.find(&Input::AllFields),
            context: context.map(|(slot, input)| (slot, input.clone())).collect(),
            answers_late: self.rules.iter().any(|rule| rule.emit != Emit::Change),
        };
    }

    /// Where a rule's `when` runs; nothing for a `silent` rule.
    pub fn placement(&self, rule: usize) -> Option<Placement> {
        self.rules[rule]
            .when()
            .map(|_| self.compiled.whens.placement(rule))
    }

    /// The index and seconds of each `silent` rule.
    #[inline]
    pub(super) fn silent_rules(&self) -> impl Iterator<Item = (usize, f64)> {
        let first = self.compiled.whens.exprs().len();
        (first..self.rules.len()).filter_map(|index| Some((index, self.rules[index].silent()?)))
    }

    pub fn field_name(&self, slot: Slot) -> &str {
        match self.schema.input(slot) {
            Input::Field(name) => name,
            _ => "",
        }
    }
}

fn masks(rules: &[Rule]) -> Masks {
    let mask = |is: fn(&Rule) -> bool| {
        rules
            .iter()
            .rev()
            .fold(0, |mask, rule| mask << 1 | u64::from(is(rule)))
    };
    Masks {
        evaluated: mask(|rule| rule.when().is_some()),
        change: mask(|rule| rule.emit == Emit::Change),
        every_match: mask(|rule| rule.emit == Emit::Match),
        always: mask(|rule| rule.emit == Emit::Always),
        has_clear: mask(|rule| rule.clear.is_some()),
    }
}
