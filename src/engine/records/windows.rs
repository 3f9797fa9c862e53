//! A device's windows: a snapshot under the number 0, and under later numbers the samples that came after it.

use serde::{Deserialize, Serialize};

use crate::engine::time::Micros;

#[derive(Serialize, Deserialize)]
pub struct WindowsRecord {
    pub time: Micros,
    /// The ids of the arguments. Later records are pairs of the time since the last and a sample for each of these.
    pub arguments: Vec<u64>,
    pub series: Vec<SeriesRecord>,
}

#[derive(Serialize, Deserialize)]
pub struct SeriesRecord {
    pub argument: u64,
    /// Microseconds, or the negated number of samples.
    pub length: i64,
    /// Each with the time since the one before.
    pub samples: Vec<(Micros, SampleRecord)>,
    pub before: Option<(Micros, f64)>,
    pub ended: Option<Micros>,
    /// How many of the oldest samples have been summed from the right. The order of additions decides the last bits.
    /// For a window of time it follows from the samples, and is not read.
    pub turned: usize,
    pub spans: Option<SpansRecord>,
}

#[derive(Serialize, Deserialize)]
pub struct SpansRecord {
    /// The last is still open.
    pub spans: Vec<SpanRecord>,
    pub before: Option<(Micros, f64)>,
    pub turned: usize,
}

#[derive(Serialize, Deserialize)]
pub struct SpanRecord {
    pub first: Micros,
    pub last: (Micros, f64),
    /// Sum, steps, time held, least, greatest.
    pub measures: [f64; 5],
    /// Count, mean time, mean value, the squared deviations of both, and their products.
    pub line: [f64; 6],
    pub median: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum SampleRecord {
    None,
    Whole(i32),
    Number(f64),
}

impl From<Option<f64>> for SampleRecord {
    fn from(sample: Option<f64>) -> SampleRecord {
        match sample {
            Some(number) if f64::from(number as i32).to_bits() == number.to_bits() => {
                SampleRecord::Whole(number as i32)
            }
            Some(number) => SampleRecord::Number(number),
            None => SampleRecord::None,
        }
    }
}

impl SampleRecord {
    pub fn number(self) -> Option<f64> {
        match self {
            SampleRecord::None => None,
            SampleRecord::Whole(number) => Some(number.into()),
            SampleRecord::Number(number) => Some(number),
        }
    }
}
