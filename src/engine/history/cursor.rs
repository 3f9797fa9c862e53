//! Reading one device's messages in the order of time, with a few blocks in memory.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use super::{Blocks, Row, Tag};
use crate::engine::records::history::BlockReader;
use crate::engine::storage::{Direction, StorageError};
use crate::engine::time::{Micros, NEVER};
use crate::lang::Value;

pub struct Cursor {
    tags: Vec<Tag>,
    /// The times that are still wanted, both included.
    from: Micros,
    to: Micros,
    /// How much to fetch at once, beyond one block.
    bytes_ahead: usize,
    fetched: VecDeque<Vec<u8>>,
    /// Where the next fetch begins, after the first.
    next_fetch: Option<Micros>,
    block: Vec<u8>,
    reader: BlockReader,
    /// For each tag, its column in that block.
    columns: Vec<Option<usize>>,
}

impl Cursor {
    /// It stands before the first message from `from` to `to`, and gives the columns with these tags.
    pub fn new(tags: &[Tag], [from, to]: [Micros; 2], bytes_ahead: usize) -> Cursor {
        Cursor {
            tags: tags.to_vec(),
            from,
            to,
            bytes_ahead,
            fetched: VecDeque::new(),
            next_fetch: None,
            block: Vec::new(),
            reader: BlockReader::default(),
            columns: Vec::new(),
        }
    }

    /// The same over one block alone.
    pub(super) fn within(block: Vec<u8>, tags: &[Tag], range: [Micros; 2]) -> Cursor {
        Cursor {
            fetched: [block].into(),
            next_fetch: Some(NEVER),
            ..Cursor::new(tags, range, 0)
        }
    }

    /// Moves on to the next message, and says whether there is one.
    #[inline]
    pub fn advance(&mut self, blocks: &mut Blocks) -> Result<bool, StorageError> {
        loop {
            if !self
                .reader
                .advance(&self.block)
                .map_err(|_| blocks.damaged())?
            {
                if !self.open_next_block(blocks)? {
                    return Ok(false);
                }
            } else if self.time() >= self.from {
                // On another thread than the engine's, a block that was being split may be met twice.
                self.from = self.time().saturating_add(1);
                return Ok(self.time() <= self.to);
            }
        }
    }

    fn open_next_block(&mut self, blocks: &mut Blocks) -> Result<bool, StorageError> {
        if self.fetched.is_empty() {
            self.fetch(blocks)?;
        }
        let Some(block) = self.fetched.pop_front() else {
            return Ok(false);
        };
        self.reader = BlockReader::new(&block).map_err(|_| blocks.damaged())?;
        (self.columns, self.block) = (self.reader.columns_of(&self.tags), block);
        Ok(true)
    }

    fn fetch(&mut self, blocks: &mut Blocks) -> Result<(), StorageError> {
        let start = match self.next_fetch {
            Some(start) => start,
            None => match blocks.holding(self.from)? {
                Some((first, block)) => {
                    self.fetched.push_back(block);
                    self.next_fetch = Some(first + 1);
                    return Ok(());
                }
                None => self.from,
            },
        };
        let mut bytes = 0;
        blocks.scan(
            [start, self.to.saturating_add(1)],
            Direction::Forward,
            |first, block| {
                self.fetched.push_back(block.to_vec());
                self.next_fetch = Some(first + 1);
                bytes += block.len();
                if bytes < self.bytes_ahead {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            },
        )
    }

    pub(super) fn is_at_end_of_block(&self) -> bool {
        self.reader.position.offset == self.block.len()
    }

    #[inline]
    pub fn time(&self) -> Micros {
        self.reader.position.time
    }

    /// The present message's value under the tag with this index.
    #[inline]
    pub fn value(&self, index: usize) -> Option<Value> {
        self.reader.position.value(self.columns[index]?)
    }

    #[inline]
    pub fn fill(&self, row: &mut Row) {
        self.reader.fill(&self.columns, row);
    }
}
