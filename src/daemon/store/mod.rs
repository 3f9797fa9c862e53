//! The state folder: one SQLite file that holds the engine's records, the outbox and the dead letters.
//!
//! Updating scattered rows costs a page for each, so a commit appends its changes to a journal as one row instead. The
//! same changes stay in memory, in a [`layer::Layer`], until they are worth folding into the `records` table in key order.

mod file;
mod journal;
mod layer;
pub mod outbox;
pub mod queue_state;
mod records;
mod writer;

use std::fs::File;
use std::path::Path;

pub use file::StoreError;
pub use records::{Records, Space};
pub use writer::{Transaction, Writer};

use self::outbox::Reader;

/// An open state folder, in parts that go to different threads.
pub struct Store {
    pub records: Records,
    pub writer: Writer,
    pub outbox: Reader,
    /// Random, and the same for the life of the folder.
    pub identity: String,
    /// Keeps other daemons out until it is dropped.
    pub lock: File,
}

impl Store {
    /// Opens the folder, or starts a new one. A file that is refused has not been written to.
    pub fn open(folder: &Path) -> Result<Store, StoreError> {
        let lock = file::lock(folder)?;
        let path = file::create_if_missing(folder)?;
        file::check_header(&path)?;
        let reader = file::read(&path)?;
        file::check_pages(&reader, &path)?;
        let failed = |error| StoreError::from_sqlite(&path, error);
        let identity = reader
            .query_row("SELECT identity FROM store", [], |row| row.get(0))
            .map_err(failed)?;
        Ok(Store {
            records: Records::recover(reader).map_err(failed)?,
            writer: Writer::new(file::write(&path)?).map_err(failed)?,
            outbox: Reader::new(file::read(&path)?),
            identity,
            lock,
        })
    }
}

#[cfg(test)]
mod tests;
