//! What rules publish, through `replay`.

use serde_json::{Value, json};

use crate::support::Project;

const START: i64 = 1_700_000_000;
const SOURCE: &str = "[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\n";

fn rule(keys: &str) -> Project {
    Project::new(&format!("{SOURCE}[[rule]]\nname = 'r'\n{keys}"))
}

/// Messages of one device, each with its time as seconds after the start.
fn timed(messages: &[(i64, &str)]) -> String {
    messages
        .iter()
        .map(|(at, fields)| format!("fleet/a {{\"timestamp\":{},{fields}}}\n", START + at))
        .collect()
}

/// A line as `mosquitto_sub -F %j` writes it.
fn arrived(at: i64, topic: &str, payload: Value) -> String {
    json!({"tst": START + at, "topic": topic, "retain": 0, "payload": payload.to_string()})
        .to_string()
        + "\n"
}

fn results(events: &[Value]) -> Vec<(i64, bool)> {
    let result = |event: &Value| {
        (
            event["timestamp"].as_i64().unwrap() - START,
            event["result"].as_bool().unwrap(),
        )
    };
    events
        .iter()
        .map(|event| result(&event["payload"]))
        .collect()
}

fn values(events: &[Value]) -> Value {
    events
        .iter()
        .map(|event| event["payload"]["values"]["v"].clone())
        .collect()
}

#[test]
fn each_emit_publishes_its_own_share() {
    let input = timed(&[
        (0, r#""x":0"#),
        (1, r#""x":9"#),
        (2, r#""y":0"#),
        (3, r#""x":8"#),
        (4, r#""x":1"#),
    ]);
    let events = |emit| {
        rule(&format!(
            "when = 'x > 5'\nemit = '{emit}'\nvalues = {{ v = 'x', gone = 'z' }}"
        ))
        .replay(&[], &input)
    };
    let (change, always) = (events("change"), events("always"));
    assert_eq!(results(&change), [(1, true), (4, false)]);
    assert_eq!(results(&events("match")), [(1, true), (3, true)]);
    assert_eq!(
        results(&always),
        [(0, false), (1, true), (2, false), (3, true), (4, false)]
    );
    let id = &change[0]["payload"]["id"];
    let payload = json!({"id": id, "rule": "r", "device": "a", "timestamp": START + 1, "result": true, "values": {"v": 9}});
    assert_eq!(
        change[0],
        json!({"topic": "telerule/rule/r/a", "payload": payload, "retain": true})
    );
    assert_eq!(
        (&always[2]["payload"]["error"], &always[2]["retain"]),
        (&json!("`x` is absent"), &json!(false))
    );
}

#[test]
fn a_backlog_gives_what_live_traffic_gave() {
    let project =
        rule("when = 'x > 5'\nfor = '30s'\nrepeat = '1m'\nclear = 'x < 3'\nvalues = { v = 'x' }");
    let messages = [
        (0, 9),
        (20, 1),
        (40, 9),
        (50, 7),
        (100, 4),
        (200, 2),
        (210, 9),
        (240, 0),
    ];
    let recording = |arrival: fn(i64) -> i64| {
        messages
            .map(|(at, x)| {
                arrived(
                    arrival(at),
                    "fleet/a",
                    json!({"timestamp": START + at, "x": x}),
                )
            })
            .concat()
    };
    let live = project.replay(&[], &recording(|at| at));
    assert_eq!(
        results(&live),
        [
            (70, true),
            (130, true),
            (190, true),
            (200, false),
            (240, true),
            (240, false)
        ]
    );
    assert_eq!(values(&live), json!([7, 4, 4, 2, 9, 0]));
    assert_eq!(project.replay(&[], &recording(|_| 5000)), live);
    let ids: std::collections::HashSet<_> = live
        .iter()
        .map(|event| event["payload"]["id"].as_str())
        .collect();
    assert_eq!(ids.len(), live.len());
}

#[test]
fn a_devices_time_runs_on_with_the_clock_when_its_messages_stop() {
    let slow_clock = arrived(1000, "fleet/a", json!({"timestamp": START, "x": 9}));
    let project = rule("when = 'x > 5'\nfor = '30s'");
    assert_eq!(
        results(&project.replay(
            &[],
            &(slow_clock.clone() + &arrived(1029, "other", json!(0)))
        )),
        []
    );
    assert_eq!(
        results(&project.replay(&[], &(slow_clock + &arrived(1030, "other", json!(0))))),
        [(30, true)]
    );
}

#[test]
fn silence_is_reported_and_ended() {
    let input = timed(&[(0, r#""x":1"#), (50, r#""x":2"#), (250, r#""x":3"#)]);
    let events = rule("silent = '1m'\nrepeat = '100s'\nvalues = { v = 'x' }").replay(&[], &input);
    assert_eq!(
        (results(&events), values(&events)),
        (
            vec![(110, true), (210, true), (250, false)],
            json!([2, 2, 3])
        )
    );
}

#[test]
fn a_gap_of_years_sends_a_bounded_number_of_reminders() {
    let events = rule("when = 'x'\nrepeat = '1s'")
        .replay(&[], &timed(&[(0, r#""x":1"#), (60_000_000, r#""x":0"#)]));
    assert_eq!(
        (events.len(), results(&events).last()),
        (1003, Some(&(60_000_000, false)))
    );
}

#[test]
fn previous_outlasts_gaps_and_ignores_late_messages_and_repeats() {
    let input = timed(&[
        (0, r#""x":1"#),
        (9, r#""y":0"#),
        (5, r#""x":50"#),
        (0, r#""x":1"#),
        (9, r#""x":2"#),
        (9, r#""x":3"#),
        (9, r#""x":3"#),
    ]);
    let events =
        rule("when = 'x'\nemit = 'match'\nvalues = { v = \"previous('x')\" }").replay(&[], &input);
    assert_eq!(values(&events), json!([null, null, 1, 2]));
    assert_eq!(
        events
            .iter()
            .map(|event| event["payload"]["late"] == true)
            .collect::<Vec<_>>(),
        [false, true, false, false]
    );
    assert_eq!(results(&rule("when = 'x > 5'").replay(&[], &input)), []);
    assert_eq!(
        rule("when = 'x'\nemit = 'match'")
            .replay(&[], &"fleet/a {\"x\":1}\n".repeat(2))
            .len(),
        2
    );
}

#[test]
fn no_bad_clock_can_freeze_a_device() {
    let clocks = [
        json!(START),
        json!(4_000_000_000u64),
        json!("1970-01-01T00:00:14"),
        json!(""),
        json!((START + 1) * 1000),
    ];
    let input = clocks
        .map(|time| arrived(10, "fleet/a", json!({"timestamp": time})))
        .concat();
    let events = rule("when = 'true'\nemit = 'match'\nvalues = { v = 'timestamp - 1700000000' }")
        .replay(&[], &input);
    assert_eq!(values(&events), json!([0, 10, 10, 10, 1]));
    assert!(
        events
            .iter()
            .all(|event| event["payload"].get("late").is_none())
    );
}

#[test]
fn an_array_is_taken_oldest_first_and_a_topic_may_name_the_field() {
    let project = Project::new(
        "[[source]]\nname = 's'\ntopic = ['a/{device}', 'b/{device}/{field}']\nnumbers = ['te*']\n\
         [[rule]]\nname = 'r'\nwhen = \"exists('temp') || $p.x\"\nemit = 'match'\nvalues = { v = \"previous('temp')\" }",
    );
    let array = json!([{"timestamp": START + 2, "temp": "2"}, {"timestamp": START + 1, "temp": 1}, {"temp": "n/a"}]);
    let input = format!("a/d {array}\nb/d/temp 3.50\nb/d/p {{\"x\":1}}\n");
    assert_eq!(
        values(&project.replay(&[], &input)),
        json!([null, 1, 2, 3.5])
    );
}

#[test]
fn a_rejected_message_says_why_and_leaves_no_trace() {
    let project = Project::new(
        "[limits]\npayload = 2000\ndevices = 1\n[[source]]\nname = 's'\ntopic = '#'\ndevice = 'id'\naccept = 'x < 100'\n\
         [[rule]]\nname = 'r'\nwhen = 'x'\nemit = 'match'\nvalues = { v = \"previous('x')\" }",
    );
    let (large, id) = (
        format!("{{\"x\":\"{}\"}}", "é".repeat(1000)),
        r#""id":"a/+\n""#,
    );
    let payloads = [
        &format!(r#"{{{id},"x":1}}"#),
        &format!(r#"{{{id},"x":500}}"#),
        r#"{"x":"#,
        r#"{"x":1}"#,
        &large,
        r#"{"id":7,"x":1}"#,
    ];
    let input = payloads.map(|payload| format!("t {payload}\n")).concat()
        + &format!("telerule/rule/r/a {{{id},\"x\":3}}\nt {{{id},\"x\":2}}");
    let events = project.replay(&[], &input);
    let reasons: Value = events
        .iter()
        .map(|event| event["payload"]["reason"].clone())
        .collect();
    assert_eq!(
        reasons,
        json!([
            null,
            "accept",
            "malformed",
            "no_device",
            "too_large",
            "too_many_devices",
            null
        ])
    );
    assert_eq!(
        (
            &events[4]["topic"],
            events[4]["payload"]["payload"].as_str().unwrap().len()
        ),
        (&json!("telerule/rejected/s"), 1024)
    );
    assert_eq!(
        (&events[6]["topic"], &events[6]["payload"]["values"]["v"]),
        (&json!("telerule/rule/r/a%2F%2B%0A"), &json!(1))
    );
}

#[test]
fn an_idle_device_makes_room_and_its_alarm_is_cleared() {
    let project = rule("when = 'x'\n[limits]\ndevices = 1\nidle = '1h'");
    let events = project.replay(
        &[],
        &(arrived(0, "fleet/a", json!({"x": 1})) + &arrived(3600, "fleet/b", json!({"x": 1}))),
    );
    assert_eq!(events[1]["topic"], "telerule/rule/r/b");
    assert_eq!(
        events[2],
        json!({"topic": "telerule/rule/r/a", "payload": null, "retain": true})
    );
}

#[test]
fn a_value_too_large_to_remember_is_forgotten_alone() {
    let project = rule(
        "when = 'true'\nemit = 'match'\nvalues = { v = \"tostring(previous('a')) + tostring(previous('b'))\" }\n[limits]\nremembered = 10",
    );
    let input = timed(&[
        (0, r#""a":"far too long to keep","b":"short""#),
        (1, r#""c":0"#),
    ]);
    assert_eq!(values(&project.replay(&[], &input))[1], "nullshort");
}

#[test]
fn retained_metadata_overlays_the_configured() {
    let project = rule(
        "when = 'true'\nemit = 'match'\nvalues = { v = \"metadata('a') + metadata('b')\" }\n[metadata.d]\na = 1\nb = 2",
    );
    let input = "fleet/d 0\ntelerule/metadata/d {\"b\":20}\nfleet/d 0\ntelerule/metadata/d (null)\nfleet/d 0\n";
    assert_eq!(values(&project.replay(&[], input)), json!([3, 21, 3]));
}

#[test]
fn traps_in_a_rule_are_named_once() {
    let input = "fleet/a {\"level\":\"7\",\"ENERGY\":{\"Power\":5},\"ain.1\":0}\n".repeat(3);
    let log = rule("when = 'level < 5 || energy.power > 1 || $ain.2'")
        .run("replay", &[], &input)
        .stderr;
    let lines: Vec<&str> = log.lines().collect();
    assert_eq!(lines.len(), 2, "{log}");
    assert!(
        lines[1].contains("add numbers = [\"level\"]") && lines[0].contains("has `ENERGY.Power`"),
        "{log}"
    );
}

#[test]
fn metadata_that_is_misspelt_or_missing_is_named() {
    let log = rule("when = \"value > metadata('limit')\"\n[metadata.a]\nLimit = 5")
        .run("replay", &[], "fleet/a 1\nfleet/b 1")
        .stderr;
    assert!(
        log.contains("did you mean `Limit`?")
            && log.matches("is null, which counts as 0").count() == 1,
        "{log}"
    );
}

#[test]
fn home_assistant_hears_of_each_rule_once_it_has_a_verdict() {
    let events = rule("when = 'leak'\n[homeassistant]").replay(
        &[],
        "fleet/a {\"x\":1}\nfleet/b c {\"leak\":false}\nfleet/b c {\"leak\":true}\n",
    );
    let topics: Vec<&Value> = events.iter().map(|event| &event["topic"]).collect();
    assert_eq!(
        topics,
        [
            "homeassistant/binary_sensor/telerule/r__b_20c/config",
            "telerule/rule/r/b c",
            "telerule/rule/r/b c"
        ]
    );
    assert_eq!(
        (
            &events[0]["payload"]["state_topic"],
            &events[1]["payload"]["initial"]
        ),
        (topics[1], &json!(true))
    );
}

#[test]
fn a_replay_explains_and_sums_up() {
    let project = Project::new(&format!(
        "{SOURCE}accept = '$x < 99'\n[[rule]]\nname = 'r'\nwhen = 'x > 5'\nfor = '30s'"
    ));
    let input = timed(&[
        (0, r#""y":1"#),
        (10, r#""x":9"#),
        (5, r#""x":9"#),
        (20, r#""x":100"#),
        (50, r#""x":1"#),
    ]);
    let explained = project.run("replay", &["--explain", "r"], &input).stdout;
    let reasons = [
        "`x` is absent",
        "for another 30s\n    x > 5\n    ^ 9\n      ^ true",
        "is late",
        "`accept` refused",
        "has held for 30s",
        "cleared",
    ];
    let places = reasons.map(|reason| explained.find(reason));
    assert!(places[0].is_some() && places.is_sorted(), "{explained}");
    let summary = project.run("replay", &["--summary"], &input).stdout;
    let words = summary.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(
        words.ends_with(
            "late 1, rejected (accept) 1 rule matched flipped failed firing r 2 2 1 0 failed 1 × as `x` is absent"
        ),
        "{summary}"
    );
}

#[test]
fn a_clock_that_has_stopped_holds_no_timer_back() {
    let stuck = |at: i64| {
        arrived(
            at,
            "fleet/a",
            json!({"timestamp": START, "x": u8::from(at >= 100), "n": at}),
        )
    };
    let project = rule("when = 'x'\nfor = '30s'");
    assert_eq!(
        results(&project.replay(&[], &[0, 100, 110, 120].map(stuck).concat())),
        []
    );
    assert_eq!(
        results(&project.replay(&[], &[0, 100, 110, 120, 131].map(stuck).concat())),
        [(130, true)]
    );
}

#[test]
fn a_resent_array_and_a_repeat_among_messages_of_one_time_count_once() {
    let array: Value = (0..100)
        .map(|x| json!({"timestamp": START + x, "x": x}))
        .collect();
    let events = rule("when = 'x == 0'\nemit = 'match'")
        .replay(&[], &format!("fleet/a {array}\n").repeat(2));
    assert_eq!(results(&events), [(0, true)]);
    let input = [0, 0, 1, 2, 3, 4, 5, 5]
        .map(|x| timed(&[(0, &format!(r#""x":{x}"#))]))
        .concat();
    assert_eq!(
        results(&rule("when = 'x % 5 == 0'\nemit = 'match'").replay(&[], &input)),
        [(0, true), (0, true)]
    );
}

#[test]
fn equal_payloads_on_two_topics_of_a_device_are_two_messages() {
    let project = Project::new(
        "[[source]]\nname = 's'\ntopic = '{device}/+'\n[[rule]]\nname = 'r'\nwhen = '1'\nemit = 'match'",
    );
    let input = ["in", "out", "in"]
        .map(|gate| format!("a/{gate} {{\"timestamp\":{START}}}\n"))
        .concat();
    assert_eq!(project.replay(&[], &input).len(), 2);
}

#[test]
fn a_retained_message_that_is_replayed_again_undoes_nothing_and_calls_no_webhook() {
    let hook =
        "[[webhook]]\nname = 'w'\ntopic = 'telerule/rejected/+'\nurl = 'https://example.com/'";
    let project = rule(&format!(
        "when = 'x == 9'\nvalues = {{ v = \"previous('x')\" }}\n{hook}"
    ));
    let live = |x: i64| arrived(x, "fleet/a", json!({ "x": x }));
    let retained = |line: String| line.replace(r#""retain":0"#, r#""retain":1"#);
    let input = [retained(live(5)), live(8), retained(live(5)), live(9)].concat();
    assert_eq!(values(&project.replay(&[], &input)), json!([8]));
    let events = project.replay(&[], &retained(live(5)).replace(":5}", ":"));
    assert_eq!(
        Vec::from_iter(events.iter().map(|event| &event["topic"])),
        ["telerule/rejected/fleet"]
    );
}

#[test]
fn a_board_formula_in_a_rule_reads_fields_as_they_are_named() {
    let project = rule("dialect = 'board'\nwhen = 'x > 1 AND Tank.Level > 1'");
    assert_eq!(
        results(&project.replay(&[], &timed(&[(0, r#""x":2,"Tank":{"Level":2}"#)]))),
        [(0, true)]
    );
}

#[test]
fn device_text_reaches_the_terminal_without_control_characters() {
    let ran = rule("when = '1'\nvalues = { v = 's' }").run(
        "replay",
        &[],
        &timed(&[(0, "\"s\":\"\u{9B}31m °\"")]),
    );
    assert!(
        ran.stdout.contains(r#""v":"\u009b31m °""#),
        "{}",
        ran.stdout
    );
}

#[test]
fn a_forgotten_device_takes_its_timers_with_it() {
    let project = Project::new(&format!(
        "[limits]\ndevices = 1\nidle = '10s'\n{SOURCE}[[rule]]\nname = 'r'\nwhen = 'x > 5'\nfor = '1m'"
    ));
    let input = [(0, "a"), (20, "b"), (200, "b")]
        .map(|(at, id)| format!("fleet/{id} {}\n", json!({"timestamp": START + at, "x": 9})));
    let events = project.replay(&[], &input.concat());
    assert_eq!(results(&events), [(80, true)]);
    assert_eq!(events[0]["payload"]["device"], "b");
}
