//! The keys that devices have sent, what each one means, and which tends to follow which.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::tokens;
use crate::lang::Slot;

/// Devices choose the keys, so all is forgotten when there are this many.
const MAX_KEYS: usize = 4096;
const MAX_KEY_BYTES: usize = 256;
/// How much of a key one comparison covers.
const HEAD: usize = 32;

pub type KeyId = u16;
/// An object that holds wanted fields: the message itself, which is 0, or one nested in it.
pub type Scope = usize;

/// What to do with a key's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    Skip,
    Field(Slot),
    /// Wanted fields lie under it, and it may be wanted whole as well.
    Scope(Scope, Option<Slot>),
    /// Not a key but the closing brace.
    End,
}

/// All that stands between two values, as written: `,"key":`, or `{"key":`, or `}`.
pub struct Key {
    head: [u64; HEAD / 8],
    mask: [u64; HEAD / 8],
    pub length: usize,
    pub meaning: Meaning,
    /// The keys that have followed it, likeliest first.
    next: [KeyId; 4],
    scope: Scope,
    written: Box<[u8]>,
}

impl Key {
    fn new(scope: Scope, written: &[u8], meaning: Meaning) -> Key {
        let words = |fill: &dyn Fn(usize) -> u8| {
            let byte = |at| if at < written.len() { fill(at) } else { 0 };
            std::array::from_fn(|word| u64::from_le_bytes(std::array::from_fn(|index| byte(word * 8 + index))))
        };
        let (head, mask) = (words(&|at| written[at]), words(&|_| 0xFF));
        Key { head, mask, length: written.len(), meaning, next: [0; 4], scope, written: written.into() }
    }

    #[inline(always)]
    fn stands_at(&self, text: &[u8], at: usize, window: &[u8; HEAD]) -> bool {
        let words = window.as_chunks::<8>().0.iter().zip(&self.head).zip(&self.mask);
        let difference = words.fold(0, |all, ((bytes, head), mask)| all | (u64::from_le_bytes(*bytes) ^ head) & mask);
        difference == 0 && (self.length <= HEAD || text.get(at..at + self.length) == Some(&self.written))
    }
}

pub struct Keys {
    /// Starts with a key for each scope that matches nothing, and which that scope's first key follows.
    known: Vec<Key>,
    by_text: HashTable<KeyId>,
    hasher: RandomState,
    fields: HashMap<String, Slot>,
    /// Each scope's dotted name with a dot after it; empty for the message.
    prefixes: Vec<String>,
    /// Set when a key is seen for the first time.
    pub has_news: bool,
}

impl Keys {
    pub fn new<'a>(fields: impl Iterator<Item = (Slot, &'a str)>) -> Keys {
        let fields: HashMap<String, Slot> = fields.map(|(slot, name)| (name.to_owned(), slot)).collect();
        let prefixes = fields.keys().flat_map(|name| name.match_indices('.').map(|(dot, _)| name[..=dot].to_owned()));
        let mut prefixes: Vec<String> = prefixes.chain([String::new()]).collect();
        prefixes.sort();
        prefixes.dedup();
        let (known, by_text, hasher) = Default::default();
        let mut keys = Keys { known, by_text, hasher, fields, prefixes, has_news: false };
        keys.forget();
        keys
    }

    pub fn scopes(&self) -> usize {
        self.prefixes.len()
    }

    fn forget(&mut self) {
        // UTF-8 has no such byte.
        let start = |scope| Key::new(scope, &[0xFF; HEAD + 1], Meaning::Skip);
        self.known = (0..self.scopes()).map(start).collect();
        self.known.iter_mut().for_each(|key| key.written = Box::default());
        self.by_text.clear();
    }

    /// The key that stands at `at`, and its id. `previous` is the id of the one before, or for a scope's first key the
    /// scope itself.
    #[inline(always)]
    pub fn next(&mut self, previous: usize, text: &[u8], at: usize) -> Option<(usize, &Key)> {
        let window = text.get(at..at.wrapping_add(HEAD))?.try_into().ok()?;
        let guesses = self.known.get(previous)?.next;
        let mut id = usize::from(guesses[0]);
        if !self.known.get(id)?.stands_at(text, at, window) {
            id = usize::from(guesses[1]);
            if !self.known.get(id)?.stands_at(text, at, window) {
                id = self.surprise(previous, text, at, window)?;
            }
        }
        Some((id, self.known.get(id)?))
    }

    #[inline(never)]
    fn surprise(&mut self, previous: usize, text: &[u8], at: usize, window: &[u8; HEAD]) -> Option<usize> {
        let mut next = self.known[previous].next;
        let id = match next[2..].iter().find(|id| self.known[usize::from(**id)].stands_at(text, at, window)) {
            Some(id) => *id,
            None => self.look_up(previous, text, at)?,
        };
        let rank = next.iter().position(|known| *known == id).unwrap_or(3);
        next[..=rank].rotate_right(1);
        next[0] = id;
        self.known[previous].next = next;
        Some(id.into())
    }

    fn look_up(&mut self, previous: usize, text: &[u8], at: usize) -> Option<KeyId> {
        let (scope, is_first) = (self.known[previous].scope, previous < self.scopes());
        let sign = tokens::whitespace(text, at);
        let end = match (*text.get(sign)?, is_first) {
            (b'}', false) => sign + 1,
            (b',', false) => tokens::key(text, sign + 1)?,
            (b'{', true) => tokens::key(text, sign + 1)
                .or_else(|| tokens::literal(text, tokens::whitespace(text, sign + 1), b"}"))?,
            _ => return None,
        };
        let written = text.get(at..end).filter(|written| written.len() <= MAX_KEY_BYTES)?;
        let hash = self.hasher.hash_one((scope, written));
        let is_it = |id: &KeyId| {
            let key = &self.known[usize::from(*id)];
            key.scope == scope && *key.written == *written
        };
        self.by_text.find(hash, is_it).copied().or_else(|| self.learn(scope, written, hash))
    }

    #[cold]
    fn learn(&mut self, scope: Scope, written: &[u8], hash: u64) -> Option<KeyId> {
        let id = KeyId::try_from(self.known.len()).ok().filter(|_| self.by_text.len() < MAX_KEYS);
        let Some(id) = id else {
            self.forget();
            return None;
        };
        let meaning = match written.strip_suffix(b":") {
            None => Meaning::End,
            Some(key) => {
                let name: String = serde_json::from_slice(&key.trim_ascii_start()[1..]).ok()?;
                let name = self.prefixes[scope].clone() + &name;
                let slot = self.fields.get(&name).copied();
                match self.prefixes.binary_search(&(name + ".")) {
                    Ok(inner) => Meaning::Scope(inner, slot),
                    Err(_) => slot.map_or(Meaning::Skip, Meaning::Field),
                }
            }
        };
        self.known.push(Key::new(scope, written, meaning));
        let rehash = |id: &KeyId| {
            let key = &self.known[usize::from(*id)];
            self.hasher.hash_one((key.scope, &*key.written))
        };
        self.by_text.insert_unique(hash, id, rehash);
        self.has_news = true;
        Some(id)
    }
}
