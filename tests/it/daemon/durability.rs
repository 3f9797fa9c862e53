//! Nothing lost and nothing counted twice.

use std::fs;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use super::{COUNTING, DEVICES, assert_counted_once, json, publish_counts, stage};
use crate::support::{Broker, Client, Daemon, Endpoint, Proxy, Reply, wait_until};

#[test]
#[ignore = "needs Mosquitto"]
fn twenty_kills_under_load_lose_nothing_and_count_nothing_twice() {
    for version in ["5", "3.1.1"] {
        let endpoint = Endpoint::http(&[]);
        let webhook = format!(
            "[[webhook]]\nname = 'ops'\ntopic = 'telerule/rule/count/0'\nurl = '{}'",
            endpoint.url
        );
        let (_broker, mut daemon, client) = stage(&format!(
            "[mqtt]\nversion = '{version}'\n{COUNTING}{webhook}"
        ));
        let mut random = fastrand::Rng::with_seed(20);
        for round in 0..20 {
            publish_counts(&client, round * 700..(round + 1) * 700);
            sleep(Duration::from_millis(random.u64(..250)));
            daemon.process().kill();
            daemon.spawn();
        }
        assert_counted_once(&client, 14_000);

        daemon.wait_for_metric("telerule_outbox_events", 0.0);
        let mut seen = std::collections::HashSet::new();
        let calls = endpoint
            .requests()
            .into_iter()
            .filter(|call| seen.insert(call.header("webhook-id").to_owned()));
        assert!(
            calls
                .map(|call| call.json())
                .eq(client.events("telerule/rule/count/0", 2000))
        );
    }
}

#[test]
#[ignore = "needs NATS"]
fn kills_lose_nothing_on_nats_either() {
    let broker = Broker::nats();
    let client = Client::connect(broker.port, "telerule/#");
    let mut daemon = Daemon::start(
        &broker.url(),
        &format!("[mqtt]\nconnect_delay = '3s'\n{COUNTING}"),
    );
    for round in 0..3 {
        // NATS soon reuses a packet id, so an equal payload could pass for a redelivery.
        for message in round * 700..(round + 1) * 700 {
            let payload = serde_json::json!({"n": message / DEVICES / 2, "serial": message});
            client.publish(&format!("fleet/{}", message % DEVICES), payload);
        }
        // NATS 2.10.27 itself loses what it is just sending when a connection breaks.
        client.flush();
        client.events("telerule/rule/count/", round * 700 + 1);
        sleep(Duration::from_millis(100));
        daemon.process().kill();
        daemon.spawn();
    }
    assert_counted_once(&client, 2100);
}

#[test]
#[ignore = "needs Mosquitto"]
fn an_open_alarm_and_a_running_timer_survive_a_kill() {
    let rules = "[[source]]\nname = 'cold'\ntopic = 'cold/{device}'\n[[rule]]\nname = 'warm'\nwhen = 't > 8'\n\
                 [[rule]]\nname = 'spoiling'\nwhen = 't > 8'\nfor = '3s'";
    let (_broker, mut daemon, client) = stage(rules);
    client.publish("cold/a", r#"{"t": 9}"#);
    client.events("telerule/rule/warm/a", 1);
    daemon.process().kill();
    daemon.spawn();
    assert_eq!(
        client.events("telerule/rule/spoiling/a", 1)[0]["result"],
        true
    );

    client.publish("cold/a", r#"{"t": 10}"#);
    client.publish("cold/a", r#"{"t": 2}"#);
    let results: Vec<_> = client
        .events("telerule/rule/warm/a", 2)
        .iter()
        .map(|event| event["result"].clone())
        .collect();
    assert_eq!(results, [true, false]);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_cut_connection_loses_nothing() {
    let broker = Broker::mosquitto("");
    let (proxy, client) = (
        Proxy::to(broker.port),
        Client::connect(broker.port, "telerule/#"),
    );
    let mut daemon = Daemon::start(&proxy.url, COUNTING);
    for round in 0..4 {
        publish_counts(&client, round * 1500..(round + 1) * 1500);
        client.events("telerule/rule/count/", round * 1500 + 1);
        proxy.cut();
        wait_until("a new connection", || {
            daemon.log().matches("connected to").count() > round + 1
        });
        daemon.wait_ready();
    }
    assert_counted_once(&client, 6000);
    assert_eq!(daemon.metric("telerule_mqtt_gaps_total"), 0.0);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_broker_that_restarts_with_its_queue_delivers_the_backlog() {
    let (mut broker, mut daemon, client) = stage(COUNTING);
    publish_counts(&client, 0..500);
    client.events("telerule/rule/count/", 500);
    daemon.process().signal("STOP");
    publish_counts(&client, 500..3000);
    client.flush();
    assert!(broker.process.terminate());
    daemon.process().signal("CONT");
    daemon.wait_for_metric("telerule_mqtt_connected", 0.0);
    assert_eq!(daemon.get("/readyz").unwrap().0, 503);

    broker.start_again();
    assert_counted_once(&client, 3000);
    assert_eq!(daemon.metric("telerule_mqtt_gaps_total"), 0.0);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_broker_that_has_lost_our_session_is_subscribed_to_again_and_the_gap_reported() {
    let (mut broker, mut daemon, client) = stage(COUNTING);
    publish_counts(&client, 0..100);
    client.events("telerule/rule/count/", 100);
    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    assert!(broker.process.terminate());
    broker.lose_saved_queues();
    broker.start_again();

    daemon.wait_for_log("possible gap");
    daemon.wait_ready();
    client.wait_subscribed(2);
    publish_counts(&client, 100..200);
    assert_counted_once(&client, 200);
    assert_eq!(daemon.metric("telerule_mqtt_gaps_total"), 1.0);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_five_megabyte_message_is_rejected_and_harms_no_other() {
    for version in ["5", "3.1.1"] {
        let (_broker, daemon, client) =
            stage(&format!("[mqtt]\nversion = '{version}'\n{COUNTING}"));
        publish_counts(&client, 0..50);
        client.publish(
            "fleet/0",
            format!(r#"{{"n": 1, "padding": "{}"}}"#, "x".repeat(5 << 20)),
        );
        publish_counts(&client, 50..100);
        assert_counted_once(&client, 100);
        assert_eq!(
            json(&client.wait_for("telerule/rejected/fleet", 1)[0].1)["topic"],
            "fleet/0"
        );
        assert_eq!(daemon.metric("telerule_messages_rejected_total"), 1.0);
        assert_eq!(daemon.log().matches("connected to").count(), 1);
    }
}

#[test]
#[ignore = "needs Mosquitto, and `unshare` to mount a small disk"]
fn a_full_disk_pauses_the_daemon_until_there_is_room() {
    let broker = Broker::mosquitto("");
    let client = Client::connect(broker.port, "telerule/#");
    let mut daemon = Daemon::new(&format!("[mqtt]\nurl = '{}'\n{COUNTING}", broker.url()));
    let mut confined = Command::new("unshare");
    confined.args([
        "-rm",
        "sh",
        "-c",
        r#"mkdir state && mount -t tmpfs -o size=16m tmpfs state && exec "$@""#,
        "sh",
    ]);
    confined
        .arg(daemon.command.get_program())
        .args(daemon.command.get_args())
        .current_dir(daemon.path(""));
    daemon.command = confined;
    daemon.spawn().wait_ready();

    let filler = format!("/proc/{}/cwd/state/filler", daemon.process().0.id());
    assert_eq!(
        fs::write(&filler, vec![0; 16 << 20]).unwrap_err().kind(),
        std::io::ErrorKind::StorageFull
    );
    publish_counts(&client, 0..3000);
    daemon.wait_for_log("cannot write the state: database or disk is full");
    assert_eq!(
        (
            daemon.get("/healthz").unwrap().0,
            daemon.get("/readyz").unwrap().0
        ),
        (200, 503)
    );

    fs::remove_file(filler).unwrap();
    assert_counted_once(&client, 3000);
    daemon.wait_ready();
}

#[test]
#[ignore = "needs Mosquitto and `prlimit`"]
fn what_could_not_be_stored_was_not_acknowledged() {
    let (_broker, mut daemon, client) = stage(COUNTING);
    let pid = daemon.process().0.id().to_string();
    // Less than one page of the write-ahead log, so that not even the smallest commit fits.
    assert!(
        Command::new("prlimit")
            .args(["--pid", &pid, "--fsize=1024"])
            .status()
            .unwrap()
            .success()
    );
    publish_counts(&client, 0..300);
    client.flush();
    wait_until("several failed commits", || {
        daemon.metric("telerule_commit_failures_total") >= 3.0
    });
    assert_eq!(client.received("telerule/rule/"), []);
    daemon.process().kill();
    daemon.spawn();
    assert_counted_once(&client, 300);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_full_outbox_leaves_messages_with_the_broker_until_it_drains() {
    let endpoint = Endpoint::http(&[Reply::Hang]);
    let webhook = format!(
        "[[webhook]]\nname = 'ops'\ntopic = 'fleet/+'\nurl = '{}'\ntimeout = '1h'",
        endpoint.url
    );
    let (_broker, mut daemon, client) =
        stage(&format!("[limits]\noutbox = 9\n{COUNTING}{webhook}"));
    for message in 0..9 {
        publish_counts(&client, message..message + 1);
        client.events("telerule/rule/count/", message + 1);
    }
    daemon.wait_for_metric("telerule_outbox_events", 9.0);
    publish_counts(&client, 9..300);
    client.flush();
    daemon.wait_for_log("the outbox has reached its limit");
    assert_eq!(
        (
            daemon.metric("telerule_messages_total"),
            daemon.get("/readyz").unwrap().0
        ),
        (9.0, 503)
    );

    assert!(daemon.process().terminate());
    daemon.spawn();
    assert_counted_once(&client, 300);
    endpoint.wait_for(302);
}
