//! `telerule state backup` and `verify`, and what the store says of its troubles.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde_json::json;

use super::{COUNTING, assert_counted_once, publish_counts, stage};
use crate::support::{Act, Daemon, Ran, ScriptedBroker, run};

fn state(command: &[&str], folder: &Path) -> Ran {
    run(
        &[&["state"], command, &["--state", folder.to_str().unwrap()]].concat(),
        "",
    )
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_backup_under_load_is_a_state_folder_as_of_one_moment() {
    let (_broker, mut daemon, client) = stage(COUNTING);
    let (folder, copy) = (daemon.path("state"), daemon.path("backups/monday"));
    publish_counts(&client, 0..7000);
    client.events("telerule/rule/count/", 70);
    let made = state(&["backup", copy.to_str().unwrap()], &folder);
    assert_eq!(made.code, 0, "{}", made.stderr);
    assert_counted_once(&client, 7000);
    assert_eq!(
        [
            state(&["verify"], &folder).code,
            state(&["verify"], &copy).code
        ],
        [0, 0]
    );
    assert!(
        state(&["backup", copy.to_str().unwrap()], &folder)
            .stderr
            .contains("holds a state already")
    );

    daemon.process().kill();
    fs::remove_dir_all(&folder).unwrap();
    fs::rename(&copy, &folder).unwrap();
    daemon.spawn().wait_ready();
    assert_eq!(daemon.metric("telerule_devices "), super::DEVICES as f64);
    assert!(
        folder.join("telerule.db-wal").exists(),
        "the copy is used with a write-ahead log"
    );
    let ids: BTreeSet<_> = daemon
        .log()
        .split("client id ")
        .skip(1)
        .map(|rest| rest[..17].to_owned())
        .collect();
    assert_eq!(ids.len(), 1);
}

fn stopped_daemon() -> Daemon {
    let broker = ScriptedBroker::start(|_, _| Act::Accept);
    let mut daemon = Daemon::start(
        &broker.url,
        &COUNTING.replace("n = \"n\"", "note = \"note\""),
    );
    broker.send("fleet/van-1", json!({"n": 1, "note": "a value to find"}));
    broker.wait_for("telerule/rule/", 1);
    assert!(daemon.process().terminate());
    daemon
}

#[test]
fn verify_and_a_start_both_name_the_record_with_a_flipped_bit() {
    let mut daemon = stopped_daemon();
    let file = daemon.path("state/telerule.db");
    let mut bytes = fs::read(&file).unwrap();
    for at in memchr::memmem::find_iter(&bytes, "a value to find").collect::<Vec<_>>() {
        bytes[at] ^= 4;
    }
    fs::write(&file, bytes).unwrap();
    let (ran, named) = (
        state(&["verify"], &daemon.path("state")),
        "the state of `fleet/van-1` fails its checksum",
    );
    assert!(
        ran.code == 1 && ran.stderr.contains(named),
        "{}",
        ran.stderr
    );
    daemon.spawn().wait_for_log(named);
}

#[test]
#[ignore = "needs root, to give a folder to another user"]
fn commands_leave_no_file_that_the_folders_owner_cannot_open() {
    const SERVICE: u32 = 61_234;
    let daemon = stopped_daemon();
    let (folder, copy) = (daemon.path("service"), daemon.path("copy"));
    fs::create_dir(&folder).unwrap();
    fs::copy(daemon.path("state/telerule.db"), folder.join("telerule.db")).unwrap();
    for path in [folder.clone(), folder.join("telerule.db")] {
        std::os::unix::fs::chown(path, Some(SERVICE), Some(SERVICE)).unwrap();
    }
    for command in [
        &["list"][..],
        &["verify"],
        &["backup", copy.to_str().unwrap()],
        &["rename", "count", "tally"],
    ] {
        assert_eq!(state(command, &folder).code, 0, "{command:?}");
    }
    assert_eq!(
        run(&["outbox", "retry", folder.to_str().unwrap()], "").code,
        0
    );
    for file in folder.read_dir().unwrap().map(Result::unwrap) {
        assert_eq!(file.metadata().unwrap().uid(), SERVICE, "{file:?}");
    }
}

#[test]
fn a_lock_that_another_program_holds_is_not_called_a_full_disk() {
    let broker = ScriptedBroker::start(|_, _| Act::Accept);
    let daemon = Daemon::start(&broker.url, COUNTING);
    let other = rusqlite::Connection::open(daemon.path("state/telerule.db")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    broker.send("fleet/a", json!({"n": 1}));
    daemon.wait_for_log("database is locked; another program holds a lock");
    drop(other);
    broker.wait_for("telerule/rule/count/a", 1);
}
