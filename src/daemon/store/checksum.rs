//! SQLite checks the structure of its pages, but not what is in them. So every row has a checksum of its columns.

use rusqlite::types::FromSqlError;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub fn checksum(columns: &[&[u8]]) -> i64 {
    let chained = |seed, column: &&[u8]| xxh3_64_with_seed(column, seed);
    columns.iter().fold(0, chained).cast_signed()
}

/// The error for a row that fails its checksum, or makes no sense.
pub fn damage(what: impl Into<String>) -> rusqlite::Error {
    FromSqlError::Other(what.into().into()).into()
}
