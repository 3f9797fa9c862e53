//! SIGHUP.

use super::{COUNTING, assert_counted_once, publish_counts, stage};
use crate::support::Client;

const SOURCE: &str = "[[source]]\nname = 'cold'\ntopic = 'cold/{device}'\n";
const WARM: &str = "[[rule]]\nname = 'warm'\nwhen = 't > 8'\n";
const HOT: &str = "[[rule]]\nname = 'hot'\nwhen = 't > 20'\n";

#[test]
#[ignore = "needs Mosquitto"]
fn reloads_under_load_lose_nothing() {
    let (_broker, mut daemon, client) = stage(COUNTING);
    for round in 0..10 {
        publish_counts(&client, round * 500..(round + 1) * 500);
        daemon.reload(&format!(
            "{COUNTING}[[rule]]\nname = 'extra{round}'\nwhen = 'previous(\"other{round}\") == {round}'"
        ));
    }
    assert_counted_once(&client, 5000);
    assert_eq!(
        daemon.metric("telerule_reloads_total{outcome=\"loaded\"}"),
        10.0
    );
    assert_eq!(
        daemon.metric("telerule_rule_matches_total{rule=\"count\"}"),
        5001.0
    );
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_bad_file_changes_nothing_and_is_reported() {
    let (_broker, mut daemon, client) = stage(&format!("{SOURCE}{WARM}"));
    daemon.reload(&format!(
        "{SOURCE}[[rule]]\nname = 'warm'\nwhen = 't > > 8'"
    ));
    assert!(daemon.log().contains("rules.toml:6"), "the place is named");
    assert_eq!(
        daemon.metric("telerule_reloads_total{outcome=\"refused\"}"),
        1.0
    );
    daemon.reload("[mqtt]\npasword = 'hunter2'\n[[webhook]]\nname = 'w'\ntopic = 'a'\nurl = 'http://a/hunter2/%x'");
    assert!(
        daemon.log().contains("rules.toml:6:") && !daemon.log().contains("hunter2"),
        "{}",
        daemon.log()
    );
    client.publish("cold/a", r#"{"t": 9}"#);
    assert_eq!(client.events("telerule/rule/warm/a", 1)[0]["result"], true);
}

#[test]
#[ignore = "needs Mosquitto"]
fn a_kept_rule_does_not_fire_again_and_a_removed_one_is_cleared() {
    let (broker, mut daemon, client) = stage(&format!("{SOURCE}{HOT}{WARM}"));
    client.publish("cold/a", r#"{"t": 30}"#);
    client.events("telerule/rule/", 2);
    daemon.reload(&format!("{SOURCE}{WARM}"));
    assert_eq!(client.wait_for("telerule/rule/hot/a", 2)[1].1, "");

    client.publish("cold/a", r#"{"t": 31}"#);
    client.publish("cold/a", r#"{"t": 1}"#);
    assert_eq!(client.events("telerule/rule/warm/a", 2)[1]["result"], false);
    let retained = Client::connect(broker.port, "telerule/rule/#").wait_for("telerule/rule/", 1);
    assert_eq!(retained[0].0, "telerule/rule/warm/a");
}

#[test]
#[ignore = "needs Mosquitto"]
fn subscriptions_follow_the_rules_through_a_reload_and_a_restart() {
    let rules = |topic: &str| COUNTING.replace("fleet/{device}", topic);
    let (_broker, mut daemon, client) = stage(&rules("other/{device}"));
    // Mosquitto would send a message once for each filter that we had left behind.
    daemon.reload(&rules("fleet/{device}/#"));
    daemon.wait_for_log("subscribed to fleet/+/#");
    publish_counts(&client, 0..20);
    client.events("telerule/rule/count/", 20);
    assert!(daemon.process().terminate());

    daemon.write("rules.toml", COUNTING);
    daemon.spawn().wait_ready();
    client.wait_for("telerule/status", 3);
    publish_counts(&client, 20..40);
    assert_counted_once(&client, 40);
}
