//! Counters, and what they keep of an interval's messages.

use std::sync::Arc;

use ecow::EcoString;

use super::context::Context;
use super::formulas::Scratch;
use super::gather::{Collected, Fold, Load, Polyline};
use super::{Calculator, Collection, Embed, Formula, Formulas, Method, Operand, Period};
use crate::engine::memory::Remembered;
use crate::engine::records::RememberedRecord;
use crate::engine::records::checkpoint::TallyRecord;
use crate::engine::time::{Micros, seconds};
use crate::lang::{Input, Map, Slot, Slots, Value, geo};

pub struct Counter {
    pub name: EcoString,
    pub kind: Kind,
    pub validate_message: Option<Formula>,
    /// The group of its expressions. Group 0 is shared, and runs before any counter.
    pub group: usize,
}

pub enum Kind {
    Fold(Operand, Method),
    Duration(Formula),
    Distinct(Slot),
    /// The slots of latitude and longitude.
    Route([Slot; 2]),
    Collect(Collection),
    Variable(Operand),
    /// The rest take no message.
    Datetime {
        format: String,
        is_of_end: bool,
    },
    Interval(Formula),
    Specified(Value),
    Active,
    Geofence,
    Accumulator {
        counter: EcoString,
        reset_interval: Option<Period>,
        reset_expression: Option<Formula>,
    },
    Embed(Embed),
}

#[derive(Clone)]
enum Tally {
    Nothing,
    Fold(Fold),
    /// The total, once a message has counted, and the time of the last message if it passed.
    Duration(Option<Micros>, Option<Micros>),
    /// Each value under its JSON.
    Distinct(Option<Arc<Map>>, Load),
    Route(Polyline, Load),
    Collected(Box<Collected>, Load),
}

/// Every counter's part of one interval.
#[derive(Clone)]
pub struct Tallies {
    /// For each of the counters' groups.
    remembered: Vec<Remembered>,
    each: Vec<Tally>,
}

impl Tallies {
    pub fn save(&self) -> (Vec<RememberedRecord>, Vec<TallyRecord>) {
        (
            self.remembered.iter().cloned().map(Into::into).collect(),
            self.each.iter().map(Tally::save).collect(),
        )
    }

    pub fn restore(remembered: Vec<RememberedRecord>, each: Vec<TallyRecord>) -> Tallies {
        Tallies {
            remembered: remembered.into_iter().map(Into::into).collect(),
            each: each.into_iter().map(Tally::restore).collect(),
        }
    }

    pub fn new(calculator: &Calculator) -> Tallies {
        let tally = |counter: &Counter| match counter.kind {
            Kind::Fold(..) | Kind::Variable(_) => Tally::Fold(Fold::default()),
            Kind::Duration(_) => Tally::Duration(None, None),
            Kind::Distinct(_) => Tally::Distinct(None, Load::default()),
            Kind::Route(_) => Tally::Route(Polyline::default(), Load::default()),
            Kind::Collect(_) => Tally::Collected(Box::default(), Load::default()),
            _ => Tally::Nothing,
        };
        let remembered = (0..calculator.counter_groups)
            .map(|group| calculator.over_message.nothing_remembered(Some(group)));
        Tallies {
            remembered: remembered.collect(),
            each: calculator.counters.iter().map(tally).collect(),
        }
    }

    /// Takes the message that is in the slots.
    pub fn count(&mut self, time: Micros, context: &mut Context) {
        let (calculator, room) = (context.calculator, context.room());
        self.fill_variables(
            calculator,
            &calculator.over_message,
            &mut context.workspace.message.slots,
        );
        context.run(0, &mut self.remembered[0]);
        for (index, counter) in calculator.counters.iter().enumerate() {
            if let Tally::Duration(total, since) = &mut self.each[index]
                && let Some(since) = since.take()
            {
                *total = Some(total.unwrap_or(0) + time - since);
            }
            if let Some(validator) = counter.validate_message {
                if validator.group != 0 {
                    context.run(validator.group, &mut self.remembered[validator.group]);
                }
                if context.workspace.message.verdict(validator) != Some(true) {
                    continue;
                }
            }
            if counter.group != 0 {
                context.run(counter.group, &mut self.remembered[counter.group]);
            }
            let was_full = self.each[index].is_full();
            self.each[index].add(&counter.kind, time, &context.workspace.message, room);
            context.workspace.stats.truncated += u64::from(self.each[index].is_full() && !was_full);
            if let Kind::Variable(_) = counter.kind {
                self.fill_variables(
                    calculator,
                    &calculator.over_message,
                    &mut context.workspace.message.slots,
                );
            }
        }
    }

    /// Fills the slots of `variable()`.
    #[inline]
    pub fn fill_variables(&self, calculator: &Calculator, formulas: &Formulas, slots: &mut Slots) {
        for slot in &formulas.variables {
            let mut variables = calculator
                .counters
                .iter()
                .zip(&self.each)
                .filter_map(|pair| match pair {
                    (
                        Counter {
                            name,
                            kind: Kind::Variable(_),
                            ..
                        },
                        Tally::Fold(fold),
                    ) => Some((name, fold.result(Method::Last)?)),
                    _ => None,
                });
            let value = match formulas.schema.input(*slot) {
                Input::Variable(wanted) => variables
                    .find(|(name, _)| *name == wanted)
                    .map(|(_, value)| value),
                _ => Some(variables.collect()),
            };
            slots.set(*slot, value.as_ref());
        }
    }

    /// The field of a counter that takes messages.
    pub fn result(&self, index: usize, kind: &Kind) -> Option<Value> {
        match (kind, &self.each[index]) {
            (Kind::Fold(_, method), Tally::Fold(fold)) => fold.result(*method),
            (_, Tally::Duration(total, _)) => total.map(|total| seconds(total).into()),
            (_, Tally::Distinct(seen, _)) => {
                Some(seen.as_ref()?.values().cloned().collect::<Vec<_>>().into())
            }
            (_, Tally::Route(line, _)) => line.result(),
            (Kind::Collect(collection), Tally::Collected(collected, _)) => {
                collection.result(collected)
            }
            _ => None,
        }
    }
}

impl Tally {
    fn save(&self) -> TallyRecord {
        match self {
            Tally::Nothing => TallyRecord::Nothing,
            Tally::Fold(fold) => TallyRecord::Fold(fold.save()),
            Tally::Duration(total, since) => TallyRecord::Duration(*total, *since),
            Tally::Distinct(seen, load) => {
                TallyRecord::Distinct(seen.as_deref().cloned(), load.save())
            }
            Tally::Route(line, load) => TallyRecord::Route(line.save(), load.save()),
            Tally::Collected(collected, load) => {
                TallyRecord::Collected(collected.save(), load.save())
            }
        }
    }

    fn restore(record: TallyRecord) -> Tally {
        match record {
            TallyRecord::Nothing => Tally::Nothing,
            TallyRecord::Fold(fold) => Tally::Fold(Fold::restore(fold)),
            TallyRecord::Duration(total, since) => Tally::Duration(total, since),
            TallyRecord::Distinct(seen, load) => {
                Tally::Distinct(seen.map(Arc::new), Load::restore(load))
            }
            TallyRecord::Route(line, load) => {
                Tally::Route(Polyline::restore(line), Load::restore(load))
            }
            TallyRecord::Collected(collected, load) => {
                Tally::Collected(Box::new(Collected::restore(collected)), Load::restore(load))
            }
        }
    }

    #[inline]
    fn is_full(&self) -> bool {
        matches!(self, Tally::Distinct(_, load) | Tally::Route(_, load) | Tally::Collected(_, load) if load.is_full)
    }

    #[inline]
    fn add(&mut self, kind: &Kind, time: Micros, scratch: &Scratch, room: usize) {
        match (kind, self) {
            (Kind::Fold(operand, method), Tally::Fold(fold)) => {
                scratch
                    .value(*operand)
                    .into_iter()
                    .for_each(|value| fold.add(*method, value));
            }
            (Kind::Variable(operand), Tally::Fold(fold)) => {
                scratch
                    .value(*operand)
                    .into_iter()
                    .for_each(|value| fold.add(Method::Last, value));
            }
            (Kind::Duration(formula), Tally::Duration(total, since)) => {
                if let Some(passes) = scratch.verdict(*formula) {
                    (*total, *since) = (total.or(Some(0)), passes.then_some(time));
                }
            }
            (Kind::Distinct(slot), Tally::Distinct(seen, load)) => {
                if let Some(value) = scratch.slots.get(*slot) {
                    add_distinct(&value, seen.get_or_insert_default(), load, room);
                }
            }
            (Kind::Route(position), Tally::Route(line, load)) => {
                if let [Some(latitude), Some(longitude)] =
                    position.map(|slot| scratch.slots.number(slot))
                    && geo::is_position(latitude, longitude)
                    && load.takes(Polyline::POINT_BYTES, room)
                {
                    line.push([latitude, geo::wrapped(longitude)]);
                }
            }
            (Kind::Collect(collection), Tally::Collected(collected, load)) => {
                collection.add(collected, scratch, load, room);
            }
            _ => {}
        }
    }
}

fn add_distinct(value: &Value, seen: &mut Arc<Map>, load: &mut Load, room: usize) {
    if let Some(items) = value.as_list() {
        return items
            .iter()
            .for_each(|item| add_distinct(item, seen, load, room));
    }
    if seen.last().is_some_and(|(_, last)| last == value) {
        return;
    }
    let json = value.to_json();
    if !seen.contains_key(json.as_str()) && load.takes(json.len() + value.weight(), room) {
        Arc::make_mut(seen).insert(json.into(), value.clone());
    }
}
