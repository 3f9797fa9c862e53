//! One pass over plain data from a born node or device, which fills the wanted slots and skips the rest.
//!
//! It gives up on templates, arrays, metrics of several times and a gap in `seq`, which [`Births::take`] then reads.

use std::collections::VecDeque;
use std::sync::Arc;

use ecow::EcoString;
use foldhash::HashMap;
use prost::encoding::decode_varint;

use super::metrics::{integer, short_integer};
use super::wire::key;
use super::{Births, Declared, Topic, Verb, is_gap};
use crate::lang::{Schema, Slot, Slots, Value, kind};
use crate::message::format::single;

const KNOWN_KINDS: usize = 16;

/// A birth's aliases, resolved to slots.
pub struct Plan {
    id: EcoString,
    declared: Arc<Declared>,
    /// In order.
    aliases: Arc<[Alias]>,
}

#[derive(PartialEq)]
struct Alias {
    number: u64,
    datatype: u32,
    slot: Option<u32>,
}

pub struct Scanner {
    fields: HashMap<EcoString, Slot>,
    timestamp: Option<Slot>,
    id: String,
    /// The aliases of the latest plans. Machines of one kind share them, which keeps them in the processor's cache.
    known: VecDeque<Arc<[Alias]>>,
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
    Text(&'a [u8]),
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
            known: VecDeque::new(),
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
        while let Some(&key) = payload.split_off_first() {
            match key {
                key::SENT => sent = varint(&mut payload)?,
                key::SEQ => seq = Some(varint(&mut payload)?),
                key::METRIC => {
                    let metric = metric(delimited(&mut payload)?)?;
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
    fn plan(&mut self, id: &EcoString, declared: &Arc<Declared>) -> Plan {
        let alias = |(number, name): (&u64, &EcoString)| Alias {
            number: *number,
            datatype: declared.types.get(name).copied().unwrap_or(0),
            slot: self.fields.get(name).map(|slot| *slot as u32),
        };
        let mut aliases = Vec::from_iter(declared.names.iter().map(alias));
        aliases.sort_unstable_by_key(|alias| alias.number);
        let known = self.known.iter().find(|known| ***known == aliases).cloned();
        let aliases = known.unwrap_or_else(|| {
            self.known.truncate(KNOWN_KINDS - 1);
            self.known.push_front(aliases.into());
            self.known[0].clone()
        });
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
        match metric.content {
            Some(Content::Float(number)) if !number.is_finite() => return None,
            Some(Content::Double(number)) if !number.is_finite() => return None,
            Some(Content::Text(text)) if !text.is_ascii() && str::from_utf8(text).is_err() => {
                return None;
            }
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
            Some(Content::Boolean(flag)) => slots.set_plain(slot, kind::BOOL, f64::from(flag)),
            Some(Content::Text(text)) => slots.set_text(slot, str::from_utf8(text).ok()?),
        }
        Some(())
    }
}

/// Fields must come in the order of their numbers, as every encoder writes them.
#[inline(always)]
fn metric(mut bytes: &[u8]) -> Option<Metric<'_>> {
    let (mut metric, rest) = (Metric::default(), &mut bytes);
    if comes(key::NAME, rest) {
        metric.name = str::from_utf8(delimited(rest)?).ok()?;
    }
    if comes(key::ALIAS, rest) {
        metric.alias = Some(varint(rest)?);
    }
    if rest.first().is_some_and(|next| *next < key::INT) {
        if comes(key::TIME, rest) {
            metric.time = varint(rest)?;
        }
        if comes(key::DATATYPE, rest) {
            metric.datatype = varint(rest)? as u32;
        }
        for unread in [key::IS_HISTORICAL, key::IS_TRANSIENT] {
            if comes(unread, rest) {
                varint(rest)?;
            }
        }
        metric.is_null = comes(key::IS_NULL, rest) && varint(rest)? != 0;
        for unread in [key::METADATA, key::PROPERTIES] {
            if comes(unread, rest) {
                delimited(rest)?;
            }
        }
    }
    metric.content = match rest.split_off_first() {
        None => None,
        Some(&key::DOUBLE) => Some(Content::Double(f64::from_le_bytes(fixed(rest)?))),
        Some(&key::FLOAT) => Some(Content::Float(f32::from_le_bytes(fixed(rest)?))),
        Some(&key::INT) => Some(Content::Int(varint(rest)? as u32)),
        Some(&key::LONG) => Some(Content::Long(varint(rest)?)),
        Some(&key::BOOLEAN) => Some(Content::Boolean(varint(rest)? != 0)),
        Some(&key::TEXT) => Some(Content::Text(delimited(rest)?)),
        Some(_) => return None,
    };
    rest.is_empty().then_some(metric)
}

/// Takes the key if it is next.
#[inline(always)]
fn comes(key: u8, rest: &mut &[u8]) -> bool {
    rest.strip_prefix(&[key])
        .map(|after| *rest = after)
        .is_some()
}

#[inline(always)]
fn delimited<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(varint(rest)?).ok()?;
    rest.split_off(..length)
}

#[inline(always)]
fn fixed<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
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
