//! A live run gives what a replay gives.

use serde_json::{Value, json};

use super::json;
use crate::support::{Broker, Client, Daemon, telerule};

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
