//! Windows, ticks and groups through restarts and reloads.

use super::*;

const STREAMS: &str = r#"
[source.fields]
smooth = "median_over(t, 5)"
kwh = "default(previous('kwh') + t * age('kwh') / 3600, 0)"
[[rule]]
name = "each"
source = "s"
when = "true"
emit = "match"
values = { smooth = "smooth", kwh = "kwh", mean = "avg_over(smooth, '2m')", slope = "slope_over(t, '1h')", quiet = "since(t > 8)" }
[[rule]]
name = "tick"
source = "s"
every = "1m"
when = "true"
emit = "match"
values = { sum = "sum_over(t, '1m')" }
[[rule]]
name = "hot"
source = "s"
when = "t > 6"
for = "15s"
[[group]]
name = "site"
from = "s"
by = "metadata('site')"
stale = "45s"
[group.fields]
total = "sum_of(kwh)"
hot = "count_of(firing('hot'))"
ids = "list_of(device_id())"
top = "max_over(max_of(t), '5m')"
[[rule]]
name = "sites"
source = "site"
when = "true"
emit = "match"
values = { total = "total", hot = "hot", ids = "ids", top = "top" }
"#;

#[test]
fn restarts_and_reloads_change_no_bit_of_windows_ticks_and_groups() {
    let rules = || load(&format!("{SOURCE}{STREAMS}"));
    let (mut steady, mut shaken, mut dice) = (
        Harness::new(rules()),
        Harness::new(rules()),
        fastrand::Rng::with_seed(9),
    );
    for step in 0..2500 {
        let (at, device) = (f64::from(step) * 2.0, dice.u8(..20).saturating_sub(17));
        let (topic, payload) = match dice.u8(..20) {
            0 => (
                format!("telerule/metadata/{device}"),
                format!(r#"{{"site":"{}"}}"#, dice.char('a'..='b')),
            ),
            _ => (
                format!("s/{device}"),
                format!(
                    r#"{{"timestamp":{},"t":{}}}"#,
                    START + at,
                    dice.f64() * 10.0
                ),
            ),
        };
        [&mut steady, &mut shaken]
            .into_iter()
            .for_each(|harness| harness.send(at, &topic, &payload));
        if dice.u8(..60) == 0 {
            shaken.swap(rules(), at, dice.bool());
        }
    }
    let [steady, shaken] = [steady, shaken].map(|mut harness| {
        // Devices are restored in the order of their ids, which orders the ticks of one moment.
        let mut events = Vec::from_iter(
            harness
                .published()
                .into_iter()
                .map(|(topic, value)| (topic, value.to_json())),
        );
        events.sort_by(|a, b| a.0.cmp(&b.0));
        events
    });
    assert!(steady.len() > 4000);
    steady
        .iter()
        .zip(&shaken)
        .for_each(|(steady, shaken)| assert_eq!(steady, shaken));
    assert_eq!(steady.len(), shaken.len());
}

#[test]
fn samples_outlast_an_edit_of_all_but_their_argument_and_length() {
    let rule = |values: &str| {
        rules(&[(
            "r",
            &format!("when = 'true'\nemit = 'match'\nvalues = {{ {values} }}"),
        )])
    };
    let mut harness = Harness::new(rule("a = \"avg_over(t*2, '1h')\""));
    harness.send(0.0, "s/a", r#"{"t":9}"#);
    harness.send(1.0, "s/a", r#"{"t":5}"#);
    harness.swap(rule("u = 'u', a = \"max_over(t * 2, '60m')\", b = \"max_over(t * 2, '2h')\", c = \"max_over(t, '1h')\""), 2.0, false);
    harness.send(3.0, "s/a", r#"{"t":1}"#);
    assert_eq!(
        harness
            .published()
            .pop()
            .unwrap()
            .1
            .field("values")
            .unwrap()
            .to_json(),
        r#"{"a":18,"b":2,"c":1}"#
    );
}

/// Each event's value named `v`, since the last call.
fn values(harness: &mut Harness) -> Vec<String> {
    let value = |(_, event): (String, Value)| Some(event.field("values")?.field("v")?.to_json());
    harness.published().into_iter().filter_map(value).collect()
}

fn matching(value: &str) -> String {
    format!("when = 'true'\nemit = 'match'\nvalues = {{ v = \"{value}\" }}")
}

fn reading(time: f64, x: f64) -> String {
    format!(r#"{{"timestamp":{},"x":{x}}}"#, START + time)
}

#[test]
fn ticks_count_each_message_once_though_its_delay_varies() {
    let rule = format!("every = '1m'\n{}", matching("count_over(true, '1m')"));
    let (mut harness, mut dice) = (
        Harness::new(rules(&[("r", &rule)])),
        fastrand::Rng::with_seed(3),
    );
    let mut arrival = 0f64;
    for second in (0..3600).map(f64::from) {
        arrival = arrival.max(second + dice.f64() * 2.5);
        harness.send(arrival, "s/a", &reading(second, 1.0));
    }
    harness.advance(3610.0);
    // The first message comes 20 seconds into a minute.
    assert_eq!(values(&mut harness), [&["40"][..], &["60"; 59]].concat());
}

#[test]
fn an_untimed_message_without_a_sample_misdates_no_backlog() {
    let mut harness = Harness::new(rules(&[("r", &matching("sum_over(x, '1m')"))]));
    harness.send(0.0, "s/a", &reading(0.0, 1.0));
    harness.send(300.0, "s/a", r#"{"rssi":-60}"#);
    harness.send(301.0, "s/a", &reading(30.0, 10.0));
    harness.send(301.0, "s/a", &reading(70.0, 100.0));
    harness.send(302.0, "s/a", r#"{"x":1000}"#);
    assert_eq!(values(&mut harness), ["1", "0", "11", "110", "1110"]);
}

#[test]
fn accept_reads_a_window_at_the_devices_own_time() {
    let accept = "accept = \"x - mean < 50\"\nfields.mean = \"avg_over(x, '1m')\"";
    let mut harness = Harness::new(load(&format!(
        "{SOURCE}{accept}\n[[rule]]\nname = 'r'\n{}",
        matching("x")
    )));
    harness.send(3600.0, "s/a", &reading(0.0, 1.0));
    harness.send(3601.0, "s/a", r#"{"x":500}"#);
    harness.send(3602.0, "s/a", &reading(2.0, 2.0));
    assert_eq!(values(&mut harness), ["1", "2"]);
}

#[test]
fn a_returning_rule_finds_the_samples_of_silent_devices_alone() {
    let with_window = || rules(&[("r", &matching("sum_over(x, 3)"))]);
    let mut harness = Harness::new(with_window());
    harness.send(0.0, "s/silent", r#"{"x":100}"#);
    harness.send(0.0, "s/busy", r#"{"x":100}"#);
    harness.swap(rules(&[("other", "when = 'x < 0'")]), 1.0, false);
    harness.send(2.0, "s/busy", r#"{"x":10}"#);
    harness.swap(with_window(), 3.0, false);
    harness.send(4.0, "s/silent", r#"{"x":1}"#);
    harness.send(4.0, "s/busy", r#"{"x":1}"#);
    assert_eq!(values(&mut harness), ["100", "100", "101", "1"]);
}

#[test]
fn a_groups_greatest_may_be_any_number() {
    let group = "[[group]]\nname = 'g'\nfrom = 's'\nfields.top = 'max_of(x)'";
    let rule = format!(
        "[[rule]]\nname = 'r'\nsource = 'g'\n{}",
        matching("top / 1e300")
    );
    let mut harness = Harness::new(load(&format!("{SOURCE}{group}\n{rule}")));
    harness.send(0.0, "s/a", r#"{"x":0}"#);
    harness.send(1.0, "s/b", r#"{"x":2e300}"#);
    assert_eq!(values(&mut harness), ["0", "2"]);
}
