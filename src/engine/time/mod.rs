//! The three kinds of time, and the schedule of all that is due.
//!
//! - *Wall time* is the time of day.
//! - *Link time* counts how long we have been able to hear devices. It never goes back, and stands still while the
//!   link to the broker is down or the daemon is not running.
//! - *Device time* is a device's own: that of its newest message, running on with link time when its messages stop.

mod clock;
mod device_clock;
mod period;
mod range;
mod schedule;
mod trust;

pub use clock::Clock;
pub use device_clock::{DeviceClock, Stamp};
pub use period::Period;
pub use range::time_range;
pub use schedule::{DeviceIndex, Due, Place, Schedule, Wakes};
pub use trust::{LateRun, Trust};

/// Timers count whole microseconds, so that "due at 30 s" is due at exactly 30 s.
pub type Micros = i64;

pub const SECOND: Micros = 1_000_000;
/// Later than any timer.
pub const NEVER: Micros = Micros::MAX;
/// Earlier than any message, with room to subtract from.
pub const EARLIEST: Micros = -(1 << 62);

#[inline]
pub fn micros(seconds: f64) -> Micros {
    // The bounds keep every sum of times from overflowing.
    (seconds.clamp(-1e12, 1e12) * 1e6 + 0.5f64.copysign(seconds)) as Micros
}

#[inline]
pub fn seconds(micros: Micros) -> f64 {
    micros as f64 / 1e6
}
