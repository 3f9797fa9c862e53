//! Saving the engine's state, and taking it up again after a restart or under other rules.

use std::mem::{swap, take};

use ecow::EcoString;
use foldhash::{HashMap, HashSet};

use super::{Engine, job};
use crate::engine::boards::{Boards, Occasion};
use crate::engine::calculator::Assignments;
use crate::engine::devices::{Conversion, Device, layout};
use crate::engine::edits::{Catalog, Edit, Layouts, stored_link};
use crate::engine::events::Effects;
use crate::engine::groups::Cause;
use crate::engine::records::{
    AssignmentsRecord, DeviceRecord, Kind, LayoutHash, ResultRecord, delete_all, keys, read_all,
};
use crate::engine::rules::Alarms;
use crate::engine::ruleset::RuleSet;
use crate::engine::storage::{Storage, StorageError};
use crate::engine::time::{DeviceIndex, Due, Micros, NEVER, Place, micros};
use crate::engine::windows::Restorer;

type Fallible = Result<(), StorageError>;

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
                if let Some(windows) = &mut device.windows {
                    windows.save(
                        &source.compiled.streams.windows,
                        [&source.name, &device.id],
                        storage,
                    );
                }
                has_written = true;
            });
        }
        self.alarm_store
            .save(self.clock.now(), self.rules.log, storage);
        if take(&mut self.is_catalog_unsaved) {
            self.catalog.save(storage);
        }
        if (has_written || self.schedule.counts_link_time()) && self.saved_link != self.clock.link()
        {
            self.saved_link = self.clock.link();
            storage.put(&[keys::CLOCK], &self.saved_link.to_le_bytes());
        }
    }

    /// Reads what was saved, perhaps under other rules. Call it once, before anything else.
    pub fn restore(&mut self, effects: &mut Effects) -> Fallible {
        self.saved_link = stored_link(effects.storage)?;
        self.clock.resume_at(self.saved_link);
        self.metadata.restore(&self.rules, effects.storage)?;
        self.restore_parts(effects.storage)?;
        self.deliver(effects);
        Ok(())
    }

    /// Swaps in other rules. A new engine reads what this one saves, so a reload and a restart treat edits alike.
    pub fn reload(&mut self, rules: RuleSet, now: f64, effects: &mut Effects) {
        self.advance(now, effects);
        self.save(effects.storage);
        let mut next = Engine::new(rules, now);
        (next.clock, next.saved_link) = (self.clock.clone(), self.saved_link);
        swap(&mut next.metadata, &mut self.metadata);
        next.metadata.reload(&next.rules);
        match next.restore_parts(effects.storage) {
            Ok(()) => {
                next.take_counts_of(self);
                *self = next;
            }
            Err(fault) => {
                self.metadata = next.metadata;
                self.metadata.reload(&self.rules);
                self.events.notice(format!(
                    "the old rules stay in force, as the stored state could not be read: {fault}"
                ));
            }
        }
        self.deliver(effects);
    }

    /// Sources, rules and calculators go on from the counts of those of their names.
    fn take_counts_of(&mut self, old: &mut Engine) {
        for (source, old_parts) in old.rules.sources.iter().zip(&mut old.sources) {
            if let Some(parts) = self
                .rules
                .find_source(&source.name)
                .map(|index| &mut self.sources[index])
            {
                parts.judge.reload(&old_parts.judge);
                parts.calculators.reload(&old_parts.calculators);
                parts.stats = take(&mut old_parts.stats);
            }
        }
        self.unforwarded = old.unforwarded;
        self.alarm_store.revision += old.alarm_store.revision + 1;
        self.advisory.logging = old.advisory.logging;
    }

    fn restore_parts(&mut self, storage: &mut dyn Storage) -> Fallible {
        self.catalog = Catalog::read(storage)?;
        let mut edit = Edit {
            storage,
            events: &mut self.events,
            now: self.clock.now(),
            link: self.clock.link(),
        };
        let returned = self.catalog.follow(&self.rules, &mut edit)?;
        if self.catalog.oldest_aside().is_some() {
            // How long state has been aside is told by link time, which a crash must not set back.
            storage.put(&[keys::CLOCK], &self.clock.link().to_le_bytes());
        }
        self.delete_expired(storage)?;
        self.alarm_store.log.restore(storage)?;

        let (layouts, mut used) = (Layouts::read(storage)?, HashSet::default());
        for source in 0..self.sources.len() {
            self.restore_devices(source, &layouts, &mut used, storage)?;
            self.restore_alarms(source, storage)?;
            self.sources[source]
                .intake
                .restore(&self.rules.sources[source], storage)?;
            self.restore_windows(source, storage)?;
            self.restore_calculators(source, storage)?;
        }
        // Records that are set aside need their layouts too.
        if self.catalog.oldest_aside().is_none() {
            layouts
                .0
                .keys()
                .filter(|hash| !used.contains(*hash))
                .for_each(|hash| storage.delete(&keys::layout(*hash)));
        }
        self.republish_named(&returned, storage);
        self.devices
            .places()
            .into_iter()
            .for_each(|place| self.resume(place));
        self.with_boards(Occasion::Time, storage, Boards::restore)?;
        self.follow_expected(storage);
        self.send_to_groups(storage);
        Ok(())
    }

    /// Deletes what has been set aside for long enough, and schedules the next such deletion.
    pub(super) fn delete_expired(&mut self, storage: &mut dyn Storage) -> Fallible {
        let mut edit = Edit {
            storage,
            events: &mut self.events,
            now: self.clock.now(),
            link: self.clock.link(),
        };
        for name in self.catalog.expire(self.rules.set_aside, &mut edit)? {
            let source = self
                .rules
                .find_source(&name.source)
                .filter(|_| name.kind == Kind::Calculator);
            for (_, device) in source
                .map(|source| self.devices.of_mut(source).iter_mut())
                .into_iter()
                .flatten()
            {
                device
                    .calculators
                    .iter_mut()
                    .for_each(|calculators| calculators.drop_aside(&name.own));
            }
        }
        self.schedule_deletion();
        Ok(())
    }

    pub(super) fn schedule_deletion(&mut self) {
        let due = self
            .catalog
            .oldest_aside()
            .map_or(NEVER, |since| micros(since + self.rules.set_aside));
        self.schedule
            .move_to(due, Due::Expiry, Place::NOWHERE, &mut self.wakes);
    }

    fn restore_devices(
        &mut self,
        source: usize,
        layouts: &Layouts,
        used: &mut HashSet<LayoutHash>,
        storage: &mut dyn Storage,
    ) -> Fallible {
        let (definition, mut conversions) = (&self.rules.sources[source], HashMap::default());
        read_all(
            storage,
            &keys::of_source(keys::DEVICE, &definition.name),
            |id, bytes| {
                let (id, mut stored) = (str::from_utf8(id).ok()?, layouts.decode(bytes)?);
                let conversion = conversions.entry(stored.hash).or_insert_with(|| {
                    Conversion::new(stored.layout.clone(), layout(&self.rules, definition))
                });
                let has_changed =
                    conversion.apply(id, &mut stored.record, self.clock.link(), &mut self.events);
                let device = self.devices.of_mut(source).insert(Device::restore(
                    id.into(),
                    stored.record,
                    definition,
                ));
                let place = Place { source, device };
                self.sources[source]
                    .judge
                    .restore(device, &self.devices[place].alarms);
                if has_changed {
                    self.devices.mark_unsaved(place);
                }
                Some(())
            },
        )?;
        used.extend(conversions.into_keys());
        Ok(())
    }

    /// Reads what is stored of each rule's alarms. An edit of `emit` leaves records of no use, which are deleted.
    fn restore_alarms(&mut self, source: usize, storage: &mut dyn Storage) -> Fallible {
        type Restore = fn(&mut Alarms, usize, &[u8]) -> Option<bool>;
        let result: Restore = |alarms, rule, bytes| {
            Some(alarms.restore_since(
                rule,
                postcard::from_bytes::<ResultRecord>(bytes).ok()?.since,
            ))
        };
        let details: Restore = |alarms, rule, bytes| {
            Some(alarms.restore_rule(rule, postcard::from_bytes(bytes).ok()?))
        };
        let (definition, table) = (&self.rules.sources[source], self.devices.of_mut(source));
        for (index, rule) in definition.rules.iter().enumerate() {
            for (sort, restore) in [(keys::RESULT, result), (keys::ALARM, details)] {
                let (prefix, mut obsolete) = (
                    keys::of_rule(sort, &definition.name, &rule.name, ""),
                    Vec::new(),
                );
                read_all(storage, &prefix, |id, bytes| {
                    let device = table.find(str::from_utf8(id).ok()?);
                    if !device.map_or(Some(false), |device| {
                        restore(&mut table[device].alarms, index, bytes)
                    })? {
                        obsolete.push([&prefix, id].concat());
                    }
                    Some(())
                })?;
                obsolete.iter().for_each(|key| storage.delete(key));
            }
        }
        Ok(())
    }

    fn restore_windows(&mut self, source: usize, storage: &mut dyn Storage) -> Fallible {
        let (definition, table) = (&self.rules.sources[source], self.devices.of_mut(source));
        let (plan, prefix) = (
            &definition.compiled.streams.windows,
            keys::of_source(keys::WINDOWS, &definition.name),
        );
        // Samples stay for as long as a rule that is set aside may return to them.
        if plan.tables.is_empty() && self.catalog.oldest_aside().is_none() {
            if table.len() > 0 {
                delete_all(storage, &prefix);
            }
            return Ok(());
        }
        let mut restorers: Vec<(Option<DeviceIndex>, Restorer)> = Vec::new();
        read_all(storage, &prefix, |key, bytes| {
            let (id, number) = key.split_last_chunk()?;
            if u64::from_be_bytes(*number) > 0 {
                return restorers.last_mut()?.1.take_samples(bytes, plan);
            }
            let device = table.find(str::from_utf8(id.strip_suffix(&[0xFF])?).ok()?);
            restorers.push((device, Restorer::of_snapshot(bytes, plan)?));
            Some(())
        })?;
        self.sources[source].has_unread_windows = plan.tables.is_empty() && !restorers.is_empty();
        for (device, restorer) in restorers {
            if let Some(device) = device {
                table[device].windows = Some(Box::new(restorer.finish(plan)));
            }
        }
        Ok(())
    }

    fn restore_calculators(&mut self, source: usize, storage: &mut dyn Storage) -> Fallible {
        let mut stored: Vec<(EcoString, AssignmentsRecord)> = Vec::new();
        read_all(
            storage,
            &keys::of_source(keys::ASSIGNMENTS, &self.rules.sources[source].name),
            |key, record| {
                let id = str::from_utf8(key.strip_suffix(&[0xFF])?).ok()?;
                stored.push((id.into(), postcard::from_bytes(record).ok()?));
                Some(())
            },
        )?;
        let mut resume_at = self.clock.link();
        for (id, record) in stored {
            let Some(place) = self
                .devices
                .of(source)
                .find(&id)
                .map(|device| Place { source, device })
            else {
                continue;
            };
            let job = job(&self.rules, source, (&id, 0), &self.metadata, &self.clock);
            let (restored, differs) = Assignments::restore(record, &job, resume_at, storage)?;
            self.devices[place].calculators = Some(restored);
            if differs {
                self.devices.mark_unsaved(place);
                resume_at += STAGGER;
            }
        }
        Ok(())
    }

    /// Brings a restored device into line with the rules as they now are, and puts it into the schedule.
    fn resume(&mut self, place: Place) {
        let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
        if !device.clock.is_awaited {
            device
                .alarms
                .start_ticks(source, device.clock.at(self.clock.link()));
        }
        let active = device.alarms.active().count();
        let is_marked = device
            .alarms
            .all_raised()
            .iter()
            .any(|raised| raised.is_marked);
        self.pick(place);
        if is_marked {
            self.judge_last_known(place, self.present(place), |judge, subject, slots| {
                judge.review_suppression(subject, slots)
            });
        }
        if is_marked || self.devices[place].alarms.active().count() != active {
            self.devices.mark_unsaved(place);
        }
        self.schedule_device(place);
        self.update_memberships(place, Cause::Restoring, true);
    }
}
