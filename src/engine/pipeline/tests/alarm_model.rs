//! A random walk through an alarm's states, with messages, timers, actions, reloads and crashes.

use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::engine::{Action, AlarmEvent, Remark, State};

const RULES: [&str; 5] = [
    "name = 'door'\nwhen = 'door'\nclear_for = '20s'",
    "name = 'warm'\nwhen = 't > 5'\nclear = 't < 3'\nfor = '10s'\nrepeat = '30s'\nunless = ['door', 'gone']\nseverity = { warning = 't > 5', critical = 't > 7' }",
    "name = 'burst'\nwhen = 't > 8'\nlatch = true\nclear_for = '5s'\nrepeat = '25s'\nsummary = '%t%'",
    "name = 'gone'\nsilent = '70s'\nlatch = true",
    "name = 'picked'\nwhen = 't > 4'\nonly = \"metadata('on')\"\nunless = ['warm']",
];

fn configuration(dice: &mut fastrand::Rng) -> RuleSet {
    let mut rules = RULES.map(|keys| format!("[[rule]]\n{keys}\n"));
    dice.shuffle(&mut rules);
    // A rule that nothing else names may be set aside for a while.
    let kept = rules
        .iter()
        .filter(|rule| !rule.contains("'burst'") || dice.u8(..4) > 0);
    let webhook =
        "[[webhook]]\nname = 'page'\ntopic = 'telerule/rule/#'\nurl = 'http://127.0.0.1:9/'\n";
    load(&format!(
        "{SOURCE}{webhook}{}",
        kept.cloned().collect::<String>()
    ))
}

fn act(harness: &mut Harness, dice: &mut fastrand::Rng, device: &str, at: f64) {
    let rule = harness
        .engine
        .rules()
        .find_rule(["door", "warm", "burst", "gone", "picked"][dice.usize(..5)]);
    let action = [
        Action::Acknowledge,
        Action::Acknowledge,
        Action::Shelve(f64::from(dice.u8(1..90))),
        Action::Unshelve,
    ][dice.usize(..4)];
    if let Some((rule, index)) = rule.zip(harness.engine.devices(0).find(device)) {
        let stands = harness.engine.devices(0)[index].is_active(rule.1);
        harness.with(|engine, effects| {
            let acted = engine.act(
                rule,
                index,
                (action, Remark::default()),
                START + at,
                effects,
            );
            assert_eq!(
                acted.is_ok(),
                stands || !matches!(action, Action::Acknowledge)
            );
        });
    }
}

/// Gives the states that it has been in.
fn walk(seed: u64) -> BTreeSet<String> {
    let mut dice = fastrand::Rng::with_seed(seed);
    let (mut harness, mut states) = (Harness::new(configuration(&mut dice)), BTreeSet::new());
    harness.with(|engine, effects| engine.restore(effects).unwrap());
    let (mut committed, mut at) = ((harness.storage.clone(), 0), 0.0);
    for _ in 0..500 {
        at += f64::from(dice.u8(..12));
        harness.advance(at);
        let device = dice.u8(..3).to_string();
        match dice.u8(..40) {
            0..14 => harness.send(
                at,
                &format!("s/{device}"),
                &format!(r#"{{"t":{}}}"#, dice.u8(..11)),
            ),
            14..19 => harness.send(
                at,
                &format!("s/{device}"),
                &format!(r#"{{"door":{}}}"#, dice.u8(..3) == 0),
            ),
            19..22 => harness.send(
                at,
                &format!("telerule/metadata/{device}"),
                &format!(r#"{{"on":{}}}"#, dice.u8(..4) > 0),
            ),
            22..32 => act(&mut harness, &mut dice, &device, at),
            32 => harness.swap(configuration(&mut dice), at, false),
            33 => {
                // What a crash undoes was never sent, as events commit with the state.
                harness.storage = committed.0.clone();
                harness.outputs.truncate(committed.1);
                harness.swap(configuration(&mut dice), at, true);
            }
            34 if harness.engine.rules().find_rule("burst").is_some() => {
                forget(&mut harness, &device)
            }
            _ => {}
        }
        if dice.bool() {
            committed = (harness.storage.clone(), harness.outputs.len());
        }
        for alarm in harness.engine.alarms() {
            assert!(
                alarm.state != State::Latched || alarm.raised.acknowledged.is_none(),
                "{alarm:?}"
            );
            assert!(
                alarm.is_suppressed || (alarm.raised.is_forwarded && !alarm.raised.is_marked),
                "seed {seed}: {alarm:?}"
            );
            states.insert(format!("{:?} {}", alarm.state, alarm.is_suppressed));
        }
    }
    harness.swap(
        std::iter::repeat_with(|| configuration(&mut dice))
            .find(|it| it.find_rule("burst").is_some())
            .unwrap(),
        at,
        false,
    );
    ["0", "1", "2"]
        .into_iter()
        .for_each(|device| forget(&mut harness, device));
    check(&mut harness, seed);
    states
}

fn forget(harness: &mut Harness, device: &str) {
    if let Some(index) = harness.engine.devices(0).find(device) {
        let (standing, first) = (
            Vec::from_iter(harness.engine.alarms_of(0, index)),
            harness.outputs.len(),
        );
        harness.with(|engine, effects| engine.forget_device(0, index, effects));
        // To the broker, the erasure of a forgotten alarm's topic is its end.
        for alarm in standing {
            let topic = format!("telerule/rule/{}/{device}", alarm.rule);
            let erasure = harness.outputs[first..]
                .iter_mut()
                .find_map(|output| match output {
                    Output::Publish(message)
                        if message.topic == topic && message.payload.is_empty() =>
                    {
                        Some(message)
                    }
                    _ => None,
                });
            erasure.unwrap().payload =
                format!(r#"{{"id":"{topic} {first}","result":false}}"#).into();
        }
    }
}

fn check(harness: &mut Harness, seed: u64) {
    let (mut paged, mut retained) = (
        BTreeMap::<String, bool>::new(),
        BTreeMap::<String, (bool, Value)>::new(),
    );
    let (mut events, mut ids) = (BTreeMap::<String, Vec<String>>::new(), BTreeSet::new());
    for output in &harness.outputs {
        let (message, is_call) = match output {
            Output::Call(call) => (&call.trigger, true),
            Output::Publish(message) if !message.payload.is_empty() => (message, false),
            _ => continue,
        };
        let payload: Value = serde_json::from_slice(&message.payload).unwrap();
        let member = |key| payload.member(key).cloned().unwrap_or_default();
        let (alarm, result) = (
            message.topic.splitn(3, '/').last().unwrap().to_owned(),
            member("result") == true.into(),
        );
        if is_call {
            assert_eq!(member("suppressed"), Value::Null, "seed {seed}");
            assert!(
                paged.insert(alarm.clone(), result).unwrap_or(false) || result,
                "seed {seed}: an end of {alarm} without its rise"
            );
        } else if !ids.insert(member("id").to_json()) {
            assert!(
                result,
                "seed {seed}: only an alarm that stands is published again"
            );
        } else if let Some(action) = member("event").as_text() {
            events.entry(alarm).or_default().push(action.into());
        } else {
            let old = retained
                .insert(alarm.clone(), (result, member("severity")))
                .unwrap_or_default();
            let event = match (old.0, result) {
                (false, true) => "raised",
                (true, false) => "cleared",
                (true, true) if old.1 != member("severity") => "severity",
                (true, true) => continue,
                (false, false) => panic!("seed {seed}: {alarm} ends twice"),
            };
            events.entry(alarm).or_default().push(event.into());
        }
    }
    assert!(
        paged.len() > 10 && paged.values().all(|stands| !stands),
        "seed {seed}: a rise has no end in {paged:?}"
    );

    let mut logged = BTreeMap::<String, Vec<String>>::new();
    let entries = harness
        .engine
        .log_before((u64::MAX, 0.0), usize::MAX, &mut harness.storage)
        .unwrap();
    for (_, entry) in entries.into_iter().rev() {
        let event = AlarmEvent::from_stored(entry.event).unwrap().name();
        logged
            .entry(format!("{}/{}", entry.rule, entry.device))
            .or_default()
            .push(event.into());
    }
    assert_eq!(logged, events, "seed {seed}");
}

#[test]
fn every_rise_that_an_endpoint_got_has_one_end_and_the_log_agrees() {
    let states: BTreeSet<String> = (0..30).flat_map(walk).collect();
    assert_eq!(
        states.len(),
        6,
        "each state that stands, suppressed and not: {states:?}"
    );
}
