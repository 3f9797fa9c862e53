//! Calls to real HTTP servers.

use std::fs;
use std::time::Duration;

use serde_json::json;

use super::{COUNTING, assert_counted_once, json, publish_counts, stage};
use crate::support::{Broker, Certificates, Client, Daemon, Endpoint, Reply, wait_until};

fn webhook(name: &str, endpoint: &Endpoint, more: &str) -> String {
    format!(
        "[[webhook]]\nname = '{name}'\ntopic = 'fleet/+'\nurl = '{}/{name}'\n{more}\n",
        endpoint.url
    )
}

#[test]
#[ignore = "needs Mosquitto"]
fn an_endpoint_that_hangs_then_fails_then_recovers_gets_every_call_in_order() {
    let troubled = Endpoint::http(&[Reply::Hang, Reply::With(503, "retry-after", "3")]);
    let (_broker, daemon, client) = stage(&webhook("ops", &troubled, "timeout = '1s'"));
    (0..20).for_each(|n| client.publish("fleet/a", n));

    let calls = troubled.wait_for(22);
    assert!(
        calls[2..]
            .iter()
            .map(|call| call.json())
            .eq((0..20).map(|n| json!(n)))
    );
    assert!(
        calls[..2]
            .iter()
            .all(|attempt| attempt.header("webhook-id") == calls[2].header("webhook-id"))
    );
    assert_ne!(calls[2].header("webhook-id"), calls[3].header("webhook-id"));
    assert!(
        calls[2].at - calls[1].at >= Duration::from_secs(3),
        "Retry-After is heeded"
    );
    daemon.wait_for_metric(
        r#"telerule_webhook_calls_total{webhook="ops",outcome="delivered"}"#,
        20.0,
    );
    assert_eq!(
        daemon.metric(r#"telerule_webhook_calls_total{webhook="ops",outcome="retried"}"#),
        2.0
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_hanging_endpoint_delays_nothing_else_and_its_calls_outlive_the_daemon() {
    let (stuck, sound) = (Endpoint::http(&[Reply::Hang]), Endpoint::http(&[]));
    let rules = format!(
        "{COUNTING}{}{}",
        webhook("stuck", &stuck, "timeout = '1h'"),
        webhook("sound", &sound, "")
    );
    let (_broker, mut daemon, client) = stage(&rules);
    publish_counts(&client, 0..30);
    assert_counted_once(&client, 30);
    sound.wait_for(31);
    assert_eq!(stuck.requests().len(), 1);

    assert!(daemon.process().terminate());
    daemon.spawn();
    stuck.wait_for(32);
    assert_eq!(sound.requests().len(), 31);
}

#[test]
#[ignore = "needs Mosquitto"]
fn calls_are_signed_and_secrets_reach_neither_the_log_nor_the_state() {
    const SECRET: &str = "whsec_C2FVsBQIhrscChlQIMV+b5sSYspob7oD";
    let (broker, endpoint) = (
        Broker::mosquitto(""),
        Endpoint::http(&[Reply::Status(500), Reply::Status(404)]),
    );
    let client = Client::connect(broker.port, "telerule/#");
    let hook = format!(
        "[[webhook]]\nname = 'ops'\ntopic = 'telerule/rule/count/+'\nfilter = 'result'\nurl = '{}/${{TOKEN}}'\n\
         headers = {{ Authorization = 'Bearer ${{TOKEN}}' }}\nsecret = '${{SECRET}}'",
        endpoint.url
    );
    let mut daemon = Daemon::new(&format!("{COUNTING}{hook}"));
    daemon
        .command
        .args(["--mqtt", &broker.url(), "--log-level", "trace"])
        .envs([("SECRET", SECRET), ("TOKEN", "opensesame")]);
    daemon.spawn().wait_ready();
    publish_counts(&client, 0..2);

    let calls = endpoint.wait_for(3);
    for call in &calls {
        standardwebhooks::Webhook::new(SECRET)
            .unwrap()
            .verify(call.body.as_bytes(), &call.headers)
            .unwrap();
        assert_eq!(
            (&*call.path, call.header("authorization")),
            ("/opensesame", "Bearer opensesame")
        );
        assert_eq!(call.json()["id"], call.header("webhook-id"));
    }
    assert!(daemon.process().terminate());
    let state =
        String::from_utf8_lossy(&fs::read(daemon.path("state/telerule.db")).unwrap()).into_owned();
    for text in [daemon.log(), daemon.outbox(&["list"]), state] {
        assert!(
            text.contains("answered 404")
                && !text.contains("opensesame")
                && !text.contains("C2FVsBQ")
        );
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn dead_letters_are_listed_and_retried_while_the_daemon_runs() {
    let replies = [
        Reply::Status(400),
        Reply::With(302, "location", "/moved"),
        Reply::With(503, "retry-after", "2"),
    ];
    let endpoint = Endpoint::http(&replies);
    let (_broker, daemon, client) = stage(
        &webhook("ops", &endpoint, "retry_for = '1s'\nbody = '[%payload.n%]'")
            .replace("/ops'", "/ops?n=%payload.n%'"),
    );
    ["{\"n\": 1}", "{\"n\": 2}", "{\"n\": 3}", "{}"]
        .iter()
        .for_each(|payload| client.publish("fleet/a", payload));
    daemon.wait_for_metric("telerule_dead_letters ", 4.0);

    let letters: Vec<_> = daemon
        .outbox(&["list", "--json"])
        .lines()
        .map(json)
        .collect();
    for (letter, reason) in letters.iter().zip([
        "answered 400",
        "answered 302",
        "`retry_for` has run out",
        "is absent",
    ]) {
        assert!(
            letter["reason"].as_str().unwrap().contains(reason),
            "{letter}"
        );
    }
    daemon.outbox(&["drop", "--id", &letters[3]["id"].to_string()]);
    daemon.outbox(&["retry"]);
    let calls = endpoint.wait_for(6);
    for (first, again) in calls[..3].iter().zip(&calls[3..]) {
        assert_eq!(
            (&again.path[..4], &again.body, again.header("webhook-id")),
            ("/ops", &first.body, first.header("webhook-id"))
        );
    }
    wait_until("the dead letters to go", || {
        daemon.outbox(&["list", "--json"]).is_empty()
    });
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_chain_in_flespis_json_uses_earlier_answers_and_validates_them() {
    let endpoint = Endpoint::http(&[
        Reply::Body(r#"{"ready": false}"#),
        Reply::Body(r#"{"ready": true, "driver": "A \"B\""}"#),
        Reply::Status(404),
        Reply::Status(500),
    ]);
    let request = |method: &str, path: &str, body: &str, check: &str, action: &str| {
        json!({"type": "custom-server", "method": method, "uri": format!("{}{path}", endpoint.url), "body": body,
               "headers": [{"name": "X-Device", "value": "%payload.name%"}], "validate": {"expression": check, "action": action}})
    };
    let file = json!({
        "name": "chain",
        "triggers": [{"topic": "fleet/a,b", "filter": {"payload": "speed > 60"}}, {"topic": "$filter/payload=speed/fleet/b"}],
        "configuration": [
            request("GET", "/drivers/%payload.name%", "", "response.body.ready", "retry"),
            request("PUT", "/optional", "", "response.status == 200", "skip"),
            request("POST", "/alerts", r#"{"driver": "%results[0]['driver']%", "name": %payload.name%}"#, "response.status == 200", "break"),
            request("POST", "/never", "", "1", "break"),
        ],
    });
    let broker = Broker::mosquitto("");
    let mut daemon = Daemon::new(&format!(
        "[mqtt]\nurl = '{}'\n[[webhook]]\nfile = 'hook.json'",
        broker.url()
    ));
    daemon.write("hook.json", &file.to_string());
    daemon.spawn().wait_ready();
    let client = Client::connect(broker.port, "telerule/#");
    client.publish("fleet/a", json!({"speed": 50}));
    client.publish("fleet/b", json!({"speed": 70, "name": "x/y\r\nz"}));

    daemon.wait_for_metric(
        r#"telerule_webhook_calls_total{webhook="chain",outcome="delivered"}"#,
        1.0,
    );
    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    let calls = endpoint.requests();
    let lines: Vec<_> = calls
        .iter()
        .map(|call| format!("{} {}", call.method, call.path))
        .collect();
    assert_eq!(
        lines,
        [
            "GET /drivers/x%2Fy%0D%0Az",
            "GET /drivers/x%2Fy%0D%0Az",
            "PUT /optional",
            "POST /alerts"
        ]
    );
    assert_eq!(
        calls[3].json(),
        json!({"driver": "A \"B\"", "name": "x/y\r\nz"})
    );
    assert_eq!(
        (calls[3].header("x-device"), calls[3].header("content-type")),
        ("x/y  z", "application/json")
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn https_trusts_a_private_authority_only_when_it_is_named() {
    let certificates = Certificates::new();
    let endpoint = Endpoint::https(&certificates);
    let trusting = webhook(
        "trusting",
        &endpoint,
        &format!("ca = '{}'", certificates.path("ca.pem")),
    );
    let (_broker, daemon, client) = stage(&format!("{trusting}{}", webhook("wary", &endpoint, "")));
    client.publish("fleet/a", "hello");
    daemon.wait_for_log("webhook wary: invalid peer certificate");
    assert_eq!(
        endpoint
            .wait_for(1)
            .iter()
            .map(|call| (&*call.path, &*call.body))
            .collect::<Vec<_>>(),
        [("/trusting", "hello")]
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn text_beyond_ascii_goes_into_a_header() {
    let endpoint = Endpoint::http(&[]);
    let (_broker, _daemon, client) = stage(&webhook(
        "ops",
        &endpoint,
        "headers = { X-Place = '%payload.place%' }",
    ));
    client.publish("fleet/a", json!({"place": "Šiauliai"}));
    assert_eq!(endpoint.wait_for(1)[0].header("x-place"), "Šiauliai");
}
