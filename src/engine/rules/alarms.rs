//! One device's alarms: their states as masks, their timers, and what is known of those that stand.

use smallvec::{SmallVec, smallvec};

use super::alarm::State;
use super::raised::Raised;
use crate::engine::records::{AlarmRecord, DeviceRecord, MaskRecord};
use crate::engine::ruleset::{Emit, Source};
use crate::engine::time::{DeviceClock, Micros, NEVER, Period, micros, seconds};
use crate::lang::ones;

/// The state of 64 rules, a bit each.
#[derive(Clone, Copy, Debug, Default)]
pub struct Bits {
    /// The rule's result is true.
    pub active: u64,
    /// Its condition was last found true. A verdict that differs from this is what calls the state machine.
    pub held: u64,
    /// Its `only` does not pick this device. This is worked out again at each start.
    pub excluded: u64,
    /// A retained result of it lies on the broker.
    pub published: u64,
    /// Home Assistant has been told of it.
    pub announced: u64,
    /// Its `when` gave an error when it was last judged. This is not stored.
    pub failed: u64,
}

impl Bits {
    pub fn pending(&self) -> u64 {
        self.held & !self.active
    }

    /// An error changes no alarm, so a rule that is firing or pending stays so.
    pub fn failing(&self) -> u64 {
        self.failed & !(self.active | self.held | self.excluded)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimerKind {
    /// The end of `for`.
    Hold,
    /// The end of the silence that a rule allows. It follows from when the device was heard, and so is never kept.
    Silence,
    /// The end of `clear_for`.
    Clear,
    Reminder,
    Tick,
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
    /// One for each `change` rule whose result is true.
    raised: Vec<Raised>,
    /// A rule, and the wall time until which it is shelved.
    shelves: Box<[(usize, Micros)]>,
}

fn set_bit(mask: &mut u64, rule: usize, is_set: bool) {
    *mask = *mask & !(1 << (rule % 64)) | u64::from(is_set) << (rule % 64);
}

/// States.
impl Alarms {
    pub fn new(source: &Source) -> Alarms {
        Alarms {
            masks: smallvec![Bits::default(); source.compiled.masks.len()],
            ..Alarms::default()
        }
    }

    #[inline]
    pub(in crate::engine) fn masks(&self) -> &[Bits] {
        &self.masks
    }

    #[inline]
    pub(super) fn masks_mut(&mut self) -> &mut [Bits] {
        &mut self.masks
    }

    #[inline]
    pub(in crate::engine) fn bit(&self, rule: usize, mask: impl Fn(&Bits) -> u64) -> bool {
        mask(&self.masks[rule / 64]) >> (rule % 64) & 1 != 0
    }

    #[inline]
    pub fn is_active(&self, rule: usize) -> bool {
        self.bit(rule, |bits| bits.active)
    }

    pub fn is_excluded(&self, rule: usize) -> bool {
        self.bit(rule, |bits| bits.excluded)
    }

    /// The rules whose result is true.
    pub fn active(&self) -> impl Iterator<Item = usize> {
        self.rules_with(|bits| bits.active)
    }

    #[inline]
    pub(in crate::engine) fn rules_with(
        &self,
        mask: impl Fn(&Bits) -> u64,
    ) -> impl Iterator<Item = usize> {
        let words = self.masks.iter().enumerate();
        words.flat_map(move |(word, bits)| ones(mask(bits)).map(move |bit| word * 64 + bit))
    }

    #[inline]
    pub fn state(&self, rule: usize) -> State {
        match (self.is_active(rule), self.bit(rule, |bits| bits.held)) {
            (false, false) => State::Quiet,
            (false, true) => State::Pending,
            (true, true) => State::Firing,
            (true, false) if self.timer(rule, TimerKind::Clear).is_some() => State::Clearing,
            (true, false) => State::Latched,
        }
    }

    pub(super) fn set_state(&mut self, rule: usize, state: State) {
        let bits = &mut self.masks[rule / 64];
        set_bit(&mut bits.active, rule, state.is_active());
        set_bit(&mut bits.held, rule, state.is_held());
    }

    pub(super) fn set_excluded(&mut self, rule: usize, is_excluded: bool) {
        set_bit(&mut self.masks[rule / 64].excluded, rule, is_excluded);
    }

    pub(super) fn set_failed(&mut self, rule: usize, has_failed: bool) {
        set_bit(&mut self.masks[rule / 64].failed, rule, has_failed);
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
}

/// Alarms that stand, and shelving.
impl Alarms {
    pub fn all_raised(&self) -> &[Raised] {
        &self.raised
    }

    pub fn raised(&self, rule: usize) -> Option<&Raised> {
        self.raised.iter().find(|raised| raised.rule == rule)
    }

    pub(super) fn take_raised(&mut self, rule: usize) -> Option<Raised> {
        let at = self.raised.iter().position(|raised| raised.rule == rule)?;
        Some(self.raised.swap_remove(at))
    }

    pub(super) fn put_raised(&mut self, raised: Raised) {
        // Most devices have one or two, and a vector's first allocation has room for four.
        self.raised
            .reserve_exact(usize::from(self.raised.capacity() == 0));
        self.raised.push(raised);
    }

    /// Whether a rule is shelved, or another that it names under `unless` stands.
    pub fn is_suppressed(&self, source: &Source, rule: usize) -> bool {
        self.shelved_until(rule).is_some()
            || source.compiled.unless[rule]
                .iter()
                .any(|other| self.is_active(*other))
    }

    pub fn shelves(&self) -> &[(usize, Micros)] {
        &self.shelves
    }

    pub fn shelved_until(&self, rule: usize) -> Option<Micros> {
        self.shelves
            .iter()
            .find(|shelf| shelf.0 == rule)
            .map(|shelf| shelf.1)
    }

    pub(super) fn set_shelf(&mut self, rule: usize, until: Option<Micros>) {
        let others = self.shelves.iter().copied().filter(|shelf| shelf.0 != rule);
        self.shelves = others.chain(until.map(|until| (rule, until))).collect();
    }

    /// The wall time at which the first shelving ends.
    #[inline]
    pub fn next_expiry(&self) -> Micros {
        self.shelves
            .iter()
            .map(|shelf| shelf.1)
            .min()
            .unwrap_or(NEVER)
    }
}

/// Timers.
impl Alarms {
    pub(super) fn timer(&self, rule: usize, kind: TimerKind) -> Option<&Timer> {
        self.timers
            .iter()
            .find(|timer| (timer.rule, timer.kind) == (rule, kind))
    }

    pub(super) fn start_timer(&mut self, timer: Timer) {
        self.timers.push(timer);
    }

    pub(super) fn stop_timer(&mut self, rule: usize, kind: TimerKind) {
        self.timers
            .retain(|timer| (timer.rule, timer.kind) != (rule, kind));
    }

    /// Stops all but the rule's ticks, which go on whatever its state.
    pub(super) fn stop_timers(&mut self, rule: usize) {
        self.timers
            .retain(|timer| timer.rule != rule || timer.kind == TimerKind::Tick);
    }

    /// Whether a timer or a shelving runs, or a rule may be watching for silence.
    #[inline]
    pub fn has_timers(&self, source: &Source) -> bool {
        !self.timers.is_empty()
            || !self.shelves.is_empty()
            || source.silent_rules().next().is_some()
    }

    /// The earliest timer, and the link time at which it is due.
    #[inline]
    pub fn next_timer(&self, source: &Source, clock: &DeviceClock) -> Option<(Micros, Timer)> {
        let link = |timer: &Timer| match timer.kind {
            TimerKind::Tick => clock.link_at_tick(timer.due),
            _ if timer.is_in_device_time(source) => clock.link_at(timer.due),
            _ => timer.due,
        };
        let running = self.timers.iter().map(|timer| (link(timer), *timer));
        let watching = source
            .silent_rules()
            .filter(|(rule, _)| !self.bit(*rule, |bits| bits.held | bits.excluded));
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

    /// The device's clock has been set by `step`. What is left of each wait stays as it was, and so does each tick.
    pub fn step_timers(&mut self, source: &Source, step: Micros) {
        let waits = self
            .timers
            .iter_mut()
            .filter(|timer| timer.kind != TimerKind::Tick);
        waits
            .filter(|timer| timer.is_in_device_time(source))
            .for_each(|timer| timer.due += step);
    }

    /// Gives each rule with `every` its next tick after the device time `now`, unless it has one that is no later.
    pub fn start_ticks(&mut self, source: &Source, now: Micros) {
        self.timers.retain(|timer| {
            let is_in_order = |period: Period| {
                period.next_after(timer.due - 1) == timer.due && timer.due <= period.next_after(now)
            };
            timer.kind != TimerKind::Tick || source.rules[timer.rule].every.is_some_and(is_in_order)
        });
        for &rule in &source.compiled.ticking {
            if let (Some(period), None) =
                (source.rules[rule].every, self.timer(rule, TimerKind::Tick))
            {
                self.start_timer(Timer {
                    due: period.next_after(now),
                    rule,
                    kind: TimerKind::Tick,
                });
            }
        }
    }

    pub fn stop_ticks(&mut self) {
        self.timers.retain(|timer| timer.kind != TimerKind::Tick);
    }

    /// The seconds for which a rule's `when` must still hold, counted from the device's last message.
    pub fn pending(&self, rule: usize, clock: &DeviceClock) -> Option<f64> {
        let timer = self.timer(rule, TimerKind::Hold)?;
        Some(seconds(clock.link_at(timer.due) - clock.heard))
    }
}

/// Saving and restoring.
impl Alarms {
    pub fn save(&self, record: &mut DeviceRecord) {
        let stored = |&Bits {
                          active,
                          held,
                          published,
                          announced,
                          ..
                      }| MaskRecord {
            active,
            held,
            published,
            announced,
        };
        record.masks.clear();
        record.masks.extend(self.masks.iter().map(stored));
        [
            &mut record.timers,
            &mut record.more.clearings,
            &mut record.more.ticks,
        ]
        .into_iter()
        .for_each(Vec::clear);
        for timer in &self.timers {
            let list = match timer.kind {
                TimerKind::Clear => &mut record.more.clearings,
                TimerKind::Tick => &mut record.more.ticks,
                _ => &mut record.timers,
            };
            list.push((timer.rule, timer.due));
        }
        record.serial = self.serial;
    }

    /// What is stored of one rule beside the device's record.
    pub(super) fn save_rule(&self, rule: usize) -> AlarmRecord {
        let record = self.raised(rule).map(Raised::save).unwrap_or_default();
        AlarmRecord {
            shelved_until: self.shelved_until(rule).map(seconds),
            ..record
        }
    }

    /// Alarms that stand count as raised when the device was last seen, until their own records say more.
    pub fn restore(record: &DeviceRecord, source: &Source) -> Alarms {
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
            ..Bits::default()
        };
        let mut alarms = Alarms {
            masks: record.masks.iter().map(bits).collect(),
            serial: record.serial,
            ..Alarms::default()
        };
        for &(rule, due) in &record.timers {
            let kind = if alarms.is_active(rule) {
                TimerKind::Reminder
            } else {
                TimerKind::Hold
            };
            alarms.start_timer(Timer { due, rule, kind });
        }
        for (list, kind) in [
            (&record.more.clearings, TimerKind::Clear),
            (&record.more.ticks, TimerKind::Tick),
        ] {
            alarms
                .timers
                .extend(list.iter().map(|&(rule, due)| Timer { due, rule, kind }));
        }
        let standing: Vec<usize> = alarms
            .active()
            .filter(|rule| source.rules[*rule].emit == Emit::Change)
            .collect();
        for rule in standing {
            alarms.put_raised(Raised::restore(rule, record.seen, AlarmRecord::default()));
            // Where an edit has removed `latch`, the next message decides.
            if alarms.state(rule) == State::Latched && !source.rules[rule].latch {
                alarms.set_state(rule, State::Firing);
            }
        }
        alarms
    }

    /// Says whether the alarm stands.
    pub fn restore_since(&mut self, rule: usize, since: f64) -> bool {
        let raised = self.raised.iter_mut().find(|raised| raised.rule == rule);
        raised.map(|raised| raised.since = since).is_some()
    }

    /// Says whether the record is still of use.
    pub fn restore_rule(&mut self, rule: usize, record: AlarmRecord) -> bool {
        let is_shelved = record.shelved_until.is_some();
        self.set_shelf(rule, record.shelved_until.map(micros));
        let raised = self.raised.iter_mut().find(|raised| raised.rule == rule);
        raised
            .map(|raised| *raised = Raised::restore(rule, raised.since, record))
            .is_some()
            || is_shelved
    }
}
