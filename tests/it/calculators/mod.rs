//! Calculators and geofences, through `telerule replay`.

mod counters;
mod events;
mod files;
mod geofences;
mod publishing;
mod selectors;

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::support::Project;

/// Tests give times as offsets from this midnight, a Wednesday's.
const MIDNIGHT: i64 = 1_700_006_400;
const SOURCE: &str = "[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\n";

/// Calculators in flespi's JSON, after more TOML. One alone is known as `c`.
fn project(calculators: &Value, more: &str) -> Project {
    let project = Project::new(&format!("{SOURCE}[[calculator]]\nfile = 'c.json'\n{more}"));
    project.write("c.json", calculators.to_string());
    project
}

fn recording(messages: &[(i64, Value)]) -> String {
    let line = |(time, fields): &(i64, Value)| {
        let mut message = fields.clone();
        message["timestamp"] = (MIDNIGHT + time).into();
        format!("fleet/van {message}\n")
    };
    messages.iter().map(line).collect()
}

fn series(field: &str, points: &[(i64, i64)]) -> Vec<(i64, Value)> {
    points
        .iter()
        .map(|(time, value)| (*time, json!({ field: value })))
        .collect()
}

fn speeds() -> Vec<(i64, Value)> {
    series(
        "speed",
        &[
            (0, 0),
            (10, 20),
            (20, 40),
            (30, 0),
            (40, 0),
            (50, 30),
            (60, 0),
            (200, 0),
        ],
    )
}

/// The selector `speed > 0` with some options.
fn moving(mut options: Value) -> Value {
    (options["type"], options["expression"]) = ("expression".into(), "speed > 0".into());
    options
}

/// The last level of the topic and the payload, for each of a calculator's interval events.
fn events<'a>(lines: &'a [Value], calculator: &str) -> Vec<(&'a str, &'a Value)> {
    let prefix = format!("telerule/interval/gw/calcs/{calculator}/devices/van/");
    lines
        .iter()
        .filter_map(|line| {
            Some((
                line["topic"].as_str()?.strip_prefix(&prefix)?,
                &line["payload"],
            ))
        })
        .collect()
}

/// The intervals that the events leave, in order of time.
fn remaining(lines: &[Value], calculator: &str) -> Vec<Value> {
    let mut by_id = BTreeMap::new();
    for (event, interval) in events(lines, calculator) {
        match event {
            "created" | "updated" => by_id.insert(interval["id"].as_u64(), interval.clone()),
            "deleted" => by_id.remove(&interval["id"].as_u64()),
            _ => None,
        };
    }
    let mut intervals: Vec<Value> = by_id.into_values().collect();
    intervals.sort_by_key(span);
    intervals
}

#[track_caller]
fn intervals(calculator: Value, messages: &[(i64, Value)]) -> Vec<Value> {
    remaining(
        &project(&calculator, "").replay(&[], &recording(messages)),
        "c",
    )
}

fn span(interval: &Value) -> [i64; 2] {
    ["begin", "end"].map(|key| interval[key].as_f64().unwrap() as i64 - MIDNIGHT)
}

fn spans(intervals: &[Value]) -> Vec<[i64; 2]> {
    intervals.iter().map(span).collect()
}

fn column(intervals: &[Value], name: &str) -> Value {
    intervals
        .iter()
        .map(|interval| interval.get(name).cloned().unwrap_or("absent".into()))
        .collect()
}
