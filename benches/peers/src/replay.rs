//! `telerule replay` as a whole process.

use std::process::Command;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::fleet::{self, DEVICES};
use crate::process::{repository, scratch, telerule, write};
use crate::report::{Report, Target, duration};
use crate::timing::race;

const MESSAGES: usize = 200_000;

fn recording() -> String {
    let payloads = fleet::payloads(MESSAGES).into_iter().enumerate();
    payloads
        .map(|(index, payload)| format!("{} {payload}\n", fleet::topic(index % DEVICES)))
        .collect()
}

/// Nanoseconds of CPU time a message, in user space and in the kernel.
fn measure(command: &mut Command, printed: &mut String) -> f64 {
    let used = || {
        getrusage(UsageWho::RUSAGE_CHILDREN)
            .map(|usage| usage.user_time() + usage.system_time())
            .expect("rusage")
    };
    let (before, output) = (used(), command.output().expect("the command starts"));
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    *printed = String::from_utf8(output.stdout).expect("text");
    (used() - before).num_nanoseconds() as f64 / MESSAGES as f64
}

pub fn beside_node(report: &mut Report) {
    let folder = scratch();
    let (rules, messages) = (
        write(&folder, "rules.toml", fleet::configuration(100)),
        write(&folder, "messages.txt", recording()),
    );
    write(
        &folder,
        "rules.js",
        format!(
            "exports.count = 100;\nexports.run = (m, before, out) => {{\n{}}};\n",
            fleet::javascript()
        ),
    );
    let (peer, [mut events, mut flips]) = (
        repository().join("benches/peers/peer.js"),
        <[String; 2]>::default(),
    );
    let [ours, node] = race([
        &mut || {
            measure(
                Command::new(telerule())
                    .arg("replay")
                    .args([&rules, &messages]),
                &mut events,
            )
        },
        &mut || {
            measure(
                Command::new("node").arg(&peer).arg(folder.path()),
                &mut flips,
            )
        },
    ]);
    assert_eq!(
        events.lines().count().to_string(),
        flips.trim(),
        "Node's flips differ"
    );
    report.times(
        "`replay`, whole process",
        ours,
        ("Node.js", node),
        Target::AtLeast(8.0),
    );
    report.panel(
        "replay, whole process",
        &[("telerule", ours), ("Node.js", node)],
    );
}

pub fn fleet_pack(report: &mut Report) {
    let folder = scratch();
    let arguments = [
        repository().join("rules/fleet"),
        write(&folder, "messages.txt", recording()),
    ];
    let mut events = String::new();
    let [time] = race([&mut || {
        measure(
            Command::new(telerule()).arg("replay").args(&arguments),
            &mut events,
        )
    }]);
    let events = events.lines().count() as f64 / MESSAGES as f64;
    report.row(
        "`replay` of the fleet pack",
        [&duration(time), ""],
        events,
        " events a message",
        Target::None,
    );
}
