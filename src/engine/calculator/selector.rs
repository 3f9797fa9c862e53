//! Selectors: the state that each gives a message.

use chrono::{Datelike, Timelike};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

use super::archive::{Entry, Key};
use super::context::{Context, Fallible};
use super::runs::{Moves, Options, Runs, Silences, State};
use super::{Calculator, EARLIEST, Formula, Operand};
use crate::engine::geofence::Geofences;
use crate::engine::memory::Remembered;
use crate::engine::time::{Micros, NEVER, micros};
use crate::lang::{Places, Slot, Value, time};

pub struct Selector {
    pub test: Test,
    pub validate_message: Option<Formula>,
    pub options: Options,
}

pub enum Test {
    Passes(Formula),
    Changes(Formula),
    Calendar(Option<Period>, Tz),
    /// The slots of latitude and longitude, and its own geofences if it has any.
    Inside([Slot; 2], Option<Geofences>),
    Within(Link),
    /// The threshold, and the slot of `server.timestamp`.
    Inactive(Micros, Slot),
}

/// Some of another calculator's intervals.
pub struct Link {
    pub calculator: usize,
    /// The group of its expressions.
    pub group: usize,
    pub validate_interval: Option<Formula>,
}

#[derive(Clone, Copy)]
pub enum Period {
    Hour,
    Day,
    Week,
    Month,
    Year,
}

impl Period {
    /// The same for two times just when they are in one period.
    pub(super) fn of(self, time: Micros, zone: Tz) -> i64 {
        let second = time.div_euclid(1_000_000);
        let Some(local) = time::local(second as f64, zone).map(|local| local.naive_local()) else {
            return 0;
        };
        match self {
            // By its start, since the clocks going back show one hour twice.
            Period::Hour => second - i64::from(local.minute() * 60 + local.second()),
            Period::Day => local.num_days_from_ce().into(),
            Period::Week => {
                i64::from(local.num_days_from_ce())
                    - i64::from(local.weekday().num_days_from_monday())
            }
            Period::Month => i64::from(local.year()) * 12 + i64::from(local.month()),
            Period::Year => local.year().into(),
        }
    }
}

impl Selector {
    pub(super) fn inline_geofences(&self) -> Option<&Geofences> {
        if let Test::Inside(_, inline) = &self.test {
            inline.as_ref()
        } else {
            None
        }
    }

    fn formula(&self) -> Option<Formula> {
        if let Test::Passes(formula) | Test::Changes(formula) = self.test {
            Some(formula)
        } else {
            None
        }
    }
}

/// A selector at work. This is a stored format.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stage {
    /// Of its validator, and of its expression.
    remembered: [Remembered; 2],
    runs: Runs,
    pub silences: Silences,
    /// The end and the label of its present span.
    pub span: Option<(Micros, Value)>,
}

impl Stage {
    pub fn new(calculator: &Calculator, level: usize) -> Stage {
        let selector = &calculator.selectors[level];
        let history = |formula: Option<Formula>| {
            calculator
                .over_message
                .nothing_remembered(formula.map(|it| it.group))
        };
        let remembered = [selector.validate_message, selector.formula()].map(history);
        Stage {
            remembered,
            runs: Runs::default(),
            silences: Silences::default(),
            span: None,
        }
    }

    /// Takes the message that is in the slots.
    pub fn step(
        &mut self,
        selector: &Selector,
        time: Micros,
        context: &mut Context,
        moves: &mut Moves,
    ) -> Fallible {
        if !context.admits(selector.validate_message, &mut self.remembered[0]) {
            return Ok(());
        }
        if let Some(formula) = selector.formula() {
            context.run(formula.group, &mut self.remembered[1]);
        }
        let scratch = &context.workspace.message;
        let state = match &selector.test {
            Test::Passes(formula) => match scratch.verdict(*formula) {
                Some(true) => State::On(Value::Null),
                Some(false) => State::Off,
                None => State::Unknown,
            },
            Test::Changes(formula) => scratch
                .value(Operand::Formula(*formula))
                .map_or(State::Unknown, State::On),
            Test::Calendar(split, zone) => State::On(
                split
                    .map_or(0.0, |split| split.of(time, *zone) as f64)
                    .into(),
            ),
            Test::Inside(position, inline) => match position.map(|slot| scratch.slots.number(slot))
            {
                [Some(latitude), Some(longitude)] => {
                    let mut best = None;
                    inline.as_ref().unwrap_or(context.geofences).containing(
                        latitude,
                        longitude,
                        &mut |place| {
                            best.get_or_insert_with(|| {
                                place.member("name").cloned().unwrap_or_default()
                            });
                        },
                    );
                    best.map_or(State::Off, State::On)
                }
                _ => State::Unknown,
            },
            Test::Within(link) => within(link, time, context)?.map_or(State::Off, State::On),
            Test::Inactive(threshold, received) => {
                let is_delayed = scratch
                    .slots
                    .number(*received)
                    .is_some_and(|at| micros(at) - time > *threshold);
                self.silences.step(time, is_delayed, *threshold, moves);
                return Ok(());
            }
        };
        self.runs.step(time, state, &selector.options, moves);
        Ok(())
    }

    /// The time of the last message that passed its validator.
    pub fn heard(&self) -> Micros {
        self.runs.last.unwrap_or(EARLIEST)
    }

    /// The earliest message that it may yet pass on.
    pub fn earliest_needed(&self, selector: &Selector) -> Micros {
        let end = self.span.as_ref().map(|(end, _)| *end);
        self.runs
            .earliest_needed(end, &selector.options)
            .min(self.silences.last.unwrap_or(NEVER))
    }
}

/// A label for the latest of the link's intervals that holds a time.
fn within(link: &Link, time: Micros, context: &mut Context) -> Fallible<Option<Value>> {
    let label = |entry: &Entry| Value::Number(entry.begin as f64);
    let Some(newest) = context.earlier[link.calculator]
        .newest
        .as_ref()
        .filter(|newest| time <= newest.live_end)
    else {
        return Ok(None);
    };
    if time >= newest.begin && context.follows(link, newest) {
        return Ok(Some(label(newest)));
    }
    let holding = context.archive.overlapping(
        &context.set.list[link.calculator],
        Key::at(EARLIEST),
        [time; 2],
    )?;
    Ok(holding
        .iter()
        .rfind(|entry| context.follows(link, entry))
        .map(label))
}
