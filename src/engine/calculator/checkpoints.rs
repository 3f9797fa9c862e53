//! When a calculation is stored, and which of those checkpoints are kept.
//!
//! Late messages are mostly recent. So checkpoints are made often, and most are deleted once two newer ones stand.

use crate::engine::time::Micros;

/// Between two checkpoints lie at least so many messages, and one for so many of a checkpoint's bytes, so that a long
/// route costs a message no more than a short one.
const RECENT: (usize, usize) = (128, 8);
const KEPT: (usize, usize) = (1024, 2);

#[derive(Default)]
pub struct Checkpoints {
    rows_since_last: usize,
    rows_since_kept: usize,
    /// Of the last one.
    bytes: usize,
    /// The times of the latest of those that are not to be kept, oldest first.
    passing: [Option<Micros>; 2],
}

impl Checkpoints {
    #[inline]
    pub fn count_row(&mut self) {
        self.rows_since_last += 1;
    }

    #[inline]
    pub fn is_due(&self) -> bool {
        self.rows_since_last >= RECENT.0.max(self.bytes / RECENT.1)
    }

    /// The calculation has been taken from a checkpoint.
    pub fn note_rewind(&mut self) {
        self.rows_since_last = 0;
    }

    /// Notes a new one, and gives the time of any that can now be deleted.
    pub fn note_stored(
        &mut self,
        time: Micros,
        bytes: usize,
        replaces_another: bool,
    ) -> Option<Micros> {
        self.rows_since_kept += std::mem::take(&mut self.rows_since_last);
        self.bytes = bytes;
        if replaces_another || self.passing.contains(&Some(time)) {
            return None;
        }
        if self.rows_since_kept >= KEPT.0.max(bytes / KEPT.1) {
            self.rows_since_kept = 0;
            return None;
        }
        self.passing.rotate_left(1);
        self.passing[1].replace(time)
    }
}
