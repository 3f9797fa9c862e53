//! The ordered key-value storage that the engine is lent, and its in-memory form.

use std::collections::BTreeMap;
use std::ops::{Bound, ControlFlow};

/// Stored state could not be read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StorageError(pub String);

/// The order of a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// Receives each key and value of a scan, and may end it early.
pub type Visitor<'a> = dyn FnMut(&[u8], &[u8]) -> ControlFlow<()> + 'a;

/// Opaque records in byte order. A scan sees every earlier write, committed or not.
///
/// Ranges include `from` and exclude `to`. Writes cannot fail: they join the next commit.
pub trait Storage {
    fn put(&mut self, key: &[u8], value: &[u8]);
    fn delete(&mut self, key: &[u8]);
    fn delete_range(&mut self, from: &[u8], to: &[u8]);
    fn scan(
        &mut self,
        from: &[u8],
        to: &[u8],
        direction: Direction,
        visit: &mut Visitor,
    ) -> Result<(), StorageError>;
}

/// Storage that lasts as long as the process, for replays and tests.
#[derive(Clone, Debug, Default)]
pub struct MemoryStorage(BTreeMap<Vec<u8>, Vec<u8>>);

impl Storage for MemoryStorage {
    fn put(&mut self, key: &[u8], value: &[u8]) {
        self.0.insert(key.to_vec(), value.to_vec());
    }

    fn delete(&mut self, key: &[u8]) {
        self.0.remove(key);
    }

    fn delete_range(&mut self, from: &[u8], to: &[u8]) {
        if from < to {
            self.0
                .extract_if(from.to_vec()..to.to_vec(), |_, _| true)
                .for_each(drop);
        }
    }

    fn scan(
        &mut self,
        from: &[u8],
        to: &[u8],
        direction: Direction,
        visit: &mut Visitor,
    ) -> Result<(), StorageError> {
        if from < to {
            let mut records = self
                .0
                .range::<[u8], _>((Bound::Included(from), Bound::Excluded(to)));
            let _ = match direction {
                Direction::Forward => records.try_for_each(|(key, value)| visit(key, value)),
                Direction::Backward => records.rev().try_for_each(|(key, value)| visit(key, value)),
            };
        }
        Ok(())
    }
}
