//! State that is set aside, returns, expires, and is dropped or renamed by hand.

use super::*;
use crate::engine::{Action, Catalog, Direction, Edit, Events, Storage};

const RULE: &str = "[[rule]]\nname = 'hot'\nwhen = 't > 8'\nlatch = true\nvalues = { was = \"previous('t')\", top = 'max_over(t, 9)' }\n";
const SILENT: &str = "[[rule]]\nname = 'gone'\nsilent = '1h'\n";
const TRIPS: &str = "[[calculator]]\nname = 'trips'\nupdate_delay = 0\nselectors = [{ type = 'expression', expression = 'speed > 0' }]\n";
const LAST: &str = "state/gw/calcs/trips/devices/a/last";
const ELSEWHERE: &str = "[[source]]\nname = 'other'\ntopic = 'other/{device}'\n";

fn send(harness: &mut Harness, at: f64, fields: &str) {
    harness.send(
        at,
        "s/a",
        &format!(r#"{{"timestamp":{},{fields}}}"#, START + at),
    );
}

/// With an alarm standing and a second trip going on. Also gives what the broker retains.
fn running(text: &str) -> (Harness, Vec<(String, Value)>) {
    let mut harness = Harness::new(load(text));
    harness.with(|engine, effects| engine.restore(effects).unwrap());
    for (at, fields) in [
        (0.0, r#""speed":5"#),
        (1.0, r#""speed":5"#),
        (2.0, r#""speed":0"#),
        (3.0, r#""speed":7,"t":20"#),
        (4.0, r#""speed":7,"t":9"#),
    ] {
        send(&mut harness, at, fields);
    }
    let retained = retained(&mut harness, Vec::new());
    (harness, retained)
}

/// What the broker retains once it has had the events since the last call.
fn retained(harness: &mut Harness, before: Vec<(String, Value)>) -> Vec<(String, Value)> {
    let all: std::collections::BTreeMap<_, _> =
        before.into_iter().chain(harness.published()).collect();
    all.into_iter()
        .filter(|(topic, value)| *value != Value::Null && !topic.starts_with("interval/"))
        .collect()
}

fn field(events: &[(String, Value)], topic: &str, name: &str) -> Option<f64> {
    events
        .iter()
        .rfind(|event| event.0 == topic)?
        .1
        .field(name)?
        .as_number()
}

/// The trip and the alarm go on as if nothing had happened.
fn assert_goes_on(harness: &mut Harness, rule: &str, last: &str, at: f64) {
    send(harness, at, r#""speed":7,"t":1"#);
    let (rule_index, device) = (harness.engine.rules().find_rule(rule).unwrap(), 0);
    harness.with(|engine, effects| {
        engine
            .act(
                rule_index,
                device,
                (Action::Acknowledge, Default::default()),
                START + at,
                effects,
            )
            .unwrap()
    });
    let (events, topic) = (harness.published(), format!("rule/{rule}/a"));
    assert_eq!(
        [field(&events, last, "id"), field(&events, last, "begin")],
        [Some(2.0), Some(START + 3.0)]
    );
    assert_eq!(
        [
            field(&events, &topic, "values.was"),
            field(&events, &topic, "values.top")
        ],
        [Some(9.0), Some(20.0)]
    );
    assert!(
        events
            .iter()
            .all(|(topic, _)| !topic.contains("gone") && !topic.ends_with("deleted")),
        "{events:?}"
    );
}

#[test]
fn a_source_a_rule_and_a_calculator_return_whole() {
    let whole = format!("{SOURCE}{RULE}{SILENT}{TRIPS}");
    for (without, left) in [
        (ELSEWHERE.to_owned(), 0),
        (SOURCE.to_owned(), 0),
        (format!("{SOURCE}{RULE}"), 1),
        (format!("{SOURCE}{TRIPS}"), 3),
    ] {
        for by_restart in [false, true] {
            let (mut harness, before) = running(&whole);
            harness.swap(load(&without), 5.0, by_restart);
            assert!(
                harness.log().contains("is set aside for 30days: 1 device"),
                "{}",
                harness.log()
            );
            let meanwhile = retained(&mut harness, before.clone());
            assert_eq!(meanwhile.len(), left, "{meanwhile:?}");
            let back = if without == ELSEWHERE { 9000.0 } else { 900.0 };
            harness.swap(load(&without), 6.0, true);
            assert_eq!(harness.log(), "");
            harness.advance(back);
            harness.swap(load(&whole), back, by_restart);
            assert!(harness.log().contains("has returned"), "{}", harness.log());
            harness.advance(back + 1.0);
            assert_eq!(retained(&mut harness, meanwhile), before);
            assert_goes_on(&mut harness, "hot", LAST, back + 2.0);
        }
    }
}

#[test]
fn what_is_set_aside_is_deleted_in_time_and_leaves_no_record() {
    let (mut harness, _) = running(&format!("{SOURCE}{RULE}{TRIPS}"));
    let short = "[state]\nset_aside = '1h'\n";
    harness.swap(load(&format!("{short}{SOURCE}")), 5.0, false);
    harness.advance(3000.0);
    harness.engine.step_clock(1e6);
    harness.advance(1e6 + 3604.0);
    assert!(!harness.log().contains("deleted"));
    harness.advance(1e6 + 3605.0);
    assert_eq!(
        harness.log().matches("is deleted").count(),
        2,
        "{}",
        harness.log()
    );
    harness.swap(load(&format!("{short}{ELSEWHERE}")), 2e6, true);
    harness.swap(load(&format!("{short}{ELSEWHERE}")), 3e6, true);
    let mut sorts = Vec::new();
    let mut note = |key: &[u8], _: &[u8]| {
        sorts.push(char::from(key[0]));
        std::ops::ControlFlow::Continue(())
    };
    harness
        .storage
        .scan(&[0], &[255], Direction::Forward, &mut note)
        .unwrap();
    assert_eq!(
        String::from_iter(sorts),
        "acg",
        "the catalog, the clock and the alarm log"
    );
}

fn by_hand<T>(harness: &mut Harness, work: impl FnOnce(&mut Catalog, &mut Edit) -> T) -> T {
    let (mut catalog, mut events) = (
        Catalog::read(&mut harness.storage).unwrap(),
        Events::default(),
    );
    let outcome = work(
        &mut catalog,
        &mut Edit::on_stored(&mut harness.storage, &mut events, START + 7.0).unwrap(),
    );
    events.deliver(&mut harness.outputs, |_, _| {});
    outcome
}

#[test]
fn state_goes_to_new_names_before_or_after_a_start_with_them() {
    let old = format!("{SOURCE}{RULE}{TRIPS}");
    let new = old
        .replace("'hot'", "'warm'")
        .replace("'trips'", "'drives'");
    for (new, names) in [
        (&new, &[["hot", "warm"], ["calculator/trips", "drives"]][..]),
        (
            &new.replace("'s'", "'vans'"),
            &[["s", "vans"], ["hot", "warm"], ["trips", "drives"]],
        ),
    ] {
        for has_started in [false, true] {
            let (mut harness, before) = running(&old);
            if has_started {
                harness.swap(load(new), 5.0, true);
                harness.advance(6.0);
            }
            for [from, to] in names {
                by_hand(&mut harness, |catalog, edit| {
                    catalog.rename(&catalog.find(from)?, to, false, edit)
                })
                .unwrap();
            }
            harness.swap(load(new), 8.0, true);
            let topics = Vec::from_iter(
                retained(&mut harness, before)
                    .into_iter()
                    .map(|(topic, _)| topic),
            );
            let last = LAST.replace("trips", "drives");
            assert_eq!(
                topics,
                [
                    "rule/warm/a",
                    &last.replace("last", "active"),
                    &last,
                    &last.replace("last", "synced")
                ]
            );
            assert_goes_on(&mut harness, "warm", &last, 9.0);
        }
    }
}

#[test]
fn nothing_that_is_in_use_is_dropped_or_replaced_unasked() {
    let (mut harness, _) = running(&format!("{SOURCE}{RULE}{SILENT}"));
    let refusal = by_hand(&mut harness, |catalog, edit| {
        catalog.drop(&catalog.find("hot")?, edit)
    })
    .unwrap_err();
    assert!(refusal.contains("in use"), "{refusal}");
    let refusal = by_hand(&mut harness, |catalog, edit| {
        catalog.rename(&catalog.find("gone")?, "hot", false, edit)
    })
    .unwrap_err();
    assert!(refusal.contains("--replace"), "{refusal}");
    harness.swap(load(SOURCE), 5.0, true);
    assert_eq!(
        by_hand(&mut harness, |catalog, edit| catalog
            .drop(&catalog.find("hot")?, edit))
        .unwrap()
        .alarms,
        1
    );
    harness.swap(load(&format!("{SOURCE}{RULE}")), 8.0, true);
    assert_eq!(harness.engine.alarms().count(), 0);
}

#[test]
fn a_broker_that_has_lost_all_gets_it_again_and_no_webhook_is_called() {
    let more = "[homeassistant]\n[[webhook]]\nname = 'w'\ntopic = 'telerule/#'\nurl = 'http://127.0.0.1:9/'\n[[board]]\nname = 'b'\neach = 's'\nlines = ['{{message.t}}']\n";
    let (mut harness, before) = running(&format!("{SOURCE}{RULE}{TRIPS}{more}"));
    harness.swap(load(&format!("{SOURCE}{RULE}{TRIPS}{more}")), 60.0, true);
    let before = retained(&mut harness, before);
    harness.with(Engine::republish);
    assert!(
        harness
            .outputs
            .iter()
            .all(|output| matches!(output, Output::Publish(_)))
    );
    assert_eq!(
        (before.len(), retained(&mut harness, Vec::new())),
        (6, before)
    );
}
