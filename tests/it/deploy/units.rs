//! The systemd units, and machine code under their restrictions.

use std::process::Command;

use super::shipped;
use crate::support::Project;

#[test]
#[ignore = "needs systemd-analyze"]
fn the_units_are_exposed_no_more_than_two_in_ten() {
    for unit in ["telerule.service", "cluster/telerule@.service"] {
        let mut analysis = Command::new("systemd-analyze");
        let output = analysis
            .args(["security", "--offline=true", "--threshold=20"])
            .arg(shipped(unit))
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stdout)
        );
        assert!(
            !String::from_utf8_lossy(&output.stderr).contains("Unknown"),
            "{output:?}"
        );
    }
}

/// A template cannot include another unit, so the two repeat their hardening.
#[test]
fn both_units_have_the_same_hardening_and_allow_machine_code() {
    let [single, template] = ["telerule.service", "cluster/telerule@.service"]
        .map(|unit| std::fs::read_to_string(shipped(unit)).unwrap());
    let hardening = |unit: &str| unit[unit.find("CapabilityBoundingSet").unwrap()..].to_owned();
    assert_eq!(hardening(&single), hardening(&template));
    assert!(
        !single.contains("\nMemoryDenyWriteExecute")
            && !template.contains("\nMemoryDenyWriteExecute")
    );
}

#[test]
#[ignore = "needs Python, and Linux 6.3 for PR_SET_MDWE"]
fn where_executable_memory_is_forbidden_the_interpreter_takes_over_with_one_line() {
    let project = Project::new("");
    let rules = "[[source]]\nname = 's'\ntopic = 't'\naccept = 'value > 0'\n[[rule]]\nname = 'r'\nwhen = 'value > 1'";
    let forbid = "import ctypes, os, sys; assert ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) == 0; os.execv(sys.argv[1], sys.argv[1:])";
    let files = [
        project.write("rules.toml", rules),
        project.write("recording", "t 2"),
    ];
    let output = Command::new("python3")
        .args(["-c", forbid, env!("CARGO_BIN_EXE_telerule"), "replay"])
        .args(files)
        .output()
        .unwrap();
    let [events, log] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(
        events.contains("\"result\":true") && log.contains("machine code is unavailable"),
        "{log}"
    );
    assert_eq!(log.lines().count(), 1, "{log}");
}
