//! How devices come and go, and changes to their metadata.

use super::{Engine, is_expected, job};
use crate::engine::boards::Occasion;
use crate::engine::devices::{Conversion, Device, layout};
use crate::engine::events::Effects;
use crate::engine::records::{DeviceRecord, Layout, delete_all, keys};
use crate::engine::rejection::Rejection;
use crate::engine::ruleset::Expected;
use crate::engine::storage::Storage;
use crate::engine::time::{DeviceClock, DeviceIndex, Micros, Place, SECOND, micros};

impl Engine {
    /// Puts a new device into the table, making room for it if that is full.
    #[inline(never)]
    pub(super) fn add_device(
        &mut self,
        source: usize,
        device: Device,
        storage: &mut dyn Storage,
    ) -> Result<Place, Rejection> {
        let limit = self.rules.limits.devices;
        if self.devices.count() >= limit && self.clock.link() >= self.next_sweep {
            self.forget_idle(storage);
        }
        if self.devices.count() >= limit {
            return Err(Rejection::too_many_devices(&self.rules.limits));
        }
        Ok(Place {
            source,
            device: self.devices.of_mut(source).insert(device),
        })
    }

    /// Finding idle devices walks them all, so this makes room for a hundredth of the limit at once, and when it finds
    /// no more it waits a second.
    fn forget_idle(&mut self, storage: &mut dyn Storage) {
        let latest = self.clock.link() - micros(self.rules.limits.idle);
        let unexpected = self.devices.iter().filter(|(place, device)| {
            !is_expected(
                &self.rules.sources[place.source],
                &device.id,
                &self.metadata,
            )
        });
        let heard = unexpected.map(|(place, device)| (device.clock.heard, place));
        let mut idle: Vec<(Micros, Place)> = heard.filter(|(heard, _)| *heard <= latest).collect();
        idle.sort_unstable();
        let batch = self.rules.limits.devices.div_ceil(100);
        self.next_sweep = if idle.len() > batch {
            0
        } else {
            self.clock.link() + SECOND
        };
        for (_, place) in idle.into_iter().take(batch) {
            self.forget(place, storage);
        }
    }

    /// Removes a device from the table, the schedule, storage and the broker.
    pub(super) fn forget(&mut self, place: Place, storage: &mut dyn Storage) {
        self.judge_last_known(place, self.present(place), |judge, subject, slots| {
            judge.forget(subject, slots)
        });
        self.update_memberships(place, self.event_of(place), false);
        if let Some(calculators) = &self.devices[place].calculators {
            let job = job(
                &self.rules,
                place.source,
                (&self.devices[place].id, 0),
                &self.metadata,
                &self.clock,
            );
            calculators.forget(&job, &mut self.events, storage);
        }
        self.with_boards(Occasion::Message, storage, |boards, drawing| {
            boards.forget(place, drawing)
        });

        let (source, parts) = (
            &self.rules.sources[place.source],
            &mut self.sources[place.source],
        );
        let Some(mut device) = self.devices.of_mut(place.source).remove(place.device) else {
            return;
        };
        self.schedule.cancel(place, &mut device.wakes);
        parts
            .intake
            .forget(source, (place.device, &device.id), storage);

        parts.stats.forgotten += 1;

        let mut record = DeviceRecord::default();
        device.save(&mut record);
        Conversion::new(layout(&self.rules, source), Layout::default()).apply(
            &device.id,
            &mut record,
            0,
            &mut self.events,
        );
        storage.delete(&keys::device(&source.name, &device.id));
        self.catalog.forget(&source.name, &device.id, storage);
        delete_all(
            storage,
            &keys::of_device(keys::WINDOWS, &source.name, &device.id),
        );
    }

    /// Forgets a device at an operator's wish. One that is expected is then awaited afresh.
    pub fn forget_device(&mut self, source: usize, device: DeviceIndex, effects: &mut Effects) {
        let id = self.devices[Place { source, device }].id.clone();
        self.forget(Place { source, device }, effects.storage);
        self.follow_expectation(source, &id, effects.storage);
        self.send_to_groups(effects.storage);
        self.draw_boards(Occasion::Message, effects.storage);
        self.deliver(effects);
    }

    /// Adds the devices that `expected` lists, and forgets those that it no longer does and that were never heard.
    pub(super) fn follow_expected(&mut self, storage: &mut dyn Storage) {
        for source in 0..self.sources.len() {
            let awaited = self
                .devices
                .of(source)
                .iter()
                .filter(|(_, device)| device.clock.is_awaited);
            let mut ids: Vec<_> = awaited.map(|(_, device)| device.id.clone()).collect();
            match &self.rules.sources[source].expected {
                Expected::None => {}
                Expected::Listed(listed) => ids.extend(listed.iter().cloned()),
                Expected::WithMetadata => ids.extend(self.metadata.ids().cloned()),
            }
            ids.sort_unstable();
            ids.iter()
                .for_each(|id| self.follow_expectation(source, id, storage));
        }
    }

    fn follow_expectation(&mut self, source: usize, id: &str, storage: &mut dyn Storage) {
        let definition = &self.rules.sources[source];
        let known = self
            .devices
            .of(source)
            .find(id)
            .map(|device| Place { source, device });
        match (known, is_expected(definition, id, &self.metadata)) {
            (Some(place), false) if self.devices[place].clock.is_awaited => {
                self.forget(place, storage)
            }
            (None, true) => {
                let clock = DeviceClock {
                    is_awaited: true,
                    ..DeviceClock::new(self.clock.now(), &self.clock)
                };
                match self.add_device(source, Device::new(id, definition, clock), storage) {
                    Ok(place) => {
                        self.pick(place);
                        self.device_changed(place);
                        self.update_memberships(place, self.event_of(place), true);
                    }
                    Err(rejection) => self.events.notice(format!(
                        "the expected device `{id}` is not watched: {}",
                        rejection.detail
                    )),
                }
            }
            _ => {}
        }
    }

    /// Does what a message on the device's metadata topic does, and has the broker retain that message.
    pub fn write_metadata(
        &mut self,
        id: &str,
        payload: Vec<u8>,
        effects: &mut Effects,
    ) -> Result<(), String> {
        if self
            .metadata
            .write(id, payload, &self.rules, &mut self.events, effects.storage)?
        {
            self.metadata_changed(id, effects.storage);
        }
        self.draw_boards(Occasion::Message, effects.storage);
        self.deliver(effects);
        Ok(())
    }

    pub(super) fn metadata_changed(&mut self, id: &str, storage: &mut dyn Storage) {
        (0..self.sources.len()).for_each(|source| self.follow_expectation(source, id, storage));
        // Defaults lie under every device's metadata.
        let places = if id == "*" {
            self.devices.places()
        } else {
            self.devices.named(id).collect()
        };
        for place in places {
            self.pick(place);
            self.device_changed(place);
            self.update_memberships(place, self.event_of(place), true);
        }
        self.send_to_groups(storage);
    }
}
