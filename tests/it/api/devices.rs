//! Devices: the search, one device, its metadata and its intervals.

use serde_json::{Value, json};

use super::{Stage, column, encoded};
use crate::support::{Client, wait_until};

/// A second source, so the rule before it has to name its own.
const BULK: &str = "source = 'fleet'\n[[source]]\nname = 'bulk'\ntopic = 'bulk'\ndevice = 'id'";

/// Every id of a search, page by page.
fn pages(stage: &Stage, query: &str) -> Vec<String> {
    let (mut ids, mut page) = (Vec::new(), stage.get(&format!("devices?{query}")));
    loop {
        ids.extend(
            page["devices"]
                .as_array()
                .unwrap()
                .iter()
                .map(|device| device["id"].as_str().unwrap().to_owned()),
        );
        let Some(next) = page["next"].as_str() else {
            assert_eq!(page["total"], ids.len());
            return ids;
        };
        page = stage.get(&format!("devices?{query}&after={}", encoded(next)));
    }
}

#[test]
fn pages_hold_each_device_once_and_in_order_when_a_search_takes_several_steps() {
    let stage = Stage::new(BULK);
    let mut ids: Vec<String> = (0..3000)
        .map(|n| format!("{}-Ünit/{n}", "x".repeat(400)))
        .collect();
    fastrand::Rng::with_seed(1).shuffle(&mut ids);
    ids.chunks(500).for_each(|ids| {
        stage.client.publish(
            "bulk",
            Value::from_iter(ids.iter().map(|id| json!({"id": id}))),
        )
    });
    stage.daemon.wait_for_metric("telerule_devices", 3000.0);
    ids.sort();
    assert_eq!(pages(&stage, "limit=1000"), ids);
    ids.retain(|id| id.contains("/29"));
    assert_eq!(
        pages(&stage, &format!("limit=37&search={}", encoded("üNIT/29"))),
        ids
    );
}

#[test]
fn devices_are_filtered_by_source_and_by_what_fires() {
    let stage = Stage::new(BULK);
    stage.publish([("van", json!({"speed": 85})), ("Bus", json!({"speed": 85}))]);
    stage.client.publish("bulk", json!({"id": "van"}));
    stage.daemon.wait_for_metric("telerule_devices", 3.0);
    assert_eq!(pages(&stage, "limit=1"), ["Bus", "van", "van"]);
    assert_eq!(pages(&stage, "search=bU"), ["Bus"]);
    for query in ["firing=true", "rule=speeding", "source=bulk"] {
        assert_eq!(pages(&stage, query), ["van"], "{query}");
    }
    assert_eq!(stage.get("devices/van?source=bulk")["firing"], json!([]));
    assert_eq!(
        stage.get("devices/van?source=fleet")["firing"],
        json!(["speeding"])
    );
}

#[test]
fn a_device_shows_its_values_and_why_a_rule_stands_as_it_does() {
    let stage =
        Stage::new("[[rule]]\nname = 'long'\nwhen = \"'ė' != 'a' && speed > 1\"\nfor = '1h'");
    stage.publish([("van", json!({"speed": "85", "timestamp": 1_700_000_000}))]);
    let device = stage.get("devices/van");
    assert!(
        device["values"]
            .as_array()
            .unwrap()
            .contains(&json!({"name": "speed", "value": 85, "time": 1.7e9}))
    );
    let states = json!([{"name": "speeding", "firing": true, "pending": null}, {"name": "long", "firing": false, "pending": 3600.0}]);
    assert_eq!(device["rules"], states);

    let why = stage.get("devices/van/rules/long");
    assert!(why["reason"].as_str().unwrap().contains("pending"));
    let speed = json!({"start": 14, "end": 19, "shown": "85", "failed": false});
    assert!(
        why["when"]["parts"].as_array().unwrap().contains(&speed),
        "{why}"
    );
}

#[test]
fn written_metadata_is_used_retained_and_kept_through_a_crash() {
    let mut stage = Stage::new("");
    let path = format!("devices/{}/metadata", encoded("a/b#"));
    for limit in 0..30 {
        stage.ok("PUT", &path, &json!({"limit": limit}).to_string());
        assert_eq!(
            stage.get(&path)["limit"],
            limit,
            "an earlier write came back from the broker and won"
        );
    }
    let merged = json!({"limit": 50, "owner": "depot"});
    assert_eq!(
        stage.ok("PUT", "devices/van/metadata", r#"{"limit": 50}"#),
        merged
    );
    stage.daemon.process().kill();
    stage.daemon.spawn().wait_ready();
    assert_eq!(stage.get("devices/van/metadata"), merged);
    stage.publish([("van", json!({"speed": 60}))]);
    assert_eq!(stage.get("devices/van")["firing"], json!(["speeding"]));

    stage.client.wait_for("telerule/metadata/van", 1);
    let retained = Client::connect(stage.broker_port, "telerule/metadata/+")
        .wait_for("telerule/metadata/a", 1);
    assert_eq!(
        retained[0],
        (
            "telerule/metadata/a%2Fb%23".into(),
            r#"{"limit":29}"#.into()
        )
    );
    assert_eq!(stage.ok("DELETE", "devices/van/metadata", "")["limit"], 80);
    wait_until("the topic to be cleared", || {
        stage
            .client
            .received("telerule/metadata/van")
            .iter()
            .any(|it| it.1.is_empty())
    });
    stage
        .client
        .retain("telerule/metadata/van", r#"{"limit": 70}"#);
    wait_until("the broker's metadata", || {
        stage.get("devices/van/metadata")["limit"] == 70
    });
}

#[test]
fn intervals_come_newest_first_and_a_few_devices_to_a_page() {
    let stage = Stage::new(
        "[[calculator]]\nname = 'trips'\nselectors = [{ type = 'expression', expression = 'speed > 0' }]\n\
         counters = [{ name = 'way', type = 'route' }]",
    );
    let start = chrono::Utc::now().timestamp() - 100;
    let message = |(second, speed): (i64, i32)| json!({"timestamp": start + second, "speed": speed, "position.latitude": 50 + second, "position.longitude": 20});
    let ids: Vec<String> = (10..22).map(|n| n.to_string()).collect();
    stage.publish(ids.iter().flat_map(|id| {
        (0..)
            .zip([9, 9, 0, 0, 9, 9])
            .map(move |it| (id.as_str(), message(it)))
    }));
    wait_until("both trips", || {
        stage.get("intervals?device=21")["intervals"]
            .as_array()
            .unwrap()
            .len()
            == 2
    });

    let trips = &stage.get("intervals?device=10&calculator=trips")["intervals"];
    let columns = ["/interval/begin", "/active", "/route"].map(|key| column(trips, key));
    assert_eq!(
        json!(columns),
        json!([[start + 4, start], [true, false], ["way", "way"]])
    );
    let first = stage.get("intervals?limit=1");
    let second = stage.get(&format!(
        "intervals?limit=1&after={}",
        encoded(first["next"].as_str().unwrap())
    ));
    assert_eq!(column(&first["intervals"], "/device"), json!(ids[..10]));
    assert_eq!(
        (column(&second["intervals"], "/device"), &second["next"]),
        (json!(ids[10..]), &Value::Null)
    );
}
