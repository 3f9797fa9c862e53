//! The [`Engine`], which owns the parts and calls them in turn.
//!
//! `message.rs` is the whole path of a message, and `time.rs` that of time. `lifecycle.rs` saves, restores and reloads,
//! `admission.rs` decides whether a message counts, `membership.rs` adds and forgets devices, `alarms.rs` takes an
//! operator's actions, `republish.rs` sends what the broker has lost, and `queries.rs` answers questions.

mod admission;
mod advice;
mod alarms;
mod forwarding;
mod groups;
mod last_known;
mod lifecycle;
mod membership;
mod message;
mod queries;
mod republish;
mod streams;
#[cfg(test)]
mod tests;
mod time;

use crate::engine::advisory::Advisory;
use crate::engine::boards::{Boards, Drawing, Occasion};
use crate::engine::calculator::{Calculators, Job};
use crate::engine::devices::{Device, Devices};
use crate::engine::edits::Catalog;
use crate::engine::events::{Effects, Event, Events};
use crate::engine::forward::Envelope;
use crate::engine::groups::Groups;
use crate::engine::intake::Intake;
use crate::engine::metadata::Metadata;
use crate::engine::records::LayoutHash;
use crate::engine::rules::{AlarmStore, Explainer, Judge};
use crate::engine::ruleset::{Expected, RuleSet, Source};
use crate::engine::stats::SourceStats;
use crate::engine::storage::Storage;
use crate::engine::streams::Streams;
use crate::engine::surroundings::Surroundings;
use crate::engine::time::{Clock, Due, Micros, NEVER, Place, Schedule, Wakes, micros};
use crate::lang::Slots;

pub use alarms::{ActionError, Alarm};

/// Runs a rule set. Times are UNIX seconds.
pub struct Engine {
    rules: RuleSet,
    clock: Clock,
    schedule: Schedule,
    devices: Devices,
    metadata: Metadata,
    /// One for each of the rule set's sources, in the same order.
    sources: Vec<SourceParts>,
    boards: Boards,
    explainer: Explainer,
    advisory: Advisory,
    /// Newcomers whose boards are looked at once they are drawn, and whether for the last time.
    boards_to_check: Vec<(Place, bool)>,
    groups: Groups,
    alarm_store: AlarmStore,
    catalog: Catalog,
    is_catalog_unsaved: bool,
    /// The place in the schedule of the next deletion of what is set aside.
    wakes: Wakes,
    events: Events,
    /// Calculators run before rules, but their events go out after the rules'. They wait here meanwhile.
    interval_events: Events,
    /// The link time that was last saved.
    saved_link: Micros,
    /// The link time before which no idle device is looked for.
    next_sweep: Micros,
    /// Messages that were too large for routes and webhooks.
    unforwarded: u64,
}

/// The parts that work for one source.
struct SourceParts {
    intake: Intake,
    calculators: Calculators,
    streams: Streams,
    judge: Judge,
    /// The current message.
    slots: Slots,
    /// For a timer, which may fire while a message is in the other slots.
    timer_slots: Slots,
    /// The current message's device, when its id comes from a field.
    id: String,
    stats: SourceStats,
    /// The hash of its records' layout, once that has been saved.
    saved_layout: Option<LayoutHash>,
    /// Devices keep the samples of a rule that is set aside, each until its next message, and no window is left.
    has_unread_windows: bool,
}

impl SourceParts {
    fn new(source: &Source, rules: &RuleSet) -> SourceParts {
        SourceParts {
            intake: Intake::new(source, rules),
            calculators: Calculators::new(&source.calculators),
            judge: Judge::new(source),
            streams: Streams::new(source),
            slots: Slots::new(&source.schema),
            timer_slots: Slots::new(&source.schema),
            id: String::new(),
            stats: SourceStats {
                name: source.name.clone(),
                ..SourceStats::default()
            },
            saved_layout: None,
            has_unread_windows: false,
        }
    }
}

impl Engine {
    pub fn new(rules: RuleSet, now: f64) -> Engine {
        Engine {
            clock: Clock::new(now),
            schedule: Schedule::default(),
            devices: Devices::new(rules.sources.len()),
            metadata: Metadata::new(&rules),
            sources: rules
                .sources
                .iter()
                .map(|source| SourceParts::new(source, &rules))
                .collect(),
            boards: Boards::new(&rules),
            groups: Groups::new(&rules),
            explainer: Explainer::default(),
            advisory: Advisory::default(),
            boards_to_check: Vec::new(),
            alarm_store: AlarmStore::default(),
            catalog: Catalog::default(),
            is_catalog_unsaved: false,
            wakes: Wakes::default(),
            events: Events::default(),
            interval_events: Events::default(),
            saved_link: 0,
            next_sweep: 0,
            unforwarded: 0,
            rules,
        }
    }

    /// Says that [`Engine::save`] will not be called, so that nothing is gathered for it.
    pub fn never_save(&mut self) {
        self.alarm_store.is_off = true;
    }

    /// Call after any change to a device, so that it is saved, drawn and woken.
    #[inline(always)]
    fn device_changed(&mut self, place: Place) {
        self.devices.mark_unsaved(place);
        let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
        if may_fall_due(source, device) {
            self.schedule_device(place);
        }
        if !self.rules.boards.is_empty() {
            self.boards
                .touch(&self.rules, &mut self.devices, place, true);
        }
    }

    /// Makes sure that a device is woken no later than each of its parts is due.
    #[inline]
    fn schedule_device(&mut self, place: Place) {
        let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
        let rules = device
            .alarms
            .next_timer(source, &device.clock)
            .map_or(NEVER, |(link, _)| link);
        self.schedule
            .wake_by(rules, Due::Rules, place, &mut device.wakes);
        self.schedule.wake_by(
            device.alarms.next_expiry(),
            Due::Expiry,
            place,
            &mut device.wakes,
        );
        if let Some(forget) = source
            .forget
            .map(micros)
            .filter(|_| !is_expected(source, &device.id, &self.metadata))
        {
            self.schedule.wake_by(
                device.clock.heard + forget,
                Due::Idle,
                place,
                &mut device.wakes,
            );
        }
        for stale in source.feeds.iter().filter_map(|feed| feed.stale) {
            let due =
                Some(device.clock.heard + micros(stale)).filter(|due| *due > self.clock.link());
            self.schedule
                .wake_by(due.unwrap_or(NEVER), Due::Idle, place, &mut device.wakes);
        }
        if let Some(calculators) = &device.calculators {
            self.schedule.wake_by(
                calculators.next_due(),
                Due::Calculators,
                place,
                &mut device.wakes,
            );
        }
    }

    fn with_boards<T>(
        &mut self,
        occasion: Occasion,
        storage: &mut dyn Storage,
        work: impl FnOnce(&mut Boards, &mut Drawing) -> T,
    ) -> T {
        let mut drawing = Drawing {
            occasion,
            rules: &self.rules,
            devices: &mut self.devices,
            metadata: &self.metadata,
            firing: &|source, rule| self.sources[source].judge.firing(rule),
            clock: &self.clock,
            schedule: &mut self.schedule,
            events: &mut self.events,
            storage,
        };
        work(&mut self.boards, &mut drawing)
    }

    #[inline(always)]
    fn draw_boards(&mut self, occasion: Occasion, storage: &mut dyn Storage) {
        if !self.rules.boards.is_empty() {
            self.with_boards(occasion, storage, Boards::draw);
        }
    }

    /// Ends every call: hands over its events, and what routes and webhooks make of them.
    #[inline(always)]
    fn deliver(&mut self, effects: &mut Effects) {
        if !self.events.is_empty() {
            self.deliver_events(effects);
        }
    }

    fn deliver_events(&mut self, effects: &mut Effects) {
        let mut events = std::mem::take(&mut self.events);
        if !self.rules.escape.is_empty() {
            events
                .topics_mut()
                .for_each(|topic| self.rules.escape_topic(topic));
        }
        events.deliver(
            effects.outputs,
            |Event {
                 message, device, ..
             },
             outputs| {
                if !self.rules.forwards.is_empty() {
                    let envelope = Envelope::of(message, self.clock.now())
                        .within(self.around_event(device.as_deref()));
                    self.rules
                        .forwards
                        .offer(&envelope, &self.rules.prefix, outputs);
                }
            },
        );
        self.events = events;
    }

    /// What a route's or a webhook's expressions can reach, for a message or an event about a device.
    fn around_event<'a>(&'a self, device: Option<&'a str>) -> Surroundings<'a> {
        let Some(id) = device else {
            return self.rules.surroundings(self.clock.now(), 0);
        };
        let position =
            |place: Place| self.devices[place].position(&self.rules.sources[place.source]);
        Surroundings {
            position: self.devices.named(id).find_map(position),
            ..self
                .metadata
                .surroundings(&self.rules, id, self.clock.now(), 0)
        }
    }
}

/// Whether [`Engine::schedule_device`] could find anything, which under plain rules it does not.
#[inline(always)]
fn may_fall_due(source: &Source, device: &Device) -> bool {
    device.alarms.has_timers(source)
        || device.calculators.is_some()
        || source.forget.is_some()
        || !source.feeds.is_empty()
}

/// What a device's calculators are handed. It borrows no more of the device than its id.
fn job<'a>(
    rules: &'a RuleSet,
    source: usize,
    (id, device_time): (&'a ecow::EcoString, Micros),
    metadata: &'a Metadata,
    clock: &Clock,
) -> Job<'a> {
    Job {
        set: &rules.sources[source].calculators,
        prefix: &rules.prefix,
        limits: &rules.limits,
        geofences: &rules.geofences,
        source: &rules.sources[source].name,
        device: id,
        around: metadata.surroundings(rules, id, clock.now(), 0),
        link: clock.link(),
        device_time,
    }
}

/// Whether a source lists a device under `expected`.
fn is_expected(source: &Source, id: &str, metadata: &Metadata) -> bool {
    match &source.expected {
        Expected::None => false,
        Expected::Listed(ids) => ids.contains(id),
        Expected::WithMetadata => metadata.has(id),
    }
}
