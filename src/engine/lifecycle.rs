//! How devices come and go: saving, restoring, reloading, admitting and forgetting.

use std::ops::ControlFlow;

use foldhash::{HashMap, HashSet};

use super::clock::{Micros, NEVER, micros};
use super::fleet::Fleet;
use super::layout::{Conversion, Layout, keys};
use super::rejection::Rejection;
use super::{
    Device, DeviceIndex, Direction, Effects, Engine, Output, RuleSet, Storage, StorageError,
};
use crate::lang::{Value, ones};

/// Visits every record of one sort, without the key's first byte. Giving `None` says that the record is damaged.
pub(super) fn read_all(
    storage: &mut dyn Storage,
    sort: u8,
    mut visit: impl FnMut(&[u8], &[u8]) -> Option<()>,
) -> Result<(), StorageError> {
    let mut damaged = None;
    storage.scan(
        &[sort],
        &[sort + 1],
        Direction::Forward,
        &mut |key, value| {
            if visit(&key[1..], value).is_some() {
                return ControlFlow::Continue(());
            }
            damaged = Some(StorageError(format!(
                "the record `{}` is damaged",
                key.escape_ascii()
            )));
            ControlFlow::Break(())
        },
    )?;
    damaged.map_or(Ok(()), Err)
}

impl Engine {
    /// Writes what has changed since it was last called.
    pub fn save(&mut self, storage: &mut dyn Storage) {
        let (mut key, mut record, mut has_written) = (Vec::new(), Vec::new(), false);
        for (source, fleet) in self.rules.sources.iter().zip(&mut self.fleets) {
            fleet.devices.drain_unsaved(|device| {
                let hash = *fleet.saved_layout.get_or_insert_with(|| {
                    let (hash, bytes) = Layout::new(&self.rules, source).stored();
                    storage.put(&keys::layout(hash), &bytes);
                    hash
                });
                record.clear();
                record.extend_from_slice(&hash);
                postcard::to_io(device, &mut record).expect("a device can be written");
                keys::device(&source.name, &device.id, &mut key);
                storage.put(&key, &record);
                has_written = true;
            });
        }
        let has_timers = !self.timers.is_empty() || self.desks.next_wake().is_some();
        if (has_written || has_timers) && self.timers.saved != self.clock.link() {
            self.timers.saved = self.clock.link();
            storage.put(&[keys::CLOCK], &self.timers.saved.to_le_bytes());
        }
        self.save_calculators(storage);
    }

    /// Reads what was saved, perhaps under other rules. Call it once, before anything else.
    pub fn restore(&mut self, effects: &mut Effects) -> Result<(), StorageError> {
        read_all(effects.storage, keys::CLOCK, |_, link| {
            self.timers.saved = Micros::from_le_bytes(link.try_into().ok()?);
            self.clock.resume_at(self.timers.saved);
            Some(())
        })?;
        read_all(effects.storage, keys::METADATA, |id, json| {
            let overlay: Value = serde_json::from_slice(json).ok()?;
            self.metadata.overlay(
                &self.rules,
                std::str::from_utf8(id).ok()?.into(),
                Some(overlay),
            );
            Some(())
        })?;
        self.restore_devices(effects)?;
        self.resume();
        self.restore_calculators(effects)?;
        self.resume_boards(effects)
    }

    fn restore_devices(&mut self, effects: &mut Effects) -> Result<(), StorageError> {
        let mut layouts = HashMap::<[u8; 8], Layout>::default();
        read_all(effects.storage, keys::LAYOUT, |hash, bytes| {
            layouts.insert(hash.try_into().ok()?, postcard::from_bytes(bytes).ok()?);
            Some(())
        })?;
        let (mut conversions, mut orphans) = (HashMap::default(), HashSet::default());
        read_all(effects.storage, keys::DEVICE, |key, record| {
            let (name, id) = std::str::from_utf8(key).ok()?.split_once('\0')?;
            let (hash, record) = record.split_first_chunk::<8>()?;
            let source = self
                .rules
                .sources
                .iter()
                .position(|source| source.name == name);
            let old = layouts.get(hash)?;
            let conversion = conversions.entry((*hash, source)).or_insert_with(|| {
                let new =
                    source.map(|source| Layout::new(&self.rules, &self.rules.sources[source]));
                Conversion::new(old.clone(), new.unwrap_or_default())
            });
            let mut device: Device = postcard::from_bytes(record)
                .ok()
                .filter(|device| conversion.old().fits(device))?;
            device.id = id.into();
            let has_changed = conversion.apply(&mut device, self.clock.link(), effects.outputs);
            match source.map(|source| &mut self.fleets[source].devices) {
                None => _ = orphans.insert(name.to_owned()),
                Some(devices) => {
                    let index = devices.insert(device);
                    has_changed.then(|| devices.mark_unsaved(index));
                }
            }
            Some(())
        })?;
        orphans
            .iter()
            .for_each(|source| delete_source(source, effects.storage));
        let used: HashSet<[u8; 8]> = conversions.keys().map(|(hash, _)| *hash).collect();
        layouts
            .keys()
            .filter(|hash| !used.contains(*hash))
            .for_each(|hash| effects.storage.delete(&keys::layout(*hash)));
        Ok(())
    }

    /// Swaps in other rules. Sources and rules are matched by name, and the old machine code is freed.
    pub fn reload(&mut self, rules: RuleSet, now: f64, effects: &mut Effects) {
        self.advance(now, effects);
        self.save_calculators(effects.storage);
        let fleets = rules
            .sources
            .iter()
            .map(|source| Fleet::new(source, &rules.limits))
            .collect();
        let (old_rules, old_fleets) = (
            std::mem::replace(&mut self.rules, rules),
            std::mem::replace(&mut self.fleets, fleets),
        );
        for (
            old_source,
            Fleet {
                mut devices,
                counters,
                ..
            },
        ) in old_rules.sources.iter().zip(old_fleets)
        {
            let heir = self
                .rules
                .sources
                .iter()
                .position(|source| source.name == old_source.name);
            let new = heir.map(|heir| Layout::new(&self.rules, &self.rules.sources[heir]));
            let conversion =
                Conversion::new(Layout::new(&old_rules, old_source), new.unwrap_or_default());
            for index in devices.indexes() {
                if conversion.apply(&mut devices[index], self.clock.link(), effects.outputs) {
                    devices.mark_unsaved(index);
                }
            }
            match heir.map(|heir| &mut self.fleets[heir]) {
                None => delete_source(&old_source.name, effects.storage),
                Some(fleet) => {
                    fleet.devices = devices;
                    fleet.counters.continue_from(&counters);
                }
            }
        }
        self.metadata.reconfigure(&self.rules);
        self.resume();
        if let Err(fault) = self.restore_calculators(effects) {
            effects.outputs.push(Output::Notice(format!(
                "the calculators' state could not be read: {fault}"
            )));
        }
        if let Err(fault) = self.resume_boards(effects) {
            effects.outputs.push(Output::Notice(format!(
                "the retained messages of removed boards were not cleared: {fault}"
            )));
        }
    }

    /// Works out what is not stored: who is firing, and the queue of timers.
    fn resume(&mut self) {
        self.timers.clear();
        self.next_sweep = 0;
        for source in 0..self.fleets.len() {
            for index in self.fleets[source].devices.indexes() {
                let fleet = &mut self.fleets[source];
                fleet.devices[index].wake = NEVER;
                active_rules(&fleet.devices[index])
                    .for_each(|rule| fleet.counters.totals.rules[rule].firing += 1);
                self.schedule(source, index);
            }
        }
    }

    /// Takes in a device whose first message is from `time`.
    pub(super) fn admit(
        &mut self,
        source: usize,
        mut device: Device,
        time: f64,
        effects: &mut Effects,
    ) -> Result<DeviceIndex, Rejection> {
        let is_full = |engine: &Engine| {
            engine
                .fleets
                .iter()
                .map(|fleet| fleet.devices.len())
                .sum::<usize>()
                >= engine.rules.limits.devices
        };
        if is_full(self) && self.clock.link() >= self.next_sweep {
            self.forget_idle(effects);
        }
        if is_full(self) {
            return Err(Rejection::too_many_devices(&self.rules.limits));
        }
        (device.heard, device.seen) = (self.clock.link(), self.clock.now());
        device.lag = self.clock.link() - micros(time);
        Ok(self.fleets[source].devices.insert(device))
    }

    /// Finding them walks every device, so it makes room for a hundredth of the limit at once, and waits a second.
    fn forget_idle(&mut self, effects: &mut Effects) {
        let latest = self.clock.link() - micros(self.rules.limits.idle);
        let mut idle: Vec<(Micros, usize, DeviceIndex)> = Vec::new();
        for (source, fleet) in self.fleets.iter().enumerate() {
            let devices = fleet
                .devices
                .iter()
                .filter(|(_, device)| device.heard <= latest);
            idle.extend(devices.map(|(index, device)| (device.heard, source, index)));
        }
        idle.sort_unstable();
        let batch = self.rules.limits.devices.div_ceil(100);
        self.next_sweep = if idle.len() > batch {
            0
        } else {
            self.clock.link() + micros(1.0)
        };
        idle.into_iter()
            .take(batch)
            .for_each(|(_, source, index)| self.forget(source, index, effects));
    }

    fn forget(&mut self, source: usize, index: DeviceIndex, effects: &mut Effects) {
        self.forget_calculators(source, index, effects);
        self.forget_boards(source, index, effects);
        let (definition, fleet) = (&self.rules.sources[source], &mut self.fleets[source]);
        let Some(mut device) = fleet.devices.remove(index) else {
            return;
        };
        self.timers.cancel(source, index, &device);
        fleet.counters.totals.forgotten += 1;
        active_rules(&device).for_each(|rule| fleet.counters.totals.rules[rule].firing -= 1);
        Conversion::new(Layout::new(&self.rules, definition), Layout::default()).apply(
            &mut device,
            0,
            &mut self.asides,
        );
        let mut key = Vec::new();
        keys::device(&definition.name, &device.id, &mut key);
        effects.storage.delete(&key);
    }
}

fn active_rules(device: &Device) -> impl Iterator<Item = usize> {
    device
        .rules
        .iter()
        .enumerate()
        .flat_map(|(word, bits)| ones(bits.active).map(move |bit| word * 64 + bit))
}

fn delete_source(name: &str, storage: &mut dyn Storage) {
    let mut from = Vec::new();
    keys::device(name, "", &mut from);
    // No UTF-8 starts with this byte.
    storage.delete_range(&from, &[&from[..], &[0xFF]].concat());
}
