//! From format 1 to the present one.
//!
//! A new file is written beside the old, and takes its name only when it is whole. So a kill at any moment leaves one
//! or the other.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use rusqlite::Connection;
use tracing::info;

use super::checksum::{checksum, damage};
use super::journal::{Change, Marks};
use super::layer::Layer;
use super::outbox::{file_row, stored_letter, stored_row};
use super::{FILE_NAME, Space, StoreError, file, table};
use crate::engine::{Direction, Upgrade, Visitor};

const READERS_TIME: Duration = Duration::from_secs(10);

/// The folder must be locked.
pub fn upgrade_if_older(folder: &Path) -> Result<(), StoreError> {
    let path = folder.join(FILE_NAME);
    let failed = |error| StoreError::from_sqlite(&path, error);
    let old = file::read(&path)?;
    if file::format(&old).map_err(failed)? == file::FORMAT {
        return Ok(());
    }
    info!("upgrading {} to format {}", path.display(), file::FORMAT);
    check_pages(&old).map_err(failed)?;
    file::write_draft(folder, |new| copy(&old, new))?;
    drop(old);

    // The old file's log is deleted before the new one takes its place, so it must hold nothing.
    if !file::empty_log(&file::write(&path)?, READERS_TIME).map_err(failed)? {
        return Err(StoreError::Unusable(
            path,
            "another program is reading it, so it cannot be upgraded".into(),
        ));
    }
    file::publish_draft(folder)
}

fn check_pages(old: &Connection) -> rusqlite::Result<()> {
    match old.query_row("PRAGMA quick_check(1)", [], |row| row.get::<_, String>(0))? {
        verdict if verdict == "ok" => Ok(()),
        verdict => Err(damage(verdict.replace('\n', " "))),
    }
}

fn copy(old: &Connection, new: &Connection) -> rusqlite::Result<()> {
    let mut marks = Marks::new(old.query_row("SELECT identity FROM store", [], |row| row.get(0))?);
    for row in old
        .prepare("SELECT * FROM outbox")?
        .query_map([], stored_row)?
    {
        let (row, _) = row?;
        file_row(new, &row)?;
        marks.filed = marks.filed.max(row.id);
    }
    marks.write(new)?;

    let mut select = old.prepare("SELECT * FROM dead_letters")?;
    let mut letters = select.query([])?;
    while let Some(row) = letters.next()? {
        stored_letter(row)
            .0
            .insert(new, row.get("id")?, row.get("retry")?)?;
    }
    copy_records(old, new)
}

fn copy_records(old: &Connection, new: &Connection) -> rusqlite::Result<()> {
    let (mut upgrade, mut outcome) = (Upgrade::default(), Ok(()));
    let put_upgraded = |records: Vec<(Vec<u8>, Vec<u8>)>| {
        records
            .iter()
            .try_for_each(|(key, value)| table::put(new, &Space::Engine.stored(key), value))
    };
    let mut copy = |key: &[u8], value: &[u8]| match key.strip_prefix(&[Space::Engine as u8]) {
        Some(key) => put_upgraded(upgrade.take(key, value).map_err(|fault| damage(fault.0))?),
        None => table::put(new, key, value),
    };
    let scan_table = |visit: &mut Visitor| -> rusqlite::Result<()> {
        let mut select = old.prepare("SELECT key, value FROM records ORDER BY key")?;
        let mut rows = select.query([])?;
        while let Some(row) = rows.next()?
            && visit(row.get_ref(0)?.as_blob()?, row.get_ref(1)?.as_blob()?).is_continue()
        {}
        Ok(())
    };
    replay(old)?.scan(
        [&[], &[u8::MAX]],
        Direction::Forward,
        scan_table,
        &mut |key, value| {
            outcome = copy(key, value);
            if outcome.is_ok() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        },
    )?;
    outcome.and_then(|()| put_upgraded(upgrade.finish()))
}

/// Format 1 does not compress its journal, and gives each length four bytes.
fn replay(old: &Connection) -> rusqlite::Result<Layer> {
    let length =
        |row: &mut &[u8]| Some(u32::from_le_bytes(row.split_off(..4)?.try_into().ok()?) as usize);
    let damaged = || damage("a journal row fails its checksum");
    let mut layer = Layer::default();
    let mut select = old.prepare("SELECT checksum, changes FROM journal ORDER BY id")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let mut changes = row.get_ref(1)?.as_blob()?;
        if checksum(&[changes]) != row.get::<_, i64>(0)? {
            return Err(damaged());
        }
        while !changes.is_empty() {
            let change = Change::take_from(&mut changes, length);
            change
                .and_then(|change| layer.apply(change))
                .ok_or_else(damaged)?;
        }
    }
    Ok(layer)
}
