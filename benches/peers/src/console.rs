//! The console in Chromium, over a large fleet: how soon each page is drawn, and what watching costs the daemon.

use std::cell::RefCell;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Instant;

use serde_json::Value;

use crate::browser::Browser;
use crate::fleet::{self, Message};
use crate::mqtt::Qos;
use crate::process::{Process, free_port, http, scratch, telerule, wait_until};
use crate::report::{Report, duration, figure};
use crate::rig::{Rig, Subject, medians};
use crate::timing::percentile;
use crate::vans;

const DEVICES: usize = 100_000;
/// One device in so many has an alarm.
const ALARM_EVERY: usize = 100;
const RULES: &str = r#"
[[rule]]
name = "panic"
when = "panic"
severity = "critical"
summary = "%device_id()% needs help at %position.latitude%, %position.longitude%"

[[rule]]
name = "speeding"
when = "position.speed > 150"
for = "10s"
"#;
/// So that the pages of intervals and boards, and a device's chart, have something to show.
const MORE: &str = r#"
[[calculator]]
name = "trips"
update_delay = "5m"
selectors = [{ type = "expression", expression = "position.speed > 2" }]
counters = [{ name = "distance", type = "expression", expression = "mileage()", method = "summary" }]

[[board]]
name = "alarms"
lines = ["{{rules.panic.count}} NEED HELP"]
"#;

/// Each page's address, and an element that is there once its data is.
const PAGES: [(&str, &str); 12] = [
    (
        "",
        "#page:has(.alarm):has(.figure):has(.sentence) canvas[aria-label*='100,000']",
    ),
    ("alarms", ".alarm"),
    ("log", ".sentence"),
    ("map", "#page:has(.found li) canvas[aria-label*='100,000']"),
    ("devices", "tbody tr"),
    ("devices?id=d500", "#page:has(.why):has(.alarm) .plot .line"),
    ("intervals", "tbody tr"),
    ("boards", ".tile"),
    ("rules", ".rule"),
    ("playground", ".results li"),
    ("deliveries", ".card"),
    ("setup", "tbody tr"),
];
const AFTER_A_FRAME: &str =
    "new Promise(done => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))";

/// Timed from ten minutes ago, so that they fall within what the pages show at first.
fn messages(devices: usize) -> impl Iterator<Item = Message> {
    let start = std::time::UNIX_EPOCH.elapsed().expect("a clock").as_secs() as usize - 600;
    vans::messages(devices)
        .enumerate()
        .map(move |(serial, (device, mut message))| {
            message["timestamp"] = (start + serial / devices).into();
            message["panic"] = (device % ALARM_EVERY == 0).into();
            (device, message)
        })
}

fn standing_alarms(port: u16) -> Option<u64> {
    serde_json::from_str::<Value>(&http(port, "GET /api/v1/alarms?limit=0", "")?).ok()?["total"]
        .as_u64()
}

/// Once each device has sent `each` messages.
fn filled(
    rules: &str,
    devices: usize,
    each: usize,
) -> (Rig, impl Iterator<Item = Message> + use<>) {
    let (mut rig, mut stream) = (
        Rig::start(Subject::Telerule(rules), false),
        messages(devices),
    );
    rig.fill(stream.by_ref().take(devices * each));
    assert_eq!(
        standing_alarms(rig.http_port),
        Some((devices / ALARM_EVERY) as u64)
    );
    (rig, stream)
}

/// Loads a page from nothing, and gives the nanoseconds until the frame that shows its data.
fn draw(browser: &mut Browser, port: u16, (address, element): (&str, &str)) -> f64 {
    browser.load(&format!("http://127.0.0.1:{port}/#/{address}"));
    browser.see(element, "");
    browser.evaluate(AFTER_A_FRAME).as_f64().expect("a time") * 1e6
}

pub fn pages(report: &mut Report) {
    let rules = format!("{}history = '1h'\n{RULES}{MORE}", fleet::SOURCE);
    let (mut rig, mut stream) = filled(&rules, DEVICES, 12);
    let (port, is_done, mut browser) = (
        rig.http_port,
        AtomicBool::new(false),
        Browser::open("about:blank"),
    );
    let times = std::thread::scope(|scope| {
        let viewer = scope.spawn(|| {
            let median = |page| percentile((0..5).map(|_| draw(&mut browser, port, page)), 0.5);
            let times = PAGES.map(median);
            is_done.store(true, Relaxed);
            times
        });
        while !is_done.load(Relaxed) && !viewer.is_finished() {
            rig.steady_round(Qos::AtLeastOnce, 10_000, stream.by_ref().take(10_000));
        }
        viewer.join().expect("every page is drawn")
    });
    assert_eq!(browser.errors, [""; 0]);
    for ((address, _), time) in PAGES.iter().zip(times) {
        report.alone(
            &format!("Loading `#/{address}`, 100,000 devices and 1,000 alarms"),
            &duration(time),
        );
    }
}

/// The rules are few and nothing is stored but state, which makes the console's share as large as it can be.
pub fn watching(report: &mut Report) {
    let (rig, stream) = filled(&format!("{}{RULES}", fleet::SOURCE), DEVICES, 2);
    let port = rig.http_port;
    let stage = RefCell::new((rig, stream, Browser::open("about:blank")));
    let watched = [PAGES[0], PAGES[3], PAGES[4]];
    let runner = |page: Option<(&'static str, &'static str)>| {
        let stage = &stage;
        move || {
            let (rig, stream, browser) = &mut *stage.borrow_mut();
            match page {
                Some(page) => _ = draw(browser, port, page),
                None => browser.load("about:blank"),
            }
            rig.round(stream.by_ref().take(300_000))
        }
    };
    let [closed, open @ ..] =
        medians([None, Some(watched[0]), Some(watched[1]), Some(watched[2])].map(runner));

    for (page, round) in watched.into_iter().zip(open) {
        let beside = format!("no console: {}/s", figure(closed.rate));
        let share = format!("{}%", figure(round.rate / closed.rate * 100.0));
        let measure = format!("Rate with `#/{}` open, 100,000 devices", page.0);
        report.row(
            &measure,
            [&format!("{}/s", figure(round.rate)), &beside, &share],
        );
        report.cost(
            "The same: CPU a message",
            round.cpu,
            ("no console", closed.cpu),
        );
    }
}

/// Moves the map to and fro in each of 240 frames, and gives the milliseconds of each.
const PAN: &str = "(async () => {
    const [canvas, times] = [document.querySelector('canvas[tabindex]'), []];
    for (let frame = 0, before; frame <= 240; frame++) {
        canvas.dispatchEvent(new KeyboardEvent('keydown', {key: frame % 2 ? 'ArrowLeft' : 'ArrowRight'}));
        const now = await new Promise(requestAnimationFrame);
        if (before) times.push(now - before);
        before = now;
    }
    return times;
})()";

pub fn map(report: &mut Report) {
    let (rig, _) = filled(&format!("{}{RULES}", fleet::SOURCE), 10_000, 1);
    let mut browser = Browser::open("about:blank");
    draw(
        &mut browser,
        rig.http_port,
        ("map", "canvas[aria-label*='10,000']"),
    );
    let times: Vec<f64> = serde_json::from_value(browser.evaluate(PAN)).expect("times");
    let rate = 1000.0 * times.len() as f64 / times.iter().sum::<f64>();
    report.alone(
        "Panning a map of 10,000 devices, without a GPU",
        &format!("{} frames/s", figure(rate)),
    );
}

pub fn demo(report: &mut Report) {
    let start_once = |_| {
        let ([console, broker], folder, start) =
            ([free_port(), free_port()], scratch(), Instant::now());
        let _demo = Process::start(
            Command::new(telerule())
                .args(["demo", "--http", &format!("127.0.0.1:{console}")])
                .args(["--mqtt-listen", &format!("127.0.0.1:{broker}")])
                .env("TMPDIR", folder.path()),
        );
        // The last of its five alarms rises in the last minutes of its day.
        wait_until("the demo", || {
            standing_alarms(console) >= Some(5) && http(console, "GET /readyz", "").is_some()
        });
        start.elapsed().as_nanos() as f64
    };
    report.alone(
        "`telerule demo`, until its day of history is in",
        &duration(percentile((0..5).map(start_once), 0.5)),
    );
}
