//! `telerule demo`, which needs no file and no service.

use std::fs::{self, File};
use std::net::TcpListener;

use crate::support::{Client, Process, eventually, telerule};

#[test]
fn the_demo_finds_free_ports_shows_alerts_and_a_board_and_cleans_up() {
    // If these fail, something else has the ports, which does as well.
    let _taken = ["127.0.0.1:1883", "127.0.0.1:9464"].map(TcpListener::bind);
    let (folder, temporary) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let output = folder.path().join("output");
    let mut demo = Process::spawn(
        telerule()
            .arg("demo")
            .env("TMPDIR", temporary.path())
            .stdout(File::create(&output).unwrap()),
    );
    let shown = eventually("an alert and a board", || {
        fs::read_to_string(&output)
            .ok()
            .filter(|shown| shown.contains("ALERT  speeding") && shown.contains('│'))
    });

    let port = |usual: &str| -> u16 {
        let (_, rest) = shown
            .split_once(&format!("Port {usual} is taken, so the demo uses "))
            .unwrap();
        rest.split('.').next().unwrap().parse().unwrap()
    };
    assert!(shown.contains(&format!("Console  http://127.0.0.1:{}/", port("9464"))));
    Client::connect(port("1883"), "telerule/board/#").wait_for("telerule/board/", 1);
    assert!(demo.terminate());
    assert_eq!(fs::read_dir(temporary.path()).unwrap().count(), 0);
}
