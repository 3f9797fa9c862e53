//! Compiled patterns, kept by their text so that matching allocates nothing.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;

/// Patterns can come from devices, so the cache starts afresh when it holds this much text.
const MAX_TEXT_BYTES: usize = 64 * 1024;

/// Meant for a `thread_local!`.
pub struct Cache<T> {
    entries: RefCell<HashMap<Box<str>, Rc<T>>>,
    capacity: usize,
}

impl<T> Cache<T> {
    pub fn new(capacity: usize) -> Cache<T> {
        Cache {
            entries: RefCell::default(),
            capacity,
        }
    }

    pub fn get(&self, text: &str, compile: impl FnOnce() -> T) -> Rc<T> {
        if let Some(found) = self.entries.borrow().get(text) {
            return found.clone();
        }
        let compiled = Rc::new(compile());
        let mut entries = self.entries.borrow_mut();
        if entries.len() >= self.capacity
            || entries.keys().map(|key| key.len()).sum::<usize>() > MAX_TEXT_BYTES
        {
            entries.clear();
        }
        entries.insert(text.into(), compiled.clone());
        compiled
    }
}
