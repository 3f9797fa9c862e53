//! How a device's record is laid out, and how it moves to another layout when the rules change.
//!
//! A record names its layout by a hash, so editing the rules rewrites no record that it does not change. A reload and
//! a restart with other rules both go through [`Conversion`].

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use super::clock::{Micros, micros};
use super::device::{RuleBits, Timer};
use super::events::{erasure, rule_topic};
use super::{Device, Discovery, Emit, Output, RuleSet, Source};

/// The engine's keys in storage, by their first byte. This is a stored format.
pub mod keys {
    pub const BOARD: u8 = b'b';
    pub const CLOCK: u8 = b'c';
    pub const DEVICE: u8 = b'd';
    pub const MESSAGE: u8 = b'h';
    pub const INTERVAL: u8 = b'i';
    pub const CHECKPOINT: u8 = b'k';
    pub const LAYOUT: u8 = b'l';
    pub const METADATA: u8 = b'm';
    pub const DOSSIER: u8 = b't';

    pub fn board(topic: &str) -> Vec<u8> {
        [&[BOARD], topic.as_bytes()].concat()
    }

    /// A source's name holds no NUL.
    pub fn device(source: &str, id: &str, key: &mut Vec<u8>) {
        key.clear();
        [&[DEVICE], source.as_bytes(), &[0], id.as_bytes()]
            .iter()
            .for_each(|part| key.extend_from_slice(part));
    }

    pub fn layout(hash: [u8; 8]) -> Vec<u8> {
        [&[LAYOUT][..], &hash].concat()
    }

    pub fn metadata(id: &str) -> Vec<u8> {
        [&[METADATA], id.as_bytes()].concat()
    }
}

/// This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    prefix: String,
    discovery: Option<Discovery>,
    cells: Vec<String>,
    rules: Vec<StoredRule>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct StoredRule {
    name: EcoString,
    fingerprint: u64,
    is_change: bool,
    is_silent: bool,
    repeat: Option<Micros>,
    device_class: Option<String>,
}

impl Layout {
    pub fn new(rules: &RuleSet, source: &Source) -> Layout {
        let stored = source.rules.iter().map(|rule| StoredRule {
            name: rule.name.clone(),
            fingerprint: rule.fingerprint(),
            is_change: rule.emit == Emit::Change,
            is_silent: rule.silent().is_some(),
            repeat: rule.repeat.map(micros),
            device_class: rule.device_class.clone(),
        });
        let cells = source.compiled.memory.names().to_vec();
        Layout {
            prefix: rules.prefix.clone(),
            discovery: rules.discovery.clone(),
            cells,
            rules: stored.collect(),
        }
    }

    /// Its hash and its bytes.
    pub fn stored(&self) -> ([u8; 8], Vec<u8>) {
        let bytes = postcard::to_stdvec(self).expect("a layout can be written");
        (xxhash_rust::xxh3::xxh3_64(&bytes).to_le_bytes(), bytes)
    }

    /// Whether a record that was read has this shape.
    pub fn fits(&self, device: &Device) -> bool {
        let is_known = |(word, bits): (usize, &RuleBits)| {
            let all = bits.active | bits.held | bits.published | bits.announced;
            word * 64 + (64 - all.leading_zeros() as usize) <= self.rules.len()
        };
        device.history.is_whole(self.cells.len())
            && device.rules.len() == self.rules.len().div_ceil(64)
            && device.rules.iter().enumerate().all(is_known)
            && device
                .timers
                .iter()
                .all(|timer| timer.rule < self.rules.len())
    }
}

pub struct Conversion {
    old: Layout,
    new: Layout,
    /// For each new cell, the old one.
    cells: Vec<Option<usize>>,
    /// For each old rule, the new one that takes over its result.
    heirs: Vec<Option<usize>>,
    is_identity: bool,
}

impl Conversion {
    /// Converting to the default layout clears everything.
    pub fn new(old: Layout, new: Layout) -> Conversion {
        let cells = new
            .cells
            .iter()
            .map(|name| old.cells.iter().position(|old| old == name))
            .collect();
        let by_name: foldhash::HashMap<_, _> = new
            .rules
            .iter()
            .enumerate()
            .map(|(at, rule)| (&rule.name, at))
            .collect();
        let heir = |rule: &StoredRule| {
            let is_alike =
                |at: &usize| new.rules[*at].is_change == rule.is_change && old.prefix == new.prefix;
            by_name.get(&rule.name).copied().filter(is_alike)
        };
        Conversion {
            cells,
            heirs: old.rules.iter().map(heir).collect(),
            is_identity: old == new,
            old,
            new,
        }
    }

    pub fn old(&self) -> &Layout {
        &self.old
    }

    /// Says whether more than the arrangement changed, so that the record must be written again.
    ///
    /// An edited rule keeps its result, which the next message confirms or clears, but starts its `for` afresh.
    pub fn apply(&self, device: &mut Device, link: Micros, outputs: &mut Vec<Output>) -> bool {
        if self.is_identity {
            return false;
        }
        device.history = device.history.rearranged(&self.cells);
        let fresh = smallvec::smallvec![RuleBits::default(); self.new.rules.len().div_ceil(64)];
        let (old_bits, old_timers) = (
            std::mem::replace(&mut device.rules, fresh),
            std::mem::take(&mut device.timers),
        );
        let mut has_changed = false;
        for (word, bits) in old_bits.iter().enumerate() {
            for bit in crate::lang::ones(bits.held | bits.published | bits.announced) {
                let index = word * 64 + bit;
                let state = [bits.active, bits.held, bits.published, bits.announced]
                    .map(|mask| mask >> bit & 1 != 0);
                let timer = old_timers.iter().find(|timer| timer.rule == index);
                has_changed |= self.carry(index, state, timer, device, link, outputs);
            }
        }
        has_changed
    }

    fn carry(
        &self,
        index: usize,
        [is_active, is_held, is_published, is_announced]: [bool; 4],
        timer: Option<&Timer>,
        device: &mut Device,
        link: Micros,
        outputs: &mut Vec<Output>,
    ) -> bool {
        let (old, heir) = (&self.old.rules[index], self.heirs[index]);
        let keeps_sensor = heir.is_some() && self.old.discovery == self.new.discovery;
        if let Some(discovery) = self
            .old
            .discovery
            .as_ref()
            .filter(|_| is_announced && !keeps_sensor)
        {
            outputs.push(erasure(discovery.topic(
                &self.old.prefix,
                &old.name,
                &device.id,
            )));
        }
        let Some(rule) = heir else {
            outputs.extend(
                is_published.then(|| erasure(rule_topic(&self.old.prefix, &old.name, &device.id))),
            );
            return true;
        };
        let new = &self.new.rules[rule];
        let due = match timer.map(|timer| timer.due) {
            due if !is_active => due.filter(|_| old.fingerprint == new.fingerprint),
            Some(due) if (old.repeat, old.is_silent) == (new.repeat, new.is_silent) => Some(due),
            _ => new
                .repeat
                .map(|repeat| link - if new.is_silent { 0 } else { device.lag } + repeat),
        };
        device.timers.extend(due.map(|due| Timer { rule, due }));
        let is_held = is_active || (is_held && due.is_some());
        let is_announced = is_announced && keeps_sensor && old.device_class == new.device_class;
        let bits = &mut device.rules[rule / 64];
        let masks = [
            &mut bits.active,
            &mut bits.held,
            &mut bits.published,
            &mut bits.announced,
        ];
        for (mask, is_set) in
            masks
                .into_iter()
                .zip([is_active, is_held, is_published, is_announced])
        {
            *mask |= u64::from(is_set) << (rule % 64);
        }
        old != new || !keeps_sensor
    }
}
