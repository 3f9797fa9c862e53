//! The whole path of a message, top to bottom. `admission.rs` decides whether it counts.

use super::admission::Admitted;
use super::last_known::Moment;
use super::streams::Current;
use super::{Engine, job};
use crate::engine::boards::Occasion;
use crate::engine::devices::Device;
use crate::engine::events::{Effects, Incoming};
use crate::engine::groups::Cause;
use crate::engine::intake::{Contents, Delivery};
use crate::engine::rules::{Judge, Standing, Subject};
use crate::engine::storage::Storage;
use crate::engine::time::{Micros, Place, micros};
use crate::message::Captures;

/// What became of the messages in one payload, which decides whether routes and webhooks get it.
#[derive(Default)]
struct Outcome {
    /// The device of the first that counted.
    device: Option<Place>,
    has_repeat: bool,
    /// The fingerprints of those that counted, if there are several.
    taken: Vec<u64>,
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
                self.metadata_changed(&id, effects.storage);
            }
        } else {
            let (mut device, mut is_repeat) = (None, false);
            for source in 0..self.sources.len() {
                let outcome = self.take_payload(source, message, effects.storage);
                is_repeat |= outcome.has_repeat && outcome.device.is_none();
                device = device.or(outcome.device);
            }
            if device.is_none() {
                self.note_untaken(message.topic);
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
        if self.advisory.is_due(self.clock.link()) {
            self.give_advice();
        }
        self.deliver(effects);
    }

    /// Decodes a payload if a source reads its topic, and takes each message in it.
    #[inline(always)]
    fn take_payload(
        &mut self,
        source: usize,
        message: &Incoming,
        storage: &mut dyn Storage,
    ) -> Outcome {
        let (definition, parts) = (&self.rules.sources[source], &mut self.sources[source]);
        let mut outcome = Outcome::default();
        let Some(captures) = definition.captures(message.topic) else {
            return outcome;
        };
        let delivery = Delivery {
            message,
            captures,
            source: definition,
            rules: &self.rules,
        };
        let effects = (&mut self.events, &mut self.advisory, &mut *storage);
        match parts
            .intake
            .open(delivery, &self.clock, &mut parts.slots, effects)
        {
            Ok(Contents::One) => {
                self.take_message(source, (message, captures), 1, &mut outcome, storage)
            }
            Ok(Contents::OneFrom(id)) => {
                let captures = Captures {
                    device: Some(&id),
                    ..captures
                };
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
                    let captures = Captures {
                        device: part.device.as_deref().or(captures.device),
                        ..captures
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
        let decoded = parts.intake.finish(
            delivery,
            batch,
            &self.clock,
            &parts.slots,
            &mut self.advisory,
        );

        // In a recording without arrival times, the messages' own times move the clock.
        if let Some(time) = decoded
            .own_time
            .filter(|time| message.arrived.is_none() && self.clock.is_behind(*time))
        {
            self.pass_time(time, storage);
        }

        let admitted = match self.admit(
            source,
            (message, captures),
            decoded,
            &outcome.taken,
            storage,
        ) {
            Ok(Some(admitted)) => admitted,
            Ok(None) => return outcome.has_repeat = true,
            Err(rejection) => return self.reject(source, message, &rejection),
        };
        outcome.device.get_or_insert(admitted.place);
        outcome
            .taken
            .extend((batch > 1).then_some(decoded.fingerprint));

        self.take_admitted(admitted, message, storage);
        let newcomers = &self.sources[source].intake.adviser.newcomers;
        if newcomers.has(admitted.place.device) && !admitted.stamp.is_late && !message.retained {
            self.follow_newcomer(admitted.place, (message, captures));
        }
        if !self.groups.due.is_empty() {
            self.send_to_groups(storage);
        }
    }

    /// The rest of a message's path, which a group's message takes too.
    #[inline(always)]
    pub(super) fn take_admitted(
        &mut self,
        admitted: Admitted,
        message: &Incoming,
        storage: &mut dyn Storage,
    ) {
        let Admitted {
            place,
            stamp,
            decoded,
            ..
        } = admitted;
        let source = &self.rules.sources[place.source];
        let (has_streams, is_forwarded, is_member) = (
            source.compiled.streams.is_used,
            source.is_forwarded,
            !source.feeds.is_empty(),
        );
        let stores_messages = source.calculators.stores_messages();
        let current = |now| Current {
            place,
            stamp,
            now,
            is_retained: message.retained,
            seed: decoded.fingerprint,
        };
        if message.retained {
            if has_streams {
                self.compute_fields(current(micros(stamp.time)));
            }
            self.take_retained(admitted);
        } else {
            let now = self.keep_time(admitted, storage);
            if has_streams {
                self.compute_fields(current(now));
            }
            if stores_messages {
                self.calculate(admitted, now, message.arrived.is_some(), storage);
            }
            if has_streams || self.sources[place.source].has_unread_windows {
                self.compute_for_rules(current(now), storage);
            }
            self.pick_by_message(admitted, now);
            self.judge(admitted, now);
            self.events.append(&mut self.interval_events);
            self.remember(admitted);
            if is_forwarded {
                self.forward_decoded(place, message);
            }
        }
        self.device_changed(place);
        if is_member {
            let cause = match (message.retained, stamp.is_late) {
                (true, _) => Cause::Retained(stamp.time),
                (_, true) => self.event_of(place),
                _ => Cause::Message(stamp.time),
            };
            self.update_memberships(place, cause, true);
        }
    }

    /// Moves the device's time on to the message's, firing the timers in between, and gives that time.
    #[inline(always)]
    fn keep_time(
        &mut self,
        Admitted {
            place,
            stamp,
            decoded,
            recency,
            is_heard,
        }: Admitted,
        storage: &mut dyn Storage,
    ) -> Micros {
        let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
        if let Some(recency) = recency {
            let answers_late = source.compiled.answers_late || !self.rules.forwards.is_empty();
            device.repeats.note(&decoded, recency, answers_late);
        }
        self.sources[place.source].stats.late += u64::from(stamp.is_late);
        if is_heard {
            device.clock.hear(&self.clock);
        }
        let movement = device.clock.advance(stamp, &self.clock);
        if movement.step != 0 {
            device.alarms.step_timers(source, movement.step);
        }
        if (std::mem::take(&mut device.clock.is_awaited) || movement.step < 0)
            && !source.compiled.ticking.is_empty()
        {
            device.alarms.start_ticks(source, movement.now);
        }
        if movement.has_run {
            self.pass_device_time(place, movement.now, storage);
        }
        movement.now
    }

    /// Asks each rule's `only`, over the message and the last values of the fields that it lacks.
    #[inline(always)]
    fn pick_by_message(&mut self, Admitted { place, stamp, .. }: Admitted, now: Micros) {
        let (compiled, parts) = (
            &self.rules.sources[place.source].compiled,
            &mut self.sources[place.source],
        );
        if !compiled.only_of.is_empty() && !stamp.is_late {
            parts.timer_slots.clone_from(&parts.slots);
            compiled
                .memory
                .fill_gaps(&self.devices[place].remembered, &mut parts.timer_slots);
            self.judge_timer_slots(
                place,
                Moment {
                    time: stamp.time,
                    device_time: now,
                    is_tick: false,
                },
                Judge::pick,
            );
        }
    }

    #[inline(never)]
    fn calculate(
        &mut self,
        Admitted { place, stamp, .. }: Admitted,
        now: Micros,
        has_arrival: bool,
        storage: &mut dyn Storage,
    ) {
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

    #[inline(always)]
    fn judge(
        &mut self,
        Admitted {
            place,
            stamp,
            decoded,
            is_heard,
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
            index: place.device,
            id,
            alarms,
            env,
            time: stamp.time,
            device_time: now,
            link: self.clock.link(),
            events: &mut self.events,
            store: &mut self.alarm_store,
        };
        parts.judge.take(
            subject,
            (stamp, is_heard),
            &mut parts.slots,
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

    #[inline(always)]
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

    /// A retained message that the broker replays fills state, and does no more. It may have overtaken queued messages,
    /// which must not then be late, so it leaves the device's newest time alone.
    fn take_retained(&mut self, admitted: Admitted) {
        let Admitted {
            place,
            stamp,
            decoded,
            ..
        } = admitted;
        let (source, device) = (&self.rules.sources[place.source], &mut self.devices[place]);
        self.explainer.refused(place.source, &device.id, || {
            "the broker replayed a retained message, which only fills state".into()
        });
        // Each new subscription replays it again, and by then the device may have sent newer values.
        if device.repeats.has(&decoded) {
            return;
        }
        device.repeats.note_retained(&decoded);
        device.clock.is_ahead |= stamp.is_timed && !stamp.is_late;
        if std::mem::take(&mut device.clock.is_awaited) {
            device.clock.follow_wall(&self.clock);
            device.alarms.start_ticks(source, self.clock.wall());
        }
        self.remember(admitted);
        self.pick(place);
    }
}
