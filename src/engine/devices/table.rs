//! Finding a device by its id or its place.

use std::hash::BuildHasher;
use std::ops::{Index, IndexMut};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::Device;
use crate::engine::time::{DeviceIndex, Place};

/// Every device, in a table for each source.
pub struct Devices(Vec<Table>);

impl Devices {
    pub fn new(sources: usize) -> Devices {
        Devices((0..sources).map(|_| Table::default()).collect())
    }

    pub fn source_count(&self) -> usize {
        self.0.len()
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(Table::len).sum()
    }

    #[inline]
    pub fn of(&self, source: usize) -> &Table {
        &self.0[source]
    }

    #[inline]
    pub fn of_mut(&mut self, source: usize) -> &mut Table {
        &mut self.0[source]
    }

    /// Nothing, if the device has been forgotten.
    pub fn get_mut(&mut self, place: Place) -> Option<&mut Device> {
        self.0
            .get_mut(place.source)?
            .places
            .get_mut(place.device)?
            .as_mut()
    }

    /// The device of this id in each source that knows one.
    pub fn named<'a>(&'a self, id: &'a str) -> impl Iterator<Item = Place> + 'a {
        let tables = self.0.iter().enumerate();
        tables.filter_map(|(source, table)| {
            Some(Place {
                source,
                device: table.find(id)?,
            })
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (Place, &Device)> {
        let tables = self.0.iter().enumerate();
        tables.flat_map(|(source, table)| {
            table
                .iter()
                .map(move |(device, it)| (Place { source, device }, it))
        })
    }

    pub fn places(&self) -> Vec<Place> {
        self.iter().map(|(place, _)| place).collect()
    }

    #[inline]
    pub fn mark_unsaved(&mut self, place: Place) {
        let table = &mut self.0[place.source];
        if !std::mem::replace(&mut table[place.device].is_unsaved, true) {
            table.unsaved.push(place.device as u32);
        }
    }
}

/// One source's devices.
#[derive(Default)]
pub struct Table {
    places: Vec<Option<Device>>,
    free: Vec<DeviceIndex>,
    by_id: HashTable<u32>,
    hasher: RandomState,
    unsaved: Vec<u32>,
}

impl Table {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    #[inline(always)]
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

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (DeviceIndex, &mut Device)> {
        self.places
            .iter_mut()
            .enumerate()
            .filter_map(|(index, place)| Some((index, place.as_mut()?)))
    }

    /// The table from an index on, with a gap wherever a device was forgotten.
    pub(super) fn places_from(&self, index: DeviceIndex) -> &[Option<Device>] {
        self.places.get(index..).unwrap_or_default()
    }

    /// Visits each device that has changed since this was last called.
    pub fn drain_unsaved(&mut self, mut visit: impl FnMut(&mut Device)) {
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

impl Index<DeviceIndex> for Table {
    type Output = Device;

    #[inline]
    fn index(&self, index: DeviceIndex) -> &Device {
        self.get(index)
            .expect("an index is dropped with its device")
    }
}

impl IndexMut<DeviceIndex> for Table {
    #[inline]
    fn index_mut(&mut self, index: DeviceIndex) -> &mut Device {
        self.places[index]
            .as_mut()
            .expect("an index is dropped with its device")
    }
}

impl Index<Place> for Devices {
    type Output = Device;

    #[inline]
    fn index(&self, place: Place) -> &Device {
        &self.0[place.source][place.device]
    }
}

impl IndexMut<Place> for Devices {
    #[inline]
    fn index_mut(&mut self, place: Place) -> &mut Device {
        &mut self.0[place.source][place.device]
    }
}
