//! The fleet pack, with its calculators and boards.

use telerule::Engine;

use crate::daemon::sustained;
use crate::fleet::{self, DEVICES, PACK};
use crate::mqtt::Qos;
use crate::process::{baseline, telerule};
use crate::replay::{MESSAGES, Recording};
use crate::report::{Report, figure, size};
use crate::rig::{Rig, Subject, medians};
use crate::timing::race;
use crate::vans;

pub fn replayed(report: &mut Report) {
    let (recording, rules) = (Recording::new(), fleet::configuration(100));
    let replay = |rules| recording.replay(&telerule(), rules);
    let events = replay(PACK).1.lines().count() as f64 / MESSAGES as f64;
    let [pack, plain] = race([&mut || replay(PACK).0, &mut || replay(&rules).0]);
    let measure = format!(
        "`replay` of the fleet pack, with {} events a message",
        figure(events)
    );
    report.cost(&measure, pack, ("100 rules", plain));
    if let Some(program) = baseline() {
        let [ours, theirs] = race([&mut || replay(PACK).0, &mut || {
            recording.replay(&program, PACK).0
        }]);
        report.cost("", ours, ("the baseline", theirs));
    }
}

pub fn in_the_daemon(report: &mut Report) {
    let rules = fleet::configuration(100);
    let subjects = [PACK, &rules].map(|rules| (Subject::Telerule(rules), DEVICES));
    let [pack, plain] = sustained(subjects, 50_000);
    report.cost(
        "The pack in the daemon, QoS 1, durable",
        pack.cpu,
        ("100 rules", plain.cpu),
    );

    let [few, many] = medians([1000, 10_000].map(|count| {
        let (mut rig, mut stream) = (
            Rig::start(Subject::Telerule(PACK), false),
            vans::messages(count),
        );
        // By then trips are under way.
        rig.fill(stream.by_ref().take(count * 90));
        move || rig.round(stream.by_ref().take(100_000))
    }));
    report.cost("The same, 10,000 vans", many.cpu, ("1,000 vans", few.cpu));
}

/// Bytes a message over five minutes, which is long enough for the journal to be folded into the tables.
fn written_for_vans(subject: Subject, count: usize) -> f64 {
    let (mut rig, mut stream) = (Rig::start(subject, false), vans::messages(count));
    rig.fill(stream.by_ref().take(count * 90));
    let rounds = [(); 30]
        .map(|()| rig.steady_round(Qos::AtLeastOnce, count, stream.by_ref().take(count * 10)));
    rounds.iter().map(|round| round.written).sum::<f64>() / rounds.len() as f64
}

pub fn on_disk(report: &mut Report) {
    let few = written_for_vans(Subject::Telerule(PACK), 1000);
    report.alone("Written to disk for a message, 1,000 vans", &size(few));
    if let Some(program) = baseline() {
        let theirs = written_for_vans(Subject::Baseline(&program, PACK), 1000);
        report.sizes("", few, ("the baseline", theirs));
    }
    let many = written_for_vans(Subject::Telerule(PACK), 10_000);
    report.sizes("The same, 10,000 vans", many, ("1,000 vans", few));
}

const TRIP_WITH_POINTS: &str = "
[[calculator]]
name = 'trips'
selectors = [{ type = 'expression', expression = 'position.valid' }]
counters = [
  { name = 'route', type = 'route' },
  { name = 'points', type = 'message', method = 'each', fields = ['timestamp', 'position.latitude', 'position.longitude', 'position.speed', 'fuel.level'] },
]
";

pub fn long_trip(report: &mut Report) {
    let [short, long] = [4500, 45_000].map(|count| {
        let mut engine = Engine::from_toml(&[fleet::SOURCE, TRIP_WITH_POINTS].concat())
            .expect("a valid configuration");
        let mut bytes = 0;
        for (van, message) in vans::messages(1).take(count) {
            let time = message["timestamp"].as_f64().expect("a time");
            let events = engine.ingest(&fleet::topic(van), message.to_string().as_bytes(), time);
            bytes += events
                .iter()
                .map(|event| event.payload.len())
                .sum::<usize>();
        }
        (bytes
            + engine
                .finish()
                .iter()
                .map(|event| event.payload.len())
                .sum::<usize>()) as f64
    });
    report.sizes(
        "Published for a trip that keeps 45,000 points",
        long,
        ("4,500 points", short),
    );
}
