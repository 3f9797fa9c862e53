//! Plain rules in the daemon, beside its peers.

use crate::fleet::{self, DEVICES};
use crate::mqtt::Qos;
use crate::process::baseline;
use crate::report::{Report, duration, figure};
use crate::rig::{Rig, Round, Subject, medians};
use crate::workload;

/// For each subject and size of fleet, rounds of so many messages. In one before those, the devices are met and the
/// subject warms up.
pub fn sustained<const N: usize>(runners: [(Subject, usize); N], messages: usize) -> [Round; N] {
    medians(runners.map(|(subject, devices)| {
        let (mut rig, mut stream) = (Rig::start(subject, false), workload::messages(devices));
        rig.round(stream.by_ref().take(devices.max(20_000)));
        move || rig.round(stream.by_ref().take(messages))
    }))
}

pub fn throughput(report: &mut Report) {
    let rules = fleet::configuration(100);
    let subjects = [Subject::Telerule(&rules), Subject::Bare, Subject::NodeRed];
    let [ours, bare, node_red] = sustained(subjects.map(|subject| (subject, DEVICES)), 100_000);
    assert_eq!(ours.results, node_red.results, "Node-RED's flips differ");
    report.row(
        "QoS 1, durable: rate",
        [
            &format!("{}/s", figure(ours.rate)),
            &format!("a bare subscriber: {}/s", figure(bare.rate)),
            &format!("{}%", figure(ours.rate / bare.rate * 100.0)),
        ],
    );
    report.cost(
        "The same: CPU a message",
        ours.cpu,
        ("a bare subscriber", bare.cpu),
    );
    report.speed("", ours.cpu, ("Node-RED, not durable", node_red.cpu));
    let bars = [
        ("telerule, durable", ours.cpu),
        ("a bare subscriber, no rules", bare.cpu),
        ("Node-RED, not durable", node_red.cpu),
    ];
    report.panel("Behind Mosquitto, QoS 1", &bars);
}

pub fn steady(report: &mut Report) {
    let runner = |subject| {
        let (mut rig, mut stream) = (Rig::start(subject, false), workload::messages(DEVICES));
        rig.round(stream.by_ref().take(DEVICES));
        move || rig.steady_round(Qos::AtMostOnce, 10_000, stream.by_ref().take(40_000))
    };
    let (measure, rules, baseline) = (
        "One rule, QoS 0, a steady 10,000/s",
        fleet::configuration(1),
        baseline(),
    );
    if let Some(program) = &baseline {
        let subjects = [
            Subject::Telerule(&rules),
            Subject::Baseline(program, &rules),
        ];
        let [ours, theirs] = medians(subjects.map(runner));
        report.cost(measure, ours.cpu, ("the baseline", theirs.cpu));
    } else {
        let [ours] = medians([runner(Subject::Telerule(&rules))]);
        report.alone(measure, &duration(ours.cpu));
    }
}

pub fn growth(report: &mut Report) {
    let rules = fleet::configuration(100);
    let fleets = [10_000, 100_000].map(|devices| (Subject::Telerule(&rules), devices));
    let [small, large] = sustained(fleets, 200_000);
    report.cost(
        "Durable CPU a message, 100,000 devices",
        large.cpu,
        ("10,000 devices", small.cpu),
    );
}

pub fn latency(report: &mut Report) {
    let rules = fleet::configuration(100);
    let subjects = [
        Subject::Telerule(&rules),
        Subject::Telerule(fleet::PACK),
        Subject::Bare,
    ];
    let [plain, pack, relay] = subjects.map(|subject| {
        let (mut rig, mut stream) = (Rig::start(subject, true), workload::messages(DEVICES));
        rig.round(stream.by_ref().take(DEVICES));
        rig.latency(stream)
    });
    report.delay(
        "Publish to result at 5,000/s, 99th percentile",
        plain,
        ("a bare relay", relay),
    );
    report.delay(
        "The same with the fleet pack",
        pack,
        ("a bare relay", relay),
    );
}
