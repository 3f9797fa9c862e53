//! Devices, rules, calculators, timers and routes. Messages and time go in, events come out.
//!
//! A [`RuleSet`] is what the configuration compiles to, and never changes. An [`Engine`] holds one, and a [`Fleet`] of
//! devices for each of its sources. A message passes through `intake` to `judge`; time passes through `timers`.

mod advice;
mod board;
pub mod calculator;
mod clock;
mod device;
mod discovery;
mod events;
mod explain;
mod fleet;
pub mod forward;
mod geofence;
mod history;
mod intake;
mod io;
mod judge;
mod layout;
mod lifecycle;
mod metadata;
mod offline;
mod rejection;
#[cfg(test)]
mod restarts;
mod rule;
mod ruleset;
pub mod search;
mod stats;
mod storage;
mod timers;
pub mod trial;

use board::{Boards, Occasion};
use calculator::Desks;
use clock::Clock;
use fleet::Fleet;
use metadata::Metadata;
use timers::Timers;

pub use board::{Board, Fields, Needs, Watch};
pub use clock::{Micros, micros};
pub use device::{Device, DeviceIndex};
pub use discovery::Discovery;
pub use explain::Why;
pub use geofence::{Area, Geofence, Geofences, Point};
pub use io::{Call, Effects, Incoming, Output, Publish};
pub use offline::Offline;
pub use rejection::Reason;
pub use rule::{Emit, Rule, Trigger};
pub use ruleset::{Limits, RuleSet, Source};
pub use stats::{RuleStats, SourceStats};
pub use storage::{Direction, MemoryStorage, Storage, StorageError, Visitor};

/// Runs a rule set. Times are UNIX seconds.
pub struct Engine {
    rules: RuleSet,
    /// One for each of the rule set's sources, in the same order.
    fleets: Vec<Fleet>,
    metadata: Metadata,
    clock: Clock,
    timers: Timers,
    desks: Desks,
    boards: Boards,
    /// The link time before which no idle device is looked for.
    next_sweep: clock::Micros,
    /// Outputs that go out after the others, and trigger nothing.
    asides: Vec<Output>,
    explainer: explain::Explainer,
    unforwarded: u64,
}

impl Engine {
    pub fn new(rules: RuleSet, now: f64) -> Engine {
        Engine {
            fleets: rules
                .sources
                .iter()
                .map(|source| Fleet::new(source, &rules.limits))
                .collect(),
            metadata: Metadata::new(&rules),
            clock: Clock::new(now),
            timers: Timers::default(),
            desks: Desks::new(&rules),
            boards: Boards::new(&rules),
            next_sweep: 0,
            asides: Vec::new(),
            explainer: explain::Explainer::default(),
            unforwarded: 0,
            rules,
        }
    }

    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    pub fn into_rules(self) -> RuleSet {
        self.rules
    }

    /// The devices of one of the rule set's sources.
    pub fn devices(&self, source: usize) -> &device::Devices {
        &self.fleets[source].devices
    }

    /// The engine's own clock, which in a replay follows the recording.
    pub fn now(&self) -> f64 {
        self.clock.now()
    }

    /// Takes one MQTT message, after whatever was due before it arrived.
    pub fn ingest(&mut self, message: &Incoming, effects: &mut Effects) {
        let first = effects.outputs.len();
        if let Some(arrived) = message.arrived {
            self.pass_time(arrived, effects);
        }
        if message.retained {
            self.follow_up(Some(first), Occasion::Message, effects);
        }
        if self.rules.is_own_topic(message.topic) {
            self.take_own(message, effects);
        } else {
            let repeats = self.repeats_if_forwarding();
            self.take(message, effects);
            if repeats.is_some() && repeats == self.repeats_if_forwarding() {
                self.forward_message(message);
            }
        }
        // A board or a rejection that comes of the broker's replay is published, but triggers nothing.
        self.follow_up(
            (!message.retained).then_some(first),
            Occasion::Message,
            effects,
        );
    }

    /// Lets time pass.
    pub fn advance(&mut self, now: f64, effects: &mut Effects) {
        let first = effects.outputs.len();
        self.pass_time(now, effects);
        self.follow_up(Some(first), Occasion::Time, effects);
    }

    /// When [`Engine::advance`] next has something to do.
    pub fn next_due(&self) -> Option<f64> {
        [
            self.timers.next_due(self.desks.next_wake(), &self.clock),
            self.boards_due(),
        ]
        .into_iter()
        .flatten()
        .reduce(f64::min)
    }

    /// Timers wait while our own link is down, since silence then says nothing about a device.
    pub fn set_link(&mut self, is_up: bool, now: f64) {
        self.clock.set_link(is_up, now);
    }

    /// At the end of a recording, sends what was held back.
    pub fn finish(&mut self, effects: &mut Effects) {
        let first = effects.outputs.len();
        self.finish_calculators(effects);
        self.follow_up(Some(first), Occasion::End, effects);
    }

    /// A device's remembered values, rule states or metadata may have changed, or it is new.
    #[inline]
    fn device_changed(&mut self, source: usize, device: DeviceIndex) {
        self.fleets[source].devices.mark_unsaved(device);
        if !self.rules.boards.is_empty() {
            self.touch_boards(source, device, true);
        }
    }

    /// Ends every call. The outputs from `first` on are offered to routes and webhooks.
    #[inline]
    fn follow_up(&mut self, first: Option<usize>, occasion: Occasion, effects: &mut Effects) {
        if !self.rules.boards.is_empty() {
            self.draw_boards(occasion, effects);
        }
        if let Some(first) = first {
            self.forward_events(&effects.outputs[first..]);
        }
        if !self.asides.is_empty() {
            effects.outputs.append(&mut self.asides);
        }
    }
}
