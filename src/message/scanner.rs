//! One pass over a plain JSON object, which fills the wanted slots and skips the rest.
//!
//! It builds no tree and guesses each key from the one before. It gives up on anything unusual, which leaves the
//! payload to [`super::payload`]; what it does accept, it reads exactly as that would.

use super::keys::{Keys, Meaning, Scope};
use super::tokens::{self, PADDING};
use crate::lang::{Schema, Slot, Slots, Value, kind};

pub struct Scanner {
    pub keys: Keys,
    /// A copy of the payload with zeros after it, so that wide loads need no special case at its end.
    padded: Vec<u8>,
    /// The last pass in which each scope's key was seen.
    visits: Vec<u64>,
    pass: u64,
}

struct Pass<'a> {
    text: &'a [u8],
    keys: &'a mut Keys,
    slots: &'a mut Slots,
    visits: &'a mut [u64],
    number: u64,
}

impl Scanner {
    pub fn new(schema: &Schema) -> Scanner {
        let keys = Keys::new(schema.fields().map(|(slot, name)| (slot, name.as_str())));
        Scanner { visits: vec![0; keys.scopes()], keys, padded: Vec::new(), pass: 0 }
    }

    /// The slots must be clear. If it gives up they hold a part of the payload.
    #[inline]
    pub fn scan(&mut self, payload: &[u8], max_depth: usize, slots: &mut Slots) -> bool {
        self.padded.clear();
        self.padded.extend_from_slice(payload);
        self.padded.extend_from_slice(&[0; PADDING]);
        self.pass += 1;
        let mut pass =
            Pass { text: &self.padded, keys: &mut self.keys, slots, visits: &mut self.visits, number: self.pass };
        let end = pass.object(0, 0, max_depth).and_then(|end| payload.get(end..));
        end.is_some_and(|rest| rest.iter().all(|byte| matches!(byte, b' ' | b'\n' | b'\r' | b'\t' | 0)))
    }
}

impl Pass<'_> {
    fn object(&mut self, scope: Scope, mut at: usize, depth: usize) -> Option<usize> {
        let (text, depth, mut previous) = (self.text, depth.checked_sub(1)?, scope);
        loop {
            let (id, key) = self.keys.next(previous, text, at)?;
            (previous, at) = (id, at + key.length);
            let meaning = key.meaning;
            at = if let Meaning::Skip = meaning {
                tokens::value(text, at, depth)?
            } else if let Meaning::Field(slot) = meaning {
                field(text, at, depth, slot, self.slots)?
            } else if let Meaning::Scope(inner, slot) = meaning {
                self.nested(inner, slot, at, depth)?
            } else {
                return Some(at);
            };
        }
    }

    #[inline(never)]
    fn nested(&mut self, scope: Scope, slot: Option<Slot>, at: usize, depth: usize) -> Option<usize> {
        // A name that comes twice, or both flat and nested, needs the rules of precedence.
        if std::mem::replace(&mut self.visits[scope], self.number) == self.number {
            return None;
        }
        if let Some(slot) = slot {
            field(self.text, at, depth, slot, self.slots)?;
        }
        let at = tokens::whitespace(self.text, at);
        if self.text.get(at) == Some(&b'{') {
            self.object(scope, at, depth)
        } else {
            tokens::value(self.text, at, depth)
        }
    }
}

#[inline(always)]
fn field(text: &[u8], mut at: usize, depth: usize, slot: Slot, slots: &mut Slots) -> Option<usize> {
    if slots.is_present(slot) {
        return None;
    }
    if *text.get(at)? == b' ' {
        at += 1;
    }
    let first = *text.get(at)?;
    let is_negative = first == b'-';
    if let Some((number, end)) = tokens::short_number(text, at + usize::from(is_negative)) {
        slots.set_plain(slot, kind::NUMBER, f64::from_bits(number.to_bits() | u64::from(is_negative) << 63));
        return Some(end);
    }
    let end = tokens::value(text, at, depth)?;
    if first == b't' || first == b'f' {
        slots.set_plain(slot, kind::BOOL, f64::from(first == b't'));
        return Some(end);
    }
    other_field(text.get(at..end)?, slot, slots).map(|()| end)
}

#[inline(never)]
fn other_field(written: &[u8], slot: Slot, slots: &mut Slots) -> Option<()> {
    match written {
        [b'"', plain @ .., b'"'] if memchr::memchr(b'\\', plain).is_none() => {
            slots.set_text(slot, std::str::from_utf8(plain).ok()?);
        }
        _ => slots.set(slot, Some(&serde_json::from_slice::<Value>(written).ok()?)),
    }
    Some(())
}
