//! Reading what has been committed to the outbox.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::{Item, Queue, stored_letter, stored_row};
use crate::daemon::store::fresh::{Row, SharedFresh};
use crate::daemon::store::queue_state::{self, QueueState};

/// A read of the outbox ends at the first row past this, however many were asked for.
const READ_BYTES: usize = 1 << 20;

/// An item that waits.
#[derive(Debug)]
pub struct Entry {
    pub id: i64,
    /// UNIX seconds.
    pub queued: f64,
    /// `None` if the row is damaged.
    pub item: Option<Item>,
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

pub struct Reader {
    pub(super) connection: Connection,
    pub(super) fresh: SharedFresh,
}

fn decode(item: &[u8], is_sound: bool) -> Option<Item> {
    Item::decode(item).filter(|_| is_sound)
}

impl Reader {
    pub(in crate::daemon::store) fn new(connection: Connection, fresh: SharedFresh) -> Reader {
        Reader { connection, fresh }
    }

    /// The oldest entries of a queue that come after the id `after`, and whether they are all that there is.
    pub fn entries(
        &self,
        queue: &Queue,
        after: i64,
        most: usize,
    ) -> rusqlite::Result<(Vec<Entry>, bool)> {
        // Taken together, so that an entry which is being filed is found in exactly one place.
        let (filed, fresh): (i64, Vec<Row>) = {
            let fresh = self.fresh.lock();
            let rows = fresh.after(after).filter(|row| row.queue == *queue);
            (fresh.filed, rows.take(most).cloned().collect())
        };
        let (mut entries, mut bytes) = (Vec::new(), 0);
        let mut has_room_after = |(row, is_sound): (Row, bool)| {
            bytes += row.item.len();
            entries.push(Entry {
                id: row.id,
                queued: row.queued,
                item: decode(&row.item, is_sound),
            });
            entries.len() < most && bytes < READ_BYTES
        };
        if after < filed {
            let select = "SELECT * FROM outbox WHERE queue = ? AND id > ? AND id <= ? ORDER BY id";
            for row in self
                .connection
                .prepare_cached(select)?
                .query_map((queue, after, filed), stored_row)?
            {
                if !has_room_after(row?) {
                    return Ok((entries, false));
                }
            }
        }
        let is_all = fresh.into_iter().all(|row| has_room_after((row, true)));
        Ok((entries, is_all))
    }

    /// How many entries wait in each queue that has any.
    pub fn depths(&self) -> rusqlite::Result<BTreeMap<Queue, usize>> {
        let mut depths = BTreeMap::new();
        let filed = {
            let fresh = self.fresh.lock();
            fresh
                .after(0)
                .for_each(|row| *depths.entry(row.queue.clone()).or_default() += 1);
            fresh.filed
        };
        let select = "SELECT queue, count(*) FROM outbox WHERE +id <= ? GROUP BY queue";
        for row in self
            .connection
            .prepare_cached(select)?
            .query_map([filed], |row| row.try_into())?
        {
            let (queue, count): (Queue, u32) = row?;
            *depths.entry(queue).or_default() += count as usize;
        }
        Ok(depths)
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
        queue_state::read(&self.connection)
    }

    pub fn dead_letter_count(&self) -> rusqlite::Result<u32> {
        self.connection
            .query_row("SELECT count(*) FROM dead_letters", [], |row| row.get(0))
    }

    /// The oldest dead letters that come after the id `after`.
    pub fn dead_letters(&self, after: i64, most: u32) -> rusqlite::Result<Vec<DeadLetter>> {
        let mut select = self
            .connection
            .prepare_cached("SELECT * FROM dead_letters WHERE id > ? ORDER BY id LIMIT ?")?;
        let letters = select.query_map((after, most), |row| {
            let (letter, is_sound) = stored_letter(row);
            Ok(DeadLetter {
                id: row.get("id")?,
                item: decode(&letter.item, is_sound),
                queue: letter.queue,
                failed: letter.failed,
                reason: if is_sound {
                    letter.reason
                } else {
                    "its stored form is damaged".into()
                },
                retrying: row.get("retry")?,
            })
        })?;
        letters.collect()
    }
}
