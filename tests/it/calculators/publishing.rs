//! `publish`, `closed`, periods of any length, and long intervals.

use serde_json::{Value, json};

use super::{events, intervals, moving, project, recording, series, span, spans};

fn closed(mut calculator: Value, speeds: &[(i64, i64)]) -> String {
    calculator["publish"] = json!(["closed"]);
    let lines = project(&calculator, "").replay(&[], &recording(&series("speed", speeds)));
    let told = events(&lines, "c").into_iter().map(|(event, interval)| {
        let mark = if interval["revised"] == true {
            " revised"
        } else {
            ""
        };
        format!("{event} {} {:?}{mark}", interval["id"], span(interval))
    });
    let told: Vec<String> = told.collect();
    assert_eq!(told.len(), lines.len(), "only what is listed is sent");
    told.join("; ")
}

#[test]
fn closed_comes_once_and_again_for_each_revision() {
    let trips = json!({"selectors": [moving(json!({}))]});
    assert_eq!(
        closed(
            trips,
            &[
                (0, 5),
                (10, 5),
                (30, 0),
                (40, 5),
                (20, 5),
                (60, 0),
                (50, 5),
                (-20, 5),
                (-10, 0)
            ]
        ),
        "closed 1 [0, 10]; closed 1 [0, 20] revised; closed 2 [40, 40]; closed 2 [40, 50] revised; \
         closed 1 [-20, 20] revised; closed 1 [-20, -20] revised; closed 3 [0, 20]"
    );
}

#[test]
fn a_period_closes_when_its_time_is_over_with_or_without_a_message() {
    let periods = json!({"selectors": [{"type": "datetime", "split": "10m"}]});
    assert_eq!(
        closed(periods, &[(0, 1), (599, 1), (600, 1), (2000, 1)]),
        "closed 1 [0, 599]; closed 2 [600, 600]"
    );

    for (split, short, long) in [
        ("'10m'", "9m", "2m"),
        ("'week'", "6d", "25h"),
        ("'month'", "30d", "25h"),
    ] {
        let test = format!(
            "[[calculator]]\nname = 'p'\npublish = ['closed']\nselectors = [{{ type = 'datetime', split = {split} }}]\n\
             [[test]]\nname = 't'\ntopic = 'fleet/van'\nstart = '2024-01-01T00:00:00Z'\nsteps = [{{ send = {{}} }}, {{ wait = '{short}' }}, \
             {{ forbid = 'interval/#' }}, {{ wait = '{long}' }}, {{ expect = 'interval/gw/calcs/p/devices/van/closed' }}, \
             {{ send = {{}} }}, {{ forbid = 'interval/#' }}]"
        );
        let ran = project(&json!([]), &test).run("test", &[], "");
        assert_eq!(ran.code, 0, "{split}: {}{}", ran.stdout, ran.stderr);
    }
}

#[test]
fn a_split_counts_from_local_midnight_plus_its_offset() {
    let hours: Vec<_> = (0..30).map(|hour| (hour * 3600, 1)).collect();
    for (selector, expected) in [
        (
            json!({"split": "8h", "offset": "6h"}),
            vec![[0, 5], [6, 13], [14, 21], [22, 29]],
        ),
        (
            json!({"split": "10h", "timezone": "Europe/Vilnius"}),
            vec![[0, 7], [8, 17], [18, 21], [22, 29]],
        ),
        (
            json!({"split": "day", "offset": "6h"}),
            vec![[0, 5], [6, 29]],
        ),
    ] {
        let mut calculator = json!({"selectors": [selector]});
        calculator["selectors"][0]["type"] = "datetime".into();
        let found = spans(&intervals(calculator, &series("speed", &hours)));
        assert_eq!(
            Vec::from_iter(found.iter().map(|span| span.map(|time| time / 3600))),
            expected
        );
    }
}

#[test]
fn a_wrong_split_or_event_is_refused_with_its_fix() {
    for (keys, fault) in [
        (
            "selectors = [{ type = 'datetime', split = '2d' }]",
            "`week`",
        ),
        (
            "selectors = [{ type = 'datetime', split = 'dai' }]",
            "`day`",
        ),
        (
            "selectors = [{ type = 'datetime', offset = '1h' }]",
            "needs a `split`",
        ),
        (
            "selectors = [{ type = 'datetime' }]\npublish = ['close']",
            "`closed`",
        ),
    ] {
        let ran = project(&json!([]), &format!("[[calculator]]\nname = 'p'\n{keys}")).run(
            "check",
            &[],
            "",
        );
        assert!(
            ran.code == 1 && ran.stderr.contains(fault),
            "{}",
            ran.stderr
        );
    }
}

#[test]
fn a_long_interval_is_sent_ever_more_seldom_and_whole_in_the_end() {
    let points = json!({"name": "points", "type": "message", "method": "each", "fields": ["note"]});
    let calculator =
        json!({"publish": ["updated"], "selectors": [moving(json!({}))], "counters": [points]});
    let note = "x".repeat(4000);
    let messages: Vec<_> = (0..=300)
        .map(|time| (time, json!({"speed": 300 - time, "note": note})))
        .collect();
    let lines = project(&calculator, "").replay(&[], &recording(&messages));
    let sent: Vec<_> = lines
        .iter()
        .map(|line| (span(&line["payload"])[1], line["payload"].to_string().len()))
        .collect();
    let (last, growing) = sent.split_last().unwrap();
    for pair in growing.windows(2) {
        let pause = if pair[0].1 > 64 << 10 {
            pair[0].1 / 4096
        } else {
            1
        };
        assert!(
            (pair[1].0 - pair[0].0).abs_diff(pause as i64) <= 1,
            "{sent:?}"
        );
    }
    assert!(
        last.0 == 299 && last.1 > 300 * 4000 && sent.len() < 25,
        "{sent:?}"
    );
}
