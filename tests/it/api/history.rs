//! Stored history: reading it, CSV, and backtests over it.

use serde_json::{Value, json};

use super::{Stage, column};
use crate::support::{Project, run};

const START: i64 = 1_767_600_000;
const COLD: &str = r#"
[[source]]
name = "cold"
topic = "cold/{device}"
history = "7d"

[[rule]]
name = "warm"
source = "cold"
when = "t > 8 && not(door) && note != ''"

[[calculator]]
name = "open"
source = "fleet"
selectors = [{ type = "expression", expression = "speed > 0" }]
counters = [{ name = "driver", type = "parameter" }]
"#;

/// Two devices, with a long gap, a spike, and a field that nothing reads.
fn messages() -> Vec<(String, Value)> {
    let mut random = fastrand::Rng::with_seed(17);
    let message = |step: i64| {
        let t = if step == 400 {
            99.5
        } else {
            f64::from(random.u8(50..110)) / 10.0
        };
        let time = START + 10 * step + if step > 500 { 7200 } else { 0 };
        let payload =
            json!({"timestamp": time, "t": t, "door": step % 7 == 0, "note": "=x", "unread": 1});
        (format!("cold/{}", ["a", "b"][step as usize % 2]), payload)
    };
    (0..600).map(message).collect()
}

fn stage() -> Stage {
    let stage = Stage::with_rules(&format!("{}source = 'fleet'\n{COLD}", super::RULES));
    for (sent, (topic, payload)) in messages().into_iter().enumerate() {
        stage.client.publish(&topic, payload);
        // The embedded broker takes no more than its window at once.
        if sent % 50 == 49 {
            stage
                .daemon
                .wait_for_metric("telerule_messages_total", sent as f64 + 1.0);
        }
    }
    stage
}

#[test]
fn history_holds_the_numbers_and_booleans_that_are_read_also_after_a_kill() {
    let mut stage = stage();
    let stored = |(_, payload): &(String, Value)| {
        json!([
            payload["timestamp"],
            payload["t"].as_f64(),
            payload["door"],
            3
        ])
    };
    let expected: Vec<Value> = messages().iter().step_by(2).map(stored).collect();
    let read = |stage: &Stage| {
        let messages = stage.get("devices/a/history")["messages"].take();
        let found = |it: &Value| {
            json!([
                it["timestamp"],
                it["t"].as_f64(),
                it["door"],
                it.as_object().unwrap().len()
            ])
        };
        messages
            .as_array()
            .unwrap()
            .iter()
            .map(found)
            .collect::<Vec<_>>()
    };
    assert_eq!(read(&stage), expected);

    let part = stage.get(&format!(
        "devices/a/history?fields=door&from={}&to=2026-01-05T08:00:40Z",
        START + 1
    ));
    assert_eq!(
        part["messages"],
        json!([{"timestamp": START + 20, "door": false}, {"timestamp": START + 40, "door": false}])
    );
    let thinned = column(
        &stage.get("devices/a/history?fields=t&points=20")["messages"],
        "/t",
    );
    let thinned = thinned.as_array().unwrap();
    assert!(
        (8..=20).contains(&thinned.len()) && thinned.contains(&json!(99.5)),
        "{thinned:?}"
    );
    let csv = stage.call(
        "GET",
        &format!("devices/a/history?format=csv&fields=door&to={START}"),
        "",
    );
    assert_eq!(csv.body, format!("timestamp,door\n{START},true\n"));

    // A result shows that all before it has been committed.
    stage.publish([("van", json!({"speed": 200}))]);
    stage.client.wait_for("telerule/rule/speeding/", 1);
    stage.daemon.process().kill();
    stage.daemon.spawn().wait_ready();
    assert_eq!(read(&stage), expected);
}

/// The id of a `match` rule's result comes from the payload's own bytes, which are not stored.
fn without_ids(mut events: Vec<Value>) -> Vec<Value> {
    for event in events.iter_mut().filter(|event| event["retain"] == false) {
        event["payload"]["id"].take();
    }
    events
}

#[test]
fn a_backtest_equals_a_replay_of_the_same_messages_and_changes_nothing() {
    let stage = stage();
    let recording: String = messages()
        .iter()
        .map(|(topic, payload)| format!("{topic} {payload}\n"))
        .collect();
    for rule in [
        json!({"when": "t > 7", "for": "1m", "repeat": "5m", "values": {"before": "previous('t')"}}),
        json!({"when": "avg_over(t, '2m') > 8 && max_over(t, 5) > 9", "clear_for": "1m"}),
        json!({"silent": "10m"}),
        json!({"when": "t - previous('t') > 4 && not(door)", "emit": "match"}),
        json!({"when": "t > 9", "every": "10m", "emit": "always"}),
    ] {
        let found = stage.post("backtest", json!({"source": "cold", "rule": rule}));
        let rules = format!(
            "[[source]]\nname = 'cold'\ntopic = 'cold/{{device}}'\n[rule]\nname = 'backtest'\n{}",
            toml::to_string(&rule).unwrap()
        );
        let rules = rules
            .replace("[rule]", "[[rule]]")
            .replace("[values]", "[rule.values]");
        let project = Project::new(&rules.replace("[[rule]]", "history = '7d'\n[[rule]]"));
        let replayed = without_ids(project.replay(&[], &recording));
        assert!(
            replayed.len() > 3 && found["messages"] == 600,
            "{rule}: {found}"
        );
        assert_eq!(
            without_ids(found["events"].as_array().unwrap().clone()),
            replayed,
            "{rule}"
        );

        let state = stage.daemon.path("state");
        crate::support::wait_until("the command to see all that is committed", || {
            let ran = project.run(
                "backtest",
                &["--rule", "backtest", "--state", state.to_str().unwrap()],
                "",
            );
            without_ids(
                ran.stdout
                    .lines()
                    .map(|line| serde_json::from_str(line).unwrap())
                    .collect(),
            ) == replayed
        });
    }
    assert_eq!(stage.client.received("telerule/rule/backtest"), []);

    let question = json!({"source": "cold", "device": "a", "from": START + 4000, "to": START + 4000, "rule": {"when": "t > 90 || unread"}});
    let found = stage.post("backtest", question);
    assert_eq!(
        json!([
            column(&found["events"], "/topic"),
            found["messages"],
            found["absent_fields"]
        ]),
        json!([["telerule/rule/backtest/a"], 1, ["unread"]])
    );
    let flood = stage.post(
        "backtest",
        json!({"source": "cold", "rule": {"when": "t > 0", "repeat": "100ms"}}),
    );
    assert_eq!(
        (
            flood["events"].as_array().unwrap().len(),
            &flood["truncated"]
        ),
        (10_000, &json!(true))
    );
}

#[test]
fn a_bad_request_names_its_cause() {
    let stage = Stage::with_rules(&format!(
        "{}source = 'fleet'\n{}",
        super::RULES,
        COLD.split("[[calculator]]").next().unwrap()
    ));
    stage.client.publish("cold/a", json!({"t": 1}));
    stage.daemon.wait_for_metric("telerule_messages_total", 1.0);
    for (path, body, cause) in [
        ("devices/a/history?fields=dor", "", "did you mean `door`?"),
        ("devices/a/history?feilds=t", "", "unknown field `feilds`"),
        ("devices/a/history?points=1", "", "2 to 100000"),
        ("devices/a/history?from=soon", "", "`from` is not a time"),
        ("devices/a/history?from=2&to=1", "", "after `to`"),
        ("devices/a/history?format=xls", "", "`json` or `csv`"),
        ("devices/b/history", "", "no device `b`"),
        (
            "backtest",
            r#"{"rule": {"when": "t"}}"#,
            "`source` is missing",
        ),
        (
            "backtest",
            r#"{"source": "fleet", "rule": {"when": "t"}}"#,
            "keeps no history",
        ),
        (
            "backtest",
            r#"{"source": "cold", "rule": "t > 1"}"#,
            "not an object",
        ),
        (
            "backtest",
            r#"{"source": "cold", "rule": {"wen": "t"}}"#,
            "did you mean `when`?",
        ),
        (
            "backtest",
            r#"{"source": "cold", "rule": {"when": "abz(t)"}}"#,
            "did you mean `abs`?",
        ),
    ] {
        let answer = stage.call(if body.is_empty() { "GET" } else { "POST" }, path, body);
        assert!(
            (400..500).contains(&answer.status) && answer.body.contains(cause),
            "{path} {body}: {answer:?}"
        );
    }
    let ran = run(
        &[
            "backtest",
            stage.daemon.path("rules.toml").to_str().unwrap(),
            "--rule",
            "wram",
        ],
        "",
    );
    assert!(
        ran.code == 1 && ran.stderr.contains("did you mean `warm`?"),
        "{}",
        ran.stderr
    );
}

#[test]
fn intervals_take_a_range_and_come_as_csv_in_which_text_is_inert() {
    let stage = Stage::with_rules(&format!("{}source = 'fleet'\n{COLD}", super::RULES));
    let drive = |(step, speed): (i64, i64)| {
        (
            "=van",
            json!({"timestamp": START + step, "speed": speed, "driver": "@Al, B"}),
        )
    };
    stage.publish([(0, 1), (5, 1), (6, 0), (10, 1), (11, 0), (20, 1)].map(drive));
    let found = stage.get(&format!("intervals?from={}&to={}", START + 5, START + 19));
    assert_eq!(
        json!([
            column(&found["intervals"], "/interval/id"),
            column(&found["intervals"], "/active")
        ]),
        json!([[2, 1], [false, false]])
    );

    let csv = stage
        .call(
            "GET",
            &format!("intervals?format=csv&from={}", START + 20),
            "",
        )
        .body;
    let (header, row) = csv.split_once('\n').unwrap();
    assert_eq!(
        header,
        "source,device,calculator,active,id,begin,end,duration,timestamp,driver"
    );
    assert!(
        row.starts_with("fleet,'=van,open,true,3,1767600020,") && row.ends_with(",\"'@Al, B\"\n"),
        "{row}"
    );
}
