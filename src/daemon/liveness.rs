//! Whether the broker is answering. A device's silence counts only up to the broker's last word, and only if the words
//! before it came without a gap: a hung broker or a stopped process breaks no connection.

use std::time::{Duration, Instant};

/// While a timer runs, a broker that has been quiet for this long is pinged.
const PING_AFTER: Duration = Duration::from_millis(400);
/// The same when a timer is due.
const PING_WHEN_DUE_AFTER: Duration = Duration::from_millis(20);
/// A longer time between two words is a gap, on a link without delay.
const LONGEST_QUIET: Duration = Duration::from_secs(1);
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(5);

pub struct Liveness {
    heard_at: Instant,
    pinged_at: Option<Instant>,
    /// The latest few. The least of them is the link's own delay.
    round_trips: [Duration; 3],
}

impl Liveness {
    pub fn new(now: Instant) -> Liveness {
        Liveness {
            heard_at: now,
            pinged_at: None,
            round_trips: [Duration::ZERO; 3],
        }
    }

    pub fn heard_at(&self) -> Instant {
        self.heard_at
    }

    pub fn hear(&mut self, at: Instant) {
        if let Some(pinged_at) = self.pinged_at.take() {
            self.round_trips.rotate_left(1);
            self.round_trips[0] = (at - pinged_at).min(LONGEST_ROUND_TRIP);
        }
        self.heard_at = self.heard_at.max(at);
    }

    pub fn is_overdue(&self, at: Instant) -> bool {
        let delay = self.round_trips.into_iter().min().unwrap_or_default();
        at - self.heard_at > LONGEST_QUIET + 2 * delay
    }

    /// When to ping, for a timer that is due at `due`. Nothing while a ping is unanswered.
    pub fn next_ping(&self, due: Instant) -> Option<Instant> {
        let at = due.clamp(
            self.heard_at + PING_WHEN_DUE_AFTER,
            self.heard_at + PING_AFTER,
        );
        self.pinged_at.is_none().then_some(at)
    }

    pub fn pinged(&mut self, at: Instant) {
        self.pinged_at = Some(at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_late_answer_is_a_gap_but_a_slow_link_is_not() {
        let mut now = Instant::now();
        let mut liveness = Liveness::new(now);
        let gaps = [0, 2000, 0, 2000, 2000, 2000, 2000, 2000].map(|round_trip| {
            now = liveness.next_ping(now + Duration::from_secs(60)).unwrap();
            liveness.pinged(now);
            now += Duration::from_millis(round_trip);
            let is_gap = liveness.is_overdue(now);
            liveness.hear(now);
            is_gap
        });
        assert_eq!(gaps, [false, true, false, true, true, true, false, false]);
    }
}
