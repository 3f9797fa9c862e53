//! The whole path of a message, top to bottom.

use super::{Engine, job};
use crate::engine::boards::Occasion;
use crate::engine::devices::Device;
use crate::engine::events::{Effects, Incoming};
use crate::engine::forward::Envelope;
use crate::engine::intake::{self, Contents, Decoded, Delivery};
use crate::engine::rejection::Rejection;
use crate::engine::rules::{Standing, Subject};
use crate::engine::storage::Storage;
use crate::engine::time::{DeviceClock, Micros, Place, Stamp};
use crate::message::Captures;

/// A message that counts: it has a device and a time, is no repeat, and has passed `accept`.
#[derive(Clone, Copy)]
struct Admitted {
    place: Place,
    stamp: Stamp,
    decoded: Decoded,
    is_first: bool,
}

/// What became of the messages in one payload, which decides whether routes and webhooks get it.
#[derive(Default)]
struct Outcome {
    /// The device of the first that counted.
    device: Option<Place>,
    has_repeat: bool,
}

impl Engine {
    /// Takes one MQTT message, after whatever was due before it arrived.
    pub fn ingest(&mut self, message: &Incoming, effects: &mut Effects) {
        if let Some(arrived) = message.arrived {
            self.pass_time(arrived, effects.storage);
        }
        if self.rules.is_own_topic(message.topic) {
            if let Some(id) =
                self.metadata
                    .take(message, &self.rules, &mut self.events, effects.storage)
            {
                self.metadata_changed(&id);
            }
        } else {
            let (mut device, mut is_repeat) = (None, false);
            for source in 0..self.sources.len() {
                let outcome = self.take_payload(source, message, effects.storage);
                is_repeat |= outcome.has_repeat && outcome.device.is_none();
                device = device.or(outcome.device);
            }
            if !is_repeat && !self.rules.forwards.is_empty() {
                self.forward_message(message, device);
            }
        }
        self.draw_boards(
            if message.retained {
                Occasion::Retained
            } else {
                Occasion::Message
            },
            effects.storage,
        );
        self.deliver(effects);
    }

    /// Decodes a payload if a source reads its topic, and takes each message in it.
    #[inline]
    fn take_payload(
        &mut self,
        source: usize,
        message: &Incoming,
        storage: &mut dyn Storage,
    ) -> Outcome {
        let (definition, parts) = (&self.rules.sources[source], &mut self.sources[source]);
        let mut outcome = Outcome::default();
        let Some(captures) = definition
            .topics
            .iter()
            .find_map(|filter| filter.captures(message.topic))
        else {
            return outcome;
        };
        let delivery = Delivery {
            message,
            captures,
            source: definition,
            rules: &self.rules,
        };
        match parts.intake.open(delivery, &self.clock, &mut parts.slots) {
            Ok(Contents::One) => {
                self.take_message(source, (message, captures), 1, &mut outcome, storage)
            }
            Ok(Contents::Several(all)) => {
                for part in &all {
                    let parts = &mut self.sources[source];
                    parts.intake.load(part, &mut parts.slots);
                    let message = Incoming {
                        payload: part.bytes.as_deref().unwrap_or(message.payload),
                        ..*message
                    };
                    self.take_message(
                        source,
                        (&message, captures),
                        all.len(),
                        &mut outcome,
                        storage,
                    );
                }
            }
            Err(rejection) => {
                parts.stats.messages += 1;
                self.reject(source, message, &rejection);
            }
        }
        outcome
    }

    /// Takes the message that is in its source's slots, through every stage.
    fn take_message(
        &mut self,
        source: usize,
        (message, captures): (&Incoming, Captures),
        batch: usize,
        outcome: &mut Outcome,
        storage: &mut dyn Storage,
    ) {
        let parts = &mut self.sources[source];
        parts.stats.messages += 1;
        let delivery = Delivery {
            message,
            captures,
            source: &self.rules.sources[source],
            rules: &self.rules,
        };
        let decoded =
            parts
                .intake
                .finish(delivery, batch, &self.clock, &parts.slots, &mut self.events);

        // In a recording without arrival times, the messages' own times move the clock.
        if let Some(time) = decoded
            .own_time
            .filter(|time| message.arrived.is_none() && self.clock.is_behind(*time))
        {
            self.pass_time(time, storage);
        }

        let admitted = match self.admit(source, (message, captures), decoded, storage) {
            Ok(Some(admitted)) => admitted,
            Ok(None) => return outcome.has_repeat = true,
            Err(rejection) => return self.reject(source, message, &rejection),
        };
        outcome.device.get_or_insert(admitted.place);

        if message.retained {
            self.take_retained(admitted);
        } else {
            let now = self.keep_time(admitted);
            self.calculate(admitted, now, message.arrived.is_some(), storage);
            self.judge(admitted, now);
            self.events.append(&mut self.interval_events);
            self.remember(admitted);
        }
        self.device_changed(admitted.place);
    }

    /// Identifies a message, places it in time, and asks `accept`. A repeat gives nothing.
    #[inline]
    fn admit(
        &mut self,
        source: usize,
        (message, captures): (&Incoming, Captures),
        decoded: Decoded,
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
        if let Some(device) = known.map(|place| &self.devices[place]) {
            stamp = device.clock.stamp(decoded.own_time, arrival);
            if device.clock.has_passed(stamp) && device.repeats.has(&decoded) {
                parts.stats.repeats += 1;
                self.explainer.refused(source, id, || {
                    "the message is an exact repeat, which counts once".into()
                });
                return Ok(None);
            }
            if !stamp.is_late {
                definition
                    .compiled
                    .memory
                    .recall(&device.remembered, &mut parts.slots);
            }
        }
        intake::set_timestamp(definition, stamp.time, &mut parts.slots);

        let around =
            self.metadata
                .surroundings(&self.rules, id, self.clock.now(), decoded.fingerprint);
        around.fill(&definition.schema, &mut parts.slots);
        parts
            .intake
            .adviser
            .check_types(definition, id, &parts.slots, &mut self.events);
        parts
            .intake
            .accept(definition, &mut parts.slots, around.env(), &mut parts.stats)?;

        let place = match known {
            Some(place) => place,
            None => {
                let device = Device::new(id, definition, DeviceClock::new(stamp.time, &self.clock));
                self.add_device(source, device, storage)?
            }
        };
        Ok(Some(Admitted {
            place,
            stamp,
            decoded,
            is_first: known.is_none(),
        }))
    }

    /// Moves the device's time on to the message's, firing the timers in between, and gives that time.
    #[inline]
    fn keep_time(
        &mut self,
        Admitted {
            place,
            stamp,
            decoded,
            ..
        }: Admitted,
    ) -> Micros {
        let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
        if stamp.is_timed {
            let answers_late = source.compiled.answers_late || !self.rules.forwards.is_empty();
            device.repeats.note(
                &decoded,
                answers_late,
                device.clock.newest == Some(stamp.time),
            );
        }
        self.sources[place.source].stats.late += u64::from(stamp.is_late);
        device.clock.hear(&self.clock);
        let movement = device.clock.advance(stamp, &self.clock);
        if movement.step != 0 {
            device.alarms.step_timers(source, movement.step);
        }
        if movement.has_run {
            self.pass_device_time(place, movement.now);
        }
        movement.now
    }

    #[inline]
    fn calculate(
        &mut self,
        Admitted { place, stamp, .. }: Admitted,
        now: Micros,
        has_arrival: bool,
        storage: &mut dyn Storage,
    ) {
        if self.rules.sources[place.source].calculators.list.is_empty() {
            return;
        }
        let (parts, device) = (&mut self.sources[place.source], &mut self.devices[place]);
        let job = job(
            &self.rules,
            place.source,
            (&device.id, now),
            &self.metadata,
            &self.clock,
        );
        let message = (&parts.slots, stamp, has_arrival);
        parts.calculators.take(
            &job,
            &mut device.calculators,
            message,
            &mut self.interval_events,
            storage,
        );
    }

    #[inline]
    fn judge(
        &mut self,
        Admitted {
            place,
            stamp,
            decoded,
            ..
        }: Admitted,
        now: Micros,
    ) {
        let (source, parts) = (
            &self.rules.sources[place.source],
            &mut self.sources[place.source],
        );
        let Device {
            id, alarms, clock, ..
        } = &mut self.devices[place];
        let env = self
            .rules
            .surroundings(self.clock.now(), decoded.fingerprint)
            .env();
        let was_active = self
            .explainer
            .rule_of(place.source)
            .is_some_and(|rule| alarms.is_active(rule));

        let subject = Subject {
            rules: &self.rules,
            source,
            id,
            alarms,
            env,
        };
        parts.judge.take(
            subject,
            (stamp, now),
            &mut parts.slots,
            &mut self.events,
            &mut parts.stats,
        );

        if !self.explainer.is_idle() {
            let standing = Standing {
                source,
                id,
                alarms,
                clock,
                slots: &parts.slots,
                env,
            };
            self.explainer.judged(
                place.source,
                &standing,
                stamp,
                parts.judge.verdicts(),
                was_active,
            );
        }
    }

    #[inline]
    fn remember(&mut self, Admitted { place, stamp, .. }: Admitted) {
        if !stamp.is_late {
            let (memory, parts) = (
                &self.rules.sources[place.source].compiled.memory,
                &mut self.sources[place.source],
            );
            let remembered = &mut self.devices[place].remembered;
            let has_dropped = memory.remember(
                remembered,
                &parts.slots,
                stamp.time,
                self.rules.limits.remembered,
            );
            parts.stats.unremembered += u64::from(has_dropped);
        }
    }

    /// A retained message that the broker replays fills state, and does no more.
    fn take_retained(&mut self, admitted: Admitted) {
        let Admitted {
            place,
            stamp,
            decoded,
            is_first,
        } = admitted;
        let device = &mut self.devices[place];
        // For a known device it may have overtaken queued messages, which must not then be late or repeats.
        if is_first && stamp.is_timed {
            device.clock.newest = Some(stamp.time);
        }
        self.explainer.refused(place.source, &device.id, || {
            "the broker replayed a retained message, which only fills state".into()
        });
        if !stamp.is_timed {
            // Each new subscription replays it again, and by then the device may have sent newer values.
            if device.repeats.has(&decoded) {
                return;
            }
            device.repeats.note(&decoded, false, true);
        }
        self.remember(admitted);
    }

    #[cold]
    fn reject(&mut self, source: usize, message: &Incoming, rejection: &Rejection) {
        let stats = &mut self.sources[source].stats;
        stats.rejected[rejection.reason as usize] += 1;
        self.events
            .push(rejection.event(&self.rules.prefix, &stats.name, message));
        self.explainer.refused(source, message.topic, || {
            format!("the message was rejected: {}", rejection.detail)
        });
    }

    /// Offers routes and webhooks a message as it came from the broker.
    fn forward_message(&mut self, message: &Incoming, device: Option<Place>) {
        if message.payload.len() > self.rules.limits.payload {
            if self
                .rules
                .forwarded_filters()
                .any(|filter| filter.matches(message.topic))
            {
                self.unforwarded += 1;
                if self.unforwarded == 1 {
                    let topic = message.topic;
                    self.events.notice(format!("routes and webhooks skip messages over `payload` under [limits], such as one on {topic}"));
                }
            }
        } else if !message.retained {
            let id = device
                .and_then(|place| Some(&*self.devices.of(place.source).get(place.device)?.id));
            let envelope = Envelope::new(
                message.topic,
                message.payload,
                message.user_properties,
                self.clock.now(),
            );
            let mut outputs = Vec::new();
            self.rules.forwards.offer(
                &envelope.within(self.around_event(id)),
                &self.rules.prefix,
                &mut outputs,
            );
            outputs
                .into_iter()
                .for_each(|output| self.events.housekeeping(output));
        }
    }
}
