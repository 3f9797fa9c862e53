//! The workload in the forms that the sections need.

use crate::workload;

pub const DEVICES: usize = 1000;

/// A fixed copy of the fleet pack, so that the figures of different versions compare.
pub const PACK: &str = concat!(
    include_str!("../../fleet/rules.toml"),
    include_str!("../../fleet/trips.toml")
);
pub const SOURCE: &str = "[[source]]\nname = \"fleet\"\ntopic = \"fleet/{device}/telemetry\"\n";

/// A device's number, and a payload.
pub type Message = (usize, serde_json::Value);

pub fn topic(device: usize) -> String {
    format!("fleet/d{device}/telemetry")
}

pub fn payloads(count: usize) -> Vec<String> {
    workload::messages(DEVICES)
        .take(count)
        .map(|(_, message)| message.to_string())
        .collect()
}

/// The same messages, with each field but the time left out one time in ten.
pub fn sparse_payloads(count: usize) -> Vec<String> {
    let mut dice = fastrand::Rng::with_seed(3);
    let thinned = |(_, mut message): (usize, serde_json::Value)| {
        let fields = message.as_object_mut().expect("an object");
        fields.retain(|key, _| key == "timestamp" || dice.u8(..10) != 0);
        message.to_string()
    };
    workload::messages(DEVICES)
        .take(count)
        .map(thinned)
        .collect()
}

pub fn configuration(rules: usize) -> String {
    let rules = workload::rules(rules, &workload::FLESPI);
    let tables = rules
        .iter()
        .enumerate()
        .map(|(index, rule)| format!("\n[[rule]]\nname = \"r{index}\"\nwhen = \"{rule}\"\n"));
    SOURCE.to_owned() + &tables.collect::<String>()
}

/// The body of a JavaScript function of `m`, the message, and `before`, its previous speed, that fills the array `out`.
pub fn javascript() -> String {
    let kinds = [
        "speed > {0}",
        "(din & {0}) != 0 && speed > {1}",
        "ignition && speed > {0} && satellites < {1}",
        "Math.abs(speed - before) > {0}",
        "(ignition ? external : battery * 3.3) < {0}",
        "(external - battery) * 100 / external > {0}",
        "latitude > {0} && latitude < {1} && longitude > {2} && longitude < {3}",
        "(hdop > {0} && (din & 1) != 0) || satellites == 0",
        "battery < {0} || external < {1}",
        "altitude * 3.28084 + speed * {0} > {1}",
    ];
    let fields = crate::engines::NAMES
        .iter()
        .zip(workload::FIELDS)
        .map(|(name, key)| format!("const {name} = m[\"{key}\"];\n"));
    let rules = workload::rules(100, &kinds)
        .into_iter()
        .enumerate()
        .map(|(index, rule)| format!("out[{index}] = {rule};\n"));
    fields.chain(rules).collect()
}
