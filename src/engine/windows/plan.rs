//! What a configuration asks of a series.

use super::measure::Measure;
use super::series::Series;
use super::spans::{SPANS, Span};
use super::sums::Needs;
use crate::lang::{EXACT_SAMPLES, Length, Slot, WindowFunction};

/// A window of time is merged into spans beyond this many samples, and is exact again at [`EXACT_SAMPLES`]. The gap
/// keeps one that is near the limit from changing over at each message.
pub const MOST_UNMERGED: usize = EXACT_SAMPLES + EXACT_SAMPLES / 8;

/// An expression that windows take samples of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Argument {
    /// Among the source's.
    pub index: usize,
    pub id: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub function: WindowFunction,
    /// The slot that takes its value.
    pub slot: Slot,
    /// The places in [`Needs`] of the sums that it reads.
    pub sums: [usize; 2],
}

#[derive(Clone, Debug)]
pub struct SeriesPlan {
    /// One for each column.
    pub arguments: Vec<Argument>,
    pub length: Length,
    pub calls: Vec<Call>,
    pub(super) needs: Needs,
}

impl SeriesPlan {
    pub fn new(argument: Argument, length: Length) -> SeriesPlan {
        SeriesPlan {
            arguments: vec![argument],
            length,
            calls: Vec::new(),
            needs: Needs::default(),
        }
    }

    /// A call on its last column.
    pub fn add_call(&mut self, function: WindowFunction, slot: Slot) {
        use WindowFunction::*;
        let (column, needs) = (self.arguments.len() - 1, &mut self.needs);
        needs.median |= function == Median;
        let sums = match function {
            Avg => [Measure::Sum, Measure::Count].map(|measure| needs.measure(column, measure)),
            Sum | Count => [needs.measure(column, Measure::Sum); 2],
            Min => [needs.measure(column, Measure::Min); 2],
            Max => [needs.measure(column, Measure::Max); 2],
            Increase => [needs.measure(column, Measure::Steps); 2],
            Time => [needs.measure(column, Measure::Held); 2],
            Stddev | Slope => [needs.line(column); 2],
            Median | Ago | Since => [0; 2],
        };
        self.calls.push(Call {
            function,
            slot,
            sums,
        });
    }

    /// Whether it can be a column beside others, where some rows have no sample for it. Those that count samples, sort
    /// them or compare neighbours cannot.
    pub(super) fn can_share_rows(&self) -> bool {
        use WindowFunction::*;
        let is_plain = |call: &Call| {
            matches!(
                call.function,
                Avg | Sum | Count | Min | Max | Stddev | Slope
            )
        };
        matches!(self.length, Length::Micros(_)) && self.calls.iter().all(is_plain)
    }

    pub(super) fn add_column(&mut self, other: &SeriesPlan) {
        self.arguments.extend(&other.arguments);
        for call in &other.calls {
            self.add_call(call.function, call.slot);
        }
    }

    #[inline]
    pub(super) fn most_rows(&self) -> usize {
        match self.length {
            Length::Samples(count) => count,
            Length::Micros(_) => MOST_UNMERGED,
        }
    }

    /// About the most memory that one device's series takes.
    pub fn most_bytes(&self) -> usize {
        let sums = self.needs.bytes_for_each_part();
        let rows = self.most_rows() * (1 + self.arguments.len()) * size_of::<f64>();
        let merged = match self.length {
            Length::Micros(_) => SPANS * (size_of::<Span>() + sums),
            Length::Samples(_) => 0,
        };
        size_of::<Series>() + rows + merged.max(self.most_rows() * sums)
    }

    pub(super) fn stored_length(&self) -> i64 {
        match self.length {
            Length::Micros(length) => length,
            Length::Samples(count) => -(count as i64),
        }
    }
}
