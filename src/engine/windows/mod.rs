//! A device's windows: bounded in size, at a cost for each message that does not depend on their length, and durable.
//!
//! Each commit stores just the new samples. Once those outweigh the windows, a snapshot replaces them all.

mod measure;
mod series;
mod spans;
mod sums;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use series::SeriesPlan;

use series::Series;

use super::records::windows::{SampleRecord, WindowsRecord};
use super::records::{delete_all, keys};
use super::storage::Storage;
use super::time::{Micros, SECOND};
use crate::lang::{Slots, kind};

/// So many bytes of samples are stored before a snapshot, however small the windows.
const LEAST_BETWEEN_SNAPSHOTS: usize = 4096;
/// Device time that goes back by more than this has been set, and the samples move with it.
const MAX_DISORDER: Micros = 60 * SECOND;

/// A source's windows.
#[derive(Default)]
pub struct WindowsPlan {
    /// The id of each distinct argument.
    pub arguments: Vec<u64>,
    pub series: Vec<SeriesPlan>,
}

#[derive(Clone)]
pub struct Windows {
    /// In the order of the plan's.
    series: Box<[Series]>,
    /// Device time at the last message. It never goes back.
    time: Micros,
    /// What has yet to be stored, and the time of the last samples that have been noted there.
    unsaved: Vec<u8>,
    noted_time: Micros,
    /// The number of the next record, or 0 if that must be a snapshot.
    next_record: u64,
    /// How many more bytes of samples may be stored before a snapshot.
    allowance: usize,
    /// Whether a message has come since the last save.
    is_unsaved: bool,
}

impl Windows {
    pub fn new(plan: &WindowsPlan, now: Micros) -> Windows {
        let series = plan.series.iter().map(Series::new).collect();
        Windows {
            series,
            time: now,
            unsaved: Vec::new(),
            noted_time: now,
            next_record: 0,
            allowance: 0,
            is_unsaved: false,
        }
    }

    /// Call before a message's samples are taken.
    #[inline]
    pub fn move_to(&mut self, plan: &WindowsPlan, now: Micros) {
        if now < self.time - MAX_DISORDER {
            self.step_back(plan, now);
        }
        self.time = self.time.max(now);
        // Waiting for each series' memory in turn would take longer than all the arithmetic.
        std::hint::black_box(
            self.series
                .iter()
                .map(Series::prefetch)
                .fold(0, |all, bits| all ^ bits),
        );
    }

    #[cold]
    fn step_back(&mut self, plan: &WindowsPlan, now: Micros) {
        for (series, plan) in self.series.iter_mut().zip(&plan.series) {
            *series = Series::restore(series.save(plan), now - self.time, plan)
                .unwrap_or_else(|| Series::new(plan));
        }
        (self.time, self.next_record) = (now, 0);
    }

    /// Takes a message's sample, if it has one, into one series, and fills the slots of that series' calls.
    #[inline(always)]
    pub fn take(
        &mut self,
        plan: &WindowsPlan,
        index: usize,
        sample: Option<f64>,
        slots: &mut Slots,
    ) {
        let (series, plan) = (&mut self.series[index], &plan.series[index]);
        series.expire(plan, self.time);
        if let Some(value) = sample {
            series.push(plan, self.time, value);
        }
        fill(series, plan, self.time, false, slots);
    }

    /// Fills the slots of one series' calls as of `now`, and changes nothing. At a tick, the window includes its start.
    pub fn peek(
        &self,
        plan: &WindowsPlan,
        index: usize,
        now: Micros,
        is_tick: bool,
        slots: &mut Slots,
    ) {
        let (mut series, plan, now) = (
            Cow::Borrowed(&self.series[index]),
            &plan.series[index],
            now.max(self.time),
        );
        if series.has_expired(plan, now - Micros::from(is_tick)) {
            series.to_mut().expire(plan, now - Micros::from(is_tick));
        }
        fill(&series, plan, now, is_tick, slots);
    }

    /// Notes a message's samples, one for each argument, for the next save.
    #[inline]
    pub fn note(&mut self, samples: &[Option<f64>]) {
        self.is_unsaved = true;
        if self.next_record > 0 && samples.iter().any(Option::is_some) {
            let gap = self.time - std::mem::replace(&mut self.noted_time, self.time);
            postcard::to_io(&gap, &mut self.unsaved).expect("a time can be written");
            for sample in samples {
                postcard::to_io(&SampleRecord::from(*sample), &mut self.unsaved)
                    .expect("a sample can be written");
            }
        }
    }

    pub fn save(
        &mut self,
        plan: &WindowsPlan,
        [source, device]: [&str; 2],
        storage: &mut dyn Storage,
    ) {
        if !std::mem::take(&mut self.is_unsaved) {
            return;
        }
        let prefix = keys::of_device(keys::WINDOWS, source, device);
        if self.next_record == 0 || self.unsaved.len() > self.allowance {
            let series = self
                .series
                .iter()
                .zip(&plan.series)
                .map(|(series, plan)| series.save(plan))
                .collect();
            let record = WindowsRecord {
                time: self.time,
                arguments: plan.arguments.clone(),
                series,
            };
            let bytes = postcard::to_stdvec(&record).expect("windows can be written");
            delete_all(storage, &prefix);
            storage.put(&[&prefix[..], &0u64.to_be_bytes()].concat(), &bytes);
            (self.next_record, self.noted_time) = (1, self.time);
            self.allowance = bytes.len().max(LEAST_BETWEEN_SNAPSHOTS);
        } else if !self.unsaved.is_empty() {
            storage.put(
                &[&prefix[..], &self.next_record.to_be_bytes()].concat(),
                &self.unsaved,
            );
            self.next_record += 1;
            self.allowance -= self.unsaved.len();
        }
        self.unsaved.clear();
    }
}

#[inline(always)]
fn fill(series: &Series, plan: &SeriesPlan, now: Micros, includes_start: bool, slots: &mut Slots) {
    for &(function, slot) in &plan.calls {
        let value = series.value(function, plan, now, includes_start);
        match value {
            Some(number) => slots.set_number(slot, number),
            None => slots.set_plain(slot, kind::ABSENT, 0.0),
        }
    }
}

/// Reads one device's records, in their order, perhaps under another plan.
pub struct Restorer {
    windows: Windows,
    /// For each stored argument, the series that take its samples.
    takers: Vec<Vec<usize>>,
    is_same_plan: bool,
}

impl Restorer {
    /// Nothing, here and below, if the record is damaged.
    pub fn of_snapshot(bytes: &[u8], plan: &WindowsPlan) -> Option<Restorer> {
        let record: WindowsRecord = postcard::from_bytes(bytes).ok()?;
        let mut windows = Windows::new(plan, record.time);
        let mut takers = vec![Vec::new(); record.arguments.len()];
        let mut is_same_plan =
            record.arguments == plan.arguments && record.series.len() == plan.series.len();
        for stored in record.series {
            let is_it = |plan: &SeriesPlan| {
                (plan.argument_id, plan.stored_length()) == (stored.argument, stored.length)
            };
            let Some(index) = plan.series.iter().position(is_it) else {
                is_same_plan = false;
                continue;
            };
            takers[record
                .arguments
                .iter()
                .position(|id| *id == stored.argument)?]
            .push(index);
            windows.series[index] = Series::restore(stored, 0, &plan.series[index])?;
        }
        (windows.next_record, windows.allowance) = (1, bytes.len().max(LEAST_BETWEEN_SNAPSHOTS));
        Some(Restorer {
            windows,
            takers,
            is_same_plan,
        })
    }

    pub fn take_samples(&mut self, mut bytes: &[u8], plan: &WindowsPlan) -> Option<()> {
        let windows = &mut self.windows;
        windows.next_record += 1;
        windows.allowance = windows.allowance.saturating_sub(bytes.len());
        while !bytes.is_empty() {
            let gap: Micros;
            (gap, bytes) = postcard::take_from_bytes(bytes).ok()?;
            windows.time = windows.time.checked_add(gap)?;
            for takers in &self.takers {
                let sample: SampleRecord;
                (sample, bytes) = postcard::take_from_bytes(bytes).ok()?;
                for (index, value) in takers
                    .iter()
                    .filter_map(|index| Some((*index, sample.number()?)))
                {
                    windows.series[index].expire(&plan.series[index], windows.time);
                    windows.series[index].push(&plan.series[index], windows.time, value);
                }
            }
        }
        Some(())
    }

    /// What is stored stays as it is until the device's next message, so that a rule that returns finds its samples.
    pub fn finish(self) -> Windows {
        let next_record = if self.is_same_plan {
            self.windows.next_record
        } else {
            0
        };
        Windows {
            next_record,
            noted_time: self.windows.time,
            ..self.windows
        }
    }
}
