//! One word for how a device stands, with one rule or with them all.

use serde::{Deserialize, Serialize};

use super::Device;
use crate::engine::rules::Bits;
use crate::engine::ruleset::Severity;

/// Where several apply, the first counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DeviceState {
    /// The result is true.
    Firing,
    /// `when` is true, and `for` is running.
    Pending,
    /// `when` gave an error on the latest message or tick.
    Failing,
    /// The device is listed under `expected`, and has sent nothing.
    NeverHeard,
    Quiet,
}

impl Device {
    /// With the rule of this index among its source's, or else with all of them.
    pub fn state(&self, rule: Option<usize>) -> DeviceState {
        let alarms = &self.alarms;
        let has = |mask: fn(&Bits) -> u64| match rule {
            Some(rule) => alarms.bit(rule, mask),
            None => alarms.masks().iter().any(|bits| mask(bits) != 0),
        };
        if has(|bits| bits.active) {
            DeviceState::Firing
        } else if has(Bits::pending) {
            DeviceState::Pending
        } else if has(Bits::failing) {
            DeviceState::Failing
        } else if self.clock.is_awaited {
            DeviceState::NeverHeard
        } else {
            DeviceState::Quiet
        }
    }

    /// The indexes of the rules that are pending.
    pub fn pending_rules(&self) -> impl Iterator<Item = usize> {
        self.alarms.rules_with(Bits::pending)
    }

    /// The indexes of the rules that are failing, and neither firing nor pending.
    pub fn failing_rules(&self) -> impl Iterator<Item = usize> {
        self.alarms.rules_with(Bits::failing)
    }

    /// That of its gravest alarm.
    pub fn severity(&self) -> Option<Severity> {
        let raised = self.alarms.all_raised().iter();
        raised.map(|it| it.severity.unwrap_or_default()).max()
    }
}
