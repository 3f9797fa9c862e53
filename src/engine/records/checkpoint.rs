//! A calculation as it stood after some message. The types of the same names in `calculator/` say what each field means.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use super::RememberedRecord;
use crate::engine::time::Micros;
use crate::lang::{Map, Value};

#[derive(Serialize, Deserialize)]
pub struct CalculationRecord {
    pub time: Micros,
    pub admitted: Micros,
    pub history: RememberedRecord,
    pub skipped: Vec<(Micros, Micros)>,
    pub stages: Vec<StageRecord>,
    pub open: Option<OpenRecord>,
    pub next_key: KeyRecord,
    pub closed_until: Micros,
    pub previous: Value,
}

pub type KeyRecord = (Micros, u32);

#[derive(Serialize, Deserialize)]
pub struct StageRecord {
    pub remembered: [RememberedRecord; 2],
    pub runs: RunsRecord,
    pub silences: SilencesRecord,
    pub span: Option<(Micros, Value)>,
}

#[derive(Serialize, Deserialize)]
pub struct RunsRecord {
    pub last: Option<Micros>,
    pub run: Option<RunRecord>,
    pub chain: Option<ChainRecord>,
}

#[derive(Serialize, Deserialize)]
pub struct RunRecord {
    pub label: Value,
    pub first: Micros,
    pub pending: Option<PiecesRecord>,
}

#[derive(Serialize, Deserialize)]
pub struct ChainRecord {
    pub label: Value,
    pub last: Micros,
    pub pieces: PiecesRecord,
}

/// A piece is the times of the message before it, its first, its last, and the one after it.
#[derive(Serialize, Deserialize)]
pub struct PiecesRecord {
    pub cut: Vec<[Micros; 4]>,
    pub present: [Micros; 4],
}

#[derive(Serialize, Deserialize)]
pub struct SilencesRecord {
    pub last: Option<Micros>,
    pub was_delayed: bool,
    pub begin: Option<Micros>,
}

#[derive(Serialize, Deserialize)]
pub struct OpenRecord {
    pub key: KeyRecord,
    pub begin: Micros,
    pub end: Micros,
    pub place: Option<Value>,
    pub remembered: Vec<RememberedRecord>,
    pub tallies: Vec<TallyRecord>,
}

#[derive(Serialize, Deserialize)]
pub enum TallyRecord {
    Nothing,
    Fold(FoldRecord),
    Duration(Option<Micros>, Option<Micros>),
    Distinct(Option<Map>, LoadRecord),
    Route(PolylineRecord, LoadRecord),
    Collected(CollectedRecord, LoadRecord),
}

#[derive(Serialize, Deserialize)]
pub struct FoldRecord {
    pub count: u64,
    pub value: Value,
    pub number: f64,
}

#[derive(Serialize, Deserialize)]
pub struct LoadRecord {
    pub bytes: usize,
    pub is_full: bool,
}

#[derive(Serialize, Deserialize)]
pub struct PolylineRecord {
    pub last: [i64; 2],
    pub text: LogRecord<u8>,
}

#[derive(Serialize, Deserialize)]
pub struct CollectedRecord {
    pub one: Option<(Value, f64)>,
    pub each: LogRecord<Value>,
    pub groups: Vec<(EcoString, Vec<FoldRecord>)>,
}

#[derive(Serialize, Deserialize)]
pub struct LogRecord<T> {
    pub sealed: Vec<Vec<T>>,
    pub tail: Vec<T>,
}
