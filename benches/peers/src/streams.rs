//! 10 computed fields and 20 windows beside the 100 rules, in `replay` and in Node.js.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::Value;

use crate::fleet;
use crate::process::telerule;
use crate::replay::Recording;
use crate::report::Report;
use crate::timing::race;

/// Each field's name, and its expression in flespi's dialect and in JavaScript.
const FIELDS: [[&str; 3]; 10] = [
    ["mph", "position.speed / 1.609344", "speed / 1.609344"],
    ["feet", "position.altitude * 3.28084", "altitude * 3.28084"],
    [
        "drop",
        "external.powersource.voltage - battery.voltage",
        "external - battery",
    ],
    [
        "charge",
        "(battery.voltage - 3.3) / 0.9 * 100",
        "(battery - 3.3) / 0.9 * 100",
    ],
    [
        "gain",
        "(position.speed - previous('position.speed')) / 36",
        "(speed - before) / 36",
    ],
    [
        "energy",
        "position.speed * position.speed / 25.92",
        "speed * speed / 25.92",
    ],
    [
        "quality",
        "position.satellites / position.hdop",
        "satellites / hdop",
    ],
    [
        "idling",
        "engine.ignition.status && position.speed < 3",
        "ignition && speed < 3",
    ],
    [
        "open",
        "(din & 1) != 0 && position.speed > 100",
        "(din & 1) != 0 && speed > 100",
    ],
    [
        "away",
        "abs(position.latitude - 54.5) + abs(position.longitude - 25.5)",
        "Math.abs(latitude - 54.5) + Math.abs(longitude - 25.5)",
    ],
];

/// Each is a rule: a window's function, its field and its minutes, and a test. No limit lies where rounding decides.
const WINDOWS: [(&str, &str, usize, &str); 20] = [
    ("avg", "mph", 5, "> 64.0137"),
    ("avg", "drop", 10, "> 10.80137"),
    ("avg", "charge", 10, "< 13.0137"),
    ("avg", "quality", 2, "< 5.0137"),
    ("avg", "feet", 1, "> 4800.137"),
    ("sum", "energy", 10, "> 24000.137"),
    ("sum", "gain", 2, "> 1.3137"),
    ("count", "idling", 5, "> 12"),
    ("count", "idling", 10, "> 20"),
    ("count", "open", 5, "> 20"),
    ("min", "mph", 10, "> 58.137"),
    ("min", "charge", 5, "< 12.137"),
    ("min", "gain", 1, "< -1.137"),
    ("min", "quality", 3, "< 1.137"),
    ("max", "mph", 2, "> 75.137"),
    ("max", "drop", 5, "> 10.9137"),
    ("max", "gain", 3, "> 1.137"),
    ("max", "away", 10, "> 0.9137"),
    ("stddev", "mph", 5, "> 15.137"),
    ("stddev", "drop", 10, "> 0.03137"),
];

fn configuration() -> String {
    let mut fields = String::from("[source.fields]\n");
    for [name, expression, _] in FIELDS {
        let _ = writeln!(fields, "{name} = \"{expression}\"");
    }
    let mut rules = fleet::configuration(100).replacen("\n[[rule]]", &(fields + "\n[[rule]]"), 1);
    for (index, (function, field, minutes, test)) in WINDOWS.iter().enumerate() {
        let when = format!("{function}_over({field}, '{minutes}m') {test}");
        let _ = writeln!(
            rules,
            "[[rule]]\nname = 'r{}'\nwhen = \"{when}\"",
            100 + index
        );
    }
    rules
}

fn javascript() -> String {
    let (mut body, mut windows) = (fleet::javascript(), String::new());
    for [name, _, expression] in FIELDS {
        let _ = writeln!(body, "const {name} = +({expression});");
    }
    for (index, (function, field, minutes, test)) in WINDOWS.iter().enumerate() {
        let class = if matches!(*function, "min" | "max") {
            "Extreme"
        } else {
            "Sums"
        };
        let _ = write!(windows, "new {class}({}), ", minutes * 60);
        let _ = writeln!(
            body,
            "out[{}] = windows[{index}].{function}(time, {field}) {test};",
            100 + index
        );
    }
    format!(
        "exports.count = 120;
        exports.windows = (Sums, Extreme) => [{windows}];
        exports.run = (m, time, before, windows, out) => {{\n{body}}};\n"
    )
}

/// Each rule's flips, in the order of the rules.
fn flips(events: &str) -> Vec<u64> {
    let mut counts = BTreeMap::<String, u64>::new();
    for line in events.lines() {
        let event: Value = serde_json::from_str(line).expect("JSON");
        *counts
            .entry(event["payload"]["rule"].as_str().expect("a rule").into())
            .or_default() += 1;
    }
    Vec::from_iter((0..120).map(|index| counts.remove(&format!("r{index}")).unwrap_or(0)))
}

pub fn beside_node(report: &mut Report) {
    let (recording, script) = (Recording::new(), javascript());
    let (with_streams, rules) = (configuration(), fleet::configuration(100));
    let (replay, node) = (
        |rules| recording.replay(&telerule(), rules),
        || recording.node("streams.js", &script),
    );
    let expected: Vec<u64> = serde_json::from_str(&node().1).expect("counts");
    assert_eq!(
        flips(&replay(&with_streams).1),
        expected,
        "Node's flips differ"
    );
    assert!(
        !expected[100..].contains(&0),
        "a window decides nothing: {expected:?}"
    );

    let [ours, alone, node] = race([
        &mut || replay(&with_streams).0,
        &mut || replay(&rules).0,
        &mut || node().0,
    ]);
    report.cost(
        "`replay` with 10 computed fields and 20 windows more",
        ours,
        ("the 100 rules alone", alone),
    );
    report.speed("", ours, ("Node.js", node));
    report.panel(
        "The same with 10 computed fields and 20 windows",
        &[("telerule", ours), ("Node.js", node)],
    );
}
