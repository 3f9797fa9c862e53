//! One device's calculators: their state, and saving it and restoring it under other rules.

use super::archive::{Archive, Key};
use super::assignment::Assignment;
use super::calculation::Calculation;
use super::context::Fallible;
use super::publish::{Report, erase_retained};
use super::{CalculatorSet, EARLIEST, Job};
use crate::engine::events::Events;
use crate::engine::history::History;
use crate::engine::records::{AssignmentRecord, AssignmentsRecord};
use crate::engine::storage::Storage;
use crate::engine::time::{Micros, NEVER};

#[derive(Default)]
pub struct Assignments {
    /// The time of the last of its stored messages.
    pub(super) last_message: Micros,
    pub(super) history: History,
    /// How far the host's clock has been set since the time that its messages are given, and its last message then.
    pub(super) skew: Micros,
    pub(super) stepped_at: Micros,
    /// The device time at which old records are next deleted.
    pub(super) prune_at: Micros,
    /// The link time at which that is done anyway, should the device fall silent.
    pub(super) prune_due: Option<Micros>,
    /// The link time for which all work has been put off.
    pub(super) resume_at: Option<Micros>,
    /// In the order of the source's calculators.
    pub(super) list: Vec<Assignment>,
    /// Those that the configuration no longer names, whose state is set aside.
    pub(super) aside: Vec<AssignmentRecord>,
    /// How much of its credit for recalculation is used.
    pub(super) spent: i64,
    pub(super) is_unsaved: bool,
}

impl Assignments {
    pub(super) fn new(set: &CalculatorSet) -> Assignments {
        let list = set.list.iter().map(|calculator| {
            let mut assignment = Assignment::new(calculator);
            assignment.calculation = Some(Box::new(Calculation::new(calculator, EARLIEST, None)));
            assignment
        });
        Assignments {
            last_message: EARLIEST,
            prune_at: EARLIEST,
            list: list.collect(),
            ..Assignments::default()
        }
    }

    /// The link time at which there is next something to do.
    #[inline]
    pub fn next_due(&self) -> Micros {
        let timers = self.list.iter().map(Assignment::next_due);
        self.resume_at
            .unwrap_or_else(|| timers.fold(self.prune_due.unwrap_or(NEVER), Micros::min))
    }

    pub fn save(
        &mut self,
        source: &str,
        device: &str,
        storage: &mut dyn Storage,
        buffer: &mut Vec<u8>,
    ) {
        if !std::mem::take(&mut self.is_unsaved) {
            return;
        }
        let record = AssignmentsRecord {
            last_message: self.last_message,
            skew: self.skew,
            stepped_at: self.stepped_at,
            prune_due: self.prune_due,
            prune_at: self.prune_at,
            resume_at: self.resume_at,
            list: self
                .list
                .iter()
                .map(Assignment::save)
                .chain(self.aside.iter().cloned())
                .collect(),
        };
        buffer.clear();
        postcard::to_io(&record, &mut *buffer).expect("assignments can be written");
        let mut archive = Archive {
            storage,
            source,
            device,
        };
        archive.put_assignments(buffer);
        self.history.save(&mut archive.blocks());
    }

    /// Takes up what was saved, perhaps under other calculators. Those that were edited run again at `resume_at`, and
    /// the second result says whether there are any.
    pub fn restore(
        record: AssignmentsRecord,
        job: &Job,
        resume_at: Micros,
        storage: &mut dyn Storage,
    ) -> Fallible<(Box<Assignments>, bool)> {
        let mut archive = Archive {
            storage,
            source: job.source,
            device: job.device,
        };
        let mut old: Vec<Assignment> = record.list.into_iter().map(Assignment::restore).collect();
        let (mut list, mut differs) = (Vec::new(), false);
        for calculator in &job.set.list {
            let known = old.extract_if(.., |it| it.key == calculator.key).next();
            differs |= known.as_ref().is_none_or(|known| {
                known.fingerprint != calculator.fingerprint
                    || known.published != calculator.published
            });
            let mut assignment = known.unwrap_or_else(|| Assignment::new(calculator));
            if assignment.last_id > 0 {
                assignment.newest = archive.last_before(&assignment.key, Key::at(NEVER))?;
            }
            list.push(assignment);
        }

        let restored = Assignments {
            last_message: record.last_message,
            history: History::default(),
            skew: record.skew,
            stepped_at: record.stepped_at,
            prune_due: record.prune_due,
            prune_at: record.prune_at,
            resume_at: if differs {
                Some(resume_at)
            } else {
                record.resume_at
            },
            list,
            aside: old.iter().map(Assignment::save).collect(),
            spent: 0,
            is_unsaved: differs,
        };
        Ok((Box::new(restored), differs))
    }

    /// Call once the stored state of a calculator that was set aside has been deleted.
    pub fn drop_aside(&mut self, key: &str) {
        self.aside.retain(|assignment| assignment.key != key);
    }

    /// Publishes again what the broker should retain, of the calculators whose keys are `wanted`.
    pub fn republish(&self, job: &Job, wanted: impl Fn(&str) -> bool, events: &mut Events) {
        let mut report = Report::new(job.prefix, job.device, events);
        self.list
            .iter()
            .filter(|assignment| wanted(&assignment.key))
            .for_each(|assignment| report.republish(assignment));
    }

    /// Deletes all that is stored and retained of them.
    pub fn forget(&self, job: &Job, events: &mut Events, storage: &mut dyn Storage) {
        let mut archive = Archive {
            storage,
            source: job.source,
            device: job.device,
        };
        for assignment in &self.list {
            archive.delete_calculator(&assignment.key);
            if assignment.synced.is_some() {
                erase_retained(job.prefix, &assignment.key, job.device, events);
            }
        }
        archive.delete_device();
    }
}
