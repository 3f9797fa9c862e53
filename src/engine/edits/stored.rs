//! Walking and rewriting one source's stored devices.

use foldhash::HashMap;

use crate::engine::events::Events;
use crate::engine::records::{
    AssignmentsRecord, DeviceRecord, Layout, LayoutHash, damaged, delete_all, keys, read_all,
    read_one, update_all,
};
use crate::engine::storage::{Storage, StorageError};
use crate::engine::time::Micros;

pub type Fallible<T = ()> = Result<T, StorageError>;

/// Every stored layout.
pub struct Layouts(pub HashMap<LayoutHash, Layout>);

impl Layouts {
    pub fn read(storage: &mut dyn Storage) -> Fallible<Layouts> {
        let mut layouts = HashMap::default();
        read_all(storage, &[keys::LAYOUT], |hash, bytes| {
            layouts.insert(hash.try_into().ok()?, postcard::from_bytes(bytes).ok()?);
            Some(())
        })?;
        Ok(Layouts(layouts))
    }

    /// Nothing, if the record is damaged.
    pub fn decode(&self, bytes: &[u8]) -> Option<StoredDevice<'_>> {
        let (hash, record) = DeviceRecord::decode(bytes)?;
        let layout = self.0.get(&hash).filter(|layout| layout.fits(&record))?;
        Some(StoredDevice {
            hash,
            layout,
            record,
        })
    }
}

pub struct StoredDevice<'a> {
    pub hash: LayoutHash,
    pub layout: &'a Layout,
    pub record: DeviceRecord,
}

impl StoredDevice<'_> {
    pub fn write(&self, key: &[u8], storage: &mut dyn Storage) {
        let mut bytes = Vec::new();
        self.record.encode(self.hash, &mut bytes);
        storage.put(key, &bytes);
    }

    pub fn find_rule(&self, name: &str) -> Option<usize> {
        self.layout.rules.iter().position(|rule| rule.name == name)
    }
}

/// What a change to the stored state works on.
pub struct Edit<'a> {
    pub storage: &'a mut dyn Storage,
    /// For erasures and for the log.
    pub events: &'a mut Events,
    /// Wall time and link time.
    pub now: f64,
    pub link: Micros,
}

/// The link time that was last saved.
pub fn stored_link(storage: &mut dyn Storage) -> Fallible<Micros> {
    let Some(bytes) = read_one(storage, &[keys::CLOCK])? else {
        return Ok(0);
    };
    bytes
        .try_into()
        .map(Micros::from_le_bytes)
        .map_err(|_| damaged(&[keys::CLOCK]))
}

impl<'a> Edit<'a> {
    /// Where no engine is running.
    pub fn on_stored(
        storage: &'a mut dyn Storage,
        events: &'a mut Events,
        now: f64,
    ) -> Fallible<Edit<'a>> {
        Ok(Edit {
            link: stored_link(storage)?,
            storage,
            events,
            now,
        })
    }
}

impl Edit<'_> {
    /// Visits the device records whose keys are `prefix` and an id.
    pub(super) fn each_device(
        &mut self,
        prefix: &[u8],
        mut visit: impl FnMut(&mut Edit, &str, StoredDevice) -> Fallible,
    ) -> Fallible {
        let (layouts, mut outcome) = (Layouts::read(self.storage)?, Ok(()));
        let read = update_all(self.storage, prefix, |storage, id, bytes| {
            let mut edit = Edit {
                storage,
                events: self.events,
                now: self.now,
                link: self.link,
            };
            outcome = visit(&mut edit, str::from_utf8(id).ok()?, layouts.decode(bytes)?);
            outcome.as_ref().ok().copied()
        });
        outcome.and(read)
    }

    /// Visits the calculators of each of a source's devices. A record that `visit` changes is written.
    pub(super) fn each_assignments(
        &mut self,
        source: &str,
        mut visit: impl FnMut(&mut Edit, &str, &mut AssignmentsRecord) -> Fallible,
    ) -> Fallible {
        let mut outcome = Ok(());
        let read = update_all(
            self.storage,
            &keys::of_source(keys::ASSIGNMENTS, source),
            |storage, key, bytes| {
                let id = str::from_utf8(key.strip_suffix(&[0xFF])?).ok()?;
                let mut record: AssignmentsRecord = postcard::from_bytes(bytes).ok()?;
                let had_any = !record.list.is_empty();
                outcome = visit(
                    &mut Edit {
                        storage,
                        events: self.events,
                        now: self.now,
                        link: self.link,
                    },
                    id,
                    &mut record,
                );
                let (key, written) = (
                    keys::of_device(keys::ASSIGNMENTS, source, id),
                    postcard::to_stdvec(&record).ok()?,
                );
                if had_any && record.list.is_empty() {
                    storage.delete(&key);
                    delete_all(storage, &keys::of_device(keys::MESSAGE, source, id));
                } else if written != bytes {
                    storage.put(&key, &written);
                }
                outcome.as_ref().ok().copied()
            },
        );
        outcome.and(read)
    }

    /// Gives the keys that start with `from` the start `to`.
    pub(super) fn move_all(&mut self, from: &[u8], to: &[u8]) -> Fallible {
        update_all(self.storage, from, |storage, rest, value| {
            storage.put(&[to, rest].concat(), value);
            Some(())
        })?;
        delete_all(self.storage, from);
        Ok(())
    }
}

/// How much state there is under a name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub devices: u64,
    /// Those that stand.
    pub alarms: u64,
    /// How many ids have been given out.
    pub intervals: u64,
}

impl std::fmt::Display for Counts {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let counted =
            |count: u64, what: &str| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
        let more = [
            (self.alarms, "standing alarm"),
            (self.intervals, "interval"),
        ];
        formatter.write_str(&counted(self.devices, "device"))?;
        more.into_iter()
            .filter(|(count, _)| *count > 0)
            .try_for_each(|(count, what)| write!(formatter, ", {}", counted(count, what)))
    }
}
