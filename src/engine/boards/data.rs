//! The data that a board is drawn with. Only what its template names is gathered, each part under a flat key.

use std::hash::{BuildHasher, Hash, Hasher};

use ecow::{EcoString, eco_format};
use foldhash::quality::FixedState;

use crate::engine::devices::{Device, Devices};
use crate::engine::metadata::Metadata;
use crate::engine::ruleset::{Board, Fields, Needs, RuleSet, Source, Watch};
use crate::engine::time::Place;
use crate::lang::{Map, Value};

pub struct Data<'a> {
    pub rules: &'a RuleSet,
    pub devices: &'a Devices,
    pub metadata: &'a Metadata,
}

impl Data<'_> {
    /// What a board reads of its own device. `rules` are the indexes of the rules that it needs.
    pub(super) fn own(&self, needs: &Needs, place: Place, rules: &[usize]) -> Map {
        let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
        let mut data = Map::with_capacity_and_hasher(
            4 + rules.len() + needs.intervals.len(),
            Default::default(),
        );
        data.insert("device.id".into(), Value::Text(device.id.clone()));
        data.insert(
            "message".into(),
            values(&needs.message, device, source).into(),
        );
        data.extend(
            self.metadata
                .of(&device.id)
                .map(|metadata| ("metadata".into(), metadata.clone())),
        );
        for (name, rule) in needs.rules.iter().zip(rules) {
            data.insert(eco_format!("rule.{name}"), device.is_active(*rule).into());
        }
        for name in &needs.intervals {
            let interval = device
                .calculators
                .as_ref()
                .and_then(|calculators| calculators.for_board(name));
            data.extend(
                interval.map(|interval| (EcoString::from("interval.") + name.as_str(), interval)),
            );
        }
        data
    }

    /// Differs whenever [`Data::own`] does, and allocates nothing. It is never 0.
    pub(super) fn own_fingerprint(&self, board: &Board, place: Place, rules: &[usize]) -> u64 {
        let (source, device) = (&self.rules.sources[place.source], &self.devices[place]);
        let mut hasher = FixedState::default().build_hasher();
        fingerprint(&board.needs.message, device, source).hash(&mut hasher);
        rules
            .iter()
            .for_each(|rule| device.is_active(*rule).hash(&mut hasher));
        if let Some(metadata) = board
            .needs
            .metadata
            .then(|| self.metadata.of(&device.id))
            .flatten()
        {
            hash(metadata, &mut hasher);
        }
        for name in &board.needs.intervals {
            device
                .calculators
                .as_ref()
                .map_or(0, |calculators| calculators.revision(name))
                .hash(&mut hasher);
        }
        hasher.finish() | 1
    }

    /// All that a board could read of its own device, but for `message`.
    pub fn all_own(&self, place: Place) -> Map {
        let Source {
            rules, calculators, ..
        } = &self.rules.sources[place.source];
        let needs = Needs {
            rules: rules.iter().map(|rule| rule.name.clone()).collect(),
            intervals: calculators
                .list
                .iter()
                .map(|calculator| calculator.key.clone())
                .collect(),
            ..Needs::default()
        };
        self.own(&needs, place, &Vec::from_iter(0..rules.len()))
    }

    /// What all of a board's panels share. `counts` are those of the rules that it counts.
    pub(super) fn shared(&self, board: &Board, counts: impl Iterator<Item = f64>) -> Map {
        let counts = board.needs.counts.iter().zip(counts);
        let mut data: Map = counts
            .map(|(name, count)| (eco_format!("rules.{name}.count"), count.into()))
            .collect();
        data.extend(
            board
                .needs
                .watches
                .iter()
                .filter_map(|watch| self.watched(watch)),
        );
        data
    }

    /// How many devices [`Data::shared`] goes through.
    pub(super) fn devices_listed(&self, board: &Board) -> usize {
        let lists = board
            .needs
            .watches
            .iter()
            .filter(|watch| watch.device.is_none());
        lists.map(|watch| self.devices.of(watch.source).len()).sum()
    }

    /// How many devices a refresh goes through.
    pub(super) fn refresh_cost(&self, board: &Board) -> usize {
        self.devices_listed(board) + board.each.map_or(0, |source| self.devices.of(source).len())
    }

    fn watched(&self, watch: &Watch) -> Option<(EcoString, Value)> {
        let (source, devices) = (
            &self.rules.sources[watch.source],
            self.devices.of(watch.source),
        );
        if let Some(id) = &watch.device {
            let members = values(&watch.fields, &devices[devices.find(id)?], source);
            return Some((
                eco_format!("{}.{id}", source.name.to_lowercase()),
                members.into(),
            ));
        }
        let mut sorted: Vec<&Device> = devices.iter().map(|(_, device)| device).collect();
        sorted.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        let listed = sorted.into_iter().map(|device| {
            let mut members = values(&watch.fields, device, source);
            members.insert("id".into(), Value::Text(device.id.clone()));
            Value::from(members)
        });
        Some((
            eco_format!("devices.{}", source.name),
            listed.collect::<Vec<_>>().into(),
        ))
    }
}

fn values(fields: &Fields, device: &Device, source: &Source) -> Map {
    let last = |slot| device.last(source, slot).map(|(value, _)| value);
    let mut members = fields
        .all
        .and_then(last)
        .and_then(|all| all.as_map().cloned())
        .unwrap_or_default();
    members.extend(
        fields
            .named
            .iter()
            .filter_map(|(name, slot)| Some((name.clone(), last(*slot)?))),
    );
    members
}

/// Differs whenever the last values of these fields do. It is never 0.
pub(super) fn fingerprint(fields: &Fields, device: &Device, source: &Source) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    for slot in fields.named.iter().map(|(_, slot)| *slot).chain(fields.all) {
        hash(
            &device.last(source, slot).unwrap_or_default().0,
            &mut hasher,
        );
    }
    hasher.finish() | 1
}

fn hash(value: &Value, hasher: &mut impl Hasher) {
    std::mem::discriminant(value).hash(hasher);
    match value {
        Value::Bool(flag) => flag.hash(hasher),
        Value::Number(number) => number.to_bits().hash(hasher),
        Value::Integer {
            negative,
            magnitude,
        } => (negative, magnitude).hash(hasher),
        Value::Text(text) => text.hash(hasher),
        Value::List(items) => {
            items.len().hash(hasher);
            items.iter().for_each(|item| hash(item, hasher));
        }
        Value::Map(members) => {
            members.len().hash(hasher);
            members.keys().for_each(|key| key.hash(hasher));
            members.values().for_each(|member| hash(member, hasher));
        }
        _ => {}
    }
}
