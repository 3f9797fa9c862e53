//! What the owner of a cold store does: alarms, charts, backtests, a wall, and forgetting a unit.

use serde_json::json;

use super::super::{column, encoded};
use super::{MARKUP, Stage, assert_sound, url};
use crate::support::{Browser, Daemon, eventually, free_port, wait_until};

const COLD_STORE: &str = r#"
timezone = "Asia/Kathmandu"

[mqtt]
version = "3.1.1"

[[source]]
name = "cold"
topic = "fleet/{device}"
history = "7d"

[[rule]]
name = "too_warm"
when = "temperature > 8"
severity = "critical"
summary = "%note% is at %temperature%"

[[calculator]]
name = "warm"
selectors = [{ type = "expression", expression = "temperature > 8" }]
counters = [{ name = "note", type = "parameter", parameter = "note" }]

[[board]]
name = "hall"
every = "1s"
lines = ["{{rules.too_warm.count}} TOO WARM"]
"#;

/// A unit whose id and note are markup. It has warmed twice in the last ten hours, and is warm now. Gives the time of
/// the alarm that stands.
fn cold_store() -> (Stage, i64) {
    let (stage, now) = (
        Stage::with_rules(COLD_STORE),
        chrono::Utc::now().timestamp(),
    );
    let temperatures = [4.0, 4.5, 12.0, 13.0, 5.0, 4.0, 7.0, 4.0, 4.0, 21.123456];
    let message = |(hour, temperature): (i64, f64)| {
        (
            MARKUP,
            json!({"timestamp": now + hour * 3600, "temperature": temperature, "note": MARKUP}),
        )
    };
    stage.publish((-9..).zip(temperatures).map(message));
    (stage, now)
}

fn own_page(stage: &Stage) -> String {
    url(stage, &format!("devices?id={}", encoded(MARKUP)))
}

#[test]
#[ignore = "needs Chromium"]
fn an_alarm_is_acknowledged_and_shelved_and_the_log_says_so() {
    let (stage, raised) = cold_store();
    let mut browser = Browser::open(&url(&stage, ""));
    browser.see(".alarm p", &format!("{MARKUP} is at 21.123456"));
    browser.click(".alarm button", "Acknowledge");
    for field in ["by", "note"] {
        browser.type_in(&format!("dialog [name={field}]"), MARKUP);
    }
    assert_sound(&mut browser);
    browser.press("Enter");
    browser.see(
        ".alarm .seen",
        &format!("Acknowledged by {MARKUP}: {MARKUP}"),
    );
    assert_eq!(
        stage.get("alarms")["alarms"][0]["acknowledgement"]["note"],
        MARKUP
    );

    browser.click("nav a", "Alarms");
    browser.see(".chip", "not acknowledged");
    for (verb, outcome) in [("Shelve", "Unshelve"), ("Unshelve", "Shelve")] {
        browser.click(".alarm button", verb);
        browser.click("dialog .primary", verb);
        browser.see(".alarm button", outcome);
    }
    assert_sound(&mut browser);

    browser.click(".tabs a", "Log");
    browser.see(
        ".sentence",
        &format!("{MARKUP} unshelved too_warm on {MARKUP}"),
    );
    let local = chrono::DateTime::from_timestamp(raised + 5 * 3600 + 45 * 60, 0).unwrap();
    assert_eq!(
        browser.with(
            ".sentence",
            "is at 21.123456",
            "it.querySelector('time').title"
        ),
        local.format("%F %T Asia/Kathmandu").to_string()
    );
    assert_sound(&mut browser);

    let folder = tempfile::tempdir().unwrap();
    browser.call(
        "Page.setDownloadBehavior",
        json!({"behavior": "allow", "downloadPath": folder.path()}),
    );
    browser.click("button", "CSV");
    let csv = eventually("the file", || {
        std::fs::read_to_string(folder.path().join("alarms.csv")).ok()
    });
    assert_eq!(csv.lines().count(), 1 + 6);
    assert_eq!(browser.errors, [""; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn a_chart_holds_its_data_and_is_zoomed_by_mouse_and_by_keys() {
    let (stage, _) = cold_store();
    let mut browser = Browser::open(&own_page(&stage));
    assert_eq!(
        browser.with(".reading .value", "21.12", "[it.innerText, it.title]"),
        json!(["21.12", "21.123456"])
    );
    browser.see(".time-chart footer", "Lowest 4 · highest 21.12");
    let drawn = "[it.querySelectorAll('.band').length, it.querySelectorAll('.span.accent').length, it.querySelector('.values').lastChild.textContent]";
    assert_eq!(browser.with(".plot", "", drawn), json!([2, 2, "25"]));
    browser.see("pre.raw", "onerror");
    assert_sound(&mut browser);

    let hours = "(it => (it.get('to') - it.get('from')) / 3600)(new URLSearchParams(location.hash.split('?')[1]))";
    wait_until("the chart to fill its place again", || {
        browser.with(
            ".plot",
            "",
            "it.querySelector('svg').clientWidth === it.clientWidth",
        ) == true
    });
    browser.drag(".plot", [0.6, 0.3], [0.85, 0.3]);
    browser.see(".time-chart footer", "highest 13");
    let zoomed = browser.evaluate(hours).as_f64().unwrap();
    assert!((6.0..7.5).contains(&zoomed), "{zoomed}");
    browser.with(".plot", "", "it.focus()");
    browser.press("+");
    assert!((browser.evaluate(hours).as_f64().unwrap() - zoomed / 2.0).abs() < 0.01);

    browser.click(".range button", "1h");
    browser.see(".time-chart footer", "Lowest 21.12");
    browser.click("nav a", "Intervals");
    browser.see("td[data-title=note]", MARKUP);
    assert_sound(&mut browser);
    assert_eq!(browser.errors, [""; 0]);
}

#[test]
#[ignore = "needs Chromium"]
fn a_rule_is_backtested_and_its_alarms_are_drawn_over_the_history() {
    let (stage, _) = cold_store();
    let mut browser = Browser::open(&url(&stage, "rules"));
    browser.click("a", "Try it");
    browser.see(".results summary", MARKUP);
    browser.type_in("textarea", "temperature > 6");
    browser.click("button", "Run backtest");
    browser.see(".verdict", "3 alarms on 1 device, over 10 stored messages");
    browser.see(".findings .choices", MARKUP);
    assert_eq!(
        browser.with(
            ".plot:has(.line)",
            "",
            "it.querySelectorAll('.band').length"
        ),
        3
    );
    assert_sound(&mut browser);

    browser.type_in("[name=for]", "90m");
    browser.click("button", "Run backtest");
    browser.see(".verdict", "1 alarm on");
    assert_eq!(browser.errors, [""; 0]);
    browser.type_in("[name=for]", "soon");
    browser.click("button", "Run backtest");
    browser.see("pre.fault", "soon");
}

#[test]
#[ignore = "needs Chromium"]
fn a_number_typed_as_text_is_questioned_and_a_unit_is_forgotten_after_a_confirmation() {
    let (stage, _) = cold_store();
    let mut browser = Browser::open(&own_page(&stage));
    browser.see("h1", MARKUP);
    browser.click("button", "Edit");
    browser.type_in("[aria-label='Key']", "high");
    browser.type_in("[aria-label='Value of the new key']", "7,5");
    browser.click("button", "Save");
    browser.see(".fault", "a number or text");
    browser.click(".question button", "Make it a number");
    browser.click("button", "Save");
    browser.see("td", "7.5");
    assert_eq!(
        stage.get(&format!("devices/{}/metadata", encoded(MARKUP))),
        json!({"high": 7.5})
    );

    browser.click(".heading button", "Forget");
    browser.click("dialog button", "Cancel");
    assert_eq!(
        column(&stage.get("devices")["devices"], "/id"),
        json!([MARKUP])
    );
    browser.click(".heading button", "Forget");
    assert_sound(&mut browser);
    browser.click("dialog[open] .danger", "Forget");
    browser.see(".empty", "No device has been heard");
    assert_eq!(stage.get("alarms")["total"], 0);
    browser.load(&url(&stage, "log"));
    browser.see(".sentence", "The device was forgotten");
}

#[test]
#[ignore = "needs Chromium"]
fn a_board_on_a_wall_says_when_it_is_stale_and_comes_back_by_itself() {
    let (mut stage, _) = cold_store();
    let mut browser = Browser::open(&url(&stage, "boards"));
    browser.click("a", "Put on a wall");
    browser.see(".wall .board[aria-label='1 TOO WARM']", "");
    assert_eq!(browser.with(".wall .board", "", "it.clientWidth"), 1280);
    assert_eq!(browser.errors, [""; 0]);

    stage.daemon.process().kill();
    browser.see(".is-stale .stale", "has not answered");
    stage.daemon.spawn().wait_ready();
    stage.publish([("other", json!({"temperature": 30}))]);
    browser.see(".wall:not(.is-stale) .board[aria-label='2 TOO WARM']", "");
}

#[test]
#[ignore = "needs Chromium"]
fn every_address_opens_and_says_that_the_broker_is_away() {
    let mut daemon = Daemon::new(COLD_STORE);
    daemon
        .command
        .args(["--mqtt", &format!("mqtt://127.0.0.1:{}", free_port())]);
    daemon.spawn();
    wait_until("the daemon", || daemon.get("/healthz").is_some());
    let mut browser = Browser::open("about:blank");
    for (address, element, text) in [
        ("", ".all-clear", "No alarm stands"),
        ("alarms?severity=error", ".empty", "No alarm matches"),
        ("log?from=1&to=soon", ".empty", "no such entry"),
        ("map", ".empty", "No source keeps positions"),
        (
            "devices?firing=true&search=x",
            ".chip[aria-pressed=true]",
            "firing",
        ),
        ("devices?rule=too_warm", ".empty", "No device matches"),
        ("intervals?last=30d", ".empty", "no interval"),
        ("boards", ".card", "hall"),
        ("rules", ".rule", "never heard"),
        ("playground?dialect=blaze&expr=1%2B1", ".editor", "1+1"),
        ("deliveries", ".empty", "No webhook is set up"),
        ("setup", "td", "fleet/{device}"),
    ] {
        browser.load(&format!(
            "http://127.0.0.1:{}/#/{address}",
            daemon.http_port
        ));
        browser.see(element, text);
        browser.see("#away", "The broker is away");
        browser.see("#zone", "Asia/Kathmandu");
        assert_sound(&mut browser);
    }
    assert_eq!(browser.errors, [""; 0]);
}
