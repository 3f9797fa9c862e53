//! A sum from which terms can be taken again, and which is the same whatever their order.

use smallvec::SmallVec;

/// Terms beyond this are left out, so that no sum can overflow.
pub const LARGEST_TERM: f64 = 1e290;

/// Shewchuk's expansion: doubles whose bits do not overlap, smallest first, and whose exact sum is the sum.
#[derive(Clone, Debug, Default)]
pub struct ExactSum(SmallVec<[f64; 4]>);

/// The rounded sum, and what the rounding lost.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let (larger, smaller) = if a.abs() < b.abs() { (b, a) } else { (a, b) };
    let sum = larger + smaller;
    (sum, smaller - (sum - larger))
}

impl ExactSum {
    pub fn add(&mut self, mut term: f64) {
        self.0.retain(|part| {
            (term, *part) = two_sum(term, *part);
            *part != 0.0
        });
        self.0.extend((term != 0.0).then_some(term));
    }

    /// The double that is nearest to the exact sum.
    pub fn total(&self) -> f64 {
        let (mut parts, mut total, mut lost) = (self.0.iter().rev(), 0.0, 0.0);
        while lost == 0.0
            && let Some(part) = parts.next()
        {
            (total, lost) = two_sum(total, *part);
        }
        // If that rounding was a tie, the smaller parts decide it.
        let is_beyond_tie = parts
            .next()
            .is_some_and(|next| (*next < 0.0) == (lost < 0.0))
            && (total + lost * 2.0) - total == lost * 2.0;
        if is_beyond_tie {
            total + lost * 2.0
        } else {
            total
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn terms_that_are_taken_away_leave_no_trace() {
        let (mut dice, mut sum) = (fastrand::Rng::with_seed(3), ExactSum::default());
        let mut terms: Vec<f64> = (0..500)
            .map(|_| (dice.f64() - 0.5) * 10f64.powi(dice.i32(-20..20)))
            .collect();
        terms
            .iter()
            .chain(&[0.1, 0.2])
            .for_each(|term| sum.add(*term));
        dice.shuffle(&mut terms);
        terms.iter().for_each(|term| sum.add(-term));
        assert_eq!(sum.total(), 0.1 + 0.2);
    }
}
