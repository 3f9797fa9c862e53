//! Calculators: a device's messages, cut into intervals by selectors and summed up by counters.
//!
//! A `calculation` takes messages in time order and never looks ahead, so a message in order costs one step. Each message
//! goes into the `archive`, and now and then a copy of the calculation does too. An `assignment` answers a late message by running
//! from the last copy before it, until the calculation is the same as a later copy; `publish` then sends the differences.
//! The `runner` does this for each of a device's calculators, and decides when.

mod archive;
mod assignment;
mod assignments;
mod calculation;
mod context;
mod counter;
mod embed;
mod formulas;
mod gather;
mod interval;
mod publish;
mod query;
mod retention;
mod runner;
mod runs;
mod selector;
#[cfg(test)]
mod tests;

use chrono_tz::Tz;
use ecow::EcoString;

pub(super) use assignments::Assignments;
pub use counter::{Counter, Kind};
pub use embed::{Embed, Window};
pub use formulas::{Formula, Formulas, Operand};
pub use gather::{Collection, Field, Method, Shape};
pub(super) use publish::erase_retained;
pub use query::Intervals;
pub(super) use runner::{Calculators, Job};
pub use runs::Options;
pub use selector::{Link, Period, Selector, Test};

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
    /// A column of the archive, and the slot that it fills.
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

/// A field that the archive keeps.
struct Column {
    /// The hash of its name, by which stored messages stay readable under other rules.
    tag: [u8; 4],
    /// In the source's schema.
    slot: Slot,
    is_whole: bool,
}

/// A source's calculators, each after those that it reads.
#[derive(Default)]
pub struct CalculatorSet {
    pub list: Vec<Calculator>,
    columns: Vec<Column>,
}

impl CalculatorSet {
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
                Some((column(&mut self.columns, input, source)?, slot))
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

fn column(columns: &mut Vec<Column>, input: &Input, source: &mut Schema) -> Option<usize> {
    let name = match input {
        Input::Field(name) => format!("field {name}"),
        Input::AllFields => "all fields".into(),
        _ => return None,
    };
    let slot = source.slot(input.clone());
    columns
        .iter()
        .position(|column| column.slot == slot)
        .or_else(|| {
            columns.push(Column {
                tag: tag(&name),
                slot,
                is_whole: *input == Input::AllFields,
            });
            Some(columns.len() - 1)
        })
}

/// This is a stored format.
fn tag(name: &str) -> [u8; 4] {
    (xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as u32).to_le_bytes()
}
