//! The one connection that writes.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use rusqlite::{Connection, TransactionBehavior};

use super::file;
use super::journal::checksum;
use super::layer::{Key, Layer};
use super::outbox::{self, Item, Queue, Settlement, Tally};
use super::queue_state::{self, QueueState};
use super::records::Changes;

/// A fold proceeds in slices of about this many bytes, so that no commit waits long behind it.
const SLICE_BYTES: usize = 128 << 10;
/// What a statement counts for in a slice, beside its data.
const STATEMENT_BYTES: usize = 128;
const JOURNAL_ROWS_PER_SLICE: i64 = 256;

/// What is written together or not at all.
#[derive(Default)]
pub struct Transaction {
    pub changes: Changes,
    pub items: Vec<Item>,
    pub settlements: Vec<Settlement>,
    pub queue_states: BTreeMap<Queue, QueueState>,
}

impl Transaction {
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
            && self.items.is_empty()
            && self.settlements.is_empty()
            && self.queue_states.is_empty()
    }
}

/// How far a fold has got. Each stage names the last key that it has done.
#[derive(Clone)]
enum Fold {
    Ranges(Arc<Layer>, Option<Key>),
    Entries(Arc<Layer>, Option<Key>),
    Journal,
}

pub struct Writer {
    connection: Connection,
    /// With the last journal row that it covers.
    fold: Option<(Fold, i64)>,
    last_journal_row: i64,
    /// Senders read onwards from the last id that they saw, so an id is not used twice while we run.
    last_item: i64,
    needs_upgrade: bool,
}

impl Writer {
    pub(super) fn new(connection: Connection) -> rusqlite::Result<Writer> {
        let last = |table| {
            connection.query_row(
                &format!("SELECT ifnull(max(id), 0) FROM {table}"),
                [],
                |row| row.get(0),
            )
        };
        Ok(Writer {
            last_journal_row: last("journal")?,
            last_item: last("outbox")?,
            fold: None,
            needs_upgrade: !file::is_current(&connection)?,
            connection,
        })
    }

    pub fn is_folding(&self) -> bool {
        self.fold.is_some()
    }

    /// Whether `telerule outbox`, which is another process, has asked for dead letters to be sent again, or for a
    /// wait to end.
    pub fn has_retries(&self) -> bool {
        self.connection
            .prepare_cached("SELECT 1 FROM dead_letters WHERE retry")
            .and_then(|mut select| select.exists([]))
            == Ok(true)
            || queue_state::has_retries(&self.connection)
    }

    /// Makes the transaction durable, with a slice of any fold. After an error nothing has changed, and it can be repeated.
    pub fn commit(
        &mut self,
        work: &Transaction,
        options: outbox::CommitOptions,
    ) -> rusqlite::Result<Tally> {
        let sql = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        if self.needs_upgrade {
            file::upgrade(&sql)?;
        }
        let (mut journal_row, mut last_item) = (self.last_journal_row, self.last_item);
        let changes = &work.changes.journal_row;
        if !changes.is_empty() {
            journal_row += 1;
            sql.prepare_cached("INSERT INTO journal VALUES (?, ?, ?)")?
                .execute((journal_row, checksum(changes), changes))?;
        }
        let mut tally = outbox::write(&sql, work, options, &mut last_item)?;
        if options.requeue_retries {
            tally.told_to_retry = queue_state::take_retries(&sql)?;
        }
        queue_state::write(&sql, &work.queue_states)?;
        let fold = match (&work.changes.fold, self.fold.clone()) {
            (Some(layer), _) => Some((Fold::Ranges(layer.clone(), None), journal_row)),
            (None, Some((fold, through))) => {
                // A fold has to outpace the commits that it rides on.
                let budget = SLICE_BYTES + 2 * changes.len();
                fold_slice(&sql, fold, through, budget)?.map(|fold| (fold, through))
            }
            (None, None) => None,
        };
        sql.commit()?;
        self.needs_upgrade = false;
        (self.fold, self.last_journal_row, self.last_item) = (fold, journal_row, last_item);
        Ok(tally)
    }

    /// Moves the write-ahead log into the main file, which is then complete by itself.
    pub fn close(self) -> rusqlite::Result<()> {
        self.connection
            .execute_batch("PRAGMA busy_timeout = 500; PRAGMA wal_checkpoint(TRUNCATE);")
    }
}

fn fold_slice(
    sql: &Connection,
    fold: Fold,
    through: i64,
    mut budget: usize,
) -> rusqlite::Result<Option<Fold>> {
    let mut spend = |bytes: usize| {
        budget = budget.saturating_sub(STATEMENT_BYTES + bytes);
        budget == 0
    };
    let after = |done: Option<Key>| (done.map_or(Unbounded, Excluded), Unbounded);
    match fold {
        Fold::Ranges(layer, done) => {
            let mut delete =
                sql.prepare_cached("DELETE FROM records WHERE key >= ? AND key < ?")?;
            for (from, to) in layer.erased.range::<Key, _>(after(done)) {
                if spend(delete.execute((from.as_slice(), to.as_slice()))? * STATEMENT_BYTES) {
                    return Ok(Some(Fold::Ranges(layer.clone(), Some(from.clone()))));
                }
            }
            Ok(Some(Fold::Entries(layer, None)))
        }
        Fold::Entries(layer, done) => {
            let mut put = sql.prepare_cached("INSERT OR REPLACE INTO records VALUES (?, ?)")?;
            let mut delete = sql.prepare_cached("DELETE FROM records WHERE key = ?")?;
            for (key, value) in layer.entries.range::<Key, _>(after(done)) {
                match value {
                    Some(value) => put.execute((key.as_slice(), value))?,
                    None => delete.execute([key.as_slice()])?,
                };
                if spend(value.as_ref().map_or(0, Vec::len)) {
                    return Ok(Some(Fold::Entries(layer.clone(), Some(key.clone()))));
                }
            }
            Ok(Some(Fold::Journal))
        }
        // Oldest first: replaying the rows that are left changes nothing, which older rows alone would.
        Fold::Journal => {
            let deleted = sql
                .prepare_cached(
                    "DELETE FROM journal WHERE id <= min(?, (SELECT min(id) FROM journal) + ?)",
                )?
                .execute((through, JOURNAL_ROWS_PER_SLICE))?;
            Ok((deleted > 0).then_some(Fold::Journal))
        }
    }
}
