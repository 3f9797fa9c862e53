//! Dropping and renaming state, for `telerule state`. An error's text names the cause and the fix.

use super::stored::{Counts, Edit, Fallible};
use super::{Catalog, calculators, rules, sources};
use crate::engine::events::Events;
use crate::engine::records::{EntryRecord, Kind, Name};
use crate::message::escape_listed;

impl Catalog {
    /// A name as it was typed: alone, as `rule/NAME` and the like, or as `rule/SOURCE/NAME`.
    pub fn find(&self, typed: &str) -> Result<Name, String> {
        let spellings = |name: &Name| {
            let word = name.kind.word();
            [
                name.own.to_string(),
                format!("{word}/{}", name.own),
                format!("{word}/{}/{}", name.source, name.own),
            ]
        };
        let mut found: Vec<&EntryRecord> = self
            .0
            .entries
            .iter()
            .filter(|entry| spellings(&entry.name).iter().any(|it| it == typed))
            .collect();
        if found.iter().any(|entry| entry.aside.is_some()) {
            found.retain(|entry| entry.aside.is_some());
        }
        match &found[..] {
            [] => Err(format!(
                "the folder holds no state under `{typed}`; `telerule state list` shows the names"
            )),
            [only] => Ok(only.name.clone()),
            several => {
                let choices: Vec<String> = several
                    .iter()
                    .map(|entry| spellings(&entry.name)[2].clone())
                    .collect();
                Err(format!(
                    "`{typed}` names several; write one of: {}",
                    choices.join(", ")
                ))
            }
        }
    }

    /// Writes the topics of erasures as the configuration that last ran did.
    pub fn escape_topics(&self, events: &mut Events) {
        for topic in events.topics_mut() {
            if let Some(rest) = topic
                .strip_prefix(&self.0.prefix)
                .filter(|rest| rest.starts_with('/'))
            {
                *topic = format!("{}{}", self.0.prefix, escape_listed(rest, &self.0.escape));
            }
        }
    }

    pub fn drop(&mut self, name: &Name, edit: &mut Edit) -> Result<Counts, String> {
        if self
            .aside(name)
            .or(self.aside(&Name::of_source(&name.source)))
            .is_none()
        {
            return Err(format!(
                "{name} is in use, and only what is set aside can be dropped; run once without it first"
            ));
        }
        let mut work = || {
            let counts = self.count(std::slice::from_ref(name), edit)?[0];
            self.discard(name, edit)?;
            self.save(edit.storage);
            Fallible::Ok(counts)
        };
        work().map_err(|fault| fault.to_string())
    }

    /// Deletes a name's state, whether or not it is set aside.
    fn discard(&mut self, name: &Name, edit: &mut Edit) -> Fallible {
        if self.entry(name).is_some_and(|entry| entry.aside.is_none()) {
            self.set_aside(std::slice::from_ref(name), 0.0, edit)?;
        }
        self.remove(name, edit)
    }

    /// The state is set aside under its new name, and so returns at the next start that has that name. `replaces` allows
    /// deleting what the new name has of its own.
    pub fn rename(
        &mut self,
        old: &Name,
        new: &str,
        replaces: bool,
        edit: &mut Edit,
    ) -> Result<Counts, String> {
        let new = match old.kind {
            Kind::Source => Name::of_source(new),
            kind => Name::new(kind, &old.source, new),
        };
        if new == *old {
            return Err(format!("{old} has that name already"));
        }
        let counts = self
            .count(&[old.clone(), new.clone()], edit)
            .map_err(|fault| fault.to_string())?;
        // A rule or a calculator that took the old one's place has only what that one will work out again.
        let is_successor = old.kind != Kind::Source
            && self
                .aside(old)
                .zip(self.entry(&new))
                .is_some_and(|(aside, entry)| entry.named >= aside.since);
        if counts[0].devices == 0 {
            return Err(format!("{old} has no state to hand over"));
        }
        if self.entry(&new).is_some() && counts[1].devices > 0 && !is_successor && !replaces {
            return Err(format!(
                "{new} has state of its own ({}); add --replace to delete that",
                counts[1]
            ));
        }
        self.hand_over(old, &new, edit)
            .map_err(|fault| fault.to_string())?;
        Ok(counts[0])
    }

    fn hand_over(&mut self, old: &Name, new: &Name, edit: &mut Edit) -> Fallible {
        self.discard(new, edit)?;
        if self.aside(old).is_none() {
            self.set_aside(std::slice::from_ref(old), 0.0, edit)?;
        }
        match old.kind {
            Kind::Source => sources::rename(&old.own, &new.own, edit)?,
            Kind::Calculator => calculators::rename(&old.source, [&old.own, &new.own], edit)?,
            Kind::Rule => rules::rename(&old.source, [&old.own, &new.own], edit)?,
        }
        for entry in &mut self.0.entries {
            if entry.name == *old {
                entry.name = new.clone();
                entry
                    .aside
                    .iter_mut()
                    .for_each(|aside| aside.since = edit.now);
            } else if old.kind == Kind::Source && entry.name.source == old.source {
                entry.name.source = new.source.clone();
            }
        }
        self.save(edit.storage);
        Ok(())
    }
}
