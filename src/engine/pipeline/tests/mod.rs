//! Restarts and reloads, which must change nothing that the rules do not.

mod alarm_model;
mod edits;
mod streams;

use crate::config::{self, File, Options, Purpose};
use crate::engine::{Effects, Engine, Incoming, MemoryStorage, Output, RuleSet};
use crate::lang::Value;

const SOURCE: &str = "[[source]]\nname = 's'\ntopic = 's/{device}'\n";
const START: f64 = 1.7e9;

fn rules(tables: &[(&str, &str)]) -> RuleSet {
    let tables: String = tables
        .iter()
        .map(|(name, keys)| format!("[[rule]]\nname = '{name}'\n{keys}\n"))
        .collect();
    load(&format!("{SOURCE}{tables}"))
}

fn load(text: &str) -> RuleSet {
    let file = File {
        path: "rules.toml".into(),
        text: text.into(),
    };
    config::load_files(
        vec![file],
        &Options {
            jit: false,
            ..Options::new(Purpose::Offline)
        },
    )
    .unwrap()
    .rules
}

struct Harness {
    engine: Engine,
    storage: MemoryStorage,
    outputs: Vec<Output>,
}

impl Harness {
    fn new(rules: RuleSet) -> Harness {
        Harness {
            engine: Engine::new(rules, START),
            storage: MemoryStorage::default(),
            outputs: Vec::new(),
        }
    }

    fn with(&mut self, call: impl FnOnce(&mut Engine, &mut Effects)) {
        call(
            &mut self.engine,
            &mut Effects {
                outputs: &mut self.outputs,
                storage: &mut self.storage,
            },
        );
        self.engine.save(&mut self.storage);
    }

    fn send(&mut self, at: f64, topic: &str, payload: &str) {
        let message = Incoming {
            topic,
            payload: payload.as_bytes(),
            arrived: Some(START + at),
            ..Incoming::default()
        };
        self.with(|engine, effects| engine.ingest(&message, effects));
    }

    fn advance(&mut self, to: f64) {
        self.with(|engine, effects| engine.advance(START + to, effects));
    }

    fn swap(&mut self, rules: RuleSet, at: f64, by_restart: bool) {
        if by_restart {
            self.engine = Engine::new(rules, START + at);
            self.with(|engine, effects| engine.restore(effects).unwrap());
            self.advance(at);
        } else {
            self.with(|engine, effects| engine.reload(rules, START + at, effects));
        }
    }

    /// Each message for the broker since the last call, with its topic under the prefix. An erasure is null.
    fn published(&mut self) -> Vec<(String, Value)> {
        let message = |output| match output {
            Output::Publish(event) => Some((
                event.topic.replacen("telerule/", "", 1),
                serde_json::from_slice(&event.payload).unwrap_or_default(),
            )),
            _ => None,
        };
        self.outputs.drain(..).filter_map(message).collect()
    }

    fn log(&self) -> String {
        let notices = self.outputs.iter().filter_map(|output| match output {
            Output::Notice(text) => Some(format!("{text}\n")),
            _ => None,
        });
        notices.collect()
    }

    /// Each event since the last call, as its rule and its result.
    fn results(&mut self) -> Vec<String> {
        let result = |output: Output| {
            let Output::Publish(event) = output else {
                return None;
            };
            let result = serde_json::from_slice::<Value>(&event.payload)
                .ok()
                .and_then(|it| it.member("result").cloned());
            Some(format!(
                "{} {}",
                event.topic.split('/').nth(2)?,
                result.map_or("erased".into(), |it| it.to_json())
            ))
        };
        self.outputs.drain(..).filter_map(result).collect()
    }
}

#[test]
fn restarts_and_reloads_at_any_moment_change_no_event() {
    let tables = [
        (
            "held",
            "when = \"x > metadata('limit')\"\nfor = '25s'\nrepeat = '40s'\nclear = 'x < 2'",
        ),
        (
            "jump",
            "when = \"gear != previous('gear')\"\nemit = 'match'\nvalues = { x = \"previous('x')\" }",
        ),
        ("quiet", "silent = '50s'\nvalues = { gear = 'gear' }"),
    ];
    let (mut steady, mut shaken, mut dice) = (
        Harness::new(rules(&tables)),
        Harness::new(rules(&tables)),
        fastrand::Rng::with_seed(5),
    );
    for step in 0..400 {
        let (at, device) = (f64::from(step) * 7.0, dice.u8(..4));
        let time = START + at - if dice.u8(..8) == 0 { 60.0 } else { 0.0 };
        let (topic, payload) = match dice.u8(..10) {
            0 => (
                format!("telerule/metadata/{device}"),
                format!(r#"{{"limit":{}}}"#, dice.u8(..6)),
            ),
            1..4 => (
                format!("s/{device}"),
                format!(r#"{{"gear":"{}"}}"#, dice.char('a'..='c')),
            ),
            _ => (
                format!("s/{device}"),
                format!(r#"{{"timestamp":{time},"x":{}}}"#, dice.u8(..10)),
            ),
        };
        [&mut steady, &mut shaken]
            .into_iter()
            .for_each(|harness| harness.send(at, &topic, &payload));
        if dice.u8(..5) == 0 {
            // Another order of the rules moves every slot and bit.
            let mut tables = tables;
            dice.shuffle(&mut tables);
            shaken.swap(rules(&tables), at, dice.bool());
        }
    }
    let [steady, shaken] = [steady, shaken].map(|harness| {
        let mut events: Vec<String> = harness.outputs.iter().filter_map(without_id).collect();
        events.sort();
        events
    });
    assert!(steady.len() > 200);
    assert_eq!(steady, shaken);
}

/// An id counts the device's events, whose order within one moment follows that of the rules.
fn without_id(output: &Output) -> Option<String> {
    let Output::Publish(event) = output else {
        return None;
    };
    Some(
        String::from_utf8_lossy(&event.payload)
            .split_once(',')?
            .1
            .to_owned(),
    )
}

#[test]
fn an_edit_keeps_an_alarm_restarts_a_wait_and_a_removal_erases() {
    for by_restart in [false, true] {
        let mut harness = Harness::new(rules(&[
            ("gone", "when = 'x'"),
            ("edited", "when = 'x > 1'"),
            ("wait", "when = 'x'\nfor = '9s'"),
        ]));
        harness.send(0.0, "s/a", r#"{"x":5}"#);
        assert_eq!(harness.results(), ["gone true", "edited true"]);
        harness.swap(
            rules(&[
                ("wait", "when = 'x > 0'\nfor = '9s'"),
                ("edited", "when = 'x > 7'"),
            ]),
            0.0,
            by_restart,
        );
        harness.advance(20.0);
        assert_eq!(harness.results(), ["gone erased"]);
        harness.send(20.0, "s/a", r#"{"x":5}"#);
        harness.swap(
            rules(&[
                ("gone", "when = 'x'"),
                ("wait", "when = 'x > 0'\nfor = '9s'"),
            ]),
            20.0,
            by_restart,
        );
        harness.send(29.0, "s/a", r#"{"x":5}"#);
        assert_eq!(
            harness.results(),
            ["edited false", "edited erased", "gone true", "wait true"]
        );
    }
}

#[test]
fn timers_wait_while_the_link_or_the_daemon_is_down() {
    let silent = || rules(&[("quiet", "silent = '60s'")]);
    let mut harness = Harness::new(silent());
    harness.send(0.0, "s/a", "1");
    harness.engine.set_link(false, START + 20.0);
    harness.advance(500.0);
    harness.engine.set_link(true, START + 1000.0);
    harness.advance(1020.0);
    harness.swap(silent(), 5000.0, true);
    harness.advance(5019.0);
    assert_eq!(
        (harness.results(), harness.engine.next_due()),
        (vec![], Some(START + 5020.0))
    );
    harness.advance(5020.0);
    assert_eq!(harness.results(), ["quiet true"]);
}
