//! Telling a message that a device has sent before.

use smallvec::SmallVec;

use super::Decoded;
use crate::engine::records::DeviceRecord;

/// How many fingerprints a device keeps. The repeat of an older message is late, so few are enough where no rule, route
/// or webhook answers a late message.
const FEW: usize = 4;
const MANY: usize = 48;
/// A tracker that misses its acknowledgement sends its whole array again.
const LONGEST_ARRAY: usize = 1024;

/// The fingerprints of a device's latest timestamped messages.
#[derive(Clone, Debug, Default)]
pub struct Repeats {
    /// A ring. While short it stands inside the device, which spares each message a cache miss.
    recent: SmallVec<[u64; FEW]>,
    next: usize,
}

impl Repeats {
    #[inline]
    pub fn has(&self, message: &Decoded) -> bool {
        self.recent.contains(&message.fingerprint)
    }

    /// `is_same_time` says that the message before had the same time.
    #[inline]
    pub fn note(&mut self, message: &Decoded, answers_late: bool, is_same_time: bool) {
        let length = match (answers_late, is_same_time) {
            (true, _) => message.batch.clamp(MANY, LONGEST_ARRAY),
            (_, true) => MANY,
            _ => FEW,
        };
        if self.next >= length {
            self.next = 0;
        }
        match self.recent.get_mut(self.next) {
            Some(oldest) => *oldest = message.fingerprint,
            None => {
                if self.recent.len() == self.recent.capacity() {
                    self.recent
                        .reserve_exact(length.saturating_sub(self.recent.len()));
                }
                self.recent.push(message.fingerprint);
            }
        }
        self.next += 1;
    }

    pub fn save(&self, record: &mut DeviceRecord) {
        record.recent.clear();
        record.recent.extend_from_slice(&self.recent);
        record.next_recent = self.next;
    }

    pub fn restore(record: &DeviceRecord) -> Repeats {
        Repeats {
            recent: SmallVec::from_slice(&record.recent),
            next: record.next_recent,
        }
    }
}
