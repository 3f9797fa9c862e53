//! The daemon's resident memory.

use crate::fleet::{self, DEVICES};
use crate::process::wait_until;
use crate::report::{Report, size};
use crate::rig::{Rig, Subject};
use crate::workload;

pub fn all(report: &mut Report) {
    let rules = fleet::configuration(100);
    let mut rig = Rig::start(Subject::Telerule(&rules), false);
    let idle = rig.process.resident_bytes();
    report.alone("Idle", &size(idle));
    // A thousand vehicles under a thousand names each, since a million would not fit in this program.
    let renamed = workload::messages(DEVICES)
        .enumerate()
        .map(|(name, (_, message))| (name, message));
    rig.fill(renamed.take(1_000_000));
    let full = rig.process.resident_bytes();
    let each = format!("{} a device", size((full - idle) / 1e6));
    report.row("1,000,000 devices", [&size(full), "", &each]);

    rig = Rig::start(Subject::Telerule(&rules), false);
    let mut stream = workload::messages(DEVICES);
    let [early, late] = [10, 90].map(|rounds| {
        (0..rounds).for_each(|_| _ = rig.round(stream.by_ref().take(100_000)));
        rig.process.resident_bytes()
    });
    report.sizes(
        "After 10,000,000 messages",
        late,
        ("after 1,000,000", early),
    );

    let [early, late] = [1..=100, 101..=1000].map(|reloads| {
        for count in reloads {
            rig.process.reload();
            wait_until("a reload", || {
                rig.metric("telerule_reloads_total") >= f64::from(count)
            });
        }
        rig.process.resident_bytes()
    });
    report.sizes("After 1,000 reloads", late, ("after 100", early));
}
