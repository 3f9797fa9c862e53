//! Intervals through crashes, reloads and edits.

use serde_json::Value;

use super::{json, stage};
use crate::support::{Client, eventually};

const SOURCE: &str = "[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\n";
const TRIPS: &str = "[[calculator]]\nname = 'trips'\nupdate_delay = 0.2\n\
    selectors = [{ type = 'expression', expression = 'speed > 0' }]\n\
    counters = [{ name = 'sum', type = 'expression', expression = 'speed' }]\n";
const EVENTS: &str = "telerule/interval/gw/calcs/trips/devices/van/";

fn drive(client: &Client, times: impl Iterator<Item = u64>, speed: u64) {
    times.for_each(|time| {
        client.publish(
            "fleet/van",
            format!(
                r#"{{"timestamp": {}, "speed": {speed}}}"#,
                1_700_000_000 + time
            ),
        )
    });
}

/// Waits for an event whose interval has this sum.
#[track_caller]
fn event(client: &Client, kind: &str, sum: u64) -> Value {
    eventually(&format!("{kind} with the sum {sum}"), || {
        client
            .received(&format!("{EVENTS}{kind}"))
            .iter()
            .map(|(_, payload)| json(payload))
            .find(|it| it["sum"] == sum)
    })
}

#[test]
#[ignore = "needs Mosquitto"]
fn an_open_interval_survives_a_crash_and_a_reload_and_takes_a_backlog() {
    let (_broker, mut daemon, client) = stage(&format!("{SOURCE}{TRIPS}"));
    drive(&client, 1000..1300, 1);
    event(&client, "updated", 300);
    daemon.process().kill();
    drive(&client, 1300..1400, 1);
    daemon.spawn().wait_ready();
    event(&client, "updated", 400);
    daemon.reload(&format!(
        "{SOURCE}{TRIPS}[[rule]]\nname = 'other'\nwhen = 'level > 1'"
    ));
    drive(&client, (500..1000).rev(), 1);
    event(&client, "updated", 900);
    drive(&client, 1400..1401, 0);
    let trip = event(&client, "deactivated", 900);
    assert_eq!(
        (trip["id"].as_u64(), trip["duration"].as_u64()),
        (Some(1), Some(899))
    );
    assert!(
        client
            .received(&format!("{EVENTS}created"))
            .iter()
            .all(|(_, payload)| json(payload)["id"] == 1)
    );
    assert!((1.0..100.0).contains(
        &daemon.metric("telerule_calculator_recalculations_total{calculator=\"trips\"}")
    ));
}

#[test]
#[ignore = "needs Mosquitto"]
fn an_edit_recalculates_from_the_history_and_a_removal_clears_the_broker() {
    let (_broker, mut daemon, client) = stage(&format!("{SOURCE}{TRIPS}"));
    drive(&client, 0..10, 1);
    drive(&client, 10..20, 5);
    event(&client, "updated", 60);
    let edited = format!("{SOURCE}{}", TRIPS.replace("speed > 0", "speed > 2"));
    daemon.reload(&edited);
    assert_eq!(event(&client, "updated", 50)["id"], 1);

    // Now only the open interval follows the edit.
    daemon.reload(&format!(
        "{}update_onchange = false",
        edited
            .replace("'speed' }", "'2 * speed' }")
            .replace("> 2", "> 0")
    ));
    assert_eq!(event(&client, "updated", 100)["duration"], 9);

    daemon.reload(SOURCE);
    let last = "telerule/state/gw/calcs/trips/devices/van/last";
    eventually("the retained interval to go", || {
        client
            .received(last)
            .pop()
            .filter(|(_, payload)| payload.is_empty())
    });
}
