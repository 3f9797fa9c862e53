//! Reading the engine's records from another thread or process, which holds up neither the engine nor its commits.

use std::path::Path;

use rusqlite::Connection;

use super::layer::Layer;
use super::{FILE_NAME, Space, StoreError, file, journal, table};
use crate::engine::{Direction, Storage, StorageError, Visitor};

/// A copy of the changes to some ranges of keys that had not reached the table.
#[derive(Default)]
pub struct Unfolded(pub(super) Layer);

/// What is written to it stays in its memory.
pub struct Snapshot {
    table: Connection,
    layer: Layer,
}

impl Snapshot {
    /// All that has been committed to a folder, whether or not a daemon is running on it.
    pub fn open(folder: &Path) -> Result<Snapshot, StoreError> {
        let path = file::find(folder)?;
        let table = file::read(&path)?;
        let failed = |error| StoreError::from_sqlite(&path, error);
        table.execute_batch("BEGIN").map_err(failed)?;
        match file::format(&table).map_err(failed)? {
            file::FORMAT => Ok(Snapshot {
                layer: journal::replay(&table).map_err(failed)?.layer,
                table,
            }),
            older => Err(StoreError::Older(path, older)),
        }
    }

    /// Within the daemon, for the ranges that were copied. A record may be newer than that copy, but none is older.
    pub fn with_unfolded(folder: &Path, unfolded: Unfolded) -> Result<Snapshot, StoreError> {
        Ok(Snapshot {
            table: file::read(&folder.join(FILE_NAME))?,
            layer: unfolded.0,
        })
    }
}

impl Storage for Snapshot {
    fn put(&mut self, key: &[u8], value: &[u8]) {
        self.layer
            .insert(&Space::Engine.stored(key), Some(value.to_vec()));
    }

    fn delete(&mut self, key: &[u8]) {
        self.layer.insert(&Space::Engine.stored(key), None);
    }

    fn delete_range(&mut self, from: &[u8], to: &[u8]) {
        self.layer
            .erase(&Space::Engine.stored(from), &Space::Engine.stored(to));
    }

    fn scan(
        &mut self,
        from: &[u8],
        to: &[u8],
        direction: Direction,
        visit: &mut Visitor,
    ) -> Result<(), StorageError> {
        if from >= to {
            return Ok(());
        }
        let [from, to] = [from, to].map(|key| Space::Engine.stored(key));
        let range = [&from[..], &to[..]];
        let scan_under = |visit: &mut Visitor| table::scan(&self.table, range, direction, visit);
        let scanned = self
            .layer
            .scan(range, direction, scan_under, &mut |key, value| {
                visit(&key[1..], value)
            });
        scanned.map_err(|error| StorageError(error.to_string()))
    }
}
