//! The model-written scenarios in `tests/cases`, each a replay.
//!
//! An input line that starts with `+SECONDS` arrives that long after the start. `want` lists each rule result as
//! `rule/device true`, and each other publish outside the prefix by its topic. `says` is a pattern for standard error.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::Project;

const START: f64 = 1_767_600_000.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Case {
    name: String,
    rules: String,
    input: String,
    file: Option<String>,
    encoding: Option<String>,
    #[serde(default)]
    args: Vec<String>,
    #[serde(default)]
    files: BTreeMap<String, String>,
    want: Option<Vec<String>>,
    says: Option<String>,
}

fn recorded(line: &str) -> String {
    let Some((seconds, rest)) = line.strip_prefix('+').and_then(|line| line.split_once(' ')) else {
        return format!("{line}\n");
    };
    let (topic, payload) = rest.split_once(' ').unzip();
    let arrival = START + seconds.parse::<f64>().unwrap();
    format!(
        "{}\n",
        json!({"tst": arrival, "topic": topic.unwrap_or(rest), "payload": payload})
    )
}

fn fault(case: &Case) -> Option<String> {
    let project = Project::new(&case.rules);
    case.files
        .iter()
        .for_each(|(name, text)| _ = project.write(name, text));
    let encoding =
        encoding_rs::Encoding::for_label(case.encoding.as_deref().unwrap_or("utf-8").as_bytes());
    let input = String::from_iter(case.input.lines().map(recorded));
    let path = project.write(
        case.file.as_deref().unwrap_or("input.txt"),
        encoding.unwrap().encode(&input).0,
    );
    let ran = project.run(
        "replay",
        &Vec::from_iter([&path].into_iter().chain(&case.args).map(String::as_str)),
        "",
    );

    let (mut got, mut ids) = (Vec::new(), BTreeSet::new());
    for event in ran
        .stdout
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
    {
        let (topic, payload) = (event["topic"].as_str().unwrap(), &event["payload"]);
        if topic.starts_with("telerule/rule/") && !payload.is_null() {
            let [rule, device] = ["rule", "device"].map(|key| payload[key].as_str().unwrap());
            got.push(format!("{rule}/{device} {}", payload["result"]));
            if !ids.insert(payload["id"].to_string()) {
                return Some("two results share an id".into());
            }
        } else if !topic.starts_with("telerule/") {
            got.push(topic.into());
        }
    }
    let is_wanted = case
        .want
        .as_ref()
        .is_none_or(|want| ran.code == 0 && got == *want);
    let says = Regex::new(case.says.as_deref().unwrap_or_default()).unwrap();
    (!is_wanted || ran.code > 1 || !says.is_match(&ran.stderr))
        .then(|| format!("got {got:?}, with {:?}", ran.stderr))
}

fn all_hold(text: &str) {
    let cases = toml::from_str::<BTreeMap<String, Vec<Case>>>(text)
        .unwrap()
        .remove("case")
        .unwrap();
    let faults = Vec::from_iter(
        cases
            .iter()
            .filter_map(|case| Some(format!("{}: {}", case.name, fault(case)?))),
    );
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn real_devices() {
    all_hold(include_str!("../cases/scenarios.toml"));
}

#[test]
fn binary_formats() {
    all_hold(include_str!("../cases/formats.toml"));
}

#[test]
fn keys_of_a_source() {
    all_hold(include_str!("../cases/sources.toml"));
}

#[test]
fn advice() {
    all_hold(include_str!("../cases/advice.toml"));
}
