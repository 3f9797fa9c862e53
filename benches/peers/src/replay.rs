//! `telerule replay` as a whole process.

use std::process::Command;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::fleet::{self, DEVICES};
use crate::process::{repository, scratch, telerule, write};
use crate::report::{Report, Target, duration};
use crate::timing::best;

const MESSAGES: usize = 200_000;

fn recording() -> String {
    let payloads = fleet::payloads(MESSAGES).into_iter().enumerate();
    payloads.map(|(index, payload)| format!("{} {payload}\n", fleet::topic(index % DEVICES))).collect()
}

/// Nanoseconds of CPU time a message, in user space and in the kernel, and what the command printed.
fn measure(command: &mut Command) -> (f64, String) {
    let used =
        || getrusage(UsageWho::RUSAGE_CHILDREN).map(|usage| usage.user_time() + usage.system_time()).expect("rusage");
    let mut printed = Vec::new();
    let time = best(5, || {
        let (before, output) = (used(), command.output().expect("the command starts"));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        printed = output.stdout;
        (used() - before).num_nanoseconds() as f64 / MESSAGES as f64
    });
    (time, String::from_utf8(printed).expect("text"))
}

pub fn beside_node(report: &mut Report) {
    let folder = scratch();
    let (rules, messages) =
        (write(&folder, "rules.toml", fleet::configuration(100)), write(&folder, "messages.txt", recording()));
    write(
        &folder,
        "rules.js",
        format!("exports.count = 100;\nexports.run = (m, before, out) => {{\n{}}};\n", fleet::javascript()),
    );
    let (ours, events) = measure(Command::new(telerule()).arg("replay").args([rules, messages]));
    let (node, flips) =
        measure(Command::new("node").arg(repository().join("benches/peers/peer.js")).arg(folder.path()));
    assert_eq!(events.lines().count().to_string(), flips.trim(), "Node's flips differ");
    report.times("`replay`, whole process", ours, ("Node.js", node), Target::AtLeast(8.0));
    report.panel("replay, whole process", &[("telerule", ours), ("Node.js", node)]);
}

pub fn fleet_pack(report: &mut Report) {
    let folder = scratch();
    let arguments = [repository().join("rules/fleet"), write(&folder, "messages.txt", recording())];
    let (time, events) = measure(Command::new(telerule()).arg("replay").args(arguments));
    let events = events.lines().count() as f64 / MESSAGES as f64;
    report.row("`replay` of the fleet pack", [&duration(time), ""], events, " events a message", Target::None);
}
