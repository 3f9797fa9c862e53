//! The console, in a real browser.

mod map;
mod owner;

use std::fs::{self, File};

use serde_json::json;

use super::Stage;
use crate::support::{Browser, Client, Endpoint, Process, Reply, eventually, telerule};

const MARKUP: &str = r#"<img src=x onerror="document.title='owned'"><b>&amp;"#;

const FAULTS: &str = "({
    scrolls: document.documentElement.scrollWidth > innerWidth,
    clipped: [...document.querySelectorAll('.card')].filter(it => it.scrollWidth > it.clientWidth).map(it => it.innerText),
    images: document.querySelectorAll('main img, dialog img').length,
})";

/// The page must fit a phone, and the device's name must not have become an image.
#[track_caller]
fn assert_sound(browser: &mut Browser) {
    browser.resize(360);
    assert_eq!(
        browser.evaluate(FAULTS),
        json!({"scrolls": false, "clipped": [], "images": 0})
    );
    browser.resize(1280);
}

fn url(stage: &Stage, address: &str) -> String {
    format!("http://127.0.0.1:{}/#/{address}", stage.daemon.http_port)
}

#[track_caller]
fn leave_for(browser: &mut Browser, page: &str) {
    assert_sound(browser);
    browser.click("nav a", page);
    browser.see("h1", page);
}

#[test]
fn every_script_and_style_is_part_of_the_binary() {
    let (stage, root) = (Stage::new(""), env!("CARGO_MANIFEST_DIR"));
    let files = Vec::from_iter(
        ["src/**/*.js", "styles/*.css"]
            .iter()
            .flat_map(|pattern| glob::glob(&format!("{root}/console/{pattern}")).unwrap()),
    );
    assert!(files.len() > 10);
    for file in files.into_iter().flatten() {
        let path = &file.to_str().unwrap()[root.len()..];
        assert_eq!(
            stage.daemon.get(path),
            Some((200, fs::read_to_string(&file).unwrap())),
            "{path}"
        );
    }
}

#[test]
#[ignore = "needs Chromium"]
fn the_demo_is_driven_through_each_page() {
    let folder = tempfile::tempdir().unwrap();
    let output = folder.path().join("output");
    let _demo = Process::spawn(
        telerule()
            .arg("demo")
            .env("TMPDIR", folder.path())
            .stdout(File::create(&output).unwrap()),
    );
    let shown = eventually("an alert", || {
        fs::read_to_string(&output)
            .ok()
            .filter(|shown| shown.contains("ALERT"))
    });
    let after = |label: &str| {
        shown
            .split_once(label)
            .unwrap()
            .1
            .split([',', '\n'])
            .next()
            .unwrap()
    };
    let (url, client) = (
        after("Console  "),
        Client::connect(after("mqtt://127.0.0.1:").parse().unwrap(), "unused"),
    );
    let mut browser = Browser::open(url);

    browser.see("#link", "Connected");
    browser.see(".chart .line", "");
    let (topic, now) = (
        format!("fleet/{MARKUP}/telemetry"),
        chrono::Utc::now().timestamp(),
    );
    client.publish(&topic, format!("{{{MARKUP}"));
    browser.see(".list pre", MARKUP);
    for second in [now - 20, now] {
        client.publish(
            &topic,
            json!({"timestamp": second, "position.speed": 177, MARKUP: MARKUP}),
        );
    }
    browser.see(".alarm .device", MARKUP);

    leave_for(&mut browser, "Rules");
    browser.see(".rule", "machine code");
    browser.click(".rule[data-key=harsh_braking] button", "");
    browser.see(".causes li", "×");
    browser.click(".rule .tone-firing[href]", "");
    browser.see("td", MARKUP);
    leave_for(&mut browser, "Devices");
    browser.see("h2", "13 devices");
    browser.type_in("input", "<IMG");
    browser.see("h2", "1 device");
    browser.click("a.device", MARKUP);
    browser.see("h1", MARKUP);
    browser.see(".why h3", "firing");
    browser.see(".parts .result", "177");
    browser.click("button", "Edit");
    browser.type_in("[aria-label='Value of speed_limit']", "200");
    browser.click("button", "Add a key");
    browser.type_in(".entry:last-child [aria-label='Key']", "note");
    browser.type_in("[aria-label='Value of the new key']", MARKUP);
    browser.click("button", "Save");
    browser.see("tr", "onerror");
    browser.see(".parts .result", "200");
    browser.click(".choices button", "offline");
    browser.see(".why h3", "was heard within");

    leave_for(&mut browser, "Devices");
    browser.click("a.device", "van-1");
    browser.see(".plot .band", "");
    browser.click(".choices button", "trips");
    browser.see(".interval .facts", "max_speed");
    browser.click("a", "Open on the map");
    browser.see(".chosen .choices .facts", "distance");

    leave_for(&mut browser, "Intervals");
    browser.see("th", "max_speed");
    browser.click(".chip", "visits");
    browser.see("td", "depot");
    leave_for(&mut browser, "Set-up");
    browser.see("td", "dispatch/towed");
    leave_for(&mut browser, "Alarms");
    browser.see(".alarm:first-child", "critical");
    browser.click(".tabs a", "Log");
    browser.see(".sentence", "towing was raised as critical on trailer-1");

    leave_for(&mut browser, "Boards");
    assert_eq!(
        browser.with(".board", "", "it.querySelectorAll('.tile').length"),
        6 * 22
    );
    assert_eq!(
        browser.with(
            ".tile.red > span",
            "",
            "getComputedStyle(it).backgroundColor"
        ),
        "rgb(224, 60, 49)"
    );

    leave_for(&mut browser, "Playground");
    browser.see(".results summary", "van-1");
    browser.type_in("textarea", "'🚚' == abz(1)");
    assert_eq!(
        browser.with(".editor mark.error", "", "it.textContent"),
        "abz"
    );
    browser.see(".problems", "did you mean abs?");
    browser.type_in("textarea", "1000 + ");
    browser.click(".picker button", "abs(");
    browser.click(".picker button", "position.satellites");
    assert_eq!(
        browser.with("textarea", "", "it.value"),
        "1000 + abs(position.satellites)"
    );
    browser.see(".results .result", "10");
    browser.click(".tabs button", "Blaze");
    browser.see(".results .result", "\"high\"");
    browser.click(".tabs button", "Template");
    browser.type_in("textarea", "{violet}{{device.id}}");
    browser.see(".board .tile.violet", "");

    browser.click(".tabs button", "Webhook");
    browser.type_in("textarea", "%payload.result%!");
    browser.see("pre.body", "true!");

    leave_for(&mut browser, "Deliveries");
    browser.see(".empty", "No webhook is set up");
    browser.see(".empty", "No delivery has failed");
    leave_for(&mut browser, "Overview");
    assert_eq!(browser.errors, [""; 0]);
    assert_eq!(
        browser
            .requested
            .iter()
            .find(|requested| !requested.starts_with(url)),
        None
    );
}

#[test]
#[ignore = "needs Chromium"]
fn behind_a_token_one_signs_in_follows_events_and_retries_a_dead_letter() {
    let endpoint = Endpoint::http(&[Reply::Status(400)]);
    let hook = format!(
        "[[webhook]]\nname = 'ops'\ntopic = 'fleet/van'\nurl = '{}'\n",
        endpoint.url
    );
    let braking = "[[rule]]\nname = 'stopped'\nwhen = '$halt'\nemit = 'match'\n";
    let mut stage = Stage::new(&format!("{hook}{braking}[http]\ntoken = 'open-sesame'"));
    stage.publish([("van", json!({"note": MARKUP}))]);
    let mut browser = Browser::open(&format!("http://127.0.0.1:{}/", stage.daemon.http_port));
    for (token, selector, text) in [
        ("wrong", ".fault", "did not accept"),
        ("open-sesame", "h1", "Overview"),
    ] {
        browser.type_in("#token", token);
        browser.click("button", "Open the console");
        browser.see(selector, text);
    }
    stage.publish([("bus", json!({"speed": 99})), ("bus", json!({"speed": 0}))]);
    browser.see(".sentence", "speeding cleared");
    // A match is no alarm and is in no log, so only one that comes after the stream has opened shows.
    eventually("an event in the feed", || {
        stage.publish([("bus", json!({"halt": true}))]);
        browser
            .evaluate("document.body.innerText")
            .as_str()?
            .find("stopped matched on bus")
    });

    leave_for(&mut browser, "Deliveries");
    browser.see("pre", "onerror");
    assert_sound(&mut browser);
    browser.click("li button", "Retry");
    assert_eq!(endpoint.wait_for(2)[1].json()["note"], MARKUP);
    browser.see(".empty", "No delivery has failed");
    browser.click("button", "Send a trial call");
    browser.see(".outcome", "was delivered");
    assert_eq!(endpoint.wait_for(3)[2].json()["device"], "test-device");
    stage.daemon.process().kill();
    browser.see("#trouble", "not answering");
}
