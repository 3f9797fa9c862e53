//! Whether a message counts: its device, its time, repeats, and `accept`.

use std::time::Duration;

use super::Engine;
use super::streams::Unaccepted;
use crate::engine::devices::Device;
use crate::engine::events::Incoming;
use crate::engine::intake::{self, Decoded, Delivery, Recency};
use crate::engine::rejection::Rejection;
use crate::engine::storage::Storage;
use crate::engine::surroundings::Surroundings;
use crate::engine::time::{DeviceClock, Place, Stamp, Trust};
use crate::message::Captures;

/// The log names so many devices with a wrong clock for each source. The rest are only counted.
const NAMED_WRONG_CLOCKS: u64 = 100;

/// A message that counts: it has a device and a time, is no repeat, and has passed `accept`.
#[derive(Clone, Copy)]
pub(super) struct Admitted {
    pub place: Place,
    pub stamp: Stamp,
    pub decoded: Decoded,
    /// Where its own time lies against the device's newest, if it has one.
    pub recency: Option<Recency>,
    /// It is a sign of the device's life, which a broker's "offline" is not.
    pub is_heard: bool,
}

impl Engine {
    /// Identifies a message, places it in time, and asks `accept`. A repeat gives nothing. `taken` are the fingerprints
    /// of the messages that have counted in the same payload.
    #[inline(always)]
    pub(super) fn admit(
        &mut self,
        source: usize,
        (message, captures): (&Incoming, Captures),
        decoded: Decoded,
        taken: &[u64],
        storage: &mut dyn Storage,
    ) -> Result<Option<Admitted>, Rejection> {
        let (definition, parts) = (&self.rules.sources[source], &mut self.sources[source]);
        let delivery = Delivery {
            message,
            captures,
            source: definition,
            rules: &self.rules,
        };
        let id = intake::device_id(delivery, &parts.slots, &mut parts.id)?;
        let known = self
            .devices
            .of(source)
            .find(id)
            .map(|device| Place { source, device });
        let arrival = message.arrived.unwrap_or(self.clock.now());
        let mut stamp = DeviceClock::default().stamp(decoded.own_time, arrival);
        let (mut trust, mut recency) = (Trust::Believed, decoded.own_time.map(|_| Recency::Newer));
        if let Some(place) = known {
            let device = &mut self.devices[place];
            let own = intake::time_after(
                device.clock.newest,
                decoded,
                delivery,
                &self.clock,
                &parts.slots,
            );
            trust = device
                .clock
                .trust_after(own, message.arrived.filter(|_| !message.retained));
            let is_wrong = matches!(trust, Trust::Wrong);
            stamp = device.clock.stamp(own.filter(|_| !is_wrong), arrival);
            recency = own.map(|own| Recency::of(own, device.clock.newest, is_wrong));
            let is_twin = || taken.contains(&decoded.fingerprint);
            let is_news = is_wrong && !device.has_wrong_clock();
            if !is_news
                && recency
                    .is_some_and(|recency| device.repeats.is_repeat(&decoded, recency, is_twin))
            {
                self.take_repeat(place, trust, message, storage);
                return Ok(None);
            }
            stamp.is_ambiguous =
                recency == Some(Recency::Same) && device.repeats.may_have_had(&decoded);
            if device.clock.is_ahead && stamp.is_timed && !stamp.is_late && !message.retained {
                definition
                    .compiled
                    .memory
                    .forget_newer(&mut device.remembered, stamp.time);
                device.clock.is_ahead = false;
            }
            if !stamp.is_late {
                definition
                    .compiled
                    .memory
                    .recall(&device.remembered, &mut parts.slots);
            }
        }
        intake::set_timestamp(definition, stamp.time, &mut parts.slots);
        let around = Surroundings {
            topic: Some(message.topic),
            ..self
                .metadata
                .surroundings(&self.rules, id, self.clock.now(), decoded.fingerprint)
        };
        around.fill(&definition.schema, &mut parts.slots);
        parts
            .intake
            .check_position(definition, &mut parts.slots, around.env());
        parts
            .intake
            .adviser
            .casts
            .check(definition, id, &parts.slots, &mut self.advisory);

        let slots = if definition.compiled.streams.is_used {
            let (rules, devices, env) = (&self.rules, &self.devices, around.env());
            let message = Unaccepted {
                rules,
                devices,
                source: definition,
                known,
                stamp,
                is_retained: message.retained,
                env,
                clock: &self.clock,
            };
            message.compute(
                &mut parts.streams,
                [&mut parts.slots, &mut parts.timer_slots],
                &mut parts.stats,
            )
        } else {
            &mut parts.slots
        };
        parts
            .intake
            .accept(definition, slots, around.env(), &mut parts.stats)?;
        let place = match known {
            Some(place) => place,
            None => {
                let clock = DeviceClock {
                    is_awaited: true,
                    ..DeviceClock::new(stamp.time, &self.clock)
                };
                let device = Device::new(id, definition, clock);
                self.add_device(source, device, storage)?
            }
        };
        if self.devices[place].clock.set_trust(trust) {
            self.note_wrong_clock(place, decoded.own_time.unwrap_or(arrival) - arrival);
        }
        Ok(Some(Admitted {
            place,
            stamp,
            decoded,
            recency,
            is_heard: !intake::says_offline(message) && !decoded.is_death,
        }))
    }

    /// A repeat counts once, but it shows that its device is alive.
    #[inline(never)]
    fn take_repeat(
        &mut self,
        place: Place,
        trust: Trust,
        message: &Incoming,
        storage: &mut dyn Storage,
    ) {
        let device = &mut self.devices[place];
        self.sources[place.source].stats.repeats += 1;
        self.explainer.refused(place.source, &device.id, || {
            "the message is an exact repeat, which counts once".into()
        });
        if message.retained {
            return;
        }
        device.clock.set_trust(trust);
        device.clock.hear(&self.clock);
        let source = &self.rules.sources[place.source];
        if source
            .silent_rules()
            .any(|(rule, _)| device.is_active(rule))
        {
            self.judge_last_known(place, self.present(place), |judge, subject, slots| {
                judge.hear(subject, slots)
            });
        }
        self.device_changed(place);
        self.tell_groups(place, self.event_of(place), storage);
    }

    /// `error` is how many seconds its clock is ahead.
    #[cold]
    fn note_wrong_clock(&mut self, place: Place, error: f64) {
        let stats = &mut self.sources[place.source].stats;
        stats.wrong_clocks += 1;
        if stats.wrong_clocks <= NAMED_WRONG_CLOCKS {
            let fault = if error.abs() < 1.0 {
                "has gone back".to_owned()
            } else {
                let by = Duration::from_secs(error.abs() as u64);
                format!("is wrong by {}", humantime::format_duration(by))
            };
            self.events.notice(format!(
                "source `{}`: the clock of `{}` {fault}, so its messages are timed by their arrival until it is set",
                stats.name, self.devices[place].id
            ));
        }
    }

    #[cold]
    pub(super) fn reject(&mut self, source: usize, message: &Incoming, rejection: &Rejection) {
        let stats = &mut self.sources[source].stats;
        stats.rejected[rejection.reason as usize] += 1;
        let is_binary = self.rules.sources[source].decoding.format.is_binary();
        self.events
            .push(rejection.event(&self.rules.prefix, &stats.name, message, is_binary));
        self.explainer.refused(source, message.topic, || {
            format!("the message was rejected: {}", rejection.detail)
        });
    }
}
