//! A table whose keys have been checked against their declaration.

use super::Entry;
use super::keys::Key;

#[derive(Clone)]
pub struct Table {
    pub entry: Entry,
    members: Vec<(Entry, Entry)>,
}

impl Entry {
    /// A table that may have only these keys.
    pub(super) fn table(&self, keys: &[Key]) -> Option<Table> {
        let keys = Vec::from_iter(keys.iter().map(|key| key.name));
        let members = self.members()?;
        for (key, _) in &members {
            if let Some(name) = key.as_text().filter(|name| !keys.contains(name)) {
                let report = || key.unknown::<()>("key", name, keys.iter().copied());
                // A key that is one letter from a known one is a slip of the hand, not a new key.
                let is_slip = keys
                    .iter()
                    .any(|known| known.len() > 4 && strsim::osa_distance(known, name) <= 1);
                if self.is_exported && !is_slip {
                    self.reader.leniently(report);
                } else {
                    report();
                }
            }
        }
        Some(Table {
            entry: self.clone(),
            members,
        })
    }
}

impl Table {
    /// A key's value. JSON's null counts as leaving the key out.
    pub fn get(&self, key: &str) -> Option<&Entry> {
        let (_, entry) = self
            .members
            .iter()
            .rfind(|(name, _)| name.as_text() == Some(key))?;
        Some(entry).filter(|entry| !entry.is_null())
    }

    /// The value of a key that must be there; `example` is a value to show when it is not.
    pub fn require(&self, key: &str, example: &str) -> Option<&Entry> {
        self.get(key).or_else(|| {
            self.entry.error(
                format!("`{key}` is missing"),
                format!("add such as: {key} = {example}"),
            )
        })
    }

    /// Its `name`, which is empty if faulty. `what` is the sort of thing that the table defines.
    pub fn unique_name(&self, what: &str, is_taken: impl FnOnce(&str) -> bool) -> ecow::EcoString {
        let Some(entry) = self.require("name", &format!("\"my-{what}\"")) else {
            return Default::default();
        };
        let name = entry.name();
        if let Some(name) = name.filter(|name| is_taken(name)) {
            entry.refuse(
                format!("another {what} is named `{name}`"),
                "each needs a name of its own",
            );
        }
        name.unwrap_or_default().into()
    }

    /// A key's list of values, its one value, or none.
    pub fn each(&self, key: &str) -> Vec<Entry> {
        self.get(key).map(Entry::each).unwrap_or_default()
    }
}
