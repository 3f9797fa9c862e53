//! The rows of the outbox and of the dead letters.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef};
use rusqlite::{Connection, ToSql};
use serde::{Deserialize, Serialize};

use super::queue_state::{self, QueueState};
use super::{StoreError, Transaction, file};
use crate::engine::{Call, Publish};

/// A read of the outbox ends at the first row past this, however many were asked for.
const READ_BYTES: usize = 1 << 20;
const RETRIES_PER_COMMIT: usize = 10_000;

/// Something to deliver. Its encoding is part of the store's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Item {
    Publish(Publish),
    /// With the `webhook-id` that every attempt carries.
    Call(Call, String),
    Grid {
        board: String,
        codes: Vec<Vec<u8>>,
    },
}

/// Items in one queue are delivered in order, and no queue waits for another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Queue {
    Broker,
    Webhook(String),
    Board(String),
}

impl Item {
    /// A call's device follows the rest.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut bytes = postcard::to_stdvec(self).expect("an item has a stored form");
        if let Item::Call(
            Call {
                device: Some(device),
                ..
            },
            _,
        ) = self
        {
            bytes.extend_from_slice(device.as_bytes());
        }
        bytes
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Item> {
        let (mut item, rest) = postcard::take_from_bytes(bytes).ok()?;
        if let (Item::Call(call, _), [_, ..]) = (&mut item, rest) {
            call.device = Some(str::from_utf8(rest).ok()?.into());
        }
        Some(item)
    }

    pub fn queue(&self) -> Queue {
        match self {
            Item::Publish(_) => Queue::Broker,
            Item::Call(call, _) => Queue::Webhook(call.webhook.clone()),
            Item::Grid { board, .. } => Queue::Board(board.clone()),
        }
    }

    /// The message to publish, or the one that triggered the call.
    pub fn message(&self) -> Option<&Publish> {
        match self {
            Item::Publish(message)
            | Item::Call(
                Call {
                    trigger: message, ..
                },
                _,
            ) => Some(message),
            Item::Grid { .. } => None,
        }
    }
}

impl fmt::Display for Queue {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Queue::Broker => formatter.write_str("mqtt"),
            Queue::Webhook(name) => write!(formatter, "webhook/{name}"),
            Queue::Board(name) => write!(formatter, "board/{name}"),
        }
    }
}

impl ToSql for Queue {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        self.to_string().to_sql(parameter)
    }
}

impl FromSql for Queue {
    fn column_result(value: ValueRef) -> FromSqlResult<Queue> {
        Ok(match value.as_str()?.split_once('/') {
            None => Queue::Broker,
            Some(("board", name)) => Queue::Board(name.into()),
            Some((_, name)) => Queue::Webhook(name.into()),
        })
    }
}

impl ToSql for Item {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        self.encode().to_sql(parameter)
    }
}

impl FromSql for Item {
    fn column_result(value: ValueRef) -> FromSqlResult<Item> {
        Item::decode(value.as_blob()?).ok_or(FromSqlError::InvalidType)
    }
}

/// A row of the outbox.
#[derive(Debug)]
pub struct Entry {
    pub id: i64,
    /// UNIX seconds.
    pub queued: f64,
    /// `None` if the row is damaged.
    pub item: Option<Item>,
}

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

pub(super) fn write(
    sql: &Connection,
    work: &Transaction,
    options: CommitOptions,
    last_id: &mut i64,
) -> rusqlite::Result<Tally> {
    let mut tally = Tally::default();
    let mut add = |queue: Queue, item: &dyn ToSql| -> rusqlite::Result<()> {
        *last_id += 1;
        sql.prepare_cached("INSERT INTO outbox VALUES (?, ?, ?, ?)")?
            .execute((&queue, *last_id, options.now, item))?;
        *tally.added.entry(queue).or_default() += 1;
        Ok(())
    };
    if options.requeue_retries {
        let mut select =
            sql.prepare_cached("SELECT id, queue, item FROM dead_letters WHERE retry ORDER BY id")?;
        let mut through = 0;
        for row in select
            .query_map([], |row| <(i64, Queue, Vec<u8>)>::try_from(row))?
            .take(RETRIES_PER_COMMIT)
        {
            let (id, queue, item) = row?;
            add(queue, &item)?;
            through = id;
        }
        sql.execute(
            "DELETE FROM dead_letters WHERE retry AND id <= ?",
            [through],
        )?;
    }
    work.items
        .iter()
        .try_for_each(|item| add(item.queue(), item))?;

    for Settlement { queue, id, failure } in &work.settlements {
        if let Some(reason) = failure {
            sql.prepare_cached(
                "INSERT INTO dead_letters (queue, failed, reason, item)
                 SELECT queue, ?, ?, item FROM outbox WHERE queue = ? AND id = ?",
            )?
            .execute((options.now, reason, queue, id))?;
            tally.dead_letters_dropped += sql
                .prepare_cached(
                    "DELETE FROM dead_letters WHERE id <= (SELECT max(id) FROM dead_letters) - ?",
                )?
                .execute([i64::try_from(options.max_dead_letters).unwrap_or(i64::MAX)])?;
        }
        tally.removed += sql
            .prepare_cached("DELETE FROM outbox WHERE queue = ? AND id = ?")?
            .execute((queue, id))?;
    }
    Ok(tally)
}

/// An item that could not be delivered.
pub struct DeadLetter {
    pub id: i64,
    pub queue: Queue,
    /// UNIX seconds.
    pub failed: f64,
    pub reason: String,
    /// It goes back into the outbox as soon as the daemon sees this.
    pub retrying: bool,
    pub item: Option<Item>,
}

/// Reads what has been committed.
pub struct Reader(Connection);

impl Reader {
    pub(super) fn new(connection: Connection) -> Reader {
        Reader(connection)
    }

    /// The oldest entries of a queue that come after the id `after`, and whether they are all that there is.
    pub fn entries(
        &self,
        queue: &Queue,
        after: i64,
        most: usize,
    ) -> rusqlite::Result<(Vec<Entry>, bool)> {
        let mut select = self.0.prepare_cached(
            "SELECT id, queued, item FROM outbox WHERE queue = ? AND id > ? ORDER BY id",
        )?;
        let mut rows = select.query((queue, after))?;
        let (mut entries, mut bytes) = (Vec::new(), 0);
        while entries.len() < most && bytes < READ_BYTES {
            let Some(row) = rows.next()? else {
                return Ok((entries, true));
            };
            bytes += row.get_ref(2)?.as_blob().map_or(0, <[u8]>::len);
            entries.push(Entry {
                id: row.get(0)?,
                queued: row.get(1)?,
                item: row.get(2).ok(),
            });
        }
        Ok((entries, false))
    }

    /// How many entries wait in each queue that has any.
    pub fn depths(&self) -> rusqlite::Result<BTreeMap<Queue, usize>> {
        let mut select = self
            .0
            .prepare_cached("SELECT queue, count(*) FROM outbox GROUP BY queue")?;
        select
            .query_map([], |row| Ok((row.get(0)?, row.get::<_, u32>(1)? as usize)))?
            .collect()
    }

    /// Each queue that has entries or a trouble, with its depth.
    pub fn queues(&self) -> rusqlite::Result<Vec<(Queue, usize, QueueState)>> {
        let (mut depths, mut states) = (self.depths()?, self.queue_states()?);
        for (queue, _) in states.iter().filter(|(_, state)| state.error.is_some()) {
            depths.entry(queue.clone()).or_default();
        }
        let with_state = |(queue, depth)| {
            let state = states.remove(&queue).unwrap_or_default();
            (queue, depth, state)
        };
        Ok(depths.into_iter().map(with_state).collect())
    }

    pub fn queue_states(&self) -> rusqlite::Result<BTreeMap<Queue, QueueState>> {
        queue_state::read(&self.0)
    }

    pub fn dead_letter_count(&self) -> rusqlite::Result<u32> {
        self.0
            .query_row("SELECT count(*) FROM dead_letters", [], |row| row.get(0))
    }

    /// The oldest dead letters that come after the id `after`.
    pub fn dead_letters(&self, after: i64, most: u32) -> rusqlite::Result<Vec<DeadLetter>> {
        let mut select = self.0.prepare_cached(
            "SELECT id, queue, failed, reason, retry, item FROM dead_letters WHERE id > ? ORDER BY id LIMIT ?",
        )?;
        let letters = select.query_map((after, most), |row| {
            let (id, queue, failed, reason, retrying) = row.try_into()?;
            Ok(DeadLetter {
                id,
                queue,
                failed,
                reason,
                retrying,
                item: row.get(5).ok(),
            })
        })?;
        letters.collect()
    }
}

/// The outbox of a state folder, whether or not a daemon is running on it.
pub struct OutboxEditor {
    pub reader: Reader,
}

impl OutboxEditor {
    pub fn open(folder: &Path) -> Result<OutboxEditor, StoreError> {
        let path = folder.join(file::FILE_NAME);
        if !path.exists() {
            return Err(StoreError::Missing(path));
        }
        Ok(OutboxEditor {
            reader: Reader(file::write(&path)?),
        })
    }

    /// Marks one dead letter, or all, to be sent again. Returns how many there were.
    pub fn retry(&self, id: Option<i64>) -> rusqlite::Result<usize> {
        self.reader.0.execute(
            "UPDATE dead_letters SET retry = 1 WHERE id = ifnull(?, id)",
            [id],
        )
    }

    /// Ends the wait of each webhook that waits to try again. Returns how many there were.
    pub fn end_waits(&self) -> rusqlite::Result<usize> {
        queue_state::ask_to_retry(&self.reader.0)
    }

    /// Deletes one dead letter, or all. Returns how many there were.
    pub fn discard(&self, id: Option<i64>) -> rusqlite::Result<usize> {
        self.reader
            .0
            .execute("DELETE FROM dead_letters WHERE id = ifnull(?, id)", [id])
    }
}
