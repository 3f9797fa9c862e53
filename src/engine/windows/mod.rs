//! A device's windows: bounded in size, at a cost for each message that does not depend on their length, and durable.

mod functions;
mod log;
mod measure;
mod plan;
mod rows;
mod series;
mod spans;
mod sums;
mod table;
#[cfg(test)]
mod tests;

pub use log::Restorer;
pub use plan::{Argument, SeriesPlan};
pub use table::TablePlan;

use log::Log;
use table::Table;

use super::time::{Micros, SECOND};
use crate::lang::Slots;

/// Device time that goes back by more than this has been set, and the samples move with it.
const MAX_DISORDER: Micros = 60 * SECOND;

/// A source's windows.
#[derive(Default)]
pub struct WindowsPlan {
    /// The id of each distinct argument.
    pub arguments: Vec<u64>,
    pub tables: Vec<TablePlan>,
}

impl WindowsPlan {
    /// One for each argument and length.
    pub fn series(&self) -> impl Iterator<Item = &SeriesPlan> {
        self.tables.iter().flat_map(|table| &table.apart)
    }
}

#[derive(Clone)]
pub struct Windows {
    /// In the order of the plan's.
    tables: Box<[Table]>,
    /// Device time at the last message. It never goes back.
    time: Micros,
    log: Log,
}

impl Windows {
    pub fn new(plan: &WindowsPlan, now: Micros) -> Windows {
        Windows {
            tables: plan.tables.iter().map(Table::new).collect(),
            time: now,
            log: Log::default(),
        }
    }

    /// Call before a message's samples are taken.
    #[inline]
    pub fn move_to(&mut self, plan: &WindowsPlan, now: Micros) {
        if now < self.time - MAX_DISORDER {
            self.step_back(plan, now);
        }
        self.time = self.time.max(now);
    }

    /// Call well before a message's samples are taken. Waiting for each table's memory in turn would take longer than
    /// all the arithmetic.
    #[inline]
    pub fn prefetch(&self, plan: &WindowsPlan) {
        for (table, plan) in self.tables.iter().zip(&plan.tables) {
            table.prefetch(plan);
        }
    }

    #[cold]
    fn step_back(&mut self, plan: &WindowsPlan, now: Micros) {
        for (table, plan) in self.tables.iter_mut().zip(&plan.tables) {
            *table = Table::of(table.columns(plan, now - self.time), plan);
        }
        (self.time, self.log) = (now, Log::default());
    }

    /// Takes a message's samples, which are by argument, into one table, and fills the slots of that table's calls.
    #[inline(always)]
    pub fn take(
        &mut self,
        plan: &WindowsPlan,
        table: usize,
        samples: &[Option<f64>],
        slots: &mut Slots,
    ) {
        self.tables[table].take(&plan.tables[table], self.time, samples, slots);
    }

    /// As [`Windows::move_to`] and [`Windows::take`], but a table that gets no sample is only read.
    pub fn take_untimed(
        &mut self,
        plan: &WindowsPlan,
        table: usize,
        now: Micros,
        samples: &[Option<f64>],
        slots: &mut Slots,
    ) {
        let mut columns = plan.tables[table].apart.iter();
        if columns.any(|column| samples[column.arguments[0].index].is_some()) {
            self.move_to(plan, now);
            self.take(plan, table, samples, slots);
        } else {
            self.peek(plan, table, now, false, slots);
        }
    }

    /// Fills the slots of one table's calls as of `now`, and changes nothing. At a tick, a window includes its start.
    pub fn peek(
        &self,
        plan: &WindowsPlan,
        table: usize,
        now: Micros,
        is_tick: bool,
        slots: &mut Slots,
    ) {
        self.tables[table].peek(&plan.tables[table], now.max(self.time), is_tick, slots);
    }
}
