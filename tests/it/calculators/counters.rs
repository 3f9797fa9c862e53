//! Each counter and each method.

use serde_json::{Value, json};

use super::{
    MIDNIGHT, column, intervals, moving, project, recording, remaining, series, spans, speeds,
};

/// Runs counters over one interval of all the messages. Each case is a counter and its field, or "absent".
#[track_caller]
fn assert_counts(messages: &[(i64, Value)], cases: Value) {
    let mut cases = cases.as_array().unwrap().clone();
    for (index, case) in cases.iter_mut().enumerate() {
        case[0]
            .as_object_mut()
            .unwrap()
            .entry("name")
            .or_insert(format!("n{index}").into());
    }
    let counters: Value = cases.iter().map(|case| case[0].clone()).collect();
    let calculator = json!({"timezone": "America/Lima", "selectors": [{"type": "datetime"}], "counters": counters});
    let found = intervals(calculator, messages);
    for case in &cases {
        assert_eq!(
            column(&found, case[0]["name"].as_str().unwrap()),
            json!([case[1]]),
            "{}",
            case[0]
        );
    }
}

fn of(expression: &str, method: &str) -> Value {
    json!({"type": "expression", "expression": expression, "method": method})
}

#[test]
fn each_method_of_an_expression() {
    let methods = [
        "first",
        "last",
        "minimum",
        "maximum",
        "summary",
        "average",
        "difference",
        "duration",
    ];
    let cases = methods.into_iter().zip([20, 30, 0, 40, 90, 18, 10, 20]);
    assert_counts(
        &speeds()[1..6],
        cases
            .map(|(method, value)| json!([of("speed", method), value]))
            .collect(),
    );
}

#[test]
fn only_countable_messages_count() {
    let messages = [
        (0, json!({"v": 6})),
        (10, json!({})),
        (30, json!({"v": "text"})),
        (70, json!({"v": null})),
    ];
    let validated = json!({"type": "expression", "expression": "1", "method": "duration", "validate_message": "v"});
    assert_counts(
        &messages,
        json!([
            [of("v", "average"), 3], [of("$v", "average"), 2], [of("v", "last"), null], [of("w", "summary"), "absent"],
            [of("w", "duration"), "absent"], [of("0", "duration"), 0], [of("1", "duration"), 70], [validated, 50],
            [{"type": "expression", "expression": "2"}, 8], [{"type": "interval", "expression": "missing"}, "absent"],
        ]),
    );
}

#[test]
fn a_validator_keeps_messages_out_of_the_history_behind_it() {
    let messages = series("v", &[(0, 1), (10, 99), (20, 3)]);
    let validated = json!({"type": "expression", "expression": "#v", "method": "last", "validate_message": "v < 9"});
    assert_counts(
        &messages,
        json!([
            [of("#v", "last"), 99],
            [validated, 1],
            [of("previous('v')", "first"), null]
        ]),
    );
}

#[test]
fn parameters_constants_dates_and_variables() {
    let messages = [
        (0, json!({"a.b": 1, "tag": "x"})),
        (60, json!({"a.b": 5, "tag": ["y", "x"]})),
        (90, json!({})),
    ];
    assert_counts(
        &messages,
        json!([
            [{"type": "parameter", "name": "a.b"}, 1],
            [{"type": "parameter", "parameter": "a.b", "method": "last"}, 5],
            [{"type": "parameter", "parameter": "tag", "method": "distinct"}, ["x", "y"]],
            [{"type": "parameter", "parameter": "none", "method": "distinct"}, "absent"],
            [{"type": "specified", "value": "true"}, "true"],
            [{"type": "active"}, true],
            [{"type": "datetime"}, "Tue Nov 14 19:00:00 2023"],
            [{"type": "datetime", "format": "%H:%M", "interval": "end"}, "19:01"],
            [{"type": "interval", "expression": "duration + a.b"}, 91],
            [of("variable('total')", "summary"), 7],
            [{"type": "variable", "name": "total", "expression": "variable('total') + a.b"}, "absent"],
            [of("variable('total')", "summary"), 13],
            [{"type": "interval", "expression": "variable('total')"}, 6],
        ]),
    );
}

#[test]
fn datasets_messages_and_routes() {
    let at = |latitude: f64, longitude: f64| json!({"position.latitude": latitude, "position.longitude": longitude});
    let places = [
        (0, at(38.5, -120.2)),
        (1, json!({})),
        (2, at(40.7, -120.95)),
        (3, at(43.252, -126.453)),
    ];
    assert_counts(
        &places,
        json!([[{"type": "route"}, "_p~iF~ps|U_ulLnnqC_mqNvxq`@"]]),
    );

    let messages = [
        (0, json!({"v": 2, "k": ["a", {"id": "b"}]})),
        (1, json!({"v": 7, "w": 1, "k": ["a"]})),
        (2, json!({"v": 7})),
    ];
    let fields = json!([{"name": "double", "value": "v * 2"}, {"name": "w", "value": "w"}]);
    let extremum = |kind| json!({"type": "message", "method": "extremum", "fields": ["v", "w"], "extremum": {"type": kind, "expression": "v"}});
    let totals = json!(["k", {"name": "v", "aggregate": "summary"}]);
    assert_counts(
        &messages,
        json!([
            [{"type": "dataset", "fields": fields}, [{"double": 14, "w": 1}]],
            [{"type": "dataset", "fields": fields, "allow_unknown": true}, [{"double": 4}, {"double": 14, "w": 1}, {"double": 14}]],
            [{"type": "message", "fields": ["v", "w"]}, {"v": 2}],
            [{"type": "message", "method": "last"}, {"v": 7, "timestamp": MIDNIGHT + 2}],
            [{"type": "message", "method": "each", "fields": [{"name": "n", "expression": "-v"}]}, [{"n": -2}, {"n": -7}, {"n": -7}]],
            [extremum("maximum"), {"v": 7, "w": 1}],
            [extremum("minimum"), {"v": 2}],
            [{"type": "message", "method": "aggregate_by_field", "fields": totals}, [{"k": "a", "v": 9}, {"k": "b", "v": 2}]],
        ]),
    );
}

#[test]
fn previous_and_accumulators_see_only_valid_intervals() {
    let total = |name: &str, key: &str, reset: &str| json!({"name": name, "type": "accumulator", "counter": "top", key: reset});
    let calculator = json!({"selectors": [moving(json!({}))], "validate_interval": "top != 9", "counters": [
        {"name": "top", "type": "expression", "expression": "speed", "method": "maximum"},
        {"name": "pause", "type": "interval", "expression": "if(previous('end'), begin - previous('end'), 0)"},
        total("all", "reset_expression", ""), total("hourly", "reset_interval", "hour"),
        total("since", "reset_expression", "top == 2")]});
    let found = intervals(
        calculator,
        &series(
            "speed",
            &[
                (0, 1),
                (5, 0),
                (10, 9),
                (20, 0),
                (30, 2),
                (40, 0),
                (3600, 4),
            ],
        ),
    );
    let columns = ["id", "pause", "all", "hourly", "since"].map(|name| column(&found, name));
    assert_eq!(
        json!(columns),
        json!([[1, 2, 3], [0, 30, 3570], [1, 3, 7], [1, 3, 4], [1, 2, 6]])
    );
}

#[test]
fn another_calculators_intervals_are_embedded_or_taken_as_messages() {
    let aggregates = ["first", "last", "minimum", "maximum", "summary", "average"]
        .map(|method| json!({"name": method, "expression": "top", "aggregate": method}));
    let cases = [
        (json!({}), json!([{"top": 2}, {"top": 4}])),
        (
            json!({"allow_start_before": true}),
            json!([{"top": 1}, {"top": 2}, {"top": 4}]),
        ),
        (
            json!({"lookup_time_before": 10, "method": "first"}),
            json!({"top": 1}),
        ),
        (
            json!({"allow_finish_after": true, "method": "last"}),
            json!({"top": 8}),
        ),
        (json!({"validate_interval": "top > 99"}), json!([])),
        (
            json!({"validate_interval": "top > 99", "method": "first"}),
            json!("absent"),
        ),
        (
            json!({"method": "aggregate", "fields": aggregates}),
            json!({"first": 2, "last": 4, "minimum": 2, "maximum": 4, "summary": 6, "average": 3}),
        ),
        (
            json!({"method": "aggregate_by_field", "fields": ["duration", {"name": "top", "aggregate": "summary"}]}),
            json!([{"duration": 0, "top": 6}]),
        ),
    ];
    let counters = cases.iter().enumerate().map(|(index, (own, _))| {
        let mut counter =
            json!({"name": index.to_string(), "type": "calc", "calc_id": 1, "fields": ["top"]});
        counter
            .as_object_mut()
            .unwrap()
            .extend(own.as_object().unwrap().clone());
        counter
    });
    let top =
        json!({"name": "top", "type": "expression", "expression": "speed", "method": "maximum"});
    let window = format!(
        "timestamp >= {} && timestamp <= {}",
        MIDNIGHT + 10,
        MIDNIGHT + 70
    );
    let calculators = json!([
        {"id": 1, "selectors": [moving(json!({}))], "counters": [top]},
        {"id": 2, "selectors": [{"type": "expression", "expression": window}], "counters": counters.collect::<Value>()},
        {"id": 3, "messages_source": {"source": "calculator", "calculator_id": 1}, "selectors": [{"type": "datetime"}],
         "counters": [{"name": "sum", "type": "expression", "expression": "top"}]}]);
    let messages: Vec<_> = (0..)
        .step_by(10)
        .zip([1, 1, 0, 2, 0, 4, 0, 7, 7, 8])
        .collect();
    let lines = project(&calculators, "").replay(&[], &recording(&series("speed", &messages)));
    for (index, (counter, expected)) in cases.iter().enumerate() {
        assert_eq!(
            column(&remaining(&lines, "2"), &index.to_string()),
            json!([expected]),
            "{counter}"
        );
    }
    let chained = remaining(&lines, "3");
    assert_eq!(
        (spans(&chained), column(&chained, "sum")),
        (vec![[0, 70]], json!([15]))
    );
}

#[test]
fn a_counter_stops_gathering_at_its_limit() {
    let calculator = json!({"update_delay": 9999, "selectors": [{"type": "datetime"}],
        "counters": [{"name": "all", "type": "message", "method": "each", "fields": ["speed"]}]});
    let input = recording(&series(
        "speed",
        &(0..500).map(|time| (time, 1)).collect::<Vec<_>>(),
    ));
    let project = project(&calculator, "[limits]\npayload = 100");
    let found = remaining(&project.replay(&[], &input), "c");
    assert_eq!(spans(&found), [[0, 499]]);
    assert!((5..50).contains(&found[0]["all"].as_array().unwrap().len()));
    assert!(
        project
            .run("replay", &[], &input)
            .stderr
            .contains("has stopped gathering")
    );
}

#[test]
fn calc_finds_intervals_that_overlapping_spans_give_out_of_order() {
    let change = json!({"type": "expression", "method": "change", "expression": "speed"});
    let mut overlapping = change.clone();
    (
        overlapping["merge_message_before"],
        overlapping["merge_message_after"],
    ) = (true.into(), true.into());
    for (speed, ids) in [(1, [1, 3]), (2, [2, 4])] {
        let calculators = json!([
            {"id": 1, "selectors": [overlapping, change]},
            {"id": 2, "selectors": [{"type": "expression", "expression": format!("speed == {speed}")}],
             "counters": [{"name": "inner", "type": "calc", "calc_id": 1, "fields": ["id"]}]},
        ]);
        let lines =
            project(&calculators, "").replay(&[], &recording(&series("speed", &[(0, 1), (10, 2)])));
        assert_eq!(
            remaining(&lines, "2")[0]["inner"],
            json!(ids.map(|id| json!({ "id": id })))
        );
    }
}
