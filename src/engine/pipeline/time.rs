//! The whole path of time, top to bottom.

use super::{Engine, job};
use crate::engine::boards::Occasion;
use crate::engine::events::Effects;
use crate::engine::rules::{Subject, Timer};
use crate::engine::storage::Storage;
use crate::engine::time::{Due, Micros, Place, SECOND, micros, seconds};

/// While timers run, link time is saved at least this often, so a crash delays one by at most this much.
const SAVE_EVERY: Micros = 15 * SECOND;

impl Engine {
    /// Lets time pass.
    pub fn advance(&mut self, now: f64, effects: &mut Effects) {
        self.pass_time(now, effects.storage);
        self.draw_boards(Occasion::Time, effects.storage);
        self.deliver(effects);
    }

    /// When [`Engine::advance`] next has something to do.
    pub fn next_due(&self) -> Option<f64> {
        self.schedule.next(&self.clock, SAVE_EVERY).map(seconds)
    }

    /// Timers wait while our own link is down, since silence then says nothing about a device.
    pub fn set_link(&mut self, is_up: bool, now: f64) {
        self.clock.set_link(is_up, now);
    }

    /// The host's clock has been set by so many seconds. Call this before passing a time from after the step.
    pub fn step_clock(&mut self, step: f64) {
        self.clock.step(micros(step));
    }

    /// At the end of a recording, sends what was held back.
    pub fn finish(&mut self, effects: &mut Effects) {
        for place in self.devices.places() {
            self.fire_calculators(place, true, effects.storage);
        }
        self.draw_boards(Occasion::End, effects.storage);
        self.deliver(effects);
    }

    /// Fires all that is due by the wall time `now`, each at its own time.
    #[inline]
    pub(super) fn pass_time(&mut self, now: f64, storage: &mut dyn Storage) {
        let target = self.clock.link_at(now);
        while self.clock.is_up()
            && let Some((link, due, place)) = self.schedule.pop_by_link(target)
        {
            self.clock.run_to(link);
            self.wake(due, place, (link, target), storage);
        }
        self.clock.set(now);
        while let Some((wall, due, place)) = self.schedule.pop_by_wall(self.clock.wall()) {
            self.wake(due, place, (wall, self.clock.wall()), storage);
        }
        // Frames that time has made due come before the message that moved the clock.
        if self.boards.has_drawn() {
            self.draw_boards(Occasion::Message, storage);
        }
    }

    /// Fires the timers that a device's own time has passed, as they would have fired had it been heard live.
    #[inline]
    pub(super) fn pass_device_time(&mut self, place: Place, now: Micros) {
        while let Some(timer) = self.devices[place]
            .alarms
            .overtaken_timer(&self.rules.sources[place.source], now)
        {
            self.fire_rule(place, timer, now - timer.due);
        }
    }

    /// Takes the schedule's entry for `time`, on the way to `target`. It may have been woken for nothing.
    #[inline(never)]
    fn wake(
        &mut self,
        due: Due,
        place: Place,
        (time, target): (Micros, Micros),
        storage: &mut dyn Storage,
    ) {
        if let Some(device) = self.devices.get_mut(place) {
            device.wakes.woken(due);
        }
        match due {
            Due::Calculators => {
                if self.devices[place]
                    .calculators
                    .as_ref()
                    .is_some_and(|calculators| calculators.next_due() <= time)
                {
                    self.fire_calculators(place, false, storage);
                }
            }
            Due::Rules => {
                let device = &self.devices[place];
                let next = device
                    .alarms
                    .next_timer(&self.rules.sources[place.source], &device.clock);
                if let Some((link, timer)) = next.filter(|(link, _)| *link <= time) {
                    self.fire_rule(place, timer, target - link);
                    self.device_changed(place);
                }
            }
            Due::Boards => {
                return self
                    .boards
                    .fire(place, target, &mut self.devices, &mut self.schedule);
            }
        }
        self.schedule_device(place);
    }

    fn fire_calculators(&mut self, place: Place, is_end: bool, storage: &mut dyn Storage) {
        let device = &mut self.devices[place];
        let Some(state) = &mut device.calculators else {
            return;
        };
        let now = device.clock.at(self.clock.link());
        let job = job(
            &self.rules,
            place.source,
            (&device.id, now),
            &self.metadata,
            &self.clock,
        );
        self.sources[place.source]
            .calculators
            .fire(&job, state, is_end, &mut self.events, storage);
        self.device_changed(place);
    }

    /// Runs a rule's timer over the device's last known values. Time is about to move `overdue` beyond it.
    fn fire_rule(&mut self, place: Place, timer: Timer, overdue: Micros) {
        let (source, parts) = (
            &self.rules.sources[place.source],
            &mut self.sources[place.source],
        );
        let device = &mut self.devices[place];
        let has_own_time = device.clock.newest.is_some() && timer.is_in_device_time(source);
        let time = if has_own_time {
            seconds(timer.due)
        } else {
            self.clock.now()
        };

        let around = self
            .metadata
            .surroundings(&self.rules, &device.id, self.clock.now(), 0);
        source
            .compiled
            .memory
            .load_latest(&device.remembered, true, &mut parts.timer_slots);
        around.fill(&source.schema, &mut parts.timer_slots);

        self.explainer.timer_fired(
            place.source,
            timer,
            &source.rules[timer.rule],
            &device.id,
            time,
        );
        let subject = Subject {
            rules: &self.rules,
            source,
            id: &device.id,
            alarms: &mut device.alarms,
            env: around.env(),
        };
        parts.judge.fire(
            subject,
            timer,
            (time, overdue),
            &parts.timer_slots,
            &mut self.events,
        );
    }
}
