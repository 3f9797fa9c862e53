//! The journal: a compressed row for each commit. A row is a run of changes, each a tag and two byte strings with
//! their lengths. This is a stored format.

use rusqlite::Connection;

use super::checksum::{checksum, damage};
use super::fresh::Fresh;
use super::layer::Layer;
use crate::engine::varint;

#[derive(Clone, Copy, Debug)]
pub enum Change<'a> {
    Put(&'a [u8], &'a [u8]),
    Delete(&'a [u8]),
    DeleteRange(&'a [u8], &'a [u8]),
    /// A key that has been put since the last fold began, and a [`super::patch`] to its value.
    Patch(&'a [u8], &'a [u8]),
    /// An outbox entry's head and item.
    Enqueue(&'a [u8], &'a [u8]),
    /// The id of an entry that has left the outbox.
    Settle(&'a [u8]),
}

impl<'a> Change<'a> {
    #[inline]
    pub fn append_to(self, row: &mut Vec<u8>) {
        let (tag, parts) = match self {
            Change::Put(key, value) => (0, [key, value]),
            Change::Delete(key) => (1, [key, &[]]),
            Change::DeleteRange(from, to) => (2, [from, to]),
            Change::Patch(key, patch) => (3, [key, patch]),
            Change::Enqueue(head, item) => (4, [head, item]),
            Change::Settle(id) => (5, [id, &[]]),
        };
        row.push(tag);
        for part in parts {
            varint::write(part.len() as u64, row);
            row.extend_from_slice(part);
        }
    }

    /// Takes the first change off `row`, unless it is malformed. `length` reads the length of a byte string.
    pub fn take_from(
        row: &mut &'a [u8],
        length: impl Fn(&mut &[u8]) -> Option<usize>,
    ) -> Option<Change<'a>> {
        let tag = *row.split_off_first()?;
        let mut part = || {
            let length = length(row)?;
            row.split_off(..length)
        };
        match (tag, part()?, part()?) {
            (0, key, value) => Some(Change::Put(key, value)),
            (1, key, _) => Some(Change::Delete(key)),
            (2, from, to) => Some(Change::DeleteRange(from, to)),
            (3, key, patch) => Some(Change::Patch(key, patch)),
            (4, head, item) => Some(Change::Enqueue(head, item)),
            (5, id, _) => Some(Change::Settle(id)),
            _ => None,
        }
    }
}

/// The one row of the table `store`.
#[derive(Clone, PartialEq)]
pub struct Marks {
    pub identity: String,
    /// The last journal row whose changes are all in the tables.
    pub folded: i64,
    /// Outbox entries up to this id are in their table, unless they have been settled.
    pub filed: i64,
}

impl Marks {
    pub fn new(identity: String) -> Marks {
        Marks {
            identity,
            folded: 0,
            filed: 0,
        }
    }

    fn checksum(&self) -> i64 {
        checksum(&[
            self.identity.as_bytes(),
            &self.folded.to_le_bytes(),
            &self.filed.to_le_bytes(),
        ])
    }

    pub fn read(sql: &Connection) -> rusqlite::Result<Marks> {
        let select = "SELECT identity, folded, filed, checksum FROM store";
        let (identity, folded, filed, stored): (_, _, _, i64) =
            sql.query_row(select, [], |row| row.try_into())?;
        let marks = Marks {
            identity,
            folded,
            filed,
        };
        if marks.checksum() != stored {
            return Err(damage("the folder's identity fails its checksum"));
        }
        Ok(marks)
    }

    pub fn write(&self, sql: &Connection) -> rusqlite::Result<()> {
        let replace =
            "REPLACE INTO store (rowid, identity, folded, filed, checksum) VALUES (1, ?, ?, ?, ?)";
        let columns = (&self.identity, self.folded, self.filed, self.checksum());
        sql.prepare_cached(replace)?.execute(columns).map(drop)
    }
}

/// Compresses and appends rows.
pub struct Appender {
    compressor: zstd::bulk::Compressor<'static>,
}

impl Appender {
    pub fn new() -> Appender {
        let compressor = zstd::bulk::Compressor::new(1);
        Appender {
            compressor: compressor.expect("zstd has this level"),
        }
    }

    pub fn append(&mut self, sql: &Connection, id: i64, changes: &[u8]) -> rusqlite::Result<()> {
        let row = self.compressor.compress(changes);
        let row = row.map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?;
        let columns = (id, checksum(&[&id.to_le_bytes(), &row]), &row);
        sql.prepare_cached("INSERT INTO journal VALUES (?, ?, ?)")?
            .execute(columns)
            .map(drop)
    }
}

/// What the journal adds to the tables.
pub struct Replayed {
    pub marks: Marks,
    pub last_row: i64,
    /// Of its changes, before compression.
    pub bytes: usize,
    pub layer: Layer,
    pub fresh: Fresh,
}

/// Replaying is right however far a fold had got, since it needs nothing from the tables and overwrites what they hold.
///
/// While a daemon may be writing, call it within a transaction.
pub fn replay(sql: &Connection) -> rusqlite::Result<Replayed> {
    let marks = Marks::read(sql)?;
    let mut replayed = Replayed {
        last_row: marks.folded,
        bytes: 0,
        layer: Layer::default(),
        fresh: Fresh::new(marks.filed),
        marks,
    };
    let mut decompressor = zstd::bulk::Decompressor::default();
    let mut select = sql.prepare("SELECT id, checksum, changes FROM journal")?;
    let mut rows = select.query([])?;
    while let Some(row) = rows.next()? {
        let (id, compressed): (i64, _) = (row.get(0)?, row.get_ref(2)?.as_blob()?);
        if checksum(&[&id.to_le_bytes(), compressed]) != row.get::<_, i64>(1)? {
            return Err(damage(format!("journal row {id} fails its checksum")));
        }
        if id <= replayed.marks.folded {
            continue;
        }
        replayed.last_row += 1;
        if id != replayed.last_row {
            return Err(damage(format!(
                "journal row {} is missing",
                replayed.last_row
            )));
        }
        let size = zstd::zstd_safe::get_frame_content_size(compressed)
            .ok()
            .flatten();
        let changes = size.and_then(|size| decompressor.decompress(compressed, size as usize).ok());
        changes
            .and_then(|changes| replayed.apply(&changes))
            .ok_or_else(|| damage(format!("journal row {id} is malformed")))?;
    }
    Ok(replayed)
}

impl Replayed {
    fn apply(&mut self, mut changes: &[u8]) -> Option<()> {
        self.bytes += changes.len();
        while !changes.is_empty() {
            match Change::take_from(&mut changes, varint::take_size)? {
                change @ (Change::Enqueue(..) | Change::Settle(_)) => self.fresh.replay(change)?,
                change => self.layer.apply(change)?,
            }
        }
        Some(())
    }
}
