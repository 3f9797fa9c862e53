//! A device's record, and the layout that gives its cells and bits their names.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use crate::engine::time::Micros;
use crate::lang::{Value, kind};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeviceRecord {
    pub newest: Option<f64>,
    pub seen: f64,
    pub heard: Micros,
    pub lag: Micros,
    pub serial: u64,
    pub remembered: RememberedRecord,
    /// One for each 64 rules.
    pub masks: Vec<MaskRecord>,
    /// A rule, and the end of its `for`; or its next reminder, if it is active.
    pub timers: Vec<(usize, Micros)>,
    /// Fingerprints of recent messages, as a ring, and the place of the next.
    pub recent: Vec<u64>,
    pub next_recent: usize,
    /// Follows the rest, and is missing in format 1.
    #[serde(skip)]
    pub more: MoreRecord,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MoreRecord {
    pub trust: TrustRecord,
    pub is_awaited: bool,
    /// A retained message has left values that are newer than `newest`.
    pub is_ahead: bool,
    /// For each topic's hash, the fingerprint of its last message with the newest time; and how many had that time.
    pub last_on_topics: Vec<(u16, u64)>,
    pub at_newest: u8,
    /// A rule, and the end of its `clear_for`.
    pub clearings: Vec<(usize, Micros)>,
    /// A rule, and its next tick.
    pub ticks: Vec<(usize, Micros)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum TrustRecord {
    #[default]
    Believed,
    /// The own time and the arrival of a run's first and last late messages, and their count.
    Doubted((f64, f64), (f64, f64), u32),
    Wrong,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RememberedRecord {
    pub cells: Vec<CellRecord>,
    /// The values of boxed cells, at their indexes.
    pub boxed: Vec<Value>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CellRecord {
    pub number: f64,
    pub time: f64,
    pub kind: u8,
    pub is_fresh: bool,
}

impl CellRecord {
    pub const EMPTY: CellRecord = CellRecord {
        number: 0.0,
        time: 0.0,
        kind: kind::ABSENT,
        is_fresh: false,
    };

    pub fn is_boxed(&self) -> bool {
        self.kind & kind::BOXED != 0
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct MaskRecord {
    pub active: u64,
    pub held: u64,
    pub published: u64,
    pub announced: u64,
}

impl MaskRecord {
    /// The rules that have any state at all.
    pub fn any(&self) -> u64 {
        self.active | self.held | self.published | self.announced
    }
}

pub type LayoutHash = [u8; 8];

/// A record names its layout by a hash, so editing the rules rewrites no record whose state stays the same.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    pub prefix: String,
    /// Home Assistant's prefix.
    pub discovery: Option<String>,
    pub cells: Vec<String>,
    pub rules: Vec<RuleLayout>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RuleLayout {
    pub name: EcoString,
    pub fingerprint: u64,
    pub is_change: bool,
    pub is_silent: bool,
    pub repeat: Option<Micros>,
    pub device_class: Option<String>,
}

impl Layout {
    pub fn encode(&self) -> (LayoutHash, Vec<u8>) {
        let bytes = postcard::to_stdvec(self).expect("a layout can be written");
        (xxhash_rust::xxh3::xxh3_64(&bytes).to_le_bytes(), bytes)
    }

    /// Whether a record that was read has this shape.
    pub fn fits(&self, record: &DeviceRecord) -> bool {
        let RememberedRecord { cells, boxed } = &record.remembered;
        let is_known = |(word, masks): (usize, &MaskRecord)| {
            word * 64 + (64 - masks.any().leading_zeros() as usize) <= self.rules.len()
        };
        cells.len() == self.cells.len()
            && !cells.iter().skip(boxed.len()).any(CellRecord::is_boxed)
            && record.masks.len() == self.rules.len().div_ceil(64)
            && record.masks.iter().enumerate().all(is_known)
            && [&record.timers, &record.more.clearings, &record.more.ticks]
                .into_iter()
                .flatten()
                .all(|(rule, _)| *rule < self.rules.len())
    }
}

impl DeviceRecord {
    pub fn encode(&self, layout: LayoutHash, bytes: &mut Vec<u8>) {
        bytes.clear();
        bytes.extend_from_slice(&layout);
        postcard::to_io(&(self, &self.more), bytes).expect("a device can be written");
    }

    pub fn decode(bytes: &[u8]) -> Option<(LayoutHash, DeviceRecord)> {
        let (layout, bytes) = bytes.split_first_chunk()?;
        let (mut record, more): (DeviceRecord, _) = postcard::take_from_bytes(bytes).ok()?;
        if !more.is_empty() {
            record.more = postcard::from_bytes(more).ok()?;
        }
        Some((*layout, record))
    }
}
