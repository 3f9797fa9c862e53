//! A source, and the machine code of the rules over it.

use ecow::EcoString;

use super::{Emit, Rule};
use crate::engine::calculator::CalculatorSet;
use crate::engine::memory::Memory;
use crate::lang::{Expr, Goal, Input, Placement, Program, Schema, Slot};
use crate::message::TopicFilter;

/// Messages from some topics, and the rules over them.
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
    pub(super) fn compile(&mut self, jit: bool) {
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
            answers_late: self.rules.iter().any(|rule| rule.emit != Emit::Change),
        };
        self.calculators
            .add_history_columns(&self.schema, self.time_slot);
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
