//! One pass over a plain JSON object, which fills the wanted slots and skips the rest.
//!
//! It builds no tree and guesses each key from the one before. It gives up on anything unusual, which leaves the
//! payload to [`super::payload`]; what it does accept, it reads exactly as that would.

use super::keys::Keys;
use super::names::{Meaning, Names, Scope};
use super::tokens::{self, MAX_BYTES, Text};
use crate::lang::{Schema, Slot, Slots, Value, kind};

pub struct Scanner {
    pub keys: Keys,
    text: Box<Text>,
    /// The last pass in which each scope's key was seen.
    visits: Vec<u64>,
}

impl Scanner {
    pub fn new(schema: &Schema) -> Scanner {
        let keys = Keys::new(Names::new(schema));
        Scanner {
            visits: vec![0; keys.scopes()],
            keys,
            text: Text::new(),
        }
    }

    /// The slots must be clear. If it gives up they hold a part of the payload.
    #[inline]
    pub fn scan(&mut self, payload: &[u8], max_depth: usize, slots: &mut Slots) -> bool {
        if payload.len() > MAX_BYTES {
            return false;
        }
        self.text.load(payload);
        self.keys.pass += 1;
        let end = object(
            &self.text,
            0,
            max_depth,
            (0, &mut self.visits),
            &mut self.keys,
            slots,
        );
        let rest = end.and_then(|end| payload.get(end..));
        rest.is_some_and(|rest| {
            rest.iter()
                .all(|byte| matches!(byte, b' ' | b'\n' | b'\r' | b'\t' | 0))
        })
    }
}

/// The keys and the slots are arguments of their own, so that the compiler knows that writing one leaves the other be.
fn object(
    text: &Text,
    mut at: usize,
    depth: usize,
    (scope, visits): (Scope, &mut [u64]),
    keys: &mut Keys,
    slots: &mut Slots,
) -> Option<usize> {
    let (depth, mut previous) = (depth.checked_sub(1)?, scope);
    loop {
        let meaning;
        (previous, at, meaning) = keys.next(previous, text, at)?;
        at = match meaning {
            Meaning::Skip => tokens::value(text, at, depth)?,
            Meaning::Field(slot) => field(text, at, depth, slot, slots)?,
            Meaning::End => return Some(at),
            Meaning::Scope(inner, whole) => {
                let inner = Scope::from(inner);
                // A name that comes twice, or both flat and nested, needs the rules of precedence.
                if std::mem::replace(&mut visits[inner], keys.pass) == keys.pass {
                    return None;
                }
                let start = tokens::whitespace(text, at);
                if let Some(slot) = whole {
                    other_field(text, start, depth, slot, slots)?;
                }
                match text.byte(start) {
                    b'{' => object(text, start, depth, (inner, visits), keys, slots)?,
                    _ => tokens::value(text, start, depth)?,
                }
            }
        };
    }
}

#[inline(always)]
fn field(text: &Text, mut at: usize, depth: usize, slot: Slot, slots: &mut Slots) -> Option<usize> {
    if slots.is_present(slot) {
        return None;
    }
    loop {
        if let Some((number, end)) = tokens::short_number(text, at) {
            slots.set_plain(slot, kind::NUMBER, number);
            return Some(end);
        } else if let Some((flag, end)) = tokens::boolean(text, at) {
            slots.set_plain(slot, kind::BOOL, f64::from(flag));
            return Some(end);
        } else if text.byte(at) != b' ' {
            return other_field(text, at, depth, slot, slots);
        }
        at += 1;
    }
}

#[inline(never)]
fn other_field(
    text: &Text,
    at: usize,
    depth: usize,
    slot: Slot,
    slots: &mut Slots,
) -> Option<usize> {
    if text.byte(at) == b'-'
        && let Some((number, end)) = tokens::short_number(text, at + 1)
    {
        slots.set_plain(slot, kind::NUMBER, -number);
        return Some(end);
    }
    let end = tokens::value(text, at, depth)?;
    match text.slice(at, end)? {
        [b'"', plain @ .., b'"'] if !plain.contains(&b'\\') => {
            slots.set_text(slot, std::str::from_utf8(plain).ok()?)
        }
        written => slots.set(slot, Some(&serde_json::from_slice::<Value>(written).ok()?)),
    }
    Some(end)
}
