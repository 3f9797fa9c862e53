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

mod rejection;

mod stats;

mod records;

mod surroundings;

mod memory;

mod discovery;

pub mod calculator;

pub mod forward;

mod ruleset;

mod metadata;

mod advice;

mod intake;

mod rules;

mod devices;

mod boards;

pub mod trial;

mod pipeline;

mod offline;

#[cfg(test)]
mod imports;

pub use devices::search;
pub use discovery::Discovery;
pub use events::{Call, Effects, Incoming, Output, Publish};
pub use geofence::{Area, Geofence, Geofences, Point};
pub use limits::Limits;
pub use offline::Offline;
pub use pipeline::Engine;
pub use records::{Upgrade, describe_key};
pub use rejection::Reason;
pub use rules::Why;
pub use ruleset::{Board, Emit, Fields, Needs, Rule, RuleSet, Source, Trigger, Watch};
pub use stats::{CalculatorStats, RuleStats, SourceStats};
pub use storage::{Direction, MemoryStorage, Storage, StorageError, Visitor};
pub use time::{DeviceIndex, Micros, micros};
