//! What one calculator has at hand while it works on one device.

use super::archive::{Archive, Entry, Row};
use super::embed::Progress;
use super::formulas::Scratch;
use super::track::Track;
use super::{Calculator, CalculatorStats, DAWN, Formula, Link, Suite};
use crate::engine::clock::{Micros, seconds};
use crate::engine::history::History;
use crate::engine::{RuleSet, StorageError};
use crate::lang::{Env, Places, Value};

pub type Fallible<T = ()> = Result<T, StorageError>;

/// A calculator's working space, which all devices reuse.
pub struct Bench {
    pub message: Scratch,
    pub interval: Scratch,
    pub link: Scratch,
    /// The fields of the interval that is being built.
    pub values: Vec<Option<Value>>,
    pub stats: CalculatorStats,
}

impl Bench {
    pub fn new(calculator: &Calculator) -> Bench {
        Bench {
            message: Scratch::new(&calculator.over_message),
            interval: Scratch::new(&calculator.over_interval),
            link: Scratch::new(&calculator.over_link),
            values: Vec::new(),
            stats: CalculatorStats {
                key: calculator.key.clone(),
                ..CalculatorStats::default()
            },
        }
    }
}

/// What `geofence()` sees in a calculator: the configuration's geofences, then those written in its selectors.
pub struct Surroundings<'a>(pub &'a RuleSet, pub &'a Calculator);

impl Places for Surroundings<'_> {
    fn containing(&self, latitude: f64, longitude: f64, visit: &mut dyn FnMut(&Value)) {
        let inline = self
            .1
            .selectors
            .iter()
            .filter_map(|selector| selector.inline_geofences());
        [&*self.0.geofences]
            .into_iter()
            .chain(inline)
            .for_each(|places| places.containing(latitude, longitude, visit));
    }
}

pub struct Context<'a, 's> {
    pub rules: &'a RuleSet,
    pub suite: &'a Suite,
    pub calculator: &'a Calculator,
    /// The device's tracks of the calculators that come before this one.
    pub earlier: &'a [Track],
    pub bench: &'a mut Bench,
    pub archive: &'a mut Archive<'s>,
    pub env: Env<'a>,
    pub metadata: Option<&'a Value>,
    pub now: f64,
    /// Link time.
    pub link: Micros,
    /// The time of the message that is in the slots, or [`DAWN`].
    pub loaded: Micros,
    /// The track's, while it works.
    pub progress: Vec<Progress>,
}

impl Context<'_, '_> {
    /// The first few of the calculator's messages from `from` to `to`, both included. None means that there are none.
    pub fn page(&mut self, from: Micros, to: Micros) -> Fallible<Vec<Row>> {
        match self.calculator.feed {
            None => self.archive.rows(&self.suite.columns, from, to),
            Some(feed) => self
                .archive
                .intervals_as_rows(&self.suite.list[feed].key, from, to),
        }
    }

    /// Puts a message into the slots.
    #[inline]
    pub fn load(&mut self, row: &Row) {
        let (calculator, scratch) = (self.calculator, &mut self.bench.message);
        match std::mem::replace(&mut self.loaded, row.time) {
            time if time == row.time => return,
            DAWN => scratch.fill_context(&calculator.over_message, self.metadata, self.now),
            _ => {}
        }
        if let (Some(_), [Some(interval)]) = (calculator.feed, &row.values[..]) {
            scratch.fill_fields(&calculator.over_message, interval);
        }
        for (column, slot) in &calculator.plan.inputs {
            scratch.slots.set(*slot, row.values[*column].as_ref());
        }
        if let Some(slot) = calculator.plan.timestamp_slot {
            scratch.slots.set_number(slot, seconds(row.time));
        }
    }

    /// Runs a group over the message in the slots.
    #[inline]
    pub fn run(&mut self, group: usize, history: &mut History) {
        let limit = self.rules.limits.remembered;
        self.bench.message.run_after(
            &self.calculator.over_message,
            group,
            history,
            self.env,
            limit,
        );
    }

    /// Whether the message in the slots passes a validator that is alone in its group, if there is one.
    #[inline]
    pub fn admits(&mut self, validator: Option<Formula>, history: &mut History) -> bool {
        validator.is_none_or(|validator| {
            self.run(validator.group, history);
            self.bench.message.verdict(validator) == Some(true)
        })
    }

    /// Runs a link's expressions over another calculator's interval, and says whether the link takes it.
    pub fn follows(&mut self, link: &Link, entry: &Entry) -> bool {
        let (formulas, scratch) = (&self.calculator.over_link, &mut self.bench.link);
        scratch.fill_context(formulas, self.metadata, self.now);
        scratch.fill_fields(formulas, &entry.value);
        scratch.run(formulas, link.group, self.env);
        link.validate_interval
            .is_none_or(|validator| scratch.verdict(validator) == Some(true))
    }

    /// Bytes that one counter may gather in one interval.
    pub fn room(&self) -> usize {
        8 * self.rules.limits.payload
    }
}
