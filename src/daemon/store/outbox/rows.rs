//! The rows of the tables `outbox` and `dead_letters`, with their checksums.

use rusqlite::Connection;

use super::Queue;
use crate::daemon::store::checksum::checksum;
use crate::daemon::store::fresh::Row;

/// A dead letter in its stored form.
pub struct Letter {
    pub queue: Queue,
    /// UNIX seconds.
    pub failed: f64,
    pub reason: String,
    pub item: Vec<u8>,
}

fn row_checksum(row: &Row) -> i64 {
    let queue = row.queue.to_string();
    checksum(&[
        &row.id.to_le_bytes(),
        queue.as_bytes(),
        &row.queued.to_le_bytes(),
        &row.item,
    ])
}

pub fn file_row(sql: &Connection, row: &Row) -> rusqlite::Result<()> {
    let columns = (
        row.id,
        &row.queue,
        row.queued,
        row_checksum(row),
        &row.item[..],
    );
    sql.prepare_cached("INSERT INTO outbox VALUES (?, ?, ?, ?, ?)")?
        .execute(columns)
        .map(drop)
}

/// Reads a row of `SELECT * FROM outbox`, and says whether it is sound. Format 1 has no checksums.
pub fn stored_row(stored: &rusqlite::Row) -> rusqlite::Result<(Row, bool)> {
    let row = Row {
        id: stored.get("id")?,
        queue: stored.get("queue").unwrap_or(Queue::Broker),
        queued: stored.get("queued").unwrap_or_default(),
        item: stored.get_ref("item")?.as_blob().unwrap_or_default().into(),
    };
    let is_sound = has_checksum(stored, row_checksum(&row));
    Ok((row, is_sound))
}

/// The same for `SELECT * FROM dead_letters`.
pub fn stored_letter(stored: &rusqlite::Row) -> (Letter, bool) {
    let letter = Letter {
        queue: stored.get("queue").unwrap_or(Queue::Broker),
        failed: stored.get("failed").unwrap_or_default(),
        reason: stored.get("reason").unwrap_or_default(),
        item: stored.get("item").unwrap_or_default(),
    };
    let is_sound = has_checksum(stored, letter.checksum());
    (letter, is_sound)
}

fn has_checksum(stored: &rusqlite::Row, expected: i64) -> bool {
    match stored.get::<_, i64>("checksum") {
        Err(rusqlite::Error::InvalidColumnName(_)) => true,
        found => found == Ok(expected),
    }
}

impl Letter {
    fn checksum(&self) -> i64 {
        let queue = self.queue.to_string();
        checksum(&[
            queue.as_bytes(),
            &self.failed.to_le_bytes(),
            self.reason.as_bytes(),
            &self.item,
        ])
    }

    /// Without an id it gets the next.
    pub fn insert(
        &self,
        sql: &Connection,
        id: Option<i64>,
        is_retried: bool,
    ) -> rusqlite::Result<()> {
        let columns = (
            id,
            &self.queue,
            self.failed,
            &self.reason,
            is_retried,
            self.checksum(),
            &self.item,
        );
        sql.prepare_cached("INSERT INTO dead_letters VALUES (?, ?, ?, ?, ?, ?, ?)")?
            .execute(columns)
            .map(drop)
    }
}
