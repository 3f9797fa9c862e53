//! Any text as a webhook's body, with flespi's placeholders and with Blaze's: no panic.
#![no_main]

use telerule::Dialect;

libfuzzer_sys::fuzz_target!(|text: &str| {
    for dialect in [Dialect::Flespi, Dialect::Blaze] {
        telerule::internals::render_body(text, dialect, include_str!("../message.json"));
    }
});
