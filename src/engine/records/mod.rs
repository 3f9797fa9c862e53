//! Stored formats and their keys, apart from the types that run, so that no refactoring changes a format by accident.
//!
//! Records are written with postcard, which knows fields by their order alone. A change to a type here needs a new
//! version of the store, and a migration.

mod alarms;
mod birth;
mod calculators;
mod catalog;
pub mod checkpoint;
mod device;
pub mod history;
pub mod keys;
mod upgrade;
pub mod windows;

use std::ops::ControlFlow;

pub use alarms::{AlarmRecord, LogRecord, ResultRecord};
pub use birth::BirthRecord;
pub use calculators::{AssignmentRecord, AssignmentsRecord};
pub use catalog::{AsideRecord, CatalogRecord, EntryRecord, Kind, Name};
pub use device::{
    CellRecord, DeviceRecord, Layout, LayoutHash, MaskRecord, RememberedRecord, RuleLayout,
    TrustRecord,
};
pub use upgrade::Upgrade;

use super::storage::{Direction, Storage, StorageError};

pub fn damaged(key: &[u8]) -> StorageError {
    StorageError(format!("{} is damaged", describe_key(key)))
}

/// What an operator would call the record under a key.
pub fn describe_key(key: &[u8]) -> String {
    let what = match key.first().copied().unwrap_or_default() {
        keys::BOARD => "the frame",
        keys::DEVICE => "the state",
        keys::MESSAGE => "the history",
        keys::INTERVAL => "an interval",
        keys::CHECKPOINT => "a checkpoint",
        keys::METADATA => "the metadata",
        keys::RESULT | keys::ALARM => "an alarm",
        keys::WINDOWS => "the windows",
        keys::COPY => "rules that are set aside",
        keys::CATALOG => return "the list of sources, rules and calculators".into(),
        keys::LOG => return "a block of the alarm log".into(),
        keys::BIRTH => "the Sparkplug birth",
        keys::ASSIGNMENTS => "the calculators' state",
        _ => return format!("the record `{}`", key.escape_ascii()),
    };
    // Whatever follows the last name is a time, which starts with a byte that no text does.
    let parts = key[1..].split(|byte| matches!(byte, 0 | 0xFF));
    let names = parts.map_while(|part| str::from_utf8(part).ok().filter(|name| !name.is_empty()));
    let names: Vec<_> = names.map(|name| name.escape_debug().to_string()).collect();
    format!("{what} of `{}`", names.join("/"))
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

/// How many records [`update_all`] holds in memory at once.
const PAGE: usize = 1024;

/// As [`read_all`], where `visit` may write to the storage.
pub fn update_all(
    storage: &mut dyn Storage,
    prefix: &[u8],
    mut visit: impl FnMut(&mut dyn Storage, &[u8], &[u8]) -> Option<()>,
) -> Result<(), StorageError> {
    let (mut from, to) = (prefix.to_vec(), keys::after(prefix));
    loop {
        let mut page: Vec<(Vec<u8>, Vec<u8>)> = Vec::new();
        storage.scan(&from, &to, Direction::Forward, &mut |key, value| {
            page.push((key.to_vec(), value.to_vec()));
            if page.len() < PAGE {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        for (key, value) in &page {
            visit(storage, &key[prefix.len()..], value).ok_or_else(|| damaged(key))?;
        }
        match page.pop() {
            Some((last, _)) => from = [last, vec![0]].concat(),
            None => return Ok(()),
        }
    }
}

/// The value of one key.
pub fn read_one(storage: &mut dyn Storage, key: &[u8]) -> Result<Option<Vec<u8>>, StorageError> {
    let mut found = None;
    storage.scan(
        key,
        &[key, &[0]].concat(),
        Direction::Forward,
        &mut |_, value| {
            found = Some(value.to_vec());
            ControlFlow::Break(())
        },
    )?;
    Ok(found)
}
