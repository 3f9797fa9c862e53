//! What is summed over a window. Each sum joins with its neighbour, and none is ever taken apart, so none drifts.

use crate::engine::time::Micros;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    pub time: Micros,
    pub value: f64,
}

/// A sum that is one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Sum,
    /// A counter's step to each sample from the one before.
    Steps,
    /// The microseconds before each sample in which the one before it passed.
    Held,
    Min,
    Max,
}

impl Measure {
    pub const ALL: [Measure; 5] = [
        Measure::Sum,
        Measure::Steps,
        Measure::Held,
        Measure::Min,
        Measure::Max,
    ];

    #[inline]
    pub fn empty(self) -> f64 {
        match self {
            Measure::Min => f64::INFINITY,
            Measure::Max => f64::NEG_INFINITY,
            _ => 0.0,
        }
    }

    #[inline]
    pub fn join(self, older: f64, newer: f64) -> f64 {
        match self {
            Measure::Min if newer < older => newer,
            Measure::Max if newer > older => newer,
            Measure::Min | Measure::Max => older,
            _ => older + newer,
        }
    }
}

/// The moments of some samples, from which follow their standard deviation and their least-squares line.
#[derive(Clone, Copy, Debug, Default)]
pub struct Line {
    /// `mean_time` counts from this, so that the size of a UNIX time costs no precision.
    pub origin: Micros,
    pub count: f64,
    pub mean_time: f64,
    pub mean: f64,
    /// Sums of squared deviations from the means, and of the products of both deviations.
    pub time_squares: f64,
    pub squares: f64,
    pub products: f64,
}

impl Line {
    #[inline]
    pub fn join(self, newer: Line) -> Line {
        if self.count == 0.0 || newer.count == 0.0 {
            return if self.count == 0.0 { newer } else { self };
        }
        let count = self.count + newer.count;
        let share = newer.count / count;
        let time_gap = (newer.origin - self.origin) as f64 + newer.mean_time - self.mean_time;
        let (gap, weight) = (newer.mean - self.mean, self.count * share);
        Line {
            origin: self.origin,
            count,
            mean_time: self.mean_time + time_gap * share,
            mean: self.mean + gap * share,
            time_squares: self.time_squares + newer.time_squares + time_gap * time_gap * weight,
            squares: self.squares + newer.squares + gap * gap * weight,
            products: self.products + newer.products + time_gap * gap * weight,
        }
    }
}

/// What a window is made of: a sample, or a span of many.
pub trait Part {
    fn measure(&self, measure: Measure) -> f64;
    fn line(&self) -> Line;
    /// Its median, and its number of samples.
    fn middle(&self) -> (f64, f64);
}

/// A sample, after the one before it.
#[derive(Clone, Copy)]
pub struct Step(pub Option<Sample>, pub Sample);

impl Part for Step {
    #[inline]
    fn measure(&self, measure: Measure) -> f64 {
        let Step(earlier, Sample { time, value }) = *self;
        match (measure, earlier) {
            (Measure::Steps | Measure::Held, None) => 0.0,
            (Measure::Steps, Some(earlier)) if value >= earlier.value => value - earlier.value,
            (Measure::Held, Some(earlier)) => earlier.value * (time - earlier.time) as f64,
            _ => value,
        }
    }

    #[inline]
    fn line(&self) -> Line {
        Line {
            origin: self.1.time,
            count: 1.0,
            mean: self.1.value,
            ..Line::default()
        }
    }

    #[inline]
    fn middle(&self) -> (f64, f64) {
        (self.1.value, 1.0)
    }
}
