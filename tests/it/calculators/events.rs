//! Events, their order, timers and late messages.

use serde_json::{Value, json};

use super::{MIDNIGHT, events, moving, project, recording, remaining, series, span, spans};

fn story(lines: &[Value]) -> String {
    let told =
        |(event, interval): (_, &Value)| format!("{event} {} {:?}", interval["id"], span(interval));
    events(lines, "c")
        .into_iter()
        .map(told)
        .collect::<Vec<_>>()
        .join("; ")
}

#[track_caller]
fn told(calculator: Value, speeds: &[(i64, i64)]) -> String {
    story(&project(&calculator, "").replay(&[], &recording(&series("speed", speeds))))
}

fn trips(options: Value) -> Value {
    json!({ "selectors": [moving(options)] })
}

#[test]
fn a_late_message_splits_an_interval_and_its_correction_joins_them() {
    assert_eq!(
        told(
            trips(json!({})),
            &[(0, 5), (20, 5), (30, 0), (10, 0), (10, 7)]
        ),
        "created 1 [0, 0]; activated 1 [0, 0]; updated 1 [0, 20]; deactivated 1 [0, 20]; \
         updated 1 [0, 0]; created 2 [20, 20]; deleted 2 [20, 20]; updated 1 [0, 20]"
    );
}

#[test]
fn retained_topics_follow_the_newest_interval() {
    let lines = project(&trips(json!({})), "").replay(
        &[],
        &recording(&series("speed", &[(0, 5), (10, 0), (0, 0)])),
    );
    let retained = lines
        .iter()
        .filter(|line| line["retain"] == true)
        .map(|line| {
            let leaf = line["topic"]
                .as_str()
                .unwrap()
                .strip_prefix("telerule/state/gw/calcs/c/devices/van/")
                .unwrap();
            format!(
                "{leaf} {}",
                line["payload"].get("id").unwrap_or(&line["payload"])
            )
        });
    assert_eq!(
        retained.collect::<Vec<_>>(),
        [
            "last 1",
            "active 1",
            "synced true",
            "last 1",
            "active null",
            "last null"
        ]
    );
}

#[test]
fn back_to_back_intervals_show_only_as_created() {
    let changes =
        json!({"selectors": [{"type": "expression", "method": "change", "expression": "speed"}]});
    assert_eq!(
        told(changes, &[(0, 1), (10, 2)]),
        "created 1 [0, 0]; activated 1 [0, 0]; created 2 [10, 10]"
    );
}

#[test]
fn an_interval_exists_only_while_it_is_valid() {
    let calculator = json!({"selectors": [moving(json!({"min_duration": 10}))], "validate_interval": "duration < 20"});
    assert_eq!(
        told(calculator, &[(0, 5), (10, 5), (20, 5)]),
        "created 1 [0, 10]; activated 1 [0, 10]; deleted 1 [0, 10]; deactivated 1 [0, 10]"
    );
}

#[test]
fn silence_ends_the_active_state_and_a_message_renews_it() {
    assert_eq!(
        told(
            trips(json!({"max_inactive": 30})),
            &[(0, 5), (30, 5), (100, 5)]
        ),
        "created 1 [0, 0]; activated 1 [0, 0]; updated 1 [0, 30]; deactivated 1 [0, 30]; \
         updated 1 [0, 100]; activated 1 [0, 100]"
    );
    assert_eq!(
        told(
            json!({"selectors": [{"type": "inactive", "delay_threshold": 60}]}),
            &[(0, 5), (100, 5)]
        ),
        "created 1 [0, 60]; activated 1 [0, 60]; updated 1 [0, 100]; deactivated 1 [0, 100]"
    );
}

#[test]
fn update_delay_holds_back_only_growth() {
    let calculator = json!({"update_delay": 25, "selectors": [moving(json!({}))]});
    assert_eq!(
        told(
            calculator,
            &[
                (0, 5),
                (10, 5),
                (20, 5),
                (30, 5),
                (40, 5),
                (50, 0),
                (60, 5),
                (70, 5)
            ]
        ),
        "created 1 [0, 0]; activated 1 [0, 0]; updated 1 [0, 30]; updated 1 [0, 40]; deactivated 1 [0, 40]; \
         created 2 [60, 60]; activated 2 [60, 60]; updated 2 [60, 70]"
    );
}

#[test]
fn a_message_older_than_the_history_counts_only_in_an_interval_that_can_still_change() {
    let mut speeds: Vec<_> = (0..1000)
        .map(|step| (step * 10, i64::from(step != 100)))
        .collect();
    speeds.extend([(505, 0), (1505, 0)]);
    let input = recording(&series("speed", &speeds));
    let by_period = project(
        &json!({"update_period": 600, "update_delay": 999, "selectors": [moving(json!({}))]}),
        "",
    );
    for project in [
        by_period,
        project(&trips(json!({})), "[state]\nhistory = '10m'"),
    ] {
        assert_eq!(
            spans(&remaining(&project.replay(&[], &input), "c")),
            [[0, 990], [1010, 1500], [1510, 9990]]
        );
        let ran = project.run("replay", &["--summary"], &input);
        assert!(
            ran.stdout.contains("recalculations 1, too old 1"),
            "{}",
            ran.stdout
        );
        assert!(
            ran.stderr
                .contains(&format!("skipped a message of van from {}", MIDNIGHT + 505)),
            "{}",
            ran.stderr
        );
    }
}

#[test]
fn a_backlog_that_comes_newest_first_is_recalculated_seldom() {
    let speeds: Vec<_> = (0..10_000)
        .rev()
        .map(|time| (time, i64::from(time != 5000)))
        .collect();
    let (project, input) = (
        project(&trips(json!({})), ""),
        recording(&series("speed", &speeds)),
    );
    let ran = project.run("replay", &[], &input);
    let lines: Vec<Value> = ran
        .stdout
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    assert_eq!(spans(&remaining(&lines, "c")), [[0, 4999], [5001, 9999]]);
    assert!(
        events(&lines, "c").len() < 150,
        "{} events",
        events(&lines, "c").len()
    );
    let mut synced = lines
        .iter()
        .filter(|line| line["topic"].as_str().unwrap().ends_with("/synced"))
        .rev();
    assert_eq!(
        [(); 2].map(|()| synced.next().unwrap()["payload"].clone()),
        [true, false]
    );
}

#[test]
fn webhooks_written_for_flespi_and_boards_see_intervals() {
    let more = "[[webhook]]\nname = 'w'\ntopic = 'flespi/interval/gw/calcs/c/devices/+/updated'\n\
        url = 'https://example.com/%topics[6]%'\n\
        [[board]]\nname = 'b'\neach = 'fleet'\nlines = ['{{interval.c.duration}}']";
    let calculator = json!({"update_delay": 60, "selectors": [moving(json!({}))]});
    let lines =
        project(&calculator, more).replay(&[], &recording(&series("speed", &[(0, 5), (7, 5)])));
    assert_eq!(
        lines
            .iter()
            .filter_map(|line| line["url"].as_str())
            .collect::<Vec<_>>(),
        ["https://example.com/van"]
    );
    let shown: Vec<_> = lines
        .iter()
        .filter_map(|line| line["payload"]["text"][0].as_str())
        .map(str::trim)
        .collect();
    assert_eq!(shown, ["0", "7"]);
}

#[test]
fn a_message_that_its_selector_cannot_see_does_not_keep_an_interval_active() {
    let calculator = trips(json!({"max_inactive": 30, "validate_message": "speed < 300"}));
    assert_eq!(
        told(calculator, &[(0, 5), (20, 999), (40, 999)]),
        "created 1 [0, 0]; activated 1 [0, 0]; deactivated 1 [0, 0]"
    );
}

#[test]
fn a_silence_is_active_while_it_lasts_though_another_selector_follows() {
    let calculator =
        json!({"selectors": [{"type": "inactive", "delay_threshold": 60}, moving(json!({}))]});
    assert_eq!(
        told(calculator, &[(0, 5), (100, 5)]),
        "created 1 [0, 60]; activated 1 [0, 60]; updated 1 [0, 100]; deactivated 1 [0, 100]"
    );
}
