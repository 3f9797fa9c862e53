//! What is summed over a window. Each sum joins with its neighbour, and none is ever taken apart, so none drifts.

use super::rows::Row;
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
    /// How many samples there are.
    Count,
}

impl Measure {
    /// Those that a span keeps. Its line has the count.
    pub const OF_A_SPAN: [Measure; 5] = [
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

/// What a window is made of: a row of samples, or a span of many.
pub trait Part {
    fn measure(&self, column: usize, measure: Measure) -> f64;
    fn line(&self, column: usize) -> Line;
    /// The median of its first column, and its number of samples.
    fn middle(&self) -> (f64, f64);
}

/// A row, after the sample before it in the first column.
#[derive(Clone, Copy)]
pub struct Step<'a>(pub Option<Sample>, pub Row<'a>);

impl Step<'_> {
    /// Of the first column.
    #[inline(always)]
    pub fn sample(&self) -> Sample {
        Sample {
            time: self.1.time,
            value: self.1.values[0],
        }
    }
}

impl Part for Step<'_> {
    #[inline(always)]
    fn measure(&self, column: usize, measure: Measure) -> f64 {
        let (time, value) = (self.1.time, self.1.values[column]);
        match (measure, self.0) {
            _ if value.is_nan() => measure.empty(),
            (Measure::Sum | Measure::Min | Measure::Max, _) => value,
            (Measure::Count, _) => 1.0,
            (Measure::Steps | Measure::Held, None) => 0.0,
            (Measure::Steps, Some(earlier)) if value >= earlier.value => value - earlier.value,
            (Measure::Steps, Some(_)) => value,
            (Measure::Held, Some(earlier)) => earlier.value * (time - earlier.time) as f64,
        }
    }

    #[inline(always)]
    fn line(&self, column: usize) -> Line {
        match self.1.values[column] {
            value if value.is_nan() => Line::default(),
            value => Line {
                origin: self.1.time,
                count: 1.0,
                mean: value,
                ..Line::default()
            },
        }
    }

    #[inline]
    fn middle(&self) -> (f64, f64) {
        (self.1.values[0], 1.0)
    }
}
