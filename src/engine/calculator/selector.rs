//! Selectors: the state that each gives a message.

use super::archive::{Entry, Key};
use super::context::{Context, Fallible};
use super::runs::{Moves, Options, Runs, Silences, State};
use super::{Calculator, EARLIEST, Formula, Operand, Split};
use crate::engine::geofence::Geofences;
use crate::engine::memory::Remembered;
use crate::engine::records::checkpoint::StageRecord;
use crate::engine::time::{Micros, NEVER, micros};
use crate::lang::{Places, Slot, Value};

pub struct Selector {
    pub test: Test,
    pub validate_message: Option<Formula>,
    pub options: Options,
}

pub enum Test {
    Passes(Formula),
    Changes(Formula),
    Calendar(Option<Split>),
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

/// A selector at work.
#[derive(Clone)]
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
        level: usize,
        time: Micros,
        context: &mut Context,
        moves: &mut Moves,
    ) -> Fallible {
        let selector = &context.calculator.selectors[level];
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
            Test::Calendar(split) => {
                let known = &mut context.workspace.periods[level];
                State::On(
                    split
                        .map_or(0.0, |split| split.label(time, known) as f64)
                        .into(),
                )
            }
            Test::Inside(position, inline) => match position.map(|slot| scratch.slots.number(slot))
            {
                [Some(latitude), Some(longitude)]
                    if crate::lang::geo::is_position(latitude, longitude) =>
                {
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

    pub fn save(&self) -> StageRecord {
        StageRecord {
            remembered: self.remembered.clone().map(Into::into),
            runs: self.runs.save(),
            silences: self.silences.save(),
            span: self.span.clone(),
        }
    }

    pub fn restore(record: StageRecord) -> Stage {
        Stage {
            remembered: record.remembered.map(Into::into),
            runs: Runs::restore(record.runs),
            silences: Silences::restore(record.silences),
            span: record.span,
        }
    }

    /// Whether it has a span, or messages that may become one.
    pub fn is_under_way(&self) -> bool {
        self.span.is_some() || self.runs.is_under_way()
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
