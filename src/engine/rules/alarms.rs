//! One device's alarms: their states as masks, and their timers.

use smallvec::{SmallVec, smallvec};

use super::alarm::State;
use crate::engine::records::{DeviceRecord, MaskRecord};
use crate::engine::ruleset::Source;
use crate::engine::time::{DeviceClock, Micros, micros, seconds};
use crate::lang::ones;

/// The state of 64 rules, a bit each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bits {
    /// The rule's result is true.
    pub active: u64,
    /// Its condition was last found true. A verdict that differs from this is what calls the state machine.
    pub held: u64,
    /// A retained result of it lies on the broker.
    pub published: u64,
    /// Home Assistant has been told of it.
    pub announced: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerKind {
    /// The end of `for`.
    Hold,
    /// The end of the silence that a rule allows. It follows from when the device was heard, and so is never kept.
    Silence,
    Reminder,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timer {
    /// In device time; for a `silent` rule, in link time.
    pub due: Micros,
    pub rule: usize,
    pub kind: TimerKind,
}

impl Timer {
    pub fn is_in_device_time(&self, source: &Source) -> bool {
        source.rules[self.rule].silent().is_none()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Alarms {
    /// While short they stand inside the device, which spares each message a cache miss.
    masks: SmallVec<[Bits; 2]>,
    timers: Vec<Timer>,
    /// Counts the events that no fingerprint tells apart.
    serial: u64,
}

fn set_bit(mask: &mut u64, rule: usize, is_set: bool) {
    *mask = *mask & !(1 << (rule % 64)) | u64::from(is_set) << (rule % 64);
}

impl Alarms {
    pub fn new(source: &Source) -> Alarms {
        Alarms {
            masks: smallvec![Bits::default(); source.compiled.masks.len()],
            ..Alarms::default()
        }
    }

    #[inline]
    pub(super) fn masks(&self) -> &[Bits] {
        &self.masks
    }

    #[inline]
    fn bit(&self, rule: usize, mask: impl Fn(&Bits) -> u64) -> bool {
        mask(&self.masks[rule / 64]) >> (rule % 64) & 1 != 0
    }

    #[inline]
    pub fn is_active(&self, rule: usize) -> bool {
        self.bit(rule, |bits| bits.active)
    }

    /// The rules whose result is true.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        self.masks
            .iter()
            .enumerate()
            .flat_map(|(word, bits)| ones(bits.active).map(move |bit| word * 64 + bit))
    }

    #[inline]
    pub(super) fn state(&self, rule: usize) -> State {
        match (self.is_active(rule), self.bit(rule, |bits| bits.held)) {
            (true, _) => State::Firing,
            (false, true) => State::Pending,
            (false, false) => State::Quiet,
        }
    }

    pub(super) fn set_state(&mut self, rule: usize, state: State) {
        let bits = &mut self.masks[rule / 64];
        set_bit(&mut bits.active, rule, state.is_active());
        set_bit(&mut bits.held, rule, state != State::Quiet);
    }

    pub(super) fn note_published(&mut self, rule: usize) {
        set_bit(&mut self.masks[rule / 64].published, rule, true);
    }

    pub(super) fn note_announced(&mut self, rule: usize) {
        set_bit(&mut self.masks[rule / 64].announced, rule, true);
    }

    pub(super) fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub(super) fn start_timer(&mut self, timer: Timer) {
        self.timers.push(timer);
    }

    pub(super) fn stop_timer(&mut self, rule: usize, kind: TimerKind) {
        self.timers
            .retain(|timer| (timer.rule, timer.kind) != (rule, kind));
    }

    pub(super) fn stop_timers(&mut self, rule: usize) {
        self.timers.retain(|timer| timer.rule != rule);
    }

    /// The earliest timer, and the link time at which it is due.
    #[inline]
    pub fn next_timer(&self, source: &Source, clock: &DeviceClock) -> Option<(Micros, Timer)> {
        let link = |timer: &Timer| {
            if timer.is_in_device_time(source) {
                clock.link_at(timer.due)
            } else {
                timer.due
            }
        };
        let running = self.timers.iter().map(|timer| (link(timer), *timer));
        let watching = source
            .silent_rules()
            .filter(|(rule, _)| !self.bit(*rule, |bits| bits.held));
        let silences = watching.map(|(rule, allowed)| {
            let due = clock.heard + micros(allowed);
            (
                due,
                Timer {
                    due,
                    rule,
                    kind: TimerKind::Silence,
                },
            )
        });
        running
            .chain(silences)
            .min_by_key(|(link, timer)| (*link, timer.rule, timer.kind))
    }

    /// The earliest timer that device time has passed on its way to `now`.
    #[inline]
    pub fn overtaken_timer(&self, source: &Source, now: Micros) -> Option<Timer> {
        self.timers
            .iter()
            .filter(|timer| timer.due <= now && timer.is_in_device_time(source))
            .min()
            .copied()
    }

    /// The device's clock has been set by `step`. What is left of each wait stays as it was.
    pub fn step_timers(&mut self, source: &Source, step: Micros) {
        for timer in self
            .timers
            .iter_mut()
            .filter(|timer| timer.is_in_device_time(source))
        {
            timer.due += step;
        }
    }

    /// The seconds for which a rule's `when` must still hold, counted from the device's last message.
    pub fn pending(&self, rule: usize, clock: &DeviceClock) -> Option<f64> {
        let timer = self
            .timers
            .iter()
            .find(|timer| (timer.rule, timer.kind) == (rule, TimerKind::Hold))?;
        Some(seconds(clock.link_at(timer.due) - clock.heard))
    }

    pub fn save(&self, record: &mut DeviceRecord) {
        let stored = |&Bits {
                          active,
                          held,
                          published,
                          announced,
                      }| MaskRecord {
            active,
            held,
            published,
            announced,
        };
        record.masks.clear();
        record.masks.extend(self.masks.iter().map(stored));
        record.timers.clear();
        record
            .timers
            .extend(self.timers.iter().map(|timer| (timer.rule, timer.due)));
        record.serial = self.serial;
    }

    pub fn restore(record: &DeviceRecord) -> Alarms {
        let bits = |&MaskRecord {
                        active,
                        held,
                        published,
                        announced,
                    }| Bits {
            active,
            held,
            published,
            announced,
        };
        let mut alarms = Alarms {
            masks: record.masks.iter().map(bits).collect(),
            timers: Vec::new(),
            serial: record.serial,
        };
        for &(rule, due) in &record.timers {
            let kind = if alarms.is_active(rule) {
                TimerKind::Reminder
            } else {
                TimerKind::Hold
            };
            alarms.start_timer(Timer { due, rule, kind });
        }
        alarms
    }
}
