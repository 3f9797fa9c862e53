//! The host's clock, and the steady one that drives the engine.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// A smaller difference between the two clocks is left to add up.
const LEAST_STEP_SECONDS: f64 = 0.5;
/// If reading both clocks takes longer, we were interrupted between them.
const READING_TIME: Duration = Duration::from_millis(10);

/// UNIX seconds, to the microsecond.
pub fn now() -> f64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
        .as_micros() as f64
        / 1e6
}

/// The time of day by the monotonic clock. It follows a step of the host's clock only when it is asked to.
pub struct SteadyClock {
    start: Instant,
    time_at_start: f64,
}

impl SteadyClock {
    pub fn start() -> SteadyClock {
        SteadyClock {
            start: Instant::now(),
            time_at_start: now(),
        }
    }

    /// UNIX seconds, to the microsecond.
    pub fn at(&self, instant: Instant) -> f64 {
        ((self.time_at_start + (instant - self.start).as_secs_f64()) * 1e6).round() / 1e6
    }

    pub fn now(&self) -> f64 {
        self.at(Instant::now())
    }

    /// If the host's clock has stepped, does the same and says by how many seconds.
    pub fn follow_step(&mut self) -> Option<f64> {
        let before = Instant::now();
        let step = now() - self.at(before);
        (step.abs() >= LEAST_STEP_SECONDS && before.elapsed() < READING_TIME).then(|| {
            self.time_at_start += step;
            step
        })
    }
}
