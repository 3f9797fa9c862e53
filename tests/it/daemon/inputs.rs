//! Sparkplug across a kill, `telerule record`, and advice in the log and the API.

use std::fs::{self, File};

use serde_json::{Value, json};

use super::json;
use crate::encoders;
use crate::support::{
    Broker, Client, Daemon, Process, Project, embedded_broker, eventually, telerule, wait_until,
};

const PLANT: &str = r#"
[[source]]
name = "plant"
topic = "spBv1.0/plant/#"
format = "sparkplug"
rebirth = true
[[rule]]
name = "hot"
when = "`Oven/Temp` > 200"
[[rule]]
name = "offline"
when = "not(online)"
"#;

fn payload(message: Value, seq: u8, is_birth: bool) -> Vec<u8> {
    let mut bytes = Vec::new();
    encoders::sparkplug(&message, &["Oven/Temp"], seq, is_birth, &mut bytes);
    bytes
}

/// A payload whose one metric is `bdSeq`, an Int64.
fn with_bd_seq(number: u8) -> Vec<u8> {
    [&b"\x12\x0b\x0a\x05bdSeq\x20\x04\x58"[..], &[number]].concat()
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_sparkplug_node_keeps_its_aliases_across_a_kill() {
    let broker = Broker::mosquitto("");
    let client = Client::connect(broker.port, "#");
    let mut daemon = Daemon::start(&broker.url(), PLANT);
    let send =
        |topic: &str, payload| client.send(&format!("spBv1.0/plant/{topic}"), payload, false);
    let oven = |degrees: u32, seq, is_birth| payload(json!({"Oven/Temp": degrees}), seq, is_birth);

    send("NBIRTH/edge", with_bd_seq(2));
    send("DBIRTH/edge/oven", oven(180, 1, true));
    send("DDATA/edge/oven", oven(215, 2, false));
    client.events("telerule/rule/", 1);
    daemon.process().kill();
    send("DDATA/edge/oven", oven(190, 3, false));
    daemon.spawn().wait_ready();
    // The will of an older connection counts for nothing.
    send("NDEATH/edge", with_bd_seq(1));
    send("DDATA/edge/oven", oven(220, 4, false));
    send("NDEATH/edge", with_bd_seq(2));

    let results = client.events("telerule/rule/", 5);
    let results = Vec::from_iter(
        results
            .iter()
            .map(|it| json!([it["rule"], it["device"], it["result"]])),
    );
    let (node, oven_id) = ("plant:edge", "plant:edge:oven");
    assert_eq!(
        json!(results),
        json!([
            ["hot", oven_id, true],
            ["hot", oven_id, false],
            ["hot", oven_id, true],
            ["offline", node, true],
            ["offline", oven_id, true]
        ])
    );
    let recent = json(&daemon.get("/api/v1/messages").unwrap().1);
    assert!(
        recent["messages"]
            .as_array()
            .unwrap()
            .iter()
            .any(|it| it["device"] == oven_id && it["data"]["Oven/Temp"] == 220),
        "{recent}"
    );
    assert_eq!(client.received("spBv1.0/plant/NCMD/"), []);

    send("DDATA/other/oven", oven(1, 1, false));
    assert_eq!(
        json(&client.wait_for("telerule/rejected/plant", 1)[0].1)["reason"],
        "no_birth"
    );
    assert!(
        client.wait_for("spBv1.0/plant/NCMD/other", 1)[0]
            .1
            .contains("Node Control/Rebirth")
    );
}

#[test]
fn what_is_recorded_replays() {
    let port = embedded_broker();
    let project = Project::new(&format!(
        "[mqtt]\nurl = 'tcp://127.0.0.1:{port}'\nversion = '3.1.1'\n[[source]]\nname = 'text'\ntopic = '$share/g/t/{{device}}'\n\
         [[source]]\nname = 'bytes'\ntopic = 'b/{{device}}'\nformat = 'cbor'\n[[rule]]\nname = 'r'\nsource = 'bytes'\nwhen = 't > 1'"
    ));
    let [recording, log] = ["recording.jsonl", "log"].map(|name| project.write(name, ""));
    let mut command = telerule();
    command.args([
        "record",
        &recording.replace("recording.jsonl", "rules.toml"),
        "--for",
        "1h",
    ]);
    let mut recorder = Process::spawn(
        command
            .stdout(File::create(&recording).unwrap())
            .stderr(File::create(&log).unwrap()),
    );
    wait_until("the recorder", || {
        fs::read_to_string(&log).unwrap().contains("recording from")
    });

    let client = Client::connect(port, "none");
    client.publish("t/a", "{\"t\":\n1}");
    client.send("b/a", b"\xa1\x61t\x02", false);
    let lines = eventually("two lines", || {
        Some(fs::read_to_string(&recording).unwrap()).filter(|text| text.matches('\n').count() == 2)
    });
    assert!(recorder.terminate());
    let mut lines = Vec::from_iter(lines.lines().map(json));
    lines.sort_by_key(|line| line["topic"].to_string());
    assert_eq!(
        [&lines[0]["payload_hex"], &lines[1]["payload"]],
        ["a1617402", "{\"t\":\n1}"]
    );
    let events = project.replay(&[&recording], "");
    let arrived = chrono::DateTime::parse_from_rfc3339(lines[0]["tst"].as_str().unwrap()).unwrap();
    assert_eq!(
        events[0]["payload"]["timestamp"].as_f64().unwrap() as i64,
        arrived.timestamp()
    );
    assert_eq!(project.run("record", &["--for", "100ms"], "").code, 0);
}

#[test]
fn advice_is_logged_once_listed_and_bounded_and_an_old_test_stops_nothing() {
    let rules = r#"
        [mqtt]
        version = "3.1.1"
        [[source]]
        name = "s"
        topic = "v/{device}"
        [[rule]]
        name = "r"
        when = "leak && t ^ 2 > 1"
        [[test]]
        name = "old"
        steps = [{ topic = "old/a", send = 1 }, { forbid = "rule/#" }]
    "#;
    assert_eq!(Project::new(rules).run("check", &[], "").code, 1);
    let listed = String::from_iter((0..50).map(|n| format!("[metadata.D{n}]\nx = 1\n")));
    let port = embedded_broker();
    let daemon = Daemon::start(
        &format!("mqtt://127.0.0.1:{port}"),
        &format!("{rules}{listed}"),
    );
    let client = Client::connect(port, "none");
    (0..50).for_each(|n| client.publish(&format!("v/d{n}"), json!({"leak": "OFF", "t": 1})));
    daemon.wait_for_metric("telerule_messages_total", 50.0);

    let answer = json(&daemon.get("/api/v1/advice").unwrap().1);
    let count = |kind: &str| {
        answer["advice"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["kind"] == kind)
            .count()
    };
    assert_eq!(
        [
            "expression",
            "text_as_condition",
            "metadata_id",
            "unmatched_metadata"
        ]
        .map(count),
        [1, 1, 20, 1],
        "{answer}"
    );
    assert_eq!(
        ["pow(x, 2)", "booleans = "].map(|fix| daemon.log().matches(fix).count()),
        [1, 1]
    );
}
