//! The daemon's resident memory.

use crate::daemon::{Rig, Subject};
use crate::fleet::DEVICES;
use crate::process::{http_get, wait_until};
use crate::report::Target::AtMost;
use crate::report::{Report, figure};
use crate::workload;

/// What "flat" allows, in per cent.
const DRIFT: f64 = 10.0;

fn megabytes(bytes: f64) -> String {
    format!("{} MB", figure(bytes / 1e6))
}

pub fn all(report: &mut Report) {
    let mut rig = Rig::start(Subject::Telerule, false);
    let idle = rig.process.resident_bytes();
    report.row(
        "Memory, idle",
        [&megabytes(idle), ""],
        idle / 1e6,
        " MB",
        AtMost(30.0),
    );
    // A thousand vehicles under a thousand names each, since a million would not fit in this program.
    let mut fleet = workload::messages(DEVICES)
        .enumerate()
        .map(|(name, (_, message))| (name, message));
    (0..10).for_each(|_| _ = rig.round(fleet.by_ref().take(100_000)));
    let full = rig.process.resident_bytes();
    report.row(
        "Memory, 1,000,000 devices",
        [&megabytes(full), ""],
        (full - idle) / 1e6,
        " bytes a device",
        AtMost(1000.0),
    );

    let (mut rig, mut stream) = (
        Rig::start(Subject::Telerule, false),
        workload::messages(DEVICES),
    );
    let mut after = |rounds| {
        (0..rounds).for_each(|_| _ = rig.round(stream.by_ref().take(100_000)));
        rig.process.resident_bytes()
    };
    flat(
        report,
        "Memory after 10,000,000 messages",
        ("after 1,000,000", after(10)),
        after(90),
    );
    let mut reloads = 0;
    let mut after = |count| {
        for _ in 0..count {
            reloads += 1;
            rig.process.reload();
            wait_until("a reload", || reloads_done(rig.http_port) >= reloads);
        }
        rig.process.resident_bytes()
    };
    flat(
        report,
        "Memory after 1,000 reloads",
        ("after 100", after(100)),
        after(900),
    );
}

fn flat(report: &mut Report, measure: &str, (when, early): (&str, f64), late: f64) {
    let sizes = [megabytes(late), format!("{when}: {}", megabytes(early))];
    report.row(
        measure,
        [&sizes[0], &sizes[1]],
        (late / early - 1.0) * 100.0,
        "% more",
        AtMost(DRIFT),
    );
}

fn reloads_done(port: u16) -> u64 {
    let metrics = http_get(port, "/metrics").unwrap_or_default();
    let counts = metrics
        .lines()
        .filter(|line| line.starts_with("telerule_reloads_total"));
    counts
        .filter_map(|line| line.rsplit(' ').next()?.parse::<u64>().ok())
        .sum()
}
