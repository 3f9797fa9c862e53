//! Series of one length, side by side in the same rows for as long as that pays.
//!
//! A message then touches a few lines of memory for each length, and not for each window. Together or apart, the
//! results are the same to the last bit.

use std::borrow::Cow;
use std::slice;

use super::plan::{MOST_UNMERGED, SeriesPlan};
use super::rows::{NO_SAMPLE, Rows};
use super::series::{Series, Summary};
use crate::engine::records::windows::SeriesRecord;
use crate::engine::time::Micros;
use crate::lang::Slots;

/// With so many rows, a table parts if fewer than one cell in `SPARSE` has a sample.
const ROWS_TO_JUDGE: usize = 32;
const SPARSE: usize = 4;

#[derive(Clone, Debug)]
pub struct TablePlan {
    together: SeriesPlan,
    /// One for each column.
    pub apart: Vec<SeriesPlan>,
}

impl TablePlan {
    pub fn new(first: SeriesPlan) -> TablePlan {
        TablePlan {
            together: first.clone(),
            apart: vec![first],
        }
    }

    pub fn can_take(&self, series: &SeriesPlan) -> bool {
        self.together.length == series.length
            && self.together.can_share_rows()
            && series.can_share_rows()
    }

    pub fn add(&mut self, series: SeriesPlan) {
        self.together.add_column(&series);
        self.apart.push(series);
    }

    /// Whether rows of several columns can take one more. Only a series of one column can be merged, and gaps waste memory.
    #[inline(never)]
    fn has_room(&self, rows: &Rows) -> bool {
        let values = rows.iter().flat_map(|row| row.values);
        let is_sparse = || {
            SPARSE * values.filter(|value| !value.is_nan()).count() < rows.len() * self.apart.len()
        };
        rows.len() < ROWS_TO_JUDGE || (rows.len() < MOST_UNMERGED && !is_sparse())
    }
}

#[derive(Clone)]
pub enum Table {
    Together(Series),
    Apart(Box<[Series]>),
}

impl Table {
    pub fn new(plan: &TablePlan) -> Table {
        Table::Together(Series::new(&plan.together))
    }

    /// From a series for each column.
    pub fn of(mut columns: Vec<Series>, plan: &TablePlan) -> Table {
        if columns.len() == 1 {
            return Table::Together(columns.remove(0));
        }
        match side_by_side(&columns).filter(|rows| plan.has_room(rows)) {
            Some(rows) => Table::Together(Series::of(rows, None, 0, &plan.together)),
            None => Table::Apart(columns.into()),
        }
    }

    #[inline(always)]
    fn series<'a>(
        &'a self,
        plan: &'a TablePlan,
    ) -> impl Iterator<Item = (&'a Series, &'a SeriesPlan)> {
        match self {
            Table::Together(all) => slice::from_ref(all)
                .iter()
                .zip(slice::from_ref(&plan.together)),
            Table::Apart(columns) => columns.iter().zip(&plan.apart[..]),
        }
    }

    #[inline(always)]
    pub fn prefetch(&self, plan: &TablePlan) {
        for (series, plan) in self.series(plan) {
            series.prefetch(plan);
        }
    }

    /// Takes a message's samples, which are by the source's arguments, and fills the slots of its calls.
    #[inline(always)]
    pub fn take(
        &mut self,
        plan: &TablePlan,
        now: Micros,
        samples: &[Option<f64>],
        slots: &mut Slots,
    ) {
        if let Table::Together(all) = self {
            all.expire(&plan.together, now);
            if !all.rows.is_full() || plan.apart.len() == 1 || plan.has_room(&all.rows) {
                all.push(&plan.together, now, samples);
                return all.fill(&plan.together, now, false, slots);
            }
        }
        self.take_apart(plan, now, samples, slots);
    }

    #[inline(never)]
    fn take_apart(
        &mut self,
        plan: &TablePlan,
        now: Micros,
        samples: &[Option<f64>],
        slots: &mut Slots,
    ) {
        if let Table::Together(_) = self {
            *self = Table::Apart(self.columns(plan, 0).into());
        }
        if let Table::Apart(columns) = self {
            for (series, plan) in columns.iter_mut().zip(&plan.apart) {
                series.expire(plan, now);
                series.push(plan, now, samples);
                series.fill(plan, now, false, slots);
            }
        }
    }

    /// Fills the slots of its calls as of `now`, and changes nothing. At a tick, a window includes its start.
    pub fn peek(&self, plan: &TablePlan, now: Micros, is_tick: bool, slots: &mut Slots) {
        for (series, plan) in self.series(plan) {
            let mut series = Cow::Borrowed(series);
            if series.has_expired(plan, now - Micros::from(is_tick)) {
                series.to_mut().expire(plan, now - Micros::from(is_tick));
            }
            series.fill(plan, now, is_tick, slots);
        }
    }

    /// A record for each column.
    pub fn save(&self, plan: &TablePlan) -> impl Iterator<Item = SeriesRecord> {
        let records = self.series(plan).flat_map(|(series, plan)| {
            (0..plan.arguments.len()).map(|column| series.save(plan, column))
        });
        Vec::from_iter(records).into_iter()
    }

    /// A series for each column, with `step` added to every time.
    #[cold]
    pub fn columns(&self, plan: &TablePlan, step: Micros) -> Vec<Series> {
        let series = |(record, plan)| {
            Series::restore(record, step, plan).unwrap_or_else(|| Series::new(plan))
        };
        self.save(plan).zip(&plan.apart).map(series).collect()
    }
}

/// The columns' samples in shared rows, unless they are too many.
fn side_by_side(columns: &[Series]) -> Option<Rows> {
    let is_merged = |series: &Series| matches!(series.summary, Summary::Merged(_));
    if columns.iter().any(is_merged) {
        return None;
    }
    let mut remaining = Vec::from_iter(columns.iter().map(|series| series.rows.iter().peekable()));
    let mut rows = Rows::new(columns.len());
    while let Some(time) = remaining
        .iter_mut()
        .filter_map(|column| Some(column.peek()?.time))
        .min()
    {
        if rows.len() == MOST_UNMERGED {
            return None;
        }
        let values = remaining.iter_mut().map(|column| {
            let row = column.next_if(|row| row.time == time);
            row.map_or(NO_SAMPLE, |row| row.values[0])
        });
        rows.push(time, values, MOST_UNMERGED);
    }
    Some(rows)
}
