//! What each queue's sender keeps beside its entries. It is stored so that `telerule outbox` and the next start see it.

use std::collections::BTreeMap;

use rusqlite::{Connection, Row};

use super::checksum::{checksum, damage};
use super::file;
use super::outbox::Queue;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct QueueState {
    /// Why the last attempt failed, until one succeeds.
    pub error: Option<String>,
    /// UNIX seconds.
    pub next_attempt: Option<f64>,
    /// What the sender needs after a restart, in an encoding of its own.
    pub memo: Vec<u8>,
}

pub(super) const SELECT_ALL: &str =
    "SELECT queue, error, next_attempt, memo, checksum FROM queue_states";

impl QueueState {
    fn checksum(&self, queue: &Queue) -> i64 {
        let error = self.error.as_deref().unwrap_or_default();
        let next_attempt = self.next_attempt.unwrap_or_default().to_le_bytes();
        checksum(&[
            queue.to_string().as_bytes(),
            error.as_bytes(),
            &next_attempt,
            &self.memo,
        ])
    }
}

/// Reads a row of [`SELECT_ALL`].
pub(super) fn stored(row: &Row) -> rusqlite::Result<(Queue, QueueState)> {
    let (queue, error, next_attempt, memo, stored): (_, _, _, _, i64) = row.try_into()?;
    let state = QueueState {
        error,
        next_attempt,
        memo,
    };
    if state.checksum(&queue) != stored {
        return Err(damage(format!(
            "the state of the queue {queue} fails its checksum"
        )));
    }
    Ok((queue, state))
}

pub(super) fn read(sql: &Connection) -> rusqlite::Result<BTreeMap<Queue, QueueState>> {
    if file::format(sql)? == 1 {
        return Ok(BTreeMap::new());
    }
    sql.prepare_cached(SELECT_ALL)?
        .query_map([], stored)?
        .collect()
}

pub(super) fn write(
    sql: &Connection,
    states: &BTreeMap<Queue, QueueState>,
) -> rusqlite::Result<()> {
    for (queue, state) in states {
        if *state == QueueState::default() {
            sql.prepare_cached("DELETE FROM queue_states WHERE queue = ?")?
                .execute([queue])?;
        } else {
            sql.prepare_cached(
                "INSERT INTO queue_states (queue, error, next_attempt, memo, checksum) VALUES (?1, ?2, ?3, ?4, ?5)
                 ON CONFLICT DO UPDATE SET error = ?2, next_attempt = ?3, memo = ?4, checksum = ?5",
            )?
            .execute((queue, &state.error, state.next_attempt, &state.memo, state.checksum(queue)))?;
        }
    }
    Ok(())
}

/// Asks each webhook that waits to try now. Returns how many there are.
pub(super) fn ask_to_retry(sql: &Connection) -> rusqlite::Result<usize> {
    if file::format(sql)? == 1 {
        return Ok(0);
    }
    sql.execute(
        "UPDATE queue_states SET retry = 1 WHERE next_attempt NOTNULL AND queue LIKE 'webhook/%'",
        [],
    )
}

pub(super) fn has_retries(sql: &Connection) -> bool {
    sql.prepare_cached("SELECT 1 FROM queue_states WHERE retry")
        .and_then(|mut select| select.exists([]))
        == Ok(true)
}

pub(super) fn take_retries(sql: &Connection) -> rusqlite::Result<Vec<Queue>> {
    sql.prepare_cached("UPDATE queue_states SET retry = 0 WHERE retry RETURNING queue")?
        .query_map([], |row| row.get(0))?
        .collect()
}
