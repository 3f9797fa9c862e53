//! Full windows of a day, beside those of a minute.

use telerule::Engine;

use crate::fleet;
use crate::mqtt::Qos;
use crate::report::Report;
use crate::rig::{Rig, Subject};
use crate::timing::{cpu, race};
use crate::vans;

const VANS: usize = 100;
const SECONDS_APART: usize = 10;
/// So many messages fill every window.
const A_DAY: usize = VANS * 90_000 / SECONDS_APART;
const MESSAGES: usize = 100_000;
/// After every message's own time.
const NOW: f64 = 1.8e9;

fn configuration(length: &str) -> String {
    let when = format!(
        "avg_over(position.speed, '{length}') > 200 || max_over(fuel.level, '{length}') > 200"
    );
    format!(
        "{}[[rule]]\nname = 'odd'\nwhen = \"{when}\"\n",
        fleet::SOURCE
    )
}

fn messages() -> impl Iterator<Item = fleet::Message> {
    let is_sent = |(serial, _): &(usize, _)| (serial / VANS).is_multiple_of(SECONDS_APART);
    vans::messages(VANS)
        .enumerate()
        .filter(is_sent)
        .map(|(_, message)| message)
}

pub fn cpu_by_length(report: &mut Report) {
    let [mut day, mut minute] = ["1d", "1m"].map(|length| {
        let mut engine = Engine::from_toml(&configuration(length)).expect("a valid configuration");
        let mut stream = messages().map(|(van, message)| (fleet::topic(van), message.to_string()));
        let mut round = move |count| {
            let messages = Vec::from_iter(stream.by_ref().take(count));
            let ingest = |(topic, payload): &(String, String)| {
                engine.ingest(topic, payload.as_bytes(), NOW).len()
            };
            cpu(|| messages.iter().map(ingest).sum::<usize>()).0 / count as f64
        };
        round(A_DAY);
        move || round(MESSAGES)
    });
    let [day, minute] = race([&mut day, &mut minute]);
    report.cost("Two windows of a day", day, ("of a minute", minute));
}

pub fn disk_by_length(report: &mut Report) {
    let [day, minute] = ["1d", "1m"].map(|length| {
        let (mut rig, mut stream) = (
            Rig::start(Subject::Telerule(&configuration(length)), false),
            messages(),
        );
        rig.fill(stream.by_ref().take(A_DAY));
        // Enough for several snapshots of each window.
        rig.steady_round(Qos::AtLeastOnce, 10_000, stream.take(A_DAY))
            .written
    });
    report.sizes(
        "The same: written to disk for a message",
        day,
        ("of a minute", minute),
    );
}
