//! The values that expressions read, laid out so that machine code can read them too.

use super::value::EXACT_INTEGERS;
use super::{Schema, Slot, Value};

/// What a slot holds: one bit each, so that one test covers any set of them.
pub mod kind {
    pub const ABSENT: u8 = 1;
    pub const NULL: u8 = 2;
    pub const BOOL: u8 = 4;
    /// A number of at most [`super::MAX_PLAIN`] in magnitude.
    pub const NUMBER: u8 = 8;
    pub const TEXT: u8 = 16;
    /// An array, an object or a huge number.
    pub const OTHER: u8 = 32;
    /// The kinds whose value is not in the slot's number.
    pub const BOXED: u8 = TEXT | OTHER;

    /// The value of a kind that is not boxed, given its number.
    #[inline]
    pub fn plain(kind: u8, number: f64) -> Option<super::Value> {
        match kind {
            NUMBER => Some(super::Value::Number(number)),
            BOOL => Some(super::Value::Bool(number != 0.0)),
            NULL => Some(super::Value::Null),
            _ => None,
        }
    }
}

/// Machine code takes only numbers up to this size, which proves at load that most arithmetic cannot overflow.
pub const MAX_PLAIN: f64 = EXACT_INTEGERS as f64;

/// A value, or none, for each input of a [`Schema`].
#[derive(Clone, Debug, Default)]
pub struct Slots {
    kinds: Vec<u8>,
    /// 0 when absent or null, 0 or 1 for a boolean.
    numbers: Vec<f64>,
    /// Outlives its kind, so that the next message's text can reuse the allocation.
    boxed: Vec<Value>,
}

impl Slots {
    pub fn new(schema: &Schema) -> Slots {
        let count = schema.len();
        Slots {
            kinds: vec![kind::ABSENT; count],
            numbers: vec![0.0; count],
            boxed: vec![Value::Null; count],
        }
    }

    /// Makes every slot absent.
    pub fn clear(&mut self) {
        self.kinds.fill(kind::ABSENT);
        self.numbers.fill(0.0);
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Option<Value> {
        kind::plain(self.kinds[slot], self.numbers[slot]).or_else(|| self.boxed(slot).cloned())
    }

    #[inline]
    pub fn kind(&self, slot: Slot) -> u8 {
        self.kinds[slot]
    }

    #[inline]
    pub fn is_present(&self, slot: Slot) -> bool {
        self.kinds[slot] != kind::ABSENT
    }

    /// The slot's text, array, object or huge number.
    #[inline]
    pub fn boxed(&self, slot: Slot) -> Option<&Value> {
        (self.kinds[slot] & kind::BOXED != 0).then(|| &self.boxed[slot])
    }

    /// The slot's value if it is a number. Nothing is cast.
    #[inline]
    pub fn number(&self, slot: Slot) -> Option<f64> {
        if self.kinds[slot] == kind::NUMBER {
            Some(self.numbers[slot])
        } else {
            self.boxed(slot)?.as_number()
        }
    }

    /// Every slot's kind and number.
    #[inline]
    pub fn plain(&self) -> (&[u8], &[f64]) {
        (&self.kinds, &self.numbers)
    }

    #[cfg(feature = "internals")]
    #[inline]
    pub fn plain_mut(&mut self) -> (&mut [u8], &mut [f64]) {
        (&mut self.kinds, &mut self.numbers)
    }

    /// Sets a kind that is not boxed, with the number that goes with it.
    #[inline]
    pub fn set_plain(&mut self, slot: Slot, kind: u8, number: f64) {
        self.kinds[slot] = kind;
        self.numbers[slot] = number;
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, value: Option<&Value>) {
        match value {
            None => self.set_plain(slot, kind::ABSENT, 0.0),
            Some(Value::Null) => self.set_plain(slot, kind::NULL, 0.0),
            Some(Value::Bool(flag)) => self.set_plain(slot, kind::BOOL, f64::from(*flag)),
            Some(Value::Number(number)) if number.abs() <= MAX_PLAIN => {
                self.set_plain(slot, kind::NUMBER, *number)
            }
            Some(Value::Text(text)) => self.set_text(slot, text),
            Some(other) => {
                self.set_plain(slot, kind::OTHER, 0.0);
                self.boxed[slot] = other.clone();
            }
        }
    }

    #[inline(always)]
    pub fn set_number(&mut self, slot: Slot, number: f64) {
        if number.abs() <= MAX_PLAIN {
            self.set_plain(slot, kind::NUMBER, number);
        } else {
            self.set(slot, Some(&Value::Number(number)));
        }
    }

    pub fn set_text(&mut self, slot: Slot, text: &str) {
        self.set_plain(slot, kind::TEXT, 0.0);
        self.boxed[slot].overwrite_with_text(text);
    }
}

impl Value {
    /// Reuses the allocation of the text that was here.
    pub fn overwrite_with_text(&mut self, text: &str) {
        match self {
            Value::Text(old) if old == text => {}
            Value::Text(old) => {
                old.clear();
                old.push_str(text);
            }
            other => *other = text.into(),
        }
    }
}
