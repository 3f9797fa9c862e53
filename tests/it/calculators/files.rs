//! How calculators are written, named and checked.

use serde_json::json;

use super::{events, moving, project, recording, speeds};

#[test]
fn a_calculator_is_known_by_its_id_or_its_file_or_its_name() {
    let (named, numbered) = (
        json!({"name": "n", "selectors": [moving(json!({}))]}),
        json!({"id": 7, "selectors": [moving(json!({}))]}),
    );
    let files = [
        (named.clone(), "c"),
        (json!({"result": [numbered]}), "7"),
        (json!([named, numbered]), "n"),
    ];
    for (file, key) in files {
        assert_eq!(
            events(&project(&file, "").replay(&[], &recording(&speeds())), key)[0].0,
            "created",
            "{file}"
        );
    }
}

#[test]
fn check_says_where_each_expression_runs() {
    let counter = json!({"name": "top", "type": "expression", "expression": "speed"});
    let project = project(
        &json!({"selectors": [moving(json!({}))], "counters": [counter]}),
        "",
    );
    let rows = |jit| project.run("check", &["--jit", jit], "").stdout;
    assert!(rows("on").starts_with(
        "calculator c counter top  machine code\ncalculator c selector 1   machine code\n"
    ));
    assert_eq!(rows("off").matches("interpreter").count(), 2);
}

#[test]
fn each_fault_is_named() {
    let all = json!([{"type": "datetime"}]);
    let counters = |counters| json!({"selectors": all, "counters": counters});
    let reader =
        |id: u8, other: u8| json!({"id": id, "selectors": [{"type": "calc", "calc_id": other}]});
    let cases = [
        (json!({"selectors": []}), "has no selector"),
        (
            json!({"selectors": [moving(json!({"max_inactiv": 1}))]}),
            "did you mean `max_inactive`?",
        ),
        (
            json!({"selectors": [{"type": "expression", "expression": "variable('v')"}]}),
            "only in a calculator's counters",
        ),
        (
            json!({"selectors": [{"type": "geofence", "geofences": [{"name": "a", "type": "polygon", "path": []}]}]}),
            "too few",
        ),
        (
            counters(json!([{"name": "begin", "type": "route"}])),
            "has a field `begin` already",
        ),
        (
            counters(json!([{"name": "a", "type": "route"}, {"name": "a", "type": "active"}])),
            "another counter is named",
        ),
        (
            counters(
                json!([{"name": "a", "type": "expression", "expression": "1", "method": "avg"}]),
            ),
            "unknown value `avg`",
        ),
        (
            counters(json!([{"name": "a", "type": "accumulator", "counter": "b"}])),
            "unknown earlier counter `b`",
        ),
        (
            counters(json!([{"name": "a", "type": "datetime", "format": "%Q"}])),
            "unknown % specifier",
        ),
        (reader(1, 2), "unknown calculator `2`"),
        (
            json!([reader(3, 1), reader(1, 2), reader(2, 1)]),
            "in a cycle",
        ),
        (json!([reader(1, 1)]), "in a cycle"),
        (
            json!([{"id": 1, "selectors": all}, {"id": 1, "selectors": all}]),
            "another calculator is known as `1`",
        ),
    ];
    for (file, cause) in cases {
        let ran = project(&file, "").run("check", &[], "");
        let said = ran.stdout + &ran.stderr;
        assert!(
            ran.code == 1 && said.contains(cause) && said.contains("c.json:1"),
            "{cause}: {said}"
        );
    }
}
