//! What the playground calls.

use serde_json::{Value, json};

use super::{Stage, column};
use crate::support::run;

#[test]
fn eval_answers_as_the_command_does() {
    let stage = Stage::new("");
    let questions = [
        json!({"expr": "a - previous('a') + metadata('m')", "data": {"a": 5}, "previous": {"a": 2}, "metadata": {"m": 1}}),
        json!({"expr": "hour(timestamp)", "payload": "{\"timestamp\": 1700000000000}", "timezone": "Asia/Tokyo"}),
        json!({"expr": "1 +", "unknown": true}),
        json!({"expr": "absent"}),
        json!({"expr": "1/0", "dialect": "board"}),
        json!({"expr": "1", "timezone": "Mars"}),
        json!({"expr": "sum([1, 2])", "dialect": "blaze"}),
    ];
    let printed = run(
        &["eval", "--batch"],
        &questions.each_ref().map(Value::to_string).join("\n"),
    )
    .stdout;
    let expected: Vec<Value> = printed.lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(
        questions.map(|question| stage.post("eval", question)),
        expected[..]
    );
    assert_eq!(
        (&expected[0], &expected[2]["stage"]),
        (&json!({"value": 4}), &json!("compile"))
    );
}

#[test]
fn an_expression_is_tried_on_recent_messages_as_a_rule_would_see_them() {
    let stage = Stage::new(
        "[[geofence]]\nname = 'yard'\ntype = 'circle'\ncenter = { lat = 1, lon = 1 }\nradius = 1",
    );
    let parked = json!({"speed": "n/a", "position": {"latitude": 1, "longitude": 1}});
    stage.publish([
        ("van", json!({"speed": "10"})),
        ("bus", json!({"speed": 99})),
        ("van", parked),
        ("van", json!({"speed": 25})),
    ]);
    let shown = |expr: &str| {
        column(
            &stage.post("eval/recent", json!({"expr": expr, "device": "van"}))["results"],
            "/explanation/result/shown",
        )
    };
    assert_eq!(shown("previous('speed')"), json!(["10", "10", "null"]));
    assert_eq!(
        shown("$speed + metadata('limit')"),
        json!(["105", "80", "90"])
    );
    assert_eq!(shown("geofence('name')")[1], "\"yard\"");

    let problem = &stage.post("eval/recent", json!({"expr": "'ž' == abz(1)"}))["problems"][0];
    assert_eq!(
        json!([problem["start"], problem["end"], problem["help"]]),
        json!([7, 10, "did you mean `abs`?"])
    );
}

#[test]
fn the_recent_messages_are_bounded_in_number_and_size() {
    let stage = Stage::new("");
    (0..15).for_each(|round| stage.publish((0..10).map(|n| ("van", json!({"n": round * 10 + n})))));
    stage.publish([("van", json!({"n": "x".repeat(20_000)}))]);
    assert_eq!(
        column(&stage.get("messages")["messages"], "/data/n"),
        Value::from_iter((22..150).rev())
    );
}

#[test]
fn a_template_is_previewed_with_live_data_and_its_faults_are_placed() {
    let stage = Stage::new("");
    stage.publish([("van", json!({"speed": 85, "unread": 7}))]);
    let lines = [
        "{{device.id}} {{message.unread}} {{metadata.owner}}",
        "{{= IF(rule.speeding, rules.speeding.count + COUNT(devices.fleet), 0) }} {{fleet.van.speed}}",
        "{{flet.van.speed}}",
    ];
    let preview = stage.post("boards/preview", json!({"lines": lines, "size": "3x15"}));
    assert_eq!(
        [0, 1].map(|row| preview["text"][row].as_str().unwrap().trim()),
        ["van 7 depot", "2 85"]
    );
    assert_eq!(
        column(&preview["problems"], "/help"),
        json!(["did you mean `fleet`?"])
    );
    assert_eq!(
        preview["problems"][0]["start"],
        lines.join("\n").find("flet").unwrap()
    );
}

#[test]
fn a_tried_expression_sees_computed_fields_and_windows() {
    let stage = Stage::with_rules(
        "[mqtt]\nversion = '3.1.1'\n[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\n[source.fields]\n\
         doubled = 'speed * metadata(\"factor\")'\ntotal = 'sum_over(doubled, 2)'\nother = 'lookup(\"fleet\", \"bus\", \"speed\")'\n\
         [metadata.van]\nfactor = 2",
    );
    stage.publish([1, 5, 5].map(|speed| ("van", json!({"speed": speed}))));
    for (expr, expected) in [
        ("doubled", ["10", "10", "2"]),
        ("total + 1", ["21", "13", "3"]),
        ("sum_over(speed, 3)", ["11", "6", "1"]),
    ] {
        let results = &stage.post("eval/recent", json!({"expr": expr}))["results"];
        assert_eq!(
            column(results, "/explanation/result/shown"),
            json!(expected),
            "{expr}"
        );
    }
}
