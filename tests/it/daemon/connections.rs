//! Every way of reaching a broker.

use std::fs;
use std::process::Command;

use super::{COUNTING, assert_counted_once, publish_counts, stage};
use crate::support::{Broker, Certificates, Client, Daemon, free_port, scratch, wait_until};

fn assert_works(broker: &Broker, mqtt: &str) -> Daemon {
    let client = Client::connect(broker.port, "telerule/#");
    let mut daemon = Daemon::new(&format!("[mqtt]\n{mqtt}\n{COUNTING}"));
    daemon.command.env("PASSWORD", "opensesame");
    daemon.spawn().wait_ready();
    publish_counts(&client, 0..50);
    assert_counted_once(&client, 50);
    daemon
}

#[test]
#[ignore = "needs Mosquitto"]
fn tls_client_certificates_and_websockets_work_in_both_versions() {
    let certificates = Certificates::new();
    let [ca, cert, key, client_cert, client_key] = [
        "ca.pem",
        "server.pem",
        "server.key",
        "client.pem",
        "client.key",
    ]
    .map(|name| certificates.path(name));
    let server = format!("cafile {ca}\ncertfile {cert}\nkeyfile {key}\n");
    let client = format!("ca = '{ca}'\ncert = '{client_cert}'\nkey = '{client_key}'");
    for (scheme, listener, keys) in [
        (
            "mqtts",
            format!("{server}require_certificate true"),
            &*client,
        ),
        ("ws", "protocol websockets\nsocket_domain ipv4".into(), ""),
        (
            "wss",
            format!("{server}protocol websockets\nsocket_domain ipv4"),
            &*client,
        ),
    ] {
        for version in ["5", "3.1.1"] {
            let port = free_port();
            let broker = Broker::mosquitto(&format!(
                "listener {port} 127.0.0.1\nallow_anonymous true\n{listener}"
            ));
            assert_works(
                &broker,
                &format!("url = '{scheme}://127.0.0.1:{port}'\nversion = '{version}'\n{keys}"),
            );
        }
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_broker_with_an_unknown_certificate_is_not_trusted() {
    let (certificates, port) = (Certificates::new(), free_port());
    let [cert, key] = ["server.pem", "server.key"].map(|name| certificates.path(name));
    let _broker = Broker::mosquitto(&format!(
        "listener {port} 127.0.0.1\nallow_anonymous true\ncertfile {cert}\nkeyfile {key}"
    ));
    let mut daemon = Daemon::new(&format!(
        "[mqtt]\nurl = 'mqtts://127.0.0.1:{port}'\n{COUNTING}"
    ));
    daemon.spawn().wait_for_log("UnknownIssuer");
}

#[test]
#[ignore = "needs Mosquitto"]
fn passwords_are_used_and_never_logged() {
    let (folder, port) = (scratch(), free_port());
    let file = folder.path().join("passwords").display().to_string();
    assert!(
        Command::new("mosquitto_passwd")
            .args(["-b", "-c", &file, "ops", "opensesame"])
            .status()
            .unwrap()
            .success()
    );
    assert!(
        Command::new("chmod")
            .args(["644", &file])
            .status()
            .unwrap()
            .success()
    );
    for mqtt in [
        format!("url = 'mqtt://127.0.0.1:{port}'\nusername = 'ops'\npassword = '${{PASSWORD}}'"),
        format!("url = 'mqtt://ops:open%73esame@127.0.0.1:{port}'"),
    ] {
        let broker = Broker::mosquitto(&format!("listener {port} 127.0.0.1\npassword_file {file}"));
        assert!(!assert_works(&broker, &mqtt).log().contains("esame"));

        let mut refused = Daemon::new(&format!(
            "[mqtt]\nurl = 'mqtt://ops:guess@127.0.0.1:{port}'\n{COUNTING}"
        ));
        refused.spawn().wait_for_log("check `username`, `password`");
        assert!(!refused.log().contains("guess"));
    }
}

#[test]
#[ignore = "needs NATS"]
fn a_broker_that_speaks_only_the_older_version_needs_no_setting() {
    let broker = Broker::nats();
    let daemon = assert_works(&broker, &format!("url = '{}'", broker.url()));
    assert!(daemon.log().contains("MQTT 3.1.1"));
}

#[test]
#[ignore = "needs Mosquitto"]
fn the_next_url_takes_over_when_a_broker_is_gone() {
    let (mut first, second) = (Broker::mosquitto(""), Broker::mosquitto(""));
    let mut daemon = assert_works(
        &first,
        &format!("url = ['{}', '{}']", first.url(), second.url()),
    );
    let client = Client::connect(second.port, "telerule/#");
    first.process.kill();
    client.wait_for("telerule/status", 1);
    daemon.wait_ready();
    client.publish("fleet/0", r#"{"n": 99}"#);
    wait_until("the result", || {
        client
            .events("telerule/rule/count/0", 1)
            .iter()
            .any(|event| event["values"]["before"] == 3 && event["values"]["n"] == 99)
    });
}

#[test]
#[ignore = "needs Mosquitto"]
fn the_status_follows_starts_stops_and_crashes() {
    let (broker, mut daemon, client) = stage(COUNTING);
    let is = |status: &str| {
        wait_until(status, || {
            client
                .received("telerule/status")
                .last()
                .is_some_and(|(_, last)| last == status)
        })
    };
    is("online");
    daemon.process().kill();
    is("offline");
    daemon.spawn();
    is("online");
    assert!(daemon.process().terminate());
    is("offline");
    assert_eq!(
        Client::connect(broker.port, "telerule/status").wait_for("telerule/status", 1)[0].1,
        "offline"
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_retained_message_fills_state_and_causes_no_result() {
    let broker = Broker::mosquitto("");
    let client = Client::connect(broker.port, "telerule/#");
    client.retain("fleet/0", r#"{"n": 4}"#);
    let _daemon = Daemon::start(&broker.url(), COUNTING);
    client.publish("fleet/0", r#"{"n": 5}"#);
    assert_eq!(
        client.events("telerule/rule/", 1)[0]["values"],
        serde_json::json!({"n": 5, "before": 4})
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_result_that_the_broker_will_not_take_becomes_a_dead_letter_and_blocks_nothing() {
    let folder = scratch();
    let rules = folder.path().join("acl");
    fs::write(&rules, "topic readwrite #\ntopic deny denied\n").unwrap();
    let route = |to: &str| format!("[[route]]\ntopic = 'in'\nto = '{to}'\n");
    for (version, to, reason) in [
        ("5", "denied", "NotAuthorized"),
        (
            "5",
            "big/%payload%%payload%%payload%",
            "over the broker's limit",
        ),
        ("3.1.1", "big/%payload%%payload%%payload%", "hangs up"),
    ] {
        let broker = Broker::mosquitto(&format!(
            "acl_file {}\nmax_packet_size 2000",
            rules.display()
        ));
        let client = Client::connect(broker.port, "out");
        let daemon = Daemon::start(
            &broker.url(),
            &format!(
                "[mqtt]\nversion = '{version}'\n{}{}",
                route(to),
                route("out")
            ),
        );
        client.publish("in", "x".repeat(700));
        client.wait_for("out", 1);
        daemon.wait_for_metric("telerule_dead_letters ", 1.0);
        assert!(
            daemon.outbox(&["list", "--json"]).contains(reason),
            "{reason}"
        );
    }
}
