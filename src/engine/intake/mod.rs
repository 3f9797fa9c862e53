//! From a payload to a device's messages: their fields, their time, their device, and whether `accept` takes them.

mod identity;
mod last_will;
mod preview;
mod repeats;
mod sparkplug;
mod validity;

use ecow::EcoString;
use twox_hash::XxHash3_64;
use xxhash_rust::xxh3::xxh3_64;

pub use identity::device_id;
pub use last_will::says_offline;
pub use preview::{Preview, Previewed};
pub use repeats::{Recency, Repeats};

use super::advice::{self, Adviser};
use super::advisory::Advisory;
use super::events::{Events, Incoming};
use super::rejection::{Reason, Rejection};
use super::ruleset::{RuleSet, Source};
use super::stats::SourceStats;
use super::storage::{Storage, StorageError};
use super::time::{Clock, DeviceIndex};
use crate::lang::{Env, Results, Slots, Value, kind};
use crate::message::format::sparkplug::{Births, Topic};
use crate::message::{Captures, Decoder, Format, time};
use validity::Validity;

/// An MQTT message that a source's topic matches.
#[derive(Clone, Copy)]
pub struct Delivery<'a> {
    pub message: &'a Incoming<'a>,
    pub captures: Captures<'a>,
    pub source: &'a Source,
    pub rules: &'a RuleSet,
}

/// What a payload holds.
pub enum Contents {
    /// One message, whose fields are in the slots already.
    One,
    /// The same, from the device that its format names.
    OneFrom(EcoString),
    /// Any number, oldest first. [`Intake::load`] puts each into the slots in turn.
    Several(Vec<Part>),
}

/// One message of a payload that the scanner did not take.
pub struct Part {
    fields: Value,
    /// Its device, where the format says which that is.
    pub device: Option<EcoString>,
    /// Its own bytes, if the payload holds others too. They tell a repeat, and a rejection shows them.
    pub bytes: Option<Vec<u8>>,
}

/// A message whose fields are in the slots.
#[derive(Clone, Copy)]
pub struct Decoded {
    /// The time that it claims, if that can be believed.
    pub own_time: Option<f64>,
    /// Of its topic and payload.
    pub fingerprint: u64,
    /// A short hash of its topic.
    pub topic: u16,
    /// How many messages came in its payload.
    pub batch: usize,
    /// It comes of a Sparkplug death, which is the word of the broker or the node, and no sign of life.
    pub is_death: bool,
}

/// One source's working space.
pub struct Intake {
    decoder: Decoder,
    pub adviser: Adviser,
    accepted: Results,
    validity: Option<Validity>,
    births: Option<Births>,
    /// The message in the slots, unless the scanner has put it there.
    loaded: Option<Value>,
}

/// Where opening a payload may leave a request to a node, advice, and a birth.
type Sinks<'a, 's> = (&'a mut Events, &'a mut Advisory, &'a mut (dyn Storage + 's));

impl Intake {
    pub fn new(source: &Source, rules: &RuleSet) -> Intake {
        Intake {
            decoder: Decoder::new(&source.schema, &source.decoding, rules.limits.nesting),
            adviser: Adviser::new(source),
            accepted: source.compiled.accept.results(),
            validity: Validity::of(source),
            births: matches!(source.decoding.format, Format::Sparkplug)
                .then(|| Births::new(rules.limits.devices, rules.limits.nesting)),
            loaded: None,
        }
    }

    pub fn restore(
        &mut self,
        source: &Source,
        storage: &mut dyn Storage,
    ) -> Result<(), StorageError> {
        self.births
            .iter_mut()
            .try_for_each(|births| sparkplug::restore(births, &source.name, storage))
    }

    pub fn forget(
        &mut self,
        source: &Source,
        (device, id): (DeviceIndex, &str),
        storage: &mut dyn Storage,
    ) {
        self.adviser.newcomers.forget(device);
        if let Some(births) = &mut self.births {
            sparkplug::forget(births, &source.name, id, storage);
        }
    }

    /// With the births that messages on these topics need.
    pub fn preview(&self, source: &Source, rules: &RuleSet, topics: &[&str]) -> Preview {
        let birth = |topic: &&str| {
            let (births, id) = (self.births.as_ref()?, Topic::parse(topic)?.id());
            Some((id.clone(), births.get(&id)?.clone()))
        };
        Preview::new(source, rules, topics.iter().filter_map(birth).collect())
    }

    #[inline(always)]
    pub fn open(
        &mut self,
        delivery: Delivery,
        clock: &Clock,
        slots: &mut Slots,
        sinks: Sinks,
    ) -> Result<Contents, Rejection> {
        let (payload, limit) = (delivery.message.payload, delivery.rules.limits.payload);
        if payload.len() > limit {
            Err(Rejection::too_large(payload.len(), limit, "payload"))
        } else if delivery.captures.field.is_none() && self.decoder.scan(payload, slots) {
            self.loaded = None;
            Ok(Contents::One)
        } else if let Some(births) = &mut self.births
            && let Some(id) =
                self.decoder
                    .scan_sparkplug(births, delivery.message.topic, payload, slots)
        {
            self.loaded = None;
            Ok(Contents::OneFrom(id))
        } else {
            self.parse(delivery, clock, sinks).map(Contents::Several)
        }
    }

    #[inline(never)]
    fn parse(
        &mut self,
        delivery: Delivery,
        clock: &Clock,
        (events, advisory, storage): Sinks,
    ) -> Result<Vec<Part>, Rejection> {
        let Delivery {
            message,
            captures,
            source,
            rules,
        } = delivery;
        let messages = match &mut self.births {
            Some(births) => sparkplug::take(births, delivery, clock.now(), events, storage),
            None => match source.decoding.messages(
                message.payload,
                captures.field,
                rules.limits.nesting,
            ) {
                Ok(messages) => Ok(messages.into_iter().map(|fields| (None, fields)).collect()),
                Err(fault) => Err(fault.into()),
            },
        };
        self.adviser
            .check_format(source, message, messages.is_ok(), advisory);
        Ok(parts(messages?, delivery, clock))
    }

    pub fn load(&mut self, part: &Part, slots: &mut Slots) {
        self.decoder.fill(&part.fields, slots);
        self.loaded = Some(part.fields.clone());
    }

    /// All the fields of the message in the slots, as they were sent.
    #[cold]
    pub fn fields(
        &self,
        Delivery {
            message,
            source,
            rules,
            ..
        }: Delivery,
    ) -> Value {
        let parsed = || {
            source
                .decoding
                .messages(message.payload, None, rules.limits.nesting)
                .ok()?
                .pop()
        };
        self.loaded.clone().or_else(parsed).unwrap_or_default()
    }

    /// Reads the time of the message in the slots, and looks it over for advice.
    #[inline(always)]
    pub fn finish(
        &mut self,
        delivery: Delivery,
        batch: usize,
        clock: &Clock,
        slots: &Slots,
        advisory: &mut Advisory,
    ) -> Decoded {
        let Delivery {
            message, source, ..
        } = delivery;
        let own_time = own_time(delivery, clock, slots, None);
        if self
            .adviser
            .names
            .wants_to_inspect(self.decoder.take_news())
        {
            let fields = self.fields(delivery);
            self.adviser.names.inspect(source, &fields, slots, advisory);
        }
        if !self.decoder.oddities().is_empty() {
            for (slot, oddity) in self.decoder.oddities().drain(..) {
                advisory.give(advice::oddity(source, slot, oddity, message.topic));
            }
        }
        if own_time.is_none()
            && let Some(written) = slots.boxed(source.time_slot)
        {
            self.adviser.check_time(source, written, advisory);
        }
        let topic = xxh3_64(message.topic.as_bytes());
        Decoded {
            own_time,
            fingerprint: XxHash3_64::oneshot(message.payload) ^ topic,
            topic: topic as u16,
            batch,
            is_death: self.births.is_some()
                && self.loaded.is_some()
                && Topic::parse(message.topic).is_some_and(|topic| topic.is_death()),
        }
    }

    /// Runs `position_valid`, if the source has one.
    #[inline]
    pub fn check_position(&self, source: &Source, slots: &mut Slots, env: Env) {
        if let Some(validity) = &self.validity {
            validity.apply(&source.schema, slots, env);
        }
    }

    /// Runs `accept`, if the source has one.
    #[inline]
    pub fn accept(
        &mut self,
        source: &Source,
        slots: &mut Slots,
        env: Env,
        stats: &mut SourceStats,
    ) -> Result<(), Rejection> {
        let Some(expr) = &source.accept else {
            return Ok(());
        };
        source.compiled.accept.run(slots, env, &mut self.accepted);
        stats.count_evaluations(1, self.accepted.interpreted);
        if self.accepted.verdict(0) == Some(true) {
            return Ok(());
        }
        let detail = match expr.passes(slots, env) {
            Err(fault) => format!("`accept` refused it: {} fails, as {fault}", expr.text),
            Ok(_) => format!("`accept` refused it: {} is false", expr.text),
        };
        Err(Rejection {
            reason: Reason::Accept,
            detail,
        })
    }
}

/// Oldest first.
fn parts(
    mut messages: Vec<(Option<EcoString>, Value)>,
    delivery: Delivery,
    clock: &Clock,
) -> Vec<Part> {
    let Delivery {
        message,
        source,
        rules,
        ..
    } = delivery;
    let is_json_array =
        !source.decoding.format.is_binary() && message.payload.trim_ascii_start().starts_with(b"[");
    let is_array = messages.len() > 1 || is_json_array || source.decoding.each.is_some();
    if messages.len() > 1 {
        let (field, now) = (source.field_name(source.time_slot), present(message, clock));
        let claimed = |fields: &Value| source.seconds(fields.field(field)?, rules.zone, now);
        // A message without a time of its own is as of now, and so comes last.
        let time = |fields: &Value| {
            claimed(fields)
                .filter(|time| time::is_plausible(*time, now))
                .unwrap_or(f64::MAX)
        };
        messages.sort_by_cached_key(|(_, fields)| time(fields).to_bits());
    }
    let part = |(device, fields): (_, Value)| Part {
        bytes: is_array.then(|| fields.to_json().into_bytes()),
        device,
        fields,
    };
    messages.into_iter().map(part).collect()
}

/// The time against which a message's own counts as being in the future.
#[inline]
fn present(message: &Incoming, clock: &Clock) -> f64 {
    message.arrived.unwrap_or(clock.real)
}

/// In the hour that comes twice, a time without a zone is the one nearer to `previous`, or else to the present.
#[inline(always)]
fn own_time(
    Delivery {
        message,
        source,
        rules,
        ..
    }: Delivery,
    clock: &Clock,
    slots: &Slots,
    previous: Option<f64>,
) -> Option<f64> {
    let time = match slots.kind(source.time_slot) {
        kind::NUMBER if source.time_format.is_none() => {
            time::by_magnitude(slots.plain().1[source.time_slot])
        }
        _ => source.seconds(
            &slots.get(source.time_slot)?,
            rules.zone,
            // A recording that starts within that hour starts in the first of the two.
            previous
                .or(message.arrived)
                .unwrap_or(if clock.is_started() { clock.now() } else { 0.0 }),
        )?,
    };
    time::is_plausible(time, present(message, clock)).then_some(time)
}

/// A message's own time, for a device whose newest is known. In the hour that comes twice, a time without a zone is the
/// one that carries on from that.
#[inline(always)]
pub fn time_after(
    newest: Option<f64>,
    decoded: Decoded,
    delivery: Delivery,
    clock: &Clock,
    slots: &Slots,
) -> Option<f64> {
    let (zone, own) = (delivery.rules.zone, decoded.own_time?);
    let is_written = slots.kind(delivery.source.time_slot) != kind::NUMBER
        || slots.plain().1[delivery.source.time_slot] != own;
    if is_written && zone != chrono_tz::UTC && newest.is_some() && time::may_come_twice(own, zone) {
        return own_time(delivery, clock, slots, newest).or(Some(own));
    }
    Some(own)
}

/// Makes `timestamp` read as the message's time, in seconds.
#[inline]
pub fn set_timestamp(source: &Source, time: f64, slots: &mut Slots) {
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
