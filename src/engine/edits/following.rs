//! What becomes of each name's state when the configuration changes, and when its time runs out.

use indexmap::{IndexMap, IndexSet};

use super::rules::Returning;
use super::stored::{Edit, Fallible};
use super::{Catalog, calculators, rules, sources};
use crate::engine::devices::layout;
use crate::engine::records::{AsideRecord, EntryRecord, Kind, Name, delete_all, keys};
use crate::engine::ruleset::RuleSet;
use crate::engine::storage::Storage;

impl Catalog {
    /// Sets aside what the rules no longer name, and brings back what they name again. Gives the names whose retained
    /// topics must be published anew.
    pub fn follow(&mut self, rules: &RuleSet, edit: &mut Edit) -> Fallible<Vec<Name>> {
        let before = self.0.clone();
        let mut named = IndexSet::new();
        for source in &rules.sources {
            named.insert(Name::of_source(&source.name));
            named.extend(
                source
                    .rules
                    .iter()
                    .map(|rule| Name::new(Kind::Rule, &source.name, &rule.name)),
            );
            named.extend(
                source
                    .calculators
                    .list
                    .iter()
                    .map(|it| Name::new(Kind::Calculator, &source.name, &it.key)),
            );
        }
        let names = |catalog: &Catalog, is_aside: bool, is_source: bool| -> Vec<Name> {
            let entries = catalog.0.entries.iter().filter(|entry| {
                entry.aside.is_some() == is_aside
                    && named.contains(&entry.name) == is_aside
                    && (entry.name.kind == Kind::Source) == is_source
                    && (is_source || named.contains(&Name::of_source(&entry.name.source)))
            });
            entries.map(|entry| entry.name.clone()).collect()
        };
        // A source comes back before its parts are looked at, so that their timers are in step with link time.
        let mut returned = Vec::new();
        for is_source in [true, false] {
            self.set_aside(&names(self, false, is_source), rules.set_aside, edit)?;
            let returning = names(self, true, is_source);
            self.bring_back(&returning, rules, edit)?;
            returned.extend(returning);
        }
        if self.0.prefix != rules.prefix {
            for source in rules
                .sources
                .iter()
                .filter(|source| self.entry(&Name::of_source(&source.name)).is_some())
            {
                calculators::erase(&source.name, None, &self.0.prefix, edit)?;
                returned.push(Name::of_source(&source.name));
            }
            self.0.prefix.clone_from(&rules.prefix);
        }
        self.0.escape.clone_from(&rules.escape);
        let known: IndexSet<Name> = self
            .0
            .entries
            .iter()
            .map(|entry| entry.name.clone())
            .collect();
        let new = named.difference(&known).map(|name| EntryRecord {
            name: name.clone(),
            named: edit.now,
            aside: None,
        });
        self.0.entries.extend(new);
        if self.0 != before {
            self.save(edit.storage);
        }
        Ok(returned)
    }

    /// A name without state just leaves the catalog. `keep` is for the log.
    pub(super) fn set_aside(&mut self, names: &[Name], keep: f64, edit: &mut Edit) -> Fallible {
        let copies = self
            .all_aside()
            .filter_map(|(_, aside)| aside.copy.as_ref());
        let copy = copies.map(|(number, _)| number + 1).max().unwrap_or(0);
        let mut removed_rules = IndexMap::<&str, Vec<&str>>::new();
        for (name, counts) in names.iter().zip(self.count(names, edit)?) {
            if counts.devices == 0 {
                self.remove(name, edit)?;
                continue;
            }
            match name.kind {
                Kind::Source => sources::set_aside(&name.source, &self.0.prefix, edit)?,
                Kind::Calculator => {
                    calculators::erase(&name.source, Some(&name.own), &self.0.prefix, edit)?
                }
                Kind::Rule => removed_rules
                    .entry(&name.source)
                    .or_default()
                    .push(&name.own),
            }
            let copy = (name.kind == Kind::Rule).then(|| (copy, name.own.clone()));
            self.set(
                name,
                Some(AsideRecord {
                    since: edit.now,
                    link: edit.link,
                    copy,
                }),
            );
            let keep = humantime::format_duration(std::time::Duration::from_secs_f64(keep));
            edit.events.notice(format!(
                "the configuration no longer names {name}, so its state is set aside for {keep}: {counts}. It returns \
                 with the name, and `telerule state rename` hands it to a new one"
            ));
        }
        removed_rules
            .iter()
            .try_for_each(|(source, names)| rules::set_aside(source, names, copy, edit))
    }

    fn bring_back(&mut self, names: &[Name], rules: &RuleSet, edit: &mut Edit) -> Fallible {
        let mut by_copy = IndexMap::<_, Vec<_>>::new();
        for (name, counts) in names.iter().zip(self.count(names, edit)?) {
            let Some(aside) = self.aside(name).cloned() else {
                continue;
            };
            let pause = edit.link - aside.link;
            match (name.kind, aside.copy) {
                (Kind::Source, _) => {
                    sources::bring_back(&name.source, pause, edit)?;
                    // Its calculators that stay aside have now been moved on by as much.
                    let of_it = self.0.entries.iter_mut().filter(|it| {
                        it.name.kind == Kind::Calculator && it.name.source == name.source
                    });
                    of_it
                        .filter_map(|entry| entry.aside.as_mut())
                        .for_each(|aside| aside.link += pause);
                }
                (_, Some((copy, stored))) => by_copy
                    .entry((&name.source, copy, aside.link))
                    .or_default()
                    .push((stored, name.own.clone())),
                (_, None) => calculators::bring_back(&name.source, Some(&name.own), pause, edit)?,
            }
            self.set(name, None);
            edit.events.notice(format!(
                "the state of {name}, which was set aside, has returned: {counts}"
            ));
        }
        for ((source, copy, copied_at), names) in by_copy {
            if let Some(index) = rules.find_source(source) {
                let layout = &layout(rules, &rules.sources[index]);
                rules::bring_back(
                    source,
                    &Returning {
                        copy,
                        copied_at,
                        names: &names,
                        layout,
                    },
                    edit,
                )?;
            }
            self.release_copy(source, copy, edit);
        }
        Ok(())
    }

    fn release_copy(&self, source: &str, copy: u64, edit: &mut Edit) {
        if !self.all_aside().any(|(name, aside)| {
            name.source == source && aside.copy.as_ref().is_some_and(|it| it.0 == copy)
        }) {
            delete_all(edit.storage, &keys::copy(source, copy, ""));
        }
    }

    /// Deletes what has been set aside for `keep` seconds, and gives its names.
    pub fn expire(&mut self, keep: f64, edit: &mut Edit) -> Fallible<Vec<Name>> {
        let expired = self
            .all_aside()
            .filter(|(_, aside)| aside.since + keep <= edit.now + 1e-3);
        let names: Vec<Name> = expired.map(|(name, _)| name.clone()).collect();
        for (name, counts) in names.iter().zip(self.count(&names, edit)?) {
            self.remove(name, edit)?;
            self.save(edit.storage);
            edit.events.notice(format!("the state of {name} has been set aside for as long as `set_aside` under [state] allows, and is deleted: {counts}"));
        }
        Ok(names)
    }

    /// Deletes a name's entry and its records. Its topics must have been erased.
    pub(super) fn remove(&mut self, name: &Name, edit: &mut Edit) -> Fallible {
        let copy = self.aside(name).and_then(|aside| aside.copy.clone());
        self.0.entries.retain(|entry| {
            entry.name != *name && (name.kind != Kind::Source || entry.name.source != name.source)
        });
        match name.kind {
            Kind::Source => sources::delete(&name.source, edit),
            Kind::Calculator => calculators::delete(&name.source, &name.own, edit)?,
            Kind::Rule => rules::delete(&name.source, &name.own, edit),
        }
        copy.into_iter()
            .for_each(|(copy, _)| self.release_copy(&name.source, copy, edit));
        Ok(())
    }

    /// Deletes what is set aside of a device that is being forgotten.
    pub fn forget(&self, source: &str, id: &str, storage: &mut dyn Storage) {
        for (name, aside) in self.all_aside().filter(|(name, _)| name.source == source) {
            match &aside.copy {
                Some((copy, _)) => {
                    storage.delete(&keys::copy(source, *copy, id));
                    keys::OF_A_RULE.iter().for_each(|sort| {
                        storage.delete(&keys::of_rule(*sort, source, &name.own, id))
                    });
                }
                None => keys::OF_A_SOURCE
                    .iter()
                    .for_each(|sort| delete_all(storage, &keys::of_device(*sort, source, id))),
            }
        }
    }
}
