//! The alerts, the scrape configuration and the dashboard.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::Value;

use super::shipped;
use crate::support::{Broker, Client, Daemon, Process, eventually, free_port, http_get, scratch};

#[test]
#[ignore = "needs promtool"]
fn each_alert_fires_when_it_should_and_not_before() {
    let output = Command::new("promtool")
        .args(["test", "rules"])
        .arg(shipped("prometheus/alerts_test.yml"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
#[ignore = "needs Prometheus and Mosquitto"]
fn prometheus_scrapes_the_daemon_and_answers_every_query_of_the_dashboard() {
    let broker = Broker::mosquitto("");
    let rules = format!(
        "[[source]]\nname = 's'\ntopic = 's/+'\n[[rule]]\nname = 'r'\nwhen = 'value > 1'\n\
         [[webhook]]\nname = 'w'\ntopic = 'never'\nurl = 'http://127.0.0.1:{}'",
        free_port()
    );
    let (daemon, client) = (
        Daemon::start(&broker.url(), &rules),
        Client::connect(broker.port, "none"),
    );
    let (folder, port) = (scratch(), free_port());
    let [settings, alerts] = ["prometheus.yml", "alerts.yml"]
        .map(|name| fs::read_to_string(shipped("prometheus").join(name)).unwrap());
    let settings = settings
        .replace("9464", &daemon.http_port.to_string())
        .replace("15s", "1s");
    fs::write(folder.path().join("prometheus.yml"), settings)
        .and(fs::write(folder.path().join("alerts.yml"), &alerts))
        .unwrap();
    let flags = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        &format!("--web.listen-address=127.0.0.1:{port}"),
    ];
    let _prometheus = Process::spawn(
        Command::new("prometheus")
            .args(flags)
            .current_dir(&folder)
            .stderr(Stdio::null()),
    );

    let dashboard: Value =
        serde_json::from_slice(&fs::read(shipped("grafana/dashboard.json")).unwrap()).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let mut queries: Vec<&str> = targets
        .map(|target| target["expr"].as_str().unwrap())
        .collect();
    assert!(queries.len() > 10);
    // An alert on a metric that does not exist would never fire.
    queries.extend(
        regex::Regex::new(r"telerule_\w+")
            .unwrap()
            .find_iter(&alerts)
            .map(|name| name.as_str()),
    );
    for query in queries {
        let query = query
            .replace("$instance", ".*")
            .replace("$__rate_interval", "1m");
        let encoded: String = url::form_urlencoded::byte_serialize(query.as_bytes()).collect();
        eventually(&format!("a number for {query}"), || {
            client.publish("s/a", 5);
            let answer: Value =
                serde_json::from_str(&http_get(port, &format!("/api/v1/query?query={encoded}"))?.1)
                    .ok()?;
            assert_eq!(answer["status"], "success", "{query}: {answer}");
            answer["data"]["result"][0]["value"][1]
                .as_str()?
                .parse()
                .ok()
                .filter(|number: &f64| number.is_finite())
        });
    }
}
