//! Calculators: a device's messages, cut into intervals by selectors and summed up by counters.
//!
//! A `calculation` takes messages in time order and never looks ahead, so a message in order costs one step. Each message
//! goes into the device's history, and now and then a copy of the calculation goes into the `archive`. An `assignment` answers a late message by running
//! from the last copy before it, until the calculation is the same as a later copy; `publish` then sends the differences.
//! The `runner` does this for each of a device's calculators, and decides when.

mod archive;
mod assignment;
mod assignments;
mod calculation;
mod checkpoints;
mod context;
mod counter;
mod embed;
mod event;
mod formulas;
mod gather;
mod interval;
mod period;
mod publish;
mod query;
mod retention;
mod runner;
mod runs;
mod selector;
mod skew;
#[cfg(test)]
mod tests;

use chrono_tz::Tz;
use ecow::EcoString;

pub(super) use assignments::Assignments;
pub use counter::{Counter, Kind};
pub use embed::{Embed, Window};
pub use event::{Event, EventSet};
pub use formulas::{Formula, Formulas, Operand};
pub use gather::{Collection, Field, Method, Shape};
pub use period::{Period, Split};
pub(super) use publish::erase_retained;
pub use query::Intervals;
pub(super) use runner::{Calculators, Job};
pub use runs::Options;
pub use selector::{Link, Selector, Test};

use super::history::{Tag, tag, tag_of_field};
use super::time::{EARLIEST, Micros};
use crate::lang::{Input, Placement, Schema, Slot};

/// A calculator, as it was configured. Other calculators are named by their index among its source's.
#[derive(Default)]
pub struct Calculator {
    /// Its level in topics, by which it is known everywhere.
    pub key: EcoString,
    pub zone: Tz,
    /// The calculator whose intervals it takes as messages, in place of the device's.
    pub feed: Option<usize>,
    pub validate_message: Option<Formula>,
    pub selectors: Vec<Selector>,
    pub counters: Vec<Counter>,
    pub validate_interval: Option<Formula>,
    /// Over a message. The counters' groups come first.
    pub over_message: Formulas,
    pub counter_groups: usize,
    /// Over the interval that is being built.
    pub over_interval: Formulas,
    /// Over another calculator's interval.
    pub over_link: Formulas,
    pub update_delay: Micros,
    pub update_onchange: bool,
    pub published: EventSet,
    /// How far back a late message may change intervals.
    pub history: Micros,
    pub intervals_ttl: Micros,
    /// Bytes of intervals that are kept for each device; 0 for no limit.
    pub intervals_rotate: usize,
    /// Differs when an edit may change its intervals.
    pub fingerprint: u64,
    pub plan: Plan,
}

/// What [`CalculatorSet::compile`] works out.
#[derive(Default)]
pub struct Plan {
    /// A column of the history, and the slot that it fills.
    inputs: Vec<(usize, Slot)>,
    timestamp_slot: Option<Slot>,
    bindings: interval::Bindings,
    /// The silence after which an interval is no longer active.
    timeout: Option<Micros>,
    /// The place of its last `inactive` selector, and that one's threshold.
    silence: Option<(usize, Micros)>,
    /// How many intervals may stand out of the order of time. A span that takes in a message on each side shares two
    /// with its neighbour, and the next selector then cuts those twice.
    disorder: usize,
    /// Whether another calculator reads it.
    is_read: bool,
}

impl Calculator {
    /// Each expression's place in the definition, and where it runs.
    pub fn placements(&self) -> impl Iterator<Item = (&str, Placement)> {
        [&self.over_message, &self.over_link, &self.over_interval]
            .into_iter()
            .flat_map(Formulas::placements)
    }

    fn splits(&self) -> impl Iterator<Item = &Split> {
        self.selectors
            .iter()
            .filter_map(|selector| match &selector.test {
                Test::Calendar(split) => split.as_ref(),
                _ => None,
            })
    }

    /// Whether an interval is no longer active once the device's time passes the end of its period.
    fn closes_periods(&self) -> bool {
        self.published.has(Event::Closed) && self.splits().next().is_some()
    }

    fn selector_links(&self) -> impl Iterator<Item = &Link> {
        self.selectors
            .iter()
            .filter_map(|selector| match &selector.test {
                Test::Within(link) => Some(link),
                _ => None,
            })
    }

    fn embeds(&self) -> impl Iterator<Item = &Embed> {
        self.counters
            .iter()
            .filter_map(|counter| match &counter.kind {
                Kind::Embed(embed) => Some(embed),
                _ => None,
            })
    }
}

/// A field that the history keeps.
struct Column {
    /// In the source's schema.
    slot: Slot,
    is_whole: bool,
    /// Of a field that no calculator reads, only numbers and booleans are kept.
    is_calculated_with: bool,
}

/// A source's calculators, each after those that it reads, and what is stored of its messages.
#[derive(Default)]
pub struct CalculatorSet {
    pub list: Vec<Calculator>,
    /// The source's own `history`.
    pub history: Option<Micros>,
    columns: Vec<Column>,
    /// One for each column.
    tags: Vec<Tag>,
}

impl CalculatorSet {
    #[inline]
    pub fn stores_messages(&self) -> bool {
        !self.list.is_empty() || self.history.is_some()
    }

    /// The names of the fields that are stored.
    pub fn stored_fields<'a>(&self, source: &'a Schema) -> Vec<&'a str> {
        let is_stored = |slot| self.columns.iter().any(|column| column.slot == slot);
        source
            .fields()
            .filter(|(slot, _)| is_stored(*slot))
            .map(|(_, name)| name.as_str())
            .collect()
    }

    /// Call once the schema has all that anything reads. A message's time is stored apart from its fields.
    pub(super) fn add_history_columns(&mut self, source: &Schema, time: Slot) {
        for (slot, name) in source.fields().filter(|_| self.history.is_some()) {
            if slot != time
                && name != "timestamp"
                && self.columns.iter().all(|column| column.slot != slot)
            {
                self.columns.push(Column {
                    slot,
                    is_whole: false,
                    is_calculated_with: false,
                });
                self.tags.push(tag_of_field(name));
            }
        }
    }

    /// Adds the fields that the calculators read to their source's schema.
    pub(super) fn compile(&mut self, source: &mut Schema, jit: bool) {
        let mut read = Vec::new();
        for calculator in &mut self.list {
            [
                &mut calculator.over_message,
                &mut calculator.over_interval,
                &mut calculator.over_link,
            ]
            .into_iter()
            .for_each(|formulas| formulas.compile(jit));
            let schema = &calculator.over_message.schema;
            let timestamp_slot = schema.find(&Input::Field("timestamp".into()));
            let stored = schema
                .inputs()
                .filter(|(slot, _)| calculator.feed.is_none() && Some(*slot) != timestamp_slot);
            let inputs = stored.filter_map(|(slot, input)| {
                Some((
                    column((&mut self.columns, &mut self.tags), input, source)?,
                    slot,
                ))
            });
            let timeouts = calculator
                .selectors
                .iter()
                .map(|selector| selector.options.max_inactive);
            let silence = |(level, selector): (usize, &Selector)| match selector.test {
                Test::Inactive(threshold, _) => Some((level, threshold)),
                _ => None,
            };
            let outer = calculator
                .selectors
                .iter()
                .rev()
                .skip(1)
                .map(|selector| &selector.options);
            calculator.plan = Plan {
                silence: calculator
                    .selectors
                    .iter()
                    .enumerate()
                    .rev()
                    .find_map(silence),
                disorder: 8 * outer
                    .filter(|it| it.merge_message_before && it.merge_message_after)
                    .count(),
                inputs: inputs.collect(),
                timestamp_slot,
                bindings: interval::Bindings::new(calculator),
                timeout: timeouts.filter(|timeout| *timeout > 0).min(),
                is_read: false,
            };
            let links = calculator
                .selector_links()
                .chain(calculator.embeds().map(|embed| &embed.link));
            read.extend(links.map(|link| link.calculator).chain(calculator.feed));
        }
        read.into_iter()
            .for_each(|index| self.list[index].plan.is_read = true);
    }
}

fn column(
    (columns, tags): (&mut Vec<Column>, &mut Vec<Tag>),
    input: &Input,
    source: &mut Schema,
) -> Option<usize> {
    let tag = match input {
        Input::Field(name) => tag_of_field(name),
        Input::AllFields => tag("all fields"),
        _ => return None,
    };
    let slot = source.slot(input.clone());
    columns
        .iter()
        .position(|column| column.slot == slot)
        .or_else(|| {
            columns.push(Column {
                slot,
                is_whole: *input == Input::AllFields,
                is_calculated_with: true,
            });
            tags.push(tag);
            Some(columns.len() - 1)
        })
}
