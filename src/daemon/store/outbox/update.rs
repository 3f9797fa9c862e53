//! What one commit does to the outbox.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rusqlite::{Connection, OptionalExtension};

use super::{Letter, Queue, file_row, stored_letter, stored_row};
use crate::daemon::store::Transaction;
use crate::daemon::store::fresh::{Fresh, Row, SharedFresh};
use crate::daemon::store::journal::Change;

const RETRIED_BYTES_PER_COMMIT: usize = 4 << 20;

/// The end of an entry's time in the outbox.
pub struct Settlement {
    pub queue: Queue,
    pub id: i64,
    /// Why it becomes a dead letter, if it does.
    pub failure: Option<String>,
}

/// What a commit does to the outbox beside its transaction.
#[derive(Clone, Copy, Default)]
pub struct CommitOptions {
    /// UNIX seconds.
    pub now: f64,
    pub requeue_retries: bool,
    pub max_dead_letters: usize,
}

/// What a commit did to the outbox.
#[derive(Default)]
pub struct Tally {
    pub added: BTreeMap<Queue, usize>,
    pub removed: usize,
    pub dead_letters_dropped: usize,
    /// The queues whose wait `telerule outbox retry` has ended.
    pub told_to_retry: Vec<Queue>,
}

/// Written to the tables, and still to be committed. Only then may the senders see it.
#[derive(Default)]
pub struct OutboxUpdate {
    pub tally: Tally,
    /// What the journal's row has to say of fresh entries.
    pub journal_row: Vec<u8>,
    /// The last id so far, if all entries have been filed.
    pub filed: Option<i64>,
    last_id: i64,
    added: Vec<Row>,
    /// Of the fresh entries.
    settled: BTreeSet<i64>,
}

pub fn has_retries(sql: &Connection) -> bool {
    let select = sql.prepare_cached("SELECT 1 FROM dead_letters WHERE retry");
    select.and_then(|mut select| select.exists([])) == Ok(true)
}

impl OutboxUpdate {
    pub fn write(
        sql: &Connection,
        work: &Transaction,
        options: CommitOptions,
        fresh: &SharedFresh,
        must_file: bool,
    ) -> rusqlite::Result<OutboxUpdate> {
        let mut update = OutboxUpdate {
            last_id: fresh.lock().last_id,
            ..OutboxUpdate::default()
        };
        if options.requeue_retries {
            update.requeue_retries(sql, options.now)?;
        }
        for item in &work.items {
            update.add(item.queue(), options.now, item.encode().into());
        }
        for settlement in &work.settlements {
            let row = fresh.lock().get(settlement.id).cloned();
            update.settle(sql, settlement, row, options)?;
        }

        if must_file || fresh.lock().is_due_for_filing() {
            let is_waiting = |row: &&Row| !update.settled.contains(&row.id);
            let waiting: Vec<Row> = fresh.lock().after(0).filter(is_waiting).cloned().collect();
            waiting
                .iter()
                .chain(&update.added)
                .try_for_each(|row| file_row(sql, row))?;
            update.filed = Some(update.last_id);
        } else {
            for row in &update.added {
                row.append_to(&mut update.journal_row);
            }
            for id in &update.settled {
                Change::Settle(&id.to_le_bytes()).append_to(&mut update.journal_row);
            }
        }
        Ok(update)
    }

    /// Call once the commit has succeeded.
    pub fn finish(self, fresh: &mut Fresh) -> Tally {
        if let Some(filed) = self.filed {
            *fresh = Fresh::new(filed);
        } else {
            self.settled.into_iter().for_each(|id| fresh.remove(id));
            fresh.add(self.added);
        }
        self.tally
    }

    fn add(&mut self, queue: Queue, queued: f64, item: Arc<[u8]>) {
        self.last_id += 1;
        *self.tally.added.entry(queue.clone()).or_default() += 1;
        self.added.push(Row {
            id: self.last_id,
            queue,
            queued,
            item,
        });
    }

    /// A damaged letter stays one.
    fn requeue_retries(&mut self, sql: &Connection, now: f64) -> rusqlite::Result<()> {
        let mut select =
            sql.prepare_cached("SELECT * FROM dead_letters WHERE retry ORDER BY id")?;
        let mut rows = select.query([])?;
        let (mut taken, mut bytes) = (Vec::new(), 0);
        while bytes < RETRIED_BYTES_PER_COMMIT
            && let Some(row) = rows.next()?
        {
            let (letter, is_sound) = stored_letter(row);
            bytes += size_of::<Row>() + letter.item.len();
            taken.push((row.get::<_, i64>("id")?, is_sound));
            if is_sound {
                self.add(letter.queue, now, letter.item.into());
            }
        }
        drop(rows);
        for (id, is_sound) in taken {
            let statement = match is_sound {
                true => "DELETE FROM dead_letters WHERE id = ?",
                false => "UPDATE dead_letters SET retry = 0 WHERE id = ?",
            };
            sql.prepare_cached(statement)?.execute([id])?;
        }
        Ok(())
    }

    /// `fresh` is the entry, unless that has been filed.
    fn settle(
        &mut self,
        sql: &Connection,
        Settlement { queue, id, failure }: &Settlement,
        fresh: Option<Row>,
        options: CommitOptions,
    ) -> rusqlite::Result<()> {
        if let Some(reason) = failure {
            let found = match fresh.clone() {
                Some(row) => Some((row, true)),
                None => sql
                    .prepare_cached("SELECT * FROM outbox WHERE id = ?")?
                    .query_row([id], stored_row)
                    .optional()?,
            };
            if let Some((row, is_sound)) = found {
                // With a new checksum, damaged bytes would pass for sound ones.
                let item = if is_sound {
                    row.item.to_vec()
                } else {
                    Vec::new()
                };
                Letter {
                    queue: queue.clone(),
                    failed: options.now,
                    reason: reason.clone(),
                    item,
                }
                .insert(sql, None, false)?;
                let drop_oldest =
                    "DELETE FROM dead_letters WHERE id <= (SELECT max(id) FROM dead_letters) - ?";
                let most = i64::try_from(options.max_dead_letters).unwrap_or(i64::MAX);
                self.tally.dead_letters_dropped +=
                    sql.prepare_cached(drop_oldest)?.execute([most])?;
            }
        }
        self.tally.removed += match fresh {
            Some(_) => usize::from(self.settled.insert(*id)),
            None => sql
                .prepare_cached("DELETE FROM outbox WHERE id = ?")?
                .execute([id])?,
        };
        Ok(())
    }
}
