//! Acting on alarms through the API and the commands, and sending them to Alertmanager.

use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::support::steps::SOURCE;
use crate::support::{
    Client, Daemon, Endpoint, Process, Reply, embedded_broker, eventually, free_port, http, run,
    scratch, wait_until,
};

const RULES: &str = r#"
[[rule]]
name = "warm"
when = "t > 8"
severity = { warning = "t > 8", critical = "t > 12" }
summary = "%device_id()% is at %t%"
values = { "t.now" = "t" }
[[rule]]
name = "seen"
when = "t > 99"
emit = "match"
"#;

fn start(more: &str) -> (Daemon, Client) {
    let port = embedded_broker();
    let daemon = Daemon::start(
        &format!("mqtt://127.0.0.1:{port}"),
        &format!("{SOURCE}{RULES}{more}"),
    );
    (daemon, Client::connect(port, "telerule/#"))
}

#[track_caller]
fn call(daemon: &Daemon, method: &str, path: &str, body: &str) -> http::Answer {
    http::request(
        daemon.http_port,
        &format!("{method} /api/v1{path}"),
        &[],
        body,
    )
    .unwrap()
}

fn column(answer: http::Answer, list: &str, key: &str) -> Value {
    answer.json()[list]
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[key].clone())
        .collect()
}

#[test]
fn actions_are_stored_published_and_logged() {
    let (mut daemon, client) = start("");
    for (device, t) in [("old", 9), ("=grave", 13), ("new", 9), ("fine", 1)] {
        client.publish(
            &format!("d/{device}"),
            json!({"t": t, "timestamp": 1_767_600_000 + i64::from(device == "new")}),
        );
    }
    daemon.wait_for_metric("telerule_devices ", 4.0);
    assert_eq!(
        column(call(&daemon, "GET", "/alarms", ""), "alarms", "device"),
        json!(["=grave", "new", "old"])
    );

    for (method, path, body, status) in [
        ("POST", "fine/rules/warm/acknowledge", "", 409),
        ("POST", "nobody/rules/warm/acknowledge", "", 404),
        ("POST", "old/rules/wram/acknowledge", "", 404),
        ("POST", "old/rules/warm/acknowledge", r#"{"by": 7}"#, 400),
        ("POST", "old/rules/warm/shelve", "{}", 400),
        ("POST", "old/rules/warm/shelve", r#"{"for": "91d"}"#, 400),
        ("POST", "old/rules/warm/shelve", r#"{"for": "soon"}"#, 400),
        ("POST", "old/rules/seen/shelve", r#"{"for": "1h"}"#, 400),
        (
            "POST",
            "old/rules/warm/acknowledge",
            r#"{"by": "=ops", "note": "<b>seen</b>"}"#,
            200,
        ),
        ("POST", "new/rules/warm/shelve", r#"{"for": "2h"}"#, 200),
        ("POST", "fine/rules/warm/shelve", r#"{"for": "1s"}"#, 200),
    ] {
        assert_eq!(
            call(&daemon, method, &format!("/devices/{path}"), body).status,
            status,
            "{path} {body}"
        );
    }
    daemon.process().kill();
    daemon.spawn().wait_ready();
    let actions = client.events("telerule/alarm/", 4);
    assert_eq!(
        Vec::from_iter(actions.iter().map(|it| &it["event"])),
        ["acknowledged", "shelved", "shelved", "unshelved"]
    );
    let alarms = call(&daemon, "GET", "/alarms", "").json()["alarms"].clone();
    assert_eq!(
        json!([
            alarms[1]["suppressed"],
            alarms[2]["acknowledged"],
            alarms[2]["since"],
            alarms[2]["summary"]
        ]),
        json!([true, true, 1_767_600_000.0, "old is at 9"])
    );

    assert_eq!(
        column(
            call(&daemon, "GET", "/alarms/log?device=old", ""),
            "entries",
            "event"
        ),
        json!(["acknowledged", "raised"])
    );
    assert_eq!(
        column(
            call(
                &daemon,
                "GET",
                "/alarms/log?from=1767600001&to=2026-01-05T09:00:00Z",
                ""
            ),
            "entries",
            "device"
        ),
        json!(["new"])
    );
    let next = call(&daemon, "GET", "/alarms/log?limit=5", "").json()["next"].clone();
    assert_eq!(
        column(
            call(
                &daemon,
                "GET",
                &format!("/alarms/log?after={}", next.as_str().unwrap()),
                ""
            ),
            "entries",
            "device"
        ),
        json!(["=grave", "old"])
    );
    let csv = call(&daemon, "GET", "/alarms/log?format=csv", "").body;
    assert!(
        csv.contains(",'=grave,") && csv.contains(",'=ops,") && !csv.contains(",="),
        "{csv}"
    );
    for query in [
        "/alarms?sort=x",
        "/alarms/log?from=then",
        "/alarms/log?format=xml",
        "/alarms/log?limit=0",
    ] {
        assert_eq!(call(&daemon, "GET", query, "").status, 400, "{query}");
    }

    let address = format!("127.0.0.1:{}", daemon.http_port);
    let alarms = |arguments: &[&str]| {
        run(
            &[&["alarms"], arguments, &["--http", &address]].concat(),
            "",
        )
    };
    assert_eq!(
        alarms(&["acknowledge", "warm/=grave", "--by", "ops"]).stdout,
        "warm/=grave is acknowledged\n"
    );
    assert!(
        alarms(&["shelve", "warm", "old", "--for", "1d"])
            .stdout
            .starts_with("warm/old is shelved until 2")
    );
    assert!(
        alarms(&["acknowledge", "warm/fine"])
            .stderr
            .contains("does not stand")
    );
    assert_eq!(alarms(&["unshelve", "warm/new"]).code, 0);
    assert_eq!(call(&daemon, "DELETE", "/devices/new", "").status, 200);
    let listed = alarms(&["list"]).stdout;
    assert!(
        listed.lines().count() == 3
            && listed
                .lines()
                .nth(1)
                .unwrap()
                .starts_with("critical  warm/=grave"),
        "{listed}"
    );
}

#[test]
fn each_alertmanager_is_told_what_differs_and_one_that_fails_is_told_again() {
    let (steady, failing) = (Endpoint::http(&[]), Endpoint::http(&[Reply::Status(503)]));
    let (daemon, client) = start(&format!(
        "[alertmanager]\nurl = ['{}', '{}/am/']\nrules = ['w*']",
        steady.url, failing.url
    ));
    client.publish("d/a", json!({"t": 9}));
    let first = steady.wait_for(1)[0].json()[0].clone();
    assert_eq!(
        first["labels"],
        json!({"alertname": "warm", "device": "a", "source": "s", "severity": "warning"})
    );
    assert_eq!(
        first["annotations"],
        json!({"t_now": "9", "summary": "a is at 9"})
    );
    let again = failing.wait_for(2);
    assert_eq!(
        (again[1].path.as_str(), &again[1].json()[0]["labels"]),
        ("/am/api/v2/alerts", &first["labels"])
    );
    daemon.wait_for_log("it answered 503");

    client.publish("d/a", json!({"t": 13}));
    let alerts = eventually("the new severity", || {
        steady
            .requests()
            .iter()
            .map(|it| it.json())
            .find(|it| it[1].is_object())
    });
    assert_eq!(
        [
            &alerts[0]["labels"]["severity"],
            &alerts[1]["labels"]["severity"]
        ],
        ["warning", "critical"]
    );
    assert!(
        alerts[0]["endsAt"].as_str() < first["endsAt"].as_str()
            && first["endsAt"].as_str() < alerts[1]["endsAt"].as_str()
    );
}

#[test]
#[ignore = "needs Alertmanager"]
fn an_alarm_reaches_alertmanager_comes_back_after_its_restart_and_resolves() {
    let (port, folder) = (free_port(), scratch());
    std::fs::write(
        folder.path().join("am.yml"),
        "route: {receiver: nobody}\nreceivers: [{name: nobody}]\n",
    )
    .unwrap();
    let mut command = Command::new("prometheus-alertmanager");
    command.current_dir(&folder).stderr(Stdio::null()).args([
        "--config.file=am.yml",
        "--storage.path=.",
        "--cluster.listen-address=",
        &format!("--web.listen-address=127.0.0.1:{port}"),
    ]);
    let mut alertmanager = Process::spawn(&mut command);
    let wait_for = |severities: Value| {
        wait_until(&format!("the alerts {severities}"), || {
            let alerts = http::request(port, "GET /api/v2/alerts", &[], "")
                .and_then(|answer| serde_json::from_str::<Vec<Value>>(&answer.body).ok());
            alerts.is_some_and(|alerts| {
                Value::from_iter(
                    alerts
                        .iter()
                        .map(|alert| alert["labels"]["severity"].clone()),
                ) == severities
            })
        });
    };
    let (mut daemon, client) = start(&format!("[alertmanager]\nurl = 'http://127.0.0.1:{port}'"));
    client.publish("d/a", json!({"t": 9}));
    wait_for(json!(["warning"]));
    alertmanager.kill();
    let _restarted = Process::spawn(&mut command);
    wait_for(json!(["warning"]));
    client.publish("d/a", json!({"t": 13}));
    wait_for(json!(["critical"]));
    daemon.process().kill();
    daemon.spawn().wait_ready();
    client.publish("d/a", json!({"t": 1}));
    wait_for(json!([]));
}
