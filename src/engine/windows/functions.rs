//! The window functions, from what a series keeps.

use super::measure::Line;
use super::plan::{Call, SeriesPlan};
use super::series::{Series, Summary};
use super::spans::{Span, Spans};
use crate::engine::time::{Micros, SECOND, seconds};
use crate::lang::{Length, Slots, WindowFunction, kind};

impl Series {
    /// Fills the slots of its calls, for the window that ends at `now`. At a tick, a sample at its very start counts.
    #[inline(always)]
    pub fn fill(&self, plan: &SeriesPlan, now: Micros, is_tick: bool, slots: &mut Slots) {
        use WindowFunction::*;
        for call in &plan.calls {
            let [first, second] = call.sums;
            let value = match call.function {
                Sum | Count | Min | Max | Increase => Some(self.measure(plan, first)),
                Avg => Some(self.measure(plan, first) / self.measure(plan, second)),
                Stddev | Slope => Some(self.of_line(plan, call)),
                Median => self.median(),
                Ago => self.ago(plan, now, is_tick),
                Time => Some(self.time_passed(plan, call, now)),
                Since => Some(self.since(now)),
            };
            // With no sample, those that need one divide by zero or stay infinite.
            match value.filter(|value| value.is_finite()) {
                Some(number) => slots.set_number(call.slot, number),
                None => slots.set_plain(call.slot, kind::ABSENT, 0.0),
            }
        }
    }

    fn spans(&self) -> Option<&Spans> {
        match &self.summary {
            Summary::Exact(_) => None,
            Summary::Merged(spans) => Some(spans),
        }
    }

    #[inline(always)]
    fn measure(&self, plan: &SeriesPlan, place: usize) -> f64 {
        match &self.summary {
            Summary::Exact(sums) => sums.measure(&plan.needs, place, None::<&Span>),
            Summary::Merged(spans) => spans.measure(&plan.needs, place),
        }
    }

    #[inline(never)]
    fn of_line(&self, plan: &SeriesPlan, call: &Call) -> f64 {
        let line: Line = match &self.summary {
            Summary::Exact(sums) => sums.line(&plan.needs, call.sums[0], None::<&Span>),
            Summary::Merged(spans) => spans.line(&plan.needs, call.sums[0]),
        };
        if call.function == WindowFunction::Stddev {
            (line.squares / line.count).sqrt()
        } else {
            line.products / line.time_squares * SECOND as f64
        }
    }

    #[inline(never)]
    fn median(&self) -> Option<f64> {
        let sorted = match &self.summary {
            Summary::Exact(sums) => sums.sorted(),
            Summary::Merged(spans) => return Some(spans.median()),
        };
        let (lower, upper) = (
            sorted.get(sorted.len().checked_sub(1)? / 2)?,
            sorted.get(sorted.len() / 2)?,
        );
        Some(lower.0.midpoint(upper.0))
    }

    #[inline(never)]
    fn ago(&self, plan: &SeriesPlan, now: Micros, is_tick: bool) -> Option<f64> {
        match (self.spans(), plan.length) {
            (Some(spans), _) => Some(spans.before?.value),
            (None, Length::Micros(length)) if is_tick && self.first_time == now - length => {
                let at_start = self.rows.iter().take_while(|row| row.time == now - length);
                Some(at_start.last()?.values[0])
            }
            (None, _) => Some(self.before?.value),
        }
    }

    #[inline(never)]
    fn time_passed(&self, plan: &SeriesPlan, call: &Call, now: Micros) -> f64 {
        let start = match plan.length {
            Length::Micros(length) => now - length,
            Length::Samples(_) => self.first_time.min(now),
        };
        let (before, first) = match self.spans() {
            Some(spans) => (spans.before, spans.first_time()),
            None => (self.before, self.first_time),
        };
        // The first part's measure reaches back to the sample before it, and the last sample holds until now.
        let outside = before
            .filter(|_| self.rows.len() > 0)
            .map_or(0.0, |it| it.value * (start.min(first) - it.time) as f64);
        let since_last = self
            .last
            .map_or(0.0, |last| last.value * (now - last.time.max(start)) as f64);
        let held = self.measure(plan, call.sums[0]) - outside + since_last;
        held.min((now - start) as f64) / SECOND as f64
    }

    fn since(&self, now: Micros) -> f64 {
        if self.last.is_some_and(|last| last.value != 0.0) {
            0.0
        } else {
            seconds(now - self.ended.unwrap_or(0))
        }
    }
}
