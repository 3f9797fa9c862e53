//! Topic filtering.

use super::{COUNTING, assert_counted_once, publish_counts};
use crate::support::{Broker, Client, Daemon};

#[test]
#[ignore = "needs Mosquitto"]
fn routes_republish_what_passes_and_overlapping_filters_take_a_message_once() {
    let routes = r#"
        [[route]]
        topic = ["fleet/+", "fleet/1"]
        filter = "n == 1"
        to = "out/second/%topics[1]%"

        [[route]]
        topic = "$filter/payload=n%3E1/fleet/2,3"
        to = "out/third/%topics[1]%/%payload.n%"

        [[route]]
        topic = "telerule/rule/count/last"
        to = "out/last"
    "#;
    let broker = Broker::mosquitto("");
    let client = Client::connect(broker.port, "#");
    let _daemon = Daemon::start(&broker.url(), &format!("{COUNTING}{routes}"));
    publish_counts(&client, 0..35);
    assert_counted_once(&client, 35);
    client.wait_for("out/last", 1);

    assert_eq!(client.received("out/second/").len(), 14);
    let third = [2, 3].map(|device| (format!("out/third/{device}/2"), r#"{"n": 2}"#.to_owned()));
    assert_eq!(client.received("out/third/"), third);
}
