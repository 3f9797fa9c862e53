//! The outbox as a command or the API works on it, on a connection of its own.

use std::path::Path;

use super::Reader;
use crate::daemon::store::fresh::{Fresh, SharedFresh};
use crate::daemon::store::{FILE_NAME, StoreError, file, journal, queue_state};

pub struct OutboxEditor {
    pub reader: Reader,
}

impl OutboxEditor {
    /// For another process than the daemon's, whether or not that is running.
    pub fn open(folder: &Path) -> Result<OutboxEditor, StoreError> {
        let path = file::find(folder)?;
        let connection = file::write(&path)?;
        let read_fresh = || match file::format(&connection)? {
            1 => Ok(Fresh::new(i64::MAX)),
            _ => Ok(journal::replay(&*connection.unchecked_transaction()?)?.fresh),
        };
        let fresh = read_fresh().map_err(|error| StoreError::from_sqlite(&path, error))?;
        Ok(OutboxEditor {
            reader: Reader::new(connection, SharedFresh::new(fresh)),
        })
    }

    /// Within the daemon, whose own reader is `running`.
    pub fn beside(running: &Reader, folder: &Path) -> Result<OutboxEditor, StoreError> {
        let connection = file::write(&folder.join(FILE_NAME))?;
        Ok(OutboxEditor {
            reader: Reader::new(connection, running.fresh.clone()),
        })
    }

    /// Marks one dead letter, or all, to be sent again. Returns how many there were.
    pub fn retry(&self, id: Option<i64>) -> rusqlite::Result<usize> {
        self.reader.connection.execute(
            "UPDATE dead_letters SET retry = 1 WHERE id = ifnull(?, id)",
            [id],
        )
    }

    /// Ends the wait of each webhook that waits to try again. Returns how many there were.
    pub fn end_waits(&self) -> rusqlite::Result<usize> {
        queue_state::ask_to_retry(&self.reader.connection)
    }

    /// Deletes one dead letter, or all. Returns how many there were.
    pub fn discard(&self, id: Option<i64>) -> rusqlite::Result<usize> {
        self.reader
            .connection
            .execute("DELETE FROM dead_letters WHERE id = ifnull(?, id)", [id])
    }
}
