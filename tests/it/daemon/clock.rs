//! Timers count only the time in which we could have heard a device.

use std::thread::sleep;
use std::time::Duration;

use crate::support::{Broker, Client, Daemon};

const SILENCE: &str =
    "[[source]]\nname = 'cold'\ntopic = 'cold/{device}'\n[[rule]]\nname = 'quiet'\nsilent = '3s'\n";

/// The device reports after `disturb`, too late by the clock on the wall, and then falls silent for good.
fn assert_only_a_true_silence_fires(daemon: &Daemon, client: &Client, disturb: impl FnOnce()) {
    client.publish("cold/a", r#"{"t": 1}"#);
    daemon.wait_for_metric("telerule_messages_total", 1.0);
    disturb();
    sleep(Duration::from_millis(300));
    client.publish("cold/a", r#"{"t": 2}"#);
    daemon.wait_for_metric("telerule_messages_total", 2.0);
    assert_eq!(
        (
            daemon.metric("telerule_rule_firing"),
            client.received("telerule/rule/")
        ),
        (0.0, vec![])
    );
    let events = client.events("telerule/rule/quiet/a", 1);
    assert!(
        events.len() == 1 && events[0]["result"] == true,
        "{events:?}"
    );
    assert_eq!(daemon.log().matches("connected to").count(), 1);
}

#[test]
#[ignore = "needs Mosquitto"]
fn time_in_which_the_broker_or_the_daemon_is_stopped_raises_no_alarm() {
    for stops_broker in [true, false] {
        let (broker, mut daemon, client) = super::stage(SILENCE);
        let stopped = if stops_broker {
            broker.process.0.id()
        } else {
            daemon.process().0.id()
        };
        assert_only_a_true_silence_fires(&daemon, &client, || {
            crate::support::signal(stopped, "STOP");
            sleep(Duration::from_secs(4));
            crate::support::signal(stopped, "CONT");
        });
    }
}

#[test]
#[ignore = "needs Mosquitto and libfaketime"]
fn a_step_of_the_hosts_clock_raises_no_alarm_and_delays_none() {
    for (offset, logged) in [
        ("+3600", "stepped forward by 3600"),
        ("-40", "stepped back by 40"),
        ("-3600", "stepped back by 3600"),
    ] {
        let broker = Broker::mosquitto("");
        let client = Client::connect(broker.port, "telerule/#");
        let mut daemon = Daemon::new(SILENCE);
        let offset_file = daemon.path("offset");
        daemon.write("offset", "+0");
        daemon
            .command
            .args(["--mqtt", &broker.url()])
            .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
            .env("FAKETIME_TIMESTAMP_FILE", &offset_file)
            .envs([
                ("FAKETIME_NO_CACHE", "1"),
                ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
            ]);
        daemon.spawn().wait_ready();
        assert_only_a_true_silence_fires(&daemon, &client, || {
            daemon.write("next", offset);
            std::fs::rename(daemon.path("next"), &offset_file).unwrap();
            daemon.wait_for_log(logged);
        });
    }
}
