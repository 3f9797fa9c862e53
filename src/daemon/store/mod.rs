//! The state folder: one SQLite file that holds the engine's records, the outbox and the dead letters.
//!
//! Updating scattered rows costs a page for each, so a commit appends what has changed to the `journal` as one
//! compressed row instead. The same changes stay in memory: those of records in a `layer`, until they are worth a
//! `fold` into their `table`, and those of the outbox as `fresh` entries, of which most are delivered before they
//! ever reach a table.

mod backup;
mod checksum;
mod error;
mod file;
mod fold;
mod fresh;
mod journal;
mod layer;
mod migration;
pub mod outbox;
mod patch;
pub mod queue_state;
mod records;
mod snapshot;
mod table;
mod verify;
mod writer;

use std::fs::File;
use std::path::Path;

pub use backup::back_up;
pub use error::{StoreError, remedy};
pub use file::FILE_NAME;
pub use records::{Changes, Records, Space};
pub use snapshot::{Snapshot, Unfolded};
pub use verify::verify;
pub use writer::{Transaction, Writer};

use self::fresh::SharedFresh;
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
        migration::upgrade_if_older(folder)?;

        let failed = |error| StoreError::from_sqlite(&path, error);
        let replayed = journal::replay(&file::read(&path)?).map_err(failed)?;
        let fresh = SharedFresh::new(replayed.fresh);
        let identity = replayed.marks.identity.clone();
        let connection = file::write(&path)?;
        let writer = Writer::new(connection, replayed.marks, replayed.last_row, fresh.clone());
        Ok(Store {
            records: Records::new(file::read(&path)?, replayed.layer, replayed.bytes),
            writer,
            outbox: Reader::new(file::read(&path)?, fresh),
            identity,
            lock,
        })
    }
}

#[cfg(test)]
mod tests;
