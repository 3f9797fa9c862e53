//! Brokers that ignore, refuse, hang up or are busy.

use super::json;
use crate::support::{Act, Broker, Daemon, Packet, ScriptedBroker, wait_until};

const ALARM: &str =
    "[[source]]\nname = 'cold'\ntopic = 'cold/{device}'\n[[rule]]\nname = 'warm'\nwhen = 't > 8'\n";
const WARM: &str = r#"{"t": 9}"#;

fn is_about(packet: &Packet, device: &str) -> bool {
    matches!(packet, Packet::Publish { topic, .. } if topic.ends_with(device))
}

fn is_alarm(packet: &Packet) -> bool {
    matches!(packet, Packet::Publish { payload, .. } if payload.contains(r#""result":true"#))
}

fn results(payloads: &[String]) -> Vec<bool> {
    payloads
        .iter()
        .map(|payload| json(payload)["result"] == true)
        .collect()
}

#[test]
fn an_unanswered_publish_is_sent_again_and_the_newest_is_retained_last() {
    let broker = ScriptedBroker::start(|packet, times| {
        if is_alarm(packet) && times == 0 {
            Act::Ignore
        } else {
            Act::Accept
        }
    });
    let daemon = Daemon::start(&broker.url, &format!("[mqtt]\nkeep_alive = '5s'\n{ALARM}"));
    broker.send("cold/a", WARM);
    broker.send("cold/a", r#"{"t": 2}"#);
    assert_eq!(
        results(&broker.wait_for("telerule/rule/", 3)),
        [false, true, false]
    );
    daemon.wait_for_metric("telerule_outbox_events", 0.0);
}

#[test]
fn a_topic_over_its_quota_waits_in_order_while_the_others_go_once_each() {
    let broker = ScriptedBroker::start(|packet, times| {
        if is_about(packet, "/full") && is_alarm(packet) && times < 2 {
            Act::Refuse(0x97)
        } else {
            Act::Accept
        }
    });
    let daemon = Daemon::start(&broker.url, ALARM);
    broker.send("cold/full", WARM);
    broker.send("cold/full", r#"{"t": 2}"#);
    (0..200).for_each(|device| broker.send(&format!("cold/d{device}"), WARM));
    wait_until("the refused alarm and what followed it", || {
        results(&broker.wait_for("telerule/rule/warm/full", 2)).ends_with(&[true, false])
    });
    daemon.wait_for_metric("telerule_outbox_events", 0.0);
    assert_eq!(broker.wait_for("telerule/rule/warm/d", 200).len(), 200);
    assert_eq!(
        broker.count(|packet| matches!(packet, Packet::Connect { .. })),
        2
    );
    assert_eq!(daemon.metric("telerule_dead_letters "), 0.0);
}

#[test]
fn a_busy_broker_is_no_fault_of_the_message() {
    let codes = [0x89, 0x8B, 0x8E, 0x96, 0x97, 0x89];
    let broker = ScriptedBroker::start(move |packet, times| match codes.get(times) {
        Some(code) if is_alarm(packet) => Act::Disconnect(*code),
        _ => Act::Accept,
    });
    let daemon = Daemon::start(&broker.url, ALARM);
    broker.send("cold/a", WARM);
    broker.wait_for("telerule/rule/warm/a", 1);
    assert!(daemon.log().contains("ServerBusy") && !daemon.log().contains("dead letter"));
}

#[test]
fn a_topic_that_the_broker_hangs_up_on_is_given_up_after_a_few_tries() {
    let broker = ScriptedBroker::start(|packet, _| {
        if is_about(packet, "/van 1") {
            Act::HangUp
        } else {
            Act::Accept
        }
    });
    let daemon = Daemon::start(&broker.url, ALARM);
    for t in [9, 2, 9] {
        broker.send("cold/van 1", format!(r#"{{"t": {t}}}"#));
    }
    broker.send("cold/van-2", WARM);
    broker.wait_for("telerule/rule/warm/van-2", 1);
    daemon.wait_for_metric("telerule_dead_letters ", 3.0);
    assert!(broker.count(|packet| is_about(packet, "/van 1")) <= 7);
    assert!(daemon.outbox(&["list"]).contains("`escape`"));
}

#[test]
fn a_long_server_keep_alive_does_not_break_an_idle_link() {
    let broker = ScriptedBroker::start(|packet, _| match packet {
        Packet::Connect { .. } => Act::AcceptWith(&[0x13, 0, 120, 0x11, 0, 0, 0, 60]),
        _ => Act::Accept,
    });
    let daemon = Daemon::start(&broker.url, &format!("[mqtt]\nkeep_alive = '5s'\n{ALARM}"));
    daemon.wait_for_log("keeps our session for only 60 seconds");
    wait_until("both connections to ping twice", || {
        broker.count(|packet| *packet == Packet::Ping) >= 4
    });
    assert_eq!(
        broker.count(|packet| matches!(packet, Packet::Connect { .. })),
        2
    );
}

#[test]
fn a_broker_that_has_spoken_mqtt_5_is_never_offered_less() {
    let broker = ScriptedBroker::start(|packet, times| match packet {
        Packet::Connect { .. } if (1..3).contains(&times) => Act::HangUp,
        _ => Act::Accept,
    });
    let mut daemon = Daemon::start(&broker.url, ALARM);
    assert!(daemon.process().terminate());
    daemon.spawn().wait_ready();
    assert_eq!(
        broker.count(|packet| matches!(packet, Packet::Connect { version: 4, .. })),
        0
    );
}

#[test]
fn a_broker_that_refuses_mqtt_5_gets_the_older_version_with_a_warning_where_that_matters() {
    for refusal in [Act::Refuse(1), Act::Refuse(0x84), Act::HangUp] {
        let broker = ScriptedBroker::start(move |packet, _| match packet {
            Packet::Connect { version: 5, .. } => refusal,
            _ => Act::Accept,
        });
        let daemon = Daemon::start(
            &broker.url,
            "[[route]]\ntopic = '$filter/cid=1/in'\nto = 'out'",
        );
        daemon.wait_for_log("it needs MQTT 5");
    }
}

#[test]
fn a_refused_subscription_or_status_shows_in_the_ready_gauge_until_a_reload_mends_it() {
    for refused in [
        Packet::Subscribe("cold/+".into()),
        Packet::Publish {
            topic: "telerule/status".into(),
            payload: "online".into(),
        },
    ] {
        let broker = ScriptedBroker::start(move |packet, times| {
            if *packet == refused && times == 0 {
                Act::Refuse(0x87)
            } else {
                Act::Accept
            }
        });
        let mut daemon = Daemon::new(ALARM);
        daemon.command.args(["--mqtt", &broker.url]);
        daemon.spawn().wait_for_log("NotAuthorized");
        daemon.wait_for_metric("telerule_ready", 0.0);
        assert_eq!(daemon.metric("telerule_mqtt_connected"), 1.0);
        daemon.reload(ALARM);
        daemon.wait_for_metric("telerule_ready", 1.0);
    }
}

#[test]
fn on_the_older_version_a_session_is_subscribed_to_again_only_when_it_is_in_doubt() {
    let broker = ScriptedBroker::start(|packet, times| match packet {
        Packet::Connect {
            is_publisher: false,
            ..
        } if times == 2 => Act::HangUp,
        _ => Act::Accept,
    });
    let subscribed = || broker.count(|packet| *packet == Packet::Subscribe("cold/+".into()));
    let mut daemon = Daemon::start(&broker.url, &format!("[mqtt]\nversion = '3.1.1'\n{ALARM}"));
    assert!(daemon.process().terminate());
    daemon.spawn().wait_ready();
    assert_eq!(subscribed(), 1);
    broker.hang_up_on_subscriber();
    wait_until("a second subscription", || subscribed() == 2);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_refused_connection_names_its_cause() {
    for (setting, advice) in [
        ("retain_available false", "`retain_available true`"),
        ("max_qos 0", "`max_qos`"),
    ] {
        let broker = Broker::mosquitto(setting);
        let mut daemon = Daemon::new(&format!(
            "[mqtt]\nurl = '{}'\n{ALARM}",
            broker.url().replace("mqtt:", "tcp:")
        ));
        daemon.spawn().wait_for_log(advice);
        assert!(!daemon.log().contains("password"));
    }
}
