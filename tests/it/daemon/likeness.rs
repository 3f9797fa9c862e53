//! A live run gives what a replay gives.

use serde_json::{Value, json};

use super::json;
use crate::support::{Broker, Client, Daemon, Project, telerule, wait_until};

const RULES: &str = r#"
[[source]]
name = "fleet"
topic = "fleet/{device}"

[[rule]]
name = "speeding"
when = "position.speed > 80"
for = "10m"
clear = "position.speed < 70"
values = { speed = "position.speed" }

[[rule]]
name = "braking"
when = "previous('position.speed') - position.speed > 15"
emit = "match"
"#;

#[test]
#[ignore = "needs Mosquitto"]
fn a_drive_gives_the_events_of_its_replay_with_and_without_machine_code() {
    let (mut random, mut speed) = (fastrand::Rng::with_seed(2), 60);
    let drive = (0..1000).map(|step| {
        speed = (speed + random.i32(-20..=20)).clamp(0, 130);
        json!({"timestamp": 1_700_000_000 + step * 300, "position": {"speed": speed}})
    });
    let drive: Vec<Value> = drive.collect();

    for (jit, engine) in [("on", "jit"), ("off", "interpreter")] {
        let broker = Broker::mosquitto("");
        let mut daemon = Daemon::new(RULES);
        daemon.write(
            "drive",
            &drive
                .iter()
                .map(|message| format!("fleet/van {message}\n"))
                .collect::<String>(),
        );
        let replay = telerule()
            .current_dir(daemon.path(""))
            .args(["replay", "rules.toml", "drive"])
            .output()
            .unwrap();
        let lines = String::from_utf8(replay.stdout).unwrap();
        let expected: Vec<_> = lines
            .lines()
            .map(|line| json(line)["payload"].take())
            .collect();
        assert!(expected.len() > 100, "only {} events", expected.len());

        let client = Client::connect(broker.port, "telerule/rule/#");
        daemon.command.args(["--mqtt", &broker.url(), "--jit", jit]);
        daemon.spawn().wait_ready();
        drive
            .iter()
            .for_each(|message| client.publish("fleet/van", message));
        assert_eq!(client.events("telerule/rule/", expected.len()), expected);
        daemon.wait_for_metric("telerule_messages_total", 1000.0);
        let evaluations = daemon.metric(&format!(
            "telerule_evaluations_total{{engine=\"{engine}\"}}"
        ));
        assert!(
            evaluations >= 2000.0 && evaluations == daemon.metric("telerule_evaluations_total"),
            "{evaluations}"
        );
    }
}

const STREAMS: &str = r#"
[[source]]
name = "fleet"
topic = "fleet/{device}"
fields = { smooth = "median_over(position.speed, 5)" }

[[rule]]
name = "surge"
when = "smooth > avg_over(smooth, '1d') + stddev_over(smooth, '30m')"
values = { slope = "slope_over(smooth, '10m')", mean = "avg_over(smooth, '1d')" }

[[rule]]
name = "mean"
every = "10m"
emit = "match"
when = "count_over(true, '10m') > 0"
values = { mean = "avg_over(position.speed, '10m')" }

[[group]]
name = "all"
from = "fleet"
fields = { speed = "avg_of(smooth)", surging = "count_of(firing('surge'))" }

[[rule]]
name = "busy"
source = "all"
when = "speed > avg_over(speed, 20)"
values = { speed = "speed", surging = "surging" }
"#;

/// `TELERULE_DRIVE` may name a recording of `fleet/…` lines to use in place of the made-up drive.
#[test]
#[ignore = "needs Mosquitto"]
fn windows_ticks_and_a_group_equal_a_replays_across_two_kills() {
    let (mut random, mut speed) = (fastrand::Rng::with_seed(4), 60.0);
    let made_up = (0..3000).map(|step| {
        speed = f64::clamp(speed + random.f64() * 20.0 - 10.0, 0.0, 130.0);
        let message = json!({"timestamp": 1_700_000_000 + step * 7, "position": {"speed": speed}});
        format!("fleet/van-{} {message}\n", step % 2)
    });
    let drive: String = std::env::var("TELERULE_DRIVE").map_or_else(
        |_| made_up.collect(),
        |path| std::fs::read_to_string(path).unwrap(),
    );
    let expected = Vec::from_iter(
        Project::new(STREAMS)
            .replay(&[], &drive)
            .into_iter()
            .map(|mut event| event["payload"].take()),
    );
    assert!(expected.len() > 100, "only {} events", expected.len());

    let broker = Broker::mosquitto("");
    let (mut daemon, client) = (
        Daemon::start(&broker.url(), STREAMS),
        Client::connect(broker.port, "telerule/rule/#"),
    );
    let messages = Vec::from_iter(drive.lines().map(|line| line.split_once(' ').unwrap()));
    for (part, messages) in messages.chunks(messages.len().div_ceil(3)).enumerate() {
        messages
            .iter()
            .for_each(|(topic, payload)| client.publish(topic, payload));
        if part < 2 {
            wait_until("some messages to be taken", || {
                daemon.metric("telerule_messages_total") > 100.0
            });
            daemon.process().kill();
            daemon.spawn().wait_ready();
        }
    }
    // In a replay one device's message also moves the other's time on, so their ticks interleave otherwise.
    let live = client.events("telerule/rule/", expected.len());
    for device in std::collections::BTreeSet::from_iter(
        expected
            .iter()
            .map(|event| event["device"].as_str().unwrap()),
    ) {
        let [live, expected] = [&live, &expected]
            .map(|events| Vec::from_iter(events.iter().filter(|event| event["device"] == device)));
        live.iter()
            .zip(&expected)
            .for_each(|(live, expected)| assert_eq!(live, expected));
        assert!(live.len() >= expected.len());
    }
}
