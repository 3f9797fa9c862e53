//! Stored messages: their size, reading them, and starting on many of them.

use std::fs::File;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use serde_json::{Value, json};

use crate::fleet::{self, DEVICES, PACK};
use crate::process::http;
use crate::report::{Report, duration, figure, size};
use crate::rig::{Rig, Subject};
use crate::timing::{elapsed, percentile};
use crate::{vans, workload};

const WEEK: usize = 7 * 86_400;

fn ask(port: u16, request: &str, body: &str) -> Value {
    let answer = http(port, request, body).expect("the daemon answers");
    serde_json::from_str(&answer).expect("JSON")
}

pub fn size_on_disk(report: &mut Report) {
    const MESSAGES: usize = 400_000;
    let mut rig = Rig::start(Subject::Telerule(PACK), false);
    rig.fill(vans::messages(40).take(MESSAGES));
    rig.process.stop();
    let measure = "The state folder for a message: the fleet pack, 40 vans, 10,000 messages each";
    report.alone(measure, &size(rig.state_bytes() / MESSAGES as f64));
}

pub fn chart(report: &mut Report) {
    let rules = format!(
        "{}history = '8d'\n[[rule]]\nname = 'fast'\nwhen = 'position.speed > 90 && fuel.level > 0'\n",
        fleet::SOURCE
    );
    let mut rig = Rig::start(Subject::Telerule(&rules), false);
    rig.fill(vans::messages(1).take(WEEK));
    let read = |_| {
        let request = "GET /api/v1/devices/d0/history?fields=position.speed&points=500";
        let (time, answer) = elapsed(|| ask(rig.http_port, request, ""));
        let points = answer["messages"].as_array().expect("messages");
        let time_of = |point: Option<&Value>| {
            point
                .and_then(|point| point["timestamp"].as_f64())
                .expect("a time")
        };
        assert!(
            points.len() <= 500
                && time_of(points.last()) - time_of(points.first()) > 0.99 * WEEK as f64
        );
        time
    };
    let measure = "A week of one field at one message a second, thinned to 500 points";
    report.alone(measure, &duration(percentile((0..15).map(read), 0.5)));
}

pub fn backtest(report: &mut Report) {
    const STORED: usize = 1_000_000;
    let rules = fleet::configuration(100).replacen("\n[[rule]]", "history = '7d'\n[[rule]]", 1);
    let (mut rig, mut stream) = (
        Rig::start(Subject::Telerule(&rules), true),
        workload::messages(DEVICES),
    );
    rig.fill(stream.by_ref().take(STORED));
    let idle = rig.latency(stream.by_ref());

    let question =
        json!({"rule": {"when": "position.speed > 110 && position.satellites < 7", "for": "10s"}})
            .to_string();
    let (port, is_over) = (rig.http_port, AtomicBool::new(false));
    let (busy, rate) = std::thread::scope(|scope| {
        let backtests = scope.spawn(|| {
            let mut rates = Vec::new();
            while !is_over.load(Relaxed) {
                let (time, answer) = elapsed(|| ask(port, "POST /api/v1/backtest", &question));
                let played = answer["messages"].as_f64().expect("a count");
                assert!(
                    played >= STORED as f64
                        && answer["truncated"] == false
                        && answer["events"][0].is_object()
                );
                rates.push(played / time * 1e9);
            }
            percentile(rates, 0.5)
        });
        let busy = rig.latency(stream);
        is_over.store(true, Relaxed);
        (busy, backtests.join().expect("the backtests end"))
    });
    report.alone(
        "A backtest over 1,000 devices, beside 5,000 live messages a second",
        &format!("{} million messages/s", figure(rate / 1e6)),
    );
    report.delay(
        "Publish to result meanwhile, 99th percentile",
        busy,
        ("with no backtest", idle),
    );
}

/// Each message fills a block of history, as 128 usual ones do, so that gigabytes take minutes and not hours.
const BULKY_HISTORY: &str = "
[[calculator]]
name = 'notes'
selectors = [{ type = 'expression', expression = 'note == \"\"' }]
";

pub fn start(report: &mut Report) {
    let mut rig = Rig::start(
        Subject::Telerule(&[fleet::SOURCE, BULKY_HISTORY].concat()),
        false,
    );
    let mut dice = fastrand::Rng::with_seed(6);
    let text = String::from_iter((0..1 << 20).map(|_| dice.alphanumeric()));
    let mut stream = (0..).map(|serial: usize| {
        let note = &text[dice.usize(..text.len() - 4096)..][..4096];
        (
            serial % DEVICES,
            json!({"timestamp": 1_700_006_400 + serial / DEVICES, "note": note}),
        )
    });
    let [small, large] = [75e6, 5e9].map(|wanted| {
        while rig.state_bytes() < wanted {
            rig.fill(stream.by_ref().take(2000));
        }
        rig.process.kill();
        for path in rig.state_files() {
            let file = File::open(path).expect("a file");
            file.sync_all().expect("a disk");
            posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).expect("a disk");
        }
        (elapsed(|| rig.restart()).0, rig.process.resident_bytes())
    });
    report.cost(
        "Ready after `kill -9`, on 5 GB that are not in the page cache",
        large.0,
        ("on 75 MB", small.0),
    );
    report.sizes("Memory then", large.1, ("on 75 MB", small.1));
}
