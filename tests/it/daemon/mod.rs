//! The daemon, against real brokers and real HTTP servers.

mod alarms;
mod backups;
mod boards;
mod broker_answers;
mod calculators;
mod certificates;
mod clock;
mod connections;
mod demo;
mod durability;
mod edits;
mod faults;
mod inputs;
mod likeness;
mod reload;
mod routes;
mod service;
mod settings;
mod subscriptions;
mod upgrades;
mod vestaboard;
mod webhook_delivery;
mod webhooks;

use serde_json::Value;

use crate::support::{Broker, Client, Daemon};

/// Reports every message with the one before it, so that a lost or repeated one shows.
const COUNTING: &str = r#"
[[source]]
name = "fleet"
topic = "fleet/{device}"

[[rule]]
name = "count"
when = "n >= 0"
emit = "match"
values = { n = "n", before = "previous('n')" }
"#;

const DEVICES: usize = 7;

/// Mosquitto, the daemon, and a client that hears all that the daemon says.
fn stage(rules: &str) -> (Broker, Daemon, Client) {
    let broker = Broker::mosquitto("");
    let client = Client::connect(broker.port, "telerule/#");
    let daemon = Daemon::start(&broker.url(), rules);
    (broker, daemon, client)
}

/// Each device sends each number twice, without a timestamp: only the packet id tells that from a redelivery.
fn publish_counts(client: &Client, messages: std::ops::Range<usize>) {
    for message in messages {
        client.publish(
            &format!("fleet/{}", message % DEVICES),
            format!(r#"{{"n": {}}}"#, message / DEVICES / 2),
        );
    }
}

/// Checks that the first `total` messages of [`publish_counts`] each gave one event, in order, and that no more came.
#[track_caller]
fn assert_counted_once(client: &Client, total: usize) {
    client.publish("fleet/last", r#"{"n": 0}"#);
    client.wait_for("telerule/rule/count/last", 1);
    let events = client.events("telerule/rule/count/", 1);
    for device in 0..DEVICES {
        let ours = events
            .iter()
            .filter(|event| event["device"].as_str() == Some(&device.to_string()));
        let found: Vec<_> = ours
            .map(|event| {
                (
                    event["values"]["n"].as_u64(),
                    event["values"]["before"].as_u64(),
                )
            })
            .collect();
        let turns = 0..(device..total).step_by(DEVICES).count() as u64;
        let expected: Vec<_> = turns
            .map(|turn| (Some(turn / 2), turn.checked_sub(1).map(|before| before / 2)))
            .collect();
        let first_difference = found
            .iter()
            .zip(&expected)
            .find(|(found, expected)| found != expected);
        assert_eq!(
            (first_difference, found.len()),
            (None, expected.len()),
            "device {device}"
        );
    }
}

fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}
