//! One device's records in storage: each calculator's intervals and checkpoints.
//!
//! A key is its sort, the source, NUL, the device and 0xFF; then any calculator and 0xFF; then a time.

use std::ops::ControlFlow;
use std::sync::Arc;

use smallvec::SmallVec;

use super::context::Fallible;
use super::{Calculator, EARLIEST};
use crate::engine::history::{Blocks, History, Row};
use crate::engine::records::checkpoint::KeyRecord;
use crate::engine::records::damaged;
use crate::engine::records::keys::{ASSIGNMENTS, CHECKPOINT, INTERVAL};
use crate::engine::storage::{Direction, Storage};
use crate::engine::time::{Micros, NEVER, seconds};
use crate::lang::Value;

/// Intervals are read as messages so many at a time, or so many bytes.
const PAGE_ROWS: usize = 256;
const PAGE_BYTES: usize = 1 << 20;

type Bytes = SmallVec<[u8; 64]>;

/// An interval's place among its calculator's: its beginning, and a count for those that share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(Micros, u32);

impl Key {
    pub fn save(self) -> KeyRecord {
        (self.0, self.1)
    }

    pub fn restore((time, count): KeyRecord) -> Key {
        Key(time, count)
    }

    pub fn at(time: Micros) -> Key {
        Key(time, 0)
    }

    pub fn next(self) -> Key {
        Key(self.0, self.1 + 1)
    }
}

/// An interval, as it was last published.
#[derive(Clone)]
pub struct Entry {
    pub key: Key,
    pub id: u64,
    pub begin: Micros,
    pub end: Micros,
    /// Later than `end` while `update_delay` holds back its growth.
    pub live_end: Micros,
    pub value: Value,
    /// The value, as every topic and its record have it.
    pub json: Arc<[u8]>,
}

/// An entry whose JSON has not been parsed.
pub struct Stored<'a> {
    pub key: Key,
    id: u64,
    pub begin: Micros,
    pub end: Micros,
    pub json: &'a [u8],
}

impl Stored<'_> {
    fn parsed(&self) -> Option<Entry> {
        let Stored {
            key,
            id,
            begin,
            end,
            json,
        } = *self;
        Some(Entry {
            key,
            id,
            begin,
            end,
            live_end: end,
            value: serde_json::from_slice(json).ok()?,
            json: json.into(),
        })
    }
}

pub struct Archive<'a> {
    pub storage: &'a mut dyn Storage,
    pub source: &'a str,
    pub device: &'a str,
}

fn go_on_if(condition: bool) -> Option<ControlFlow<()>> {
    Some(if condition {
        ControlFlow::Continue(())
    } else {
        ControlFlow::Break(())
    })
}

impl Archive<'_> {
    fn prefix(&self, sort: u8, calculator: Option<&str>) -> Bytes {
        let mut bytes = Bytes::new();
        for part in [
            &[sort],
            self.source.as_bytes(),
            &[0],
            self.device.as_bytes(),
            &[0xFF],
        ] {
            bytes.extend_from_slice(part);
        }
        if let Some(calculator) = calculator {
            bytes.extend_from_slice(calculator.as_bytes());
            bytes.push(0xFF);
        }
        bytes
    }

    fn key(&self, sort: u8, calculator: Option<&str>, Key(time, count): Key) -> Bytes {
        let mut bytes = self.prefix(sort, calculator);
        bytes.extend_from_slice(&(time ^ Micros::MIN).to_be_bytes());
        if count > 0 {
            bytes.extend_from_slice(&count.to_be_bytes());
        }
        bytes
    }

    /// Giving `None` says that the record is damaged.
    fn scan(
        &mut self,
        (sort, calculator): (u8, Option<&str>),
        [from, to]: [Key; 2],
        direction: Direction,
        mut visit: impl FnMut(Key, &[u8]) -> Option<ControlFlow<()>>,
    ) -> Fallible {
        let (start, mut fault) = (self.prefix(sort, calculator).len(), None);
        let [from, to] = [from, to].map(|key| self.key(sort, calculator, key));
        self.storage
            .scan(&from, &to, direction, &mut |bytes, record| {
                let key = bytes[start..].split_first_chunk().map(|(time, count)| {
                    Key(
                        Micros::from_be_bytes(*time) ^ Micros::MIN,
                        count.try_into().map_or(0, u32::from_be_bytes),
                    )
                });
                key.and_then(|key| visit(key, record)).unwrap_or_else(|| {
                    fault = Some(damaged(bytes));
                    ControlFlow::Break(())
                })
            })?;
        fault.map_or(Ok(()), Err)
    }

    fn delete_before(&mut self, sort: u8, calculator: Option<&str>, key: Key) {
        self.storage.delete_range(
            &self.prefix(sort, calculator),
            &self.key(sort, calculator, key),
        );
    }

    pub fn blocks(&mut self) -> Blocks<'_> {
        Blocks {
            storage: self.storage,
            source: self.source,
            device: self.device,
        }
    }

    /// A page of a calculator's intervals from `from` to `to`, both included, as messages. Those that begin together merge, as messages do.
    pub fn intervals_as_rows(
        &mut self,
        calculator: &str,
        from: Micros,
        to: Micros,
    ) -> Fallible<Vec<Row>> {
        let (mut rows, mut bytes) = (Vec::<Row>::new(), 0);
        self.visit(
            calculator,
            [from, to.saturating_add(1)].map(Key::at),
            Direction::Forward,
            |stored| {
                let time = stored.key.0;
                let earlier = rows
                    .pop_if(|row| row.time == time)
                    .and_then(|mut row| row.values.pop()?);
                if earlier.is_none() && (rows.len() >= PAGE_ROWS || bytes >= PAGE_BYTES) {
                    return go_on_if(false);
                }
                let merged = earlier
                    .unwrap_or_default()
                    .overlaid(&stored.parsed()?.value);
                let value =
                    merged.overlaid(&Value::from_iter([("timestamp", seconds(time).into())]));
                rows.push(Row {
                    time,
                    values: vec![Some(value)],
                    too_old_for: Vec::new(),
                });
                bytes += stored.json.len();
                go_on_if(true)
            },
        )?;
        Ok(rows)
    }

    pub fn put_interval(&mut self, calculator: &str, entry: &Entry) {
        let mut record = postcard::to_stdvec(&(entry.id, entry.begin, entry.end))
            .expect("numbers can be written");
        record.extend_from_slice(&entry.json);
        self.storage
            .put(&self.key(INTERVAL, Some(calculator), entry.key), &record);
    }

    pub fn delete_interval(&mut self, calculator: &str, key: Key) {
        self.storage
            .delete(&self.key(INTERVAL, Some(calculator), key));
    }

    pub fn delete_intervals_before(&mut self, calculator: &str, key: Key) {
        self.delete_before(INTERVAL, Some(calculator), key);
    }

    fn visit(
        &mut self,
        calculator: &str,
        range: [Key; 2],
        direction: Direction,
        mut visit: impl FnMut(Stored) -> Option<ControlFlow<()>>,
    ) -> Fallible {
        self.scan(
            (INTERVAL, Some(calculator)),
            range,
            direction,
            |key, record| {
                let ((id, begin, end), json) = postcard::take_from_bytes(record).ok()?;
                visit(Stored {
                    key,
                    id,
                    begin,
                    end,
                    json,
                })
            },
        )
    }

    /// Goes back from the last interval that begins before `time`, for as long as `goes_on` says.
    pub fn look_back(
        &mut self,
        calculator: &str,
        time: Micros,
        mut goes_on: impl FnMut(&Stored) -> bool,
    ) -> Fallible {
        self.visit(
            calculator,
            [EARLIEST, time].map(Key::at),
            Direction::Backward,
            |stored| go_on_if(goes_on(&stored)),
        )
    }

    /// The intervals before a key, newest first, for as long as they are `wanted`.
    pub fn latest(
        &mut self,
        calculator: &str,
        to: Key,
        mut wanted: impl FnMut(&Stored) -> bool,
    ) -> Fallible<Vec<Entry>> {
        let mut entries = Vec::new();
        self.visit(
            calculator,
            [Key::at(EARLIEST), to],
            Direction::Backward,
            |stored| {
                let is_wanted = wanted(&stored);
                if is_wanted {
                    entries.push(stored.parsed()?);
                }
                go_on_if(is_wanted)
            },
        )?;
        Ok(entries)
    }

    pub fn last_before(&mut self, calculator: &str, to: Key) -> Fallible<Option<Entry>> {
        let mut is_first = true;
        Ok(self
            .latest(calculator, to, |_| std::mem::take(&mut is_first))?
            .pop())
    }

    /// The intervals from a key on that share a moment with `from..=to`, oldest first.
    pub fn overlapping(
        &mut self,
        of: &Calculator,
        first: Key,
        [from, to]: [Micros; 2],
    ) -> Fallible<Vec<Entry>> {
        let (mut entries, split) = (Vec::new(), Key::at(to + 1).max(first));
        let ways = [
            ([first, split], Direction::Backward),
            ([split, Key::at(NEVER)], Direction::Forward),
        ];
        for (range, direction) in ways
            .into_iter()
            .take(if of.plan.disorder > 0 { 2 } else { 1 })
        {
            let mut misses = 0;
            self.visit(&of.key, range, direction, |stored| {
                if stored.begin <= to && stored.end >= from {
                    entries.push(stored.parsed()?);
                } else {
                    misses += 1;
                }
                go_on_if(misses <= of.plan.disorder)
            })?;
        }
        entries.sort_by_key(|entry| entry.key);
        Ok(entries)
    }

    pub fn put_checkpoint(&mut self, calculator: &str, time: Micros, record: &[u8]) {
        self.storage.put(
            &self.key(CHECKPOINT, Some(calculator), Key::at(time)),
            record,
        );
    }

    /// The first checkpoint that a scan of `from..to` meets.
    pub fn checkpoint(
        &mut self,
        calculator: &str,
        range: [Micros; 2],
        direction: Direction,
    ) -> Fallible<Option<(Micros, Vec<u8>)>> {
        let mut found = None;
        self.scan(
            (CHECKPOINT, Some(calculator)),
            range.map(Key::at),
            direction,
            |key, record| {
                found = Some((key.0, record.to_vec()));
                go_on_if(false)
            },
        )?;
        Ok(found)
    }

    pub fn delete_checkpoint(&mut self, calculator: &str, time: Micros) {
        self.storage
            .delete(&self.key(CHECKPOINT, Some(calculator), Key::at(time)));
    }

    pub fn delete_checkpoints(&mut self, calculator: &str, range: [Micros; 2]) {
        let [from, to] = range.map(|time| self.key(CHECKPOINT, Some(calculator), Key::at(time)));
        self.storage.delete_range(&from, &to);
    }

    pub fn put_assignments(&mut self, record: &[u8]) {
        self.storage.put(&self.prefix(ASSIGNMENTS, None), record);
    }

    pub fn delete_calculator(&mut self, calculator: &str) {
        self.delete_intervals_before(calculator, Key::at(NEVER));
        self.delete_before(CHECKPOINT, Some(calculator), Key::at(NEVER));
    }

    /// Deletes what is not of one calculator.
    pub fn delete_device(&mut self) {
        History::default().delete_all(&mut self.blocks());
        self.storage.delete(&self.prefix(ASSIGNMENTS, None));
    }
}
