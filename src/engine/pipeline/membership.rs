//! How devices come and go, and changes to their metadata.

use super::{Engine, job};
use crate::engine::boards::Occasion;
use crate::engine::devices::{Conversion, Device, layout};
use crate::engine::events::Effects;
use crate::engine::records::{DeviceRecord, Layout, keys};
use crate::engine::rejection::Rejection;
use crate::engine::storage::Storage;
use crate::engine::time::{Micros, Place, SECOND, micros};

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
        let heard = self
            .devices
            .iter()
            .map(|(place, device)| (device.clock.heard, place));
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
        parts.judge.forget(&device.alarms);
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
            self.metadata_changed(id);
        }
        self.draw_boards(Occasion::Message, effects.storage);
        self.deliver(effects);
        Ok(())
    }

    pub(super) fn metadata_changed(&mut self, id: &str) {
        for place in self.devices.named(id).collect::<Vec<_>>() {
            self.device_changed(place);
        }
    }
}
