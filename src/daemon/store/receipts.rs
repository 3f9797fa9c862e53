//! Which deliveries have been counted, so that the broker may repeat them.

use rusqlite::Connection;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// How many deliveries back a receipt holds: half of the packet ids. Brokers count through the ids, so an older
/// receipt is from the round before, and would mistake a new message with the same content for a repeat.
pub const REMEMBERED: i64 = 1 << 15;

const PACKED_SIZE: usize = size_of::<u16>() + size_of::<u64>();

/// The hash of the last message that came under each packet id.
pub struct Receipts {
    /// The number of the delivery, from 1, and its hash.
    by_packet: Vec<(i64, u64)>,
    deliveries: i64,
    uncommitted: NewReceipts,
}

/// The receipts of one commit.
#[derive(Default)]
pub struct NewReceipts {
    /// Those of earlier commits belong to a session that has ended.
    pub(super) afresh: bool,
    pub(super) first: i64,
    pub(super) packed: Vec<u8>,
}

impl Receipts {
    pub(super) fn recover(connection: &Connection) -> rusqlite::Result<Self> {
        let mut receipts = Self { by_packet: vec![(0, 0); 1 << 16], deliveries: 0, uncommitted: NewReceipts::default() };
        let mut query = connection.prepare("SELECT first, packets FROM receipts ORDER BY first")?;
        let mut rows = query.query([])?;
        while let Some(row) = rows.next()? {
            receipts.deliveries = row.get::<_, i64>(0)? - 1;
            for &[low, high, hash @ ..] in row.get_ref(1)?.as_blob()?.as_chunks::<PACKED_SIZE>().0 {
                receipts.note(u16::from_le_bytes([low, high]), u64::from_le_bytes(hash));
            }
        }
        Ok(receipts)
    }

    /// Notes a delivery, and says whether it is the first of its message.
    pub fn is_new(&mut self, packet: u16, redelivered: bool, topic: &[u8], payload: &[u8]) -> bool {
        let hash = xxh3_64_with_seed(payload, xxh3_64(topic));
        let (number, known) = self.by_packet[usize::from(packet)];
        if redelivered && number > 0 && known == hash && self.deliveries - number < REMEMBERED {
            return false;
        }
        self.note(packet, hash);
        if self.uncommitted.packed.is_empty() {
            self.uncommitted.first = self.deliveries;
        }
        self.uncommitted.packed.extend(packet.to_le_bytes());
        self.uncommitted.packed.extend(hash.to_le_bytes());
        true
    }

    /// Forgets everything, since a new session gives its packet ids new meanings.
    pub fn start_afresh(&mut self) {
        self.by_packet = vec![(0, 0); self.by_packet.len()];
        self.uncommitted = NewReceipts { afresh: true, ..NewReceipts::default() };
    }

    pub fn take_new(&mut self) -> NewReceipts {
        std::mem::take(&mut self.uncommitted)
    }

    fn note(&mut self, packet: u16, hash: u64) {
        self.deliveries += 1;
        self.by_packet[usize::from(packet)] = (self.deliveries, hash);
    }
}

impl NewReceipts {
    pub(super) fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        if self.afresh {
            connection.execute("DELETE FROM receipts", [])?;
        }
        if self.packed.is_empty() {
            return Ok(());
        }
        connection.prepare_cached("REPLACE INTO receipts VALUES (?, ?)")?.execute((self.first, &self.packed))?;
        // Old rows go a few thousand receipts at a time, which spares most commits two more pages.
        let next = self.first + (self.packed.len() / PACKED_SIZE) as i64;
        if self.first / 4096 != next / 4096 {
            connection
                .prepare_cached("DELETE FROM receipts WHERE first < (SELECT max(first) FROM receipts WHERE first <= ?)")?
                .execute([next - REMEMBERED])?;
        }
        Ok(())
    }
}
