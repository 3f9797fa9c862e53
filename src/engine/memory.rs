//! The last value of each field that a device has sent.

use std::hint::select_unpredictable;

use super::records::{CellRecord, RememberedRecord};
use crate::lang::{Input, Schema, Slot, Slots, Value, geo, kind};

/// Which cells a [`Remembered`] over some schema has.
///
/// First comes a cell for each field. Then, if anything reads it, the last position, whose three parts come from one
/// message. Last comes a cell for each slot that is recalled, holding what the latest message saw there, so that
/// its evaluation can be shown again.
#[derive(Clone, Debug, Default)]
pub struct Memory {
    fields: Vec<Slot>,
    position: Option<[Slot; 3]>,
    /// A cell, and the slot that it fills for the next message.
    recalls: Vec<(usize, Slot)>,
    /// Likewise, where the slot takes the cell's time.
    time_recalls: Vec<(usize, Slot)>,
    /// The slots of both, whose cells are the last.
    recalled: Vec<Slot>,
    /// The cell that gathers every key, if a name is computed at run time.
    whole: Option<usize>,
    names: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
struct Cell {
    number: f64,
    /// The time of the message that set it.
    time: f64,
    kind: u8,
    /// Whether that was the latest message.
    is_fresh: bool,
}

const EMPTY: Cell = Cell {
    number: 0.0,
    time: 0.0,
    kind: kind::ABSENT,
    is_fresh: false,
};

/// One device's remembered values.
#[derive(Clone, Debug, Default)]
pub struct Remembered {
    cells: Box<[Cell]>,
    /// The values of boxed cells, at their indexes. Empty until there is one.
    boxed: Vec<Value>,
}

impl Memory {
    pub fn new(schema: &Schema) -> Memory {
        Memory::of(schema, |_| true, |_| true)
    }

    /// With only the cells that expressions which read these slots need.
    pub fn for_reads(schema: &Schema, reads: &[Slot]) -> Memory {
        let is_read = |input: Input| schema.find(&input).is_some_and(|it| reads.contains(&it));
        let is_recalled = |name: &str| {
            is_read(Input::Previous(name.into())) || is_read(Input::PreviousTime(name.into()))
        };
        Memory::of(schema, is_recalled, |slot| reads.contains(&slot))
    }

    fn of(schema: &Schema, keeps: impl Fn(&str) -> bool, is_read: impl Fn(Slot) -> bool) -> Memory {
        let kept = schema.fields().filter(|(_, name)| keeps(name));
        let (mut fields, mut names): (Vec<Slot>, Vec<String>) = kept
            .map(|(slot, name)| (slot, format!("field {name}")))
            .unzip();
        let inputs = || schema.inputs().filter(|(slot, _)| is_read(*slot));
        let whole = inputs()
            .find(|(_, input)| **input == Input::AllPrevious)
            .and(schema.find(&Input::AllFields))
            .map(|slot| {
                fields.push(slot);
                names.push("all fields".into());
                fields.len() - 1
            });
        let field = |name: &str| schema.find(&Input::Field(name.into()));
        let reads_position = inputs().any(|(_, input)| matches!(input, Input::LastPosition(_)));
        let position =
            reads_position.then(|| geo::POSITION.map(|name| field(name).unwrap_or_default()));
        names.extend(
            position
                .iter()
                .flat_map(|_| geo::POSITION.map(|name| format!("last {name}"))),
        );
        let cell = |input: &Input| match input {
            Input::Previous(name) => fields.iter().position(|slot| Some(*slot) == field(name)),
            Input::LastPosition(part) => Some(fields.len() + part),
            Input::AllPrevious => whole,
            _ => None,
        };
        let recalls: Vec<(usize, Slot)> = inputs()
            .filter_map(|(slot, input)| Some((cell(input)?, slot)))
            .collect();
        let earlier: Vec<String> = recalls
            .iter()
            .map(|(cell, _)| format!("earlier {}", names[*cell]))
            .collect();
        names.extend(earlier);
        let timed = |(slot, input): (Slot, &Input)| match input {
            Input::PreviousTime(name) => Some((cell(&Input::Previous(name.clone()))?, slot)),
            _ => None,
        };
        let time_recalls: Vec<(usize, Slot)> = inputs().filter_map(timed).collect();
        for (cell, _) in &time_recalls {
            names.push(format!("earlier time of {}", names[*cell]));
        }
        let recalled = recalls
            .iter()
            .chain(&time_recalls)
            .map(|(_, slot)| *slot)
            .collect();
        Memory {
            fields,
            position,
            recalls,
            time_recalls,
            recalled,
            whole,
            names,
        }
    }

    /// A name for each cell, by which stored cells find their place under another schema. They must stay as they are.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn empty(&self) -> Remembered {
        Remembered {
            cells: vec![EMPTY; self.names.len()].into(),
            boxed: Vec::new(),
        }
    }

    /// Fills the slots of `previous()` and `mileage()`.
    #[inline(always)]
    pub fn recall(&self, remembered: &Remembered, slots: &mut Slots) {
        self.recalls
            .iter()
            .for_each(|(cell, slot)| remembered.load(*cell, *slot, slots));
        for &(cell, slot) in &self.time_recalls {
            let Cell { time, kind, .. } = remembered.cells[cell];
            slots.set(slot, (kind != kind::ABSENT).then_some(&Value::Number(time)));
        }
    }

    /// Takes in a message, after [`Memory::recall`]. Says whether a value had to be dropped to stay within `limit` bytes.
    #[inline]
    pub fn remember(
        &self,
        remembered: &mut Remembered,
        slots: &Slots,
        time: f64,
        limit: usize,
    ) -> bool {
        let (kinds, numbers) = slots.plain();
        let (mut all_kinds, mut unused) = (0, EMPTY);
        let numbers = &numbers[..kinds.len()];
        // Which fields a message has is hard to predict, so this does not branch on it.
        for (cell, slot) in remembered.cells.iter_mut().zip(&self.fields) {
            let (kind, is_fresh) = (kinds[*slot], kinds[*slot] != kind::ABSENT);
            cell.is_fresh = is_fresh;
            let target = select_unpredictable(is_fresh, cell, &mut unused);
            (target.number, target.time, target.kind) = (numbers[*slot], time, kind);
            all_kinds |= kind;
        }
        if let Some(position @ [latitude, longitude, _]) = self.position
            && let (Some(latitude), Some(longitude)) =
                (slots.number(latitude), slots.number(longitude))
            && geo::is_position(latitude, longitude)
        {
            (self.fields.len()..)
                .zip(position)
                .for_each(|(cell, slot)| remembered.keep(cell, slot, slots, time));
        }
        for (cell, slot) in (self.names.len() - self.recalled.len()..).zip(&self.recalled) {
            remembered.keep(cell, *slot, slots, time);
        }
        all_kinds & kind::BOXED != 0 && self.remember_boxed(remembered, slots, limit)
    }

    fn remember_boxed(&self, remembered: &mut Remembered, slots: &Slots, limit: usize) -> bool {
        for (cell, slot) in self.fields.iter().enumerate() {
            match (slots.boxed(*slot), remembered.boxed.get(cell)) {
                (Some(new), Some(old)) if self.whole == Some(cell) => {
                    remembered.boxed[cell] = old.overlaid(new)
                }
                (Some(new), _) => remembered.keep_boxed(cell, new),
                (None, _) => {}
            }
        }
        remembered.shrink_to(limit)
    }

    /// Forgets the values that are newer than `time`. A retained message leaves such, when it overtakes a queue.
    pub fn forget_newer(&self, remembered: &mut Remembered, time: f64) {
        remembered
            .cells
            .iter_mut()
            .filter(|cell| cell.time > time)
            .for_each(|cell| *cell = EMPTY);
    }

    /// Fills each field that `slots` lack with its last value.
    pub fn fill_gaps(&self, remembered: &Remembered, slots: &mut Slots) {
        for (cell, slot) in self.fields.iter().enumerate() {
            if !slots.is_present(*slot) {
                remembered.load(cell, *slot, slots);
            } else if let (true, Some(old), Some(new)) = (
                self.whole == Some(cell),
                remembered.boxed.get(cell),
                slots.boxed(*slot),
            ) {
                slots.set(*slot, Some(&old.overlaid(new)));
            }
        }
    }

    /// Fills the slots as the latest message had them; with `last_known`, a field that it lacked has its last value.
    pub fn load_latest(&self, remembered: &Remembered, last_known: bool, slots: &mut Slots) {
        slots.clear();
        for (cell, slot) in self.fields.iter().enumerate() {
            if last_known || remembered.cells[cell].is_fresh {
                remembered.load(cell, *slot, slots);
            }
        }
        for (cell, slot) in (self.names.len() - self.recalled.len()..).zip(&self.recalled) {
            remembered.load(cell, *slot, slots);
        }
    }

    /// A field's last value, and the time of the message that brought it.
    pub fn last(&self, remembered: &Remembered, field: Slot) -> Option<(Value, f64)> {
        let index = self.fields.iter().position(|slot| *slot == field)?;
        let cell = remembered.cells[index];
        let value = if cell.kind & kind::BOXED == 0 {
            kind::plain(cell.kind, cell.number)?
        } else {
            remembered.boxed[index].clone()
        };
        Some((value, cell.time))
    }
}

impl Remembered {
    #[inline(always)]
    fn load(&self, index: usize, slot: Slot, slots: &mut Slots) {
        match self.cells[index] {
            Cell { kind, number, .. } if kind & kind::BOXED == 0 => {
                slots.set_plain(slot, kind, number)
            }
            _ => slots.set(slot, self.boxed.get(index)),
        }
    }

    #[inline(always)]
    fn keep(&mut self, index: usize, slot: Slot, slots: &Slots, time: f64) {
        self.cells[index] = Cell {
            number: slots.plain().1[slot],
            time,
            kind: slots.kind(slot),
            is_fresh: true,
        };
        if let Some(value) = slots.boxed(slot) {
            self.keep_boxed(index, value);
        }
    }

    fn keep_boxed(&mut self, index: usize, value: &Value) {
        if self.boxed.len() <= index {
            self.boxed.reserve_exact(index + 1 - self.boxed.len());
            self.boxed.resize(index + 1, Value::Null);
        }
        match value {
            Value::Text(text) => self.boxed[index].overwrite_with_text(text),
            other => self.boxed[index] = other.clone(),
        }
    }

    /// Forgets the largest values until the rest fit, and says whether it forgot any.
    fn shrink_to(&mut self, limit: usize) -> bool {
        let mut has_shrunk = false;
        while self
            .boxed
            .iter()
            .map(|value| value.weight() - size_of::<Value>())
            .sum::<usize>()
            > limit
        {
            let Some(index) = (0..self.boxed.len()).max_by_key(|index| self.boxed[*index].weight())
            else {
                break;
            };
            self.boxed[index] = Value::Null;
            if self.cells[index].kind & kind::BOXED != 0 {
                (self.cells[index], has_shrunk) = (EMPTY, true);
            }
        }
        has_shrunk
    }

    pub fn store(&self, record: &mut RememberedRecord) {
        let stored = |&Cell {
                          number,
                          time,
                          kind,
                          is_fresh,
                      }| CellRecord {
            number,
            time,
            kind,
            is_fresh,
        };
        record.cells.clear();
        record.cells.extend(self.cells.iter().map(stored));
        record.boxed.clone_from(&self.boxed);
    }
}

impl From<RememberedRecord> for Remembered {
    fn from(record: RememberedRecord) -> Remembered {
        let cell = |CellRecord {
                        number,
                        time,
                        kind,
                        is_fresh,
                    }| Cell {
            number,
            time,
            kind,
            is_fresh,
        };
        Remembered {
            cells: record.cells.into_iter().map(cell).collect(),
            boxed: record.boxed,
        }
    }
}

impl From<Remembered> for RememberedRecord {
    fn from(remembered: Remembered) -> RememberedRecord {
        let mut record = RememberedRecord::default();
        remembered.store(&mut record);
        record
    }
}
