//! All that is kept about one device, and the table of a source's devices.

use std::hash::BuildHasher;

use ecow::EcoString;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};
use smallvec::{SmallVec, smallvec};

use super::Source;
use super::clock::{Micros, NEVER};
use super::history::History;

/// A device's place among its source's. It holds until the device is forgotten, through reloads too.
pub type DeviceIndex = usize;

/// How many fingerprints of its past messages a device keeps. The repeat of an older message is late, so few are
/// enough where nothing answers a late one.
pub(super) const NARROW_WINDOW: usize = 4;
pub(super) const WIDE_WINDOW: usize = 48;
/// A tracker that misses its acknowledgement sends its whole array again.
pub(super) const BATCH_WINDOW: usize = 1024;

/// The state of 64 rules, a bit each. This is a stored format.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RuleBits {
    /// The rule's result is true.
    pub active: u64,
    /// It is active, or waits for its `for`.
    pub held: u64,
    /// A retained result of it lies on the broker.
    pub published: u64,
    /// Home Assistant has been told of it.
    pub announced: u64,
}

/// The end of a rule's `for`, or its next reminder if it is active. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timer {
    pub rule: usize,
    /// In the device's own time; for a `silent` rule, in link time.
    pub due: Micros,
}

/// This is a stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Device {
    #[serde(skip)]
    pub id: EcoString,
    /// The newest time that a message of its own has claimed.
    pub newest: Option<f64>,
    /// When it was last heard, in UNIX seconds.
    pub seen: f64,
    /// The same in link time.
    pub(super) heard: Micros,
    /// Link time less the device's own.
    pub(super) lag: Micros,
    /// Counts the events that no fingerprint tells apart.
    pub(super) serial: u64,
    pub(super) history: History,
    #[serde(with = "inline")]
    pub(super) rules: SmallVec<[RuleBits; 2]>,
    pub(super) timers: Vec<Timer>,
    /// The fingerprints of its latest timestamped messages, as a ring.
    #[serde(with = "inline")]
    recent: SmallVec<[u64; NARROW_WINDOW]>,
    next_recent: usize,
    /// Its place in the queue of timers.
    #[serde(skip, default = "never")]
    pub(super) wake: Micros,
    #[serde(skip)]
    is_unsaved: bool,
    /// Whether the last message to arrive was late.
    #[serde(skip)]
    pub(super) was_late: bool,
}

/// Short lists stand inside the device, which spares each message a cache miss, and are stored as any list is.
mod inline {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};
    use smallvec::{Array, SmallVec};

    pub fn serialize<A: Array<Item: Serialize>, S: Serializer>(
        list: &SmallVec<A>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        list.as_slice().serialize(to)
    }

    pub fn deserialize<'a, A: Array<Item: Deserialize<'a>>, D: Deserializer<'a>>(
        from: D,
    ) -> Result<SmallVec<A>, D::Error> {
        Ok(Vec::deserialize(from)?.into_iter().collect())
    }
}

fn never() -> Micros {
    NEVER
}

impl Device {
    pub(super) fn new(id: &str, source: &Source) -> Device {
        Device {
            id: id.into(),
            newest: None,
            seen: 0.0,
            heard: 0,
            lag: 0,
            serial: 0,
            history: source.compiled.memory.empty(),
            rules: smallvec![RuleBits::default(); source.compiled.masks.len()],
            timers: Vec::new(),
            recent: SmallVec::new(),
            next_recent: 0,
            wake: NEVER,
            is_unsaved: false,
            was_late: false,
        }
    }

    /// Whether the result of a rule of its source is true.
    #[inline]
    pub fn is_active(&self, rule: usize) -> bool {
        self.rules[rule / 64].active >> (rule % 64) & 1 != 0
    }

    /// The seconds for which a rule's `when` must still hold, counted from the device's last message.
    pub fn pending(&self, rule: usize) -> Option<f64> {
        let timer = self
            .timers
            .iter()
            .find(|timer| timer.rule == rule && !self.is_active(rule))?;
        Some(super::clock::seconds(timer.due + self.lag - self.heard))
    }

    /// The last value of a field in its source's schema, and the time of the message that brought it.
    pub fn last(
        &self,
        source: &Source,
        field: crate::lang::Slot,
    ) -> Option<(crate::lang::Value, f64)> {
        source.compiled.memory.last(&self.history, field)
    }

    /// Each field that it has sent and its source reads: the name, the last value and that value's time.
    pub fn remembered<'a>(
        &'a self,
        source: &'a Source,
    ) -> impl Iterator<Item = (&'a str, crate::lang::Value, f64)> {
        let last = |(slot, name): (_, &'a EcoString)| {
            self.last(source, slot)
                .map(|(value, time)| (&**name, value, time))
        };
        source.schema.fields().filter_map(last)
    }

    #[inline]
    pub(super) fn has_sent(&self, fingerprint: u64) -> bool {
        self.recent.contains(&fingerprint)
    }

    #[inline]
    pub(super) fn note_sent(&mut self, fingerprint: u64, window: usize) {
        if self.next_recent >= window {
            self.next_recent = 0;
        }
        match self.recent.get_mut(self.next_recent) {
            Some(oldest) => *oldest = fingerprint,
            None => {
                if self.recent.len() == self.recent.capacity() {
                    self.recent
                        .reserve_exact(window.saturating_sub(self.recent.len()));
                }
                self.recent.push(fingerprint);
            }
        }
        self.next_recent += 1;
    }
}

#[derive(Default)]
pub struct Devices {
    places: Vec<Option<Device>>,
    free: Vec<DeviceIndex>,
    by_id: HashTable<u32>,
    hasher: RandomState,
    unsaved: Vec<u32>,
}

impl Devices {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    #[inline]
    pub fn find(&self, id: &str) -> Option<DeviceIndex> {
        let found = self.by_id.find(self.hasher.hash_one(id), |index| {
            self[*index as usize].id == id
        });
        found.map(|index| *index as usize)
    }

    pub fn get(&self, index: DeviceIndex) -> Option<&Device> {
        self.places.get(index)?.as_ref()
    }

    /// The id must be new.
    pub fn insert(&mut self, device: Device) -> DeviceIndex {
        let hash = self.hasher.hash_one(device.id.as_str());
        let index = self.free.pop().unwrap_or_else(|| {
            self.places.push(None);
            self.places.len() - 1
        });
        self.places[index] = Some(device);
        let id = |index: &u32| {
            self.places[*index as usize]
                .as_ref()
                .map_or("", |device| &device.id)
        };
        self.by_id
            .insert_unique(hash, index as u32, |index| self.hasher.hash_one(id(index)));
        index
    }

    pub fn remove(&mut self, index: DeviceIndex) -> Option<Device> {
        let device = self.places.get_mut(index)?.take()?;
        let entry = self
            .by_id
            .find_entry(self.hasher.hash_one(device.id.as_str()), |found| {
                *found as usize == index
            });
        entry.ok()?.remove();
        self.free.push(index);
        Some(device)
    }

    pub fn iter(&self) -> impl Iterator<Item = (DeviceIndex, &Device)> {
        self.places
            .iter()
            .enumerate()
            .filter_map(|(index, place)| Some((index, place.as_ref()?)))
    }

    /// The table from an index on, with a gap wherever a device was forgotten.
    pub(super) fn places_from(&self, index: DeviceIndex) -> &[Option<Device>] {
        self.places.get(index..).unwrap_or_default()
    }

    pub fn indexes(&self) -> Vec<DeviceIndex> {
        self.iter().map(|(index, _)| index).collect()
    }

    #[inline]
    pub fn mark_unsaved(&mut self, index: DeviceIndex) {
        if !std::mem::replace(&mut self[index].is_unsaved, true) {
            self.unsaved.push(index as u32);
        }
    }

    /// Visits each device that has changed since this was last called.
    pub fn drain_unsaved(&mut self, mut visit: impl FnMut(&Device)) {
        for index in self.unsaved.drain(..) {
            if let Some(device) = self.places[index as usize]
                .as_mut()
                .filter(|device| device.is_unsaved)
            {
                device.is_unsaved = false;
                visit(device);
            }
        }
    }
}

impl std::ops::Index<DeviceIndex> for Devices {
    type Output = Device;

    #[inline]
    fn index(&self, index: DeviceIndex) -> &Device {
        self.get(index)
            .expect("an index is dropped with its device")
    }
}

impl std::ops::IndexMut<DeviceIndex> for Devices {
    #[inline]
    fn index_mut(&mut self, index: DeviceIndex) -> &mut Device {
        self.places[index]
            .as_mut()
            .expect("an index is dropped with its device")
    }
}
