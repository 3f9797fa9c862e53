//! `telerule replay` as a whole process.

use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use tempfile::TempDir;

use crate::fleet::{self, DEVICES};
use crate::process::{baseline, repository, scratch, telerule, write};
use crate::report::Report;
use crate::timing::race;

pub const MESSAGES: usize = 200_000;

/// The workload as `messages.txt`, in a folder where peers find it too.
pub struct Recording {
    folder: TempDir,
    file: PathBuf,
}

impl Recording {
    pub fn new() -> Recording {
        let line = |(index, payload)| format!("{} {payload}\n", fleet::topic(index % DEVICES));
        let lines: String = fleet::payloads(MESSAGES)
            .iter()
            .enumerate()
            .map(line)
            .collect();
        let folder = scratch();
        let file = write(&folder, "messages.txt", lines);
        Recording { folder, file }
    }

    /// Nanoseconds a message, and what was printed.
    pub fn replay(&self, program: &Path, rules: &str) -> (f64, String) {
        let rules = write(&self.folder, "rules.toml", rules);
        measure(
            Command::new(program)
                .arg("replay")
                .args([&rules, &self.file]),
        )
    }

    /// The same for a script beside this crate, with `rules` as its `rules.js`.
    pub fn node(&self, script: &str, rules: &str) -> (f64, String) {
        write(&self.folder, "rules.js", rules);
        let script = repository().join("benches/peers").join(script);
        measure(Command::new("node").arg(script).arg(self.folder.path()))
    }
}

/// CPU time, in user space and in the kernel.
fn measure(command: &mut Command) -> (f64, String) {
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
    let time = (used() - before).num_nanoseconds() as f64 / MESSAGES as f64;
    (time, String::from_utf8(output.stdout).expect("text"))
}

pub fn beside_node(report: &mut Report) {
    let (recording, rules) = (Recording::new(), fleet::configuration(100));
    let script = format!(
        "exports.count = 100;\nexports.run = (m, before, out) => {{\n{}}};\n",
        fleet::javascript()
    );
    let (ours, node) = (
        || recording.replay(&telerule(), &rules),
        || recording.node("peer.js", &script),
    );
    assert_eq!(
        ours().1.lines().count().to_string(),
        node().1.trim(),
        "Node's flips differ"
    );
    let [time, node] = race([&mut || ours().0, &mut || node().0]);
    report.speed("`replay`, whole process", time, ("Node.js", node));
    report.panel(
        "replay, whole process",
        &[("telerule", time), ("Node.js", node)],
    );

    if let Some(program) = baseline() {
        let [time, theirs] = race([&mut || ours().0, &mut || {
            recording.replay(&program, &rules).0
        }]);
        report.cost("", time, ("the baseline", theirs));
    }
}
