//! Devices, rules, calculators, timers and routes. Messages and time go in, events come out.
//!
//! A [`RuleSet`] is what the configuration compiles to, and never changes. An [`Engine`] runs one. It owns the parts
//! and is the only place that calls more than one of them; `pipeline/` holds all of its methods.

// A module may import only those above it. The test in `imports.rs` reads this list.
mod time;

pub mod varint;

mod storage;

mod limits;

mod geofence;

mod events;

mod advisory;

mod rejection;

mod stats;

mod records;

mod surroundings;

mod memory;

mod windows;

mod discovery;

pub mod history;

pub mod calculator;

pub mod forward;

mod ruleset;

mod metadata;

mod advice;

mod intake;

mod rules;

mod streams;

mod groups;

mod devices;

mod edits;

mod boards;

pub mod trial;

mod pipeline;

mod offline;

pub mod backtest;

#[cfg(test)]
mod imports;

pub use advisory::{Advice, Logging};
pub use devices::{Device, DeviceState, Stretch, Walk};
pub use discovery::{DEVICE_CLASSES, Discovery};
pub use edits::{Catalog, Edit};
pub use events::{Call, Effects, Events, Incoming, Output, Publish};
pub use geofence::{Area, Geofence, Geofences, Point};
pub use intake::{Preview, Previewed};
pub use limits::Limits;
pub use offline::Offline;
pub use pipeline::{ActionError, Alarm, Engine};
pub use records::{Kind, LogRecord};
pub use records::{Upgrade, describe_key};
pub use rejection::Reason;
pub use rules::{Action, AlarmEvent, LONGEST_SHELVING, Remark, State, Why};
pub use ruleset::{
    Board, ComputedField, Emit, Expected, Feed, Fields, Grouping, Needs, Rule, RuleSet, Severities,
    Severity, Source, Summary, Trigger, Watch, field_cycle,
};
pub use stats::{CalculatorStats, RuleStats, SourceStats};
#[cfg(test)]
pub use storage::MemoryStorage;
pub use storage::{Direction, Storage, StorageError, Visitor};
pub use time::{DeviceIndex, Micros, Period, micros, seconds, time_range};
