//! Binary formats give the events that the equal JSON gives, and say why when they cannot.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use crate::encoders;
use crate::support::Project;

const RULES: &str = r#"
[[rule]]
name = "seen"
when = "true"
emit = "match"
values = { level = "$level", name = "$name", lit = "$lit", t = "$probe.t", sum = "$probe.t + previous('probe.t')", count = "$count" }
[[rule]]
name = "warm"
when = "probe.t > 0 && lit"
for = "15s"
[[calculator]]
name = "lit"
selectors = [{ type = "expression", expression = "lit" }]
counters = [{ name = "most", type = "expression", expression = "count", method = "maximum" }]
"#;

fn shape() -> Value {
    json!({"id": "", "timestamp": 0, "level": "", "name": "", "lit": true, "count": 0, "probe": {"t": 0.5}, "sensors": [{"count": 0}]})
}

fn message() -> impl Strategy<Value = Value> {
    let members = (
        "[ab]",
        0..200_i64,
        prop::option::of("[0-9]{1,2}( V|,5|x1)?"),
        prop::option::of("\\PC{0,40}"),
        prop::option::of(any::<bool>()),
        prop::option::of(prop_oneof![-200..70_000_i64, any::<i64>()]),
        prop::option::of(-1e3..1e3),
        prop::collection::vec(any::<i32>(), 1..3),
    );
    members.prop_map(|(id, seconds, level, name, lit, count, t, sensors)| {
        let sensors = Vec::from_iter(sensors.iter().map(|count| json!({"count": count})));
        let mut message = json!({"id": id, "timestamp": 1_767_600_000 + seconds, "level": level, "name": name, "lit": lit, "count": count, "probe": t.map(|t| json!({"t": t})), "sensors": sensors});
        message.as_object_mut().unwrap().retain(|_, member| !member.is_null());
        message
    })
}

fn source(keys: &str, more: &str) -> Project {
    let project = Project::new(&format!(
        "[[source]]\nname = 's'\ntopic = 't'\n{keys}\n{more}"
    ));
    project.write(
        "m.proto",
        format!(
            "syntax = \"proto3\";\n{}",
            encoders::proto_schema("M", &shape())
        ),
    );
    project
}

fn line(payload: &[u8]) -> String {
    format!(
        "{}\n",
        json!({"topic": "t", "payload_hex": hex::encode(payload)})
    )
}

/// Without the results' ids, which may come of a payload's bytes.
fn events(keys: &str, messages: &[Value], encode: impl Fn(&Value, &mut Vec<u8>)) -> Vec<Value> {
    let encoded = messages.iter().map(|message| {
        let mut bytes = Vec::new();
        encode(message, &mut bytes);
        line(&bytes)
    });
    let project = source(
        &format!("device = 'id'\nnumbers = ['level']\n{keys}"),
        RULES,
    );
    let mut events = project.replay(&[], &String::from_iter(encoded));
    for result in events
        .iter_mut()
        .filter(|event| event["payload"]["rule"].is_string())
    {
        result["payload"]["id"].take();
    }
    events
}

proptest! {
    #![proptest_config(Config { cases: 3, rng_seed: RngSeed::Fixed(19), failure_persistence: None, max_shrink_iters: 20, ..Config::default() })]

    #[test]
    fn each_format_gives_the_events_of_the_equal_json(messages in prop::collection::vec(message(), 150)) {
        // `each` takes the slow path.
        for each in ["", "each = 'sensors'\n"] {
            let expected = events(each, &messages, |message, bytes| bytes.extend(message.to_string().bytes()));
            prop_assert!(expected.len() > messages.len());
            prop_assert_eq!(&events(&format!("{each}format = 'cbor'"), &messages, encoders::cbor), &expected);
            prop_assert_eq!(&events(&format!("{each}format = 'msgpack'"), &messages, encoders::msgpack), &expected);
            let keys = format!("{each}format = 'protobuf'\nschema = 'm.proto'\nmessage = 'M'");
            prop_assert_eq!(&events(&keys, &messages, |message, bytes| encoders::protobuf(message, &shape(), bytes)), &expected);
        }
    }
}

#[test]
fn a_payload_that_is_cut_short_is_shown_in_hexadecimal_and_harms_no_other() {
    let project = source("format = 'cbor'", "[[rule]]\nname = 'r'\nwhen = 't > 1'");
    let events = project.replay(&[], &[line(b"\xa1\x61t"), line(b"\xa1\x61t\x02")].concat());
    let rejection = &events[0]["payload"];
    assert_eq!(
        [
            &rejection["reason"],
            &rejection["payload"],
            &rejection["payload_hex"]
        ],
        ["malformed", "a16174", "a16174"]
    );
    assert!(rejection["detail"].as_str().unwrap().contains("cut short"));
    assert_eq!(events[1]["payload"]["result"], true);
}

#[test]
fn a_fault_in_a_schema_or_its_import_is_reported_with_its_line() {
    let project = source(
        "format = 'protobuf'\nschema = 'top.proto'\nmessage = 'Top'",
        "",
    );
    let fault = || project.run("check", &[], "").stderr;
    project.write("top.proto", "\u{FEFF}syntax = 'proto3';\r\npackage p;\r\nimport 'part.proto';\r\nmessage Top { Part a = 1; }\r\n");
    assert!(
        fault().contains("top.proto:3:") && fault().contains("part.proto"),
        "{}",
        fault()
    );
    project.write(
        "part.proto",
        "syntax = 'proto3';\nmessage Part {\n  flot t = 1;\n}\n",
    );
    assert!(
        fault().contains("part.proto:3:3") && fault().contains("flot"),
        "{}",
        fault()
    );
    project.write(
        "part.proto",
        "syntax = 'proto3';\nmessage Part { float t = 1; }\n",
    );
    assert!(fault().contains("with its package: `p.Top`"), "{}", fault());
}
