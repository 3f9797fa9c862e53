//! What is stored of alarms beside their masks, and the alarm log.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use crate::lang::Value;

/// The result that the broker retains for an alarm that stands.
#[derive(Serialize, Deserialize)]
pub struct ResultRecord<'a> {
    pub since: f64,
    /// Empty once the rule has been renamed.
    pub payload: &'a [u8],
}

/// One rule on one device. It is stored only where it differs from the default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct AlarmRecord {
    /// From 0 for `info` to 3 for `critical`, if the rule has the key.
    pub severity: Option<u8>,
    pub summary: Option<String>,
    /// The time, `by` and `note`.
    pub acknowledged: Option<(f64, Option<String>, Option<String>)>,
    /// Its last result was marked as suppressed.
    pub is_marked: bool,
    /// Routes and webhooks have not had its rise.
    pub is_withheld: bool,
    pub shelved_until: Option<f64>,
}

/// A block of the log is the wall time at which it was written, as 8 bytes, and then these.
#[derive(Serialize, Deserialize)]
pub struct LogRecord {
    pub time: f64,
    pub source: EcoString,
    pub rule: EcoString,
    pub device: EcoString,
    /// From 0: raised, cleared, severity, acknowledged, shelved, unshelved.
    pub event: u8,
    pub severity: u8,
    pub values: Option<Value>,
    pub summary: Option<String>,
    pub by: Option<String>,
    pub note: Option<String>,
    /// Whether routes and webhooks were offered its event.
    pub is_forwarded: bool,
}
