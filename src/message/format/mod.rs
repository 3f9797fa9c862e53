//! A source's `format`. As for JSON, a slow path builds a value and defines what a payload means, and a scanner fills
//! slots straight from the bytes of the payloads that are plain.

#[cfg(test)]
mod agreement;
mod cbor;
mod item_scanner;
mod items;
mod msgpack;
mod protobuf;
mod protobuf_scanner;
pub mod sparkplug;

use prost_reflect::MessageDescriptor;

use super::names::Names;
use super::{Malformed, payload};
use crate::lang::{Schema, Slots, Value};
use cbor::Cbor;
use item_scanner::ItemScanner;
use msgpack::MessagePack;
use protobuf_scanner::ProtobufScanner;

#[derive(Clone, Debug, Default)]
pub enum Format {
    #[default]
    Json,
    Cbor,
    MessagePack,
    Protobuf(MessageDescriptor),
    Hex,
    /// Its messages need the births before them, so [`sparkplug::Births`] reads them.
    Sparkplug,
}

impl Format {
    /// As a configuration writes it.
    pub fn name(&self) -> &'static str {
        match self {
            Format::Json => "json",
            Format::Cbor => "cbor",
            Format::MessagePack => "msgpack",
            Format::Protobuf(_) => "protobuf",
            Format::Hex => "hex",
            Format::Sparkplug => "sparkplug",
        }
    }

    pub fn is_binary(&self) -> bool {
        !matches!(self, Format::Json)
    }

    /// A payload's messages, each an object. `field` is the name that the topic gives its content.
    pub fn messages(
        &self,
        payload: &[u8],
        field: Option<&str>,
        max_depth: usize,
    ) -> Result<Vec<Value>, Malformed> {
        let parsed = match self.parse(payload, max_depth) {
            // Publishing nothing is how a value under a topic of its own is withdrawn.
            Err(Malformed::Empty) if field.is_some() => Some(Value::Null),
            other => other?,
        };
        Ok(payload::into_messages(parsed, field))
    }

    fn parse(&self, payload: &[u8], max_depth: usize) -> Result<Option<Value>, Malformed> {
        match self {
            Format::Json => payload::parse(payload, max_depth),
            // Here no bytes are a message, whose fields all have their defaults.
            Format::Protobuf(message) => protobuf::parse(message, payload, max_depth),
            _ if payload.is_empty() => Err(Malformed::Empty),
            Format::Cbor => items::parse::<Cbor>(payload, max_depth),
            Format::MessagePack => items::parse::<MessagePack>(payload, max_depth),
            Format::Hex => Ok(Some(hex::encode(payload).into())),
            Format::Sparkplug => sparkplug::parse_alone(payload, max_depth).map(Some),
        }
    }

    /// The name of the format that a payload is plainly in.
    pub fn guess(topic: &str, payload: &[u8]) -> Option<&'static str> {
        const MAX_DEPTH: usize = 32;
        let holds_objects = |format: &Format| match format.parse(payload, MAX_DEPTH) {
            Ok(Some(Value::List(items))) => {
                items.first().is_some_and(|item| item.as_map().is_some())
            }
            Ok(Some(Value::Map(members))) => !members.is_empty(),
            _ => false,
        };
        let self_describing = [Format::Json, Format::Cbor, Format::MessagePack];
        if let Some(format) = self_describing.iter().find(|format| holds_objects(format)) {
            Some(format.name())
        } else if topic.starts_with(sparkplug::NAMESPACE) {
            Some("sparkplug")
        } else if payload::parse(payload, MAX_DEPTH) != Err(Malformed::Binary) {
            None
        } else if protobuf::is_wire_format(payload) {
            Some("protobuf")
        } else {
            Some("hex")
        }
    }
}

/// The fast path of a binary format.
pub enum BinaryScanner {
    Cbor(ItemScanner<Cbor>),
    MessagePack(ItemScanner<MessagePack>),
    Protobuf(ProtobufScanner),
}

impl BinaryScanner {
    pub fn new(format: &Format, schema: &Schema) -> Option<BinaryScanner> {
        let names = Names::new(schema);
        Some(match format {
            Format::Cbor => BinaryScanner::Cbor(ItemScanner::new(names)),
            Format::MessagePack => BinaryScanner::MessagePack(ItemScanner::new(names)),
            Format::Protobuf(message) => {
                BinaryScanner::Protobuf(ProtobufScanner::new(message, &names)?)
            }
            Format::Json | Format::Hex | Format::Sparkplug => return None,
        })
    }

    /// The slots must be clear. If it gives up they hold a part of the payload.
    #[inline(never)]
    pub fn scan(&mut self, payload: &[u8], max_depth: usize, slots: &mut Slots) -> bool {
        match self {
            BinaryScanner::Cbor(scanner) => scanner.scan(payload, max_depth, slots),
            BinaryScanner::MessagePack(scanner) => scanner.scan(payload, max_depth, slots),
            BinaryScanner::Protobuf(scanner) => scanner.scan(payload, max_depth, slots),
        }
    }
}

/// Nothing for a number that is not finite, as for `nan` in JSON.
#[inline]
fn finite(number: f64) -> Option<Value> {
    number.is_finite().then_some(Value::Number(number))
}

fn signed(number: i64) -> Value {
    Value::integer(number < 0, number.unsigned_abs())
}

/// A field that is declared as a 32-bit float, with the fewest decimals that give it: 20.1, not 20.100000381469727.
#[inline]
fn single(number: f32) -> Option<Value> {
    const SCALES: [f64; 10] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9];
    let mut rounded = SCALES
        .iter()
        .map(|scale| (f64::from(number) * scale).round() / scale);
    let shortest = rounded.find(|candidate| *candidate as f32 == number);
    finite(shortest.or_else(|| number.to_string().parse().ok())?)
}
