//! From a change in a member to the messages of its groups.

use super::admission::Admitted;
use super::{Engine, streams};
use crate::engine::devices::Device;
use crate::engine::events::Incoming;
use crate::engine::groups::{Cause, Due, Member};
use crate::engine::intake::{Decoded, set_timestamp};
use crate::engine::rejection::Rejection;
use crate::engine::ruleset::Feed;
use crate::engine::storage::Storage;
use crate::engine::streams::Streams;
use crate::engine::time::{DeviceClock, Place, Stamp, micros, seconds};
use crate::lang::Value;

impl Engine {
    /// The cause for a change that happens now, in the device's own time if it has one.
    pub(super) fn event_of(&self, place: Place) -> Cause {
        let clock = &self.devices[place].clock;
        Cause::Event(
            clock
                .newest
                .map_or(self.clock.now(), |_| seconds(clock.at(self.clock.link()))),
        )
    }

    /// Reads a device again for its groups, and gives those their messages.
    #[inline]
    pub(super) fn tell_groups(&mut self, place: Place, cause: Cause, storage: &mut dyn Storage) {
        if !self.rules.sources[place.source].feeds.is_empty() {
            self.update_memberships(place, cause, true);
            self.send_to_groups(storage);
        }
    }

    /// A device that is not `present` leaves all its groups.
    #[inline(never)]
    pub(super) fn update_memberships(&mut self, place: Place, cause: Cause, is_present: bool) {
        let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
        if source.feeds.is_empty() {
            return;
        }
        let slots = &mut self.sources[place.source].timer_slots;
        let around = self
            .metadata
            .surroundings(&self.rules, &device.id, self.clock.now(), 0);
        source
            .compiled
            .memory
            .load_latest(&device.remembered, true, slots);
        around.fill(&source.schema, slots);
        let env = self.rules.surroundings(self.clock.now(), 0).env();
        streams::fill_without_message(&self.rules, &self.devices, place, None, env, slots);

        let Device {
            id,
            clock,
            memberships,
            ..
        } = &mut self.devices[place];
        let silence = self.clock.link() - clock.heard;
        let counts =
            |feed: &Feed| is_present && feed.stale.is_none_or(|stale| silence < micros(stale));
        self.groups.update(
            &self.rules,
            Member {
                place,
                id,
                memberships,
            },
            cause,
            (slots, env),
            counts,
        );
    }

    /// A group's message may make further groups due, which this goes on to.
    #[inline(never)]
    pub(super) fn send_to_groups(&mut self, storage: &mut dyn Storage) {
        while let Some(due) = self.groups.due.pop_front() {
            match self.admit_group(&due) {
                Ok(admitted) => {
                    let message = Incoming {
                        topic: &due.id,
                        retained: matches!(due.cause, Cause::Retained(_)),
                        arrived: Some(self.clock.now()),
                        ..Incoming::default()
                    };
                    self.take_admitted(admitted, &message, storage);
                }
                Err(rejection) => {
                    let stats = &mut self.sources[due.source].stats;
                    stats.rejected[rejection.reason as usize] += 1;
                    if stats.rejected[rejection.reason as usize] == 1 {
                        self.events.notice(format!(
                            "group `{}` skips `{}` and others: {}",
                            stats.name, due.id, rejection.detail
                        ));
                    }
                }
            }
        }
    }

    /// Puts a group's message into its source's slots.
    fn admit_group(
        &mut self,
        &Due {
            source,
            ref id,
            cause,
        }: &Due,
    ) -> Result<Admitted, Rejection> {
        let (Cause::Message(time) | Cause::Event(time) | Cause::Retained(time)) = cause else {
            unreachable!("no group is due while state is restored")
        };
        let (definition, parts) = (&self.rules.sources[source], &mut self.sources[source]);
        parts.stats.messages += 1;
        let device = match self.devices.of(source).find(id) {
            Some(device) => device,
            // No device makes room for a group, as it might be the member whose message this is.
            None if self.devices.count() >= self.rules.limits.devices => {
                return Err(Rejection::too_many_devices(&self.rules.limits));
            }
            None => {
                let clock = DeviceClock {
                    is_awaited: true,
                    ..DeviceClock::new(time, &self.clock)
                };
                self.devices
                    .of_mut(source)
                    .insert(Device::new(id, definition, clock))
            }
        };
        let place = Place { source, device };
        let device = &self.devices[place];
        let time = device.clock.newest.map_or(time, |newest| newest.max(time));
        let slots = &mut parts.slots;
        slots.clear();
        definition
            .compiled
            .whole_slot
            .into_iter()
            .for_each(|whole| slots.set(whole, Some(&Value::Map(Default::default()))));
        definition.compiled.memory.recall(&device.remembered, slots);
        set_timestamp(definition, time, slots);
        self.metadata
            .surroundings(&self.rules, id, self.clock.now(), 0)
            .fill(&definition.schema, slots);
        self.groups.fill(&self.rules, source, id, slots);
        Streams::begin(definition, false, slots);
        Ok(Admitted {
            place,
            stamp: Stamp {
                time,
                is_timed: true,
                is_late: false,
                is_ambiguous: true,
            },
            decoded: Decoded {
                own_time: Some(time),
                fingerprint: time.to_bits(),
                topic: 0,
                batch: 1,
                is_death: false,
            },
            recency: None,
            is_heard: true,
        })
    }
}
