//! A device's windows in storage: a snapshot, and the samples that came after it.
//!
//! A commit adds just the new samples. Once those outweigh the snapshot, a new one replaces them all.

use super::plan::SeriesPlan;
use super::series::Series;
use super::table::Table;
use super::{Windows, WindowsPlan};
use crate::engine::records::windows::{SampleRecord, WindowsRecord};
use crate::engine::records::{delete_all, keys};
use crate::engine::storage::Storage;
use crate::engine::time::Micros;

/// Samples may take this many times the room of their snapshot. More would make snapshots rarer, but a start slower,
/// and would push the samples out of the store's memory into its table.
const SAMPLES_FOR_EACH_BYTE: usize = 2;
/// So many bytes of samples are stored before a snapshot, however small the windows.
const LEAST_BETWEEN_SNAPSHOTS: usize = 4096;
/// Commits extend the last record of samples until it is this large. A record for each would be mostly its key, and
/// two of these fit in a page of the store.
const RECORD_BYTES: usize = 440;

#[derive(Clone, Default)]
pub struct Log {
    /// The last record of samples, and how much of it has been stored.
    record: Vec<u8>,
    saved: usize,
    /// That record's number, or 0 if a snapshot must come first.
    number: u64,
    /// The time of the last samples.
    time: Micros,
    /// How many more bytes of samples may be stored before a snapshot.
    allowance: usize,
    /// Whether a message has come since the last save.
    is_unsaved: bool,
}

impl Log {
    fn after_snapshot(bytes: &[u8], time: Micros) -> Log {
        Log {
            number: 1,
            time,
            allowance: (SAMPLES_FOR_EACH_BYTE * bytes.len()).max(LEAST_BETWEEN_SNAPSHOTS),
            ..Log::default()
        }
    }
}

impl Windows {
    /// Notes a message's samples, one for each argument, for the next save.
    #[inline]
    pub fn note(&mut self, samples: &[Option<f64>]) {
        let log = &mut self.log;
        log.is_unsaved = true;
        if log.number > 0 && samples.iter().any(Option::is_some) {
            let gap = self.time - std::mem::replace(&mut log.time, self.time);
            postcard::to_io(&gap, &mut log.record).expect("a time can be written");
            for sample in samples {
                postcard::to_io(&SampleRecord::from(*sample), &mut log.record)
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
        let log = &mut self.log;
        if !std::mem::take(&mut log.is_unsaved) {
            return;
        }
        let prefix = keys::of_device(keys::WINDOWS, source, device);
        let key = |number: u64| [&prefix[..], &number.to_be_bytes()].concat();
        let added = log.record.len() - log.saved;
        if log.number == 0 || added > log.allowance {
            let tables = self.tables.iter().zip(&plan.tables);
            let record = WindowsRecord {
                time: self.time,
                arguments: plan.arguments.clone(),
                series: tables.flat_map(|(table, plan)| table.save(plan)).collect(),
            };
            let bytes = record.encode();
            delete_all(storage, &prefix);
            storage.put(&key(0), &bytes);
            *log = Log::after_snapshot(&bytes, self.time);
        } else if added > 0 {
            storage.put(&key(log.number), &log.record);
            if log.record.len() >= RECORD_BYTES {
                log.number += 1;
                log.record.clear();
            }
            (log.saved, log.allowance) = (log.record.len(), log.allowance - added);
        }
    }
}

/// Reads one device's records, in their order, perhaps under another plan.
pub struct Restorer {
    /// In the order of [`WindowsPlan::series`], each with the place of its argument among the stored ones. One that
    /// was not stored starts empty.
    series: Vec<(Series, Option<usize>)>,
    stored_arguments: usize,
    log: Log,
    is_same_plan: bool,
}

impl Restorer {
    /// Nothing, here and below, if the record is damaged.
    pub fn of_snapshot(bytes: &[u8], plan: &WindowsPlan) -> Option<Restorer> {
        let record = WindowsRecord::decode(bytes)?;
        let mut series = Vec::from_iter(plan.series().map(|plan| (Series::new(plan), None)));
        let mut is_same_plan =
            record.arguments == plan.arguments && record.series.len() == series.len();
        for stored in record.series {
            let is_it = |(_, plan): &(usize, &SeriesPlan)| {
                (plan.arguments[0].id, plan.stored_length()) == (stored.argument, stored.length)
            };
            let Some((index, plan)) = plan.series().enumerate().find(is_it) else {
                is_same_plan = false;
                continue;
            };
            let place = record
                .arguments
                .iter()
                .position(|id| *id == stored.argument)?;
            series[index] = (Series::restore(stored, 0, plan)?, Some(place));
        }
        Some(Restorer {
            series,
            stored_arguments: record.arguments.len(),
            log: Log::after_snapshot(bytes, record.time),
            is_same_plan,
        })
    }

    pub fn take_samples(&mut self, mut bytes: &[u8], plan: &WindowsPlan) -> Option<()> {
        let log = &mut self.log;
        log.number += 1;
        log.allowance = log.allowance.saturating_sub(bytes.len());
        let mut stored = vec![SampleRecord::None; self.stored_arguments];
        let mut samples = vec![None; plan.arguments.len()];
        while !bytes.is_empty() {
            let gap: Micros;
            (gap, bytes) = postcard::take_from_bytes(bytes).ok()?;
            log.time = log.time.checked_add(gap)?;
            for sample in &mut stored {
                (*sample, bytes) = postcard::take_from_bytes(bytes).ok()?;
            }
            for ((series, place), plan) in self.series.iter_mut().zip(plan.series()) {
                samples[plan.arguments[0].index] = place.and_then(|place| stored[place].number());
                series.expire(plan, log.time);
                series.push(plan, log.time, &samples);
            }
        }
        Some(())
    }

    /// What is stored stays as it is until the device's next message, so that a rule that returns finds its samples.
    pub fn finish(mut self, plan: &WindowsPlan) -> Windows {
        if !self.is_same_plan {
            self.log.number = 0;
        }
        let mut series = self.series.into_iter().map(|(series, _)| series);
        let tables = plan.tables.iter().map(|plan| {
            let columns = series.by_ref().take(plan.apart.len());
            Table::of(columns.collect(), plan)
        });
        Windows {
            tables: tables.collect(),
            time: self.log.time,
            log: self.log,
        }
    }
}
