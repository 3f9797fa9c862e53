//! The keys that devices have sent, what each one means, and which tends to follow which.

use foldhash::HashMap;

use super::names::{Meaning, Names};
use super::tokens::{self, Text, WINDOW};

/// Devices choose the keys, so all is forgotten when there are this many.
const MAX_KEYS: usize = 4096;
const MAX_KEY_BYTES: usize = 256;
/// After this many hits of a second guess, it is weighed against the first.
const TRIAL: u8 = 32;

/// All that stands between two values, as written: `,"key":`, or `{"key":`, or `}`.
#[repr(C, align(64))]
struct Key {
    head: [u64; WINDOW / 8],
    mask: [u64; WINDOW / 8],
    length: u16,
    /// The ids of two keys that have followed it, the likelier first; 0 for none.
    next: [u16; 2],
    second_hits: u8,
    /// The pass in which `second_hits` was last 0.
    trial_start: u32,
    meaning: Meaning,
    /// Its scope, and whether it comes first there.
    place: (u16, bool),
    /// What does not fit in the head.
    tail: Box<[u8]>,
}

const _: () = assert!(
    size_of::<Key>() <= 128,
    "a key fills two cache lines, and its id needs only a shift"
);

impl Key {
    fn new(place: (u16, bool), written: &[u8], meaning: Meaning) -> Key {
        let words = |fill: &dyn Fn(usize) -> u8| {
            let byte = |at| if at < written.len() { fill(at) } else { 0 };
            std::array::from_fn(|word| {
                u64::from_le_bytes(std::array::from_fn(|index| byte(word * 8 + index)))
            })
        };
        Key {
            head: words(&|at| written[at]),
            mask: words(&|_| 0xFF),
            length: written.len() as u16,
            next: [0; 2],
            second_hits: 0,
            trial_start: 0,
            meaning,
            place,
            tail: written.get(WINDOW..).unwrap_or_default().into(),
        }
    }

    #[inline(always)]
    fn stands_at(&self, text: &Text, at: usize) -> bool {
        let words = text
            .bytes::<WINDOW>(at)
            .as_chunks::<8>()
            .0
            .iter()
            .zip(&self.head)
            .zip(&self.mask);
        let difference = words.fold(0, |all, ((bytes, head), mask)| {
            all | ((u64::from_le_bytes(*bytes) & mask) ^ head)
        });
        difference == 0
            && (usize::from(self.length) <= WINDOW || self.tail_stands_at(text, at + WINDOW))
    }

    #[inline(never)]
    fn tail_stands_at(&self, text: &Text, at: usize) -> bool {
        text.slice(at, at + self.tail.len()) == Some(&self.tail)
    }
}

pub struct Keys {
    /// Starts with a key for each scope that matches nothing, and which that scope's first key follows.
    known: Vec<Key>,
    /// Ids by a rough hash, which are right if the key stands there.
    hints: Box<[u16; 1024]>,
    by_text: HashMap<u16, HashMap<Box<[u8]>, u16>>,
    names: Names,
    /// Counts the payloads.
    pub pass: u64,
    /// Set when a key is seen for the first time.
    pub has_news: bool,
}

impl Keys {
    pub fn new(names: Names) -> Keys {
        let (known, by_text) = Default::default();
        let mut keys = Keys {
            known,
            hints: Box::new([0; _]),
            by_text,
            names,
            pass: 0,
            has_news: false,
        };
        keys.forget();
        keys
    }

    pub fn scopes(&self) -> usize {
        self.names.scopes()
    }

    fn forget(&mut self) {
        // No text has a bit where the mask has none.
        let start = |scope| Key {
            head: [1; _],
            ..Key::new((scope as u16, false), &[], Meaning::Skip)
        };
        self.known = (0..self.scopes()).map(start).collect();
        self.hints.fill(0);
        self.by_text.clear();
    }

    /// The id of the key that stands at `at`, where it ends, and its meaning. `previous` is the id of the one before,
    /// or for a scope's first key the scope itself.
    #[inline(always)]
    pub fn next(
        &mut self,
        previous: usize,
        text: &Text,
        at: usize,
    ) -> Option<(usize, usize, Meaning)> {
        let found = |id, key: &Key| Some((id, at + usize::from(key.length), key.meaning));
        let id = usize::from(self.known.get(previous)?.next[0]);
        let guess = self.known.get(id)?;
        if guess.stands_at(text, at) {
            return found(id, guess);
        }
        let id = self.second_guess(previous, text, at)?;
        found(id, self.known.get(id)?)
    }

    /// Guesses change seldom, since the processor is learning the same pattern.
    #[inline(never)]
    fn second_guess(&mut self, previous: usize, text: &Text, at: usize) -> Option<usize> {
        let mut id = self.known[previous].next[1];
        if !self.known[usize::from(id)].stands_at(text, at) {
            id = self.look_up(previous, text, at)?;
        }
        let key = &mut self.known[previous];
        (key.next[1], key.second_hits) = (id, key.second_hits + 1);
        if key.second_hits == TRIAL || key.next[0] == 0 {
            if key.next[0] == 0
                || (self.pass as u32).wrapping_sub(key.trial_start) < 2 * u32::from(TRIAL)
            {
                key.next.swap(0, 1);
            }
            (key.second_hits, key.trial_start) = (0, self.pass as u32);
        }
        Some(id.into())
    }

    #[inline(always)]
    fn look_up(&mut self, previous: usize, text: &Text, at: usize) -> Option<u16> {
        let place = (self.known[previous].place.0, previous < self.scopes());
        let length = tokens::colon(text, at).max(1);
        let ending = text.word(at + length.saturating_sub(8)) << (64 - 8 * length.min(8));
        let start = text.word(at) << (64 - 8 * length.min(8));
        let hash = (ending ^ start.rotate_left(29) ^ (length + usize::from(place.0) * 64) as u64)
            .wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let hint = (hash >> 54) as usize;
        let hinted = &self.known[usize::from(self.hints[hint])];
        if hinted.place != place || !hinted.stands_at(text, at) {
            self.hints[hint] = self.read(place, text, at)?;
        }
        Some(self.hints[hint])
    }

    #[inline(never)]
    fn read(&mut self, place: (u16, bool), text: &Text, at: usize) -> Option<u16> {
        let end = match place {
            (_, true) => tokens::sign(text, at, b'{')
                .and_then(|at| tokens::key(text, at).or(tokens::sign(text, at, b'}'))),
            _ => tokens::sign(text, at, b',')
                .map_or(tokens::sign(text, at, b'}'), |at| tokens::key(text, at)),
        };
        let written = text
            .slice(at, end?)
            .filter(|written| written.len() <= MAX_KEY_BYTES)?;
        let known = self
            .by_text
            .get(&place.0)
            .and_then(|keys| keys.get(written));
        known.copied().or_else(|| self.learn(place, written))
    }

    #[cold]
    fn learn(&mut self, place: (u16, bool), written: &[u8]) -> Option<u16> {
        let Some(id) = u16::try_from(self.known.len())
            .ok()
            .filter(|id| usize::from(*id) < self.scopes() + MAX_KEYS)
        else {
            self.forget();
            return None;
        };
        let meaning = match written.strip_suffix(b":") {
            None => Meaning::End,
            Some(key) => {
                let name: String = serde_json::from_slice(&key.trim_ascii_start()[1..]).ok()?;
                self.names.meaning(place.0.into(), &name)
            }
        };
        self.known.push(Key::new(place, written, meaning));
        self.by_text
            .entry(place.0)
            .or_default()
            .insert(written.into(), id);
        self.has_news = true;
        Some(id)
    }
}
