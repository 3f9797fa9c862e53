//! `telerule test`

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::PathBuf;

use super::Outcome;
use super::transcript::write_output;
use crate::config::{Options, Pattern, Step, Test};
use crate::engine::{Engine, Incoming, Offline, RuleSet};
use crate::lang::text::printable;
use crate::lang::{Env, Inputs, Value, flespi};
use crate::message::escape_level;

/// How many of the actual events a failure lists.
const SHOWN_EVENTS: usize = 12;

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged
    path: PathBuf,
}

struct Event {
    topic: String,
    payload: Value,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    let config = super::load(
        &arguments.path,
        &Options {
            needs_tests: true,
            ..options
        },
    )?;
    if config.tests.is_empty() {
        return Err(format!(
            "{} has no [[test]] table; `telerule init fleet` writes examples",
            arguments.path.display()
        )
        .into());
    }
    let (mut rules, mut failed, mut output) = (config.rules, 0, io::stdout().lock());
    for test in &config.tests {
        let mut offline = Offline::new(rules, test.start);
        let verdict = play(test, &mut offline);
        writeln!(
            output,
            "{}  {}",
            if verdict.is_ok() { "ok    " } else { "FAILED" },
            printable(&test.name)
        )?;
        if let Err(report) = verdict {
            failed += 1;
            report
                .lines()
                .try_for_each(|line| writeln!(output, "        {}", printable(line)))?;
        }
        rules = offline.engine.into_rules();
    }
    writeln!(
        output,
        "\n{} passed, {failed} failed",
        config.tests.len() - failed
    )?;
    if failed == 0 {
        Ok(())
    } else {
        Err("not every test passed".into())
    }
}

/// A run of checks sees the events of the messages and waits just before it.
fn play(test: &Test, offline: &mut Offline) -> Result<(), String> {
    let mut now = test.start;
    offline.with(|engine, effects| engine.advance(now, effects));
    for (device, metadata) in &test.metadata {
        let topic = format!(
            "{}/metadata/{}",
            offline.engine.rules().prefix,
            escape_level(device)
        );
        let payload = metadata.to_json().into_bytes();
        let message = Incoming {
            topic: &topic,
            payload: &payload,
            arrived: Some(now),
            ..Incoming::default()
        };
        offline.ingest(&message);
    }
    let mut events: Option<Vec<Event>> = None;
    for (place, step) in &test.steps {
        match step {
            Step::Send {
                topic,
                payload,
                retained,
            } => {
                let message = Incoming {
                    topic,
                    payload,
                    retained: *retained,
                    arrived: Some(now),
                    user_properties: &[],
                };
                offline.ingest(&message);
                events = None;
            }
            Step::Wait(seconds) => {
                now += seconds;
                offline.advance(now);
                events = None;
            }
            Step::Act {
                rule,
                device,
                action,
                remark,
            } => {
                let index = offline.engine.devices(rule.0).find(device);
                let index = index.ok_or_else(|| {
                    format!("at {place}\nthere is no device `{device}`: send a message of it first")
                })?;
                let acted = offline.feeding_back(|engine, effects| {
                    engine.act(*rule, index, (*action, remark.clone()), now, effects)
                });
                acted.map_err(|fault| format!("at {place}\n{fault}"))?;
                events = None;
            }
            Step::Expect(pattern) | Step::Forbid(pattern) => {
                let events = events.get_or_insert_with(|| take_events(offline));
                let checked = check(
                    pattern,
                    matches!(step, Step::Expect(_)),
                    events,
                    &offline.engine,
                );
                checked.map_err(|report| format!("at {place}\n{report}"))?;
            }
        }
    }
    Ok(())
}

/// As `replay` would print them.
fn take_events(offline: &mut Offline) -> Vec<Event> {
    let (rules, mut lines) = (offline.engine.rules(), Vec::new());
    offline.outputs.drain(..).for_each(|output| {
        write_output(&output, rules, &mut lines).expect("memory can be written to")
    });
    let event = |line: Value| {
        let text = |key| line.member(key).and_then(Value::as_text);
        match text("webhook") {
            Some(name) => Some(Event {
                topic: format!("{}/webhook/{name}", rules.prefix),
                payload: line.clone(),
            }),
            None => Some(Event {
                topic: text("topic")?.into(),
                payload: line.member("payload")?.clone(),
            }),
        }
    };
    serde_json::Deserializer::from_slice(&lines)
        .into_iter()
        .flatten()
        .filter_map(event)
        .collect()
}

/// An event that was expected is used up, so that `forbid` can then rule out a second one.
fn check(
    pattern: &Pattern,
    is_expected: bool,
    events: &mut Vec<Event>,
    engine: &Engine,
) -> Result<(), String> {
    let rules = engine.rules();
    let is_on_topic = |event: &Event| {
        pattern.topic.matches(&event.topic) || pattern.topic.matches(short_topic(event, rules))
    };
    let found = events
        .iter()
        .position(|event| is_on_topic(event) && fits(pattern, &event.payload, engine.now()));
    let (word, actual): (_, Vec<&Event>) = match (is_expected, found) {
        (true, Some(index)) => {
            events.remove(index);
            return Ok(());
        }
        (false, None) => return Ok(()),
        (true, None) if events.iter().any(is_on_topic) => (
            "expected ",
            events.iter().filter(|event| is_on_topic(event)).collect(),
        ),
        (true, None) => ("expected ", events.iter().collect()),
        (false, Some(index)) => ("forbidden", vec![&events[index]]),
    };
    let payload = pattern
        .payload
        .as_ref()
        .map(|payload| format!(" {}", payload.to_json()));
    let condition = pattern
        .condition
        .as_ref()
        .map(|(expr, _)| format!(" where {}", expr.text));
    let mut report = format!(
        "{word} {}{}{}\n",
        pattern.written_topic,
        payload.unwrap_or_default(),
        condition.unwrap_or_default()
    );
    for event in &actual[actual.len().saturating_sub(SHOWN_EVENTS)..] {
        let _ = writeln!(
            report,
            "actual    {} {}",
            short_topic(event, rules),
            event.payload.to_json()
        );
    }
    if actual.is_empty() {
        report += "actual    no event\n";
    }
    Err(report + &explained(pattern, engine).unwrap_or_default())
}

fn short_topic<'a>(event: &'a Event, rules: &RuleSet) -> &'a str {
    rules.under_prefix(&event.topic).unwrap_or(&event.topic)
}

/// How the rule that a pattern names stands for its device.
fn explained(pattern: &Pattern, engine: &Engine) -> Option<String> {
    let (name, level) = pattern
        .written_topic
        .strip_prefix("rule/")?
        .split_once('/')?;
    let rule = engine.rules().find_rule(name)?;
    let (device, _) = engine
        .devices(rule.0)
        .iter()
        .find(|(_, device)| level == "+" || escape_level(&device.id) == level)?;
    Some(engine.why(rule, device).to_string())
}

fn fits(pattern: &Pattern, payload: &Value, now: f64) -> bool {
    let inputs = Inputs {
        message: payload.clone(),
        now,
        ..Inputs::default()
    };
    pattern
        .payload
        .as_ref()
        .is_none_or(|part| contains(payload, part))
        && pattern.condition.as_ref().is_none_or(|(expr, schema)| {
            expr.passes(&inputs.slots(schema), Env::default()) == Ok(true)
        })
}

/// An object may have more members than `part` names. TOML reads `a.b = 1` as nested, so that finds a flat key too.
fn contains(whole: &Value, part: &Value) -> bool {
    fn has(whole: &Value, name: &str, part: &Value) -> bool {
        whole.field(name).is_some_and(|found| contains(found, part))
            || part.as_map().is_some_and(|members| {
                !members.is_empty()
                    && members
                        .iter()
                        .all(|(key, part)| has(whole, &format!("{name}.{key}"), part))
            })
    }
    match (whole, part) {
        (Value::Map(_), Value::Map(members)) => {
            members.iter().all(|(key, part)| has(whole, key, part))
        }
        (Value::List(items), Value::List(parts)) => {
            items.len() == parts.len()
                && items
                    .iter()
                    .zip(parts.iter())
                    .all(|(item, part)| contains(item, part))
        }
        // 0.1 + 0.2 is 0.3 to whoever writes a test.
        (Value::Number(found), Value::Number(wanted)) => {
            (found - wanted).abs() <= wanted.abs() * 1e-14
        }
        _ => flespi::cast::identical(whole, part),
    }
}
