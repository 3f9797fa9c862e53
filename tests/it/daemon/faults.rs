//! Seeded faults under load. `TELERULE_FAULTS` sets how many, and `TELERULE_FAULT_SEED` which.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use serde_json::{Value, json};

use super::COUNTING;
use crate::support::{Broker, Client, Daemon, Project, Proxy, wait_until};

const ALARM: &str = "[[rule]]\nname = 'fast'\nwhen = 'speed > 90'\nvalues = { speed = 'speed' }\n";
const DEVICES: usize = 9;
const MESSAGES_PER_FAULT: usize = 20;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Cut,
    Delay,
    Drop,
    KillDaemon,
    StopDaemon,
    RestartBroker,
    KillBroker,
    EditRuleAway,
    StartWithOtherRules,
}

const FAULTS: [Fault; 9] = [
    Fault::Cut,
    Fault::Delay,
    Fault::Drop,
    Fault::KillDaemon,
    Fault::StopDaemon,
    Fault::RestartBroker,
    Fault::KillBroker,
    Fault::EditRuleAway,
    Fault::StartWithOtherRules,
];

struct Run {
    broker: Broker,
    proxy: Proxy,
    daemon: Daemon,
    client: Client,
    random: fastrand::Rng,
    recording: Vec<String>,
    broker_sessions: usize,
}

fn rules() -> String {
    format!("{COUNTING}{ALARM}")
}

impl Run {
    fn publish(&mut self) {
        for _ in 0..MESSAGES_PER_FAULT / 2 {
            let n = self.recording.len();
            let topic = format!("fleet/{}", self.random.usize(..DEVICES));
            let payload =
                json!({"timestamp": 1_700_000_000 + n, "n": n, "speed": self.random.u8(40..140)});
            self.client.publish(&topic, &payload);
            self.recording.push(format!("{topic} {payload}\n"));
        }
    }

    fn pause(&mut self) {
        sleep(Duration::from_millis(self.random.u64(..40)));
    }

    fn wait_for_results(&mut self) {
        self.client
            .events("telerule/rule/count/", self.recording.len());
        self.daemon.wait_ready();
        self.daemon.wait_for_metric("telerule_outbox_events", 0.0);
    }

    fn restart_daemon_with(&mut self, rules: &str) {
        self.daemon.process().kill();
        self.daemon.write("rules.toml", rules);
        self.daemon.spawn().wait_ready();
    }

    /// What a dead broker had not saved is lost, and so is what comes for a rule that is away. So those faults wait
    /// for the results so far, and the others fall among messages.
    fn inflict(&mut self, fault: Fault) {
        match fault {
            Fault::Cut => self.proxy.cut(),
            Fault::Delay => self
                .proxy
                .delay(Duration::from_millis(self.random.u64(..25))),
            Fault::Drop => {
                self.pause();
                self.proxy.drop_all();
                self.publish();
                self.pause();
                self.proxy.cut();
            }
            Fault::KillDaemon => {
                self.daemon.process().kill();
                self.daemon.spawn().wait_ready();
            }
            Fault::StopDaemon => {
                assert!(self.daemon.process().terminate());
                self.publish();
                self.daemon.spawn().wait_ready();
            }
            Fault::RestartBroker => {
                self.client.flush();
                assert!(self.broker.process.terminate());
                self.broker.start_again();
            }
            Fault::KillBroker => {
                self.wait_for_results();
                // Results that are on their way to our client would die with the broker too.
                self.client.retain("telerule/mark", self.broker_sessions);
                wait_until("the client to catch up", || {
                    self.client
                        .received("telerule/mark")
                        .iter()
                        .any(|(_, mark)| *mark == self.broker_sessions.to_string())
                });
                let gaps = self.daemon.metric("telerule_mqtt_gaps_total");
                self.broker.process.kill();
                self.broker.lose_saved_queues();
                self.broker.start_again();
                self.broker_sessions += 1;
                self.client.wait_subscribed(self.broker_sessions);
                self.daemon
                    .wait_for_metric("telerule_mqtt_gaps_total", gaps + 1.0);
                self.daemon.wait_ready();
            }
            Fault::EditRuleAway => {
                self.wait_for_results();
                self.daemon.reload(COUNTING);
                self.pause();
                self.daemon.reload(&rules());
            }
            Fault::StartWithOtherRules => {
                self.wait_for_results();
                self.restart_daemon_with("[[source]]\nname = 'other'\ntopic = 'other/{device}'");
                self.restart_daemon_with(&rules());
            }
        }
    }
}

#[test]
#[ignore = "needs Mosquitto"]
fn through_any_faults_the_events_equal_a_replays() {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().expect(name));
    let (faults, seed): (u64, u64) = (
        setting("TELERULE_FAULTS", 27),
        setting("TELERULE_FAULT_SEED", 13),
    );
    let broker = Broker::mosquitto("set_tcp_nodelay true");
    let (proxy, client) = (
        Proxy::to(broker.port),
        Client::connect(broker.port, "telerule/#"),
    );
    let daemon = Daemon::start(&proxy.url, &rules());
    let mut run = Run {
        broker,
        proxy,
        daemon,
        client,
        random: fastrand::Rng::with_seed(seed),
        recording: Vec::new(),
        broker_sessions: 1,
    };
    let mut kinds = FAULTS;
    for number in 0..faults as usize {
        if number % kinds.len() == 0 {
            run.random.shuffle(&mut kinds);
        }
        let fault = kinds[number % kinds.len()];
        println!("fault {number}: {fault:?}");
        run.publish();
        run.pause();
        run.publish();
        run.inflict(fault);
    }
    run.wait_for_results();

    let replayed = Project::new(&rules()).replay(&[], &run.recording.concat());
    let expected: BTreeSet<String> = replayed
        .iter()
        .map(|line| line["payload"].to_string())
        .collect();
    assert!(expected.len() > run.recording.len());
    let arrived: BTreeSet<String> = run
        .client
        .events("telerule/rule/", expected.len())
        .iter()
        .map(Value::to_string)
        .collect();
    assert_eq!(arrived.symmetric_difference(&expected).next(), None);
    assert_eq!(run.daemon.metric("telerule_dead_letters "), 0.0);
    println!(
        "{faults} faults, {} messages, {} events",
        run.recording.len(),
        expected.len()
    );
}
