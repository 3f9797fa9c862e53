//! Filters that overlap, and what `check` says of subscriptions.

use super::{COUNTING, assert_counted_once, publish_counts, stage};
use crate::support::Project;

const OVERLAPPING: &str = "[[route]]\ntopic = '+/0'\nto = 'telerule/copies/of/zero'\n";

#[test]
#[ignore = "needs Mosquitto"]
fn overlapping_filters_are_not_widened_and_a_message_counts_once_through_edits() {
    let both = format!("{COUNTING}{OVERLAPPING}");
    let (_broker, mut daemon, client) = stage(COUNTING);
    // Each backlog was queued under the subscriptions of the rules before.
    for (round, rules) in [&both, &both, COUNTING].into_iter().enumerate() {
        assert!(daemon.process().terminate());
        publish_counts(&client, round * 70..(round + 1) * 70);
        client.flush();
        daemon.write("rules.toml", rules);
        daemon.spawn().wait_ready();
        client.events("telerule/rule/count/", (round + 1) * 70);
    }
    assert_counted_once(&client, 210);
    assert_eq!(client.received("telerule/copies/").len(), 20);
    assert!(daemon.log().contains("subscribed to +/0") && !daemon.log().contains("+/+"));
}

#[test]
fn check_prints_the_subscriptions_and_warns_of_what_a_broker_may_not_take() {
    let check = |rules: &str| Project::new(rules).run("check", &[], "");
    let exact = check(&format!("{COUNTING}{OVERLAPPING}"));
    assert!(
        exact
            .stdout
            .contains("subscribes to +/0\nsubscribes to fleet/+\n"),
        "{}",
        exact.stdout
    );
    assert_eq!(exact.stderr, "");
    let widened = check(&format!(
        "[mqtt]\nversion = '3.1.1'\n{COUNTING}{OVERLAPPING}"
    ));
    assert!(widened.stdout.contains("subscribes to +/+\n") && widened.stderr.contains("widened"));
    let many = check(&COUNTING.replace("fleet/", "a,b,c,d,e,f,g,h/1,2,3,4,5,6,7/"));
    assert!(many.stderr.contains("57 subscriptions"), "{}", many.stderr);
    let partitions = check(&format!(
        "[mqtt]\nconnect_delay = '3s'\n{}",
        COUNTING.replace("fleet/", "part/0,3/")
    ));
    assert!(partitions.code == 0 && partitions.stderr.contains("results are lost"));
}
