//! Who is let in. Every request goes to the test's own daemon, on loopback.

use super::RULES;
use crate::support::{Daemon, Project, embedded_broker, http, telerule};

fn daemon(address: &str, more: &str) -> Daemon {
    let mut daemon = Daemon::new("");
    let (broker, port) = (
        format!("mqtt://127.0.0.1:{}", embedded_broker()),
        daemon.http_port,
    );
    daemon.write(
        "rules.toml",
        &format!("{RULES}[http]\nlisten = '{address}:{port}'\n{more}"),
    );
    daemon.command = telerule();
    daemon.command.current_dir(daemon.path("")).args([
        "run",
        "rules.toml",
        "--state",
        "state",
        "--mqtt",
        &broker,
    ]);
    daemon.command.env("TOKEN", "open-sesame");
    daemon.spawn().wait_ready();
    daemon
}

/// Of the console, a read, a write and the description.
fn statuses(daemon: &Daemon, headers: &[&str]) -> [u16; 4] {
    [
        "GET /",
        "GET /api/v1/rules",
        "POST /api/v1/outbox/retry",
        "GET /api/v1/openapi.json",
    ]
    .map(|request| {
        http::request(daemon.http_port, request, headers, "")
            .unwrap()
            .status
    })
}

#[test]
fn on_loopback_a_foreign_host_or_origin_is_refused() {
    let daemon = daemon("127.0.0.1", "");
    for (headers, status) in [
        (&[][..], 200),
        (
            &["Host: localhost:8000", "Origin: http://localhost:8000"],
            200,
        ),
        (&["Host: [::1]:8000"], 200),
        (&["Host: elsewhere.example"], 403),
        (&["Host: localhost.elsewhere.example"], 403),
        (
            &[
                "Host: 127.0.0.1.elsewhere.example",
                "Origin: http://127.0.0.1.elsewhere.example",
            ],
            403,
        ),
        (&["Origin: http://elsewhere.example"], 403),
        (
            &["Host: localhost:8000", "Origin: http://localhost:3000"],
            403,
        ),
        (&["Origin: null"], 403),
    ] {
        assert_eq!(statuses(&daemon, headers), [status; 4], "{headers:?}");
    }
    let page = http::request(daemon.http_port, "GET /", &[], "").unwrap();
    assert!(
        page.head
            .contains("content-security-policy: default-src 'none'")
            && !page.head.contains("unsafe")
    );
}

#[test]
fn beyond_loopback_and_without_a_token_only_monitoring_is_served() {
    let daemon = daemon("0.0.0.0", "");
    assert_eq!(statuses(&daemon, &["Authorization: Bearer "]), [403; 4]);
    assert_eq!(daemon.get("/console/src/main.js").unwrap().0, 403);
    assert_eq!(
        ["/metrics", "/healthz", "/readyz"].map(|path| daemon.get(path).unwrap().0),
        [200; 3]
    );
    daemon.wait_for_log("set `token` under [http]");
}

#[test]
fn a_token_is_asked_for_wherever_there_is_one() {
    for address in ["0.0.0.0", "127.0.0.1"] {
        let daemon = daemon(address, "token = '${TOKEN}'");
        for wrong in [
            "X: y",
            "Authorization: Bearer open",
            "Authorization: Bearer ",
            "Authorization: Basic open-sesame",
        ] {
            assert_eq!(statuses(&daemon, &[wrong]), [401; 4], "{wrong}");
        }
        assert_eq!(
            statuses(&daemon, &["Authorization: Bearer open-sesame"]),
            [200; 4]
        );
        let by_name = statuses(
            &daemon,
            &["Authorization: bearer open-sesame", "Host: rules.example"],
        );
        assert_eq!(by_name, [if address == "0.0.0.0" { 200 } else { 403 }; 4]);
        assert_eq!(
            ["/metrics", "/console/../api/v1/rules"].map(|path| daemon.get(path).unwrap().0),
            [200, 404]
        );
        assert!(!daemon.log().contains("open-sesame"));
    }
}

#[test]
fn an_empty_token_does_not_load() {
    let checked = Project::new(&format!("{RULES}[http]\ntoken = ''")).run("check", &[], "");
    assert!(
        checked.code == 1 && checked.stderr.contains("cannot carry this token"),
        "{}",
        checked.stderr
    );
}
