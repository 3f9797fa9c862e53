//! State that an earlier release stored opens whole.

use std::path::Path;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Broker, Client, Daemon, Endpoint, Project};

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
