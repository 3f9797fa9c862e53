//! What a list and a map of the devices need: values, states, order and places.

use serde_json::{Value, json};

use super::{Stage, column, encoded};

const READS_POSITIONS: &str =
    "[[rule]]\nname = 'lost'\nwhen = 'position.latitude + position.longitude > 999'\n";

fn ids(stage: &Stage, query: &str) -> Value {
    column(&stage.get(&format!("devices?{query}"))["devices"], "/id")
}

fn at(latitude: f64, longitude: f64) -> Value {
    json!({"speed": 0, "position": {"latitude": latitude, "longitude": longitude}})
}

#[test]
fn devices_come_with_the_values_asked_for_and_in_natural_order_on_every_page() {
    let stage = Stage::new("[metadata.van-10]\nname = 'Bakery'");
    stage.publish([
        ("van-10", json!({"speed": 10, "unread": 1})),
        ("Van-3", json!({})),
        ("van-2", json!({"speed": "2"})),
    ]);
    assert_eq!(ids(&stage, ""), json!(["Van-3", "van-10", "van-2"]));
    assert_eq!(stage.get("devices")["devices"][0].get("values"), None);

    let first = stage.get("devices?order=natural&limit=2&fields=speed,unread");
    assert_eq!(column(&first["devices"], "/id"), json!(["van-2", "Van-3"]));
    assert_eq!(
        column(&first["devices"], "/values"),
        json!([{"speed": 2}, {}])
    );
    let after = encoded(first["next"].as_str().unwrap());
    let rest = stage.get(&format!("devices?order=natural&after={after}"));
    assert_eq!(column(&rest["devices"], "/name"), json!(["Bakery"]));

    assert_eq!(ids(&stage, "search=bake"), json!([]));
    assert_eq!(ids(&stage, "search=bake&in_names=true"), json!(["van-10"]));
}

#[test]
fn a_value_that_the_newest_message_lacks_has_its_age() {
    let stage = Stage::new("");
    stage.publish([
        (
            "dead-probe",
            json!({"timestamp": 1_700_000_000, "speed": 5}),
        ),
        (
            "dead-probe",
            json!({"timestamp": 1_700_004_800, "speed": null}),
        ),
        ("sound", json!({"speed": 5})),
    ]);
    let devices = &stage.get("devices?fields=speed")["devices"];
    assert_eq!(devices[0]["ages"]["speed"].as_f64(), Some(4800.0));
    assert_eq!(devices[1].get("ages"), None);
}

#[test]
fn each_state_is_told_apart_and_errors_give_their_causes() {
    let stage = Stage::with_rules(
        "[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\nexpected = ['absent']\n\
         [[rule]]\nname = 'fast'\nwhen = 'speed > 90'\nseverity = 'critical'\n\
         [[rule]]\nname = 'brisk'\nwhen = 'speed > 50'\nfor = '1h'\n[mqtt]\nversion = '3.1.1'",
    );
    stage.publish([
        ("racing", json!({"speed": 100})),
        ("hurrying", json!({"speed": 60})),
        ("parked", json!({"speed": 0})),
        ("mute", json!({"speed": 0})),
        ("mute", json!({"sped": 0})),
    ]);
    let all = stage.get("devices");
    assert_eq!(
        column(&all["devices"], "/state"),
        json!(["never_heard", "pending", "failing", "quiet", "firing"])
    );
    assert_eq!(all["devices"][4]["severity"], "critical");
    assert_eq!(
        all["states"],
        json!({"firing": 1, "pending": 1, "failing": 1, "quiet": 1, "never_heard": 1})
    );
    assert_eq!(ids(&stage, "state=pending"), json!(["hurrying"]));
    assert_eq!(
        ids(&stage, "state=pending&rule=brisk"),
        json!(["hurrying", "racing"])
    );

    let rules = &stage.get("rules?states=true")["rules"];
    assert_eq!(
        json!(["/pending", "/failing"].map(|key| column(rules, key))),
        json!([[0, 2], [1, 1]])
    );
    let causes = &stage.get("rules/fast/errors")["causes"];
    assert_eq!(column(causes, "/count"), json!([1]));
    assert!(
        causes[0]["cause"].as_str().unwrap().contains("speed"),
        "{causes}"
    );

    stage.publish([("mute", json!({"speed": 1}))]);
    assert_eq!(ids(&stage, "state=failing"), json!([]));
}

#[test]
fn a_box_keeps_the_devices_inside_it_also_across_the_date_line() {
    let stage = Stage::new(READS_POSITIONS);
    stage.publish([
        ("vilnius", at(54.7, 25.3)),
        ("fiji", at(-17.0, 179.5)),
        ("samoa", at(-14.0, -172.0)),
        ("no-fix", at(0.0, 0.0)),
        ("nowhere", json!({"speed": 0})),
    ]);
    for (bbox, expected) in [
        ("25,54,25.3,54.7", json!(["vilnius"])),
        ("170,-20,-170,0", json!(["fiji", "samoa"])),
        ("-180,-90,180,90", json!(["fiji", "samoa", "vilnius"])),
    ] {
        assert_eq!(ids(&stage, &format!("bbox={bbox}")), expected);
        assert_eq!(
            stage.get(&format!("positions?bbox={bbox}"))["total"],
            expected.as_array().unwrap().len()
        );
    }
    assert_eq!(
        stage.get("positions")["extent"],
        json!([-172.0, -17.0, 179.5, 54.7])
    );
    for bbox in ["1,2,3", "0,50,10,40", "0,0,181,1", "a,b,c,d", "NaN,0,1,1"] {
        assert_eq!(
            stage
                .call("GET", &format!("devices?bbox={bbox}"), "")
                .status,
            400,
            "{bbox}"
        );
    }
}

#[test]
fn a_crowd_comes_as_clusters_and_those_with_alarms_one_by_one() {
    let stage = Stage::with_rules(&format!(
        "[mqtt]\nversion = '3.1.1'\n[[source]]\nname = 'fleet'\ntopic = 'bulk'\ndevice = 'id'\n\
         [[rule]]\nname = 'fast'\nwhen = 'speed > 90'\n{READS_POSITIONS}"
    ));
    let device = |id: usize| {
        let mut message = at(10.0, if id < 50 { -60.0 } else { 60.0 });
        (message["id"], message["speed"]) = (id.into(), if id == 7 { 100 } else { 0 }.into());
        message
    };
    for first in (0..10_500).step_by(500) {
        stage
            .client
            .publish("bulk", Value::from_iter((first..first + 500).map(device)));
    }
    stage.daemon.wait_for_metric("telerule_devices", 10_500.0);
    let all = stage.get("positions");
    assert_eq!(column(&all["devices"], "/id"), json!(["7"]));
    assert_eq!(
        all["clusters"],
        json!([{"latitude": 10.0, "longitude": -60.0, "count": 49}, {"latitude": 10.0, "longitude": 60.0, "count": 10_450}])
    );
    let west = stage.get("positions?bbox=-70,0,-50,20");
    assert_eq!(
        (west["devices"].as_array().unwrap().len(), &west["clusters"]),
        (50, &json!([]))
    );
}

#[test]
fn a_devices_last_message_is_found_among_those_of_busier_ones() {
    let stage = Stage::new("");
    let payload =
        |id: &str| stage.get(&format!("devices/{id}/message"))["message"]["payload"].clone();
    let chatter =
        || (0..15).for_each(|_| stage.publish((0..10).map(|n| ("bus", json!({"speed": n})))));
    stage.publish([("van", json!({"speed": 1}))]);
    chatter();
    assert_eq!(payload("van"), r#"{"speed":1}"#);

    // One of this size is kept only for a device that has been asked about.
    let large = |speed: u32| json!({"speed": speed, "note": "x".repeat(4000)});
    stage.publish([("lorry", large(1))]);
    chatter();
    assert_eq!(payload("lorry"), Value::Null);
    stage.publish([("lorry", large(2))]);
    chatter();
    for _ in 0..2 {
        assert_eq!(payload("lorry"), large(2).to_string());
    }
}

#[test]
fn alarms_and_their_log_are_filtered_counted_and_paged() {
    let stage = Stage::new(
        "[[rule]]\nname = 'racing'\nwhen = 'speed > 150'\nseverity = 'critical'\n[metadata.bus]\nname = 'Line 7'",
    );
    stage.publish([
        ("bus", json!({"speed": 200})),
        ("van", json!({"speed": 100})),
    ]);
    stage.post("devices/van/rules/speeding/acknowledge", json!({}));
    let unseen = stage.get("alarms?acknowledged=false&offset=1");
    assert_eq!(
        json!([
            unseen["total"],
            unseen["severities"],
            unseen["unacknowledged"]
        ]),
        json!([2, {"critical": 1, "warning": 2}, 2])
    );
    assert_eq!(
        json!(["/rule", "/name"].map(|key| column(&unseen["alarms"], key))),
        json!([["speeding"], ["Line 7"]])
    );
    assert_eq!(
        column(&stage.get("alarms?severity=critical")["alarms"], "/rule"),
        json!(["racing"])
    );
    assert_eq!(stage.get("status")["alarms"], 3);
    for (query, device) in [("event=acknowledged", "van"), ("severity=critical", "bus")] {
        let entries = stage.get(&format!("alarms/log?{query}"));
        assert_eq!(column(&entries["entries"], "/device"), json!([device]));
    }
    stage.ok("DELETE", "devices/bus", "");
    assert_eq!(stage.get("alarms")["total"], 1);
}
