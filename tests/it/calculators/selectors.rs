//! Each selector and each option.

use serde_json::{Value, json};

use super::{
    MIDNIGHT, column, intervals, moving, project, recording, remaining, series, spans, speeds,
};

#[track_caller]
fn selected(selector: Value, messages: &[(i64, Value)]) -> Vec<[i64; 2]> {
    spans(&intervals(json!({ "selectors": [selector] }), messages))
}

#[test]
fn each_option_shapes_the_runs() {
    let cases: [(Value, &[[i64; 2]]); 12] = [
        (json!({}), &[[10, 20], [50, 50]]),
        (json!({"merge_message_before": true}), &[[0, 20], [40, 50]]),
        (
            json!({"merge_message_before": true, "merge_message_after": true}),
            &[[0, 30], [40, 60]],
        ),
        (
            json!({"merge_message_before": true, "merge_message_after": true, "min_duration": 25}),
            &[[0, 30]],
        ),
        (json!({"max_inactive": 30}), &[[10, 50]]),
        (json!({"max_inactive": 29}), &[[10, 20], [50, 50]]),
        (json!({"max_inactive": 30, "min_active": 5}), &[[10, 20]]),
        (
            json!({"max_inactive": 30, "max_active": 10}),
            &[[10, 20], [30, 40], [50, 50]],
        ),
        (json!({"invert": true}), &[[0, 0], [30, 40], [60, 200]]),
        (
            json!({"invert": true, "max_messages_time_diff": 100}),
            &[[0, 0], [30, 40], [60, 60], [200, 200]],
        ),
        (json!({"validate_message": "speed != 0"}), &[[10, 50]]),
        (
            json!({"validate_message": "speed", "max_inactive": 30, "max_messages_time_diff": 20}),
            &[[10, 20], [50, 50]],
        ),
    ];
    for (options, expected) in cases {
        assert_eq!(
            selected(moving(options.clone()), &speeds()),
            expected,
            "{options}"
        );
    }
}

#[test]
fn an_error_is_unknown_and_null_is_off() {
    let messages = [
        (0, json!({"on": true})),
        (10, json!({})),
        (20, json!({"on": true})),
        (30, json!({"on": false})),
    ];
    for (expression, merges, joined) in [
        ("on", false, false),
        ("on", true, true),
        ("$on", true, false),
    ] {
        let found = selected(
            json!({"type": "expression", "expression": expression, "merge_unknown": merges}),
            &messages,
        );
        assert_eq!(
            found,
            if joined {
                vec![[0, 20]]
            } else {
                vec![[0, 0], [20, 20]]
            },
            "{expression}"
        );
    }
}

#[test]
fn a_change_is_one_of_type_or_value() {
    let values = [
        json!(0),
        json!(0),
        json!(false),
        json!(null),
        json!(null),
        json!("a*"),
        json!("ab"),
    ];
    let messages: Vec<_> = (0..)
        .zip(values)
        .map(|(time, value)| (time, json!({ "gear": value })))
        .collect();
    let selector =
        json!({"type": "expression", "method": "change", "expression": "gear", "max_inactive": 60});
    assert_eq!(
        selected(selector, &messages),
        [[0, 1], [2, 2], [3, 4], [5, 5], [6, 6]]
    );
}

#[test]
fn periods_follow_the_calendar_of_their_zone() {
    const DAY: i64 = 86400;
    let times = [
        0,
        3599,
        3600,
        22 * 3600,
        5 * DAY - 1,
        5 * DAY,
        16 * DAY,
        47 * DAY,
    ];
    let messages = times.map(|time| (time, json!({})));
    let begins = |selector| {
        selected(selector, &messages)
            .iter()
            .map(|span| span[0])
            .collect::<Vec<_>>()
    };
    let split = |period: &str| begins(json!({"type": "datetime", "split": period}));
    assert_eq!(
        split("hour"),
        [0, 3600, 22 * 3600, 5 * DAY - 1, 5 * DAY, 16 * DAY, 47 * DAY]
    );
    assert_eq!(split("day"), [0, 5 * DAY - 1, 5 * DAY, 16 * DAY, 47 * DAY]);
    assert_eq!(split("week"), [0, 5 * DAY, 16 * DAY, 47 * DAY]);
    assert_eq!(split("month"), [0, 16 * DAY, 47 * DAY]);
    assert_eq!(split("year"), [0, 47 * DAY]);
    assert_eq!(begins(json!({"type": "datetime"})), [0]);
    let vilnius = begins(json!({"type": "datetime", "split": "day", "timezone": "Europe/Vilnius"}));
    assert_eq!(vilnius, [0, 22 * 3600, 5 * DAY - 1, 16 * DAY, 47 * DAY]);
}

#[test]
fn daily_engine_time() {
    let calculator = json!({
        "selectors": [{"type": "datetime", "split": "day", "merge_message_after": true, "max_messages_time_diff": 600}],
        "counters": [{"name": "on", "type": "expression", "expression": "din&8", "method": "duration"}]});
    let messages = series(
        "din",
        &[
            (86100, 8),
            (86300, 8),
            (86500, 8),
            (86700, 0),
            (90000, 8),
            (90100, 8),
        ],
    );
    let found = intervals(calculator, &messages);
    assert_eq!(
        spans(&found),
        [[86100, 86500], [86500, 86700], [90000, 90100]]
    );
    assert_eq!(column(&found, "on"), json!([400, 200, 100]));
}

#[test]
fn a_later_selector_cannot_reach_outside_an_earlier_one() {
    let selectors = [
        json!({"type": "datetime", "split": "day"}),
        moving(json!({"merge_message_before": true})),
    ];
    let messages = series("speed", &[(86380, 0), (86390, 5), (86400, 5), (86410, 5)]);
    assert_eq!(
        spans(&intervals(json!({ "selectors": selectors }), &messages)),
        [[86380, 86390], [86400, 86410]]
    );
}

#[test]
fn another_calculators_intervals_or_the_gaps_between_them() {
    let reader = |id: u8, invert: bool, validator: &str| json!({"id": id, "selectors": [{"type": "calc", "calc_id": 9, "invert": invert, "validate_interval": validator}]});
    let trips = json!({"id": 9, "update_delay": 30, "selectors": [moving(json!({}))]});
    let calculators = json!([
        reader(1, false, ""),
        reader(2, true, ""),
        reader(3, false, "duration > 5"),
        trips
    ]);
    let lines = project(&calculators, "").replay(&[], &recording(&speeds()));
    assert_eq!(spans(&remaining(&lines, "1")), [[10, 20], [50, 50]]);
    assert_eq!(
        spans(&remaining(&lines, "2")),
        [[0, 0], [30, 40], [60, 200]]
    );
    assert_eq!(spans(&remaining(&lines, "3")), [[10, 20]]);
}

#[test]
fn gaps_and_delays_make_a_device_inactive() {
    let received = [
        (0, 0),
        (10, 10),
        (100, 100),
        (110, 110),
        (120, 300),
        (130, 300),
        (140, 140),
        (200, 200),
    ];
    let messages = series(
        "server.timestamp",
        &received.map(|(time, at)| (time, MIDNIGHT + at)),
    );
    assert_eq!(
        selected(
            json!({"type": "inactive", "delay_threshold": 60}),
            &messages
        ),
        [[10, 100], [120, 130]]
    );
}
