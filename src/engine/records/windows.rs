//! A device's windows: a snapshot under the number 0, and under later numbers the samples that came after it.

use std::array::from_fn;
use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::history::{SCALES, digits_of};
use crate::engine::time::Micros;
use crate::engine::varint;

/// A larger snapshot is compressed. It then begins with zstd's magic number, which no other does.
const LARGEST_PLAIN: usize = 4096;
const COMPRESSED: [u8; 4] = zstd::zstd_safe::MAGICNUMBER.to_le_bytes();
const MOST_DECIMALS: u8 = 6;

#[derive(Serialize, Deserialize)]
pub struct WindowsRecord {
    pub time: Micros,
    /// The ids of the arguments. Later records are pairs of the time since the last and a sample for each of these.
    pub arguments: Vec<u64>,
    pub series: Vec<SeriesRecord>,
}

impl WindowsRecord {
    pub fn encode(mut self) -> Vec<u8> {
        let mut columns = Vec::new();
        for spans in self.spans() {
            write_columns(&std::mem::take(spans), &mut columns);
        }
        let mut plain = postcard::to_stdvec(&self).expect("windows can be written");
        plain.append(&mut columns);
        if plain.len() <= LARGEST_PLAIN {
            return plain;
        }
        zstd::bulk::compress(&plain, 1).unwrap_or(plain)
    }

    pub fn decode(bytes: &[u8]) -> Option<WindowsRecord> {
        let plain = if bytes.starts_with(&COMPRESSED) {
            Cow::Owned(zstd::decode_all(bytes).ok()?)
        } else {
            Cow::Borrowed(bytes)
        };
        let (mut record, mut columns) = postcard::take_from_bytes::<WindowsRecord>(&plain).ok()?;
        for spans in record.spans().filter(|spans| spans.is_empty()) {
            *spans = take_columns(&mut columns)?;
        }
        Some(record)
    }

    fn spans(&mut self) -> impl Iterator<Item = &mut Vec<SpanRecord>> {
        self.series
            .iter_mut()
            .filter_map(|series| Some(&mut series.spans.as_mut()?.spans))
    }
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
    /// The last is still open. Where none is stored here, they follow the record, in columns.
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

/// Two times, and thirteen numbers.
const COLUMNS: usize = 15;

/// Their count, and then each field of all of them, which compresses to two thirds of what rows do. A time counts from
/// the one before it.
fn write_columns(spans: &[SpanRecord], bytes: &mut Vec<u8>) {
    let mut time = 0;
    let mut gap = |next: Micros| next.wrapping_sub(std::mem::replace(&mut time, next)) as u64;
    let mut cells = Vec::with_capacity(spans.len() * COLUMNS);
    for span in spans {
        cells.extend([gap(span.first), gap(span.last.0)]);
        let numbers = span.measures.iter().chain(&span.line);
        cells.extend(
            numbers
                .chain([&span.last.1, &span.median])
                .map(|number| number.to_bits()),
        );
    }
    varint::write(spans.len() as u64, bytes);
    for column in 0..COLUMNS {
        let own = cells.iter().skip(column).step_by(COLUMNS);
        bytes.extend(own.flat_map(|cell| cell.to_le_bytes()));
    }
}

fn take_columns(bytes: &mut &[u8]) -> Option<Vec<SpanRecord>> {
    let count = varint::take_size(bytes)?;
    let size = count.checked_mul(COLUMNS * size_of::<u64>())?;
    let (cells, _) = bytes.split_off(..size)?.as_chunks();
    let mut time: Micros = 0;
    let span = |row: usize| {
        let mut own = cells[row..].iter().step_by(count);
        let [first, last] = [(); 2].map(|()| {
            time = time.wrapping_add(own.next().map_or(0, |gap| Micros::from_le_bytes(*gap)));
            time
        });
        let mut number = || own.next().map_or(0.0, |cell| f64::from_le_bytes(*cell));
        SpanRecord {
            first,
            measures: from_fn(|_| number()),
            line: from_fn(|_| number()),
            last: (last, number()),
            median: number(),
        }
    };
    Some((0..count).map(span).collect())
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum SampleRecord {
    None,
    Whole(i32),
    Number(f64),
    /// Digits, and how many of them are decimals.
    Decimal(i32, u8),
}

impl From<Option<f64>> for SampleRecord {
    fn from(sample: Option<f64>) -> SampleRecord {
        match sample {
            Some(number) if f64::from(number as i32).to_bits() == number.to_bits() => {
                SampleRecord::Whole(number as i32)
            }
            Some(number) => decimal(number).unwrap_or(SampleRecord::Number(number)),
            None => SampleRecord::None,
        }
    }
}

/// Most readings have a few decimals, and so take half the bytes of a double.
fn decimal(number: f64) -> Option<SampleRecord> {
    let (mut digits, mut decimals) = (digits_of(number, MOST_DECIMALS)?, MOST_DECIMALS);
    while decimals > 0 && digits % 10 == 0 {
        (digits, decimals) = (digits / 10, decimals - 1);
    }
    Some(SampleRecord::Decimal(digits.try_into().ok()?, decimals))
}

impl SampleRecord {
    pub fn number(self) -> Option<f64> {
        match self {
            SampleRecord::None => None,
            SampleRecord::Whole(number) => Some(number.into()),
            SampleRecord::Number(number) => Some(number),
            SampleRecord::Decimal(digits, decimals) => {
                Some(f64::from(digits) / SCALES.get(usize::from(decimals))?)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_are_read_from_columns_and_from_rows() {
        let record = || {
            let span = |at: i32| SpanRecord {
                first: Micros::from(at) * 900 - 5000,
                last: (Micros::from(at) * 900 - 4300, f64::from(at) / 7.0),
                measures: from_fn(|index| f64::from(at) + index as f64 / 8.0),
                line: from_fn(|index| f64::from(-at) * index as f64),
                median: f64::from(at % 9),
            };
            let series = [Some(3), None, Some(257)].map(|count| SeriesRecord {
                argument: 7,
                length: 9,
                samples: vec![(1, Some(2.5).into())],
                before: None,
                ended: None,
                turned: 0,
                spans: count.map(|count| SpansRecord {
                    spans: (0..count).map(span).collect(),
                    before: None,
                    turned: 1,
                }),
            });
            WindowsRecord {
                time: 20,
                arguments: vec![7],
                series: series.into(),
            }
        };
        let (in_rows, in_columns) = (postcard::to_stdvec(&record()).unwrap(), record().encode());
        assert!(in_columns.len() < in_rows.len() / 3);
        for bytes in [&in_rows, &in_columns] {
            let read = WindowsRecord::decode(bytes).unwrap();
            assert_eq!(postcard::to_stdvec(&read).unwrap(), in_rows);
        }
    }

    #[test]
    fn a_sample_is_read_back_bit_for_bit_and_a_reading_is_short() {
        let mut dice = fastrand::Rng::with_seed(4);
        let scaled =
            (0..20_000).map(|_| (dice.i64(..) >> dice.u8(..64)) as f64 / SCALES[dice.usize(..10)]);
        for number in scaled.chain([-0.0, 0.1 + 0.2, 1e300, 5e-324, -2147483649.0]) {
            let read = SampleRecord::from(Some(number)).number();
            assert_eq!(read.map(f64::to_bits), Some(number.to_bits()), "{number}");
        }
        let stored = postcard::to_stdvec(&SampleRecord::from(Some(-18.25))).unwrap();
        assert_eq!(stored.len(), 4);
    }
}
