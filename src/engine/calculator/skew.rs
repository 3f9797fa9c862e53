//! Keeping an open interval's duration true when the host's clock is set.
//!
//! A message without a time of its own is timed by that clock. So after a step, its device's calculators stay on the
//! old time until that can end without falsifying an interval.

use super::assignments::Assignments;
use super::{CalculatorSet, Test};
use crate::engine::time::{Micros, SECOND};

/// Where intervals follow each other without a gap, those that began after the step are not waited for beyond this.
const LONGEST_WAIT_FOR_A_GAP: Micros = 3600 * SECOND;

impl Assignments {
    /// The host's clock has been set by so much.
    pub fn step_clock(&mut self, step: Micros) {
        (self.skew, self.stepped_at, self.is_unsaved) = (self.skew + step, self.last_message, true);
    }

    /// The time for a message that has only that of its arrival. Such messages are never late, and never merge.
    #[inline]
    pub(super) fn time_of_arrival(&mut self, arrival: Micros, set: &CalculatorSet) -> Micros {
        if self.skew == 0 {
            return arrival.max(self.last_message + 1);
        }
        let old_time = arrival - self.skew;
        let is_patient = self.skew < 0 || old_time - self.stepped_at < LONGEST_WAIT_FOR_A_GAP;
        // A day is meant to follow the clock.
        let is_calendar = |test: &Test| matches!(test, Test::Calendar(_));
        let mut open_since = (set.list.iter().zip(&self.list))
            .filter(|(calculator, _)| !calculator.selectors.iter().all(|it| is_calendar(&it.test)))
            .filter_map(|(calculator, assignment)| assignment.open_since(calculator));
        let keeps_old_time = open_since.any(|since| is_patient || since <= self.stepped_at);
        let time = if keeps_old_time { old_time } else { arrival }.max(self.last_message + 1);
        self.skew = arrival - time;
        time
    }
}
