//! Devices, rules, calculators, timers and routes. Messages and time go in, events come out.

mod io;
mod storage;

pub use io::{Call, Effects, Incoming, Output, Publish};
pub use storage::{Direction, MemoryStorage, Storage, StorageError, Visitor};
