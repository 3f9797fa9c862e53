//! What alarms write to storage beside their devices' records. It waits here for the next save.

use super::log::Log;
use crate::engine::records::{AlarmRecord, ResultRecord, keys};
use crate::engine::storage::Storage;

/// An alarm's source, rule and device.
pub type AlarmKey<'a> = [&'a str; 3];

#[derive(Default)]
pub struct AlarmStore {
    /// Where nothing is ever saved, as in a replay, nothing is gathered.
    pub is_off: bool,
    pub log: Log,
    /// Counts the writes, and the reloads.
    pub revision: u64,
    /// A key with its new value, or with none to delete it.
    writes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

impl AlarmStore {
    /// Keeps the retained result of an alarm that stands, so that it can be published again.
    pub(super) fn set_result(&mut self, alarm: AlarmKey, result: Option<ResultRecord>) {
        self.write(keys::RESULT, alarm, result);
    }

    pub(super) fn set_details(&mut self, alarm: AlarmKey, old: &AlarmRecord, new: &AlarmRecord) {
        if old != new {
            self.write(
                keys::ALARM,
                alarm,
                Some(new).filter(|new| **new != AlarmRecord::default()),
            );
        }
    }

    fn write(
        &mut self,
        sort: u8,
        [source, rule, device]: AlarmKey,
        record: Option<impl serde::Serialize>,
    ) {
        if !self.is_off {
            self.revision += 1;
            let value =
                record.map(|record| postcard::to_stdvec(&record).expect("an alarm can be written"));
            self.writes
                .push((keys::of_rule(sort, source, rule, device), value));
        }
    }

    /// The log keeps its entries for `keep` seconds.
    pub fn save(&mut self, now: f64, keep: f64, storage: &mut dyn Storage) {
        for (key, value) in self.writes.drain(..) {
            match value {
                Some(value) => storage.put(&key, &value),
                None => storage.delete(&key),
            }
        }
        self.log.save(now, keep, storage);
    }
}
