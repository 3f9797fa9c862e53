//! Moves a device's record to another layout when the rules change. A reload and a restart both go through here.

use std::collections::BTreeSet;

use crate::engine::discovery::sensor_topic;
use crate::engine::events::{Events, rule_topic};
use crate::engine::records::{
    CellRecord, DeviceRecord, Layout, MaskRecord, RememberedRecord, RuleLayout,
};
use crate::engine::ruleset::{Emit, RuleSet, Source};
use crate::engine::time::{Micros, micros};
use crate::lang::{Value, ones};

/// The layout of a source's records under the present rules.
pub fn layout(rules: &RuleSet, source: &Source) -> Layout {
    let stored = source.rules.iter().map(|rule| RuleLayout {
        name: rule.name.clone(),
        fingerprint: rule.fingerprint(),
        is_change: rule.emit == Emit::Change,
        is_silent: rule.silent().is_some(),
        repeat: rule.repeat.map(micros),
        device_class: rule.device_class.clone(),
    });
    Layout {
        prefix: rules.prefix.clone(),
        discovery: rules
            .discovery
            .as_ref()
            .map(|discovery| discovery.prefix.clone()),
        cells: source.compiled.memory.names().to_vec(),
        rules: stored.collect(),
    }
}

/// One rule's share of a device's record.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct RuleState {
    pub is_active: bool,
    pub is_held: bool,
    pub is_published: bool,
    pub is_announced: bool,
    /// The end of `for`, or the next reminder.
    pub timer: Option<Micros>,
    pub clearing: Option<Micros>,
    pub tick: Option<Micros>,
}

impl RuleState {
    pub fn of(record: &DeviceRecord, rule: usize) -> RuleState {
        let (masks, bit) = (record.masks[rule / 64], |mask: u64| {
            mask >> (rule % 64) & 1 != 0
        });
        let due = |timers: &[(usize, Micros)]| {
            timers
                .iter()
                .find(|timer| timer.0 == rule)
                .map(|timer| timer.1)
        };
        RuleState {
            is_active: bit(masks.active),
            is_held: bit(masks.held),
            is_published: bit(masks.published),
            is_announced: bit(masks.announced),
            timer: due(&record.timers),
            clearing: due(&record.more.clearings),
            tick: due(&record.more.ticks),
        }
    }

    /// Replaces what the record has of the rule.
    pub fn put(self, record: &mut DeviceRecord, rule: usize) {
        let MaskRecord {
            active,
            held,
            published,
            announced,
        } = &mut record.masks[rule / 64];
        for (mask, is_set) in [
            (active, self.is_active),
            (held, self.is_held),
            (published, self.is_published),
            (announced, self.is_announced),
        ] {
            *mask = *mask & !(1 << (rule % 64)) | u64::from(is_set) << (rule % 64);
        }
        for (timers, due) in [
            (&mut record.timers, self.timer),
            (&mut record.more.clearings, self.clearing),
            (&mut record.more.ticks, self.tick),
        ] {
            timers.retain(|timer| timer.0 != rule);
            timers.extend(due.map(|due| (rule, due)));
        }
    }

    /// Moves its waits on by so much.
    pub fn postponed(self, pause: Micros) -> RuleState {
        RuleState {
            timer: self.timer.map(|due| due + pause),
            clearing: self.clearing.map(|due| due + pause),
            ..self
        }
    }

    /// Removes what the broker retains of the rule for a device.
    pub fn erase(self, layout: &Layout, rule: usize, id: &str, events: &mut Events) {
        let name = &layout.rules[rule].name;
        if let Some(prefix) = layout.discovery.as_ref().filter(|_| self.is_announced) {
            events.erase(sensor_topic(prefix, &layout.prefix, name, id));
        }
        if self.is_published {
            events.erase(rule_topic(&layout.prefix, name, id));
        }
    }
}

pub struct Conversion {
    old: Layout,
    new: Layout,
    /// For each new cell, the old one.
    cells: Vec<Option<usize>>,
    /// For each old rule, the new one that takes over its result.
    successors: Vec<Option<usize>>,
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
        let successor = |rule: &RuleLayout| {
            let is_alike = |at: &usize| new.rules[*at].is_change == rule.is_change;
            by_name.get(&rule.name).copied().filter(is_alike)
        };
        Conversion {
            cells,
            successors: old.rules.iter().map(successor).collect(),
            is_identity: old == new,
            old,
            new,
        }
    }

    /// Says whether more than the arrangement changed, so that the record must be written again.
    pub fn apply(
        &self,
        id: &str,
        record: &mut DeviceRecord,
        link: Micros,
        events: &mut Events,
    ) -> bool {
        if self.is_identity {
            return false;
        }
        record.remembered = self.rearranged(&record.remembered);
        let words = record.masks.iter().enumerate();
        let with_bits =
            words.flat_map(|(word, masks)| ones(masks.any()).map(move |bit| word * 64 + bit));
        let rules: BTreeSet<usize> = with_bits
            .chain(record.more.ticks.iter().map(|tick| tick.0))
            .collect();
        let states: Vec<(usize, RuleState)> = rules
            .into_iter()
            .map(|rule| (rule, RuleState::of(record, rule)))
            .collect();
        record.masks = vec![MaskRecord::default(); self.new.rules.len().div_ceil(64)];
        [
            &mut record.timers,
            &mut record.more.clearings,
            &mut record.more.ticks,
        ]
        .into_iter()
        .for_each(Vec::clear);

        let mut has_changed = false;
        for (index, state) in states {
            let (old, successor) = (&self.old.rules[index], self.successors[index]);
            let keeps_topic = successor.is_some() && self.old.prefix == self.new.prefix;
            let keeps_sensor = keeps_topic && self.old.discovery == self.new.discovery;
            let obsolete = RuleState {
                is_published: state.is_published && !keeps_topic,
                is_announced: state.is_announced && !keeps_sensor,
                ..state
            };
            obsolete.erase(&self.old, index, id, events);
            if let Some(rule) = successor {
                let new = &self.new.rules[rule];
                let state = RuleState {
                    // An alarm that stands is published again under a new prefix.
                    is_published: state.is_published && (keeps_topic || state.is_active),
                    is_announced: state.is_announced
                        && keeps_sensor
                        && old.device_class == new.device_class,
                    ..state
                };
                edited(
                    state,
                    [old, new],
                    link - if new.is_silent { 0 } else { record.lag },
                )
                .put(record, rule);
                has_changed |= old != new;
            }
            has_changed |= !keeps_sensor;
        }
        has_changed
    }

    fn rearranged(&self, old: &RememberedRecord) -> RememberedRecord {
        let mut new = RememberedRecord::default();
        for (index, origin) in self.cells.iter().enumerate() {
            new.cells
                .push(origin.map_or(CellRecord::EMPTY, |origin| old.cells[origin]));
            if let Some(origin) = origin.filter(|origin| old.cells[*origin].is_boxed()) {
                new.boxed.resize(index, Value::Null);
                new.boxed.push(old.boxed[origin].clone());
            }
        }
        new
    }
}

/// An edited rule keeps its result, which the next message confirms or clears, but starts its `for` afresh. `now` is in
/// the time that the new rule's timers count in.
fn edited(state: RuleState, [old, new]: [&RuleLayout; 2], now: Micros) -> RuleState {
    let timer = match state.timer {
        due if !state.is_active => due.filter(|_| old.fingerprint == new.fingerprint),
        Some(due) if (old.repeat, old.is_silent) == (new.repeat, new.is_silent) => Some(due),
        _ => new.repeat.map(|repeat| now + repeat),
    };
    // A wait in device time means nothing in link time, nor the other way round.
    let clearing = state.clearing.filter(|_| old.is_silent == new.is_silent);
    RuleState {
        is_held: state.is_held && (state.is_active || timer.is_some()),
        timer,
        clearing,
        ..state
    }
}
