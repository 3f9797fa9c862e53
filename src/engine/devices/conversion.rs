//! Moves a device's record to another layout when the rules change. A reload and a restart both go through here.

use crate::engine::discovery::Discovery;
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
struct RuleState {
    is_active: bool,
    is_held: bool,
    is_published: bool,
    is_announced: bool,
    timer: Option<Micros>,
}

impl RuleState {
    fn of(record: &DeviceRecord, rule: usize) -> RuleState {
        let (masks, bit) = (record.masks[rule / 64], |mask: u64| {
            mask >> (rule % 64) & 1 != 0
        });
        RuleState {
            is_active: bit(masks.active),
            is_held: bit(masks.held),
            is_published: bit(masks.published),
            is_announced: bit(masks.announced),
            timer: record
                .timers
                .iter()
                .find(|timer| timer.0 == rule)
                .map(|timer| timer.1),
        }
    }

    fn put(self, record: &mut DeviceRecord, rule: usize) {
        let (masks, bit) = (&mut record.masks[rule / 64], |is_set: bool| {
            u64::from(is_set) << (rule % 64)
        });
        masks.active |= bit(self.is_active);
        masks.held |= bit(self.is_held);
        masks.published |= bit(self.is_published);
        masks.announced |= bit(self.is_announced);
        record.timers.extend(self.timer.map(|due| (rule, due)));
    }
}

pub struct Conversion {
    pub old: Layout,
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
            let is_alike =
                |at: &usize| new.rules[*at].is_change == rule.is_change && old.prefix == new.prefix;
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
        let rules =
            words.flat_map(|(word, masks)| ones(masks.any()).map(move |bit| word * 64 + bit));
        let states: Vec<(usize, RuleState)> = rules
            .map(|rule| (rule, RuleState::of(record, rule)))
            .collect();
        record.masks = vec![MaskRecord::default(); self.new.rules.len().div_ceil(64)];
        record.timers.clear();

        let mut has_changed = false;
        for (index, mut state) in states {
            let (old, successor) = (&self.old.rules[index], self.successors[index]);
            let keeps_sensor = successor.is_some() && self.old.discovery == self.new.discovery;
            if let Some(prefix) = self
                .old
                .discovery
                .clone()
                .filter(|_| state.is_announced && !keeps_sensor)
            {
                events.erase(Discovery { prefix }.topic(&self.old.prefix, &old.name, id));
            }
            if let Some(rule) = successor {
                let new = &self.new.rules[rule];
                state.is_announced &= keeps_sensor && old.device_class == new.device_class;
                edited(
                    state,
                    [old, new],
                    link - if new.is_silent { 0 } else { record.lag },
                )
                .put(record, rule);
                has_changed |= old != new;
            } else if state.is_published {
                events.erase(rule_topic(&self.old.prefix, &old.name, id));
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
    RuleState {
        is_held: state.is_held && (state.is_active || timer.is_some()),
        timer,
        ..state
    }
}
