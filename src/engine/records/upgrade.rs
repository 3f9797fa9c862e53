//! The engine's records of format 1, in the present format.

use crate::engine::storage::StorageError;

/// A key and its value.
type Record = (Vec<u8>, Vec<u8>);

#[derive(Default)]
pub struct Upgrade;

impl Upgrade {
    /// Takes each old record in the order of their keys, and gives the new ones that are then complete.
    pub fn take(&mut self, key: &[u8], value: &[u8]) -> Result<Vec<Record>, StorageError> {
        Ok(vec![(key.to_vec(), value.to_vec())])
    }

    pub fn finish(self) -> Vec<Record> {
        Vec::new()
    }
}
