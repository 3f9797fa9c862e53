//! The daemon as a service: systemd, monitoring, logs and refusals. Most of it needs no broker.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::{COUNTING, assert_counted_once, json, publish_counts, stage};
use crate::support::{Broker, Daemon, free_port, telerule};

fn without_broker() -> Daemon {
    Daemon::new(&format!(
        "[mqtt]\nurl = 'mqtt://127.0.0.1:{}'\n{COUNTING}",
        free_port()
    ))
}

#[test]
#[ignore = "needs Mosquitto"]
fn systemd_hears_of_readiness_the_link_reloads_and_stopping() {
    let mut broker = Broker::mosquitto("");
    let mut daemon = Daemon::new(&format!("[mqtt]\nurl = '{}'\n{COUNTING}", broker.url()));
    let socket = UnixDatagram::bind(daemon.path("notify")).unwrap();
    socket
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let hear = |wanted: &str| {
        let mut datagram = [0; 1024];
        let mut heard = std::iter::repeat_with(|| {
            let length = socket.recv(&mut datagram).unwrap();
            String::from_utf8_lossy(&datagram[..length]).into_owned()
        });
        assert!(
            heard
                .by_ref()
                .take(500)
                .any(|message| message.starts_with(wanted)),
            "never heard {wanted}"
        );
    };
    let path = daemon.path("notify");
    let mut supervised = Command::new("sh");
    supervised
        .args(["-c", r#"WATCHDOG_PID=$$ exec "$@""#, "sh"])
        .arg(daemon.command.get_program())
        .args(daemon.command.get_args());
    supervised
        .current_dir(daemon.path(""))
        .env("NOTIFY_SOCKET", path)
        .env("WATCHDOG_USEC", "300000");
    daemon.command = supervised;
    daemon.spawn();

    hear("READY=1");
    hear(&format!("STATUS=connected to {}", broker.url()));
    broker.process.kill();
    hear("STATUS=cannot connect");
    hear("WATCHDOG=1");
    daemon.write("rules.toml", "not TOML");
    daemon.process().signal("HUP");
    hear("RELOADING=1\nMONOTONIC_USEC=");
    hear("READY=1");
    daemon.process().signal("TERM");
    hear("STOPPING=1");
}

#[test]
fn without_its_broker_the_daemon_is_alive_but_not_ready_and_stops_cleanly() {
    let mut daemon = without_broker();
    daemon
        .spawn()
        .wait_for_log("cannot connect to mqtt://127.0.0.1");
    let (status, reason) = daemon.get("/readyz").unwrap();
    assert!(
        status == 503 && reason.contains("cannot connect"),
        "{status} {reason}"
    );
    assert_eq!(daemon.get("/healthz").unwrap().0, 200);
    assert!(
        daemon
            .get("/metrics")
            .unwrap()
            .1
            .contains("\ntelerule_mqtt_connected 0\n")
    );
    assert!(daemon.process().terminate());
}

#[test]
fn a_second_daemon_on_the_same_folder_is_refused() {
    let mut daemon = without_broker();
    daemon.spawn().wait_for_log("cannot connect");
    let second = telerule()
        .args(daemon.command.get_args())
        .current_dir(daemon.path(""))
        .output()
        .unwrap();
    assert_eq!(second.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&second.stderr).contains("is in use by another telerule"));
}

#[test]
fn a_bad_url_is_bad_usage_and_its_password_is_not_repeated() {
    let output = telerule()
        .args([
            "run",
            "rules.toml",
            "--mqtt",
            "mqt://ops:opensesame@127.0.0.1",
        ])
        .output()
        .unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2)
            && said.contains("broker's URL")
            && !said.contains("sesame"),
        "{said}"
    );
}

#[test]
fn logs_are_json_on_request_and_carry_priorities_for_journald() {
    let mut daemon = without_broker();
    daemon.command.args(["--log-format", "json"]);
    daemon.spawn().wait_for_log("cannot connect");
    assert!(
        daemon
            .log()
            .lines()
            .map(json)
            .any(|line| line["level"] == "WARN" && line["message"].is_string())
    );

    let mut daemon = without_broker();
    daemon.write("log", "");
    let stream = fs::metadata(daemon.path("log")).unwrap();
    daemon.command.env(
        "JOURNAL_STREAM",
        format!("{}:{}", stream.dev(), stream.ino()),
    );
    daemon.spawn().wait_for_log("\n<4>cannot connect");
}

#[test]
#[ignore = "needs Mosquitto and promtool"]
fn metrics_count_the_work_and_satisfy_promtool() {
    let webhook = format!(
        "[[webhook]]\nname = 'ops'\ntopic = 'other'\nurl = 'http://127.0.0.1:{}'",
        free_port()
    );
    let (_broker, daemon, client) = stage(&format!("{COUNTING}{webhook}"));
    publish_counts(&client, 0..20);
    assert_counted_once(&client, 20);
    for (name, value) in [
        (r#"telerule_messages_total{source="fleet"}"#, 21.0),
        (r#"telerule_rule_matches_total{rule="count"}"#, 21.0),
        (r#"telerule_evaluations_total{engine="jit"}"#, 21.0),
        ("telerule_commit_latency_seconds_count", 21.0),
        ("telerule_devices ", 8.0),
        ("telerule_mqtt_connected", 1.0),
        ("telerule_outbox_events", 0.0),
    ] {
        daemon.wait_for_metric(name, value);
    }

    let page = daemon.get("/metrics").unwrap().1;
    let manual = include_str!("../../../docs/operations.md");
    for name in page
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next())
    {
        assert!(manual.contains(name), "{name} is not in the manual");
    }
    let mut promtool = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(page.as_bytes())
        .unwrap();
    assert!(promtool.wait().unwrap().success());
}
