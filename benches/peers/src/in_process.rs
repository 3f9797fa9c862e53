//! The stages of the hot path, on one thread.

use std::collections::HashMap;

use serde_json::Value;
use telerule::Engine;
use telerule::internals::{Decoding, Evaluation};

use crate::engines::{self, Fields, LuaRules, Returns};
use crate::fleet::{self, DEVICES};
use crate::report::{Report, duration};
use crate::timing::{cpu, each, race};
use crate::workload::{self, FIELDS};

/// Too many for the processor to learn their branches.
const MESSAGES: usize = 16_384;
/// Fewer, since it is slow.
const CEL_MESSAGES: usize = 4096;
/// Enough that each device's first message, which creates it, counts for little.
const STREAM: usize = 100_000;
/// After every message's own time.
const NOW: f64 = 1.8e9;

fn parsed(payload: &str) -> Value {
    serde_json::from_str(payload).expect("valid JSON")
}

/// telerule over some payloads, checked against the same rules in Rust.
fn checked_evaluation(payloads: &[String], jit: bool) -> (Evaluation, Vec<Fields>) {
    let pairs = || workload::with_previous(payloads, DEVICES);
    let fields = |[now, earlier]: [&str; 2]| {
        Fields::new(&parsed(now), Fields::new(&parsed(earlier), 0.0).numbers[0])
    };
    let fields: Vec<Fields> = pairs().map(fields).collect();
    let mut ours = Evaluation::new(&workload::rules(100, &workload::FLESPI), pairs(), jit);
    assert!(
        fields
            .iter()
            .enumerate()
            .all(|(index, fields)| ours.run(index) == engines::rust(fields)),
        "Rust's verdicts differ"
    );
    (ours, fields)
}

/// LuaJIT returning masks, and filling a table; each plain and tuned, of which the quicker counts.
fn lua_setups() -> [[LuaRules; 2]; 2] {
    [Returns::Masks, Returns::Table]
        .map(|returns| [false, true].map(|tuned| LuaRules::new(returns, tuned)))
}

fn quicker(setups: &[LuaRules; 2], work: impl Fn(&LuaRules) -> f64) -> f64 {
    work(&setups[0]).min(work(&setups[1]))
}

pub fn evaluation(report: &mut Report) {
    let payloads = fleet::payloads(MESSAGES);
    let (mut compiled, fields) = checked_evaluation(&payloads, true);
    let expected: Vec<u128> = fields
        .iter()
        .map(|fields| engines::rust(fields)[0])
        .collect();
    let [masks, tables] = lua_setups();
    for lua in masks.iter().chain(&tables) {
        assert!(
            fields
                .iter()
                .map(|fields| lua.passing(fields))
                .eq(expected.iter().copied()),
            "Lua's verdicts differ"
        );
    }
    let root = cel::Context::default();
    let cel = engines::cel(&root, &fields[..CEL_MESSAGES]);
    assert!(
        (0..CEL_MESSAGES).all(|index| cel(index) == expected[index]),
        "CEL's verdicts differ"
    );
    let mut interpreted = checked_evaluation(&payloads, false).0;
    let mut thinned = checked_evaluation(&fleet::sparse_payloads(MESSAGES), true).0;
    let in_lua = |lua: &LuaRules| each(MESSAGES, |index| lua.passing(&fields[index]));
    let [ours, sparse, rust, lua, lua_table, cel, interpreter] = race([
        &mut || each(MESSAGES, |index| compiled.run(index)),
        &mut || each(MESSAGES, |index| thinned.run(index)),
        &mut || each(MESSAGES, |index| engines::rust(&fields[index])),
        &mut || quicker(&masks, in_lua),
        &mut || quicker(&tables, in_lua),
        &mut || each(CEL_MESSAGES, &cel),
        &mut || each(MESSAGES, |index| interpreted.run(index)),
    ]);
    let measure = "Evaluation, fields already in slots";
    report.cost(measure, ours, ("the same rules in Rust", rust));
    report.speed("", ours, ("LuaJIT, verdicts as bit masks", lua));
    report.speed("", ours, ("LuaJIT, verdicts in a table", lua_table));
    report.speed("", ours, ("`cel`", cel));
    report.speed("", ours, ("our interpreter", interpreter));
    report.cost(
        "The same, a tenth of the fields absent",
        sparse,
        ("all present", ours),
    );
    report.panel(
        "100 rules, fields already in slots",
        &[
            ("telerule", ours),
            ("the same rules in Rust", rust),
            ("LuaJIT, bit masks", lua),
        ],
    );
}

pub fn decoding(report: &mut Report) {
    let (ordered, mut dice) = (fleet::payloads(MESSAGES), fastrand::Rng::with_seed(4));
    let shuffle = |payload: &String| {
        let message = parsed(payload);
        let mut members: Vec<String> = message
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, value)| format!("\"{key}\":{value}"))
            .collect();
        dice.shuffle(&mut members);
        format!("{{{}}}", members.join(","))
    };
    let shuffled: Vec<String> = ordered.iter().map(shuffle).collect();
    for (measure, payloads) in [
        ("Decoding ten fields", &ordered),
        ("The same, keys shuffled", &shuffled),
    ] {
        let (mut decoding, theirs) = (Decoding::new(&FIELDS), |index: usize| {
            Fields::new(&parsed(&payloads[index]), 0.0)
        });
        let mut agrees = |index: usize| {
            decoding.scan(payloads[index].as_bytes()) == Some(&theirs(index).numbers[..10])
        };
        assert!((0..MESSAGES).all(&mut agrees), "serde_json's fields differ");
        let [ours, theirs] = race([
            &mut || {
                each(MESSAGES, |index| {
                    decoding
                        .scan(payloads[index].as_bytes())
                        .map(|numbers| numbers[0])
                })
            },
            &mut || each(MESSAGES, theirs),
        ]);
        report.speed(measure, ours, ("`serde_json::Value`", theirs));
    }
}

/// Nanoseconds a message for the whole engine, events included, and how many events there were.
fn stream(rules: usize, topics: &[String], payloads: &[String]) -> (f64, usize) {
    let mut engine =
        Engine::from_toml(&fleet::configuration(rules)).expect("a valid configuration");
    let messages = topics.iter().cycle().zip(payloads);
    let (time, events) = cpu(|| {
        messages
            .map(|(topic, payload)| engine.ingest(topic, payload.as_bytes(), NOW).len())
            .sum()
    });
    (time / payloads.len() as f64, events)
}

pub fn verdicts(report: &mut Report) {
    let (topics, payloads): (Vec<String>, _) = (
        (0..DEVICES).map(fleet::topic).collect(),
        fleet::payloads(STREAM),
    );
    let (events, thinned) = (
        stream(100, &topics, &payloads).1,
        fleet::sparse_payloads(STREAM),
    );
    let in_lua = |lua: &LuaRules| {
        let mut devices = HashMap::<&str, (f64, u128)>::new();
        let flips = topics
            .iter()
            .cycle()
            .zip(&payloads)
            .map(|(topic, payload)| {
                let (before, state) = devices.entry(topic).or_insert((f64::NAN, 0));
                let fields = Fields::new(&parsed(payload), *before);
                let passing = lua.passing(&fields);
                *before = fields.numbers[0];
                (std::mem::replace(state, passing) ^ passing).count_ones() as usize
            });
        let (time, flips) = cpu(|| flips.sum::<usize>());
        assert_eq!(flips, events, "Lua's flips differ");
        time / STREAM as f64
    };
    let ([masks, tables], configuration) = (lua_setups(), fleet::configuration(1000));
    let [ours, sparse, thousand, lua, lua_table, load] = race([
        &mut || stream(100, &topics, &payloads).0,
        &mut || stream(100, &topics, &thinned).0,
        &mut || stream(1000, &topics, &payloads).0,
        &mut || quicker(&masks, in_lua),
        &mut || quicker(&tables, in_lua),
        &mut || cpu(|| Engine::from_toml(&configuration).expect("a valid configuration")).0,
    ]);
    report.speed(
        "Bytes to verdicts, with device state",
        ours,
        ("`serde_json::Value`, LuaJIT with masks", lua),
    );
    report.speed("", ours, ("the same with a table", lua_table));
    report.panel(
        "Bytes to verdicts, with device state",
        &[("telerule", ours), ("serde_json::Value and LuaJIT", lua)],
    );
    report.cost(
        "The same, a tenth of the fields absent",
        sparse,
        ("all present", ours),
    );
    report.cost("The same, 1,000 rules", thousand, ("100 rules", ours));
    report.alone("Loading and compiling 1,000 rules", &duration(load));
}
