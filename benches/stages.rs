//! The stages of the hot path, on the benchmark fleet: `cargo bench --features internals`.

mod workload;

use criterion::Criterion;
use telerule::internals::{Decoding, Evaluation, Locating};

const DEVICES: usize = 1000;
/// Too many for the processor to learn their branches.
const MESSAGES: usize = 16_384;

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let payloads: Vec<String> = workload::messages(DEVICES)
        .take(MESSAGES)
        .map(|(_, message)| message.to_string())
        .collect();
    let rules = workload::rules(100, &workload::FLESPI);
    let mut turns = (0..MESSAGES).cycle();
    let mut next = || turns.next().unwrap_or_default();

    for (name, jit) in [
        ("100 rules/machine code", true),
        ("100 rules/interpreter", false),
    ] {
        let mut evaluation =
            Evaluation::new(&rules, workload::with_previous(&payloads, DEVICES), jit);
        criterion.bench_function(name, |bencher| bencher.iter(|| evaluation.run(next())));
    }
    let mut decoding = Decoding::new(&workload::FIELDS);
    criterion.bench_function("decoding", |bencher| {
        bencher.iter(|| {
            decoding
                .scan(payloads[next()].as_bytes())
                .expect("plain JSON")[0]
        })
    });
    for side in [10, 100] {
        let locating = Locating::new(side, MESSAGES);
        let name = format!("geofence()/{} geofences", side * side);
        criterion.bench_function(&name, |bencher| bencher.iter(|| locating.is_inside(next())));
    }
    criterion.final_summary();
}
