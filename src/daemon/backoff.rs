//! Waits between tries.

use std::time::Duration;

/// Doubles from `first` up to `most`. Each wait is cut by up to a fifth at random, so that clients drift apart.
#[derive(Clone, Debug)]
pub struct Backoff {
    first: Duration,
    most: Duration,
    next: Duration,
}

impl Backoff {
    pub fn new(first: Duration, most: Duration) -> Backoff {
        Backoff {
            first,
            most,
            next: first,
        }
    }

    pub fn reset(&mut self) {
        self.next = self.first;
    }

    pub fn next_wait(&mut self) -> Duration {
        let wait = self.next.mul_f64(1.0 - fastrand::f64() / 5.0);
        self.next = (self.next * 2).min(self.most);
        wait
    }
}
