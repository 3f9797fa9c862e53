//! The wall clock, as the engine counts it.

use std::time::{SystemTime, UNIX_EPOCH};

/// UNIX seconds, to the microsecond.
pub fn now() -> f64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_micros() as f64
        / 1e6
}
