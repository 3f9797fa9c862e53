//! A source, and the machine code of the rules over it.

use chrono_tz::Tz;
use ecow::EcoString;

use super::streams::Remote;
use super::{ComputedField, Emit, Feed, Grouping, Rule, StreamsPlan};
use crate::engine::calculator::CalculatorSet;
use crate::engine::memory::Memory;
use crate::lang::{
    Callee, Env, Expr, Fault, Goal, Input, Placement, Program, Schema, Slot, Slots, Usage, Value,
    geo,
};
use crate::message::{Captures, DecodeOptions, TopicFilter, TopicPattern, time};

/// Messages from some topics, and the rules over them.
#[derive(Default)]
pub struct Source {
    pub name: EcoString,
    pub topics: Vec<TopicFilter>,
    pub except: Vec<TopicPattern>,
    /// All that anything reads of this source's messages. Each of its fields is remembered for each device.
    pub schema: Schema,
    /// The fields that hold the device's id.
    pub device_slots: Vec<Slot>,
    /// The field that holds the message's time.
    pub time_slot: Slot,
    pub time_format: Option<time::Pattern>,
    pub position_valid: Option<Expr>,
    pub accept: Option<Expr>,
    pub decoding: DecodeOptions,
    /// Whether a Sparkplug node is asked for its births when something was missed.
    pub rebirth: bool,

    pub fields: Vec<ComputedField>,
    /// If it is a group.
    pub grouping: Option<Grouping>,
    /// One for each group that its devices are members of.
    pub feeds: Vec<Feed>,
    /// Whether a route or a webhook takes its messages.
    pub is_forwarded: bool,
    pub expected: Expected,
    /// Seconds of silence after which a device is forgotten.
    pub forget: Option<f64>,
    /// Once compiled, those with `silent` come last, so that the others' indexes are those of their expressions.
    pub rules: Vec<Rule>,
    pub calculators: CalculatorSet,
    pub(in crate::engine) compiled: Compiled,
}

/// The devices whose `silent` timers run before they have been heard.
#[derive(Default)]
pub enum Expected {
    #[default]
    None,
    Listed(indexmap::IndexSet<EcoString>),
    WithMetadata,
}

#[derive(Default)]
pub(in crate::engine) struct Compiled {
    pub streams: StreamsPlan,
    pub accept: Program,
    pub whens: Program,
    pub clears: Program,
    /// For each rule, the index of its expression in `clears`.
    pub clear_of: Vec<Option<usize>>,
    /// Each `only`, and the index of its rule.
    pub onlys: Program,
    pub only_of: Vec<usize>,
    /// For each rule, the indexes of those under its `unless`.
    pub unless: Vec<Vec<usize>>,
    /// The indexes of the rules with `every`.
    pub ticking: Vec<usize>,
    pub masks: Vec<Masks>,
    pub memory: Memory,
    pub timestamp_slot: Option<Slot>,
    pub whole_slot: Option<Slot>,
    /// `position.valid`, where a position is used and nothing heeds that field. It is read only to give advice.
    pub unheeded_validity: Option<Slot>,
    /// Whether some rule publishes a result for a late message.
    pub answers_late: bool,
}

/// For 64 rules, a bit for each that is of some sort.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::engine) struct Masks {
    /// It has a `when`, as against `silent`.
    pub evaluated: u64,
    /// Messages are put to it, and not ticks alone.
    pub on_messages: u64,
    /// Its severity has conditions.
    pub graded: u64,
    pub change: u64,
    pub every_match: u64,
    pub always: u64,
    pub has_clear: u64,
}

impl Source {
    pub(super) fn compile(&mut self, remote: &Remote, jit: bool) {
        self.rules.sort_by_key(|rule| rule.silent().is_some());
        self.calculators.compile(&mut self.schema, jit);
        self.read_whole_messages();
        let find_rule = |name: &str| self.rules.iter().position(|rule| rule.name == name);
        let streams = StreamsPlan::new(
            &self.fields,
            self.accept.as_ref(),
            &mut self.schema,
            remote,
            find_rule,
            jit,
        );
        for feed in &mut self.feeds {
            feed.program = Program::new(feed.exprs.clone(), Goal::Values, &mut self.schema, jit);
        }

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
        let onlys = program(
            self.rules
                .iter()
                .filter_map(|rule| rule.only.clone())
                .collect(),
        );
        let indexes = |has: fn(&Rule) -> bool| {
            (0..self.rules.len())
                .filter(|index| has(&self.rules[*index]))
                .collect()
        };
        let unless = |rule: &Rule| {
            rule.unless
                .iter()
                .filter_map(|name| self.find_rule(name))
                .collect()
        };
        let mut next_clear = 0..;
        self.compiled = Compiled {
            streams,
            accept,
            whens,
            clears,
            onlys,
            only_of: indexes(|rule| rule.only.is_some()),
            unless: self.rules.iter().map(unless).collect(),
            ticking: indexes(|rule| rule.every.is_some()),
            clear_of: self
                .rules
                .iter()
                .map(|rule| rule.clear.as_ref().and_then(|_| next_clear.next()))
                .collect(),
            masks: self.rules.chunks(64).map(masks).collect(),
            memory: Memory::new(&self.schema),
            timestamp_slot: self.schema.find(&Input::Field("timestamp".into())),
            whole_slot: self.schema.find(&Input::AllFields),
            unheeded_validity: None,
            answers_late: self.rules.iter().any(|rule| rule.emit != Emit::Change),
        };
        self.calculators
            .add_history_columns(&self.schema, self.time_slot);
        self.decoding.containers = self.containers();
        // After the memory is laid out, so that no device keeps it.
        let reads = |name: &str| self.schema.find(&Input::Field(name.into())).is_some();
        if reads(geo::POSITION[0]) && !reads(geo::VALIDITY) && self.position_valid.is_none() {
            self.compiled.unheeded_validity = Some(self.schema.field(geo::VALIDITY));
        }
    }

    /// Every expression over its messages, with the schema of its slots and what it is evaluated for.
    pub fn expressions(&self) -> impl Iterator<Item = (&Expr, &Schema, Goal)> {
        let of_rules = self.rules.iter().flat_map(|rule| {
            let graver = rule
                .severity
                .iter()
                .flat_map(|it| &it.graver)
                .map(|(_, expr)| expr);
            rule.when()
                .into_iter()
                .chain(&rule.clear)
                .chain(&rule.only)
                .chain(graver)
        });
        let arguments = |are_conditions: bool| {
            let calls = self.schema.calls().filter(move |(_, call)| {
                matches!(call.callee, Callee::Window(..))
                    && call.callee.takes_condition() == are_conditions
            });
            calls.map(|(_, call)| &call.argument)
        };
        let conditions = of_rules
            .chain(&self.accept)
            .chain(&self.position_valid)
            .chain(arguments(true));
        let values = self
            .rules
            .iter()
            .flat_map(|rule| &rule.values)
            .map(|(_, expr)| expr)
            .chain(self.fields.iter().map(|field| &field.expr))
            .chain(arguments(false))
            .chain(self.feeds.iter().flat_map(|feed| &feed.exprs));
        let over_messages = self
            .calculators
            .list
            .iter()
            .filter(|calculator| calculator.feed.is_none());
        let of_calculators = over_messages
            .map(|calculator| &calculator.over_message)
            .flat_map(|formulas| {
                formulas
                    .exprs()
                    .map(|(expr, goal)| (expr, &formulas.schema, goal))
            });
        (conditions.map(|expr| (expr, &self.schema, Goal::Conditions)))
            .chain(values.map(|expr| (expr, &self.schema, Goal::Values)))
            .chain(of_calculators)
    }

    /// The fields that an expression looks into, or a board indexes.
    fn containers(&self) -> Vec<EcoString> {
        let mut names = Vec::new();
        for (expr, schema, goal) in self.expressions() {
            for (slot, usage) in expr.usages(goal) {
                if let (Input::Field(name) | Input::Previous(name), Usage::Whole) =
                    (schema.input(slot), usage)
                {
                    names.push(name.clone());
                }
            }
        }
        for (_, name) in self.schema.fields() {
            let indexes = name
                .match_indices('.')
                .filter(|(dot, _)| name[dot + 1..].starts_with(|c: char| c.is_ascii_digit()));
            names.extend(indexes.map(|(dot, _)| name[..dot].into()));
        }
        names
    }

    /// Nothing if it does not read the topic.
    #[inline(always)]
    pub fn captures<'a>(&self, topic: &'a str) -> Option<Captures<'a>> {
        let captures = match &self.topics[..] {
            [only] => only.captures(topic)?,
            several => several.iter().find_map(|filter| filter.captures(topic))?,
        };
        (!self.except.iter().any(|pattern| pattern.matches(topic))).then_some(captures)
    }

    /// UNIX seconds from a value of the time field. `near` decides a local time that occurs twice.
    pub fn seconds(&self, value: &Value, zone: Tz, near: f64) -> Option<f64> {
        time::seconds_by(self.time_format.as_ref(), value, zone, near)
    }

    /// Routes take whole messages. Board formulas read them, and where there is no message they read the last values.
    fn read_whole_messages(&mut self) {
        if self.is_forwarded {
            self.schema.slot(Input::AllFields);
        }
        let of_ticks = self
            .rules
            .iter()
            .filter(|rule| rule.every.is_some())
            .filter_map(Rule::when);
        let of_groups = self.feeds.iter().flat_map(|feed| &feed.exprs);
        let mut without_message = of_ticks
            .chain(of_groups)
            .chain(self.rules.iter().filter_map(|rule| rule.only.as_ref()));
        let whole = self.schema.find(&Input::AllFields);
        if whole.is_some_and(|whole| without_message.any(|expr| expr.reads().contains(&whole))) {
            self.schema.slot(Input::AllPrevious);
        }
    }

    /// Whether a field gives a message's time or its device.
    pub fn is_read_before_fields(&self, slot: Slot) -> bool {
        slot == self.time_slot || self.device_slots.contains(&slot)
    }

    /// A fault's text. Where it is that a computed field is absent, what that field failed on follows.
    pub fn trace(&self, fault: &Fault, slots: &Slots, env: Env) -> String {
        let cause_of = |fault: &Fault| {
            let name = fault.absent_field()?;
            let field = self.fields.iter().find(|field| field.name == name)?;
            let cause = field.expr.evaluate(slots, env).err()?;
            // A field that reads its own name fails as the payload lacks it.
            (cause != *fault).then_some(cause)
        };
        let chain = std::iter::successors(Some(fault.clone()), cause_of);
        let texts = chain
            .take(self.fields.len() + 1)
            .map(|fault| fault.to_string());
        Vec::from_iter(texts).join(", because its expression failed: ")
    }

    /// Whether a field, or the object that holds it, is computed without reading what the payload has there.
    pub fn is_computed(&self, name: &str) -> bool {
        let is_within = |field: &ComputedField| {
            name.strip_prefix(field.name.as_str())
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.fields.iter().any(is_within) && self.schema.find(&Input::Sent(name.into())).is_none()
    }

    /// Where a computed field runs.
    pub fn field_placement(&self, name: &str) -> Option<Placement> {
        self.compiled.streams.placement(name)
    }

    /// How many windows it has, and about the most memory that those of one device take.
    pub fn window_size(&self) -> (usize, usize) {
        let windows = &self.compiled.streams.windows;
        (
            windows.series().map(|series| series.calls.len()).sum(),
            windows.series().map(|series| series.most_bytes()).sum(),
        )
    }

    pub fn find_rule(&self, name: &str) -> Option<usize> {
        self.rules.iter().position(|rule| rule.name == name)
    }

    /// Where a rule's `when` runs; nothing for a `silent` rule.
    pub fn placement(&self, rule: usize) -> Option<Placement> {
        self.rules[rule]
            .when()
            .map(|_| self.compiled.whens.placement(rule))
    }

    /// The index and seconds of each `silent` rule.
    #[inline]
    pub(in crate::engine) fn silent_rules(&self) -> impl Iterator<Item = (usize, f64)> {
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
        on_messages: mask(Rule::judges_messages),
        graded: mask(|rule| {
            rule.severity
                .as_ref()
                .is_some_and(|it| !it.graver.is_empty())
        }),
        change: mask(|rule| rule.emit == Emit::Change),
        every_match: mask(|rule| rule.emit == Emit::Match),
        always: mask(|rule| rule.emit == Emit::Always),
        has_clear: mask(|rule| rule.clear.is_some()),
    }
}
