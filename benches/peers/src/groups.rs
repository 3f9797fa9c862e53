//! A member's message in a small group and in a large one.

use serde_json::json;
use telerule::Engine;

use crate::fleet;
use crate::report::Report;
use crate::timing::{cpu, race};

const MESSAGES: usize = 100_000;
/// After every message's own time.
const NOW: f64 = 1.8e9;
const GROUP: &str = "
[[group]]
name = 'site'
from = 'fleet'
by = 'site'

[group.fields]
total = 'sum_of(watts)'
mean = 'avg_of(watts)'
peak = 'max_of(watts)'
busy = 'count_of(watts > 1500)'

[[rule]]
name = 'overload'
source = 'site'
when = 'mean > 900 && peak > 1000 && total > 0 && busy > 0'
";

/// Gives the nanoseconds a message of each further round.
fn runner((devices, members): (usize, usize)) -> impl FnMut() -> f64 {
    let mut engine =
        Engine::from_toml(&[fleet::SOURCE, GROUP].concat()).expect("a valid configuration");
    let mut dice = fastrand::Rng::with_seed(7);
    let mut stream = (0..).map(move |serial: usize| {
        let device = serial % devices;
        let message = json!({"timestamp": 1_700_006_400 + serial / devices, "site": device / members, "watts": dice.u16(..2000)});
        (fleet::topic(device), message.to_string())
    });
    let mut round = move || {
        let messages = Vec::from_iter(stream.by_ref().take(MESSAGES));
        let ingest = |(topic, payload): &(String, String)| {
            engine.ingest(topic, payload.as_bytes(), NOW).len()
        };
        cpu(|| messages.iter().map(ingest).sum::<usize>())
    };
    assert!(
        round().1 >= devices / members,
        "each group raises its alarm"
    );
    move || round().0 / MESSAGES as f64
}

pub fn by_size(report: &mut Report) {
    let [mut large, mut small, mut split] =
        [(100_000, 100_000), (100, 100), (100_000, 100)].map(runner);
    let [large, small, split] = race([&mut large, &mut small, &mut split]);
    report.cost(
        "A member's message, in a group of 100,000",
        large,
        ("in a group of 100", small),
    );
    report.cost("", large, ("in 1,000 groups of 100", split));
}
