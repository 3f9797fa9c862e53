//! Whatever the scanner takes, it reads as the slow path and serde_json do, whichever keys it has learnt.
#![no_main]

const FIELDS: [&str; 6] = ["a", "b", "p.x", "p.q.y", "l", "l.x"];

libfuzzer_sys::fuzz_target!(|payloads: &[u8]| {
    let mut decoding = telerule::internals::Decoding::new(&FIELDS);
    payloads
        .split(|byte| *byte == b'|')
        .for_each(|payload| decoding.compare_paths(payload, &FIELDS));
});
