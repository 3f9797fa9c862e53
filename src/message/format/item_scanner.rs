//! One pass over a plain CBOR or MessagePack map, which fills the wanted slots and skips the rest.
//!
//! It guesses each key from the one before, and gives up on anything unusual, which [`super::items`] then reads.

use std::marker::PhantomData;

use foldhash::HashMap;

use super::items::{self, Head, Syntax};
use crate::lang::{MAX_PLAIN, Slot, Slots, kind};
use crate::message::names::{Meaning, Names, Scope};

/// Devices choose the keys, so all is forgotten when there are this many.
const MAX_KEYS: usize = 4096;
const MAX_KEY_BYTES: usize = 256;

struct Key {
    /// As it is sent, with its head.
    written: Box<[u8]>,
    meaning: Meaning,
    /// The key that last followed it.
    next: Option<usize>,
}

pub struct ItemScanner<S> {
    names: Names,
    /// Starts with a key for each scope, which that scope's first key follows.
    keys: Vec<Key>,
    /// For each scope, its keys' places in `keys`.
    by_bytes: Vec<HashMap<Box<[u8]>, usize>>,
    /// The last pass in which each scope's key was seen.
    visits: Vec<u64>,
    pass: u64,
    syntax: PhantomData<S>,
}

impl<S: Syntax> ItemScanner<S> {
    pub fn new(names: Names) -> Self {
        let mut scanner = ItemScanner {
            visits: vec![0; names.scopes()],
            names,
            keys: Vec::new(),
            by_bytes: Vec::new(),
            pass: 0,
            syntax: PhantomData,
        };
        scanner.forget();
        scanner
    }

    fn forget(&mut self) {
        let start = |_| Key {
            written: Box::default(),
            meaning: Meaning::Skip,
            next: None,
        };
        self.keys = (0..self.names.scopes()).map(start).collect();
        self.by_bytes = vec![HashMap::default(); self.names.scopes()];
    }

    pub fn scan(&mut self, mut payload: &[u8], max_depth: usize, slots: &mut Slots) -> bool {
        self.pass += 1;
        let Ok(Head::Map(length)) = S::head(&mut payload) else {
            return false;
        };
        self.map(0, length, &mut payload, max_depth, slots)
            .is_some()
            && payload.is_empty()
    }

    fn map(
        &mut self,
        scope: Scope,
        length: Option<usize>,
        rest: &mut &[u8],
        depth: usize,
        slots: &mut Slots,
    ) -> Option<()> {
        let (depth, mut previous) = (depth.checked_sub(1)?, scope);
        for _ in 0..length.unwrap_or(usize::MAX) {
            if length.is_none() && take_end::<S>(rest) {
                break;
            }
            let guess = self.keys[previous].next;
            previous = match guess.filter(|guess| rest.starts_with(&self.keys[*guess].written)) {
                Some(guess) => guess,
                None => self.look_up(scope, previous, rest)?,
            };
            let key = &self.keys[previous];
            *rest = rest.get(key.written.len()..)?;
            let head = S::head(rest).ok()?;
            match key.meaning {
                Meaning::Skip | Meaning::End => skip::<S>(head, rest, depth)?,
                Meaning::Field(slot) => field::<S>(head, rest, depth, slot, slots)?,
                Meaning::Scope(inner, whole) => {
                    // A name that comes twice, or both flat and nested, needs the rules of precedence.
                    if std::mem::replace(&mut self.visits[Scope::from(inner)], self.pass)
                        == self.pass
                    {
                        return None;
                    }
                    if let Some(slot) = whole {
                        field::<S>(head, &mut { *rest }, depth, slot, slots)?;
                    }
                    match head {
                        Head::Map(length) => self.map(inner.into(), length, rest, depth, slots)?,
                        other => skip::<S>(other, rest, depth)?,
                    }
                }
            }
        }
        Some(())
    }

    #[inline(never)]
    fn look_up(&mut self, scope: Scope, previous: usize, bytes: &[u8]) -> Option<usize> {
        let mut rest = bytes;
        let head = S::head(&mut rest).ok().filter(is_plain_key)?;
        let written = &bytes[..bytes.len() - rest.len()];
        let found = match self.by_bytes[scope].get(written) {
            Some(found) => *found,
            None if written.len() > MAX_KEY_BYTES => return None,
            None if self.keys.len() >= self.names.scopes() + MAX_KEYS => {
                self.forget();
                return None;
            }
            None => {
                let meaning = self
                    .names
                    .meaning(scope, &items::key::<S>(head, &mut rest).ok()?);
                self.by_bytes[scope].insert(written.into(), self.keys.len());
                self.keys.push(Key {
                    written: written.into(),
                    meaning,
                    next: None,
                });
                self.keys.len() - 1
            }
        };
        self.keys[previous].next = Some(found);
        Some(found)
    }
}

fn is_plain_key(head: &Head) -> bool {
    matches!(head, Head::Text(_) | Head::Integer(..))
}

fn take_end<S: Syntax>(rest: &mut &[u8]) -> bool {
    let mut ahead = *rest;
    let is_end = matches!(S::head(&mut ahead), Ok(Head::End));
    if is_end {
        *rest = ahead;
    }
    is_end
}

#[inline(always)]
fn field<S: Syntax>(
    head: Head,
    rest: &mut &[u8],
    depth: usize,
    slot: Slot,
    slots: &mut Slots,
) -> Option<()> {
    match head {
        _ if slots.is_present(slot) => return None,
        Head::Float(number) if number.abs() <= MAX_PLAIN => {
            slots.set_plain(slot, kind::NUMBER, number)
        }
        Head::Integer(false, number) if number <= MAX_PLAIN as u64 => {
            slots.set_plain(slot, kind::NUMBER, number as f64)
        }
        Head::Bool(flag) => slots.set_plain(slot, kind::BOOL, f64::from(flag)),
        Head::Text(bytes) => slots.set_text(slot, std::str::from_utf8(bytes).ok()?),
        other => slots.set(
            slot,
            items::after_head::<S>(other, rest, depth).ok()?.as_ref(),
        ),
    }
    Some(())
}

#[inline(always)]
fn skip<S: Syntax>(head: Head, rest: &mut &[u8], depth: usize) -> Option<()> {
    match head {
        Head::List(length) => skip_items::<S>(length, false, rest, depth),
        Head::Map(length) => skip_items::<S>(length, true, rest, depth),
        Head::Pieces { .. } | Head::End => None,
        _ => Some(()),
    }
}

#[inline(never)]
fn skip_items<S: Syntax>(
    length: Option<usize>,
    has_keys: bool,
    rest: &mut &[u8],
    depth: usize,
) -> Option<()> {
    let depth = depth.checked_sub(1)?;
    for _ in 0..length.unwrap_or(usize::MAX) {
        if length.is_none() && take_end::<S>(rest) {
            break;
        }
        if has_keys {
            S::head(rest).ok().filter(is_plain_key)?;
        }
        skip::<S>(S::head(rest).ok()?, rest, depth)?;
    }
    Some(())
}
