//! State in each stored format opens whole.

use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Broker, Client, Daemon, Endpoint, Project, eventually, http_get};

#[test]
#[ignore = "needs Mosquitto"]
fn format_one_keeps_its_values_alarms_timers_intervals_and_calls() {
    let (broker, endpoint) = (Broker::mosquitto(""), Endpoint::http(&[]));
    let client = Client::connect(broker.port, "telerule/#");
    let mut daemon = Daemon::new(include_str!("../../state/format-1/rules.toml"));
    std::fs::create_dir(daemon.path("state")).unwrap();
    std::fs::write(
        daemon.path("state/telerule.db"),
        include_bytes!("../../state/format-1/telerule.db"),
    )
    .unwrap();
    daemon
        .command
        .args(["--mqtt", &broker.url()])
        .env("HOOK", &endpoint.url);
    daemon.spawn().wait_ready();

    let waiting_call = endpoint.wait_for(1)[0].json();
    assert_eq!(
        (&waiting_call["timestamp"], &waiting_call["result"]),
        (&json!(1767600000), &json!(true))
    );
    client.publish(
        "fleet/van-1",
        json!({"timestamp": 1767603700, "speed": 80, "position": {"latitude": 54.8, "longitude": 25.3}}),
    );
    // This broker has never had the standing alarm and the frame, so they come first.
    let cleared = &client.events("telerule/rule/fast/", 2)[1];
    assert_eq!(
        (&cleared["result"], &cleared["values"]),
        (
            &json!(false),
            &json!({"gear": "D", "driver": "A", "km": 10})
        )
    );
    assert_eq!(
        client.events("telerule/rule/long/", 2)[0]["timestamp"],
        1767603600
    );
    let trip = super::json(
        &client.wait_for("telerule/interval/gw/calcs/trips/devices/van-1/updated", 1)[0].1,
    );
    assert_eq!(
        [&trip["id"], &trip["duration"], &trip["top"]],
        [1, 3700, 99]
    );
    assert_eq!(client.received("telerule/board/").len(), 1);
}

/// Not yet running, on a copy of a folder in `tests/state`.
fn daemon_on(fixture: &str, broker: &Broker, endpoint: &Endpoint) -> Daemon {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/state")
        .join(fixture);
    let mut daemon = Daemon::new(&std::fs::read_to_string(fixture.join("rules.toml")).unwrap());
    std::fs::create_dir(daemon.path("state")).unwrap();
    for file in fixture.read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(file.path(), daemon.path("state").join(file.file_name())).unwrap();
    }
    daemon
        .command
        .args(["--mqtt", &broker.url()])
        .env("HOOK", &endpoint.url);
    daemon
}

fn drive(n: i64) -> Value {
    json!({"timestamp": 1767600000 + 10 * n, "speed": if n == 100 { 0 } else { 20 + n % 50 }, "gear": format!("G{}", n % 3),
        "position.latitude": (54000 + n) as f64 / 1000.0, "position.longitude": 25})
}

/// Goes on with the trip that the fixture's messages began, which needs its history and its checkpoints.
fn assert_the_trip_ends_as_in_a_replay(daemon: &Daemon, client: &Client) {
    let later = [
        json!({"timestamp": 1767602005, "speed": 65}),
        drive(300),
        json!({"timestamp": 1767603010, "speed": 0}),
    ];
    later
        .iter()
        .for_each(|message| client.publish("fleet/van-1", message));
    let topic = "telerule/interval/gw/calcs/trips/devices/van-1/deactivated";
    let mut trip = super::json(&client.wait_for(topic, 1)[0].1);

    let recording: String = (0..300)
        .map(drive)
        .chain(later)
        .map(|message| format!("fleet/van-1 {message}\n"))
        .collect();
    let rules = std::fs::read_to_string(daemon.path("rules.toml"))
        .unwrap()
        .replace("${HOOK}", "http://127.0.0.1:1");
    let replayed = Project::new(&rules).replay(&[], &recording);
    let expected = &replayed
        .iter()
        .rfind(|line| line["topic"] == topic)
        .unwrap()["payload"];
    trip["timestamp"] = expected["timestamp"].clone();
    assert_eq!(
        (&trip, trip["speeds"].as_array().unwrap().len()),
        (expected, 201)
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_killed_daemons_format_one_is_upgraded_whole_though_the_upgrade_is_killed_too() {
    let (broker, endpoint) = (Broker::mosquitto(""), Endpoint::http(&[]));
    let client = Client::connect(broker.port, "telerule/#");
    let mut daemon = daemon_on("format-1-killed", &broker, &endpoint);
    let listed = daemon.outbox(&["list"]);
    assert!(
        listed.contains("2 waiting for webhook/patient") && listed.contains("1 dead letter"),
        "{listed}"
    );

    // Each run lives a little longer, until one has got past the upgrade.
    let mut lifetime = Duration::from_millis(1);
    while !daemon.log().contains("state in ") {
        daemon.spawn();
        std::thread::sleep(lifetime);
        daemon.process().kill();
        lifetime += Duration::from_micros(500) + lifetime / 50;
    }
    daemon.spawn().wait_ready();
    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    let mut called: Vec<_> = endpoint
        .wait_for(2)
        .iter()
        .map(|call| call.json()["id"].clone())
        .collect();
    called.dedup();
    assert_eq!(
        (called, daemon.metric("telerule_dead_letters ")),
        (vec![json!(1), json!(2)], 1.0)
    );
    assert!(daemon.log().contains("client id telerule-c30a1c97"));
    assert_the_trip_ends_as_in_a_replay(&daemon, &client);
}

fn api(daemon: &Daemon, path: &str) -> Value {
    let (status, body) = http_get(daemon.http_port, &format!("/api/v1/{path}")).unwrap();
    assert_eq!(status, 200, "{body}");
    super::json(&body)
}

/// Running on the fixture of format 2.
fn on_format_two(endpoint: &Endpoint) -> (Broker, Client, Daemon) {
    let broker = Broker::mosquitto("");
    let client = Client::connect(broker.port, "telerule/#");
    let mut daemon = daemon_on("format-2", &broker, endpoint);
    let listed = daemon.outbox(&["list"]);
    for part in [
        "2 waiting for webhook/patient",
        "1 waiting for board/hall",
        "1 dead letter",
        "Connection refused",
    ] {
        assert!(listed.contains(part), "{listed}");
    }
    daemon.spawn().wait_ready();
    (broker, client, daemon)
}

#[test]
#[ignore = "needs Mosquitto"]
fn format_two_keeps_its_calls_grids_history_and_trips() {
    let endpoint = Endpoint::http(&[]);
    let (_broker, client, daemon) = on_format_two(&endpoint);
    assert!(daemon.log().contains("client id telerule-dfb34c55"));

    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    let (calls, grids): (Vec<_>, Vec<_>) = endpoint
        .wait_for(3)
        .into_iter()
        .partition(|call| call.path == "/patient");
    assert_eq!(
        Vec::from_iter(calls.iter().map(|call| call.json()["id"].clone())),
        [1, 2]
    );
    // The codes of "G2".
    assert!(grids[0].body.contains("[[7,28,0,"), "{}", grids[0].body);
    assert_eq!(daemon.metric("telerule_dead_letters "), 1.0);

    let stored = (0..300)
        .map(drive)
        .map(|sent| json!({"timestamp": sent["timestamp"], "speed": sent["speed"]}));
    assert_eq!(
        api(&daemon, "devices/van-1/history?fields=speed")["messages"],
        Value::from_iter(stored)
    );
    assert_the_trip_ends_as_in_a_replay(&daemon, &client);
}

#[test]
#[ignore = "needs Mosquitto"]
fn format_two_keeps_its_values_windows_groups_and_births() {
    let (_broker, client, _daemon) = on_format_two(&Endpoint::http(&[]));
    for van in ["fleet/van-1", "fleet/van-3"] {
        client.publish(van, json!({"timestamp": 1767603000, "report": true}));
    }
    let reports = client.events("telerule/rule/report/", 2);
    let speeds: f64 = (0..300).map(|n| drive(n)["speed"].as_f64().unwrap()).sum();
    assert_eq!(
        reports[0]["values"],
        json!({"gear": "G2", "driver": "A", "total": 69 + 95, "day": (speeds / 2.0) as i64, "top": 69, "fuel": 0})
    );
    assert_eq!(reports[1]["values"]["fuel"], 1200);

    // The temperature's alias is its place among the names.
    let (names, mut payload) = (["", "", "", "", "", "", "", "temperature"], Vec::new());
    crate::encoders::sparkplug(&json!({"temperature": 250}), &names, 1, false, &mut payload);
    client.send("spBv1.0/plant/NDATA/gateway", payload, false);
    assert_eq!(
        client.events("telerule/rule/hot/", 1)[0]["values"],
        json!({"before": 20})
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn format_two_keeps_its_alarms_their_log_timers_and_what_is_set_aside() {
    let (_broker, client, mut daemon) = on_format_two(&Endpoint::http(&[]));
    let alarm = &api(&daemon, "alarms")["alarms"][0];
    assert_eq!(
        [
            &alarm["severity"],
            &alarm["summary"],
            &alarm["acknowledgement"]["note"]
        ],
        ["critical", "van-2 is at 95", "called"]
    );
    assert_eq!(
        client.events("telerule/rule/fast/van-2", 1)[0]["timestamp"],
        1767600000
    );

    // The day for which `long` was shelved is over.
    let log = eventually("the shelving to end", || {
        let entries = api(&daemon, "alarms/log?device=van-2")["entries"].take();
        (entries[0]["event"] == "unshelved").then_some(entries)
    });
    assert_eq!(
        Vec::from_iter(log.as_array().unwrap().iter().map(|entry| &entry["event"])),
        ["unshelved", "shelved", "acknowledged", "raised"]
    );
    client.publish("fleet/van-2", json!({"timestamp": 1767603700, "speed": 96}));
    assert_eq!(
        client.events("telerule/rule/long/van-2", 1)[0]["timestamp"],
        1767603600
    );

    let rules = std::fs::read_to_string(daemon.path("rules.toml")).unwrap();
    daemon.reload(&format!(
        "{rules}[[rule]]\nname = 'retired'\nsource = 'fleet'\nwhen = \"gear != ''\""
    ));
    let returned = &api(&daemon, "alarms?rule=retired")["alarms"][0];
    assert_eq!(
        (&returned["device"], &returned["since"]),
        (&json!("van-1"), &json!(1767600000.0))
    );
}
