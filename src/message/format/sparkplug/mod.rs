//! Sparkplug B 3.0: what each node and device was born with, and the messages that follow from its payloads.

mod metrics;
mod scanner;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use ecow::{EcoString, eco_format};
use foldhash::HashMap;
use prost::Message;

use super::protobuf;
use crate::lang::{Map, Value};
use crate::message::Malformed;
pub use metrics::Declared;
pub use scanner::Scanner;
use wire::{Content, Metric, Payload, datatype};

pub const NAMESPACE: &str = "spBv1.0/";
const SECONDS_BETWEEN_REQUESTS: f64 = 60.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verb {
    Birth,
    Data,
    Death,
}

/// `spBv1.0/group/verb/node`, and for a device one more level.
pub struct Topic<'a> {
    verb: Verb,
    group: &'a str,
    node: &'a str,
    device: Option<&'a str>,
}

impl Topic<'_> {
    /// Nothing for a command, a host's `STATE`, or what is not Sparkplug's.
    pub fn parse(topic: &str) -> Option<Topic<'_>> {
        let after_prefix = || Some(topic.split_once(NAMESPACE)?.1);
        let mut levels = topic
            .strip_prefix(NAMESPACE)
            .or_else(after_prefix)?
            .split('/');
        let (group, verb, node, device) = (
            levels.next()?,
            levels.next()?,
            levels.next()?,
            levels.next(),
        );
        let verb = match verb.strip_prefix(if device.is_some() { 'D' } else { 'N' })? {
            "BIRTH" => Verb::Birth,
            "DATA" => Verb::Data,
            "DEATH" => Verb::Death,
            _ => return None,
        };
        levels.next().is_none().then_some(Topic {
            verb,
            group,
            node,
            device,
        })
    }

    pub fn is_death(&self) -> bool {
        self.verb == Verb::Death
    }

    fn node_id(&self) -> EcoString {
        eco_format!("{}:{}", self.group, self.node)
    }

    pub fn id(&self) -> EcoString {
        match self.device {
            Some(device) => eco_format!("{}:{}:{device}", self.group, self.node),
            None => self.node_id(),
        }
    }

    /// The topic and payload of the command that asks the node for its births.
    pub fn rebirth_request(&self, now: f64) -> (String, Vec<u8>) {
        let timestamp = Some((now * 1000.0) as u64);
        let metric = Metric {
            name: "Node Control/Rebirth".into(),
            timestamp,
            datatype: datatype::BOOLEAN,
            content: Some(Content::Boolean(true)),
            ..Metric::default()
        };
        let payload = Payload {
            timestamp,
            metrics: vec![metric],
            ..Payload::default()
        };
        (
            format!("{NAMESPACE}{}/NCMD/{}", self.group, self.node),
            payload.encode_to_vec(),
        )
    }
}

/// What a node's or a device's last birth said. It survives a restart.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Birth {
    /// The id of its node, which for a node is its own.
    pub node: EcoString,
    /// Ties a node's death to the connection that this birth began.
    pub bd_seq: Option<u64>,
    /// UNIX milliseconds.
    pub time: u64,
    pub declared: Arc<Declared>,
}

/// What is known of a node only while we run.
#[derive(Default)]
struct Node {
    devices: BTreeSet<EcoString>,
    seq: Option<u64>,
    newest: u64,
    asked: Option<f64>,
}

#[derive(Debug, PartialEq)]
pub enum Refusal {
    Malformed(Malformed),
    /// With the alias that is unknown.
    NoBirth(u64),
    TooMany,
}

/// One device's message.
#[derive(Debug, PartialEq)]
pub struct Reading {
    pub device: EcoString,
    /// UNIX seconds.
    pub time: Option<f64>,
    pub fields: Map,
}

impl Reading {
    /// The device, and the fields with the time as `timestamp`.
    pub fn into_message(mut self) -> (EcoString, Value) {
        self.fields
            .extend(self.time.map(|time| ("timestamp".into(), time.into())));
        (self.device, self.fields.into())
    }
}

pub struct Taken {
    /// Oldest first.
    pub readings: Result<Vec<Reading>, Refusal>,
    /// Whether something was missed, and the node has not been asked for its births within a minute.
    pub wants_rebirth: bool,
    /// The ids whose births have changed.
    pub changed: Vec<EcoString>,
}

/// The births of one source.
pub struct Births {
    by_id: HashMap<EcoString, Birth>,
    nodes: HashMap<EcoString, Node>,
    /// The scanner's, each of which goes when its birth changes.
    plans: HashMap<EcoString, scanner::Plan>,
    /// Of nodes, and likewise of births.
    pub max_count: usize,
    pub max_depth: usize,
}

impl Births {
    pub fn new(max_count: usize, max_depth: usize) -> Births {
        Births {
            by_id: HashMap::default(),
            nodes: HashMap::default(),
            plans: HashMap::default(),
            max_count,
            max_depth,
        }
    }

    pub fn get(&self, id: &str) -> Option<&Birth> {
        self.by_id.get(id)
    }

    pub fn insert(&mut self, id: EcoString, birth: Birth) {
        let node = self.nodes.entry(birth.node.clone()).or_default();
        if id == birth.node {
            node.newest = birth.time;
        } else {
            node.devices.insert(id.clone());
        }
        self.plans.remove(&id);
        self.by_id.insert(id, birth);
    }

    /// Gives whether the id had a birth.
    pub fn forget(&mut self, id: &str) -> bool {
        self.plans.remove(id);
        let birth = self.by_id.remove(id);
        let node_id = birth.as_ref().map_or(id, |birth| &birth.node);
        if let Some(node) = self.nodes.get_mut(node_id) {
            node.devices.remove(id);
            if node.devices.is_empty() && !self.by_id.contains_key(node_id) {
                self.nodes.remove(node_id);
            }
        }
        birth.is_some()
    }

    pub fn take(&mut self, topic: &Topic, payload: &[u8], now: f64) -> Taken {
        let (node_id, id) = (topic.node_id(), topic.id());
        let refused = |refusal| Taken {
            readings: Err(refusal),
            wants_rebirth: false,
            changed: Vec::new(),
        };
        let payload = match decode(payload, self.max_depth) {
            Ok(payload) => payload,
            Err(fault) => return refused(Refusal::Malformed(fault)),
        };
        let adds_birth = topic.verb == Verb::Birth && !self.by_id.contains_key(&id);
        if (adds_birth && self.by_id.len() >= self.max_count)
            || (self.nodes.len() >= self.max_count && !self.nodes.contains_key(&node_id))
        {
            return refused(Refusal::TooMany);
        }

        // A birth after the first may bring a change that we missed, dated before messages that we have had.
        let is_rebirth = topic.verb == Verb::Birth && !adds_birth;
        let node = self.nodes.get(&node_id).filter(|_| is_rebirth);
        let passed = node.map_or(0, |node| node.newest);

        let mut changed = Vec::new();
        if topic.verb == Verb::Birth {
            changed = self.note_birth(&node_id, &id, &payload);
        }
        let readings = match (topic.verb, topic.device) {
            (Verb::Death, None) => Ok(self.node_death(&node_id, &payload)),
            (Verb::Death, Some(_)) => Ok(vec![dead(id, payload.timestamp)]),
            (verb, _) => self.readings(id, &payload, verb == Verb::Birth, passed),
        };

        let node = self.nodes.entry(node_id).or_default();
        node.newest = node.newest.max(payload.timestamp.unwrap_or(0));
        let has_gap = match (topic.verb, topic.device, payload.seq) {
            (Verb::Death, None, _) | (_, _, None) => false,
            (verb, device, Some(seq)) => {
                let last = node
                    .seq
                    .replace(seq)
                    .filter(|_| verb != Verb::Birth || device.is_some());
                last.is_some_and(|last| is_gap(last, seq))
            }
        };
        let wants_rebirth = (has_gap || matches!(readings, Err(Refusal::NoBirth(_))))
            && node
                .asked
                .is_none_or(|asked| (now - asked).abs() >= SECONDS_BETWEEN_REQUESTS);
        if wants_rebirth {
            node.asked = Some(now);
        }
        Taken {
            readings,
            wants_rebirth,
            changed,
        }
    }

    /// A node's birth ends its devices' aliases, since each device is born again after it, perhaps with others.
    fn note_birth(
        &mut self,
        node_id: &EcoString,
        id: &EcoString,
        payload: &Payload,
    ) -> Vec<EcoString> {
        let mut declared = Declared::default();
        declared.add(&payload.metrics, "");
        let birth = Birth {
            node: node_id.clone(),
            bd_seq: bd_seq(payload),
            time: payload.timestamp.unwrap_or(0),
            declared: declared.into(),
        };
        self.insert(id.clone(), birth);
        let mut changed = vec![id.clone()];
        for device in self.nodes.get(id).iter().flat_map(|node| &node.devices) {
            if let Some(birth) = self.by_id.get_mut(device) {
                self.plans.remove(device);
                Arc::make_mut(&mut birth.declared).names.clear();
                changed.push(device.clone());
            }
        }
        changed
    }

    fn node_death(&self, id: &EcoString, payload: &Payload) -> Vec<Reading> {
        // The broker may send the will of an old connection after the birth of a new one.
        let born_with = self.by_id.get(id).and_then(|birth| birth.bd_seq);
        if born_with.is_some() && born_with != bd_seq(payload) {
            return Vec::new();
        }
        let node = self.nodes.get(id);
        // A will was written when the node connected, and that time would make it late.
        let time = payload
            .timestamp
            .filter(|time| node.is_some_and(|node| *time > node.newest));
        let ids = [id]
            .into_iter()
            .chain(node.into_iter().flat_map(|node| &node.devices));
        ids.map(|id| dead(id.clone(), time)).collect()
    }

    /// A metric from before the time `passed` is as of its payload.
    fn readings(
        &self,
        id: EcoString,
        payload: &Payload,
        is_birth: bool,
        passed: u64,
    ) -> Result<Vec<Reading>, Refusal> {
        let unborn = Declared::default();
        let declared = self
            .by_id
            .get(&id)
            .map_or(&unborn, |birth| &*birth.declared);
        // Metrics without any time are as of now, and so come last.
        let mut by_time = BTreeMap::<u64, Map>::new();
        let sent = payload
            .timestamp
            .filter(|time| *time > 0)
            .unwrap_or(u64::MAX);
        for metric in &payload.metrics {
            if let Some((name, value)) = declared.field(metric, "")? {
                if value.depth() >= self.max_depth {
                    return Err(Refusal::Malformed(Malformed::TooDeep(self.max_depth)));
                }
                let time = metric
                    .timestamp
                    .filter(|time| *time >= passed.max(1))
                    .unwrap_or(sent);
                by_time.entry(time).or_default().insert(name, value);
            }
        }
        if is_birth {
            // A birth's metrics may date from their last change, which would make its news late.
            let last = by_time.keys().last().map_or(sent, |last| sent.max(*last));
            by_time
                .entry(last)
                .or_default()
                .insert("online".into(), true.into());
        } else if by_time.is_empty() {
            by_time.insert(sent, Map::default());
        }
        let reading = |(time, fields)| Reading {
            device: id.clone(),
            time: (time != u64::MAX).then(|| time as f64 / 1000.0),
            fields,
        };
        Ok(by_time.into_iter().map(reading).collect())
    }
}

/// The same number again is a redelivery.
fn is_gap(last: u64, seq: u64) -> bool {
    seq.wrapping_sub(last) % 256 > 1
}

fn decode(payload: &[u8], max_depth: usize) -> Result<Payload, Malformed> {
    let payload = Payload::decode(payload)
        .map_err(|error| protobuf::malformed("Sparkplug B", &error, max_depth))?;
    if payload.uuid.as_deref() == Some("SPBV1.0_COMPRESSED") {
        let cause = "it is compressed; turn that off at the node";
        return Err(Malformed::Format("plain Sparkplug B", cause.into()));
    }
    Ok(payload)
}

/// The metrics of a payload that have their names, as one object, for where there are no births to ask.
pub fn parse_alone(payload: &[u8], max_depth: usize) -> Result<Value, Malformed> {
    let (payload, unborn) = (decode(payload, max_depth)?, Declared::default());
    Ok(payload
        .metrics
        .iter()
        .filter_map(|metric| unborn.field(metric, "").ok()?)
        .collect())
}

fn bd_seq(payload: &Payload) -> Option<u64> {
    match payload
        .metrics
        .iter()
        .find(|metric| metric.name == "bdSeq")?
        .content
    {
        Some(Content::Long(number)) => Some(number),
        Some(Content::Int(number)) => Some(number.into()),
        _ => None,
    }
}

fn dead(device: EcoString, milliseconds: Option<u64>) -> Reading {
    Reading {
        device,
        time: milliseconds.map(|time| time as f64 / 1000.0),
        fields: Map::from_iter([("online".into(), false.into())]),
    }
}
