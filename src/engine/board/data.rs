//! The data that a board is drawn with. Only what its template names is gathered, each part under a flat key.

use std::hash::{BuildHasher, Hash, Hasher};

use ecow::{EcoString, eco_format};
use foldhash::quality::FixedState;

use super::Board;
use crate::engine::{Device, DeviceIndex, Engine, Source};
use crate::lang::{Input, Map, Schema, Slot, Value};

/// Some of a source's fields, which naming here makes it remember.
#[derive(Clone, Debug, Default)]
pub struct Fields {
    named: Vec<(EcoString, Slot)>,
    /// The slot of every field, when a name is computed.
    all: Option<Slot>,
}

impl Fields {
    /// Whatever a path may lead to: it may be in lower case, and a number in it may index an array.
    pub fn add(&mut self, path: &str, schema: &mut Schema) {
        let indexes = path
            .match_indices('.')
            .filter(|(dot, _)| path[dot + 1..].starts_with(|c: char| c.is_ascii_digit()));
        for name in indexes.map(|(dot, _)| &path[..dot]).chain([path]) {
            for name in [name.into(), EcoString::from(name.to_lowercase())] {
                if self.named.iter().all(|(known, _)| *known != name) {
                    self.named.push((name.clone(), schema.field(&name)));
                }
            }
        }
    }

    pub fn add_all(&mut self, schema: &mut Schema) {
        schema.slot(Input::AllPrevious);
        self.all = Some(schema.slot(Input::AllFields));
    }

    fn of(&self, device: &Device, source: &Source) -> Map {
        let last = |slot| device.last(source, slot).map(|(value, _)| value);
        let mut members = self
            .all
            .and_then(last)
            .and_then(|all| all.as_map().cloned())
            .unwrap_or_default();
        members.extend(
            self.named
                .iter()
                .filter_map(|(name, slot)| Some((name.clone(), last(*slot)?))),
        );
        members
    }

    fn hash(&self, device: &Device, source: &Source, hasher: &mut impl Hasher) {
        for slot in self.named.iter().map(|(_, slot)| *slot).chain(self.all) {
            hash(&device.last(source, slot).unwrap_or_default().0, hasher);
        }
    }
}

/// Fields of one of a source's devices, or of them all.
#[derive(Clone, Debug)]
pub struct Watch {
    pub source: usize,
    pub device: Option<EcoString>,
    pub fields: Fields,
}

impl Watch {
    /// Differs whenever what is watched of this device does. It is never 0, which stands for no device.
    pub(super) fn fingerprint(&self, device: &Device, source: &Source) -> u64 {
        let mut hasher = FixedState::default().build_hasher();
        self.fields.hash(device, source, &mut hasher);
        hasher.finish() | 1
    }
}

/// All that a board reads.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    /// Of its own device: `message.*`, `metadata.*`, `rule.<name>` and `interval.<calculator>.*`.
    pub message: Fields,
    pub metadata: bool,
    pub rules: Vec<EcoString>,
    pub intervals: Vec<EcoString>,
    /// Shared by all its devices: `<source>.<device>.*` and `devices.<source>`, `rules.<name>.count`, and the time.
    pub watches: Vec<Watch>,
    pub counts: Vec<EcoString>,
    pub clock: bool,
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

impl Engine {
    /// Differs whenever [`Engine::own_data`] does, and allocates nothing. It is never 0.
    pub(super) fn own_fingerprint(
        &self,
        board: &Board,
        source: usize,
        device: &Device,
        rules: &[usize],
    ) -> u64 {
        let mut hasher = FixedState::default().build_hasher();
        board
            .needs
            .message
            .hash(device, &self.rules.sources[source], &mut hasher);
        rules
            .iter()
            .for_each(|rule| device.is_active(*rule).hash(&mut hasher));
        if let Some(metadata) = board
            .needs
            .metadata
            .then(|| self.metadata(&device.id))
            .flatten()
        {
            hash(metadata, &mut hasher);
        }
        for calculator in &board.needs.intervals {
            self.interval_revision(calculator, source, device)
                .hash(&mut hasher);
        }
        hasher.finish() | 1
    }

    /// `rules` are the indexes of the board's own.
    pub(super) fn own_data(
        &self,
        needs: &Needs,
        source: usize,
        device: &Device,
        rules: &[usize],
    ) -> Map {
        let mut data = Map::default();
        data.insert("device.id".into(), Value::Text(device.id.clone()));
        data.insert(
            "message".into(),
            needs.message.of(device, &self.rules.sources[source]).into(),
        );
        data.extend(
            self.metadata(&device.id)
                .map(|metadata| ("metadata".into(), metadata.clone())),
        );
        for (name, rule) in needs.rules.iter().zip(rules) {
            data.insert(eco_format!("rule.{name}"), device.is_active(*rule).into());
        }
        for name in &needs.intervals {
            data.extend(
                self.interval_for_board(name, source, device)
                    .map(|interval| (eco_format!("interval.{name}"), interval)),
            );
        }
        data
    }

    /// All that a board could read of its own device, but for `message`.
    pub fn all_own_data(&self, source: usize, index: DeviceIndex) -> Map {
        let Source {
            rules, calculators, ..
        } = &self.rules.sources[source];
        let needs = Needs {
            rules: rules.iter().map(|rule| rule.name.clone()).collect(),
            intervals: calculators
                .list
                .iter()
                .map(|calculator| calculator.key.clone())
                .collect(),
            ..Needs::default()
        };
        self.own_data(
            &needs,
            source,
            &self.fleets[source].devices[index],
            &Vec::from_iter(0..rules.len()),
        )
    }

    /// How many devices [`Engine::shared_data`] goes through.
    pub(super) fn devices_listed(&self, board: &Board) -> usize {
        let lists = board
            .needs
            .watches
            .iter()
            .filter(|watch| watch.device.is_none());
        lists
            .map(|watch| self.fleets[watch.source].devices.len())
            .sum()
    }

    /// `counts` are those of the board's rules.
    pub(super) fn shared_data(&self, board: &Board, counts: impl Iterator<Item = f64>) -> Map {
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

    fn watched(&self, watch: &Watch) -> Option<(EcoString, Value)> {
        let (source, devices) = (
            &self.rules.sources[watch.source],
            &self.fleets[watch.source].devices,
        );
        if let Some(id) = &watch.device {
            let members = watch.fields.of(&devices[devices.find(id)?], source);
            return Some((
                eco_format!("{}.{id}", source.name.to_lowercase()),
                members.into(),
            ));
        }
        let mut sorted: Vec<&Device> = devices.iter().map(|(_, device)| device).collect();
        sorted.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        let listed = sorted.into_iter().map(|device| {
            let mut members = watch.fields.of(device, source);
            members.insert("id".into(), Value::Text(device.id.clone()));
            Value::from(members)
        });
        Some((
            eco_format!("devices.{}", source.name),
            listed.collect::<Vec<_>>().into(),
        ))
    }
}
