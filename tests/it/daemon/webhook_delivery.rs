//! Webhooks whose endpoints are slow, dead or odd, and whose messages lack a value.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::time::Duration;

use serde_json::json;

use super::json;
use crate::support::{
    Act, Daemon, Endpoint, Project, Reply, Request, ScriptedBroker, telerule, wait_until,
};

const DELIVERED: &str = r#"telerule_webhook_calls_total{webhook="ops",outcome="delivered"}"#;
const KEY: &str = "open\"sesame";

fn webhook(url: &str, more: &str) -> String {
    format!(
        "[[source]]\nname = 'fleet'\ntopic = 'fleet/{{device}}/+'\n[[webhook]]\nname = 'ops'\ntopic = 'fleet/#'\nurl = '{url}'\n{more}\n"
    )
}

fn start(rules: &str) -> (ScriptedBroker, Daemon) {
    let broker = ScriptedBroker::start(|_, _| Act::Accept);
    let mut daemon = Daemon::new(rules);
    daemon.command.args(["--mqtt", &broker.url]).env("KEY", KEY);
    daemon.spawn().wait_ready();
    (broker, daemon)
}

#[test]
fn a_thousand_calls_go_side_by_side_and_a_failing_device_holds_back_only_itself() {
    let answer_time = Duration::from_millis(200);
    let endpoint = Endpoint::answering(move |request| {
        Reply::After(
            answer_time,
            if request.json()["device"] == 0 {
                500
            } else {
                200
            },
        )
    });
    let (broker, daemon) = start(&webhook(&endpoint.url, "concurrency = 32"));
    for (device, n) in (0..500).flat_map(|device| [(device, 0), (device, 1)]) {
        broker.send(
            &format!("fleet/{device}/{n}"),
            json!({"device": device, "n": n}),
        );
    }
    daemon.wait_for_metric(DELIVERED, 998.0);
    let requests = endpoint.requests();
    println!("the calls took {:?}", requests[0].at.elapsed());
    let mut by_device = vec![Vec::<&Request>::new(); 500];
    for request in &requests {
        by_device[request.json()["device"].as_u64().unwrap() as usize].push(request);
    }
    assert!(by_device[0].iter().all(|request| request.json()["n"] == 0));
    for calls in &by_device[1..] {
        assert!(
            calls.len() == 2
                && calls[0].json()["n"] == 0
                && calls[1].at - calls[0].at >= answer_time
        );
    }
    let came_together = |count: usize| {
        requests
            .windows(count)
            .any(|calls| calls[count - 1].at - calls[0].at < answer_time)
    };
    assert!(came_together(16) && !came_together(33));
}

#[test]
fn a_status_stands_though_its_body_is_cut_short_unless_something_reads_that() {
    for (more, outcome) in [
        ("", "delivered"),
        (
            "validate = { expression = 'response.body.ok', action = 'break' }",
            "retried",
        ),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (broker, daemon) = start(&webhook(
            &format!("http://{}", listener.local_addr().unwrap()),
            &format!("body = ''\n{more}"),
        ));
        broker.send("fleet/a/x", 1);
        let (mut stream, mut head) = (listener.accept().unwrap().0, Vec::new());
        while !head.ends_with(b"\r\n\r\n") {
            let mut byte = [0];
            stream.read_exact(&mut byte).unwrap();
            head.push(byte[0]);
        }
        assert!(
            String::from_utf8(head)
                .unwrap()
                .contains("content-length: 0")
        );
        stream
            .write_all(b"HTTP/1.1 200 OK\r\ncontent-length: 99\r\n\r\n{\"ok\"")
            .unwrap();
        drop(stream);
        daemon.wait_for_metric(&DELIVERED.replace("delivered", outcome), 1.0);
    }
}

#[test]
fn retry_after_is_capped_holds_the_whole_webhook_and_ends_on_request() {
    for (more, dead_letters) in [("", 0.0), ("retry_for = '1m'", 1.0)] {
        let endpoint = Endpoint::http(&[Reply::With(429, "retry-after", "43323")]);
        let (broker, daemon) = start(&webhook(&endpoint.url, &format!("concurrency = 4\n{more}")));
        broker.send("fleet/a/x", 1);
        daemon.wait_for_log("wait for 600 seconds");
        broker.send("fleet/b/x", 2);
        daemon.wait_for_metric("telerule_dead_letters ", dead_letters);
        daemon.wait_for_metric("telerule_outbox_events", 2.0 - dead_letters);
        wait_until("the queue to show its trouble", || {
            daemon
                .outbox(&["list"])
                .contains("last error: the endpoint answered 429\n  next attempt: 2")
        });
        assert_eq!(endpoint.requests().len(), 1);
        daemon.outbox(&["retry"]);
        daemon.wait_for_metric(DELIVERED, 2.0);
    }
}

#[test]
fn an_absent_value_is_empty_or_null_and_a_variable_is_escaped_for_its_place() {
    for body in [
        r#"body = '{"text": "<%payload.gone%>", "value": %gone%, "key": "${KEY}", "echo": "%echo%"}'"#,
        "dialect = 'blaze'\nbody = '{\"text\": \"<{=payload.gone}{if: gone}!{endif}>\", \"value\": {=gone}, \"key\": \"${KEY}\", \"echo\": \"{=echo}\"}'",
    ] {
        let endpoint = Endpoint::http(&[]);
        let (broker, daemon) = start(&webhook(
            &endpoint.url,
            &format!("headers = {{ X-Gone = '<%gone%>' }}\n{body}"),
        ));
        (0..2).for_each(|_| broker.send("fleet/a/x", json!({"echo": "${KEY}"})));
        let call = &endpoint.wait_for(2)[0];
        assert_eq!(
            (call.json(), call.header("x-gone")),
            (
                json!({"text": "<>", "value": null, "key": KEY, "echo": "${KEY}"}),
                "<>"
            )
        );
        daemon.wait_for_metric("telerule_webhook_absent_values_total", 6.0);
        assert_eq!(daemon.log().matches("sent as empty text").count(), 1);
    }
}

#[test]
fn a_refusal_is_quoted_everywhere_with_its_secrets_starred() {
    let endpoint = Endpoint::http(&[
        Reply::Says(400, r#"{"error": "bad key open\"sesame or written-in"}"#),
        Reply::Says(503, "resting"),
        Reply::Hang,
    ]);
    let (broker, daemon) = start(&webhook(
        &endpoint.url,
        "body = '${KEY}'\nheaders = { Authorization = 'Bearer written-in' }",
    ));
    (0..2).for_each(|n| broker.send("fleet/a/x", n));
    wait_until("the queue's trouble", || {
        daemon.outbox(&["list"]).contains("503: resting")
    });
    let api = daemon.get("/api/v1/outbox").unwrap().1;
    assert_eq!(
        json(&api)["queues"][0]["last_error"],
        "the endpoint answered 503: resting"
    );
    for text in [daemon.log(), daemon.outbox(&["list"]), api] {
        assert!(
            text.contains("bad key *** or ***") && !text.contains("sesame"),
            "{text}"
        );
    }
}

#[test]
fn beyond_max_waiting_the_oldest_calls_become_dead_letters_and_the_rules_go_on() {
    let endpoint = Endpoint::answering(|_| Reply::Status(503));
    let (broker, daemon) = start(&format!(
        "[limits]\noutbox = 40\n{}",
        webhook(&endpoint.url, "max_waiting = 5")
    ));
    for n in 0..100 {
        broker.send("fleet/a/x", n);
    }
    daemon.wait_for_metric("telerule_dead_letters_added_total", 95.0);
    daemon.wait_for_metric("telerule_outbox_events", 5.0);
    daemon.wait_for_metric("telerule_paused", 0.0);
    assert_eq!(
        json(&daemon.get("/api/v1/outbox").unwrap().1)["queues"][0]["waiting"][4]["payload"],
        "99"
    );
    daemon.wait_for_log("the oldest are being deleted");
}

#[test]
fn check_speaks_of_webhooks_that_would_never_be_called_or_could_stop_the_rules() {
    for (topic, code, said) in [
        (
            "telerule/rule/ofline/+",
            0,
            "did you mean `telerule/rule/offline/+`?",
        ),
        (
            "telerule/rule/offline",
            0,
            "did you mean `telerule/rule/offline/+`?",
        ),
        ("telerule/status", 1, "a daemon that has died calls nothing"),
        ("fleet/#", 0, "set `max_waiting`"),
        ("telerule/rule/offline/van-1", 0, ""),
    ] {
        let rules = webhook(
            "http://127.0.0.1:1",
            "[[rule]]\nname = 'offline'\nsilent = '1m'",
        )
        .replace("fleet/#", topic);
        let ran = Project::new(&rules).run("check", &[], "");
        assert!(
            ran.code == code
                && ran.stderr.contains(said)
                && said.is_empty() == ran.stderr.is_empty(),
            "{topic}: {}",
            ran.stderr
        );
    }
}

#[test]
fn the_made_up_result_of_a_test_call_has_all_that_an_alarm_has() {
    let endpoint = Endpoint::http(&[Reply::Body("thanks")]);
    let body = "body = '%payload.severity%: %payload.summary%'";
    let project = Project::new("");
    let path = project.write("rules.toml", webhook(&endpoint.url, body));
    let ran = crate::support::run(&["webhook", "test", &path, "ops"], "");
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    assert!(
        ran.stdout.contains("info: This is a test call"),
        "{}",
        ran.stdout
    );
    assert!(!ran.stderr.contains("absent"), "{}", ran.stderr);
}

#[test]
fn webhook_test_makes_one_call_and_prints_it_without_its_secrets() {
    let endpoint = Endpoint::http(&[Reply::Body("thanks"), Reply::Says(403, "no")]);
    let project = Project::new("");
    let path = project.write(
        "rules.toml",
        webhook(
            &format!("{}/%topics[1]%", endpoint.url),
            r#"body = '{"n": %n%, "key": "${KEY}"}'"#,
        ),
    );
    let test = |name: &str, variable: &str| {
        let output = telerule()
            .args(["webhook", "test", &path, name, "--payload", r#"{"n": 7}"#])
            .env(variable, KEY)
            .output()
            .unwrap();
        (
            output.status.success(),
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
        )
    };
    let (is_delivered, printed) = test("ops", "KEY");
    let parts = [
        "POST http://",
        "/test-device\n",
        r#"{"n": 7, "key": "***"}"#,
        "answered 200\nthanks",
    ];
    assert!(
        is_delivered && parts.iter().all(|part| printed.contains(part)),
        "{printed}"
    );
    assert_eq!(endpoint.requests()[0].json(), json!({"n": 7, "key": KEY}));
    for (name, variable, fault) in [
        ("ops", "KEY", "answered 403: no"),
        ("opz", "KEY", "did you mean `ops`?"),
        ("ops", "OTHER", "${KEY} is not set"),
    ] {
        let (is_delivered, printed) = test(name, variable);
        assert!(!is_delivered && printed.contains(fault), "{printed}");
    }
    assert_eq!(endpoint.requests().len(), 2);
}
