//! The samples of one argument over one length, and the functions of them.

use std::collections::VecDeque;

use super::measure::{Line, Measure, Sample, Step};
use super::spans::{SPANS, Span, Spans};
use super::sums::{Needs, Sums};
use crate::engine::records::windows::SeriesRecord;
use crate::engine::time::{Micros, NEVER, SECOND, seconds};
use crate::lang::{EXACT_SAMPLES, Length, Slot, WindowFunction};

/// What a configuration asks of a series.
#[derive(Clone, Debug)]
pub struct SeriesPlan {
    /// Its argument's index among the source's, and that argument's id.
    pub argument: usize,
    pub argument_id: u64,
    pub length: Length,
    /// Each function of it, and the slot that takes its value.
    pub calls: Vec<(WindowFunction, Slot)>,
    needs: Needs,
}

#[inline(always)]
fn measure_of(function: WindowFunction) -> Option<Measure> {
    use WindowFunction::*;
    match function {
        Avg | Sum | Count => Some(Measure::Sum),
        Min => Some(Measure::Min),
        Max => Some(Measure::Max),
        Increase => Some(Measure::Steps),
        Time => Some(Measure::Held),
        Median | Stddev | Slope | Ago | Since => None,
    }
}

impl SeriesPlan {
    pub fn new(argument: usize, argument_id: u64, length: Length) -> SeriesPlan {
        SeriesPlan {
            argument,
            argument_id,
            length,
            calls: Vec::new(),
            needs: Needs::default(),
        }
    }

    pub fn add_call(&mut self, function: WindowFunction, slot: Slot) {
        use WindowFunction::*;
        self.calls.push((function, slot));
        self.needs.line |= matches!(function, Stddev | Slope);
        self.needs.median |= function == Median;
        if let Some(measure) = measure_of(function)
            && !self.needs.measures.contains(&measure)
        {
            self.needs.measures.push(measure);
        }
    }

    fn capacity(&self) -> usize {
        match self.length {
            Length::Samples(count) => count,
            Length::Micros(_) => EXACT_SAMPLES,
        }
    }

    /// About the most memory that one device's series takes.
    pub fn most_bytes(&self) -> usize {
        let sums = self.needs.bytes_for_each_part();
        let spans = if let Length::Micros(_) = self.length {
            SPANS * (size_of::<Span>() + sums)
        } else {
            0
        };
        size_of::<Series>()
            + self.capacity().next_power_of_two() * (size_of::<Sample>() + sums)
            + spans
    }

    pub(super) fn stored_length(&self) -> i64 {
        match self.length {
            Length::Micros(length) => length,
            Length::Samples(count) => -(count as i64),
        }
    }
}

/// The newest samples are always kept, so the window is exact whenever those are all that it holds.
#[derive(Clone, Debug)]
pub struct Series {
    samples: VecDeque<Sample>,
    /// The time of the first of `samples`, and the newest sample of all, kept here to spare cache misses.
    first_time: Micros,
    last: Option<Sample>,
    /// The sample before the first of `samples`. It is within the window only if that has overflowed.
    before: Option<Sample>,
    /// The time of the last sample that was 0 after one that was not.
    ended: Option<Micros>,
    sums: Sums,
    /// Kept from an overflow until well after it, so that a window near the limit does not merge at each message.
    spans: Option<Box<Spans>>,
}

#[inline]
fn step(samples: &VecDeque<Sample>, before: Option<Sample>, index: usize) -> Step {
    Step(
        index
            .checked_sub(1)
            .map(|earlier| samples[earlier])
            .or(before),
        samples[index],
    )
}

impl Series {
    pub fn new(plan: &SeriesPlan) -> Series {
        Series::of(VecDeque::new(), None, 0, plan)
    }

    fn of(
        samples: VecDeque<Sample>,
        before: Option<Sample>,
        turned: usize,
        plan: &SeriesPlan,
    ) -> Series {
        Series {
            sums: Sums::of(&plan.needs, samples.len(), turned, |index| {
                step(&samples, before, index)
            }),
            first_time: samples.front().map_or(NEVER, |first| first.time),
            last: samples.back().copied().or(before),
            samples,
            before,
            ended: None,
            spans: None,
        }
    }

    /// Reads the memory that the next sample will touch, so that the processor fetches it early. The result means nothing.
    #[inline(always)]
    pub fn prefetch(&self) -> u64 {
        let ends = [self.samples.get(1), self.samples.back()];
        let [oldest, newest] = ends.map(|sample| sample.map_or(0, |sample| sample.value.to_bits()));
        oldest ^ newest ^ self.sums.prefetch()
    }

    /// Whether [`Series::expire`] has anything to drop.
    pub fn has_expired(&self, plan: &SeriesPlan, now: Micros) -> bool {
        let Length::Micros(length) = plan.length else {
            return false;
        };
        self.first_time <= now - length
            || self
                .spans
                .as_ref()
                .is_some_and(|spans| spans.has_expired(now - length))
    }

    /// Drops what is no longer within the window that ends at `now`.
    #[inline(always)]
    pub fn expire(&mut self, plan: &SeriesPlan, now: Micros) {
        let Length::Micros(length) = plan.length else {
            return;
        };
        while self.first_time <= now - length {
            self.drop_oldest();
        }
        if let Some(spans) = &mut self.spans {
            spans.expire(now - length);
            if self.samples.len() <= EXACT_SAMPLES / 2 {
                self.spans = None;
            }
        }
    }

    #[inline(always)]
    fn drop_oldest(&mut self) {
        self.sums.pop(self.samples.len(), |index| {
            step(&self.samples, self.before, index)
        });
        self.before = self.samples.pop_front();
        self.first_time = self.samples.front().map_or(NEVER, |first| first.time);
    }

    /// Call [`Series::expire`] first. Times never go back.
    #[inline(always)]
    pub fn push(&mut self, plan: &SeriesPlan, time: Micros, value: f64) {
        // Adding 0 makes -0 the same as 0.
        let new = Step(
            self.last,
            Sample {
                time,
                value: value + 0.0,
            },
        );
        if let Length::Micros(length) = plan.length {
            if self.spans.is_none() && self.samples.len() == EXACT_SAMPLES {
                self.merge(length, &plan.needs);
            }
            if let Some(spans) = &mut self.spans {
                spans.push(
                    new,
                    length,
                    &plan.needs,
                    self.samples.iter().rev().map(|sample| sample.value),
                );
            }
        }
        if self.samples.len() == plan.capacity() {
            self.drop_oldest();
        }
        if value == 0.0 && self.last.is_some_and(|last| last.value != 0.0) {
            self.ended = Some(time);
        }
        self.sums.push(&new);
        self.samples.push_back(new.1);
        (self.first_time, self.last) = (self.first_time.min(time), Some(new.1));
    }

    #[cold]
    fn merge(&mut self, length: Micros, needs: &Needs) {
        let mut spans = Spans::starting(step(&self.samples, self.before, 0), length, needs);
        for index in 1..self.samples.len() {
            let earlier = self.samples.range(..index).rev().map(|sample| sample.value);
            spans.push(
                step(&self.samples, self.before, index),
                length,
                needs,
                earlier,
            );
        }
        self.spans = Some(Box::new(spans));
    }

    /// A function of the window that ends at `now`. A sample at its very start counts if `includes_start`.
    #[inline(always)]
    pub fn value(
        &self,
        function: WindowFunction,
        plan: &SeriesPlan,
        now: Micros,
        includes_start: bool,
    ) -> Option<f64> {
        let spans = self
            .spans
            .as_deref()
            .filter(|_| self.has_overflowed(plan, now, includes_start));
        let value = match (measure_of(function), spans) {
            (None | Some(Measure::Held), _) => {
                self.rarer_value(function, plan, spans, now, includes_start)?
            }
            (Some(measure), Some(spans)) => spans.measure(measure),
            (Some(measure), None) => self.sums.measure(measure),
        };
        let value = if function == WindowFunction::Avg {
            value / self.count(spans)
        } else {
            value
        };
        // With no sample, those that need one divide by zero or stay infinite.
        value.is_finite().then_some(value)
    }

    #[inline(always)]
    fn start(&self, plan: &SeriesPlan, now: Micros) -> Micros {
        match plan.length {
            Length::Micros(length) => now - length,
            Length::Samples(_) => self.first_time.min(now),
        }
    }

    /// Whether the window holds more than `samples` do.
    #[inline(always)]
    fn has_overflowed(&self, plan: &SeriesPlan, now: Micros, includes_start: bool) -> bool {
        self.before.is_some_and(|before| {
            before.time + Micros::from(includes_start) > self.start(plan, now)
        })
    }

    #[inline(always)]
    fn count(&self, spans: Option<&Spans>) -> f64 {
        spans.map_or(f64::from(self.samples.len() as u32), Spans::count)
    }

    /// The functions that are more than one sum. `spans` are given if the window has overflowed.
    #[inline(never)]
    fn rarer_value(
        &self,
        function: WindowFunction,
        plan: &SeriesPlan,
        spans: Option<&Spans>,
        now: Micros,
        includes_start: bool,
    ) -> Option<f64> {
        let (start, count) = (self.start(plan, now), self.count(spans));
        let line = || -> Line { spans.map_or_else(|| self.sums.line(), Spans::line) };
        let before = spans.map_or(self.before, |spans| spans.before);
        Some(match function {
            WindowFunction::Stddev => (line().squares / count).sqrt(),
            WindowFunction::Slope => {
                let line = line();
                line.products / line.time_squares * SECOND as f64
            }
            WindowFunction::Median => spans.map(Spans::median).or_else(|| self.median())?,
            WindowFunction::Ago
                if includes_start
                    && self.first_time == start
                    && plan.stored_length() > 0
                    && spans.is_none() =>
            {
                self.samples
                    .iter()
                    .take_while(|sample| sample.time == start)
                    .last()?
                    .value
            }
            WindowFunction::Ago => before?.value,
            WindowFunction::Time => {
                let first = spans.map_or(self.first_time, Spans::first_time);
                // The first part's measure reaches back to the sample before it, and the last sample holds until now.
                let outside = before
                    .filter(|_| count > 0.0)
                    .map_or(0.0, |it| it.value * (start.min(first) - it.time) as f64);
                let since_last = self
                    .last
                    .map_or(0.0, |last| last.value * (now - last.time.max(start)) as f64);
                let held = spans.map_or_else(
                    || self.sums.measure(Measure::Held),
                    |spans| spans.measure(Measure::Held),
                );
                (held - outside + since_last).min((now - start) as f64) / SECOND as f64
            }
            WindowFunction::Since if self.last.is_some_and(|last| last.value != 0.0) => 0.0,
            WindowFunction::Since => seconds(now - self.ended.unwrap_or(0)),
            _ => unreachable!("the others are one sum"),
        })
    }

    fn median(&self) -> Option<f64> {
        let sorted = self.sums.sorted();
        let (lower, upper) = (
            sorted.get(sorted.len().checked_sub(1)? / 2)?,
            sorted.get(sorted.len() / 2)?,
        );
        Some(lower.0.midpoint(upper.0))
    }

    pub fn save(&self, plan: &SeriesPlan) -> SeriesRecord {
        let mut time = 0;
        let stored = |sample: &Sample| {
            (
                sample.time - std::mem::replace(&mut time, sample.time),
                Some(sample.value).into(),
            )
        };
        SeriesRecord {
            argument: plan.argument_id,
            length: plan.stored_length(),
            samples: self.samples.iter().map(stored).collect(),
            before: self.before.map(|sample| (sample.time, sample.value)),
            ended: self.ended,
            turned: self.sums.turned(),
            spans: self.spans.as_ref().map(|spans| spans.save()),
        }
    }

    /// `step` is added to every time. Nothing, if the record is damaged.
    pub fn restore(record: SeriesRecord, step: Micros, plan: &SeriesPlan) -> Option<Series> {
        let mut time = step;
        let samples = record.samples.into_iter().map(|(gap, value)| {
            time = time.checked_add(gap)?;
            Some(Sample {
                time,
                value: value.number()?,
            })
        });
        let samples = samples
            .collect::<Option<VecDeque<Sample>>>()
            .filter(|samples| samples.len() <= plan.capacity())?;
        let before = record.before.map(|(time, value)| Sample {
            time: time + step,
            value,
        });
        let spans = match record.spans {
            Some(spans) => Some(Box::new(Spans::restore(
                spans,
                step,
                plan.stored_length(),
                &plan.needs,
            )?)),
            None => None,
        };
        Some(Series {
            ended: record.ended.map(|time| time + step),
            spans,
            ..Series::of(samples, before, record.turned, plan)
        })
    }
}
