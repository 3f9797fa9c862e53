//! Ways to sum up a sequence of messages or intervals, in bounded space and at a fixed cost for each.

use std::sync::Arc;

use ecow::EcoString;
use indexmap::IndexMap;

use super::formulas::{Operand, Scratch};
use crate::engine::records::checkpoint::{
    CollectedRecord, FoldRecord, LoadRecord, LogRecord, PolylineRecord,
};
use crate::lang::flespi::cast;
use crate::lang::{Slot, Value};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    #[default]
    First,
    Last,
    Minimum,
    Maximum,
    Summary,
    Average,
    Difference,
}

/// Values, folded into one.
#[derive(Clone, Default)]
pub struct Fold {
    count: u64,
    /// The first or the last.
    value: Value,
    number: f64,
}

impl Fold {
    pub(super) fn save(&self) -> FoldRecord {
        FoldRecord {
            count: self.count,
            value: self.value.clone(),
            number: self.number,
        }
    }

    pub(super) fn restore(record: FoldRecord) -> Fold {
        Fold {
            count: record.count,
            value: record.value,
            number: record.number,
        }
    }

    #[inline]
    pub fn add(&mut self, method: Method, value: Value) {
        let is_first = self.count == 0;
        if matches!(method, Method::First | Method::Last) {
            if is_first || method == Method::Last {
                (self.count, self.value) = (1, value);
            }
            return;
        }
        let Ok(number) = cast::number(&value) else {
            return;
        };
        if is_first && method == Method::Difference {
            self.value = number.into();
        }
        self.count += 1;
        self.number = match method {
            Method::Minimum if !is_first => self.number.min(number),
            Method::Maximum if !is_first => self.number.max(number),
            Method::Summary | Method::Average => self.number + number,
            _ => number,
        };
    }

    pub fn result(&self, method: Method) -> Option<Value> {
        let number = match method {
            _ if self.count == 0 => return None,
            Method::First | Method::Last => return Some(self.value.clone()),
            Method::Average => self.number / self.count as f64,
            Method::Difference => self.number - self.value.as_number()?,
            _ => self.number,
        };
        number.is_finite().then_some(number.into())
    }
}

/// A list that only grows, and whose copies share all but its tail.
#[derive(Clone, Default)]
pub struct Log<T> {
    sealed: Arc<Vec<Arc<Vec<T>>>>,
    tail: Vec<T>,
}

impl<T: Clone> Log<T> {
    fn save(&self) -> LogRecord<T> {
        LogRecord {
            sealed: self.sealed.iter().map(|chunk| chunk.to_vec()).collect(),
            tail: self.tail.clone(),
        }
    }

    fn restore(record: LogRecord<T>) -> Log<T> {
        Log {
            sealed: Arc::new(record.sealed.into_iter().map(Arc::new).collect()),
            tail: record.tail,
        }
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        self.tail.push(item);
        if size_of_val(self.tail.as_slice()) >= 1024 {
            Arc::make_mut(&mut self.sealed).push(Arc::new(std::mem::take(&mut self.tail)));
        }
    }

    pub fn to_vec(&self) -> Vec<T> {
        let chunks = self
            .sealed
            .iter()
            .map(|chunk| chunk.as_slice())
            .chain([self.tail.as_slice()]);
        chunks.collect::<Vec<_>>().concat()
    }
}

/// The bytes that a counter has gathered.
#[derive(Clone, Copy, Default)]
pub struct Load {
    bytes: usize,
    pub is_full: bool,
}

impl Load {
    pub fn save(self) -> LoadRecord {
        LoadRecord {
            bytes: self.bytes,
            is_full: self.is_full,
        }
    }

    pub fn restore(record: LoadRecord) -> Load {
        Load {
            bytes: record.bytes,
            is_full: record.is_full,
        }
    }

    /// Whether there is room for so much more. Once there is not, nothing more is taken.
    #[inline]
    pub fn takes(&mut self, bytes: usize, room: usize) -> bool {
        self.is_full |= self.bytes + bytes > room;
        self.bytes += if self.is_full { 0 } else { bytes };
        !self.is_full
    }
}

pub struct Field {
    pub name: EcoString,
    pub operand: Operand,
    pub aggregate: Method,
}

#[derive(Clone, Copy)]
pub enum Shape {
    First,
    Last,
    Each,

    Aggregate,
    AggregateByField,
}

/// Objects that are made of messages or intervals.
pub struct Collection {
    pub shape: Shape,
    /// It takes only those at which the operand, times this sign, is greatest.
    pub extremum: Option<(Operand, f64)>,
    pub fields: Vec<Field>,
    /// The slot of every field, when none is listed.
    pub whole: Option<Slot>,
    /// Whether a field that fails drops its whole object.
    pub is_strict: bool,
    /// Whether grouping by an array makes a key of each element.
    pub splits_arrays: bool,
}

#[derive(Clone, Default)]
pub struct Collected {
    /// The chosen object if it is one, and the greatest score so far.
    one: Option<(Value, f64)>,
    each: Log<Value>,
    groups: IndexMap<EcoString, Vec<Fold>, foldhash::fast::RandomState>,
}

impl Collected {
    pub fn save(&self) -> CollectedRecord {
        let group = |(key, folds): (&EcoString, &Vec<Fold>)| {
            (key.clone(), folds.iter().map(Fold::save).collect())
        };
        CollectedRecord {
            one: self.one.clone(),
            each: self.each.save(),
            groups: self.groups.iter().map(group).collect(),
        }
    }

    pub fn restore(record: CollectedRecord) -> Collected {
        let group = |(key, folds): (_, Vec<FoldRecord>)| {
            (key, folds.into_iter().map(Fold::restore).collect())
        };
        Collected {
            one: record.one,
            each: Log::restore(record.each),
            groups: record.groups.into_iter().map(group).collect(),
        }
    }
}

impl Collection {
    pub(super) fn object(&self, scratch: &Scratch) -> Option<Value> {
        if let Some(whole) = self.whole {
            return scratch.slots.get(whole);
        }
        let members = self
            .fields
            .iter()
            .map(|field| Some((field.name.clone(), scratch.value(field.operand)?)));
        if self.is_strict {
            members.collect()
        } else {
            Some(members.flatten().collect())
        }
    }

    /// Takes what is in the slots, as far as `load` stays within `room`.
    pub(super) fn add(
        &self,
        collected: &mut Collected,
        scratch: &Scratch,
        load: &mut Load,
        room: usize,
    ) {
        let mut score = 0.0;
        if let Some((operand, sign)) = self.extremum {
            let Some(number) = scratch
                .value(operand)
                .and_then(|value| cast::number(&value).ok())
            else {
                return;
            };
            score = sign * number;
            match collected.one {
                Some((_, best)) if score < best => return,
                Some((_, best)) if score == best => {}
                _ => (*collected, *load) = Default::default(),
            }
            if !matches!(self.shape, Shape::First | Shape::Last) {
                collected.one = Some((Value::Null, score));
            }
        }
        let mut takes = |bytes| load.takes(bytes, room);
        match self.shape {
            Shape::First if collected.one.is_some() => {}
            Shape::First | Shape::Last => {
                collected.one = self.object(scratch).map(|object| (object, score))
            }
            Shape::Each => {
                if let Some(object) = self.object(scratch).filter(|object| takes(object.weight())) {
                    collected.each.push(object);
                }
            }
            Shape::Aggregate => self.add_to_group(None, collected, scratch, &mut takes),
            Shape::AggregateByField => match self
                .fields
                .first()
                .and_then(|field| scratch.value(field.operand))
            {
                Some(Value::List(elements)) if self.splits_arrays => {
                    for element in elements.iter() {
                        let key = element
                            .member("id")
                            .cloned()
                            .unwrap_or_else(|| Value::Text(cast::text(element)));
                        self.add_to_group(Some(key), collected, scratch, &mut takes);
                    }
                }
                Some(key) => self.add_to_group(Some(key), collected, scratch, &mut takes),
                None => {}
            },
        }
    }

    /// A key stands in for the first field.
    fn add_to_group(
        &self,
        mut key: Option<Value>,
        collected: &mut Collected,
        scratch: &Scratch,
        takes: &mut impl FnMut(usize) -> bool,
    ) {
        let name = key.as_ref().map(cast::text).unwrap_or_default();
        let weight = |field: &Field| {
            size_of::<Fold>()
                + scratch
                    .value(field.operand)
                    .map_or(0, |value| value.weight())
        };
        if !collected.groups.contains_key(&name) && !takes(self.fields.iter().map(weight).sum()) {
            return;
        }
        let folds = collected
            .groups
            .entry(name)
            .or_insert_with(|| vec![Fold::default(); self.fields.len()]);
        for (fold, field) in folds.iter_mut().zip(&self.fields) {
            if let Some(value) = key.take().or_else(|| scratch.value(field.operand)) {
                fold.add(field.aggregate, value);
            }
        }
    }

    /// Nothing, if nothing was taken.
    pub(super) fn result(&self, collected: &Collected) -> Option<Value> {
        let mut groups = collected.groups.values().map(|folds| {
            let fields = self.fields.iter().zip(folds);
            fields
                .filter_map(|(field, fold)| {
                    Some((field.name.clone(), fold.result(field.aggregate)?))
                })
                .collect()
        });
        let list: Vec<Value> = match self.shape {
            Shape::Each => collected.each.to_vec(),
            Shape::AggregateByField => groups.collect(),
            Shape::Aggregate => return groups.next(),
            _ => return collected.one.as_ref().map(|(object, _)| object.clone()),
        };
        (!list.is_empty()).then(|| list.into())
    }
}

/// Positions as Google's encoded polyline, to five decimals.
#[derive(Clone, Default)]
pub struct Polyline {
    last: [i64; 2],
    text: Log<u8>,
}

impl Polyline {
    /// The most that a position adds.
    pub const POINT_BYTES: usize = 12;

    pub fn save(&self) -> PolylineRecord {
        PolylineRecord {
            last: self.last,
            text: self.text.save(),
        }
    }

    pub fn restore(record: PolylineRecord) -> Polyline {
        Polyline {
            last: record.last,
            text: Log::restore(record.text),
        }
    }

    pub fn push(&mut self, position: [f64; 2]) {
        for (last, degrees) in self.last.iter_mut().zip(position) {
            let scaled = (degrees * 1e5).round() as i64;
            let step = scaled - std::mem::replace(last, scaled);
            let mut bits = (step << 1) ^ (step >> 63);
            while bits >= 0x20 {
                self.text.push((0x20 | (bits & 0x1F)) as u8 + 63);
                bits >>= 5;
            }
            self.text.push(bits as u8 + 63);
        }
    }

    pub fn result(&self) -> Option<Value> {
        String::from_utf8(self.text.to_vec())
            .ok()
            .filter(|text| !text.is_empty())
            .map(Value::from)
    }
}
