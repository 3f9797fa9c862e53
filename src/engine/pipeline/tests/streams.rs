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
