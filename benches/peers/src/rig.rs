//! The daemon or a peer behind a real Mosquitto, and ways to load it.

use std::io::Write;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::fleet::{self, Message};
use crate::mqtt::{Broker, Qos, publish};
use crate::node_red;
use crate::process::{Process, free_port, http, scratch, telerule, wait_until, write};
use crate::timing::percentile;

/// Every subject answers a message on this topic with one on the other, which shows how far it has come.
pub const MARK_TOPIC: &str = "fleet/mark/telemetry";
pub const MARK_RESULT: &str = "telerule/rule/mark/mark";
const MARK_RULE: &str = "
[[rule]]
name = 'mark'
source = 'fleet'
when = '$mark'
emit = 'match'
values = { mark = 'mark' }
";
/// Packets are made ahead of a round, so a long stream is sent in rounds of so many.
const MESSAGES_OF_A_ROUND: usize = 50_000;

#[derive(Clone, Copy)]
pub enum Subject<'a> {
    /// With its configuration, which has the source `fleet`.
    Telerule(&'a str),
    /// The same in another build.
    Baseline(&'a Path, &'a str),
    Bare,
    NodeRed,
}

/// One subject behind a broker of its own.
pub struct Rig {
    pub process: Process,
    pub http_port: u16,
    command: Command,
    publisher: TcpStream,
    /// Each mark that has come back, when it did, and how many other results came before it.
    marks: Receiver<(u64, Instant, usize)>,
    last_mark: u64,
    _broker: Broker,
    folder: TempDir,
}

pub struct Round {
    pub rate: f64,
    /// Nanoseconds a message.
    pub cpu: f64,
    /// Bytes a message.
    pub written: f64,
    /// Since the start.
    pub results: usize,
}

fn packets(qos: Qos, messages: impl Iterator<Item = Message>) -> Vec<Vec<u8>> {
    let packet = |(serial, (device, message)): (usize, Message)| {
        publish(qos, serial, &fleet::topic(device), &message.to_string())
    };
    messages.enumerate().map(packet).collect()
}

/// Gives the packets of each millisecond when it has come.
fn paced(packets: &[Vec<u8>], each_second: usize) -> impl Iterator<Item = Vec<u8>> {
    let start = Instant::now();
    let ticks = packets.chunks(each_second / 1000).enumerate();
    ticks.map(move |(tick, packets)| {
        let due = start + Duration::from_millis(tick as u64);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        packets.concat()
    })
}

fn follow_marks(broker: &Broker) -> Receiver<(u64, Instant, usize)> {
    let (results, (sender, marks)) = (broker.subscribe("telerule/rule/#"), channel());
    std::thread::spawn(move || {
        let mut others = 0;
        for (topic, payload) in results {
            if topic != MARK_RESULT {
                others += 1;
                continue;
            }
            let now = Instant::now();
            let event: Value = serde_json::from_slice(&payload).expect("JSON");
            let mark = event["mark"].as_u64().or(event["values"]["mark"].as_u64());
            let _ = sender.send((mark.expect("a mark"), now, others));
        }
    });
    marks
}

impl Rig {
    pub fn start(subject: Subject, no_delay: bool) -> Rig {
        let (broker, folder, http_port) = (Broker::start(no_delay), scratch(), free_port());
        let marks = follow_marks(&broker);
        let daemon = |program: &Path, rules: &str| {
            let mut command = Command::new(program);
            command
                .arg("run")
                .arg(write(&folder, "rules.toml", format!("{rules}{MARK_RULE}")))
                .args(["--log-level", "error"])
                .args(["--mqtt", &format!("mqtt://127.0.0.1:{}", broker.port)])
                .args(["--http", &format!("127.0.0.1:{http_port}"), "--state"])
                .arg(folder.path().join("state"));
            command
        };
        let mut command = match subject {
            Subject::Telerule(rules) => daemon(&telerule(), rules),
            Subject::Baseline(program, rules) => daemon(program, rules),
            Subject::NodeRed => node_red::command(broker.port, &folder),
            Subject::Bare => {
                let mut command = Command::new(std::env::current_exe().expect("a path"));
                command.args(["bare", &broker.port.to_string(), &no_delay.to_string()]);
                command
            }
        };
        let mut rig = Rig {
            process: Process::start(&mut command),
            http_port,
            command,
            publisher: broker.publisher(),
            marks,
            last_mark: 0,
            _broker: broker,
            folder,
        };
        wait_until("the subject to subscribe", || {
            rig.send_mark();
            rig.marks.recv_timeout(Duration::from_millis(100)).is_ok()
        });
        rig
    }

    /// Starts the daemon again once it has ended, and waits until it is ready.
    pub fn restart(&mut self) {
        self.process = Process::start(&mut self.command);
        wait_until("the daemon", || {
            http(self.http_port, "GET /readyz", "").is_some()
        });
    }

    pub fn state_files(&self) -> impl Iterator<Item = PathBuf> + use<> {
        let files = self
            .folder
            .path()
            .join("state")
            .read_dir()
            .expect("a state folder");
        files.map(|file| file.expect("a file").path())
    }

    pub fn state_bytes(&self) -> f64 {
        let length = |path: PathBuf| path.metadata().expect("a file").len() as f64;
        self.state_files().map(length).sum()
    }

    fn send(&mut self, packets: &[u8]) {
        self.publisher.write_all(packets).expect("the broker reads");
    }

    fn send_mark(&mut self) -> u64 {
        self.last_mark += 1;
        let payload = format!("{{\"mark\":{}}}", self.last_mark);
        self.send(&publish(Qos::AtLeastOnce, 0, MARK_TOPIC, &payload));
        self.last_mark
    }

    fn await_mark(&self, wanted: u64) -> (Instant, usize) {
        self.marks
            .iter()
            .find(|(mark, ..)| *mark == wanted)
            .map(|(_, when, results)| (when, results))
            .expect("the mark returns")
    }

    /// Sends `count` messages, and waits until the subject has answered the last.
    fn measure(&mut self, count: usize, parts: impl IntoIterator<Item = Vec<u8>>) -> Round {
        let (cpu, written) = (self.process.cpu(), self.process.written_bytes());
        let (count, start) = (count as f64, Instant::now());
        parts.into_iter().for_each(|bytes| self.send(&bytes));
        let mark = self.send_mark();
        let (end, results) = self.await_mark(mark);
        Round {
            rate: count / (end - start).as_secs_f64(),
            cpu: (self.process.cpu() - cpu) / count,
            written: (self.process.written_bytes() - written) / count,
            results,
        }
    }

    /// Publishes at QoS 1, as fast as the broker takes it.
    pub fn round(&mut self, messages: impl Iterator<Item = Message>) -> Round {
        let packets = packets(Qos::AtLeastOnce, messages);
        self.measure(packets.len(), [packets.concat()])
    }

    /// `each_second` is a multiple of 1,000.
    pub fn steady_round(
        &mut self,
        qos: Qos,
        each_second: usize,
        messages: impl Iterator<Item = Message>,
    ) -> Round {
        let packets = packets(qos, messages);
        self.measure(packets.len(), paced(&packets, each_second))
    }

    /// Builds up state by the quickest way, and checks that no message was lost on it.
    pub fn fill(&mut self, messages: impl Iterator<Item = Message>) {
        let (mut messages, mut wanted) =
            (messages.peekable(), self.metric("telerule_messages_total"));
        while messages.peek().is_some() {
            let packets = packets(Qos::AtMostOnce, messages.by_ref().take(MESSAGES_OF_A_ROUND));
            self.measure(packets.len(), [packets.concat()]);
            wanted += packets.len() as f64;
        }
        assert!(
            self.metric("telerule_messages_total") > wanted,
            "messages were lost"
        );
    }

    /// The 99th percentile from publish to result, in nanoseconds. For ten seconds, each millisecond brings four of
    /// the messages and a mark.
    pub fn latency(&mut self, messages: impl Iterator<Item = Message>) -> f64 {
        let (packets, mut sent) = (packets(Qos::AtLeastOnce, messages.take(40_000)), Vec::new());
        for four in paced(&packets, 4000) {
            self.send(&four);
            sent.push((Instant::now(), self.send_mark()));
        }
        let delay =
            |(when, mark): (Instant, u64)| (self.await_mark(mark).0 - when).as_nanos() as f64;
        percentile(sent.into_iter().map(delay), 0.99)
    }

    /// The sum of the series that start with `name`.
    pub fn metric(&self, name: &str) -> f64 {
        let page = http(self.http_port, "GET /metrics", "").expect("the daemon answers");
        let series = page.lines().filter(|line| line.starts_with(name));
        series
            .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
            .sum()
    }
}

/// Each runner's medians of five rounds, which they take in turn.
pub fn medians<const N: usize>(mut runners: [impl FnMut() -> Round; N]) -> [Round; N] {
    let rounds = [(); 5].map(|()| runners.each_mut().map(|round| round()));
    std::array::from_fn(|index| {
        let median =
            |of: fn(&Round) -> f64| percentile(rounds.iter().map(|all| of(&all[index])), 0.5);
        Round {
            rate: median(|round| round.rate),
            cpu: median(|round| round.cpu),
            written: median(|round| round.written),
            results: rounds[4][index].results,
        }
    })
}
