//! Any text as an expression: no panic, and machine code gives what the interpreter gives.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    telerule::internals::compare_engines(
        text,
        telerule::Dialect::Blaze,
        include_str!("../message.json"),
    );
});
