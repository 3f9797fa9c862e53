//! Writes the benchmark's rules as Rust, so that rustc sees their numbers as constants.

#[allow(dead_code)]
#[path = "../workload/mod.rs"]
mod workload;

/// Each kind as (passes, fails), without a branch and with telerule's meaning: an absent field is an error, but only
/// where lazy evaluation would reach it.
const RUST: [&str; 10] = [
    "(speed > {0}, no_speed)",
    "{ let a = din as i64 & {0} as i64 != 0; (a & (speed > {1}), no_din | a & no_speed) }",
    "{ let (a, b) = (ignition != 0.0, speed > {0}); \
       (a & b & (satellites < {1}), no_ignition | a & (no_speed | b & no_satellites)) }",
    "((speed - before).abs() > {0}, no_speed | no_before)",
    "{ let a = ignition != 0.0; \
       ((if a { external } else { battery * 3.3 }) < {0}, no_ignition | a & no_external | !a & no_battery) }",
    "{ let a = (external - battery) * 100.0 / external; (a > {0}, no_external | no_battery | !a.is_finite()) }",
    "{ let a = (latitude > {0}) & (latitude < {1}); \
       (a & (longitude > {2}) & (longitude < {3}), no_latitude | a & no_longitude) }",
    "{ let a = hdop > {0}; let b = a & (din as i64 & 1 != 0); \
       (b | (satellites == 0.0), no_hdop | a & no_din | !b & no_satellites) }",
    "{ let a = battery < {0}; (a | (external < {1}), no_battery | !a & no_external) }",
    "(altitude * 3.28084 + speed * {0} > {1}, no_altitude | no_speed)",
];

fn main() {
    let names =
        "speed din ignition satellites external battery latitude longitude hdop altitude before"
            .split(' ');
    let mut code = String::from("{ let (mut passing, mut failing) = ([0u64; 2], [0u64; 2]);\n");
    for (index, name) in names.enumerate() {
        code += &format!(
            "let ({name}, no_{name}) = (fields.numbers[{index}], fields.absent[{index}]);\n"
        );
    }
    for (index, rule) in workload::rules(100, &RUST).iter().enumerate() {
        let (word, bit) = (index / 64, index % 64);
        code += &format!("let (passes, fails) = {rule};\n");
        code += &format!(
            "passing[{word}] |= u64::from(passes) << {bit}; failing[{word}] |= u64::from(fails) << {bit};\n"
        );
    }
    code += "(passing, failing) }";
    std::fs::write(
        std::env::var("OUT_DIR").expect("Cargo sets it") + "/rules.rs",
        code,
    )
    .expect("OUT_DIR is writable");
}
