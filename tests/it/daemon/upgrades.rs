//! State that an earlier release stored opens whole.

use serde_json::json;

use crate::support::{Broker, Client, Daemon, Endpoint};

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
    let cleared = &client.events("telerule/rule/fast/", 1)[0];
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
    assert_eq!(client.received("telerule/board/"), []);
}
