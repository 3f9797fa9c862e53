//! State through edits and a broker's loss of memory, and `telerule state`.

use serde_json::{Value, json};

use crate::support::steps::SOURCE;
use crate::support::{Broker, Client, Daemon, Ran, embedded_broker, run};

const RULES: &str = "[[rule]]\nname = 'hot'\nwhen = 't > 8'\n[[calculator]]\nname = 'spells'\nselectors = [{ type = 'expression', expression = 't > 8' }]\n";

fn state(daemon: &Daemon, arguments: &[&str]) -> Ran {
    run(
        &[
            &["state"],
            arguments,
            &["--state", daemon.path("state").to_str().unwrap()],
        ]
        .concat(),
        "",
    )
}

#[test]
fn a_start_with_the_wrong_rules_deletes_nothing_and_state_follows_a_new_name() {
    let port = embedded_broker();
    let mut daemon = Daemon::start(
        &format!("mqtt://127.0.0.1:{port}"),
        &format!("{SOURCE}{RULES}"),
    );
    let client = Client::connect(port, "telerule/#");
    client.publish("d/a", json!({"t": 9}));
    let raised = client.wait_for("telerule/rule/hot/a", 1).remove(0);

    let renamed = format!("{}{RULES}", SOURCE.replace("'s'", "'cold'"));
    daemon.reload(&renamed);
    daemon.wait_for_log("no longer names source `s`, so its state is set aside for 30days: 1 device, 1 standing alarm, 1 interval");
    assert_eq!(client.wait_for("telerule/rule/hot/a", 2)[1].1, "");
    let listed = state(&daemon, &["list"]).stdout;
    assert!(
        listed
            .lines()
            .any(|line| line.starts_with("source      s ") && line.contains("set aside since")),
        "{listed}"
    );
    assert_eq!(
        state(&daemon, &["rename", "s", "cold"]).code,
        1,
        "the daemon is running"
    );

    assert!(daemon.process().terminate());
    assert!(state(&daemon, &["drop", "cold"]).stderr.contains("in use"));
    assert!(
        state(&daemon, &["drop", "nope"])
            .stderr
            .contains("state list")
    );
    assert_eq!(state(&daemon, &["rename", "s", "cold"]).code, 0);
    daemon.spawn().wait_ready();
    assert_eq!(client.wait_for("telerule/rule/hot/a", 3)[2], raised);
    let intervals: Value = serde_json::from_str(
        &daemon
            .get("/api/v1/intervals?device=a&calculator=spells")
            .unwrap()
            .1,
    )
    .unwrap();
    assert_eq!(
        intervals["intervals"][0]["interval"]["id"], 1,
        "{intervals}"
    );

    daemon.reload(&SOURCE.replace("'s'", "'cold'"));
    assert!(daemon.process().terminate());
    assert_eq!(
        state(&daemon, &["drop", "spells"]).stdout,
        "the state of calculator `spells` of source `cold` is deleted: 1 device, 1 interval\n"
    );
    assert!(!state(&daemon, &["list"]).stdout.contains("spells"));
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_broker_that_restarts_empty_gets_what_it_retained_and_home_assistant_its_sensors() {
    let mut broker = Broker::mosquitto("");
    let settings = "[mqtt]\nstatus_topic = 'alive'\n[homeassistant]\n[[route]]\ntopic = 'telerule/rule/#'\nto = 'routed'\n";
    let _daemon = Daemon::start(&broker.url(), &format!("{settings}{SOURCE}{RULES}"));
    let client = Client::connect(broker.port, "#");
    client.publish("d/a", json!({"t": 9}));
    let topics = [
        "telerule/rule/hot/a",
        "telerule/state/gw/calcs/spells/devices/a/active",
        "homeassistant/binary_sensor/",
    ];
    let before = topics.map(|topic| client.wait_for(topic, 1).remove(0));
    assert!(
        before[2].1.contains(r#""availability_topic":"alive""#),
        "{before:?}"
    );
    client.publish("homeassistant/status", "online");
    client.wait_for(topics[2], 2);

    broker.process.kill();
    broker.lose_saved_queues();
    broker.start_again();
    let newcomer = Client::connect(broker.port, "#");
    assert_eq!(
        topics.map(|topic| newcomer.wait_for(topic, 1).remove(0)),
        before
    );
    assert_eq!(
        (
            client.received("routed").len(),
            newcomer.received("routed").len()
        ),
        (1, 0)
    );
}
