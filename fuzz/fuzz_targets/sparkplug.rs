//! No run of births, data and deaths panics the Sparkplug decoder.
#![no_main]

libfuzzer_sys::fuzz_target!(|payloads: &[u8]| {
    telerule::internals::take_sparkplug(payloads.split(|byte| *byte == b'|'));
});
