//! Stored formats and their keys, apart from the types that run, so that no refactoring changes a format by accident.
//!
//! Records are written with postcard, which knows fields by their order alone. A change to a type here needs a new
//! version of the store, and a migration.

mod calculators;
mod device;
pub mod keys;

use std::ops::ControlFlow;

pub use calculators::{AssignmentRecord, AssignmentsRecord};
pub use device::{
    CellRecord, DeviceRecord, Layout, LayoutHash, MaskRecord, RememberedRecord, RuleLayout,
};

use super::storage::{Direction, Storage, StorageError};

pub fn damaged(key: &[u8]) -> StorageError {
    StorageError(format!("the record `{}` is damaged", key.escape_ascii()))
}

/// Visits every record whose key starts with `prefix`, with the rest of its key. `None` from `visit` says that the
/// record is damaged.
pub fn read_all(
    storage: &mut dyn Storage,
    prefix: &[u8],
    mut visit: impl FnMut(&[u8], &[u8]) -> Option<()>,
) -> Result<(), StorageError> {
    let mut outcome = Ok(());
    storage.scan(
        prefix,
        &keys::after(prefix),
        Direction::Forward,
        &mut |key, value| {
            if visit(&key[prefix.len()..], value).is_some() {
                return ControlFlow::Continue(());
            }
            outcome = Err(damaged(key));
            ControlFlow::Break(())
        },
    )?;
    outcome
}

/// Deletes every record whose key starts with `prefix`.
pub fn delete_all(storage: &mut dyn Storage, prefix: &[u8]) {
    storage.delete_range(prefix, &keys::after(prefix));
}
