//! What others may read of the calculators.

use ecow::EcoString;

use super::Calculator;
use super::archive::{Archive, Key};
use super::counter::Kind;
use super::track::Track;
use crate::engine::clock::NEVER;
use crate::engine::{Device, Engine, Storage, StorageError};
use crate::lang::Value;

/// [`Engine::intervals`] stops once it has read this much.
const MAX_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, Default)]
pub struct CalculatorStats {
    pub key: EcoString,
    /// Events of each kind.
    pub created: u64,
    pub updated: u64,
    pub deleted: u64,
    /// Times that messages were run again.
    pub recalculations: u64,
    /// Late messages from before its history.
    pub too_old: u64,
    /// Times that a counter reached the limit of what it may gather.
    pub truncated: u64,
}

/// Some of a device's intervals, as they were last published.
#[derive(Clone, Debug, Default)]
pub struct Intervals {
    /// Objects, newest first.
    pub newest_first: Vec<Value>,
    /// Whether the first is still going on.
    pub is_active: bool,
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

impl Engine {
    fn track(&self, source: usize, device: &str, calculator: &str) -> Option<&Track> {
        let index = self.fleets[source].devices.find(device)?;
        self.desks.each[source]
            .dossiers
            .get(index)?
            .as_ref()?
            .tracks
            .iter()
            .find(|track| track.key == calculator)
    }

    /// A device's latest intervals, for the calculator with this key among its source's.
    pub fn intervals(
        &self,
        source: usize,
        device: &str,
        calculator: &str,
        limit: usize,
        storage: &mut dyn Storage,
    ) -> Result<Intervals, StorageError> {
        let Some(track) = self.track(source, device, calculator) else {
            return Ok(Intervals::default());
        };
        let mut archive = Archive {
            storage,
            source: &self.rules.sources[source].name,
            device,
        };
        let (mut count, mut bytes) = (0, 0);
        let entries = archive.latest(calculator, Key::at(NEVER), |stored| {
            let is_wanted = count < limit && bytes < MAX_BYTES;
            (count, bytes) = (count + 1, bytes + stored.json.len());
            is_wanted
        })?;
        Ok(Intervals {
            newest_first: entries.into_iter().map(|entry| entry.value).collect(),
            is_active: track.is_active,
        })
    }

    /// What `interval.<calculator>` is on a device's board: its newest interval, and whether that is `active`.
    pub(in crate::engine) fn interval_for_board(
        &self,
        calculator: &str,
        source: usize,
        device: &Device,
    ) -> Option<Value> {
        let track = self.track(source, &device.id, calculator)?;
        let mut fields = track.newest.as_ref()?.value.as_map()?.clone();
        fields
            .entry("active".into())
            .or_insert(track.is_active.into());
        Some(fields.into())
    }

    /// Differs whenever that does.
    pub(in crate::engine) fn interval_revision(
        &self,
        calculator: &str,
        source: usize,
        device: &Device,
    ) -> u64 {
        self.track(source, &device.id, calculator)
            .map_or(0, |track| track.revision)
    }

    pub(in crate::engine) fn calculator_stats(&self, source: usize) -> Vec<CalculatorStats> {
        self.desks.each[source]
            .benches
            .iter()
            .map(|bench| bench.stats.clone())
            .collect()
    }
}
