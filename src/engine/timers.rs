//! `for`, `repeat` and `silent`: one queue, in which each device stands at most once.

use std::collections::BTreeSet;

use super::clock::{Clock, Micros, NEVER, micros, seconds};
use super::device::Timer;
use super::events::{Cause, Reporter};
use super::{Device, DeviceIndex, Effects, Engine, Source};

/// After a long gap in a recording or a backlog, only the last so many reminders are sent.
const MAX_MISSED_REMINDERS: Micros = 1000;

/// While timers run, link time is saved at least this often, so a crash delays one by at most this much.
const SAVE_EVERY: Micros = 15_000_000;

#[derive(Default)]
pub struct Timers {
    /// Link time, source and device. A device may wake early and find nothing to do, which is what lets a message
    /// postpone `silent` without touching the queue.
    queue: BTreeSet<(Micros, usize, DeviceIndex)>,
    /// The link time that was last saved.
    pub saved: Micros,
}

impl Timers {
    /// `other` is a link time at which something else is due.
    pub fn next_due(&self, other: Option<Micros>, clock: &Clock) -> Option<f64> {
        let wake = self
            .queue
            .first()
            .map(|(wake, ..)| *wake)
            .into_iter()
            .chain(other)
            .min()
            .filter(|_| clock.is_up())?;
        Some(clock.wall_at(wake.min(clock.link() + SAVE_EVERY)))
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn clear(&mut self) {
        self.queue.clear();
    }

    pub fn cancel(&mut self, source: usize, index: DeviceIndex, device: &Device) {
        self.queue.remove(&(device.wake, source, index));
    }
}

/// A device's earliest timer, and when that is in link time.
#[inline]
fn earliest(source: &Source, device: &Device) -> Option<(Micros, Timer)> {
    let lag = |timer: &Timer| {
        if source.rules[timer.rule].silent().is_some() {
            0
        } else {
            device.lag
        }
    };
    let running = device
        .timers
        .iter()
        .map(|timer| (timer.due + lag(timer), *timer));
    let silences = source
        .silent_rules()
        .filter(|(rule, _)| !device.is_active(*rule))
        .map(|(rule, allowed)| {
            let due = device.heard + micros(allowed);
            (due, Timer { rule, due })
        });
    running
        .chain(silences)
        .min_by_key(|(due, timer)| (*due, timer.rule))
}

impl Engine {
    /// Makes sure that the device wakes no later than its earliest timer.
    #[inline]
    pub(super) fn schedule(&mut self, source: usize, index: DeviceIndex) {
        let device = &mut self.fleets[source].devices[index];
        if let Some((due, _)) =
            earliest(&self.rules.sources[source], device).filter(|(due, _)| *due < device.wake)
        {
            self.timers.cancel(source, index, device);
            self.timers.queue.insert((due, source, index));
            device.wake = due;
        }
    }

    /// Fires what is due by `now`, each timer at its own time.
    #[inline]
    pub(super) fn pass_time(&mut self, now: f64, effects: &mut Effects) {
        let target = self.clock.link_at(now);
        while let Some(&(wake, source, index)) = self.timers.queue.first()
            && wake <= target
            && self.clock.is_up()
        {
            self.timers.queue.pop_first();
            self.wake_calculators(wake, effects);
            self.clock.step_to(wake);
            let device = &mut self.fleets[source].devices[index];
            device.wake = NEVER;
            if let Some((due, timer)) =
                earliest(&self.rules.sources[source], device).filter(|(due, _)| *due <= wake)
            {
                self.fire(source, index, timer, target - due, effects);
                self.device_changed(source, index);
            }
            self.schedule(source, index);
        }
        self.wake_calculators(target, effects);
        self.clock.set(now);
        self.catch_up_boards(effects);
    }

    /// Fires the timers that a device's own time has passed, as they would have fired had it been heard live.
    pub(super) fn catch_up(
        &mut self,
        source: usize,
        index: DeviceIndex,
        time: Micros,
        effects: &mut Effects,
    ) {
        loop {
            let (rules, device) = (
                &self.rules.sources[source].rules,
                &mut self.fleets[source].devices[index],
            );
            let timers = device
                .timers
                .iter_mut()
                .filter(|timer| rules[timer.rule].silent().is_none());
            if device.newest.is_none() {
                // Its clock has just been set. What is left of each wait stays as it was.
                let step = time - (self.clock.link() - device.lag);
                return timers.for_each(|timer| timer.due += step);
            }
            let first = timers
                .map(|timer| *timer)
                .min_by_key(|timer| (timer.due, timer.rule));
            let Some(timer) = first.filter(|timer| timer.due <= time) else {
                return;
            };
            self.fire(source, index, timer, time - timer.due, effects);
        }
    }

    /// `overdue` is how far time is about to move beyond the timer.
    fn fire(
        &mut self,
        source_index: usize,
        index: DeviceIndex,
        timer: Timer,
        overdue: Micros,
        effects: &mut Effects,
    ) {
        let (source, fleet) = (
            &self.rules.sources[source_index],
            &mut self.fleets[source_index],
        );
        let (rule, device) = (&source.rules[timer.rule], &mut fleet.devices[index]);
        device.timers.retain(|other| other.rule != timer.rule);
        let is_own_time = device.newest.is_some() && rule.silent().is_none();
        let time = if is_own_time {
            seconds(timer.due)
        } else {
            self.clock.now()
        };
        source
            .compiled
            .memory
            .reenact(&device.history, true, &mut fleet.spare_slots);
        self.metadata
            .fill(source, &device.id, self.clock.now(), &mut fleet.spare_slots);
        let is_reminder = device.is_active(timer.rule);
        self.explainer
            .timer_fired(source_index, timer.rule, rule, device, time);
        let mut reporter = Reporter {
            rules: &self.rules,
            source,
            device,
            stats: &mut fleet.counters.totals.rules,
            slots: &fleet.spare_slots,
            outputs: effects.outputs,
            time,
            cause: if is_reminder {
                Cause::Reminder
            } else {
                Cause::Timer
            },
        };
        if !is_reminder {
            reporter.stats[timer.rule].matches += u64::from(rule.silent().is_some());
            reporter.turn_on(timer.rule, timer.due);
        } else if let Some(repeat) = rule.repeat.map(micros) {
            reporter.publish(timer.rule, Some(true));
            let skipped = (overdue / repeat - MAX_MISSED_REMINDERS).max(0);
            reporter.device.timers.push(Timer {
                due: timer.due + (skipped + 1) * repeat,
                ..timer
            });
        }
    }
}
