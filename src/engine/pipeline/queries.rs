//! What the API and the commands may ask of the engine.

use super::Engine;
use super::streams::fill_without_message;
use crate::board::Frame;
use crate::engine::boards::Data;
use crate::engine::calculator::Intervals;
use crate::engine::devices::{Stretch, Table, Walk};
use crate::engine::records::Name;
use crate::engine::rules::{Standing, Why};
use crate::engine::ruleset::RuleSet;
use crate::engine::stats::{SourceStats, Stats};
use crate::engine::storage::{Storage, StorageError};
use crate::engine::time::{DeviceIndex, EARLIEST, Micros, Place};
use crate::lang::{Map, Slots, Value};

impl Engine {
    pub fn rules(&self) -> &RuleSet {
        &self.rules
    }

    pub fn into_rules(self) -> RuleSet {
        self.rules
    }

    /// The devices of one of the rule set's sources.
    pub fn devices(&self, source: usize) -> &Table {
        self.devices.of(source)
    }

    pub fn device_count(&self) -> usize {
        self.devices.count()
    }

    /// How many members a device of a group's source has.
    pub fn members(&self, source: usize, id: &str) -> usize {
        self.groups.size(source, id)
    }

    /// What is set aside, each with the wall time since when.
    pub fn set_aside(&self) -> impl Iterator<Item = (&Name, f64)> {
        self.catalog
            .all_aside()
            .map(|(name, aside)| (name, aside.since))
    }

    /// Wall time, which in a replay follows the recording.
    pub fn now(&self) -> f64 {
        self.clock.now()
    }

    /// An object, as `metadata()` sees it.
    pub fn metadata(&self, device: &str) -> Option<&Value> {
        self.metadata.of(device)
    }

    /// What lies over the configuration's metadata.
    pub fn metadata_overlay(&self, device: &str) -> Option<&Value> {
        self.metadata.overlay(device)
    }

    /// A copy of the counts, which takes time in proportion to the number of rules.
    pub fn stats(&self) -> Stats {
        let sources = self.sources.iter().enumerate().map(|(source, parts)| {
            let mut stats = SourceStats {
                devices: self.devices.of(source).len(),
                rules: parts.judge.stats(),
                ..parts.stats.clone()
            };
            parts.calculators.add_stats(&mut stats);
            stats
        });
        Stats {
            sources: sources.collect(),
            metadata_rejected: self.metadata.rejected,
            unforwarded: self.unforwarded,
        }
    }

    /// Takes one step of a walk over the devices of the wanted sources, and says whether the walk is over.
    pub fn walk<'a>(
        &'a self,
        walk: &mut Walk,
        is_wanted: impl Fn(usize) -> bool,
        visit: impl FnMut(usize, Stretch<'a>),
    ) -> bool {
        walk.step(&self.devices, is_wanted, visit)
    }

    /// A device's latest intervals, for the calculator with this key among its source's.
    pub fn intervals(
        &self,
        source: usize,
        device: &str,
        calculator: &str,
        range_and_limit: ([Micros; 2], usize),
        storage: &mut dyn Storage,
    ) -> Result<Intervals, StorageError> {
        let table = self.devices.of(source);
        match table
            .find(device)
            .and_then(|index| table[index].calculators.as_ref())
        {
            Some(calculators) => calculators.intervals(
                [&self.rules.sources[source].name, device, calculator],
                range_and_limit,
                storage,
            ),
            None => Ok(Intervals::default()),
        }
    }

    /// The time before which a device's history counts as expired, though its oldest block may reach further back.
    pub fn history_start(&self, source: usize, device: DeviceIndex) -> Option<Micros> {
        let kept = self.rules.sources[source].calculators.history?;
        Some(
            self.devices[Place { source, device }]
                .clock
                .at(self.clock.link())
                - kept,
        )
    }

    /// What a single board shows, or a device's panel as its data now stands.
    pub fn frame(&self, board: usize, device: DeviceIndex) -> Option<Frame> {
        self.boards
            .frame(board, device, &self.board_data(), self.clock.now())
    }

    /// All that a board could read of its own device, but for `message`.
    pub fn all_own_data(&self, source: usize, device: DeviceIndex) -> Map {
        self.board_data().all_own(Place { source, device })
    }

    fn board_data(&self) -> Data<'_> {
        Data {
            rules: &self.rules,
            devices: &self.devices,
            metadata: &self.metadata,
        }
    }

    /// Why a rule stands as it does for a device, shown on the latest message that was not late.
    pub fn why(&self, (source, rule): (usize, usize), device: DeviceIndex) -> Why {
        let place = Place { source, device };
        let (definition, device) = (&self.rules.sources[source], &self.devices[place]);
        let around = self
            .metadata
            .surroundings(&self.rules, &device.id, device.clock.seen, 0);
        let mut slots = Slots::new(&definition.schema);
        definition
            .compiled
            .memory
            .load_latest(&device.remembered, false, &mut slots);
        around.fill(&definition.schema, &mut slots);
        fill_without_message(
            &self.rules,
            &self.devices,
            place,
            Some((EARLIEST, false)),
            around.env(),
            &mut slots,
        );
        Standing {
            source: definition,
            id: &device.id,
            alarms: &device.alarms,
            clock: &device.clock,
            slots: &slots,
            env: around.env(),
        }
        .why(rule)
    }

    /// From now on, gathers a [`Why`] for each message and timer of one rule, given as [`RuleSet::find_rule`] does.
    pub fn watch(&mut self, rule: (usize, usize)) {
        self.explainer.watch(rule);
    }

    pub fn take_explanations(&mut self) -> Vec<Why> {
        self.explainer.take()
    }

    /// Gathers the causes for which rules fail on the next so many messages.
    pub fn gather_failures(&mut self, messages: u64) {
        self.explainer.gather_failures(messages);
    }

    /// The causes for which a rule has failed, commonest first.
    pub fn failures(&self, rule: (usize, usize)) -> Vec<(String, u64)> {
        self.explainer.failures(rule)
    }
}
