//! The one table of devices. Each part's state for a device stands in it, so forgetting a device forgets it all.

mod conversion;
mod panels;
mod state;
mod table;
mod walk;

use ecow::EcoString;

pub use conversion::{Conversion, RuleState, layout};
pub use panels::{Panel, Panels};
pub use state::DeviceState;
pub use table::{Devices, Table};
pub use walk::{Stretch, Walk};

use super::calculator::Assignments;
use super::groups::Memberships;
use super::intake::Repeats;
use super::memory::Remembered;
use super::records::{DeviceRecord, TrustRecord};
use super::rules::Alarms;
use super::ruleset::Source;
use super::time::{DeviceClock, LateRun, Trust, Wakes, seconds};
use super::windows::Windows;
use crate::lang::{Input, Slot, Value, geo};

/// All that is kept about one device.
pub struct Device {
    pub id: EcoString,
    pub clock: DeviceClock,
    pub(super) repeats: Repeats,
    pub(super) remembered: Remembered,
    pub alarms: Alarms,
    pub(super) calculators: Option<Box<Assignments>>,
    pub(super) windows: Option<Box<Windows>>,
    pub(super) memberships: Memberships,
    pub(super) panels: Panels,
    pub(super) wakes: Wakes,
    is_unsaved: bool,
}

impl Device {
    pub(super) fn new(id: &str, source: &Source, clock: DeviceClock) -> Device {
        Device {
            id: id.into(),
            clock,
            repeats: Repeats::default(),
            remembered: source.compiled.memory.empty(),
            alarms: Alarms::new(source),
            calculators: None,
            windows: None,
            memberships: Memberships::default(),
            panels: Panels::default(),
            wakes: Wakes::default(),
            is_unsaved: false,
        }
    }

    /// Overwrites `record`, whose memory is reused.
    pub(super) fn save(&self, record: &mut DeviceRecord) {
        let DeviceClock {
            newest,
            seen,
            heard,
            lag,
            trust,
            is_awaited,
            is_ahead,
            ..
        } = self.clock;
        (record.newest, record.seen, record.heard, record.lag) = (newest, seen, heard, lag);
        (record.more.is_awaited, record.more.is_ahead) = (is_awaited, is_ahead);
        record.more.trust = match trust {
            Trust::Believed => TrustRecord::Believed,
            Trust::Doubted(run) => TrustRecord::Doubted(run.first, run.last, run.count),
            Trust::Wrong => TrustRecord::Wrong,
        };
        self.repeats.save(record);
        self.remembered.store(&mut record.remembered);
        self.alarms.save(record);
    }

    /// The record must have the source's layout.
    pub(super) fn restore(id: EcoString, record: DeviceRecord, source: &Source) -> Device {
        let trust = match record.more.trust {
            TrustRecord::Believed => Trust::Believed,
            TrustRecord::Doubted(first, last, count) => {
                Trust::Doubted(LateRun { first, last, count })
            }
            TrustRecord::Wrong => Trust::Wrong,
        };
        let DeviceRecord {
            newest,
            seen,
            heard,
            lag,
            ..
        } = record;
        Device {
            id,
            clock: DeviceClock {
                newest,
                seen,
                heard,
                lag,
                jitter: 0,
                was_late: false,
                trust,
                is_awaited: record.more.is_awaited,
                is_ahead: record.more.is_ahead,
            },
            repeats: Repeats::restore(&record),
            alarms: Alarms::restore(&record, source),
            remembered: record.remembered.into(),
            calculators: None,
            windows: None,
            memberships: Memberships::default(),
            panels: Panels::default(),
            wakes: Wakes::default(),
            is_unsaved: false,
        }
    }

    /// Whether the result of a rule of its source is true.
    #[inline]
    pub fn is_active(&self, rule: usize) -> bool {
        self.alarms.is_active(rule)
    }

    /// The wall time until which a rule is shelved for it.
    pub fn shelved_until(&self, rule: usize) -> Option<f64> {
        self.alarms.shelved_until(rule).map(seconds)
    }

    /// Whether its messages are timed by their arrival, as its own clock is wrong.
    pub fn has_wrong_clock(&self) -> bool {
        self.clock.trust == Trust::Wrong
    }

    /// The seconds for which a rule's `when` must still hold, counted from the device's last message.
    pub fn pending(&self, rule: usize) -> Option<f64> {
        self.alarms.pending(rule, &self.clock)
    }

    /// The last value of a field in its source's schema, and the time of the message that brought it.
    pub fn last(&self, source: &Source, field: Slot) -> Option<(Value, f64)> {
        source.compiled.memory.last(&self.remembered, field)
    }

    /// The last value of a field, if its source reads that field.
    pub fn last_named(&self, source: &Source, name: &str) -> Option<Value> {
        Some(self.last_named_with_time(source, name)?.0)
    }

    pub fn last_named_with_time(&self, source: &Source, name: &str) -> Option<(Value, f64)> {
        self.last(source, source.schema.find(&Input::Field(name.into()))?)
    }

    /// Its last latitude and longitude, if its source reads them.
    pub fn position(&self, source: &Source) -> Option<[f64; 2]> {
        let degrees = |part: usize| self.last_named(source, geo::POSITION[part])?.as_number();
        Some([degrees(0)?, degrees(1)?])
    }

    /// Each field that it has sent and its source reads: the name, the last value and that value's time.
    pub fn remembered<'a>(
        &'a self,
        source: &'a Source,
    ) -> impl Iterator<Item = (&'a str, Value, f64)> {
        let last = |(slot, name): (_, &'a EcoString)| {
            self.last(source, slot)
                .map(|(value, time)| (&**name, value, time))
        };
        source.schema.fields().filter_map(last)
    }
}
