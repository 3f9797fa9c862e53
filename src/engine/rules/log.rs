//! The alarm log: numbered entries, stored in a block for each commit.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::engine::records::{LogRecord, damaged, keys};
use crate::engine::storage::{Direction, Storage, StorageError};

const MAX_ENTRIES: u64 = 1_000_000;
/// A commit with more entries gets several blocks.
const BLOCK_BYTES: usize = 16 << 10;
/// Old blocks are deleted after so many seconds, or so many new entries.
const PRUNE_EVERY: (f64, u64) = (60.0, 10_000);

/// What happened to an alarm. The discriminants are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum AlarmEvent {
    Raised = 0,
    Cleared = 1,
    Severity = 2,
    Acknowledged = 3,
    Shelved = 4,
    Unshelved = 5,
}

impl AlarmEvent {
    pub fn name(self) -> &'static str {
        [
            "raised",
            "cleared",
            "severity",
            "acknowledged",
            "shelved",
            "unshelved",
        ][self as usize]
    }

    pub fn from_stored(number: u8) -> Option<AlarmEvent> {
        use AlarmEvent::*;
        [Raised, Cleared, Severity, Acknowledged, Shelved, Unshelved]
            .get(usize::from(number))
            .copied()
    }
}

#[derive(Default)]
pub struct Log {
    /// The number of the next entry.
    next: u64,
    /// Blocks that have yet to be stored, each with the number of its first entry.
    unsaved: Vec<(u64, Vec<u8>)>,
    /// The wall time and `next` at the last pruning.
    pruned: (f64, u64),
}

fn first_of(key: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(key.get(1..)?.try_into().ok()?))
}

/// The wall time at which a block was written, and its entries.
fn decode(block: &[u8]) -> Option<(f64, Vec<LogRecord>)> {
    let (written, mut rest) = block.split_first_chunk()?;
    let mut entries = Vec::new();
    while !rest.is_empty() {
        let entry;
        (entry, rest) = postcard::take_from_bytes(rest).ok()?;
        entries.push(entry);
    }
    Some((f64::from_le_bytes(*written), entries))
}

/// Visits the blocks whose first entries are in a range, with the number of that entry.
fn scan(
    storage: &mut dyn Storage,
    [from, to]: [u64; 2],
    direction: Direction,
    mut visit: impl FnMut(u64, f64, Vec<LogRecord>) -> ControlFlow<()>,
) -> Result<(), StorageError> {
    let mut outcome = Ok(());
    storage.scan(
        &keys::log(from),
        &keys::log(to),
        direction,
        &mut |key, block| match first_of(key).zip(decode(block)) {
            Some((first, (written, entries))) => visit(first, written, entries),
            None => {
                outcome = Err(damaged(key));
                ControlFlow::Break(())
            }
        },
    )?;
    outcome
}

impl Log {
    pub fn restore(&mut self, storage: &mut dyn Storage) -> Result<(), StorageError> {
        scan(
            storage,
            [0, u64::MAX],
            Direction::Backward,
            |first, _, entries| {
                self.next = first + entries.len() as u64;
                ControlFlow::Break(())
            },
        )
    }

    pub fn add(&mut self, entry: &LogRecord) {
        if self
            .unsaved
            .last()
            .is_none_or(|(_, block)| block.len() >= BLOCK_BYTES)
        {
            self.unsaved.push((self.next, vec![0; size_of::<f64>()]));
        }
        if let Some((_, block)) = self.unsaved.last_mut() {
            postcard::to_io(entry, block).expect("an entry can be written");
        }
        self.next += 1;
    }

    /// Stores the new entries, and deletes those that are more than `keep` seconds old.
    pub fn save(&mut self, now: f64, keep: f64, storage: &mut dyn Storage) {
        for (first, mut block) in self.unsaved.drain(..) {
            block[..size_of::<f64>()].copy_from_slice(&now.to_le_bytes());
            storage.put(&keys::log(first), &block);
        }
        if (now - self.pruned.0).abs() >= PRUNE_EVERY.0
            || self.next - self.pruned.1 >= PRUNE_EVERY.1
        {
            self.pruned = (now, self.next);
            self.prune(now - keep, storage);
        }
    }

    /// The newest block stays, as the numbering goes on from it. Readers skip its entries once they have expired.
    fn prune(&self, oldest: f64, storage: &mut dyn Storage) {
        let (mut kept, mut has_expired, mut looked_at) = (0, false, 0);
        // A damaged block ends the pruning there, and is reported to whoever reads the log.
        let _ = scan(
            storage,
            [0, u64::MAX],
            Direction::Forward,
            |first, written, entries| {
                (kept, has_expired) = (first, looked_at > 0);
                looked_at += entries.len().max(1) as u64;
                let is_wanted =
                    written >= oldest && first + entries.len() as u64 + MAX_ENTRIES > self.next;
                if is_wanted || looked_at > 4 * PRUNE_EVERY.1 {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            },
        );
        if has_expired {
            storage.delete_range(&keys::log(0), &keys::log(kept));
        }
    }

    /// About `count` of the stored entries before a number, newest first, each with its own. Those written before
    /// `oldest` have expired.
    pub fn before(
        &self,
        number: u64,
        count: usize,
        oldest: f64,
        storage: &mut dyn Storage,
    ) -> Result<Vec<(u64, LogRecord)>, StorageError> {
        let (mut found, least) = (Vec::new(), self.next.saturating_sub(MAX_ENTRIES));
        scan(
            storage,
            [0, number],
            Direction::Backward,
            |first, written, entries| {
                if written < oldest {
                    return ControlFlow::Break(());
                }
                let numbered = entries
                    .into_iter()
                    .enumerate()
                    .map(|(at, entry)| (first + at as u64, entry));
                found.extend(
                    numbered
                        .rev()
                        .filter(|(own, _)| (least..number).contains(own)),
                );
                if found.len() >= count || first <= least {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            },
        )?;
        Ok(found)
    }
}
