//! Handing computed fields, windows and look-ups what they read: other devices, alarms and intervals.

use super::{Engine, job};
use crate::engine::devices::{Device, Devices};
use crate::engine::ruleset::{Phase, RuleSet, Source};
use crate::engine::stats::SourceStats;
use crate::engine::storage::Storage;
use crate::engine::streams::{Sampling, Streams};
use crate::engine::time::{Clock, DeviceClock, Micros, Place, Stamp, micros};
use crate::engine::windows::{Windows, WindowsPlan};
use crate::lang::{Env, Slot, Slots, Value, kind};

/// What `lookup()` reads.
pub fn others<'a>(
    rules: &'a RuleSet,
    devices: &'a Devices,
) -> impl Fn(usize, &str, Slot) -> Option<Value> + 'a {
    |source, id, field| {
        let table = devices.of(source);
        Some(
            table[table.find(id)?]
                .last(&rules.sources[source], field)?
                .0,
        )
    }
}

fn fill_firing(source: &Source, device: Option<&Device>, slots: &mut Slots) {
    for &(rule, slot) in &source.compiled.streams.firing {
        slots.set_plain(
            slot,
            kind::BOOL,
            f64::from(device.is_some_and(|device| device.is_active(rule))),
        );
    }
}

/// A message on its way to `accept`, from a device that may be new.
pub struct Unaccepted<'a> {
    pub rules: &'a RuleSet,
    pub devices: &'a Devices,
    pub source: &'a Source,
    pub known: Option<Place>,
    pub stamp: Stamp,
    pub is_retained: bool,
    pub env: Env<'a>,
    pub clock: &'a Clock,
}

impl Unaccepted<'_> {
    /// Works out what `accept` reads, and gives the slots that hold it. Where that is a window, the work is done on
    /// copies, in `spare`.
    #[inline(never)]
    pub fn compute<'s>(
        &self,
        streams: &mut Streams,
        [slots, spare]: [&'s mut Slots; 2],
        stats: &mut SourceStats,
    ) -> &'s mut Slots {
        let (plan, device) = (
            &self.source.compiled.streams,
            self.known.map(|place| &self.devices[place]),
        );
        let windows = device.and_then(|device| device.windows.as_deref());
        if let Some(windows) = windows {
            windows.prefetch(&plan.windows);
        }
        Streams::begin(self.source, self.stamp.is_late, slots);
        fill_firing(self.source, device, slots);
        let mut copy;
        let (slots, sampling) = if plan.is_accept_a_trial {
            let (now, clock) = self.device_time(device);
            copy = windows
                .cloned()
                .unwrap_or_else(|| Windows::new(&plan.windows, now));
            spare.clone_from(slots);
            let message = (self.stamp, self.is_retained, now);
            (
                spare,
                sampling(Some(&mut copy), &plan.windows, message, &clock),
            )
        } else if self.stamp.is_late {
            (slots, Sampling::IsLate)
        } else {
            (slots, Sampling::Nothing)
        };
        streams.run(
            (self.source, Phase::Accept),
            slots,
            (self.env, &others(self.rules, self.devices)),
            sampling,
            stats,
        );
        slots
    }

    /// The device time that the message would have, and the clock that it would leave.
    fn device_time(&self, device: Option<&Device>) -> (Micros, DeviceClock) {
        let mut clock = device.map_or_else(
            || DeviceClock::new(self.stamp.time, self.clock),
            |device| device.clock.clone(),
        );
        if self.is_retained {
            return (micros(self.stamp.time), clock);
        }
        (clock.advance(self.stamp, self.clock).now, clock)
    }
}

/// `clock` is the device's, after the message.
#[inline(always)]
fn sampling<'a>(
    windows: Option<&'a mut Windows>,
    plan: &WindowsPlan,
    (stamp, is_retained, now): (Stamp, bool, Micros),
    clock: &DeviceClock,
) -> Sampling<'a> {
    match windows {
        _ if stamp.is_late => Sampling::IsLate,
        Some(windows) if is_retained => Sampling::Reads(windows, now),
        Some(windows) if !stamp.is_timed && clock.newest.is_some() => {
            Sampling::TakesUntimed(windows, now)
        }
        Some(windows) => {
            windows.move_to(plan, now);
            Sampling::Takes(windows)
        }
        None => Sampling::Nothing,
    }
}

/// A message that has been admitted, at the device time `now`.
#[derive(Clone, Copy)]
pub struct Current {
    pub place: Place,
    pub stamp: Stamp,
    pub now: Micros,
    pub is_retained: bool,
    pub seed: u64,
}

impl Engine {
    /// Works out the computed fields of the message in the slots.
    #[inline(never)]
    pub(super) fn compute_fields(&mut self, current: Current) {
        let Current {
            place, stamp, now, ..
        } = current;
        let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
        let plan = &source.compiled.streams.windows;
        if !plan.tables.is_empty() && !stamp.is_late {
            device
                .windows
                .get_or_insert_with(|| Box::new(Windows::new(plan, now)));
        }
        // Timers may have fired since `accept` was asked.
        fill_firing(source, Some(device), &mut self.sources[place.source].slots);
        self.run_phase(current, Phase::Fields);
    }

    /// Works out what only rules read, once calculators have counted the message.
    #[inline(never)]
    pub(super) fn compute_for_rules(&mut self, current: Current, storage: &mut dyn Storage) {
        let Current {
            place, stamp, now, ..
        } = current;
        let (parts, device) = (&mut self.sources[place.source], &mut self.devices[place]);
        for (calculator, field, slot) in
            &self.rules.sources[place.source].compiled.streams.intervals
        {
            let job = job(
                &self.rules,
                place.source,
                (&device.id, now),
                &self.metadata,
                &self.clock,
            );
            let value = device.calculators.as_mut().and_then(|state| {
                parts
                    .calculators
                    .newest_field(&job, state, [calculator, field], storage)
            });
            parts.slots.set(*slot, value.as_ref());
        }
        self.run_phase(current, Phase::Rules);
        if let Some(windows) = self.devices[place]
            .windows
            .as_mut()
            .filter(|_| !stamp.is_late && !self.alarm_store.is_off)
        {
            windows.note(self.sources[place.source].streams.samples());
        }
    }

    #[inline]
    fn run_phase(
        &mut self,
        Current {
            place,
            stamp,
            now,
            is_retained,
            seed,
        }: Current,
        phase: Phase,
    ) {
        let (source, parts) = (
            &self.rules.sources[place.source],
            &mut self.sources[place.source],
        );
        // Look-ups read the table of devices, so the windows leave it for as long.
        let mut windows = self.devices[place].windows.take();
        let sampling = sampling(
            windows.as_deref_mut(),
            &source.compiled.streams.windows,
            (stamp, is_retained, now),
            &self.devices[place].clock,
        );
        let env = self.rules.surroundings(self.clock.now(), seed).env();
        parts.streams.run(
            (source, phase),
            &mut parts.slots,
            (env, &others(&self.rules, &self.devices)),
            sampling,
            &mut parts.stats,
        );
        self.devices[place].windows = windows;
    }
}

/// Fills what lies beyond a device's own values, where there is no message. With a device time, and whether that is a
/// tick's, its windows are read too.
pub fn fill_without_message(
    rules: &RuleSet,
    devices: &Devices,
    place: Place,
    windows_at: Option<(Micros, bool)>,
    env: Env,
    slots: &mut Slots,
) {
    let (source, device) = (&rules.sources[place.source], &devices[place]);
    if !source.compiled.streams.is_used {
        return;
    }
    fill_firing(source, Some(device), slots);
    for (calculator, field, slot) in &source.compiled.streams.intervals {
        slots.set(
            *slot,
            device
                .calculators
                .as_ref()
                .and_then(|state| state.newest_field(calculator, field))
                .as_ref(),
        );
    }
    if let Some((now, is_tick)) = windows_at {
        Streams::read_windows(source, device.windows.as_deref(), now, is_tick, slots);
    }
    Streams::look_up_all(source, slots, env, &others(rules, devices));
}
