//! The names that state is held under.

use std::fmt;

use ecow::EcoString;
use indexmap::{IndexMap, IndexSet};

use super::stored::{Counts, Edit, Fallible, Layouts};
use super::{calculators, rules, sources};
use crate::engine::records::{
    AsideRecord, AssignmentsRecord, CatalogRecord, EntryRecord, Kind, Name, damaged, keys,
    read_all, read_one,
};
use crate::engine::storage::Storage;

impl Name {
    pub(super) fn new(kind: Kind, source: &str, own: &str) -> Name {
        Name {
            kind,
            source: source.into(),
            own: own.into(),
        }
    }

    pub(super) fn of_source(source: &str) -> Name {
        Name::new(Kind::Source, source, source)
    }
}

impl Kind {
    pub fn word(self) -> &'static str {
        match self {
            Kind::Source => "source",
            Kind::Rule => "rule",
            Kind::Calculator => "calculator",
        }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.kind {
            Kind::Source => write!(formatter, "source `{}`", self.own),
            kind => write!(
                formatter,
                "{} `{}` of source `{}`",
                kind.word(),
                self.own,
                self.source
            ),
        }
    }
}

/// What is held under one name.
pub struct Holding {
    pub name: Name,
    pub counts: Counts,
    /// The wall time at which it, or its source, was set aside.
    pub aside_since: Option<f64>,
}

/// The rules and calculators of a source that is set aside keep their entries as they were.
#[derive(Clone, Default)]
pub struct Catalog(pub(super) CatalogRecord);

impl Catalog {
    pub fn read(storage: &mut dyn Storage) -> Fallible<Catalog> {
        match read_one(storage, &[keys::CATALOG])? {
            Some(bytes) => postcard::from_bytes(&bytes)
                .map(Catalog)
                .map_err(|_| damaged(&[keys::CATALOG])),
            None => Catalog::of_records(storage),
        }
    }

    /// Format 1 has no catalog.
    fn of_records(storage: &mut dyn Storage) -> Fallible<Catalog> {
        let (layouts, mut used) = (Layouts::read(storage)?, IndexSet::new());
        read_all(storage, &[keys::DEVICE], |key, bytes| {
            let (source, _) = str::from_utf8(key).ok()?.split_once('\0')?;
            used.insert((EcoString::from(source), layouts.decode(bytes)?.hash));
            Some(())
        })?;
        let (mut names, mut prefix) = (IndexSet::new(), String::new());
        for (source, hash) in used {
            let layout = &layouts.0[&hash];
            prefix.clone_from(&layout.prefix);
            names.insert(Name::of_source(&source));
            names.extend(
                layout
                    .rules
                    .iter()
                    .map(|rule| Name::new(Kind::Rule, &source, &rule.name)),
            );
        }
        read_all(storage, &[keys::ASSIGNMENTS], |key, bytes| {
            let (source, _) = str::from_utf8(key.strip_suffix(&[0xFF])?)
                .ok()?
                .split_once('\0')?;
            let record: AssignmentsRecord = postcard::from_bytes(bytes).ok()?;
            names.extend(
                record
                    .list
                    .iter()
                    .map(|it| Name::new(Kind::Calculator, source, &it.key)),
            );
            Some(())
        })?;
        let entries = names.into_iter().map(|name| EntryRecord {
            name,
            named: 0.0,
            aside: None,
        });
        Ok(Catalog(CatalogRecord {
            prefix,
            escape: String::new(),
            entries: entries.collect(),
        }))
    }

    pub fn save(&self, storage: &mut dyn Storage) {
        storage.put(
            &[keys::CATALOG],
            &postcard::to_stdvec(&self.0).expect("a catalog can be written"),
        );
    }

    pub(super) fn entry(&self, name: &Name) -> Option<&EntryRecord> {
        self.0.entries.iter().find(|entry| entry.name == *name)
    }

    pub(super) fn aside(&self, name: &Name) -> Option<&AsideRecord> {
        self.entry(name)?.aside.as_ref()
    }

    pub(super) fn set(&mut self, name: &Name, aside: Option<AsideRecord>) {
        if let Some(entry) = self.0.entries.iter_mut().find(|entry| entry.name == *name) {
            entry.aside = aside;
        }
    }

    pub fn all_aside(&self) -> impl Iterator<Item = (&Name, &AsideRecord)> {
        self.0
            .entries
            .iter()
            .filter_map(|entry| Some((&entry.name, entry.aside.as_ref()?)))
    }

    /// The wall time at which the oldest of what is set aside was so.
    pub fn oldest_aside(&self) -> Option<f64> {
        self.all_aside()
            .map(|(_, aside)| aside.since)
            .min_by(f64::total_cmp)
    }

    /// The host's clock has been set by so many seconds, which must bring no deletion nearer.
    pub fn step_clock(&mut self, step: f64) {
        self.0
            .entries
            .iter_mut()
            .filter_map(|entry| entry.aside.as_mut())
            .for_each(|aside| aside.since += step);
    }

    pub fn holdings(&self, edit: &mut Edit) -> Fallible<Vec<Holding>> {
        let names: Vec<Name> = self
            .0
            .entries
            .iter()
            .map(|entry| entry.name.clone())
            .collect();
        let holding = |(name, counts): (Name, Counts)| {
            let aside = self
                .aside(&name)
                .or(self.aside(&Name::of_source(&name.source)));
            Holding {
                aside_since: aside.map(|aside| aside.since),
                name,
                counts,
            }
        };
        Ok(names
            .iter()
            .cloned()
            .zip(self.count(&names, edit)?)
            .map(holding)
            .collect())
    }

    /// A source's devices are walked once for all its rules.
    pub(super) fn count(&self, names: &[Name], edit: &mut Edit) -> Fallible<Vec<Counts>> {
        let mut all = vec![Counts::default(); names.len()];
        let mut by_records = IndexMap::<Vec<u8>, (Vec<usize>, Vec<&str>)>::new();
        for (index, name) in names.iter().enumerate() {
            match name.kind {
                Kind::Source => all[index] = sources::count(&name.source, edit)?,
                Kind::Calculator => {
                    all[index] = calculators::count(&name.source, Some(&name.own), edit)?
                }
                Kind::Rule => {
                    let (prefix, stored) =
                        match self.aside(name).and_then(|aside| aside.copy.as_ref()) {
                            Some((copy, stored)) => (keys::copy(&name.source, *copy, ""), stored),
                            None => (keys::of_source(keys::DEVICE, &name.source), &name.own),
                        };
                    let (indexes, names) = by_records.entry(prefix).or_default();
                    indexes.push(index);
                    names.push(stored);
                }
            }
        }
        for (prefix, (indexes, names)) in by_records {
            indexes
                .into_iter()
                .zip(rules::count(&prefix, &names, edit)?)
                .for_each(|(index, counts)| all[index] = counts);
        }
        Ok(all)
    }
}
