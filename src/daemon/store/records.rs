//! The engine thread's view of the records: the table, under the changes that have not reached it.

use std::mem::take;
use std::sync::Arc;
use std::time::Duration;

use rusqlite::Connection;

use super::fold::{Fold, FoldPolicy};
use super::journal::Change;
use super::layer::{Key, Layer};
use super::snapshot::Unfolded;
use super::table;
use crate::engine::{Direction, Storage, StorageError, Visitor};

/// Who owns a key. It is the first byte of the key as stored.
#[derive(Clone, Copy)]
pub enum Space {
    Engine = 0,
    Receipts = 1,
    Subscriptions = 2,
}

impl Space {
    pub(super) fn stored(self, key: &[u8]) -> Key {
        let mut stored = Key::from_slice(&[self as u8]);
        stored.extend_from_slice(key);
        stored
    }
}

/// What one commit writes to the records.
#[derive(Default)]
pub struct Changes {
    pub(super) journal_row: Vec<u8>,
    /// All that the journal holds up to and including this row, when it is time to fold that.
    pub(super) fold: Option<Fold>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.journal_row.is_empty() && self.fold.is_none()
    }
}

pub struct Records {
    table: Connection,
    /// Oldest first. Each is shared with the writer, which drops its half when all of it is in the table.
    folding: Vec<Arc<Layer>>,
    newest: Layer,
    journal_row: Vec<u8>,
    /// Since the last fold began.
    journal_bytes: usize,
    pub(super) policy: FoldPolicy,
}

impl Records {
    pub(super) fn new(table: Connection, newest: Layer, journal_bytes: usize) -> Records {
        Records {
            table,
            folding: Vec::new(),
            newest,
            journal_row: Vec::new(),
            journal_bytes,
            policy: FoldPolicy::default(),
        }
    }

    pub fn space(&mut self, space: Space) -> impl Storage + '_ {
        Spaced {
            records: self,
            space,
        }
    }

    pub fn uncommitted_bytes(&self) -> usize {
        self.journal_row.len()
    }

    /// Says how many devices there are and for how long no message has come, which decide when to fold.
    pub fn note_load(&mut self, devices: usize, idle_for: Duration) {
        (self.policy.devices, self.policy.idle_for) = (devices, idle_for);
    }

    /// Everything written since the last call. The writer must be given each result, in order.
    pub fn take_changes(&mut self) -> Changes {
        let mut changes = self.take_row();
        if self.folding.is_empty() {
            let spare_bytes = self.policy.take_due(self.journal_bytes, self.newest.weight);
            changes.fold = spare_bytes.map(|spare_bytes| self.begin_fold(spare_bytes));
        }
        changes
    }

    /// The same before the file is closed, which leaves it as small as it can be.
    pub fn take_last_changes(&mut self) -> Changes {
        let changes = self.take_row();
        Changes {
            fold: Some(self.begin_fold(0)),
            ..changes
        }
    }

    fn take_row(&mut self) -> Changes {
        self.folding.retain(|layer| Arc::strong_count(layer) > 1);
        let journal_row = take(&mut self.journal_row);
        self.journal_bytes += journal_row.len();
        self.journal_row.reserve(journal_row.len().min(1 << 16));
        Changes {
            journal_row,
            fold: None,
        }
    }

    fn begin_fold(&mut self, spare_bytes: usize) -> Fold {
        let layer = Arc::new(take(&mut self.newest));
        self.journal_bytes = 0;
        self.folding.push(layer.clone());
        Fold::new(layer, spare_bytes)
    }

    /// Copies what memory holds of a range of the engine's keys, so that another thread can read that range.
    pub fn copy_unfolded(&self, from: &[u8], to: &[u8], unfolded: &mut Unfolded) {
        let [from, to] = [from, to].map(|key| Space::Engine.stored(key));
        for layer in self
            .folding
            .iter()
            .map(|layer| &**layer)
            .chain([&self.newest])
            .filter(|_| from < to)
        {
            layer.copy_range([&from, &to], &mut unfolded.0);
        }
    }

    fn scan_under(
        &self,
        layers: &[Arc<Layer>],
        range: [&[u8]; 2],
        direction: Direction,
        visit: &mut Visitor,
    ) -> rusqlite::Result<()> {
        match layers.split_last() {
            Some((top, under)) => top.scan(
                range,
                direction,
                |visit| self.scan_under(under, range, direction, visit),
                visit,
            ),
            None => table::scan(&self.table, range, direction, visit),
        }
    }
}

struct Spaced<'a> {
    records: &'a mut Records,
    space: Space,
}

impl Storage for Spaced<'_> {
    fn put(&mut self, key: &[u8], value: &[u8]) {
        let Records {
            newest,
            journal_row,
            ..
        } = self.records;
        newest.put(&self.space.stored(key), value, journal_row);
    }

    fn delete(&mut self, key: &[u8]) {
        let key = self.space.stored(key);
        Change::Delete(&key).append_to(&mut self.records.journal_row);
        self.records.newest.insert(&key, None);
    }

    fn delete_range(&mut self, from: &[u8], to: &[u8]) {
        let [from, to] = [from, to].map(|key| self.space.stored(key));
        Change::DeleteRange(&from, &to).append_to(&mut self.records.journal_row);
        self.records.newest.erase(&from, &to);
    }

    fn scan(
        &mut self,
        from: &[u8],
        to: &[u8],
        direction: Direction,
        visit: &mut Visitor,
    ) -> Result<(), StorageError> {
        if from >= to {
            return Ok(());
        }
        let [from, to] = [from, to].map(|key| self.space.stored(key));
        let (records, range) = (&*self.records, [&from[..], &to[..]]);
        let scan_under =
            |visit: &mut Visitor| records.scan_under(&records.folding, range, direction, visit);
        let scanned = records
            .newest
            .scan(range, direction, scan_under, &mut |key, value| {
                visit(&key[1..], value)
            });
        scanned.map_err(|error| StorageError(error.to_string()))
    }
}
