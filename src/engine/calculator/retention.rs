//! Deleting the messages, checkpoints and intervals that have become too old.

use super::archive::{Archive, Key};
use super::assignment::Assignment;
use super::assignments::Assignments;
use super::context::{Context, Fallible};
use super::{EARLIEST, Job};
use crate::engine::time::{Micros, NEVER, SECOND};

/// Old records are deleted so many times in the length of the history, but at most once a minute.
const PRUNINGS: Micros = 8;
const SHORTEST_PRUNING: Micros = 60_000_000;

impl Assignment {
    /// The earliest time at which a message still counts: the horizon, or the start of an interval that reaches it.
    pub(super) fn earliest_changeable(
        &self,
        horizon: Micros,
        archive: &mut Archive,
    ) -> Fallible<Micros> {
        let active = self
            .newest
            .as_ref()
            .filter(|newest| self.is_active || newest.live_end >= horizon);
        let mut earliest = active.map_or(horizon, |newest| newest.begin.min(horizon));
        archive.look_back(&self.key, NEVER, |stored| {
            earliest = earliest.min(if stored.end >= horizon {
                stored.begin
            } else {
                NEVER
            });
            stored.end >= horizon
        })?;
        Ok(earliest.max(self.floor + 1))
    }

    /// Deletes the checkpoints that no message can now come before, and intervals that have expired.
    pub(super) fn prune(&mut self, now: Micros, context: &mut Context) -> Fallible {
        let calculator = context.calculator;
        let earliest = self.earliest_changeable(now - calculator.history, context.archive)?;
        let Some(base) = self.checkpoint_before(earliest, context)? else {
            return Ok(());
        };
        context
            .archive
            .delete_checkpoints(&self.key, [EARLIEST, base.time]);
        (self.floor, self.needed) = (base.time, base.earliest_open(calculator));
        self.restart = base
            .open
            .as_ref()
            .map_or(self.needed.max(base.closed_until + 1), |open| open.begin);

        // Recalculation would bring back an interval that it can reach, and `last` needs the newest.
        let Some(newest) = &self.newest else {
            return Ok(());
        };
        let (mut expired, mut bytes) = (None, 0);
        let kept = base.frontier().min(Key::at(self.restart)).min(newest.key);
        let oldest = if calculator.intervals_ttl > 0 {
            now - calculator.intervals_ttl
        } else {
            EARLIEST
        };
        let start = if calculator.intervals_rotate > 0 {
            NEVER
        } else {
            oldest
        };
        context.archive.look_back(&self.key, start, |stored| {
            bytes += stored.json.len();
            let is_too_many = (1..bytes).contains(&calculator.intervals_rotate);
            expired =
                (stored.key < kept && (is_too_many || stored.end < oldest)).then_some(stored.key);
            expired.is_none()
        })?;
        expired.inspect(|key| {
            context
                .archive
                .delete_intervals_before(&self.key, key.next())
        });
        Ok(())
    }
}

impl Assignments {
    /// Deletes the messages that nothing needs, once each calculator has pruned its own records. `now` is device time.
    pub(super) fn prune(&mut self, job: &Job, now: Micros, archive: &mut Archive) -> Fallible {
        let fed = || {
            job.set
                .list
                .iter()
                .zip(&self.list)
                .filter(|(calculator, _)| calculator.feed.is_none())
        };
        let history = fed()
            .map(|(calculator, _)| calculator.history)
            .chain(job.set.history)
            .max()
            .unwrap_or(0);
        let lifetimes = job
            .set
            .list
            .iter()
            .map(|calculator| calculator.intervals_ttl)
            .chain([history]);
        let next_to_expire = lifetimes
            .map(|lifetime| self.last_message + lifetime - now)
            .filter(|left| *left > 0)
            .min();
        self.prune_due = next_to_expire.map(|left| job.link + left + SECOND);
        self.prune_at = self.last_message + (history / PRUNINGS).max(SHORTEST_PRUNING);

        let aside = self.aside.iter().map(|assignment| assignment.needed);
        let calculated_with = fed()
            .map(|(_, assignment)| assignment.needed)
            .chain(aside)
            .min();
        let kept = job.set.history.map_or(NEVER, |history| now - history);
        match calculated_with.map_or(kept, |needed| needed.min(kept).min(self.last_message)) {
            ..=EARLIEST => {}
            needed if needed > self.last_message => self.history.delete_all(&mut archive.blocks()),
            needed => self.history.delete_before(needed, &mut archive.blocks())?,
        }
        Ok(())
    }
}
