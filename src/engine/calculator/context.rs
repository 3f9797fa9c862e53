//! What one calculator has at hand while it works on one device.

use std::ops::Range;

use super::archive::{Archive, Entry};
use super::assignment::Assignment;
use super::embed::Progress;
use super::formulas::Scratch;
use super::{Calculator, CalculatorSet, EARLIEST, Formula, Link};
use crate::engine::geofence::Geofences;
use crate::engine::history::{History, Row};
use crate::engine::limits::Limits;
use crate::engine::memory::Remembered;
use crate::engine::stats::CalculatorStats;
use crate::engine::storage::StorageError;
use crate::engine::surroundings::{Surroundings, fill_fields};
use crate::engine::time::{Micros, seconds};
use crate::lang::{Places, Value};

pub type Fallible<T = ()> = Result<T, StorageError>;

/// A calculator's working space, which all devices reuse.
pub struct Workspace {
    pub message: Scratch,
    pub interval: Scratch,
    pub link: Scratch,
    /// The fields of the interval that is being built.
    pub values: Vec<Option<Value>>,
    /// For each selector, times that are known to lie in one of its periods.
    pub periods: Vec<Range<Micros>>,
    pub stats: CalculatorStats,
}

impl Workspace {
    pub fn new(calculator: &Calculator) -> Workspace {
        Workspace {
            message: Scratch::new(&calculator.over_message),
            interval: Scratch::new(&calculator.over_interval),
            link: Scratch::new(&calculator.over_link),
            values: Vec::new(),
            periods: vec![0..0; calculator.selectors.len()],
            stats: CalculatorStats {
                key: calculator.key.clone(),
                ..CalculatorStats::default()
            },
        }
    }
}

/// What `geofence()` sees in a calculator: the configuration's geofences, then those written in its selectors.
pub struct AllGeofences<'a>(pub &'a Geofences, pub &'a Calculator);

impl Places for AllGeofences<'_> {
    fn containing(&self, latitude: f64, longitude: f64, visit: &mut dyn FnMut(&Value)) {
        let inline = self
            .1
            .selectors
            .iter()
            .filter_map(|selector| selector.inline_geofences());
        [self.0]
            .into_iter()
            .chain(inline)
            .for_each(|places| places.containing(latitude, longitude, visit));
    }
}

pub struct Context<'a, 's> {
    pub limits: &'a Limits,
    /// The configuration's alone.
    pub geofences: &'a Geofences,
    pub set: &'a CalculatorSet,
    pub calculator: &'a Calculator,
    /// The device's assignments of the calculators that come before this one.
    pub earlier: &'a [Assignment],
    pub workspace: &'a mut Workspace,
    pub archive: &'a mut Archive<'s>,
    pub history: &'a mut History,
    pub around: Surroundings<'a>,
    /// Link time.
    pub link: Micros,
    pub device_time: Micros,
    /// Wall time, less any step of the clock that the device's messages have not followed.
    pub now: Micros,
    /// The time of the message that is in the slots, or [`EARLIEST`].
    pub loaded: Micros,
    /// The assignment's, while it works.
    pub progress: Vec<Progress>,
}

impl Context<'_, '_> {
    /// The first few of the calculator's messages from `from` to `to`, both included. None means that there are none.
    pub fn page(&mut self, from: Micros, to: Micros) -> Fallible<Vec<Row>> {
        match self.calculator.feed {
            None => self
                .history
                .page(&self.set.tags, [from, to], &mut self.archive.blocks()),
            Some(feed) => self
                .archive
                .intervals_as_rows(&self.set.list[feed].key, from, to),
        }
    }

    /// Puts a message into the slots.
    #[inline]
    pub fn load(&mut self, row: &Row) {
        let (calculator, scratch) = (self.calculator, &mut self.workspace.message);
        match std::mem::replace(&mut self.loaded, row.time) {
            time if time == row.time => return,
            EARLIEST => self
                .around
                .fill(&calculator.over_message.schema, &mut scratch.slots),
            _ => {}
        }
        if let (Some(_), [Some(interval)]) = (calculator.feed, &row.values[..]) {
            fill_fields(
                interval,
                &calculator.over_message.schema,
                &mut scratch.slots,
            );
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
    pub fn run(&mut self, group: usize, history: &mut Remembered) {
        let limit = self.limits.remembered;
        self.workspace.message.run_after(
            &self.calculator.over_message,
            group,
            history,
            self.around.env(),
            limit,
        );
    }

    /// Whether the message in the slots passes a validator that is alone in its group, if there is one.
    #[inline]
    pub fn admits(&mut self, validator: Option<Formula>, history: &mut Remembered) -> bool {
        validator.is_none_or(|validator| {
            self.run(validator.group, history);
            self.workspace.message.verdict(validator) == Some(true)
        })
    }

    /// Runs a link's expressions over another calculator's interval, and says whether the link takes it.
    pub fn follows(&mut self, link: &Link, entry: &Entry) -> bool {
        let (formulas, scratch) = (&self.calculator.over_link, &mut self.workspace.link);
        self.around.fill(&formulas.schema, &mut scratch.slots);
        fill_fields(&entry.value, &formulas.schema, &mut scratch.slots);
        scratch.run(formulas, link.group, self.around.env());
        link.validate_interval
            .is_none_or(|validator| scratch.verdict(validator) == Some(true))
    }

    /// Bytes that one counter may gather in one interval.
    pub fn room(&self) -> usize {
        8 * self.limits.payload
    }
}
