//! No payload panics the protobuf decoders, and whatever the scanner takes, it reads as the slow path does.
#![no_main]

use std::cell::RefCell;

use telerule::internals::Decoding;

const KEYS: &str = concat!(
    "format = 'protobuf'\nmessage = 'Sample'\nschema = '",
    env!("CARGO_MANIFEST_DIR"),
    "/../src/message/format/sample.proto'"
);
const FIELDS: &[&str] = &[
    "a", "b", "p.x", "p.y", "p.q.x", "gear", "time", "wrapped", "flag", "raw", "big",
];

thread_local! {
    static DECODING: RefCell<Decoding> = Decoding::with_keys(KEYS, FIELDS).into();
}

libfuzzer_sys::fuzz_target!(|payload: &[u8]| {
    DECODING.with_borrow_mut(|decoding| decoding.compare_paths(payload, FIELDS));
});
