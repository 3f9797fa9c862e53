//! One pass over plain data from a born node or device, which fills the wanted slots and skips the rest.
//!
//! It gives up on templates, arrays, metrics of several times and a gap in `seq`, which [`Births::take`] then reads.

use std::sync::Arc;

use ecow::EcoString;
use foldhash::HashMap;
use prost::encoding::decode_varint;

use super::metrics::{integer, short_integer};
use super::{Births, Declared, Topic, Verb, is_gap};
use crate::lang::{Schema, Slot, Slots, Value};
use crate::message::format::single;

/// A birth's aliases, resolved to slots.
pub struct Plan {
    id: EcoString,
    declared: Arc<Declared>,
    /// In order.
    aliases: Box<[Alias]>,
}

struct Alias {
    number: u64,
    datatype: u32,
    slot: Option<u32>,
}

pub struct Scanner {
    fields: HashMap<EcoString, Slot>,
    timestamp: Option<Slot>,
    id: String,
}

/// A field of a message, by its wire type.
#[derive(Clone, Copy)]
enum Wire<'a> {
    Varint(u64),
    Fixed64([u8; 8]),
    Bytes(&'a [u8]),
    Fixed32([u8; 4]),
}

#[derive(Default)]
struct Metric<'a> {
    name: &'a str,
    alias: Option<u64>,
    time: u64,
    datatype: u32,
    is_null: bool,
    content: Option<Content<'a>>,
}

#[derive(Clone, Copy)]
enum Content<'a> {
    Int(u32),
    Long(u64),
    Float(f32),
    Double(f64),
    Boolean(bool),
    Text(&'a str),
}

impl Scanner {
    pub fn new(schema: &Schema) -> Scanner {
        let fields: HashMap<_, _> = schema
            .fields()
            .map(|(slot, name)| (name.clone(), slot))
            .collect();
        Scanner {
            timestamp: fields.get("timestamp").copied(),
            fields,
            id: String::new(),
        }
    }

    /// Gives the device's id. The slots must be clear; if it gives up they hold a part of the payload, and the births
    /// are as they were.
    pub fn scan(
        &mut self,
        births: &mut Births,
        topic: &str,
        mut payload: &[u8],
        slots: &mut Slots,
    ) -> Option<EcoString> {
        let topic = Topic::parse(topic).filter(|topic| topic.verb == Verb::Data)?;
        self.id.clear();
        self.id.extend([topic.group, ":", topic.node]);
        let node = births.nodes.get_mut(self.id.as_str())?;
        self.id
            .extend(topic.device.into_iter().flat_map(|device| [":", device]));
        let plan = match births.plans.get(self.id.as_str()) {
            Some(plan) => plan,
            None => {
                let (id, birth) = births.by_id.get_key_value(self.id.as_str())?;
                births
                    .plans
                    .entry(id.clone())
                    .or_insert(self.plan(id, &birth.declared))
            }
        };

        let (mut sent, mut seq, mut measured, mut next) = (0, None, None, 0);
        while !payload.is_empty() {
            match field(&mut payload)? {
                (1, Wire::Varint(time)) => sent = time,
                (3, Wire::Varint(number)) => seq = Some(number),
                (2, Wire::Bytes(bytes)) => {
                    let metric = metric(bytes)?;
                    if *measured.get_or_insert(metric.time) != metric.time {
                        return None;
                    }
                    self.fill(&metric, plan, &mut next, slots)?;
                }
                _ => return None,
            }
        }
        if node
            .seq
            .zip(seq)
            .is_some_and(|(last, seq)| is_gap(last, seq))
        {
            return None;
        }
        (node.seq, node.newest) = (seq.or(node.seq), node.newest.max(sent));
        let time = measured.filter(|time| *time > 0).unwrap_or(sent);
        if let Some(slot) = self.timestamp.filter(|_| time > 0 && time != u64::MAX) {
            slots.set_number(slot, time as f64 / 1000.0);
        }
        Some(plan.id.clone())
    }

    #[cold]
    fn plan(&self, id: &EcoString, declared: &Arc<Declared>) -> Plan {
        let alias = |(number, name): (&u64, &EcoString)| Alias {
            number: *number,
            datatype: declared.types.get(name).copied().unwrap_or(0),
            slot: self.fields.get(name).map(|slot| *slot as u32),
        };
        let mut aliases = Box::from_iter(declared.names.iter().map(alias));
        aliases.sort_unstable_by_key(|alias| alias.number);
        Plan {
            id: id.clone(),
            declared: declared.clone(),
            aliases,
        }
    }

    /// `next` is the place of the alias that is likeliest to come.
    #[inline(always)]
    fn fill(
        &self,
        metric: &Metric,
        plan: &Plan,
        next: &mut usize,
        slots: &mut Slots,
    ) -> Option<()> {
        let content = metric.content.filter(|_| !metric.is_null);
        // A metric without a value has no say in the message's time, which is for the slow path to work out.
        match content {
            Some(Content::Float(number)) if !number.is_finite() => return None,
            Some(Content::Double(number)) if !number.is_finite() => return None,
            None if !metric.is_null => return None,
            _ => {}
        }
        let (slot, declared_type) = if metric.name.is_empty() {
            let number = metric.alias?;
            if plan
                .aliases
                .get(*next)
                .is_none_or(|alias| alias.number != number)
            {
                *next = plan
                    .aliases
                    .binary_search_by_key(&number, |alias| alias.number)
                    .ok()?;
            }
            let alias = &plan.aliases[*next];
            *next += 1;
            (alias.slot.map(|slot| slot as Slot), alias.datatype)
        } else {
            let slot = self.fields.get(metric.name).copied();
            (
                slot,
                slot.and_then(|_| plan.declared.types.get(metric.name).copied())
                    .unwrap_or(0),
            )
        };
        let Some(slot) = slot else { return Some(()) };
        let datatype = if metric.datatype == 0 {
            declared_type
        } else {
            metric.datatype
        };
        match content {
            None => slots.set(slot, Some(&Value::Null)),
            Some(Content::Int(bits)) => slots.set(slot, Some(&short_integer(bits, datatype))),
            Some(Content::Long(bits)) => slots.set(slot, Some(&integer(bits, datatype))),
            Some(Content::Float(number)) => slots.set(slot, single(number).as_ref()),
            Some(Content::Double(number)) => slots.set_number(slot, number),
            Some(Content::Boolean(flag)) => slots.set(slot, Some(&Value::Bool(flag))),
            Some(Content::Text(text)) => slots.set_text(slot, text),
        }
        Some(())
    }
}

/// The field numbers are those of [`super::wire::Metric`].
#[inline(always)]
fn metric(mut bytes: &[u8]) -> Option<Metric<'_>> {
    let mut metric = Metric::default();
    while !bytes.is_empty() {
        match field(&mut bytes)? {
            (1, Wire::Bytes(name)) => metric.name = str::from_utf8(name).ok()?,
            (2, Wire::Varint(alias)) => metric.alias = Some(alias),
            (3, Wire::Varint(time)) => metric.time = time,
            (4, Wire::Varint(datatype)) => metric.datatype = datatype as u32,
            (7, Wire::Varint(flag)) => metric.is_null = flag != 0,
            // Whether it is historical or transient, and its metadata and properties.
            (5 | 6 | 8 | 9, _) => {}
            (10, Wire::Varint(bits)) => metric.content = Some(Content::Int(bits as u32)),
            (11, Wire::Varint(bits)) => metric.content = Some(Content::Long(bits)),
            (12, Wire::Fixed32(bytes)) => {
                metric.content = Some(Content::Float(f32::from_le_bytes(bytes)))
            }
            (13, Wire::Fixed64(bytes)) => {
                metric.content = Some(Content::Double(f64::from_le_bytes(bytes)))
            }
            (14, Wire::Varint(flag)) => metric.content = Some(Content::Boolean(flag != 0)),
            (15, Wire::Bytes(text)) => {
                metric.content = Some(Content::Text(str::from_utf8(text).ok()?))
            }
            _ => return None,
        }
    }
    Some(metric)
}

/// Only a field whose number is under 16, and so whose key is one byte.
#[inline(always)]
fn field<'a>(rest: &mut &'a [u8]) -> Option<(u8, Wire<'a>)> {
    let key = *rest.split_off_first().filter(|key| **key < 0x80)?;
    let wire = match key & 7 {
        0 => Wire::Varint(varint(rest)?),
        1 => Wire::Fixed64(rest.split_off(..8)?.try_into().ok()?),
        2 => {
            let length = usize::try_from(varint(rest)?).ok()?;
            Wire::Bytes(rest.split_off(..length)?)
        }
        5 => Wire::Fixed32(rest.split_off(..4)?.try_into().ok()?),
        _ => return None,
    };
    Some((key >> 3, wire))
}

/// Most are one byte.
#[inline(always)]
fn varint(rest: &mut &[u8]) -> Option<u64> {
    if let [byte @ ..0x80, ref after @ ..] = **rest {
        *rest = after;
        return Some(byte.into());
    }
    // Only a copy's address is taken, so that the caller's can stay in registers.
    let mut after = *rest;
    let number = decode_varint(&mut after).ok()?;
    *rest = after;
    Some(number)
}
