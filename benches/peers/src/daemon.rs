//! The daemon and its peers behind a real Mosquitto, at QoS 1.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::fleet::{self, DEVICES};
use crate::mqtt::{Broker, publish};
use crate::process::{Process, free_port, scratch, telerule, wait_until, write};
use crate::report::Target::{AtLeast, AtMost};
use crate::report::{Report, duration, figure};
use crate::{node_red, workload};

/// Every subject answers a message on this topic with one on the other, which shows how far it has come.
pub const MARK_TOPIC: &str = "fleet/mark/telemetry";
pub const MARK_RESULT: &str = "telerule/rule/mark/mark";
const MARK_RULE: &str =
    "[[rule]]\nname = 'mark'\nwhen = '$mark'\nemit = 'match'\nvalues = { mark = 'mark' }\n";

#[derive(Clone, Copy)]
pub enum Subject {
    Telerule,
    Bare,
    NodeRed,
}

/// One subject behind a broker of its own.
pub struct Rig {
    pub process: Process,
    pub http_port: u16,
    publisher: TcpStream,
    /// Each mark that has come back, when it did, and how many other results came before it.
    marks: Receiver<(u64, Instant, usize)>,
    last_mark: u64,
    _surroundings: (Broker, TempDir),
}

pub struct Round {
    pub rate: f64,
    /// Nanoseconds a message.
    pub cpu: f64,
    /// Since the start.
    pub results: usize,
}

impl Rig {
    pub fn start(subject: Subject, no_delay: bool) -> Rig {
        let (broker, folder, http_port) = (Broker::start(no_delay), scratch(), free_port());
        let (results, (sender, marks)) = (broker.subscribe("telerule/rule/#"), channel());
        std::thread::spawn(move || {
            let mut others = 0;
            for (topic, payload) in results {
                if topic != MARK_RESULT {
                    others += 1;
                    continue;
                }
                let (now, event): (_, Value) = (
                    Instant::now(),
                    serde_json::from_slice(&payload).expect("JSON"),
                );
                let mark = event["mark"]
                    .as_u64()
                    .or(event["values"]["mark"].as_u64())
                    .expect("a mark");
                let _ = sender.send((mark, now, others));
            }
        });
        let process = match subject {
            Subject::NodeRed => node_red::start(broker.port, &folder),
            Subject::Bare => Process::start(
                Command::new(std::env::current_exe().expect("a path")).args([
                    "bare",
                    &broker.port.to_string(),
                    &no_delay.to_string(),
                ]),
            ),
            Subject::Telerule => Process::start(
                Command::new(telerule())
                    .arg("run")
                    .arg(write(
                        &folder,
                        "rules.toml",
                        fleet::configuration(100) + MARK_RULE,
                    ))
                    .args([
                        "--log-level",
                        "error",
                        "--mqtt",
                        &format!("mqtt://127.0.0.1:{}", broker.port),
                    ])
                    .args(["--http", &format!("127.0.0.1:{http_port}"), "--state"])
                    .arg(folder.path().join("state")),
            ),
        };
        let mut rig = Rig {
            process,
            http_port,
            publisher: broker.publisher(),
            marks,
            last_mark: 0,
            _surroundings: (broker, folder),
        };
        wait_until("the subject to subscribe", || {
            rig.send_mark();
            rig.marks.recv_timeout(Duration::from_millis(100)).is_ok()
        });
        rig
    }

    fn send(&mut self, packets: &[u8]) {
        self.publisher.write_all(packets).expect("the broker reads");
    }

    fn send_mark(&mut self) -> u64 {
        self.last_mark += 1;
        self.send(&publish(
            0,
            MARK_TOPIC,
            &format!("{{\"mark\":{}}}", self.last_mark),
        ));
        self.last_mark
    }

    fn await_mark(&self, wanted: u64) -> (Instant, usize) {
        self.marks
            .iter()
            .find(|(mark, ..)| *mark == wanted)
            .map(|(_, when, results)| (when, results))
            .expect("the mark returns")
    }

    /// Publishes as fast as the broker takes it, and waits until the subject has answered the last message.
    pub fn round(&mut self, messages: impl Iterator<Item = (usize, Value)>) -> Round {
        let packet = |(serial, (device, message)): (usize, (usize, Value))| {
            publish(serial, &fleet::topic(device), &message.to_string())
        };
        let packets: Vec<Vec<u8>> = messages.enumerate().map(packet).collect();
        let (count, bytes) = (packets.len() as f64, packets.concat());
        let (cpu, start) = (self.process.cpu(), Instant::now());
        self.send(&bytes);
        let mark = self.send_mark();
        let (end, results) = self.await_mark(mark);
        Round {
            rate: count / (end - start).as_secs_f64(),
            cpu: (self.process.cpu() - cpu) / count,
            results,
        }
    }
}

/// For each subject and size of fleet, the medians of five rounds, which they take in turn. In a round before those,
/// the devices are met and the subject warms up.
fn sustained<const N: usize>(runners: [(Subject, usize); N], messages: usize) -> [Round; N] {
    let mut runners = runners.map(|(subject, devices)| {
        let (mut rig, mut stream) = (Rig::start(subject, false), workload::messages(devices));
        rig.round(stream.by_ref().take(devices.max(20_000)));
        move || rig.round(stream.by_ref().take(messages))
    });
    let rounds = [(); 5].map(|()| runners.each_mut().map(|round| round()));
    std::array::from_fn(|index| {
        let median = |of: fn(&Round) -> f64| {
            percentile(rounds.iter().map(|all| of(&all[index])).collect(), 0.5)
        };
        Round {
            rate: median(|round| round.rate),
            cpu: median(|round| round.cpu),
            results: rounds[4][index].results,
        }
    })
}

fn percentile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() as f64 * share) as usize]
}

pub fn throughput(report: &mut Report) {
    let [ours, bare, node_red] = sustained(
        [Subject::Telerule, Subject::Bare, Subject::NodeRed].map(|subject| (subject, DEVICES)),
        100_000,
    );
    assert_eq!(ours.results, node_red.results, "Node-RED's flips differ");
    let rates = [
        format!("{}/s", figure(ours.rate)),
        format!("a bare subscriber: {}/s", figure(bare.rate)),
    ];
    report.row(
        "The daemon, QoS 1, durable: rate",
        [&rates[0], &rates[1]],
        ours.rate / bare.rate * 100.0,
        "%",
        AtLeast(90.0),
    );
    report.times(
        "The same: CPU a message",
        ours.cpu,
        ("a bare subscriber", bare.cpu),
        AtMost(1.5),
    );
    report.times(
        "",
        ours.cpu,
        ("Node-RED, not durable", node_red.cpu),
        AtLeast(2.5),
    );
    let bars = [
        ("telerule, durable", ours.cpu),
        ("a bare subscriber, no rules", bare.cpu),
        ("Node-RED, not durable", node_red.cpu),
    ];
    report.panel("Behind Mosquitto, QoS 1", &bars);
}

pub fn growth(report: &mut Report) {
    let [small, large] = sustained(
        [10_000, 100_000].map(|devices| (Subject::Telerule, devices)),
        200_000,
    )
    .map(|round| round.cpu);
    report.times(
        "Durable CPU a message, 100,000 devices",
        large,
        ("10,000 devices", small),
        AtMost(1.5),
    );
}

/// Nanoseconds. Each millisecond brings four of the fleet's messages and a mark.
fn slowest_hundredth(subject: Subject) -> f64 {
    let (mut rig, mut stream) = (Rig::start(subject, true), workload::messages(DEVICES));
    rig.round(stream.by_ref().take(DEVICES));
    let packet = |(serial, (device, message)): (usize, (usize, Value))| {
        publish(serial, &fleet::topic(device), &message.to_string())
    };
    let packets: Vec<Vec<u8>> = stream.take(40_000).enumerate().map(packet).collect();
    let (start, mut sent) = (Instant::now(), Vec::new());
    for (tick, four) in packets.chunks(4).enumerate() {
        std::thread::sleep(
            (start + Duration::from_millis(tick as u64)).saturating_duration_since(Instant::now()),
        );
        rig.send(&four.concat());
        sent.push((Instant::now(), rig.send_mark()));
    }
    percentile(
        sent.into_iter()
            .map(|(when, mark)| (rig.await_mark(mark).0 - when).as_nanos() as f64)
            .collect(),
        0.99,
    )
}

pub fn latency(report: &mut Report) {
    let [ours, relay] = [Subject::Telerule, Subject::Bare].map(slowest_hundredth);
    let times = [duration(ours), format!("a bare relay: {}", duration(relay))];
    report.row(
        "Publish to result at 5,000/s, 99th percentile",
        [&times[0], &times[1]],
        (ours - relay) / 1e6,
        " ms more",
        AtMost(10.0),
    );
}
