//! What others may read of the calculators.

use super::Calculator;
use super::archive::{Archive, Key};
use super::assignment::Assignment;
use super::assignments::Assignments;
use super::counter::Kind;
use crate::engine::storage::{Storage, StorageError};
use crate::engine::time::{Micros, seconds};
use crate::lang::{Map, Value};

/// [`Assignments::intervals`] stops once it has read this much.
const MAX_BYTES: usize = 8 << 20;

/// Some of a device's intervals, as they were last published.
#[derive(Clone, Debug, Default)]
pub struct Intervals {
    /// Objects, newest first.
    pub newest_first: Vec<Value>,
    /// Whether the first is still going on.
    pub is_active: bool,
    /// Whether more were wanted than may be read at once.
    pub is_cut_short: bool,
}

impl Calculator {
    /// The name of its first counter that draws a route.
    pub fn route_counter(&self) -> Option<&str> {
        self.counters
            .iter()
            .find(|counter| matches!(counter.kind, Kind::Route(_)))
            .map(|counter| &*counter.name)
    }
}

impl Assignments {
    fn of(&self, calculator: &str) -> Option<&Assignment> {
        self.list
            .iter()
            .find(|assignment| assignment.key == calculator)
    }

    /// The latest intervals of the calculator with this key that share a moment with `from..=to`.
    pub fn intervals(
        &self,
        [source, device, calculator]: [&str; 3],
        ([from, to], limit): ([Micros; 2], usize),
        storage: &mut dyn Storage,
    ) -> Result<Intervals, StorageError> {
        let Some(assignment) = self.of(calculator) else {
            return Ok(Intervals::default());
        };
        let mut archive = Archive {
            storage,
            source,
            device,
        };
        let (mut count, mut bytes, mut is_cut_short) = (0, 0, false);
        let entries = archive.latest(calculator, Key::at(to.saturating_add(1)), |stored| {
            let is_wanted = count < limit && stored.end >= from;
            is_cut_short = is_wanted && bytes >= MAX_BYTES;
            (count, bytes) = (count + 1, bytes + stored.json.len());
            is_wanted && !is_cut_short
        })?;
        let has_newest = entries.first().map(|first| first.key)
            == assignment.newest.as_ref().map(|newest| newest.key);
        Ok(Intervals {
            newest_first: entries.into_iter().map(|entry| entry.value).collect(),
            is_active: assignment.is_active && has_newest,
            is_cut_short,
        })
    }

    /// What `interval.<calculator>` is on a device's board: its newest interval, and whether that is `active`.
    pub fn for_board(&self, calculator: &str) -> Option<Value> {
        let assignment = self.of(calculator)?;
        let newest = assignment.newest.as_ref()?.value.as_map()?;
        let mut fields = Map::with_capacity_and_hasher(newest.len() + 1, Default::default());
        fields.clone_from(newest);
        fields
            .entry("active".into())
            .or_insert(assignment.is_active.into());
        Some(fields.into())
    }

    /// What `interval()` gives without a message: a field of the newest interval, whose end is never held back.
    pub fn newest_field(&self, calculator: &str, field: &str) -> Option<Value> {
        let assignment = self.of(calculator)?;
        let newest = assignment.newest.as_ref()?;
        match field {
            "end" => Some(seconds(newest.live_end).into()),
            "duration" => Some(seconds(newest.live_end - newest.begin).into()),
            "active" if newest.value.field(field).is_none() => Some(assignment.is_active.into()),
            _ => newest.value.field(field).cloned(),
        }
    }

    /// Differs whenever [`Assignments::for_board`] does.
    pub fn revision(&self, calculator: &str) -> u64 {
        self.of(calculator)
            .map_or(0, |assignment| assignment.revision)
    }
}
