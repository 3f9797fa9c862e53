//! From an MQTT message to a device's message: its source, its fields, its time, its device, and whether it counts.

use std::fmt::Write;

use xxhash_rust::xxh3::xxh3_64;

use super::device::WIDE_WINDOW;
use super::fleet::Fleet;
use super::rejection::Rejection;
use super::{Device, DeviceIndex, Effects, Engine, Incoming, Reason, Source};
use crate::lang::{Env, MAX_PLAIN, Slots, Value, kind};
use crate::message::{self, Captures, time};

/// Escaped, such an id still leaves every topic far under MQTT's limit.
pub(super) const MAX_ID_BYTES: usize = 1024;

/// A device's message whose fields are in its fleet's slots.
#[derive(Clone, Copy)]
pub struct Accepted {
    pub source: usize,
    pub device: DeviceIndex,
    /// Its own time, or else when it arrived.
    pub time: f64,
    pub is_timed: bool,
    pub is_late: bool,
    /// Of its topic and payload.
    pub fingerprint: u64,
    /// How many messages came in its payload.
    pub batch: usize,
}

impl Engine {
    pub(super) fn take(&mut self, message: &Incoming, effects: &mut Effects) {
        for source in 0..self.fleets.len() {
            let mut topics = self.rules.sources[source].topics.iter();
            let Some(captures) = topics.find_map(|filter| filter.captures(message.topic)) else {
                continue;
            };
            let (fleet, limit) = (&mut self.fleets[source], self.rules.limits.payload);
            if message.payload.len() > limit {
                let rejection = Rejection::too_large(message.payload.len(), limit, "payload");
                self.count(source, Err(rejection), message, effects);
            } else if captures.field.is_none()
                && fleet.decoder.scan(message.payload, &mut fleet.slots)
            {
                let outcome = self.take_decoded(source, message, captures, 1, effects);
                self.count(source, outcome, message, effects);
            } else {
                self.take_unusual(source, message, captures, effects);
            }
        }
    }

    #[inline(never)]
    fn take_unusual(
        &mut self,
        source: usize,
        message: &Incoming,
        captures: Captures,
        effects: &mut Effects,
    ) {
        let mut parts =
            match message::messages(message.payload, captures.field, self.rules.limits.nesting) {
                Ok(parts) => parts,
                Err(fault) => return self.count(source, Err(fault.into()), message, effects),
            };
        let is_array = parts.len() > 1 || message.payload.trim_ascii_start().starts_with(b"[");
        if is_array {
            let (definition, now) = (&self.rules.sources[source], self.judging_time(message));
            let field = definition.field_name(definition.time_slot);
            let claimed = |part: &Value| time::seconds(part.field(field)?, self.rules.zone, now);
            // One without a time of its own is as of now.
            let time = |part: &Value| {
                claimed(part)
                    .filter(|time| time::is_plausible(*time, now))
                    .unwrap_or(f64::MAX)
            };
            parts.sort_by_cached_key(|part| time(part).to_bits());
        }
        for part in &parts {
            let json = is_array.then(|| part.to_json());
            let message = Incoming {
                payload: json.as_ref().map_or(message.payload, String::as_bytes),
                ..*message
            };
            let fleet = &mut self.fleets[source];
            fleet.decoder.fill(part, &mut fleet.slots);
            let outcome = self.take_decoded(source, &message, captures, parts.len(), effects);
            self.count(source, outcome, &message, effects);
        }
    }

    #[inline]
    fn count(
        &mut self,
        source: usize,
        outcome: Result<(), Rejection>,
        message: &Incoming,
        effects: &mut Effects,
    ) {
        let totals = &mut self.fleets[source].counters.totals;
        totals.messages += 1;
        if let Err(rejection) = outcome {
            totals.rejected[rejection.reason as usize] += 1;
            effects
                .outputs
                .push(rejection.event(&self.rules.prefix, &totals.name, message));
            self.explainer.refused(source, message.topic, || {
                format!("the message was rejected: {}", rejection.detail)
            });
        }
    }

    /// The time that a message's own is judged against.
    #[inline]
    fn judging_time(&self, message: &Incoming) -> f64 {
        message.arrived.unwrap_or(self.clock.real)
    }

    #[inline]
    fn own_time(&self, source: usize, message: &Incoming) -> Option<f64> {
        let (slots, slot) = (
            &self.fleets[source].slots,
            self.rules.sources[source].time_slot,
        );
        let time = match slots.kind(slot) {
            kind::NUMBER => time::by_magnitude(slots.plain().1[slot]),
            _ => time::seconds(
                slots.boxed(slot)?,
                self.rules.zone,
                message.arrived.unwrap_or(self.clock.now()),
            )?,
        };
        time::is_plausible(time, self.judging_time(message)).then_some(time)
    }

    fn take_decoded(
        &mut self,
        source: usize,
        message: &Incoming,
        captures: Captures,
        batch: usize,
        effects: &mut Effects,
    ) -> Result<(), Rejection> {
        let own_time = self.own_time(source, message);
        if let Some(time) =
            own_time.filter(|time| message.arrived.is_none() && self.clock.is_behind(*time))
        {
            self.pass_time(time, effects);
        }
        let time = own_time.or(message.arrived).unwrap_or(self.clock.now());
        let (definition, fleet) = (&self.rules.sources[source], &mut self.fleets[source]);
        if fleet.adviser.wants_to_inspect(fleet.decoder.take_news()) {
            let whole =
                message::messages(message.payload, captures.field, self.rules.limits.nesting)
                    .unwrap_or_default();
            fleet
                .adviser
                .inspect(definition, &whole, &fleet.slots, &mut self.asides);
        }
        set_timestamp(definition, time, &mut fleet.slots);

        let id = device_id(
            definition,
            &fleet.slots,
            message.topic,
            captures,
            &mut fleet.id,
        )?;
        let known = fleet.devices.find(id);
        let fingerprint = xxh3_64(message.payload) ^ xxh3_64(message.topic.as_bytes());
        let mut is_late = false;
        if let Some(device) = known.map(|index| &fleet.devices[index]) {
            if let Some(newest) = device
                .newest
                .filter(|newest| own_time.is_some_and(|time| time <= *newest))
            {
                if device.has_sent(fingerprint) {
                    fleet.counters.totals.repeats += 1;
                    self.explainer.refused(source, id, || {
                        "the message is an exact repeat, which counts once".into()
                    });
                    return Ok(());
                }
                is_late = time < newest;
            }
            if !is_late {
                definition
                    .compiled
                    .memory
                    .recall(&device.history, &mut fleet.slots);
            }
        }
        self.metadata
            .fill(definition, id, self.clock.now(), &mut fleet.slots);
        fleet
            .adviser
            .check_types(definition, id, &fleet.slots, &mut self.asides);
        let new = known
            .is_none()
            .then(|| Box::new(Device::new(id, definition)));
        if definition.accept.is_some() {
            check_accept(definition, fleet, self.rules.env(fingerprint))?;
        }
        let device = match new {
            Some(device) => self.admit(source, *device, time, effects)?,
            None => known.unwrap_or_default(),
        };

        let accepted = Accepted {
            source,
            device,
            time,
            is_timed: own_time.is_some(),
            is_late,
            fingerprint,
            batch,
        };
        if message.retained {
            self.take_retained(&accepted, known.is_none());
        } else {
            self.judge(&accepted, effects);
            if !self.rules.sources[source].calculators.list.is_empty() {
                self.calculate(&accepted, message.arrived.is_some(), effects);
            }
        }
        self.schedule(source, device);
        self.device_changed(source, device);
        Ok(())
    }

    /// A replay of the broker's fills state, and no more.
    fn take_retained(&mut self, message: &Accepted, is_new: bool) {
        let (definition, fleet) = (
            &self.rules.sources[message.source],
            &mut self.fleets[message.source],
        );
        let device = &mut fleet.devices[message.device];
        // For a known device it may have overtaken queued messages, which must not then be late or repeats.
        if is_new && message.is_timed {
            device.newest = Some(message.time);
        }
        // Each new subscription replays it again, and by then the device may have sent newer values.
        let is_stale = !message.is_timed && device.has_sent(message.fingerprint);
        if !message.is_timed && !is_stale {
            device.note_sent(message.fingerprint, WIDE_WINDOW);
        }
        if !message.is_late && !is_stale {
            let (memory, limit) = (&definition.compiled.memory, self.rules.limits.remembered);
            fleet.counters.totals.unremembered +=
                u64::from(memory.remember(&mut device.history, &fleet.slots, message.time, limit));
        }
        self.explainer.refused(message.source, &device.id, || {
            "the broker replayed a retained message, which only fills state".into()
        });
    }
}

#[inline]
fn set_timestamp(source: &Source, time: f64, slots: &mut Slots) {
    if let Some(slot) = source.compiled.timestamp_slot {
        slots.set_plain(slot, kind::NUMBER, time);
    }
    if let Some((slot, whole)) = source
        .compiled
        .whole_slot
        .and_then(|slot| Some((slot, slots.get(slot)?)))
    {
        slots.set(
            slot,
            Some(&whole.overlaid(&Value::from_iter([("timestamp", time.into())]))),
        );
    }
}

#[inline]
fn device_id<'a>(
    source: &Source,
    slots: &Slots,
    topic: &'a str,
    captures: Captures<'a>,
    buffer: &'a mut String,
) -> Result<&'a str, Rejection> {
    let refused = |detail: String| {
        Err(Rejection {
            reason: Reason::NoDevice,
            detail,
        })
    };
    let id = match source.device_slot.map(|slot| (slot, slots.get(slot))) {
        None => captures.device.unwrap_or(topic),
        Some((slot, value)) => {
            buffer.clear();
            match (value, captures.device) {
                (Some(Value::Text(text)), _) => buffer.push_str(&text),
                (Some(Value::Number(number)), _) if number.abs() > MAX_PLAIN => {
                    return refused(
                        "the device's id is a number too long to be exact; send it as text".into(),
                    );
                }
                (Some(Value::Number(number)), _) => _ = write!(buffer, "{number}"),
                (Some(integer @ Value::Integer { .. }), _) => buffer.push_str(&integer.to_json()),
                (_, Some(level)) => buffer.push_str(level),
                _ => {
                    return refused(format!(
                        "the message has no text or number in `{}`, its device's id",
                        source.field_name(slot)
                    ));
                }
            }
            buffer
        }
    };
    match id.len() {
        1..=MAX_ID_BYTES => Ok(id),
        length => refused(format!(
            "the device's id has {length} bytes; it needs 1 to {MAX_ID_BYTES}"
        )),
    }
}

fn check_accept(source: &Source, fleet: &mut Fleet, env: Env) -> Result<(), Rejection> {
    let program = &source.compiled.accept;
    program.run(&mut fleet.slots, env, &mut fleet.accepted);
    fleet.counters.evaluated(1, fleet.accepted.interpreted);
    if fleet.accepted.verdict(0) == Some(true) {
        return Ok(());
    }
    let expr = &program.exprs()[0];
    let detail = match expr.passes(&fleet.slots, env) {
        Err(fault) => format!("`accept` refused it: {} fails, as {fault}", expr.text),
        Ok(_) => format!("`accept` refused it: {} is false", expr.text),
    };
    Err(Rejection {
        reason: Reason::Accept,
        detail,
    })
}
