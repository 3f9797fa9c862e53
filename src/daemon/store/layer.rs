//! Changes that are in the journal but not yet in the `records` table.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use smallvec::SmallVec;

use super::journal::Change;

/// Most keys fit inline, which spares a search a cache miss for each comparison.
pub type Key = SmallVec<[u8; 32]>;

#[derive(Debug, Default)]
pub struct Layer {
    /// `None` marks a deleted key. Each entry is newer than any erased range that holds it.
    pub entries: BTreeMap<Key, Option<Vec<u8>>>,
    /// Disjoint ranges, by their start, that hide whatever lies under this layer.
    pub erased: BTreeMap<Key, Key>,
    /// Roughly the most memory that it has held.
    pub weight: usize,
}

const ENTRY_OVERHEAD: usize = 2 * size_of::<(Key, Vec<u8>)>();

impl Layer {
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Put(key, value) => match self.entries.get_mut(key) {
                Some(Some(old)) => {
                    self.weight += value.len().saturating_sub(old.capacity());
                    old.clear();
                    old.reserve_exact(value.len());
                    old.extend_from_slice(value);
                }
                _ => self.insert(key, Some(value.to_vec())),
            },
            Change::Delete(key) => self.insert(key, None),
            Change::DeleteRange(from, to) if from < to => {
                self.erase(Key::from(from), Key::from(to))
            }
            Change::DeleteRange(..) => {}
        }
    }

    fn insert(&mut self, key: &[u8], value: Option<Vec<u8>>) {
        self.weight += ENTRY_OVERHEAD + value.as_ref().map_or(0, Vec::len);
        self.entries.insert(key.into(), value);
    }

    fn erase(&mut self, mut from: Key, mut to: Key) {
        self.entries
            .extract_if(from.clone()..to.clone(), |_, _| true)
            .for_each(drop);
        if let Some(start) = self.erased_range_holding(&from) {
            from = start.clone();
        }
        for (_, end) in self
            .erased
            .extract_if(from.clone()..=to.clone(), |_, _| true)
        {
            to = to.max(end);
        }
        self.weight += ENTRY_OVERHEAD;
        self.erased.insert(from, to);
    }

    fn erased_range_holding(&self, key: &[u8]) -> Option<&Key> {
        let (start, end) = self
            .erased
            .range::<[u8], _>((Unbounded, Included(key)))
            .next_back()?;
        (key < end.as_slice()).then_some(start)
    }

    /// Whether this layer replaces or removes what an older one has under `key`.
    pub fn hides(&self, key: &[u8]) -> bool {
        self.entries.contains_key(key) || self.erased_range_holding(key).is_some()
    }

    pub fn records<'a>(
        &'a self,
        from: &[u8],
        to: &[u8],
    ) -> impl DoubleEndedIterator<Item = (&'a [u8], &'a [u8])> + use<'a> {
        let entries = self
            .entries
            .range::<[u8], _>((Included(from), Excluded(to)));
        entries.filter_map(|(key, value)| Some((key.as_slice(), value.as_deref()?)))
    }
}
