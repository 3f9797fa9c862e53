//! One calculator over one device's messages, in time order.
//!
//! Each selector passes the messages of its spans on to the next, and the last to the counters. Messages that turn out
//! to belong to a span only later, such as those of a bridged pause, are then read back from the history.

use super::archive::{Entry, Key};
use super::context::{Context, Fallible};
use super::counter::Tallies;
use super::interval::{Computed, Draft, Open};
use super::runs::{Move, Moves};
use super::selector::Stage;
use super::{Calculator, EARLIEST, Test};
use crate::engine::history::{Row, tag};
use crate::engine::memory::Remembered;
use crate::engine::records::checkpoint::CalculationRecord;
use crate::engine::time::Micros;
use crate::lang::Value;

/// A message, and the time of the one before it.
pub type Current<'a> = (&'a Row, Micros);

#[derive(Clone)]
pub struct Calculation {
    /// The time of the last message.
    pub time: Micros,
    /// The time of the last one that passed `validate_message`.
    pub admitted: Micros,
    history: Remembered,
    /// Stretches of messages that failed it, as far back as any may be read again.
    skipped: Vec<(Micros, Micros)>,
    /// The first selector's, and the next one's for each that has a span.
    stages: Vec<Stage>,
    pub open: Option<Open>,
    /// The least key that the next interval may have.
    next_key: Key,
    /// The latest end among the closed intervals, valid or not.
    pub closed_until: Micros,
    /// What is carried from the last valid one.
    previous: Value,
}

impl Calculation {
    /// A calculation for the messages after `time`, and the intervals after `last`.
    pub fn new(calculator: &Calculator, time: Micros, last: Option<&Entry>) -> Calculation {
        Calculation {
            time,
            admitted: EARLIEST,
            history: calculator
                .over_message
                .nothing_remembered(calculator.validate_message.map(|formula| formula.group)),
            skipped: Vec::new(),
            stages: vec![Stage::new(calculator, 0)],
            open: None,
            next_key: last.map_or(Key::at(EARLIEST), |last| last.key.next()),
            closed_until: EARLIEST,
            previous: last
                .map(|last| calculator.plan.bindings.carry(&last.value))
                .unwrap_or_default(),
        }
    }

    /// As a checkpoint. Two calculations will go on alike if these bytes are equal.
    pub fn save(&self) -> Vec<u8> {
        let record = CalculationRecord {
            time: self.time,
            admitted: self.admitted,
            history: self.history.clone().into(),
            skipped: self.skipped.clone(),
            stages: self.stages.iter().map(Stage::save).collect(),
            open: self.open.as_ref().map(Open::save),
            next_key: self.next_key.save(),
            closed_until: self.closed_until,
            previous: self.previous.clone(),
        };
        postcard::to_stdvec(&record).expect("a calculation can be written")
    }

    pub fn restore(checkpoint: &[u8]) -> Option<Calculation> {
        let record: CalculationRecord = postcard::from_bytes(checkpoint).ok()?;
        Some(Calculation {
            time: record.time,
            admitted: record.admitted,
            history: record.history.into(),
            skipped: record.skipped,
            stages: record.stages.into_iter().map(Stage::restore).collect(),
            open: record.open.map(Open::restore),
            next_key: Key::restore(record.next_key),
            closed_until: record.closed_until,
            previous: record.previous,
        })
    }

    pub fn is_under_way(&self) -> bool {
        self.stages.iter().any(Stage::is_under_way)
    }

    /// Takes the next message, and adds the intervals that it ends to `closed`.
    pub fn step(
        &mut self,
        row: &Row,
        context: &mut Context,
        closed: &mut Vec<Computed>,
    ) -> Fallible {
        let (calculator, before) = (
            context.calculator,
            std::mem::replace(&mut self.time, row.time),
        );
        context.load(row);
        let is_hidden =
            !row.too_old_for.is_empty() && row.too_old_for.contains(&tag(&calculator.key));
        if !is_hidden && context.admits(calculator.validate_message, &mut self.history) {
            let before = std::mem::replace(&mut self.admitted, row.time);
            self.feed(0, (row, before), context, closed)?;
        } else if let Some((_, to)) = self.skipped.last_mut().filter(|(_, to)| *to == before) {
            *to = row.time;
        } else {
            self.skipped.push((row.time, row.time));
        }
        if !self.skipped.is_empty() {
            let needed = self.earliest_needed(calculator);
            self.skipped
                .drain(..self.skipped.partition_point(|(_, to)| *to < needed));
        }
        Ok(())
    }

    fn feed(
        &mut self,
        level: usize,
        current: Current,
        context: &mut Context,
        closed: &mut Vec<Computed>,
    ) -> Fallible {
        context.load(current.0);
        if level == context.calculator.selectors.len() {
            if let Some(open) = &mut self.open {
                open.end = current.0.time;
                open.tallies.count(open.end, context);
            }
            return Ok(());
        }
        let mut moves = Moves::new();
        self.stages[level].step(level, current.0.time, context, &mut moves)?;
        moves
            .into_iter()
            .try_for_each(|next| self.apply(level, next, Some(current), context, closed))
    }

    fn apply(
        &mut self,
        level: usize,
        next: Move,
        current: Option<Current>,
        context: &mut Context,
        closed: &mut Vec<Computed>,
    ) -> Fallible {
        let Move::Span { begin, end, label } = next else {
            return self.close(level, context, closed);
        };
        let mut fed = match self.stages[level].span.replace((end, label)) {
            Some((fed, _)) => fed,
            None => {
                self.open_after(level, begin, context.calculator);
                begin - 1
            }
        };
        if let Some((row, _)) =
            current.filter(|(row, before)| row.time == end && (*before..end).contains(&fed))
        {
            return self.feed(level + 1, (row, fed), context, closed);
        }
        let mut read = fed;
        while read < end {
            let page = context.page(read + 1, end)?;
            read = page.last().map_or(end, |row| row.time);
            for row in &page {
                let stretch = self
                    .skipped
                    .get(self.skipped.partition_point(|(_, to)| *to < row.time));
                if stretch.is_none_or(|(from, _)| *from > row.time) {
                    self.feed(
                        level + 1,
                        (row, std::mem::replace(&mut fed, row.time)),
                        context,
                        closed,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Starts what takes the messages of a new span.
    fn open_after(&mut self, level: usize, begin: Micros, calculator: &Calculator) {
        if level + 1 < calculator.selectors.len() {
            return self.stages.push(Stage::new(calculator, level + 1));
        }
        let key = self.next_key.max(Key::at(begin));
        self.next_key = key.next();
        let spans = calculator
            .selectors
            .iter()
            .zip(&self.stages)
            .filter(|(it, _)| matches!(it.test, Test::Inside(..)));
        let mut places = spans.filter_map(|(_, stage)| Some(stage.span.as_ref()?.1.clone()));
        let place = places.rfind(|place| *place != Value::Null);
        self.open = Some(Open {
            key,
            begin,
            end: begin,
            place,
            tallies: Tallies::new(calculator),
        });
    }

    fn close(
        &mut self,
        level: usize,
        context: &mut Context,
        closed: &mut Vec<Computed>,
    ) -> Fallible {
        self.stages.truncate(level + 1);
        self.stages[level].span = None;
        let Some(open) = self.open.take() else {
            return Ok(());
        };
        self.closed_until = self.closed_until.max(open.end);
        if let Some(computed) = (Draft {
            open: &open,
            previous: &self.previous,
            is_active: false,
        })
        .computed(context)?
        {
            self.previous = context.calculator.plan.bindings.carry(&computed.value);
            closed.push(computed);
        }
        Ok(())
    }

    pub fn draft(&self, is_active: bool) -> Option<Draft<'_>> {
        Some(Draft {
            open: self.open.as_ref()?,
            previous: &self.previous,
            is_active,
        })
    }

    /// The time of the last message that each selector with a `max_inactive` has been let see.
    pub fn heard(&self, calculator: &Calculator) -> Micros {
        let stages = self.stages.iter().zip(&calculator.selectors);
        let guarded =
            stages.filter(|(_, it)| it.options.max_inactive > 0 && it.validate_message.is_some());
        guarded
            .map(|(stage, _)| stage.heard())
            .fold(self.admitted, Micros::min)
    }

    /// A copy in which the `inactive` selector has heard nothing until `end`.
    pub fn silent_until(
        &self,
        end: Micros,
        context: &mut Context,
    ) -> Fallible<Option<Calculation>> {
        let ongoing =
            |(level, _): (usize, _)| Some((level, self.stages.get(level)?.silences.ongoing()?));
        let Some((level, span)) = context.calculator.plan.silence.and_then(ongoing) else {
            return Ok(None);
        };
        let mut copy = self.clone();
        copy.apply(level, span, None, context, &mut Vec::new())?;
        copy.open
            .iter_mut()
            .for_each(|open| open.end = open.end.max(end));
        Ok(Some(copy))
    }

    /// The least key of the intervals that it has not closed.
    pub fn frontier(&self) -> Key {
        self.open.as_ref().map_or(self.next_key, |open| open.key)
    }

    /// The earliest message that it may yet read.
    pub fn earliest_needed(&self, calculator: &Calculator) -> Micros {
        let stages = self.stages.iter().zip(&calculator.selectors);
        stages
            .map(|(stage, selector)| stage.earliest_needed(selector))
            .fold(self.time + 1, Micros::min)
    }

    /// The earliest time on which the intervals that it has not closed depend.
    pub fn earliest_open(&self, calculator: &Calculator) -> Micros {
        self.open
            .iter()
            .map(|open| open.begin)
            .fold(self.earliest_needed(calculator), Micros::min)
    }
}
