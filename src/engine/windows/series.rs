//! The samples of one length: of one argument, or of several side by side.

use super::measure::{Sample, Step};
use super::plan::{MOST_UNMERGED, SeriesPlan};
use super::rows::{NO_SAMPLE, Rows};
use super::spans::Spans;
use super::sums::{Needs, Sums};
use crate::engine::records::windows::SeriesRecord;
use crate::engine::time::{EARLIEST, Micros, NEVER};
use crate::lang::{EXACT_SAMPLES, Length};

/// `last`, `before`, `ended` and merging are for a series of one column.
#[derive(Clone, Debug)]
pub struct Series {
    /// The newest are always kept, so the window is exact again once those are all that it holds.
    pub(super) rows: Rows,
    /// The time of the first row, kept here to spare a cache miss.
    pub(super) first_time: Micros,
    /// A window of time is turned at each multiple of its length. The order of additions, and so each bit of a
    /// result, then follows from the samples alone, whatever other columns there are.
    turns_at: Micros,
    pub(super) summary: Summary,
    /// The newest sample of all.
    pub(super) last: Option<Sample>,
    /// The sample before the first row. It is within the window while that is merged.
    pub(super) before: Option<Sample>,
    /// The time of the last sample that was 0 after one that was not.
    pub(super) ended: Option<Micros>,
}

#[derive(Clone, Debug)]
pub enum Summary {
    /// Over the rows.
    Exact(Sums),
    Merged(Box<Spans>),
}

#[inline(always)]
fn sample(rows: &Rows, index: usize) -> Sample {
    let row = rows.get(index);
    Sample {
        time: row.time,
        value: row.values[0],
    }
}

#[inline(always)]
fn step(rows: &Rows, before: Option<Sample>, index: usize) -> Step<'_> {
    let earlier = index.checked_sub(1).map(|earlier| sample(rows, earlier));
    Step(earlier.or(before), rows.get(index))
}

fn next_multiple(time: Micros, length: Micros) -> Micros {
    (time.div_euclid(length) + 1) * length
}

impl Series {
    pub fn new(plan: &SeriesPlan) -> Series {
        Series::of(Rows::new(plan.arguments.len()), None, 0, plan)
    }

    /// An exact one. `turned` counts only for a window of so many samples.
    pub fn of(rows: Rows, before: Option<Sample>, turned: usize, plan: &SeriesPlan) -> Series {
        let last = rows.len().checked_sub(1).map(|last| sample(&rows, last));
        let (turned, turns_at) = match (plan.length, last) {
            (Length::Samples(_), _) => (turned, NEVER),
            (Length::Micros(_), None) => (0, EARLIEST),
            (Length::Micros(length), Some(last)) => {
                let turns_at = next_multiple(last.time, length);
                let older = rows.iter().take_while(|row| row.time < turns_at - length);
                (older.count(), turns_at)
            }
        };
        let sums = Sums::of(&plan.needs, rows.len(), turned, |index| {
            step(&rows, before, index)
        });
        let first_time = rows.first_time();
        Series {
            rows,
            first_time,
            turns_at,
            summary: Summary::Exact(sums),
            last: last.or(before),
            before,
            ended: None,
        }
    }

    /// Asks for the memory that the next sample will touch.
    #[inline(always)]
    pub fn prefetch(&self, plan: &SeriesPlan) {
        match &self.summary {
            Summary::Exact(sums) => {
                self.rows.prefetch();
                sums.prefetch(&plan.needs);
            }
            Summary::Merged(spans) => {
                self.rows.prefetch_ahead();
                spans.prefetch();
            }
        }
    }

    /// Whether [`Series::expire`] has anything to do.
    pub fn has_expired(&self, plan: &SeriesPlan, now: Micros) -> bool {
        let Length::Micros(length) = plan.length else {
            return false;
        };
        match &self.summary {
            Summary::Exact(_) => self.first_time <= now - length || self.turns_at <= now,
            Summary::Merged(spans) => {
                self.has_every_sample(now - length) || spans.has_expired(now - length)
            }
        }
    }

    /// Whether the rows hold all the samples after `start`.
    #[inline(always)]
    fn has_every_sample(&self, start: Micros) -> bool {
        self.before.is_none_or(|before| before.time <= start)
    }

    /// Drops what is no longer within the window that ends at `now`.
    #[inline(always)]
    pub fn expire(&mut self, plan: &SeriesPlan, now: Micros) {
        let Length::Micros(length) = plan.length else {
            return;
        };
        if matches!(self.summary, Summary::Merged(_)) && self.has_every_sample(now - length) {
            self.make_exact(plan);
        }
        match &mut self.summary {
            Summary::Merged(spans) => spans.expire(&plan.needs, now - length),
            Summary::Exact(sums) if self.turns_at <= now => {
                self.rows.prefetch_all();
                sums.turn(
                    &plan.needs,
                    self.rows.len(),
                    #[inline(always)]
                    |index| step(&self.rows, self.before, index),
                );
                self.turns_at = next_multiple(now, length);
            }
            Summary::Exact(_) => {}
        }
        while self.first_time <= now - length {
            self.drop_oldest(&plan.needs);
        }
    }

    #[cold]
    fn make_exact(&mut self, plan: &SeriesPlan) {
        *self = Series {
            ended: self.ended,
            ..Series::of(self.rows.clone(), self.before, 0, plan)
        };
    }

    #[inline(always)]
    fn drop_oldest(&mut self, needs: &Needs) {
        if let Summary::Exact(sums) = &mut self.summary {
            sums.pop(needs, self.rows.len(), |index| {
                step(&self.rows, self.before, index)
            });
        }
        self.before = Some(sample(&self.rows, 0));
        self.rows.drop_oldest();
        self.first_time = self.rows.first_time();
    }

    /// Adds a row of a message's samples, which are by the source's arguments, if it has one for any column. Call
    /// [`Series::expire`] first. Times never go back.
    #[inline(always)]
    pub fn push(&mut self, plan: &SeriesPlan, time: Micros, samples: &[Option<f64>]) {
        let own = || plan.arguments.iter().map(|it| samples[it.index]);
        if own().all(|sample| sample.is_none()) {
            return;
        }
        match (plan.length, &self.summary) {
            (Length::Samples(count), _) if self.rows.len() == count => {
                self.drop_oldest(&plan.needs)
            }
            (Length::Micros(length), Summary::Exact(_)) if self.rows.len() == MOST_UNMERGED => {
                self.merge(length, &plan.needs)
            }
            _ => {}
        }
        // Adding 0 makes -0 the same as 0.
        let values = own().map(|sample| sample.map_or(NO_SAMPLE, |value| value + 0.0));
        self.rows.push(time, values, plan.most_rows());

        let index = self.rows.len() - 1;
        let (new, value) = (
            Step(self.last, self.rows.get(index)),
            sample(&self.rows, index).value,
        );
        if value == 0.0 && self.last.is_some_and(|last| last.value != 0.0) {
            self.ended = Some(time);
        }
        (self.first_time, self.last) = (self.first_time.min(time), Some(Sample { time, value }));
        match &mut self.summary {
            Summary::Exact(sums) => sums.push(&plan.needs, &new),
            Summary::Merged(spans) => {
                let earlier = self.rows.iter().rev().skip(1).map(|row| row.values[0]);
                spans.push(&plan.needs, new, earlier);
                while self.rows.len() > EXACT_SAMPLES {
                    self.drop_oldest(&plan.needs);
                }
            }
        }
    }

    #[cold]
    fn merge(&mut self, length: Micros, needs: &Needs) {
        let mut spans = Spans::starting(step(&self.rows, self.before, 0), length, needs);
        for index in 1..self.rows.len() {
            let earlier = (0..index).rev().map(|at| sample(&self.rows, at).value);
            spans.push(needs, step(&self.rows, self.before, index), earlier);
        }
        self.summary = Summary::Merged(Box::new(spans));
        self.drop_oldest(needs);
    }

    /// One column, as a series of its own.
    pub fn save(&self, plan: &SeriesPlan, column: usize) -> SeriesRecord {
        let (mut time, is_alone) = (0, plan.arguments.len() == 1);
        let present = self.rows.iter().filter(|row| !row.values[column].is_nan());
        let samples = present.map(|row| {
            let gap = row.time - std::mem::replace(&mut time, row.time);
            (gap, Some(row.values[column]).into())
        });
        let (turned, spans) = match &self.summary {
            Summary::Exact(sums) => (sums.turned(), None),
            Summary::Merged(spans) => (0, Some(spans.save())),
        };
        let before = self.before.filter(|_| is_alone);
        SeriesRecord {
            argument: plan.arguments[column].id,
            length: plan.stored_length(),
            samples: samples.collect(),
            before: before.map(|sample| (sample.time, sample.value)),
            ended: self.ended.filter(|_| is_alone),
            turned,
            spans,
        }
    }

    /// Of one column. `step` is added to every time. Nothing, if the record is damaged.
    pub fn restore(record: SeriesRecord, step: Micros, plan: &SeriesPlan) -> Option<Series> {
        let (mut rows, mut time) = (Rows::new(1), step);
        if record.samples.len() + usize::from(record.spans.is_some()) > plan.most_rows() {
            return None;
        }
        for (gap, value) in record.samples {
            time = time.checked_add(gap)?;
            rows.push(time, [value.number()?].into_iter(), plan.most_rows());
        }
        let before = record.before.map(|(time, value)| Sample {
            time: time + step,
            value,
        });
        let mut series = Series::of(rows, before, record.turned, plan);
        series.ended = record.ended.map(|time| time + step);
        if let Some(spans) = record.spans {
            let spans = Spans::restore(spans, step, plan.stored_length(), &plan.needs)?;
            series.summary = Summary::Merged(Box::new(spans));
        }
        Some(series)
    }
}
