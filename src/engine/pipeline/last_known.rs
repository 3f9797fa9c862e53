//! Judging a device without a message: for a timer, a tick, an operator or an edit.

use super::Engine;
use super::streams::fill_without_message;
use crate::engine::intake::set_timestamp;
use crate::engine::rules::{Judge, Subject};
use crate::engine::time::{Micros, Place};
use crate::lang::Slots;

/// When a device is judged without a message.
#[derive(Clone, Copy)]
pub struct Moment {
    /// What results give as their `timestamp`.
    pub time: f64,
    pub device_time: Micros,
    /// At a tick, `timestamp` reads as the tick's time, and `previous()` as the last known value.
    pub is_tick: bool,
}

impl Engine {
    pub(super) fn present(&self, place: Place) -> Moment {
        Moment {
            time: self.clock.now(),
            device_time: self.devices[place].clock.at(self.clock.link()),
            is_tick: false,
        }
    }

    /// Fills its source's timer slots with a device's last known values.
    pub(super) fn load_last_known(&mut self, place: Place, moment: Moment) {
        let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
        let (memory, slots) = (
            &source.compiled.memory,
            &mut self.sources[place.source].timer_slots,
        );
        memory.load_latest(&device.remembered, true, slots);
        if moment.is_tick {
            memory.recall(&device.remembered, slots);
            set_timestamp(source, moment.time, slots);
        }
        let around = self
            .metadata
            .surroundings(&self.rules, &device.id, self.clock.now(), 0);
        around.fill(&source.schema, slots);
        fill_without_message(
            &self.rules,
            &self.devices,
            place,
            Some((moment.device_time, moment.is_tick)),
            around.env(),
            slots,
        );
    }

    /// Hands the judge a device, with its last known values.
    pub(super) fn judge_last_known(
        &mut self,
        place: Place,
        moment: Moment,
        work: impl FnOnce(&mut Judge, Subject, &mut Slots),
    ) {
        self.load_last_known(place, moment);
        self.judge_timer_slots(place, moment, work);
    }

    pub(super) fn judge_timer_slots(
        &mut self,
        place: Place,
        moment: Moment,
        work: impl FnOnce(&mut Judge, Subject, &mut Slots),
    ) {
        let (parts, device) = (&mut self.sources[place.source], &mut self.devices[place]);
        let subject = Subject {
            rules: &self.rules,
            source: &self.rules.sources[place.source],
            index: place.device,
            id: &device.id,
            alarms: &mut device.alarms,
            env: self.rules.surroundings(self.clock.now(), 0).env(),
            time: moment.time,
            device_time: moment.device_time,
            link: self.clock.link(),
            events: &mut self.events,
            store: &mut self.alarm_store,
        };
        work(&mut parts.judge, subject, &mut parts.timer_slots);
    }

    /// Asks each rule's `only` about a device whose metadata or rules have changed.
    pub(super) fn pick(&mut self, place: Place) {
        if !self.rules.sources[place.source].compiled.only_of.is_empty() {
            self.judge_last_known(place, self.present(place), Judge::pick);
        }
    }
}
