//! A device's stored messages, which calculators, charts and backtests all read.
//!
//! They stand in blocks, each under the time of its first message. The newest block is also in memory, where a message
//! is appended to it without a call to storage.

mod cursor;
#[cfg(test)]
mod tests;
mod thinning;

use std::ops::ControlFlow;

pub use cursor::Cursor;
pub use thinning::Thinning;

use super::records::history::{BlockReader, BlockWriter, Malformed, Position};
pub use super::records::history::{Row, Tag, tag, tag_of_field};
use super::records::{damaged, keys};
use super::storage::{Direction, Storage, StorageError};
use super::time::{EARLIEST, Micros, NEVER};

/// A block is full at either of these. A late message rewrites one, and reading a message decodes those before it.
const BLOCK_ROWS: usize = 128;
const BLOCK_BYTES: usize = 4096;

fn is_full(block: &BlockWriter) -> bool {
    block.position.rows >= BLOCK_ROWS || block.bytes.len() >= BLOCK_BYTES
}

/// One device's blocks in storage.
pub struct Blocks<'a> {
    pub storage: &'a mut dyn Storage,
    pub source: &'a str,
    pub device: &'a str,
}

/// The keys between which a device's blocks lie.
pub fn key_range(source: &str, device: &str) -> [Vec<u8>; 2] {
    [EARLIEST, NEVER].map(|time| keys::history(source, device, time))
}

impl Blocks<'_> {
    fn key(&self, time: Micros) -> Vec<u8> {
        keys::history(self.source, self.device, time)
    }

    fn put(&mut self, block: &BlockWriter) {
        self.storage.put(&self.key(block.first), &block.bytes);
    }

    /// Visits the blocks that begin in `from..to`, each with the time at which it does.
    fn scan(
        &mut self,
        range: [Micros; 2],
        direction: Direction,
        mut visit: impl FnMut(Micros, &[u8]) -> ControlFlow<()>,
    ) -> Result<(), StorageError> {
        let [from, to] = range.map(|time| self.key(time));
        self.storage.scan(&from, &to, direction, &mut |key, block| {
            visit(keys::time_at_end(key), block)
        })
    }

    fn first_met(
        &mut self,
        range: [Micros; 2],
        direction: Direction,
    ) -> Result<Option<(Micros, Vec<u8>)>, StorageError> {
        let mut found = None;
        self.scan(range, direction, |first, block| {
            found = Some((first, block.to_vec()));
            ControlFlow::Break(())
        })?;
        Ok(found)
    }

    /// The last block that begins no later than `time`.
    fn holding(&mut self, time: Micros) -> Result<Option<(Micros, Vec<u8>)>, StorageError> {
        self.first_met([EARLIEST, time.saturating_add(1)], Direction::Backward)
    }

    fn damaged(&self) -> StorageError {
        damaged(&self.key(0))
    }

    /// The times of the first and the last message from `from` to `to`.
    pub fn span(&mut self, [from, to]: [Micros; 2]) -> Result<Option<[Micros; 2]>, StorageError> {
        let mut cursor = Cursor::new(&[], [from, to], 0);
        if !cursor.advance(self)? {
            return Ok(None);
        }
        let (first, mut last) = (cursor.time(), cursor.time());
        let last_block = self
            .holding(to)?
            .map_or(first, |(begin, _)| begin.max(first));
        let mut cursor = Cursor::new(&[], [last_block, to], 0);
        while cursor.advance(self)? {
            last = cursor.time();
        }
        Ok(Some([first, last]))
    }
}

/// The block that a device is filling. After a restart or a reload it begins a new one, so all its rows have the
/// same `tags`.
#[derive(Default)]
pub struct History {
    open: Option<BlockWriter>,
    is_unsaved: bool,
    /// Where that block stood before its last row, for a device that sends one moment's fields in several messages.
    before_last: Option<Box<Position>>,
    replaces_rows: bool,
}

impl History {
    /// The row is later than all others.
    #[inline]
    pub fn append(&mut self, tags: &[Tag], row: &Row, blocks: &mut Blocks) {
        if self.open.as_ref().is_some_and(is_full) {
            self.save(blocks);
            self.open = None;
        }
        let open = self.open.get_or_insert_with(|| BlockWriter::new(tags));
        if self.replaces_rows {
            self.before_last = Some(Box::new(open.position.clone()));
        }
        open.push(row);
        self.is_unsaved = true;
    }

    /// Stores a row among the others, or in place of the one with its time.
    pub fn insert(
        &mut self,
        tags: &[Tag],
        row: &Row,
        blocks: &mut Blocks,
    ) -> Result<(), StorageError> {
        if let Some(open) = self
            .open
            .as_mut()
            .filter(|open| open.position.time == row.time)
        {
            self.replaces_rows = true;
            if let Some(before_last) = &self.before_last {
                open.return_to(before_last);
                open.push(row);
                self.is_unsaved = true;
                return Ok(());
            }
        }
        self.save(blocks);
        let found = match blocks.holding(row.time)? {
            None => blocks.first_met([row.time, NEVER], Direction::Forward)?,
            found => found,
        };
        let (first, old) = found.unwrap_or_else(|| (row.time, BlockWriter::new(tags).bytes));
        let mut written = with_row(&old, tags, row, usize::MAX).map_err(|_| blocks.damaged())?;
        let (rows, bytes) = (written[0].position.rows, written[0].bytes.len());
        if rows > BLOCK_ROWS * 3 / 2 || bytes > BLOCK_BYTES * 3 / 2 {
            written = with_row(&old, tags, row, rows.div_ceil(2)).map_err(|_| blocks.damaged())?;
        }
        if written[0].first != first {
            blocks.storage.delete(&blocks.key(first));
        }
        written.iter().for_each(|block| blocks.put(block));
        if self.open.as_ref().is_some_and(|open| open.first == first) {
            (self.open, self.before_last) = (written.pop(), None);
        }
        Ok(())
    }

    /// The first few rows from `from` to `to`, both included. None means that there are none.
    pub fn page(
        &mut self,
        tags: &[Tag],
        [from, to]: [Micros; 2],
        blocks: &mut Blocks,
    ) -> Result<Vec<Row>, StorageError> {
        let mut cursor = match &self.open {
            Some(open) if from > open.position.time || from > to => return Ok(Vec::new()),
            Some(open) if from == open.position.time => return Ok(vec![open.position.last_row()]),
            Some(open) if from >= open.first => {
                Cursor::within(open.bytes.clone(), tags, [from, to])
            }
            _ => {
                self.save(blocks);
                Cursor::new(tags, [from, to], 0)
            }
        };
        let mut rows = Vec::new();
        while (rows.is_empty() || !cursor.is_at_end_of_block()) && cursor.advance(blocks)? {
            let mut row = Row::default();
            cursor.fill(&mut row);
            rows.push(row);
        }
        Ok(rows)
    }

    /// Deletes the blocks that hold nothing from `time` on, but for the last of them.
    pub fn delete_before(&mut self, time: Micros, blocks: &mut Blocks) -> Result<(), StorageError> {
        self.save(blocks);
        if let Some((first, _)) = blocks.holding(time)? {
            blocks
                .storage
                .delete_range(&blocks.key(EARLIEST), &blocks.key(first));
        }
        Ok(())
    }

    pub fn delete_all(&mut self, blocks: &mut Blocks) {
        *self = History::default();
        blocks
            .storage
            .delete_range(&blocks.key(EARLIEST), &blocks.key(NEVER));
    }

    #[inline]
    pub fn save(&mut self, blocks: &mut Blocks) {
        if let (Some(open), true) = (&self.open, std::mem::take(&mut self.is_unsaved)) {
            blocks.put(open);
        }
    }
}

/// Writes a block again with one more row, in blocks of at most so many. Columns that `tags` lack are kept.
fn with_row(
    old: &[u8],
    tags: &[Tag],
    new: &Row,
    most_rows: usize,
) -> Result<Vec<BlockWriter>, Malformed> {
    let mut reader = BlockReader::new(old)?;
    let mut all_tags = tags.to_vec();
    all_tags.extend(reader.tags.iter().filter(|tag| !tags.contains(tag)));
    let columns = reader.columns_of(&all_tags);

    let mut written: Vec<BlockWriter> = Vec::new();
    let mut push = |row: &Row| {
        let open = written.pop_if(|block| block.position.rows < most_rows);
        let mut block = open.unwrap_or_else(|| BlockWriter::new(&all_tags));
        block.push(row);
        written.push(block);
    };
    let (mut waiting, mut row) = (Some(new.clone()), Row::default());
    while reader.advance(old)? {
        reader.fill(&columns, &mut row);
        match waiting.take_if(|new| new.time <= row.time) {
            Some(new) if new.time == row.time => {
                row.values[..tags.len()].clone_from_slice(&new.values);
                row.too_old_for = new.too_old_for;
            }
            Some(mut new) => {
                new.values.resize(all_tags.len(), None);
                push(&new);
            }
            None => {}
        }
        push(&row);
    }
    if let Some(mut new) = waiting {
        new.values.resize(all_tags.len(), None);
        push(&new);
    }
    Ok(written)
}
