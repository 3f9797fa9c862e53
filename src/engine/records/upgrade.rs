//! The engine's records of format 1, in the present format.

use indexmap::IndexSet;
use serde::Deserialize;

use super::history::{BlockWriter, Row, Tag};
use super::{AssignmentRecord, AssignmentsRecord, damaged, keys};
use crate::engine::storage::StorageError;
use crate::engine::time::Micros;
use crate::lang::Value;

/// A key and its value.
type Record = (Vec<u8>, Vec<u8>);

/// Format 1 has a record for each message. So many of them, or so many bytes, become a block.
const BLOCK_ROWS: usize = 128;
const BLOCK_BYTES: usize = 16 << 10;
/// The bits of the events that every calculator published.
const PUBLISHED: u16 = 0xFF;

#[derive(Default)]
pub struct Upgrade {
    /// The key of the first message of the block that is being gathered.
    first_key: Vec<u8>,
    tags: IndexSet<Tag>,
    rows: Vec<Row>,
    bytes: usize,
}

impl Upgrade {
    /// Takes each old record in the order of their keys, and gives the new ones that are then complete.
    pub fn take(&mut self, key: &[u8], value: &[u8]) -> Result<Vec<Record>, StorageError> {
        let device = |key: &[u8]| {
            key.split_last_chunk::<8>()
                .map(|(device, _)| device.to_vec())
        };
        let is_full = self.rows.len() >= BLOCK_ROWS || self.bytes >= BLOCK_BYTES;
        let mut complete = Vec::new();
        if is_full || device(key) != device(&self.first_key) {
            complete = std::mem::take(self).finish();
        }
        match key.first().copied() {
            Some(keys::MESSAGE) => self.add_message(key, value).ok_or_else(|| damaged(key))?,
            Some(keys::ASSIGNMENTS) => complete.push((
                key.to_vec(),
                assignments(value).ok_or_else(|| damaged(key))?,
            )),
            _ => complete.push((key.to_vec(), value.to_vec())),
        }
        Ok(complete)
    }

    pub fn finish(self) -> Vec<Record> {
        let mut block = BlockWriter::new(&Vec::from_iter(self.tags.iter().copied()));
        for mut row in self.rows {
            row.values.resize(self.tags.len(), None);
            block.push(&row);
        }
        Vec::from_iter((block.position.rows > 0).then_some((self.first_key, block.bytes)))
    }

    fn add_message(&mut self, key: &[u8], record: &[u8]) -> Option<()> {
        let (too_old_for, mut rest) = postcard::take_from_bytes(record).ok()?;
        let mut row = Row {
            time: keys::time_at_end(key),
            values: Vec::new(),
            too_old_for,
        };
        while !rest.is_empty() {
            let ((tag, value), after) = postcard::take_from_bytes::<(Tag, Value)>(rest).ok()?;
            let (column, _) = self.tags.insert_full(tag);
            row.values.resize(self.tags.len(), None);
            (row.values[column], rest) = (Some(value), after);
        }
        if self.rows.is_empty() {
            self.first_key = key.to_vec();
        }
        self.bytes += record.len();
        self.rows.push(row);
        Some(())
    }
}

#[derive(Deserialize)]
struct OldAssignments {
    last_message: Micros,
    _heard: Micros,
    prune_at: Micros,
    resume_at: Option<Micros>,
    list: Vec<OldAssignment>,
}

#[derive(Deserialize)]
struct OldAssignment {
    key: String,
    fingerprint: u64,
    last_id: u64,
    is_active: bool,
    synced: Option<bool>,
    stale: Option<(Micros, Micros)>,
    admitted: Micros,
    held_until: Option<Micros>,
    quiet_at: Option<Micros>,
    silent_at: Option<Micros>,
    silent_until: Option<Micros>,
    floor: Micros,
    restart: Micros,
    needed: Micros,
}

fn assignments(record: &[u8]) -> Option<Vec<u8>> {
    let old: OldAssignments = postcard::from_bytes(record).ok()?;
    let upgraded = |old: OldAssignment| AssignmentRecord {
        key: old.key.into(),
        fingerprint: old.fingerprint,
        last_id: old.last_id,
        is_active: old.is_active,
        synced: old.synced,
        stale: old.stale,
        admitted: old.admitted,
        held_until: old.held_until,
        quiet_at: old.quiet_at,
        silent_at: old.silent_at,
        silent_until: old.silent_until,
        floor: old.floor,
        restart: old.restart,
        needed: old.needed,
        published: PUBLISHED,
        ..AssignmentRecord::default()
    };
    let new = AssignmentsRecord {
        last_message: old.last_message,
        prune_at: old.prune_at,
        resume_at: old.resume_at,
        list: old.list.into_iter().map(upgraded).collect(),
        ..AssignmentsRecord::default()
    };
    postcard::to_stdvec(&new).ok()
}
