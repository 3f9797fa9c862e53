//! Saving the engine's state, and taking it up again after a restart or under other rules.

use std::mem::replace;

use ecow::EcoString;
use foldhash::{HashMap, HashSet};

use super::{Engine, SourceParts, job};
use crate::engine::boards::{Boards, Occasion};
use crate::engine::calculator::{Assignments, CalculatorSet, Job};
use crate::engine::devices::{Conversion, Device, Devices, layout};
use crate::engine::events::Effects;
use crate::engine::records::{
    AssignmentsRecord, DeviceRecord, Layout, LayoutHash, delete_all, keys, read_all,
};
use crate::engine::ruleset::RuleSet;
use crate::engine::storage::{Storage, StorageError};
use crate::engine::time::{Micros, Place, Schedule};

/// After an edit, devices are recalculated this far apart, so that messages are taken in between.
const STAGGER: Micros = 1000;

impl Engine {
    /// Writes what has changed since it was last called.
    pub fn save(&mut self, storage: &mut dyn Storage) {
        let (mut record, mut bytes, mut has_written) = (DeviceRecord::default(), Vec::new(), false);
        for (index, (source, parts)) in self.rules.sources.iter().zip(&mut self.sources).enumerate()
        {
            self.devices.of_mut(index).drain_unsaved(|device| {
                let hash = *parts.saved_layout.get_or_insert_with(|| {
                    let (hash, bytes) = layout(&self.rules, source).encode();
                    storage.put(&keys::layout(hash), &bytes);
                    hash
                });
                device.save(&mut record);
                record.encode(hash, &mut bytes);
                storage.put(&keys::device(&source.name, &device.id), &bytes);
                if let Some(calculators) = &mut device.calculators {
                    calculators.save(&source.name, &device.id, storage, &mut bytes);
                }
                has_written = true;
            });
        }
        if (has_written || self.schedule.counts_link_time()) && self.saved_link != self.clock.link()
        {
            self.saved_link = self.clock.link();
            storage.put(&[keys::CLOCK], &self.saved_link.to_le_bytes());
        }
    }

    /// Reads what was saved, perhaps under other rules. Call it once, before anything else.
    pub fn restore(&mut self, effects: &mut Effects) -> Result<(), StorageError> {
        read_all(effects.storage, &[keys::CLOCK], |_, link| {
            self.saved_link = Micros::from_le_bytes(link.try_into().ok()?);
            Some(())
        })?;
        self.clock.resume_at(self.saved_link);
        self.metadata.restore(&self.rules, effects.storage)?;
        self.restore_devices(effects.storage)?;
        self.resume(effects)
    }

    /// Swaps in other rules. Sources and rules are matched by name, and the old machine code is freed.
    pub fn reload(&mut self, rules: RuleSet, now: f64, effects: &mut Effects) {
        self.advance(now, effects);
        self.save(effects.storage);
        let parts = rules
            .sources
            .iter()
            .map(|source| SourceParts::new(source, &rules))
            .collect();
        let old_parts = replace(&mut self.sources, parts);
        let mut old_devices = replace(&mut self.devices, Devices::new(rules.sources.len()));
        let old_rules = replace(&mut self.rules, rules);
        (self.schedule, self.boards, self.next_sweep) =
            (Schedule::default(), Boards::new(&self.rules), 0);
        self.metadata.reload(&self.rules);

        for (index, (old, old_parts)) in old_rules.sources.iter().zip(old_parts).enumerate() {
            let source = self.rules.find_source(&old.name);
            let conversion = self.conversion(layout(&old_rules, old), source);
            for device in std::mem::take(old_devices.of_mut(index)).into_devices() {
                let mut record = DeviceRecord::default();
                device.save(&mut record);
                self.adopt(source, device.id, record, &conversion);
            }
            match source.map(|source| &mut self.sources[source]) {
                Some(parts) => {
                    parts.judge.reload(&old_parts.judge);
                    parts.calculators.reload(&old_parts.calculators);
                    parts.stats = old_parts.stats;
                }
                None => delete_all(effects.storage, &keys::of_source(keys::DEVICE, &old.name)),
            }
        }
        if let Err(fault) = self.resume(effects) {
            self.events.notice(format!(
                "the state of calculators and boards could not be read: {fault}"
            ));
            self.deliver(effects);
        }
    }

    fn restore_devices(&mut self, storage: &mut dyn Storage) -> Result<(), StorageError> {
        let mut layouts = HashMap::<LayoutHash, Layout>::default();
        read_all(storage, &[keys::LAYOUT], |hash, bytes| {
            layouts.insert(hash.try_into().ok()?, postcard::from_bytes(bytes).ok()?);
            Some(())
        })?;
        let (mut conversions, mut removed) = (HashMap::default(), HashSet::default());
        read_all(storage, &[keys::DEVICE], |key, bytes| {
            let (name, id) = str::from_utf8(key).ok()?.split_once('\0')?;
            let (hash, record) = DeviceRecord::decode(bytes)?;
            let (source, old) = (
                self.rules.find_source(name),
                layouts.get(&hash).filter(|old| old.fits(&record))?,
            );
            let conversion = conversions
                .entry((hash, source))
                .or_insert_with(|| self.conversion(old.clone(), source));
            self.adopt(source, id.into(), record, conversion);
            removed.extend(source.is_none().then(|| name.to_owned()));
            Some(())
        })?;
        for name in removed {
            delete_all(storage, &keys::of_source(keys::DEVICE, &name));
        }
        for hash in layouts
            .keys()
            .filter(|hash| conversions.keys().all(|(used, _)| used != *hash))
        {
            storage.delete(&keys::layout(*hash));
        }
        Ok(())
    }

    fn conversion(&self, old: Layout, source: Option<usize>) -> Conversion {
        let new = source.map(|source| layout(&self.rules, &self.rules.sources[source]));
        Conversion::new(old, new.unwrap_or_default())
    }

    /// Puts a device from before a restart or a reload into the table, if its source is still there.
    fn adopt(
        &mut self,
        source: Option<usize>,
        id: EcoString,
        mut record: DeviceRecord,
        conversion: &Conversion,
    ) {
        let has_changed = conversion.apply(&id, &mut record, self.clock.link(), &mut self.events);
        let Some(source) = source else { return };
        let device = Device::restore(id, record);
        self.sources[source].judge.restore(&device.alarms);
        let place = Place {
            source,
            device: self.devices.of_mut(source).insert(device),
        };
        if has_changed {
            self.devices.mark_unsaved(place);
        }
    }

    /// With the devices in place, reads the other parts' state and fills the schedule.
    fn resume(&mut self, effects: &mut Effects) -> Result<(), StorageError> {
        let calculators = self.restore_calculators(effects.storage);
        for place in self.devices.places() {
            self.schedule_device(place);
        }
        let boards = self.with_boards(Occasion::Time, effects.storage, Boards::restore);
        self.deliver(effects);
        calculators.and(boards)
    }

    fn restore_calculators(&mut self, storage: &mut dyn Storage) -> Result<(), StorageError> {
        let mut stored: Vec<(EcoString, EcoString, AssignmentsRecord)> = Vec::new();
        read_all(storage, &[keys::ASSIGNMENTS], |key, record| {
            let (source, id) = str::from_utf8(key.strip_suffix(&[0xFF])?)
                .ok()?
                .split_once('\0')?;
            stored.push((source.into(), id.into(), postcard::from_bytes(record).ok()?));
            Some(())
        })?;
        let (none, mut resume_at) = (CalculatorSet::default(), self.clock.link());
        for (name, id, record) in stored {
            let source = self.rules.find_source(&name);
            let place = source.and_then(|source| {
                Some(Place {
                    source,
                    device: self.devices.of(source).find(&id)?,
                })
            });
            let job = match place {
                Some(place) => job(
                    &self.rules,
                    place.source,
                    (&id, 0),
                    &self.metadata,
                    &self.clock,
                ),
                None => Job {
                    set: &none,
                    prefix: &self.rules.prefix,
                    limits: &self.rules.limits,
                    geofences: &self.rules.geofences,
                    source: &name,
                    device: &id,
                    around: Default::default(),
                    link: 0,
                    device_time: 0,
                },
            };
            let (restored, differs) =
                Assignments::restore(record, &job, resume_at, &mut self.events, storage)?;
            let Some(place) = place else { continue };
            self.devices[place].calculators = restored;
            if differs {
                self.devices.mark_unsaved(place);
                resume_at += STAGGER;
            }
        }
        Ok(())
    }
}
