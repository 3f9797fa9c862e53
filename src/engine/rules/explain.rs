//! Why a rule fired, or did not.

use std::fmt;
use std::time::Duration;

use ecow::EcoString;
use foldhash::HashMap;

use super::alarm::State;
use super::alarms::{Alarms, Timer, TimerKind};
use crate::engine::ruleset::{Emit, Rule, Source};
use crate::engine::time::{DeviceClock, Stamp};
use crate::lang::text::printable;
use crate::lang::{Env, Explanation, Fault, Results, Slots, Tag};

const MAX_CAUSES: usize = 10;

const LATE: &str = "the message is late: it is older than the device's newest, so it has no previous() and changes no `change` rule";

/// One rule's answer to one message or timer.
#[derive(Clone, Debug, Default)]
pub struct Why {
    /// The device's id, or the topic of a message that never got that far.
    pub device: EcoString,
    pub time: Option<f64>,
    pub reason: String,
    pub when: Option<Explanation>,
    /// Only while it decides.
    pub clear: Option<Explanation>,
}

impl fmt::Display for Why {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let time = self
            .time
            .and_then(|time| chrono::DateTime::from_timestamp_millis((time * 1e3) as i64));
        let time = time.map(|time| {
            format!(
                " at {}",
                time.to_rfc3339_opts(chrono::SecondsFormat::AutoSi, true)
            )
        });
        writeln!(
            formatter,
            "{}{}: {}",
            printable(&self.device),
            time.unwrap_or_default(),
            printable(&self.reason)
        )?;
        let drawn = self
            .when
            .iter()
            .chain(&self.clear)
            .map(Explanation::to_string);
        drawn.into_iter().try_for_each(|drawn| {
            drawn
                .lines()
                .try_for_each(|line| writeln!(formatter, "    {line}"))
        })
    }
}

/// Gathers a [`Why`] for everything that happens to one rule.
#[derive(Default)]
pub struct Explainer {
    watched: Option<(usize, usize)>,
    gathered: Vec<Why>,
    /// For each source and rule, how often each fault occurred.
    failures: HashMap<(usize, usize), HashMap<Fault, u64>>,
    /// On how many more messages those are gathered.
    allowance: u64,
}

impl Explainer {
    /// From now on, gathers a [`Why`] for each message and timer of one rule, given by its source and its index there.
    pub fn watch(&mut self, rule: (usize, usize)) {
        self.watched = Some(rule);
    }

    /// On the next so many messages, asks the interpreter why for each rule that fails, which machine code does not know.
    pub fn gather_failures(&mut self, messages: u64) {
        self.allowance = messages;
    }

    /// The watched rule, if it is one of this source's.
    #[inline]
    pub fn rule_of(&self, source: usize) -> Option<usize> {
        self.watched
            .filter(|(watched, _)| *watched == source)
            .map(|(_, rule)| rule)
    }

    #[inline]
    pub fn is_idle(&self) -> bool {
        self.watched.is_none() && self.allowance == 0
    }

    /// Notes a message that never reached the rules.
    #[inline]
    pub fn refused(&mut self, source: usize, device: &str, reason: impl FnOnce() -> String) {
        if self.rule_of(source).is_some() {
            self.gathered.push(Why {
                device: device.into(),
                reason: format!("did not fire: {}", reason()),
                ..Why::default()
            });
        }
    }

    pub fn timer_fired(
        &mut self,
        source: usize,
        timer: Timer,
        rule: &Rule,
        device: &EcoString,
        time: f64,
    ) {
        if self.watched == Some((source, timer.rule)) {
            let reason = match timer.kind {
                TimerKind::Reminder => "fired again: `repeat` reminds while it is true".to_owned(),
                TimerKind::Silence => format!(
                    "fired: the device has been silent for {}",
                    spoken(rule.silent().unwrap_or(0.0))
                ),
                TimerKind::Hold => format!("fired: it has held for {}", spoken(rule.hold)),
                TimerKind::Clear => format!(
                    "the alarm is over: its end has held for {}",
                    spoken(rule.clear_for)
                ),
                TimerKind::Tick => return,
            };
            self.gathered.push(Why {
                device: device.clone(),
                time: Some(time),
                reason,
                ..Why::default()
            });
        }
    }

    /// Notes a tick of a rule that has been judged. `was_active` is that rule's result before it.
    pub fn ticked(
        &mut self,
        rule: (usize, usize),
        standing: &Standing,
        time: f64,
        was_active: bool,
    ) {
        if self.watched == Some(rule) {
            let why = standing.describe(rule.1, was_active);
            self.gathered.push(Why {
                time: Some(time),
                reason: format!("at a tick, {}", why.reason),
                ..why
            });
        }
    }

    /// Notes a message that has been judged. `was_active` is the watched rule's result before it.
    pub fn judged(
        &mut self,
        source: usize,
        standing: &Standing,
        stamp: Stamp,
        verdicts: &Results,
        was_active: bool,
    ) {
        self.note_failures(source, standing, verdicts);
        let Some(rule) = self.rule_of(source) else {
            return;
        };
        let mut why = standing.describe(rule, was_active);
        let definition = &standing.source.rules[rule];
        if definition.every.is_some() && !definition.judges_messages() {
            return;
        }
        match (stamp.is_late, definition.emit) {
            (false, _) => {}
            (true, Emit::Change) => why.reason = format!("did not fire: {LATE}"),
            (true, _) => why.reason = format!("{}; {LATE}", why.reason),
        }
        self.gathered.push(Why {
            time: Some(stamp.time),
            ..why
        });
    }

    fn note_failures(&mut self, source: usize, standing: &Standing, verdicts: &Results) {
        let Some(rest) = self.allowance.checked_sub(1) else {
            return;
        };
        self.allowance = rest;
        let has_failed = |rule: usize| {
            verdicts.verdict(rule).is_none()
                && standing.source.rules[rule].judges_messages()
                && !standing.alarms.is_excluded(rule)
        };
        let whens = standing.source.compiled.whens.exprs().iter().enumerate();
        for (rule, when) in whens.filter(|(rule, _)| has_failed(*rule)) {
            let causes = self.failures.entry((source, rule)).or_default();
            // A fault may quote a device's text, so there could be no end of different ones.
            let fault = match when.passes(standing.slots, standing.env) {
                Err(fault) if causes.len() < MAX_CAUSES || causes.contains_key(&fault) => fault,
                _ => Fault::new(Tag::Value, "of other causes"),
            };
            *causes.entry(fault).or_default() += 1;
        }
    }

    /// The causes for which a rule has failed, commonest first.
    pub fn failures(&self, rule: (usize, usize)) -> Vec<(String, u64)> {
        let faults = self.failures.get(&rule).into_iter().flatten();
        let mut causes: Vec<(String, u64)> = faults
            .map(|(fault, count)| (fault.to_string(), *count))
            .collect();
        causes.sort_by(|a, b| (b.1, &a.0).cmp(&(a.1, &b.0)));
        causes
    }

    pub fn take(&mut self) -> Vec<Why> {
        std::mem::take(&mut self.gathered)
    }
}

fn spoken(seconds: f64) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::from_millis((seconds * 1e3).round() as u64))
}

/// A device as it stands, with a message of its own in the slots.
pub struct Standing<'a> {
    pub source: &'a Source,
    pub id: &'a EcoString,
    pub alarms: &'a Alarms,
    pub clock: &'a DeviceClock,
    pub slots: &'a Slots,
    pub env: Env<'a>,
}

impl Standing<'_> {
    /// Why a rule stands as it does, where the slots hold the latest message that was not late.
    pub fn why(&self, rule: usize) -> Why {
        let mut why = self.describe(rule, self.alarms.is_active(rule));
        if self.clock.was_late {
            why.reason += "; a late message has come since, and changed nothing";
        }
        Why {
            time: Some(self.clock.newest.unwrap_or(self.clock.seen)),
            ..why
        }
    }

    fn describe(&self, index: usize, was_active: bool) -> Why {
        let Standing { slots, env, .. } = *self;
        let (rule, is_active) = (&self.source.rules[index], self.alarms.is_active(index));
        let traced = |fault| self.source.trace(&fault, slots, env);
        let verdict = rule
            .when()
            .map(|when| when.passes(slots, env).map_err(traced));
        let clear = rule.clear.as_ref().filter(|_| was_active);
        let is_change = rule.emit == Emit::Change;
        let state = self.alarms.state(index);
        let mut reason = match (verdict, was_active && is_change, is_active && is_change) {
            _ if self.alarms.is_excluded(index) => {
                "not judged: `only` does not pick this device".into()
            }
            _ if state == State::Latched => {
                "still firing: the alarm is over, and `latch` holds it until it is acknowledged"
                    .into()
            }
            _ if state == State::Clearing => format!(
                "still firing: `clear_for` needs its end to hold for {}",
                spoken(rule.clear_for)
            ),
            (None, ..) if self.clock.is_awaited && !is_active => {
                "did not fire yet: the device is expected, and has not been heard".into()
            }
            (None, true, true) => {
                format!(
                    "firing: the device has been silent for over {}",
                    spoken(rule.silent().unwrap_or(0.0))
                )
            }
            (None, true, false) => "cleared: the device was heard".into(),
            (None, ..) => format!(
                "did not fire: the device was heard within {}",
                spoken(rule.silent().unwrap_or(0.0))
            ),
            (_, true, false) if clear.is_some() => "cleared: `clear` is true".into(),
            (_, true, false) => "cleared: `when` is false".into(),
            (_, true, true) if clear.is_some() => "still firing: `clear` has not passed".into(),
            (Some(Err(fault)), true, true) => {
                format!("still firing: {fault}, and an error changes nothing")
            }
            (Some(Ok(true)), true, true) => "still firing: `when` is true".into(),
            (_, true, true) => {
                "still firing: the rule or the metadata has changed, and the next message decides"
                    .into()
            }
            (Some(Err(fault)), ..) => format!("did not fire: {fault}"),
            (Some(Ok(false)), ..) => "did not fire: `when` is false".into(),
            (Some(Ok(true)), ..) => match self.alarms.pending(index, self.clock) {
                Some(left) => {
                    format!(
                        "did not fire yet: pending, as `for` needs it to hold for another {}",
                        spoken(left)
                    )
                }
                None if is_change && !is_active => {
                    "did not fire: `when` is true, but no new message has been judged by it".into()
                }
                None => "fired: `when` is true".into(),
            },
        };
        if is_active && is_change && self.alarms.is_suppressed(self.source, index) {
            let mut others = self.source.compiled.unless[index]
                .iter()
                .filter(|other| self.alarms.is_active(**other));
            match others.next() {
                Some(other) => {
                    reason += &format!(
                        "; it is suppressed while `{}` stands",
                        self.source.rules[*other].name
                    )
                }
                None => reason += "; it is shelved",
            }
        }
        let [when, clear] =
            [rule.when(), clear].map(|expr| expr.map(|expr| expr.explain(slots, env)));
        Why {
            device: self.id.clone(),
            time: None,
            reason,
            when,
            clear,
        }
    }
}
