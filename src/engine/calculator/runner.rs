//! Runs a device's calculators: at once for a message in order, and for late ones as often as that can be afforded.

use ecow::EcoString;

use super::archive::Archive;
use super::assignments::Assignments;
use super::context::{AllGeofences, Context, Fallible, Workspace};
use super::publish::Report;
use super::{CalculatorSet, Column, EARLIEST};
use crate::engine::events::Events;
use crate::engine::geofence::Geofences;
use crate::engine::history::{Row, tag};
use crate::engine::limits::Limits;
use crate::engine::stats::{CalculatorStats, SourceStats};
use crate::engine::storage::Storage;
use crate::engine::surroundings::Surroundings;
use crate::engine::time::{Micros, SECOND, Stamp, micros, seconds};
use crate::lang::{Slots, Value};

/// Recalculation is paid for in messages run again. A device starts with so much credit and earns some with each
/// message, so a backlog costs a fixed amount for each of its messages, and a stray late one is answered at once.
const FULL_CREDIT: i64 = 8192;
const CREDIT_PER_MESSAGE: i64 = 8;
const COST_OF_LATE_MESSAGE: i64 = 128;
/// Without credit, a recalculation waits this long, and some more for each message that is owed.
const SHORTEST_WAIT: Micros = SECOND / 2;
const WAIT_PER_DEBT: Micros = 50;
/// Where messages move the clock, its seconds pass in no time.
const RECORDED_WAIT_PER_DEBT: Micros = 10_000;
/// Work that failed is still due, and must not be tried again at once.
const WAIT_AFTER_FAILURE: Micros = 60 * SECOND;

/// Which device's calculators are to run, and when.
pub struct Job<'a> {
    pub set: &'a CalculatorSet,
    pub prefix: &'a str,
    pub limits: &'a Limits,
    pub geofences: &'a Geofences,
    pub source: &'a str,
    pub device: &'a EcoString,
    pub around: Surroundings<'a>,
    pub link: Micros,
    pub device_time: Micros,
}

/// Why a device's calculators run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// The current message is the next after this time.
    Message(Micros),
    /// A timer, or a late message.
    Other,
    /// The end of a recording, when nothing is held back.
    End,
}

/// The working space of one source's calculators.
pub struct Calculators {
    workspaces: Vec<Workspace>,
    /// The current message.
    row: Row,
}

impl Calculators {
    pub fn new(set: &CalculatorSet) -> Calculators {
        Calculators {
            workspaces: set.list.iter().map(Workspace::new).collect(),
            row: Row::default(),
        }
    }

    /// Takes the message in the slots. `has_arrival` says that the clock does not follow messages.
    pub fn take(
        &mut self,
        job: &Job,
        state: &mut Option<Box<Assignments>>,
        (slots, stamp, has_arrival): (&Slots, Stamp, bool),
        events: &mut Events,
        storage: &mut dyn Storage,
    ) {
        let state = state.get_or_insert_with(|| Box::new(Assignments::new(job.set)));
        let (before, row) = (state.last_message, &mut self.row);
        let time = if stamp.is_timed {
            state.skew = 0;
            micros(stamp.time)
        } else {
            state.time_of_arrival(micros(stamp.time), job.set)
        };
        row.time = time;
        row.too_old_for.clear();
        row.values.clear();
        row.values.extend(job.set.columns.iter().map(|column| {
            let is_kept = |value: &Value| {
                column.is_calculated_with
                    || matches!(
                        value,
                        Value::Number(_) | Value::Integer { .. } | Value::Bool(_)
                    )
            };
            slots.get(column.slot).filter(is_kept)
        }));
        match self.store_message(job, state, events, storage) {
            Ok(true) => {}
            Ok(false) => return,
            Err(fault) => return events.notice(format!("calculators lost a message: {fault}")),
        }

        state.spent = (state.spent - CREDIT_PER_MESSAGE).max(0);
        let debt = state.spent - FULL_CREDIT;
        if debt <= 0 || (time >= before && state.resume_at.is_none()) {
            state.spent += if time < before {
                COST_OF_LATE_MESSAGE
            } else {
                0
            };
            let cause = if time > before {
                Cause::Message(before)
            } else {
                Cause::Other
            };
            self.update(job, state, cause, events, storage);
        } else {
            let rate = if has_arrival {
                WAIT_PER_DEBT
            } else {
                RECORDED_WAIT_PER_DEBT
            };
            state
                .resume_at
                .get_or_insert(job.link + SHORTEST_WAIT + debt * rate);
            state.is_unsaved = true;
            let mut report = Report::new(job.prefix, job.device, events);
            state
                .list
                .iter_mut()
                .for_each(|assignment| assignment.announce_synced(false, &mut report));
        }
    }

    /// Does what is due. With `is_end`, at the end of a recording, that is all that was held back too.
    pub fn fire(
        &mut self,
        job: &Job,
        state: &mut Assignments,
        is_end: bool,
        events: &mut Events,
        storage: &mut dyn Storage,
    ) {
        self.update(
            job,
            state,
            if is_end { Cause::End } else { Cause::Other },
            events,
            storage,
        );
    }

    /// What `interval()` gives after a message: a field of the newest interval, with what `update_delay` holds back.
    pub fn newest_field(
        &mut self,
        job: &Job,
        state: &mut Assignments,
        [key, field]: [&str; 2],
        storage: &mut dyn Storage,
    ) -> Option<Value> {
        let published = state.newest_field(key, field);
        let index = job
            .set
            .list
            .iter()
            .position(|calculator| calculator.key == key)?;
        let (calculator, (earlier, rest)) = (&job.set.list[index], state.list.split_at_mut(index));
        let assignment = rest.first_mut()?;
        let is_counter = calculator
            .counters
            .iter()
            .any(|counter| field.starts_with(counter.name.as_str()));
        let held = assignment
            .calculation
            .as_ref()
            .filter(|_| is_counter && assignment.held_until.is_some());
        let Some(draft) = held.and_then(|calculation| calculation.draft(assignment.is_active))
        else {
            return published;
        };
        let geofences = AllGeofences(job.geofences, calculator);
        let mut context = Context {
            limits: job.limits,
            geofences: job.geofences,
            set: job.set,
            calculator,
            earlier,
            workspace: &mut self.workspaces[index],
            history: &mut state.history,
            device_time: job.device_time,
            now: micros(job.around.now) - state.skew,
            archive: &mut Archive {
                storage,
                source: job.source,
                device: job.device,
            },
            around: Surroundings {
                geofences: Some(&geofences),
                ..job.around
            },
            link: job.link,
            loaded: EARLIEST,
            progress: std::mem::take(&mut assignment.progress),
        };
        let value = draft.counter(field, &mut context);
        assignment.progress = context.progress;
        value.unwrap_or(published)
    }

    /// Goes on from the counts of the calculators of the same keys before a reload.
    pub fn reload(&mut self, old: &Calculators) {
        for stats in self
            .workspaces
            .iter_mut()
            .map(|workspace| &mut workspace.stats)
        {
            if let Some(old) = old.workspaces.iter().find(|old| old.stats.key == stats.key) {
                stats.clone_from(&old.stats);
            }
        }
    }

    pub fn add_stats(&self, stats: &mut SourceStats) {
        for workspace in &self.workspaces {
            stats
                .calculators
                .push(CalculatorStats::clone(&workspace.stats));
            for scratch in [&workspace.message, &workspace.interval, &workspace.link] {
                stats.count_evaluations(scratch.evaluated.0, scratch.evaluated.1);
            }
        }
    }

    /// Puts the current message into the history, unless it is no news to that or to any calculator, and says whether it did.
    fn store_message(
        &mut self,
        job: &Job,
        state: &mut Assignments,
        events: &mut Events,
        storage: &mut dyn Storage,
    ) -> Fallible<bool> {
        let (set, row) = (job.set, &mut self.row);
        let mut archive = Archive {
            storage,
            source: job.source,
            device: job.device,
        };
        let (mut is_new, is_newest) = (true, row.time > state.last_message);
        if is_newest {
            state.last_message = row.time;
        } else if let Some(old) = state
            .history
            .page(&set.tags, [row.time; 2], &mut archive.blocks())?
            .pop()
        {
            is_new = false;
            if !merge(old, row, &set.columns) {
                return Ok(false);
            }
        }

        let (is_late, now) = (
            row.time < state.last_message,
            job.device_time.max(state.last_message),
        );
        let mut is_news = set
            .history
            .is_some_and(|history| !is_late || row.time >= now - history);
        for ((calculator, assignment), workspace) in set
            .list
            .iter()
            .zip(&mut state.list)
            .zip(&mut self.workspaces)
        {
            if calculator.feed.is_some() {
                continue;
            }
            let horizon = now - calculator.history;
            let is_recent = row.time > assignment.floor && row.time >= horizon;
            if !is_late
                || is_recent
                || row.time >= assignment.earliest_changeable(horizon, &mut archive)?
            {
                assignment.mark_stale(row.time, row.time);
                is_news = true;
                continue;
            }
            row.too_old_for.extend(is_new.then(|| tag(&calculator.key)));
            workspace.stats.too_old += 1;
            if workspace.stats.too_old.is_power_of_two() {
                events.notice(format!(
                    "calculator {} skipped a message of {} from {}, which is too old for its history ({} so far); \
                     `history` under [state] and its `update_period` set how far that goes back",
                    calculator.key, job.device, seconds(row.time), workspace.stats.too_old
                ));
            }
        }
        if is_newest {
            state.history.append(&set.tags, row, &mut archive.blocks());
        } else if is_news {
            state
                .history
                .insert(&set.tags, row, &mut archive.blocks())?;
        }
        Ok(is_news)
    }

    /// Brings each of a device's calculators up to date, after those that it reads.
    fn update(
        &mut self,
        job: &Job,
        state: &mut Assignments,
        cause: Cause,
        events: &mut Events,
        storage: &mut dyn Storage,
    ) {
        let mut archive = Archive {
            storage,
            source: job.source,
            device: job.device,
        };
        let mut report = Report {
            is_final: cause == Cause::End,
            ..Report::new(job.prefix, job.device, events)
        };
        let was_put_off = state.resume_at.take().is_some();
        let current = match cause {
            Cause::Message(before) if !was_put_off => Some((&self.row, before)),
            _ => None,
        };
        let prunes = state.last_message >= state.prune_at
            || state.prune_due.is_some_and(|due| due <= job.link);
        let device_time = job.device_time.max(state.last_message);
        let (mut rerun, mut has_failed) = (0, false);

        for (index, (calculator, workspace)) in
            job.set.list.iter().zip(&mut self.workspaces).enumerate()
        {
            let (earlier, [assignment, ..]) = state.list.split_at_mut(index) else {
                break;
            };
            if !prunes
                && !report.is_final
                && report.changes.is_empty()
                && assignment.is_idle(calculator, job.link)
            {
                continue;
            }
            let (geofences, truncated) = (
                AllGeofences(job.geofences, calculator),
                workspace.stats.truncated,
            );
            let mut context = Context {
                limits: job.limits,
                geofences: job.geofences,
                set: job.set,
                calculator,
                earlier,
                workspace,
                archive: &mut archive,
                history: &mut state.history,
                device_time,
                now: micros(job.around.now) - state.skew,
                around: Surroundings {
                    geofences: Some(&geofences),
                    ..job.around
                },
                link: job.link,
                loaded: EARLIEST,
                progress: std::mem::take(&mut assignment.progress),
            };
            report.calculator = index;
            report
                .changes
                .iter()
                .for_each(|change| assignment.follow(change, &mut context));
            let outcome = assignment
                .update(current, &mut context, &mut report)
                .and_then(|rows| {
                    rerun = rerun.max(rows);
                    if prunes && state.prune_at > EARLIEST {
                        assignment.prune(device_time, &mut context)?;
                    }
                    Ok(())
                });
            assignment.progress = context.progress;
            assignment.announce_synced(outcome.is_ok(), &mut report);
            if let Err(fault) = outcome {
                has_failed = true;
                report.notice(format!(
                    "calculator {} cannot work on {}: {fault}",
                    calculator.key, job.device
                ));
            }
            if truncated == 0 && workspace.stats.truncated > 0 {
                report.notice(format!(
                    "a counter of calculator {} has stopped gathering, at 8 times `payload` under [limits]; \
                     `max_active` cuts long intervals",
                    calculator.key
                ));
            }
        }

        if prunes && let Err(fault) = state.prune(job, device_time, &mut archive) {
            report.notice(format!(
                "old messages of {} cannot be deleted: {fault}",
                job.device
            ));
        }
        state.spent = state.spent.min(FULL_CREDIT) + rerun as i64;
        state.resume_at = has_failed.then_some(job.link + WAIT_AFTER_FAILURE);
        state.is_unsaved = true;
    }
}

/// Fills what a message lacks from an earlier one of the same time, and says whether it brought anything new.
fn merge(old: Row, new: &mut Row, columns: &[Column]) -> bool {
    for ((old, new), column) in old.values.iter().zip(&mut new.values).zip(columns) {
        *new = match (old, new.take()) {
            (Some(old), Some(new)) if column.is_whole => Some(old.overlaid(&new)),
            (old, new) => new.or_else(|| old.clone()),
        };
    }
    new.too_old_for = old.too_old_for;
    new.values != old.values
}
