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

/// Where a message's own time lies, against its device's newest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recency {
    Newer,
    /// Also any time from a clock that is wrong.
    Same,
    Older,
}

impl Recency {
    #[inline]
    pub fn of(own: f64, newest: Option<f64>, is_clock_wrong: bool) -> Recency {
        match newest {
            _ if is_clock_wrong => Recency::Same,
            Some(newest) if own < newest => Recency::Older,
            Some(newest) if own == newest => Recency::Same,
            _ => Recency::Newer,
        }
    }
}

/// The fingerprints of a device's latest timestamped messages.
#[derive(Clone, Debug, Default)]
pub struct Repeats {
    /// A ring. While short it stands inside the device, which spares each message a cache miss.
    recent: SmallVec<[u64; FEW]>,
    next: u32,
    /// Of the messages with the newest time: the last on each topic, and how many there have been.
    last_on_topics: SmallVec<[(u16, u64); 1]>,
    at_newest: u8,
}

impl Repeats {
    /// `is_twin` says that an earlier message in the same payload had the same bytes, and counted.
    #[inline]
    pub fn is_repeat(
        &self,
        message: &Decoded,
        recency: Recency,
        is_twin: impl FnOnce() -> bool,
    ) -> bool {
        match recency {
            Recency::Newer => false,
            Recency::Older => self.has(message),
            // A record of format 1 does not say which messages were the last.
            Recency::Same if self.last_on_topics.is_empty() => self.has(message),
            Recency::Same => {
                let is_resent_array = message.batch > 1 && self.has(message) && !is_twin();
                is_resent_array
                    || self
                        .last_on_topics
                        .iter()
                        .any(|(_, last)| *last == message.fingerprint)
            }
        }
    }

    #[inline]
    pub fn has(&self, message: &Decoded) -> bool {
        self.recent.contains(&message.fingerprint)
    }

    /// Whether a message that has the newest time, and is no repeat, may equal an earlier one.
    pub fn may_have_had(&self, message: &Decoded) -> bool {
        self.has(message) || usize::from(self.at_newest) >= MANY
    }

    #[inline]
    pub fn note(&mut self, message: &Decoded, recency: Recency, answers_late: bool) {
        match recency {
            Recency::Newer => {
                self.last_on_topics.clear();
                self.at_newest = 0;
            }
            Recency::Same => {
                self.last_on_topics
                    .retain(|(topic, _)| *topic != message.topic);
                if self.last_on_topics.len() >= MANY {
                    self.last_on_topics.remove(0);
                }
                self.at_newest = self.at_newest.saturating_add(1);
            }
            Recency::Older => {}
        }
        if recency != Recency::Older {
            self.last_on_topics
                .push((message.topic, message.fingerprint));
        }
        let length = match recency {
            _ if answers_late => message.batch.clamp(MANY, LONGEST_ARRAY),
            Recency::Same => MANY,
            _ => FEW,
        };
        self.keep(message.fingerprint, length);
    }

    /// A device may have a retained message on each of many topics.
    pub fn note_retained(&mut self, message: &Decoded) {
        self.keep(message.fingerprint, MANY);
    }

    #[inline]
    fn keep(&mut self, fingerprint: u64, length: usize) {
        if self.next as usize >= length {
            self.next = 0;
        }
        match self.recent.get_mut(self.next as usize) {
            Some(oldest) => *oldest = fingerprint,
            None => {
                if self.recent.len() == self.recent.capacity() {
                    self.recent
                        .reserve_exact(length.saturating_sub(self.recent.len()));
                }
                self.recent.push(fingerprint);
            }
        }
        self.next += 1;
    }

    pub fn save(&self, record: &mut DeviceRecord) {
        record.recent.clear();
        record.recent.extend_from_slice(&self.recent);
        record.next_recent = self.next as usize;
        record.more.last_on_topics.clear();
        record
            .more
            .last_on_topics
            .extend_from_slice(&self.last_on_topics);
        record.more.at_newest = self.at_newest;
    }

    pub fn restore(record: &DeviceRecord) -> Repeats {
        Repeats {
            recent: SmallVec::from_slice(&record.recent),
            next: record.next_recent as u32,
            last_on_topics: SmallVec::from_slice(&record.more.last_on_topics),
            at_newest: record.more.at_newest,
        }
    }
}
