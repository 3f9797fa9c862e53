//! The engine thread's view of the records: the table, under the changes that have not reached it.

use std::iter;
use std::mem::take;
use std::sync::Arc;

use rusqlite::Connection;
use rusqlite::types::FromSqlError;

use super::journal::{Change, checksum};
use super::layer::{Key, Layer};
use crate::engine::{Direction, Storage, StorageError, Visitor};

/// A fold starts when the journal, or its layer in memory, reaches this size. It bounds memory and the time to restart.
const FOLD_BYTES: usize = 32 << 20;

/// Who owns a key. It is the first byte of the key as stored.
#[derive(Clone, Copy)]
pub enum Space {
    Engine = 0,
    Receipts = 1,
    Subscriptions = 2,
}

/// What one commit writes to the records.
#[derive(Default)]
pub struct Changes {
    pub(super) journal_row: Vec<u8>,
    /// All that the journal holds up to and including this row, when it is time to fold that.
    pub(super) fold: Option<Arc<Layer>>,
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.journal_row.is_empty() && self.fold.is_none()
    }
}

pub struct Records {
    table: Connection,
    /// Shared with the writer, which drops its half when all of it is in the table.
    folding: Option<Arc<Layer>>,
    newest: Layer,
    journal_row: Vec<u8>,
    journal_bytes: usize,
    pub(super) fold_bytes: usize,
}

impl Records {
    /// Replaying the journal is right however far a fold had got, since each change overwrites.
    pub(super) fn recover(table: Connection) -> rusqlite::Result<Records> {
        let (mut newest, mut journal_bytes) = (Layer::default(), 0);
        let damaged = || FromSqlError::Other("a journal row fails its checksum".into());
        let mut select = table.prepare("SELECT checksum, changes FROM journal ORDER BY id")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()? {
            let mut changes = row.get_ref(1)?.as_blob()?;
            if checksum(changes) != row.get::<_, i64>(0)? {
                return Err(damaged().into());
            }
            journal_bytes += changes.len();
            while !changes.is_empty() {
                newest.apply(Change::take_from(&mut changes).ok_or_else(damaged)?);
            }
        }
        drop(rows);
        drop(select);
        Ok(Records {
            table,
            folding: None,
            newest,
            journal_row: Vec::new(),
            journal_bytes,
            fold_bytes: FOLD_BYTES,
        })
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

    /// Everything written since the last call. The writer must be given each result, in order.
    pub fn take_changes(&mut self) -> Changes {
        self.folding.take_if(|layer| Arc::strong_count(layer) == 1);
        self.journal_bytes += self.journal_row.len();
        let mut changes = Changes {
            journal_row: take(&mut self.journal_row),
            fold: None,
        };
        self.journal_row
            .reserve(changes.journal_row.len().min(1 << 16));
        if self.folding.is_none() && self.journal_bytes.max(self.newest.weight) >= self.fold_bytes {
            self.journal_bytes = 0;
            self.folding = Some(Arc::new(take(&mut self.newest)));
            changes.fold = self.folding.clone();
        }
        changes
    }

    fn change(&mut self, change: Change) {
        change.append_to(&mut self.journal_row);
        self.newest.apply(change);
    }

    fn scan(
        &self,
        from: &[u8],
        to: &[u8],
        direction: Direction,
        visit: &mut Visitor,
    ) -> rusqlite::Result<()> {
        let precedes =
            |left: &[u8], right: &[u8]| (left < right) == (direction == Direction::Forward);
        let folding = self
            .folding
            .iter()
            .flat_map(|layer| layer.records(from, to));
        let mut older = in_order(
            folding.filter(|(key, _)| !self.newest.hides(key)),
            direction,
        )
        .peekable();
        let mut newer = in_order(self.newest.records(from, to), direction).peekable();
        let mut unfolded = iter::from_fn(|| match (older.peek(), newer.peek()) {
            (Some((old, _)), Some((new, _))) if precedes(old, new) => older.next(),
            _ => newer.next().or_else(|| older.next()),
        })
        .peekable();

        let mut select = self.table.prepare_cached(match direction {
            Direction::Forward => {
                "SELECT key, value FROM records WHERE key >= ? AND key < ? ORDER BY key"
            }
            Direction::Backward => {
                "SELECT key, value FROM records WHERE key >= ? AND key < ? ORDER BY key DESC"
            }
        })?;
        let mut rows = select.query((from, to))?;
        while let Some(row) = rows.next()? {
            let key = row.get_ref(0)?.as_blob()?;
            while let Some((key, value)) = unfolded.next_if(|(earlier, _)| precedes(earlier, key)) {
                if visit(key, value).is_break() {
                    return Ok(());
                }
            }
            let hidden = self.newest.hides(key)
                || self.folding.as_ref().is_some_and(|layer| layer.hides(key));
            if !hidden && visit(key, row.get_ref(1)?.as_blob()?).is_break() {
                return Ok(());
            }
        }
        let _ = unfolded.try_for_each(|(key, value)| visit(key, value));
        Ok(())
    }
}

fn in_order<I: DoubleEndedIterator>(
    mut items: I,
    direction: Direction,
) -> impl Iterator<Item = I::Item> {
    iter::from_fn(move || {
        if direction == Direction::Forward {
            items.next()
        } else {
            items.next_back()
        }
    })
}

struct Spaced<'a> {
    records: &'a mut Records,
    space: Space,
}

impl Spaced<'_> {
    fn stored(&self, key: &[u8]) -> Key {
        let mut stored = Key::from_slice(&[self.space as u8]);
        stored.extend_from_slice(key);
        stored
    }
}

impl Storage for Spaced<'_> {
    fn put(&mut self, key: &[u8], value: &[u8]) {
        self.records.change(Change::Put(&self.stored(key), value));
    }

    fn delete(&mut self, key: &[u8]) {
        self.records.change(Change::Delete(&self.stored(key)));
    }

    fn delete_range(&mut self, from: &[u8], to: &[u8]) {
        self.records
            .change(Change::DeleteRange(&self.stored(from), &self.stored(to)));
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
        self.records
            .scan(
                &self.stored(from),
                &self.stored(to),
                direction,
                &mut |key, value| visit(&key[1..], value),
            )
            .map_err(|error| StorageError(error.to_string()))
    }
}
