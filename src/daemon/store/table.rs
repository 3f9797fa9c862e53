//! The `records` table, whose rows are checked as they are read.

use rusqlite::{Connection, OptionalExtension, Row};

use super::checksum::{checksum, damage};
use crate::engine::{Direction, Visitor, describe_key};

use super::Space;

/// These bits of a row's checksum depend on its key alone, so a key can be checked without reading its value.
const OF_THE_KEY: i64 = 0xFF_FFFF;

fn checksum_of(key: &[u8], value: &[u8]) -> i64 {
    checksum(&[key]) & OF_THE_KEY | checksum(&[key, value]) & !OF_THE_KEY
}

pub fn check(key: &[u8], value: &[u8], stored: i64) -> rusqlite::Result<()> {
    if checksum_of(key, value) == stored {
        Ok(())
    } else {
        Err(failure(key))
    }
}

fn failure(key: &[u8]) -> rusqlite::Error {
    let name = match key.split_first() {
        Some((&space, key)) if space == Space::Engine as u8 => describe_key(key),
        Some((&space, _)) if space == Space::Receipts as u8 => {
            "the record of received messages".into()
        }
        Some((&space, _)) if space == Space::Subscriptions as u8 => {
            "the record of subscriptions".into()
        }
        _ => format!("the record `{}`", key.escape_ascii()),
    };
    damage(format!("{name} fails its checksum"))
}

pub fn put(sql: &Connection, key: &[u8], value: &[u8]) -> rusqlite::Result<()> {
    let upsert = "INSERT INTO records VALUES (?1, ?2, ?3) ON CONFLICT (key) DO UPDATE SET checksum = ?2, value = ?3";
    sql.prepare_cached(upsert)?
        .execute((key, checksum_of(key, value), value))
        .map(drop)
}

pub fn delete(sql: &Connection, key: &[u8]) -> rusqlite::Result<()> {
    sql.prepare_cached("DELETE FROM records WHERE key = ?")?
        .execute([key])
        .map(drop)
}

/// Deletes at most so many records of a range, and says how many.
pub fn delete_some(
    sql: &Connection,
    [from, to]: [&[u8]; 2],
    most: usize,
) -> rusqlite::Result<usize> {
    let delete = "DELETE FROM records WHERE rowid IN (SELECT rowid FROM records WHERE key >= ? AND key < ? LIMIT ?)";
    sql.prepare_cached(delete)?.execute((from, to, most as i64))
}

/// A damaged key may have moved out of the range. It would then mislead the search for one end, and lie just before
/// that, or it would pass for the other end. So the key beyond each end is checked too.
pub fn scan(
    sql: &Connection,
    [from, to]: [&[u8]; 2],
    direction: Direction,
    visit: &mut Visitor,
) -> rusqlite::Result<()> {
    let (start, select_before, select_onwards) = match direction {
        Direction::Forward => (
            from,
            "SELECT key, checksum FROM records WHERE key < ? ORDER BY key DESC LIMIT 1",
            "SELECT key, checksum, CASE WHEN key < ?2 THEN value END FROM records WHERE key >= ?1 ORDER BY key",
        ),
        Direction::Backward => (
            to,
            "SELECT key, checksum FROM records WHERE key >= ? ORDER BY key LIMIT 1",
            "SELECT key, checksum, CASE WHEN key >= ?1 THEN value END FROM records WHERE key < ?2 ORDER BY key DESC",
        ),
    };
    let mut onwards = sql.prepare_cached(select_onwards)?;
    let mut rows = onwards.query((from, to))?;
    let mut next = rows.next()?;
    sql.prepare_cached(select_before)?
        .query_row([start], check_key)
        .optional()?;
    while let Some(row) = next {
        let key = row.get_ref(0)?.as_blob()?;
        if !(from..to).contains(&key) {
            return check_key(row);
        }
        let value = row.get_ref(2)?.as_blob()?;
        check(key, value, row.get(1)?)?;
        if visit(key, value).is_break() {
            break;
        }
        next = rows.next()?;
    }
    Ok(())
}

fn check_key(row: &Row) -> rusqlite::Result<()> {
    let key = row.get_ref(0)?.as_blob()?;
    if (checksum(&[key]) ^ row.get::<_, i64>(1)?) & OF_THE_KEY == 0 {
        Ok(())
    } else {
        Err(failure(key))
    }
}
