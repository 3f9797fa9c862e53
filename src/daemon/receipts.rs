//! Knowing a redelivered message, whether or not it has a timestamp.
//!
//! An acknowledgement can die with the process or the connection after its message was committed. The broker then
//! sends the message again, marked, under the same packet id. So each id is stored with a hash of its message.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::mqtt::Received;
use crate::engine::{Direction, Storage, StorageError};

/// A receipt lapses after this many messages: a little before a broker that counts through all 65,535 ids gives its
/// id to a new message, which might have the same content.
const LIFETIME: u64 = 60_000;
/// A packet id and a hash.
const STORED_BYTES: usize = 2 + 8;

#[derive(Clone, Copy, Default)]
struct Receipt {
    hash: u64,
    /// The count of messages at which it lapses.
    until: u64,
}

/// Stored as a record for each commit, under the count of messages before it.
pub struct Receipts {
    by_id: Vec<Receipt>,
    count: u64,
    unsaved: Vec<u8>,
    record_starts: VecDeque<u64>,
}

impl Receipts {
    pub fn restore(storage: &mut dyn Storage) -> Result<Receipts, StorageError> {
        let mut receipts = Receipts::empty();
        storage.scan(&[], &[u8::MAX], Direction::Forward, &mut |key, record| {
            receipts.count = key.try_into().map_or(receipts.count, u64::from_be_bytes);
            receipts.record_starts.push_back(receipts.count);
            for [high, low, hash @ ..] in record.as_chunks::<STORED_BYTES>().0 {
                receipts.note(u16::from_be_bytes([*high, *low]), u64::from_be_bytes(*hash));
            }
            ControlFlow::Continue(())
        })?;
        Ok(receipts)
    }

    fn empty() -> Receipts {
        Receipts {
            by_id: Vec::new(),
            count: 0,
            unsaved: Vec::new(),
            record_starts: VecDeque::new(),
        }
    }

    /// Whether the message is new. If it is, it is remembered.
    pub fn admit(&mut self, message: &Received) -> bool {
        if message.packet_id == 0 {
            return true;
        }
        let hash = xxh3_64_with_seed(&message.payload, xxh3_64(&message.topic));
        let receipt = self.by_id.get(usize::from(message.packet_id));
        if message.redelivered
            && receipt.is_some_and(|receipt| receipt.hash == hash && self.count < receipt.until)
        {
            return false;
        }
        self.note(message.packet_id, hash);
        self.unsaved.extend(message.packet_id.to_be_bytes());
        self.unsaved.extend(hash.to_be_bytes());
        true
    }

    fn note(&mut self, packet_id: u16, hash: u64) {
        let index = usize::from(packet_id);
        if index >= self.by_id.len() {
            self.by_id.resize(index + 1, Receipt::default());
        }
        self.count += 1;
        self.by_id[index] = Receipt {
            hash,
            until: self.count + LIFETIME,
        };
    }

    pub fn save(&mut self, storage: &mut dyn Storage) {
        if self.unsaved.is_empty() {
            return;
        }
        let start = self.count - (self.unsaved.len() / STORED_BYTES) as u64;
        storage.put(&start.to_be_bytes(), &self.unsaved);
        self.unsaved.clear();
        self.record_starts.push_back(start);
        let lapsed = self
            .record_starts
            .partition_point(|start| start + LIFETIME <= self.count);
        // The last of those may still hold live receipts.
        if lapsed > 1 {
            self.record_starts.drain(..lapsed - 1);
            storage.delete_range(&[], &self.record_starts[0].to_be_bytes());
        }
    }

    pub fn forget(&mut self, storage: &mut dyn Storage) {
        *self = Receipts::empty();
        storage.delete_range(&[], &[u8::MAX]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::MemoryStorage;

    fn message(packet_id: u16, payload: &'static str, redelivered: bool) -> Received {
        Received {
            topic: "door".into(),
            payload: payload.into(),
            packet_id,
            redelivered,
            ..Received::default()
        }
    }

    #[test]
    fn only_a_marked_repeat_of_a_stored_message_is_refused() {
        let mut storage = MemoryStorage::default();
        let mut receipts = Receipts::restore(&mut storage).unwrap();
        assert!(receipts.admit(&message(1, "open", false)));
        receipts.save(&mut storage);
        assert!(receipts.admit(&message(2, "open", false)));

        let mut receipts = Receipts::restore(&mut storage).unwrap();
        assert!(!receipts.admit(&message(1, "open", true)));
        assert!(
            receipts.admit(&message(2, "open", true)),
            "it was never committed"
        );
        assert!(
            receipts.admit(&message(1, "open", false)),
            "the id has been reused"
        );
        assert!(receipts.admit(&message(1, "shut", true)));
    }

    #[test]
    fn an_equal_message_is_new_when_the_ids_have_come_round() {
        let mut storage = MemoryStorage::default();
        let mut receipts = Receipts::restore(&mut storage).unwrap();
        for id in 1..=u16::MAX {
            receipts.admit(&message(id, "open", false));
            if id % 5 == 0 {
                receipts.save(&mut storage);
            }
        }
        let mut receipts = Receipts::restore(&mut storage).unwrap();
        assert_eq!(receipts.record_starts.len() as u64, LIFETIME / 5);
        assert!(!receipts.admit(&message(10_000, "open", true)));
        assert!(receipts.admit(&message(1, "open", true)));
    }
}
