//! Changes that are in the journal but not yet in the `records` table.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::ControlFlow;

use smallvec::SmallVec;

use super::journal::Change;
use super::patch;
use crate::engine::{Direction, Visitor};

/// Most keys fit inline, which spares a search a cache miss for each comparison.
pub type Key = SmallVec<[u8; 32]>;

#[derive(Debug, Default)]
pub struct Layer {
    /// `None` marks a deleted key. Each entry is newer than any erased range that holds it.
    pub entries: BTreeMap<Key, Option<Vec<u8>>>,
    /// Disjoint ranges, by their start, that hide whatever lies under this layer.
    pub erased: BTreeMap<Key, Key>,
    /// Roughly the memory that it holds.
    pub weight: usize,
    scratch: Vec<u8>,
}

const ENTRY_OVERHEAD: usize = 2 * size_of::<(Key, Vec<u8>)>();

fn weight_of(value: &Option<Vec<u8>>) -> usize {
    ENTRY_OVERHEAD + value.as_ref().map_or(0, Vec::capacity)
}

/// Gives the growth in memory. A record that grows is apt to go on growing, so it gets room to spare.
fn overwrite(old: &mut Vec<u8>, new: &[u8]) -> usize {
    let capacity = old.capacity();
    old.clear();
    if new.len() > capacity {
        old.reserve_exact(new.len() + new.len() / 8);
    }
    old.extend_from_slice(new);
    old.capacity() - capacity
}

impl Layer {
    /// Stores a value, and adds to the journal's row the least that says so.
    pub fn put(&mut self, key: &[u8], value: &[u8], row: &mut Vec<u8>) {
        let Some(Some(old)) = self.entries.get_mut(key) else {
            Change::Put(key, value).append_to(row);
            return self.insert(key, Some(value.to_vec()));
        };
        if old != value {
            self.scratch.clear();
            patch::write(old, value, &mut self.scratch);
            Change::Patch(key, &self.scratch).append_to(row);
            self.weight += overwrite(old, value);
        }
    }

    /// Nothing, if the change does not fit what is here.
    pub fn apply(&mut self, change: Change) -> Option<()> {
        match change {
            Change::Put(key, value) => self.insert(key, Some(value.to_vec())),
            Change::Patch(key, patch) => {
                let old = self.entries.get_mut(key)?.as_mut()?;
                self.scratch.clear();
                patch::apply(old, patch, &mut self.scratch)?;
                self.weight += overwrite(old, &self.scratch);
            }
            Change::Delete(key) => self.insert(key, None),
            Change::DeleteRange(from, to) => self.erase(from, to),
            Change::Enqueue(..) | Change::Settle(_) => return None,
        }
        Some(())
    }

    pub fn insert(&mut self, key: &[u8], value: Option<Vec<u8>>) {
        self.weight += weight_of(&value);
        if let Some(old) = self.entries.insert(Key::from_slice(key), value) {
            self.weight -= weight_of(&old);
        }
    }

    pub fn erase(&mut self, from: &[u8], to: &[u8]) {
        if from >= to {
            return;
        }
        let (mut from, mut to) = (Key::from_slice(from), Key::from_slice(to));
        for (_, old) in self
            .entries
            .extract_if(from.clone()..to.clone(), |_, _| true)
        {
            self.weight -= weight_of(&old);
        }
        if let Some(start) = self.erased_range_holding(&from) {
            from = start.clone();
        }
        for (_, end) in self
            .erased
            .extract_if(from.clone()..=to.clone(), |_, _| true)
        {
            to = to.max(end);
            self.weight -= ENTRY_OVERHEAD;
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
    fn hides(&self, key: &[u8]) -> bool {
        self.entries.contains_key(key) || self.erased_range_holding(key).is_some()
    }

    /// Lays its changes to a range of keys over another layer.
    pub fn copy_range(&self, [from, to]: [&[u8]; 2], onto: &mut Layer) {
        let first = self.erased_range_holding(from).map_or(from, |start| start);
        for (start, end) in self
            .erased
            .range::<[u8], _>((Included(first), Excluded(to)))
        {
            onto.erase(from.max(start), to.min(end));
        }
        for (key, value) in self
            .entries
            .range::<[u8], _>((Included(from), Excluded(to)))
        {
            onto.insert(key, value.clone());
        }
    }

    /// Scans a range as it is with this layer over the records that `scan_under` visits.
    pub fn scan<E>(
        &self,
        [from, to]: [&[u8]; 2],
        direction: Direction,
        scan_under: impl FnOnce(&mut Visitor) -> Result<(), E>,
        visit: &mut Visitor,
    ) -> Result<(), E> {
        let is_forward = direction == Direction::Forward;
        let entries = self
            .entries
            .range::<[u8], _>((Included(from), Excluded(to)));
        let mut own = entries.filter_map(|(key, value)| Some((key.as_slice(), value.as_deref()?)));
        let mut own = iter::from_fn(|| {
            if is_forward {
                own.next()
            } else {
                own.next_back()
            }
        })
        .peekable();
        let mut flow = ControlFlow::Continue(());
        scan_under(&mut |key, value| {
            let precedes =
                |(earlier, _): &(&[u8], _)| *earlier == key || (*earlier < key) == is_forward;
            flow = iter::from_fn(|| own.next_if(precedes))
                .try_for_each(|(key, value)| visit(key, value));
            if flow.is_continue() && !self.hides(key) {
                flow = visit(key, value);
            }
            flow
        })?;
        if flow.is_continue() {
            let _ = own.try_for_each(|(key, value)| visit(key, value));
        }
        Ok(())
    }
}
