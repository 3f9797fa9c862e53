//! The HTTP API and the console, on the broker that the binary embeds.

mod console;
mod device_list;
mod devices;
mod evaluation;
mod guard;
mod history;
mod outputs;
mod setup;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use crate::support::http::{self, Answer};
use crate::support::{Client, Daemon, embedded_broker};

const RULES: &str = r#"
[mqtt]
version = "3.1.1"

[metadata.van]
limit = 80
owner = "depot"

[[source]]
name = "fleet"
topic = "fleet/{device}"
numbers = ["speed"]

[[rule]]
name = "speeding"
when = "speed > if(metadata('limit'), metadata('limit'), 90)"
"#;

struct Stage {
    daemon: Daemon,
    client: Client,
    broker_port: u16,
}

impl Stage {
    /// With `more` after [`RULES`].
    fn new(more: &str) -> Stage {
        Stage::with_rules(&format!("{RULES}{more}"))
    }

    fn with_rules(rules: &str) -> Stage {
        let broker_port = embedded_broker();
        let client = Client::connect(broker_port, "telerule/#");
        let daemon = Daemon::start(&format!("mqtt://127.0.0.1:{broker_port}"), rules);
        Stage {
            daemon,
            client,
            broker_port,
        }
    }

    /// Returns when the engine has taken them.
    fn publish<'a>(&self, messages: impl IntoIterator<Item = (&'a str, Value)>) {
        let before = self.daemon.metric("telerule_messages_total");
        let count = messages
            .into_iter()
            .map(|(id, payload)| self.client.publish(&format!("fleet/{id}"), payload))
            .count();
        self.daemon
            .wait_for_metric("telerule_messages_total", before + count as f64);
    }

    /// `path` is under `/api/v1/`.
    fn call(&self, method: &str, path: &str, body: &str) -> Answer {
        http::request(
            self.daemon.http_port,
            &format!("{method} /api/v1/{path}"),
            &[],
            body,
        )
        .unwrap()
    }

    #[track_caller]
    fn ok(&self, method: &str, path: &str, body: &str) -> Value {
        let answer = self.call(method, path, body);
        assert_eq!(answer.status, 200, "{path}: {}", answer.body);
        answer.json()
    }

    #[track_caller]
    fn get(&self, path: &str) -> Value {
        self.ok("GET", path, "")
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        self.ok("POST", path, &body.to_string())
    }
}

fn encoded(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// What each item of an array has at a JSON pointer.
fn column(items: &Value, pointer: &str) -> Value {
    items
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item.pointer(pointer).cloned().unwrap_or_default())
        .collect()
}

#[test]
fn every_described_read_answers_and_every_schema_is_there() {
    let stage = Stage::new("");
    stage.publish([("van", json!({"speed": 100}))]);
    let description = stage.get("openapi.json");
    let paths = description["paths"].as_object().unwrap();
    for name in [
        "rules",
        "devices",
        "intervals",
        "boards",
        "eval",
        "outbox",
        "events",
    ] {
        assert!(paths.contains_key(&format!("/api/v1/{name}")), "{name}");
    }
    for (path, _) in paths
        .iter()
        .filter(|(path, item)| item["get"].is_object() && !path.ends_with("/events"))
    {
        let path = path
            .replace("{id}", "van")
            .replace("{name}", "speeding")
            .replace("{rule}", "speeding");
        assert!(stage.get(&path["/api/v1/".len()..]).is_object());
    }
    for reference in description.to_string().split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(description.pointer(pointer).is_some(), "{pointer}");
    }
}

#[test]
fn the_status_the_rules_and_the_rejections_follow_the_messages() {
    let stage = Stage::new("[[rule]]\nname = 'offline'\nsilent = '1h'");
    stage.publish([
        ("van", json!({"speed": 85})),
        ("bus", json!({"speed": 85})),
        ("bus", json!({})),
    ]);
    stage.client.publish("fleet/bus", "{\"speed\": ");
    stage.client.wait_for("telerule/rejected/", 1);

    let status = stage.get("status");
    assert_eq!(
        status["sources"],
        json!([{"name": "fleet", "devices": 2, "messages": 4, "rejected": 1}])
    );
    assert_eq!(
        (&status["ready"], &status["firing"]),
        (&json!(true), &json!(1))
    );
    crate::support::wait_until("the rates to hold each message", || {
        stage.get("status")["rates"]
            .as_array()
            .unwrap()
            .iter()
            .map(|rate| rate.as_u64().unwrap())
            .sum::<u64>()
            == 4
    });
    let rules = &stage.get("rules")["rules"];
    let columns =
        ["/name", "/engine", "/matches", "/errors", "/firing"].map(|key| column(rules, key));
    assert_eq!(
        json!(columns),
        json!([
            ["speeding", "offline"],
            ["jit", "timer"],
            [1, 0],
            [1, 0],
            [1, 0]
        ])
    );
    let rejected = &stage.get("rejections")["rejections"][0];
    let fields = ["source", "topic", "reason", "payload"].map(|key| &rejected[key]);
    assert_eq!(fields, ["fleet", "fleet/bus", "malformed", "{\"speed\": "]);
}

#[test]
fn a_refusal_is_json_and_names_its_cause() {
    let stage = Stage::new("");
    let (too_large, too_much) = (
        " ".repeat((1 << 20) + 1),
        json!({"note": "x".repeat(300_000)}).to_string(),
    );
    for (method, path, body, status, cause) in [
        ("GET", "nothing", "", 404, "no such route"),
        ("DELETE", "rules", "", 405, "does not take DELETE"),
        ("GET", "rules/speedin", "", 404, "did you mean `speeding`?"),
        ("GET", "devices/ghost", "", 404, "no device `ghost`"),
        ("GET", "devices/%FF", "", 400, "UTF-8"),
        (
            "GET",
            "devices?source=flet",
            "",
            404,
            "did you mean `fleet`?",
        ),
        ("GET", "devices?limit=0", "", 400, "1 to 1000"),
        ("GET", "devices?limit=many", "", 400, "limit"),
        ("GET", "devices?after=van", "", 400, "`next`"),
        (
            "GET",
            "intervals?calculator=trips",
            "",
            404,
            "no calculator `trips`",
        ),
        ("GET", "events?topic=%23/a", "", 400, "not a topic filter"),
        ("POST", "eval", "{}", 400, "missing field `expr`"),
        ("POST", "eval", &"[".repeat(100_000), 400, "unreadable"),
        ("POST", "eval", &too_large, 413, "at most 1048576 bytes"),
        (
            "POST",
            "boards/preview",
            r#"{"lines": [], "size": "0x9"}"#,
            400,
            "rows by columns",
        ),
        (
            "POST",
            "outbox/retry",
            r#"{"id": 7}"#,
            404,
            "no dead letter `7`",
        ),
        (
            "POST",
            "outbox/retry",
            r#"{"ids": [7]}"#,
            400,
            "unknown field `ids`",
        ),
        ("PUT", "devices/van/metadata", "[1]", 400, "JSON object"),
        (
            "PUT",
            "devices/van/metadata",
            &too_much,
            400,
            "raise `remembered`",
        ),
    ] {
        let answer = stage.call(method, path, body);
        assert!(
            answer.status == status && answer.json()["error"].as_str().unwrap().contains(cause),
            "{path}: {answer:?}"
        );
    }
}
