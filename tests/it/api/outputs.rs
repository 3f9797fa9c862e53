//! Boards, the outbox and the event stream.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};

use super::{Stage, column};
use crate::support::{Endpoint, Reply, eventually, http};

#[test]
fn boards_show_what_was_published_also_after_a_restart() {
    let mut stage = Stage::new(
        "[[board]]\nname = 'all'\nsize = '1x3'\nlines = ['{{rules.speeding.count}}{red}']\n\
         [[board]]\nname = 'own'\neach = 'fleet'\nsize = '1x3'\nlines = ['{{message.speed}}']",
    );
    stage.publish([("van", json!({"speed": 85})), ("bus", json!({"speed": 12}))]);
    let published: Value = stage.client.wait_for("telerule/board/own/bus", 1)[0]
        .1
        .parse()
        .unwrap();
    assert!(stage.daemon.process().terminate());
    stage.daemon.spawn().wait_ready();
    let boards = &stage.get("boards")["boards"];
    assert_eq!(boards[0]["frames"][0]["codes"], json!([[27, 63, 0]]));
    assert_eq!(boards[1]["frames"].as_array().unwrap().len(), 2);
    assert_eq!(
        column(&stage.get("boards?device=bus")["boards"], "/frames/0/codes"),
        json!([published["codes"]])
    );
}

#[test]
fn waiting_calls_are_listed_and_dead_letters_are_paged_and_retried() {
    let (stuck, refusing) = (
        Endpoint::http(&[Reply::Hang]),
        Endpoint::http(&[Reply::Status(400); 3]),
    );
    let hook = |name, url| {
        format!(
            "[[webhook]]\nname = '{name}'\ntopic = 'fleet/+'\nurl = '{url}/hush'\ntimeout = '1h'\n"
        )
    };
    let stage = Stage::new(&[hook("stuck", &stuck.url), hook("ops", &refusing.url)].concat());
    stage.publish((1..=3).map(|n| ("van", json!(n))));
    let first = eventually("three dead letters", || {
        Some(stage.get("outbox?limit=2")).filter(|it| it["total"] == 3)
    });
    assert_eq!(
        (&first["queues"][0]["name"], &first["queues"][0]["depth"]),
        (&json!("webhook/stuck"), &json!(3))
    );
    assert_eq!(
        column(&first["dead_letters"], "/payload"),
        json!(["1", "2"])
    );
    assert!(
        !first.to_string().contains("hush"),
        "a URL may hold a secret"
    );
    let second = stage.get(&format!("outbox?after={}", first["next"]));
    assert_eq!(
        (column(&second["dead_letters"], "/payload"), &second["next"]),
        (json!(["3"]), &Value::Null)
    );

    assert_eq!(
        stage.post(
            "outbox/retry",
            json!({"id": first["dead_letters"][1]["id"]})
        ),
        json!({"retried": 1})
    );
    assert_eq!(refusing.wait_for(4)[3].body, "2");
    assert_eq!(stage.ok("POST", "outbox/retry", ""), json!({"retried": 2}));
    refusing.wait_for(6);
    assert_eq!(stage.get("status")["dead_letters"], 0);
}

/// The stream's lines, once it has begun.
fn stream(stage: &Stage, query: &str) -> impl Iterator<Item = String> + use<> {
    let stream = http::send(
        stage.daemon.http_port,
        &format!("GET /api/v1/events{query}"),
        &[],
        "",
    )
    .unwrap();
    let mut lines = BufReader::new(stream).lines().map(Result::unwrap);
    assert!(lines.any(|line| line == ": connected"));
    lines
}

#[test]
fn the_stream_gives_the_events_that_pass_its_filter() {
    let stage = Stage::new("");
    let mut lines = stream(&stage, "?topic=telerule/rule/%2B/van");
    stage.publish([("bus", json!({"speed": 99})), ("van", json!({"speed": 99}))]);
    let event: Value = lines
        .find_map(|line| line.strip_prefix("data: ")?.parse().ok())
        .unwrap();
    let payload = &stage.client.events("telerule/rule/speeding/van", 1)[0];
    assert_eq!(
        event,
        json!({"topic": "telerule/rule/speeding/van", "payload": payload, "retain": true})
    );
}

#[test]
fn the_stream_cuts_a_large_payload_short() {
    let stage = Stage::new("[[route]]\ntopic = 'fleet/+'\nto = 'copies/%topics[1]%'");
    let mut lines = stream(&stage, "?topic=copies/van");
    stage.publish([("van", json!({"note": "x".repeat(100_000)}))]);
    let event: Value = lines
        .find_map(|line| line.strip_prefix("data: ")?.parse().ok())
        .unwrap();
    assert_eq!(event["payload"].as_str().unwrap().len(), 64 << 10);
}

#[test]
fn a_viewer_that_does_not_read_holds_up_nothing_and_is_told_what_it_missed() {
    let stage = Stage::new("[[rule]]\nname = 'each'\nwhen = 'true'\nemit = 'match'");
    let mut unread = stream(&stage, "");
    stage.client.publish(
        "fleet/van",
        Value::from_iter((0..5000).map(|n| json!({"speed": 1, "n": n}))),
    );
    stage.client.wait_for("telerule/rule/each/van", 5000);
    assert!(unread.any(|line| line == "event: missed"));
}
