//! `telerule demo`, which needs no file and no service.

use std::fs::{self, File};
use std::net::TcpListener;
use std::process::Stdio;

use crate::support::{Client, Process, eventually, free_port, http, telerule};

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

#[test]
fn the_demo_listens_where_it_is_told_with_a_day_of_history_and_boards_that_agree() {
    let ([console, broker], temporary) = ([free_port(), free_port()], tempfile::tempdir().unwrap());
    let _demo = Process::spawn(
        telerule()
            .args(["demo", "--http", &format!("127.0.0.1:{console}")])
            .args(["--mqtt-listen", &format!("127.0.0.1:{broker}")])
            .env("TMPDIR", temporary.path())
            .stdout(Stdio::null()),
    );
    let get = |path: &str| {
        http::request(console, &format!("GET /api/v1/{path}"), &[], "").map(|it| it.json())
    };
    eventually("the demo", || {
        get("status").filter(|it| it["ready"] == true)
    });
    Client::connect(broker, "fleet/van-1/telemetry").wait_for("fleet/", 3);

    let history = get("devices/van-1/history?fields=position.speed").unwrap();
    let age = chrono::Utc::now().timestamp() as f64
        - history["messages"][0]["timestamp"].as_f64().unwrap();
    assert!(age >= 86_400.0, "{age}");

    let boards = &get("boards").unwrap()["boards"];
    let kilometres_an_hour = |board: usize, label: &str| -> u32 {
        let rows = boards[board]["frames"][0]["text"].as_array().unwrap();
        let row = rows
            .iter()
            .filter_map(|row| row.as_str())
            .find(|row| row.contains(label));
        row.unwrap()
            .split_whitespace()
            .nth_back(1)
            .unwrap()
            .parse()
            .unwrap()
    };
    let (speed, top_speed) = (
        kilometres_an_hour(0, "van-1 "),
        kilometres_an_hour(1, "TOP SPEED"),
    );
    assert!(speed > 80 && top_speed >= speed, "{boards}");
}
