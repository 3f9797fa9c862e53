//! The whole path of time, top to bottom.

use super::last_known::Moment;
use super::{Engine, is_expected, job};
use crate::engine::boards::Occasion;
use crate::engine::events::Effects;
use crate::engine::groups::Cause;
use crate::engine::rules::{Action, Remark, Standing, Timer, TimerKind};
use crate::engine::storage::Storage;
use crate::engine::time::{Due, Micros, NEVER, Place, SECOND, micros, seconds};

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

    /// The same, where link time need not be saved on the way.
    pub fn next_timer(&self) -> Option<f64> {
        self.schedule.next(&self.clock, NEVER / 2).map(seconds)
    }

    /// Timers wait while our own link is down, since silence then says nothing about a device.
    pub fn set_link(&mut self, is_up: bool, now: f64) {
        self.clock.set_link(is_up, now);
    }

    /// The host's clock has been set by so many seconds. Call this before passing a time from after the step.
    pub fn step_clock(&mut self, step: f64) {
        self.clock.step(micros(step));
        self.catalog.step_clock(step);
        self.is_catalog_unsaved = true;
        self.schedule_deletion();
        for place in self.devices.places() {
            if let Some(calculators) = &mut self.devices[place].calculators {
                calculators.step_clock(micros(step));
                self.devices.mark_unsaved(place);
            }
        }
        // A device without times of its own follows the wall, and the ticks that the step skips were never missed.
        for place in self.devices.places() {
            let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
            if device.clock.newest.is_none()
                && !device.clock.is_awaited
                && !source.compiled.ticking.is_empty()
            {
                device.clock.lag -= micros(step);
                device.alarms.step_timers(source, micros(step));
                device.alarms.stop_ticks();
                device
                    .alarms
                    .start_ticks(source, device.clock.at(self.clock.link()));
                self.device_changed(place);
            }
        }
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
            // A shelving that has run out by now must not suppress what this timer does.
            if let Some(device) = self.devices.get_mut(place)
                && device.alarms.next_expiry() <= self.clock.wall()
            {
                self.end_shelves(place, self.clock.wall());
            }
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
    pub(super) fn pass_device_time(
        &mut self,
        place: Place,
        now: Micros,
        storage: &mut dyn Storage,
    ) {
        while let Some(timer) = self.devices[place]
            .alarms
            .overtaken_timer(&self.rules.sources[place.source], now)
        {
            self.fire_rule(place, timer, now - timer.due, storage);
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
                    self.fire_rule(place, timer, target - link, storage);
                    self.device_changed(place);
                }
            }
            Due::Idle => {
                let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
                let is_due = source
                    .forget
                    .is_some_and(|forget| device.clock.heard + micros(forget) <= time);
                if is_due && !is_expected(source, &device.id, &self.metadata) {
                    self.forget(place, storage);
                    return self.send_to_groups(storage);
                }
                self.tell_groups(place, self.event_of(place), storage);
            }
            Due::Expiry if place == Place::NOWHERE => {
                self.wakes.woken(due);
                self.save(storage);
                if let Err(fault) = self.delete_expired(storage) {
                    self.events.notice(format!(
                        "state that was set aside could not be deleted: {fault}"
                    ));
                }
                return;
            }
            Due::Expiry => self.end_shelves(place, time),
            Due::Boards => {
                return self
                    .boards
                    .fire(place, target, &mut self.devices, &mut self.schedule);
            }
        }
        self.schedule_device(place);
    }

    fn end_shelves(&mut self, place: Place, wall: Micros) {
        for (rule, until) in self.devices[place].alarms.shelves().to_vec() {
            if until <= wall {
                let moment = Moment {
                    time: seconds(until),
                    ..self.present(place)
                };
                let action = (Action::Unshelve, Remark::default());
                self.judge_last_known(place, moment, |judge, subject, slots| {
                    judge.act(subject, rule, action, slots)
                });
                self.device_changed(place);
            }
        }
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
    fn fire_rule(
        &mut self,
        place: Place,
        timer: Timer,
        overdue: Micros,
        storage: &mut dyn Storage,
    ) {
        let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
        let (mut moment, was_active) = (self.present(place), device.alarms.is_active(timer.rule));
        moment.is_tick = timer.kind == TimerKind::Tick;
        if timer.is_in_device_time(source) {
            moment.device_time = timer.due;
            if device.clock.newest.is_some() || moment.is_tick {
                moment.time = seconds(timer.due);
            }
        }
        self.explainer.timer_fired(
            place.source,
            timer,
            &source.rules[timer.rule],
            &device.id,
            moment.time,
        );
        self.judge_last_known(place, moment, |judge, subject, slots| {
            judge.fire(subject, timer, overdue, slots)
        });
        if moment.is_tick && !self.explainer.is_idle() {
            let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
            let (slots, env) = (
                &self.sources[place.source].timer_slots,
                self.rules.surroundings(self.clock.now(), 0).env(),
            );
            let standing = Standing {
                source,
                id: &device.id,
                alarms: &device.alarms,
                clock: &device.clock,
                slots,
                env,
            };
            self.explainer.ticked(
                (place.source, timer.rule),
                &standing,
                moment.time,
                was_active,
            );
        }
        if self.devices[place].is_active(timer.rule) != was_active {
            let is_own_time = timer.is_in_device_time(&self.rules.sources[place.source]);
            let cause = if is_own_time {
                Cause::Event(moment.time)
            } else {
                self.event_of(place)
            };
            self.tell_groups(place, cause, storage);
        }
    }
}
