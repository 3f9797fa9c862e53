//! A window with too many samples to keep, merged into spans of time.

use std::collections::VecDeque;

use telerule_jit::prefetch;

use super::measure::{Line, Measure, Part, Sample, Step};
use super::sums::{Needs, Sums};
use crate::engine::records::windows::{SpanRecord, SpansRecord};
use crate::engine::time::Micros;

/// A window's far edge is off by at most one of these.
pub const SPANS: usize = 256;

#[derive(Clone, Copy, Debug)]
pub struct Span {
    last: Sample,
    measures: [f64; Measure::OF_A_SPAN.len()],
    /// Its origin is the time of the first sample.
    line: Line,
    median: f64,
}

impl Span {
    fn of(step: Step) -> Span {
        Span {
            last: step.sample(),
            measures: Measure::OF_A_SPAN.map(|measure| step.measure(0, measure)),
            line: step.line(0),
            median: step.sample().value,
        }
    }

    #[inline(always)]
    fn add(&mut self, step: Step) {
        for (measure, sum) in Measure::OF_A_SPAN.into_iter().zip(&mut self.measures) {
            *sum = measure.join(*sum, step.measure(0, measure));
        }
        self.line = self.line.join(step.line(0));
        (self.last, self.median) = (step.sample(), self.line.mean);
    }
}

impl Part for &Span {
    #[inline(always)]
    fn measure(&self, _: usize, measure: Measure) -> f64 {
        match measure {
            Measure::Count => self.line.count,
            _ => self.measures[measure as usize],
        }
    }

    fn line(&self, _: usize) -> Line {
        self.line
    }

    fn middle(&self) -> (f64, f64) {
        (self.median, self.line.count)
    }
}

#[derive(Clone, Debug)]
pub struct Spans {
    open: Span,
    /// The window's.
    length: Micros,
    /// The time at which the open span ends.
    open_until: Micros,
    /// The time of the oldest span's last sample, kept here to spare a cache miss.
    oldest_until: Micros,
    /// Of samples, in all spans.
    count: f64,
    /// Over the closed spans.
    sums: Sums,
    closed: VecDeque<Span>,
    /// The last sample before the oldest span.
    pub before: Option<Sample>,
}

fn span_end(time: Micros, length: Micros) -> Micros {
    let width = (length / SPANS as Micros).max(1);
    (time.div_euclid(width) + 1) * width
}

impl Spans {
    fn of(
        closed: VecDeque<Span>,
        open: Span,
        before: Option<Sample>,
        turned: usize,
        length: Micros,
        needs: &Needs,
    ) -> Spans {
        Spans {
            length,
            open_until: span_end(open.last.time, length),
            oldest_until: closed.front().unwrap_or(&open).last.time,
            count: closed
                .iter()
                .chain([&open])
                .map(|span| span.line.count)
                .sum(),
            sums: Sums::of(needs, closed.len(), turned, |index| &closed[index]),
            open,
            closed,
            before,
        }
    }

    pub fn starting(first: Step, length: Micros, needs: &Needs) -> Spans {
        Spans::of(VecDeque::new(), Span::of(first), first.0, 0, length, needs)
    }

    /// `earlier` are the values that came before, newest first, as far as they are still known.
    #[inline(always)]
    pub fn push(&mut self, needs: &Needs, step: Step, earlier: impl Iterator<Item = f64>) {
        self.count += 1.0;
        if step.1.time < self.open_until {
            self.open.add(step);
        } else {
            self.open_next(needs, step, earlier);
        }
    }

    #[inline(never)]
    fn open_next(&mut self, needs: &Needs, step: Step, earlier: impl Iterator<Item = f64>) {
        if needs.median {
            let mut values: Vec<f64> = earlier.take(self.open.line.count as usize).collect();
            let middle = values.len() / 2;
            if !values.is_empty() {
                self.open.median = *values.select_nth_unstable_by(middle, f64::total_cmp).1;
            }
        }
        self.sums.push(needs, &&self.open);
        // Doubling would leave room for twice as many spans as there can be.
        if self.closed.len() >= SPANS {
            self.closed.reserve_exact(1);
        }
        self.closed
            .push_back(std::mem::replace(&mut self.open, Span::of(step)));
        self.open_until = span_end(step.1.time, self.length);
        self.oldest_until = self.closed[0].last.time;
    }

    pub fn has_expired(&self, start: Micros) -> bool {
        self.oldest_until <= start && !self.closed.is_empty()
    }

    /// Drops the closed spans that lie wholly at or before `start`.
    #[inline(always)]
    pub fn expire(&mut self, needs: &Needs, start: Micros) {
        while self.has_expired(start) {
            self.drop_oldest(needs);
        }
    }

    #[inline(never)]
    fn drop_oldest(&mut self, needs: &Needs) {
        self.sums
            .pop(needs, self.closed.len(), |index| &self.closed[index]);
        if let Some(oldest) = self.closed.pop_front() {
            (self.before, self.count) = (Some(oldest.last), self.count - oldest.line.count);
        }
        self.oldest_until = self.closed.front().unwrap_or(&self.open).last.time;
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(&self.open.last);
        prefetch(&self.open.line);
        self.sums.prefetch_results();
    }

    pub fn first_time(&self) -> Micros {
        self.closed.front().unwrap_or(&self.open).line.origin
    }

    #[inline(always)]
    pub fn measure(&self, needs: &Needs, place: usize) -> f64 {
        self.sums.measure(needs, place, Some(&self.open))
    }

    pub fn line(&self, needs: &Needs, place: usize) -> Line {
        self.sums.line(needs, place, Some(&self.open))
    }

    /// The median of the spans' medians, each weighted by its number of samples.
    pub fn median(&self) -> f64 {
        let (sorted, open) = (self.sums.sorted(), (&self.open).middle());
        let (lower, higher) = sorted.split_at(sorted.partition_point(|span| *span < open));
        let mut left = self.count / 2.0;
        let mut in_order = lower.iter().chain([&open]).chain(higher);
        let middle = in_order.find(|(_, count)| {
            left -= count;
            left <= 0.0
        });
        middle.unwrap_or(&open).0
    }

    pub fn save(&self) -> SpansRecord {
        let stored = |&Span {
                          last,
                          measures,
                          line,
                          median,
                      }| SpanRecord {
            first: line.origin,
            last: (last.time, last.value),
            measures,
            line: [
                line.count,
                line.mean_time,
                line.mean,
                line.time_squares,
                line.squares,
                line.products,
            ],
            median,
        };
        SpansRecord {
            spans: self.closed.iter().chain([&self.open]).map(stored).collect(),
            before: self.before.map(|sample| (sample.time, sample.value)),
            turned: self.sums.turned(),
        }
    }

    /// `step` is added to every time.
    pub fn restore(
        record: SpansRecord,
        step: Micros,
        length: Micros,
        needs: &Needs,
    ) -> Option<Spans> {
        let sample = |(time, value): (Micros, f64)| Sample {
            time: time + step,
            value,
        };
        let span = |SpanRecord {
                        first,
                        last,
                        measures,
                        line,
                        median,
                    }| {
            let [count, mean_time, mean, time_squares, squares, products] = line;
            let line = Line {
                origin: first + step,
                count,
                mean_time,
                mean,
                time_squares,
                squares,
                products,
            };
            Span {
                last: sample(last),
                measures,
                line,
                median,
            }
        };
        let mut closed: VecDeque<Span> = record.spans.into_iter().map(span).collect();
        let open = closed.pop_back()?;
        Some(Spans::of(
            closed,
            open,
            record.before.map(sample),
            record.turned,
            length,
            needs,
        ))
    }
}
