//! No payload panics the CBOR decoders, and whatever the scanner takes, it reads as the slow path does.
#![no_main]

use std::cell::RefCell;

use telerule::internals::Decoding;

const KEYS: &str = "format = 'cbor'";
const FIELDS: &[&str] = &["a", "b", "p.x", "p.q.y", "l", "l.x", "7"];

thread_local! {
    static DECODING: RefCell<Decoding> = Decoding::with_keys(KEYS, FIELDS).into();
}

libfuzzer_sys::fuzz_target!(|payload: &[u8]| {
    DECODING.with_borrow_mut(|decoding| decoding.compare_paths(payload, FIELDS));
});
