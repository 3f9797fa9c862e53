//! Boards on their way to a server that answers as Vestaboard's APIs are described to.

use std::time::Duration;

use serde_json::{Value, json};

use super::stage;
use crate::support::{Endpoint, Reply};

fn rules(endpoint: &Endpoint, keys: &str) -> String {
    format!(
        "[[source]]\nname = 'home'\ntopic = 'home/{{device}}'\n[[board]]\nname = 'hall'\nsize = '3x15'\n\
         lines = ['{{{{= IFERROR(home.door.word, \"\") }}}}']\nvestaboard = {{ url = '{}', key = 'k', {keys} }}",
        endpoint.url
    )
}

/// A grid whose only tile has this code.
fn grid(code: u8) -> Value {
    let mut rows = [[0; 15]; 3];
    rows[0][0] = code;
    json!(rows)
}

#[test]
#[ignore = "needs Mosquitto"]
fn each_api_gets_its_own_path_header_and_body() {
    for (keys, path, header, body) in [
        (
            "api = 'local'",
            "/local-api/message",
            "x-vestaboard-local-api-key",
            grid(1),
        ),
        (
            "api = 'local', strategy = 'row'",
            "/local-api/message",
            "x-vestaboard-local-api-key",
            json!({"characters": grid(1), "strategy": "row"}),
        ),
        (
            "api = 'read-write'",
            "/",
            "x-vestaboard-read-write-key",
            grid(1),
        ),
        (
            "api = 'cloud'",
            "/",
            "x-vestaboard-token",
            json!({"characters": grid(1)}),
        ),
    ] {
        let endpoint = Endpoint::http(&[]);
        let (_broker, daemon, client) = stage(&rules(&endpoint, keys));
        client.wait_for("telerule/board/hall", 1);
        daemon.wait_for_metric("telerule_outbox_events", 0.0);
        // Only the local API takes the blank grid that the board starts with.
        let blanks = usize::from(keys.contains("local"));
        client.publish("home/door", json!({"word": "A"}));
        let call = endpoint.wait_for(blanks + 1).remove(blanks);
        assert_eq!(
            (&*call.path, call.header(header), call.json()),
            (path, "k", body)
        );
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn requests_are_paced_only_the_newest_grid_waits_and_a_wrong_key_is_not_retried() {
    let endpoint = Endpoint::http(&[
        Reply::With(429, "retry-after", "3"),
        Reply::Status(409),
        Reply::Status(401),
    ]);
    let (_broker, daemon, client) = stage(&rules(&endpoint, "api = 'read-write', every = '2s'"));
    let show = |word: &str| client.publish("home/door", json!({"word": word}));
    show("A");
    endpoint.wait_for(1);
    ["B", "C", "D"].into_iter().for_each(show);
    endpoint.wait_for(2);
    // By its turn the board is back to what it shows.
    let drawn = client.received("telerule/board/hall").len();
    for (count, word) in ["E", "D"].into_iter().enumerate() {
        show(word);
        client.wait_for("telerule/board/hall", drawn + count + 1);
    }
    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    show("F");
    daemon.wait_for_log("it answered 401: check `key`");
    daemon.wait_for_metric("telerule_outbox_events", 0.0);

    let calls = endpoint.requests();
    assert_eq!(
        calls.iter().map(|call| call.json()).collect::<Vec<_>>(),
        [1, 4, 6].map(grid)
    );
    assert!(
        calls[1].at - calls[0].at >= Duration::from_secs(3)
            && calls[2].at - calls[1].at >= Duration::from_secs(2)
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_mended_key_gets_the_standing_grid_at_the_same_pace_also_after_a_restart() {
    let endpoint = Endpoint::http(&[Reply::Status(401), Reply::Status(401)]);
    let rules = rules(&endpoint, "api = 'read-write', every = '2s'");
    let (_broker, mut daemon, client) = stage(&rules);
    client.publish("home/door", json!({"word": "A"}));
    daemon.wait_for_log("check `key`");
    daemon.reload(&rules.replace("'k'", "'second'"));
    daemon.wait_for_metric("telerule_vestaboard_calls_total", 2.0);
    assert!(daemon.process().terminate());
    daemon.write("rules.toml", &rules.replace("'k'", "'third'"));
    daemon.spawn();
    let calls = endpoint.wait_for(3);
    for (pair, key) in calls.windows(2).zip(["second", "third"]) {
        assert_eq!(
            (
                pair[1].header("x-vestaboard-read-write-key"),
                pair[1].json()
            ),
            (key, grid(1))
        );
        assert!(pair[1].at - pair[0].at >= Duration::from_secs(2));
    }
}
