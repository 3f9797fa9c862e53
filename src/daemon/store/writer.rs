//! The one connection that writes.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use rusqlite::{Connection, TransactionBehavior};

use super::file;
use super::fold::Fold;
use super::fresh::SharedFresh;
use super::journal::{Appender, Marks};
use super::outbox::{self, CommitOptions, Item, OutboxUpdate, Queue, Settlement, Tally};
use super::queue_state::{self, QueueState};
use super::records::Changes;

/// The work of a fold that rides on one commit.
const SLICE_BYTES: usize = 128 << 10;
/// When closing, nothing waits behind a slice. A fold that takes longer is left for the next start.
const CLOSING_SLICE_BYTES: usize = 4 << 20;
const CLOSING_TIME: Duration = Duration::from_millis(1200);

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

pub struct Writer {
    connection: Connection,
    journal: Appender,
    progress: Progress,
    fresh: SharedFresh,
}

/// What a commit moves on, if it succeeds.
#[derive(Clone)]
struct Progress {
    marks: Marks,
    last_row: i64,
    /// Only the first is under way.
    folds: VecDeque<Fold>,
}

impl Writer {
    pub(super) fn new(
        connection: Connection,
        marks: Marks,
        last_row: i64,
        fresh: SharedFresh,
    ) -> Writer {
        let progress = Progress {
            marks,
            last_row,
            folds: VecDeque::new(),
        };
        Writer {
            connection,
            journal: Appender::new(),
            progress,
            fresh,
        }
    }

    pub fn is_folding(&self) -> bool {
        !self.progress.folds.is_empty()
    }

    /// Whether a commit would do something even with an empty transaction.
    pub fn has_own_work(&self) -> bool {
        self.is_folding() || self.fresh.lock().is_due_for_filing()
    }

    /// Whether `telerule outbox`, which is another process, has asked for dead letters to be sent again, or for a
    /// wait to end.
    pub fn has_retries(&self) -> bool {
        outbox::has_retries(&self.connection) || queue_state::has_retries(&self.connection)
    }

    /// Makes the transaction durable, with a slice of any fold. After an error nothing has changed, and it can be repeated.
    pub fn commit(
        &mut self,
        work: &Transaction,
        options: CommitOptions,
    ) -> rusqlite::Result<Tally> {
        // A fold has to outpace the commits that it rides on.
        self.commit_with(
            work,
            options,
            SLICE_BYTES + 2 * work.changes.journal_row.len(),
        )
    }

    fn commit_with(
        &mut self,
        work: &Transaction,
        options: CommitOptions,
        slice_bytes: usize,
    ) -> rusqlite::Result<Tally> {
        let sql = self
            .connection
            .transaction_with_behavior(TransactionBehavior::Immediate)?;
        let mut progress = self.progress.clone();

        // The rows that a fold deletes from the journal must not be the only place of an entry.
        let must_file = work.changes.fold.is_some();
        let mut update = OutboxUpdate::write(&sql, work, options, &self.fresh, must_file)?;
        progress.marks.filed = update.filed.unwrap_or(progress.marks.filed);
        if options.requeue_retries {
            update.tally.told_to_retry = queue_state::take_retries(&sql)?;
        }
        queue_state::write(&sql, &work.queue_states)?;

        let row = [&work.changes.journal_row[..], &update.journal_row].concat();
        if !row.is_empty() {
            progress.last_row += 1;
            self.journal.append(&sql, progress.last_row, &row)?;
        }

        let has_shrunk_fully = progress.fold_slice(&sql, slice_bytes)?;
        if let Some(mut fold) = work.changes.fold.clone() {
            fold.through = progress.last_row;
            // The new fold does the tidying of any before it.
            progress.folds.retain(|earlier| !earlier.is_in_table());
            progress.folds.push_back(fold);
        }
        if progress.marks != self.progress.marks {
            progress.marks.write(&sql)?;
        }
        sql.commit()?;

        self.progress = progress;
        if has_shrunk_fully {
            // The commit stands whatever comes of this, and a later checkpoint does the same.
            let _ = file::empty_log(&self.connection, Duration::ZERO);
        }
        Ok(update.finish(&mut self.fresh.lock()))
    }

    /// Finishes any fold if that is quick, and leaves the main file complete by itself.
    pub fn close(mut self) -> rusqlite::Result<()> {
        let start = Instant::now();
        while self.is_folding() && start.elapsed() < CLOSING_TIME {
            self.commit_with(
                &Transaction::default(),
                CommitOptions::default(),
                CLOSING_SLICE_BYTES,
            )?;
        }
        file::empty_log(&self.connection, Duration::from_millis(500)).map(drop)
    }
}

impl Progress {
    /// Says whether that was the end of a fold that leaves no room to spare.
    fn fold_slice(&mut self, sql: &Connection, bytes: usize) -> rusqlite::Result<bool> {
        let Some(fold) = self.folds.pop_front() else {
            return Ok(false);
        };
        let Some(rest) = fold.slice(sql, bytes)? else {
            return Ok(fold.spare_bytes == 0);
        };
        if rest.is_in_table() {
            self.marks.folded = rest.through;
        }
        self.folds.push_front(rest);
        Ok(false)
    }
}
