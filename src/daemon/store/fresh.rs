//! Outbox entries that are only in the journal, and in memory. Most are delivered at once; the rest are soon *filed*
//! in the `outbox` table.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::journal::Change;
use super::outbox::Queue;

const LONGEST_STAY: Duration = Duration::from_secs(1);
const MOST_BYTES: usize = 8 << 20;
/// What an entry counts for beside its item.
const ENTRY_BYTES: usize = 256;

/// An outbox entry in its stored form.
#[derive(Clone)]
pub struct Row {
    pub id: i64,
    pub queue: Queue,
    /// UNIX seconds.
    pub queued: f64,
    pub item: Arc<[u8]>,
}

impl Row {
    pub fn append_to(&self, journal_row: &mut Vec<u8>) {
        let queue = self.queue.to_string();
        let head = [
            &self.id.to_le_bytes(),
            &self.queued.to_le_bytes(),
            queue.as_bytes(),
        ]
        .concat();
        Change::Enqueue(&head, &self.item).append_to(journal_row);
    }
}

pub struct Fresh {
    /// Each with the time at which it came.
    rows: BTreeMap<i64, (Row, Instant)>,
    bytes: usize,
    /// Entries up to this id are in the table, unless they have been settled.
    pub filed: i64,
    /// Senders read onwards from the last id that they saw, so an id is never used twice.
    pub last_id: i64,
}

impl Fresh {
    pub fn new(filed: i64) -> Fresh {
        Fresh {
            rows: BTreeMap::new(),
            bytes: 0,
            filed,
            last_id: filed,
        }
    }

    /// Nothing, if the change is malformed.
    pub fn replay(&mut self, change: Change) -> Option<()> {
        match change {
            Change::Enqueue(head, item) => {
                let (id, rest) = head.split_first_chunk()?;
                let (queued, queue) = rest.split_first_chunk()?;
                let row = Row {
                    id: i64::from_le_bytes(*id),
                    queue: Queue::named(str::from_utf8(queue).ok()?),
                    queued: f64::from_le_bytes(*queued),
                    item: item.into(),
                };
                self.add([row]);
            }
            Change::Settle(id) => self.remove(i64::from_le_bytes(id.try_into().ok()?)),
            _ => return None,
        }
        Some(())
    }

    pub fn add(&mut self, rows: impl IntoIterator<Item = Row>) {
        let (now, filed) = (Instant::now(), self.filed);
        for row in rows.into_iter().filter(|row| row.id > filed) {
            self.last_id = row.id;
            self.bytes += ENTRY_BYTES + row.item.len();
            self.rows.insert(row.id, (row, now));
        }
    }

    pub fn remove(&mut self, id: i64) {
        if let Some((row, _)) = self.rows.remove(&id) {
            self.bytes -= ENTRY_BYTES + row.item.len();
        }
    }

    pub fn get(&self, id: i64) -> Option<&Row> {
        self.rows.get(&id).map(|(row, _)| row)
    }

    /// Oldest first.
    pub fn after(&self, id: i64) -> impl Iterator<Item = &Row> {
        self.rows.range(id + 1..).map(|(_, (row, _))| row)
    }

    pub fn is_due_for_filing(&self) -> bool {
        let oldest = self.rows.first_key_value();
        self.bytes > MOST_BYTES
            || oldest.is_some_and(|(_, (_, since))| since.elapsed() > LONGEST_STAY)
    }
}

/// The writer changes it after each commit, and the senders read it.
#[derive(Clone)]
pub struct SharedFresh(Arc<Mutex<Fresh>>);

impl SharedFresh {
    pub fn new(fresh: Fresh) -> SharedFresh {
        SharedFresh(Arc::new(Mutex::new(fresh)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Fresh> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
