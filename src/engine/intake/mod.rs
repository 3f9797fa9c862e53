//! From a payload to a device's messages: their fields, their time, their device, and whether `accept` takes them.

mod identity;
mod last_will;
mod repeats;

use xxhash_rust::xxh3::xxh3_64;

pub use identity::device_id;
pub use last_will::says_offline;
pub use repeats::{Recency, Repeats};

use super::advice::Adviser;
use super::events::{Events, Incoming};
use super::rejection::{Reason, Rejection};
use super::ruleset::{RuleSet, Source};
use super::stats::SourceStats;
use super::time::Clock;
use crate::lang::{Env, Results, Slots, Value, kind};
use crate::message::{self, Captures, Decoder, time};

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
    /// Any number, oldest first. [`Intake::load`] puts each into the slots in turn.
    Several(Vec<Part>),
}

/// One message of a payload that the scanner did not take.
pub struct Part {
    fields: Value,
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
}

/// One source's working space.
pub struct Intake {
    decoder: Decoder,
    pub adviser: Adviser,
    accepted: Results,
}

impl Intake {
    pub fn new(source: &Source, rules: &RuleSet) -> Intake {
        Intake {
            decoder: Decoder::new(&source.schema, &source.numbers, rules.limits.nesting),
            adviser: Adviser::new(source),
            accepted: source.compiled.accept.results(),
        }
    }

    #[inline]
    pub fn open(
        &mut self,
        delivery: Delivery,
        clock: &Clock,
        slots: &mut Slots,
    ) -> Result<Contents, Rejection> {
        let (payload, limit) = (delivery.message.payload, delivery.rules.limits.payload);
        if payload.len() > limit {
            Err(Rejection::too_large(payload.len(), limit, "payload"))
        } else if delivery.captures.field.is_none() && self.decoder.scan(payload, slots) {
            Ok(Contents::One)
        } else {
            parts(delivery, clock).map(Contents::Several)
        }
    }

    pub fn load(&mut self, part: &Part, slots: &mut Slots) {
        self.decoder.fill(&part.fields, slots);
    }

    /// Reads the time of the message in the slots, and looks it over for advice.
    #[inline]
    pub fn finish(
        &mut self,
        delivery: Delivery,
        batch: usize,
        clock: &Clock,
        slots: &Slots,
        events: &mut Events,
    ) -> Decoded {
        let Delivery {
            message,
            captures,
            source,
            rules,
        } = delivery;
        if self.adviser.wants_to_inspect(self.decoder.take_news()) {
            let whole = message::messages(message.payload, captures.field, rules.limits.nesting)
                .unwrap_or_default();
            self.adviser.inspect(source, &whole, slots, events);
        }
        let topic = xxh3_64(message.topic.as_bytes());
        Decoded {
            own_time: own_time(delivery, clock, slots, None),
            fingerprint: xxh3_64(message.payload) ^ topic,
            topic: topic as u16,
            batch,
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

#[inline(never)]
fn parts(delivery: Delivery, clock: &Clock) -> Result<Vec<Part>, Rejection> {
    let Delivery {
        message,
        captures,
        source,
        rules,
    } = delivery;
    let mut parts = message::messages(message.payload, captures.field, rules.limits.nesting)?;
    let is_array = parts.len() > 1 || message.payload.trim_ascii_start().starts_with(b"[");
    if is_array {
        let (field, now) = (source.field_name(source.time_slot), present(message, clock));
        let claimed = |part: &Value| time::seconds(part.field(field)?, rules.zone, now);
        // A message without a time of its own is as of now, and so comes last.
        let time = |part: &Value| {
            claimed(part)
                .filter(|time| time::is_plausible(*time, now))
                .unwrap_or(f64::MAX)
        };
        parts.sort_by_cached_key(|part| time(part).to_bits());
    }
    let part = |fields: Value| Part {
        bytes: is_array.then(|| fields.to_json().into_bytes()),
        fields,
    };
    Ok(parts.into_iter().map(part).collect())
}

/// The time against which a message's own counts as being in the future.
#[inline]
fn present(message: &Incoming, clock: &Clock) -> f64 {
    message.arrived.unwrap_or(clock.real)
}

/// In the hour that comes twice, a time without a zone is the one nearer to `previous`, or else to the present.
#[inline]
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
        kind::NUMBER => time::by_magnitude(slots.plain().1[source.time_slot]),
        _ => time::seconds(
            slots.boxed(source.time_slot)?,
            rules.zone,
            previous.or(message.arrived).unwrap_or(clock.now()),
        )?,
    };
    time::is_plausible(time, present(message, clock)).then_some(time)
}

/// A message's own time, for a device whose newest is known. In the hour that comes twice, a time without a zone is the
/// one that carries on from that.
#[inline]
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
