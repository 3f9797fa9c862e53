//! The bytes of a journal row: a run of changes, each a tag and two byte strings with their lengths.

#[derive(Clone, Copy, Debug)]
pub enum Change<'a> {
    Put(&'a [u8], &'a [u8]),
    Delete(&'a [u8]),
    DeleteRange(&'a [u8], &'a [u8]),
}

impl<'a> Change<'a> {
    pub fn append_to(self, row: &mut Vec<u8>) {
        let (tag, parts) = match self {
            Change::Put(key, value) => (0, [key, value]),
            Change::Delete(key) => (1, [key, &[]]),
            Change::DeleteRange(from, to) => (2, [from, to]),
        };
        row.push(tag);
        for part in parts {
            row.extend_from_slice(&(part.len() as u32).to_le_bytes());
            row.extend_from_slice(part);
        }
    }

    /// Takes the first change off `row`, unless it is malformed.
    pub fn take_from(row: &mut &'a [u8]) -> Option<Change<'a>> {
        let tag = *row.split_off_first()?;
        let mut part = || {
            let length = u32::from_le_bytes(row.split_off(..4)?.try_into().ok()?);
            row.split_off(..length as usize)
        };
        match (tag, part()?, part()?) {
            (0, key, value) => Some(Change::Put(key, value)),
            (1, key, _) => Some(Change::Delete(key)),
            (2, from, to) => Some(Change::DeleteRange(from, to)),
            _ => None,
        }
    }
}

/// SQLite checks the structure of its pages, but not what is in them.
pub fn checksum(row: &[u8]) -> i64 {
    xxhash_rust::xxh3::xxh3_64(row).cast_signed()
}
