//! From an interval's tallies to its fields.

use ecow::EcoString;

use super::archive::Key;
use super::context::{Context, Fallible};
use super::counter::Tallies;
use super::{Calculator, Counter, Kind, Operand};
use crate::engine::records::checkpoint::OpenRecord;
use crate::engine::time::{Micros, micros, seconds};
use crate::lang::flespi::cast;
use crate::lang::{Input, Map, Slot, Value, time};

/// The fields that come before the counters'.
const AUTOMATIC: [&str; 4] = ["begin", "end", "duration", "timestamp"];

fn field_names(calculator: &Calculator) -> impl Iterator<Item = &str> {
    AUTOMATIC.into_iter().chain(
        calculator
            .counters
            .iter()
            .map(|counter| counter.name.as_str()),
    )
}

/// Where an interval's fields are read again.
#[derive(Default)]
pub struct Bindings {
    /// For each field, the slots that it fills, each with the path into it if there is one.
    slots: Vec<Vec<(Slot, Option<EcoString>)>>,
    whole: Option<Slot>,
    /// What the next interval reads of this one.
    carried: Vec<EcoString>,
    carries_all: bool,
}

impl Bindings {
    pub fn new(calculator: &Calculator) -> Bindings {
        let schema = &calculator.over_interval.schema;
        let binding =
            |field: &str, (slot, name): (Slot, &EcoString)| match name.strip_prefix(field)? {
                "" => Some((slot, None)),
                rest => Some((slot, Some(rest.strip_prefix('.')?.into()))),
            };
        let slots = field_names(calculator).map(|field| {
            schema
                .fields()
                .filter_map(|it| binding(field, it))
                .collect()
        });
        let mut carried = Vec::new();
        for (_, input) in schema.inputs() {
            if let Input::Previous(name) = input {
                carried.push(name.clone());
            }
        }
        for counter in calculator
            .counters
            .iter()
            .filter(|counter| matches!(counter.kind, Kind::Accumulator { .. }))
        {
            carried.extend([counter.name.clone(), "begin".into()]);
        }
        let (whole, carries_all) = (
            schema.find(&Input::AllFields),
            schema.find(&Input::AllPrevious).is_some(),
        );
        Bindings {
            slots: slots.collect(),
            whole,
            carried,
            carries_all,
        }
    }

    /// As much of an interval as the next one reads.
    pub fn carry(&self, interval: &Value) -> Value {
        match &self.carried[..] {
            _ if self.carries_all => interval.clone(),
            [] => Value::Null,
            names => names
                .iter()
                .filter_map(|name| Some((name, interval.field(name)?.clone())))
                .collect(),
        }
    }
}

/// An interval that may still grow.
#[derive(Clone)]
pub struct Open {
    pub key: Key,
    pub begin: Micros,
    pub end: Micros,
    /// The name of the geofence that selected it.
    pub place: Option<Value>,
    pub tallies: Tallies,
}

impl Open {
    pub fn save(&self) -> OpenRecord {
        let (remembered, tallies) = self.tallies.save();
        OpenRecord {
            key: self.key.save(),
            begin: self.begin,
            end: self.end,
            place: self.place.clone(),
            remembered,
            tallies,
        }
    }

    pub fn restore(record: OpenRecord) -> Open {
        Open {
            key: Key::restore(record.key),
            begin: record.begin,
            end: record.end,
            place: record.place,
            tallies: Tallies::restore(record.remembered, record.tallies),
        }
    }
}

/// An interval that passed validation, and has no id yet.
pub struct Computed {
    pub key: Key,
    pub begin: Micros,
    pub end: Micros,
    pub value: Value,
}

/// An interval at one moment.
pub struct Draft<'a> {
    pub open: &'a Open,
    /// What was carried from the interval before.
    pub previous: &'a Value,
    pub is_active: bool,
}

impl Draft<'_> {
    /// Nothing, if it fails `validate_interval`.
    pub fn computed(&self, context: &mut Context) -> Fallible<Option<Computed>> {
        let Open {
            key, begin, end, ..
        } = *self.open;
        Ok(self.work_out(|_| true, context)?.then(|| Computed {
            key,
            begin,
            end,
            value: object(context),
        }))
    }

    /// One counter's value, or with a dotted name a part of it.
    pub fn counter(&self, name: &str, context: &mut Context) -> Fallible<Option<Value>> {
        self.work_out(|counter| name.starts_with(counter.name.as_str()), context)?;
        Ok(object(context).field(name).cloned())
    }

    /// Works out only the fields that expressions read.
    pub fn is_valid(&self, context: &mut Context) -> Fallible<bool> {
        Ok(context.calculator.validate_interval.is_none() || self.work_out(|_| false, context)?)
    }

    fn work_out(
        &self,
        is_asked_for: impl Fn(&Counter) -> bool,
        context: &mut Context,
    ) -> Fallible<bool> {
        let (calculator, &Open { begin, end, .. }) = (context.calculator, self.open);
        let (formulas, bindings) = (&calculator.over_interval, &calculator.plan.bindings);
        let scratch = &mut context.workspace.interval;
        scratch.slots.clear();
        context.around.fill(&formulas.schema, &mut scratch.slots);
        self.open
            .tallies
            .fill_variables(calculator, formulas, &mut scratch.slots);
        for (slot, input) in formulas.schema.inputs() {
            match input {
                Input::Previous(name) => scratch.slots.set(slot, self.previous.field(name)),
                Input::AllPrevious => scratch.slots.set(slot, Some(self.previous)),
                _ => {}
            }
        }
        context.workspace.values.clear();
        for number in [
            seconds(begin),
            seconds(end),
            seconds(end - begin),
            context.around.now,
        ] {
            push(Some(number.into()), context);
        }
        for (index, counter) in calculator.counters.iter().enumerate() {
            let is_wanted = is_asked_for(counter)
                || bindings.whole.is_some()
                || !bindings.slots[AUTOMATIC.len() + index].is_empty();
            let value = if is_wanted {
                self.field(index, counter, context)?
            } else {
                None
            };
            push(value, context);
        }
        let scratch = &mut context.workspace.interval;
        Ok(calculator
            .validate_interval
            .is_none_or(|validator| scratch.passes(formulas, validator, context.around.env())))
    }

    fn field(
        &self,
        index: usize,
        counter: &Counter,
        context: &mut Context,
    ) -> Fallible<Option<Value>> {
        let (calculator, open) = (context.calculator, self.open);
        let (formulas, scratch) = (&calculator.over_interval, &mut context.workspace.interval);
        Ok(match &counter.kind {
            Kind::Datetime { format, is_of_end } => {
                let at = seconds(if *is_of_end { open.end } else { open.begin });
                time::strftime(at, format, calculator.zone)
                    .ok()
                    .map(Value::from)
            }
            Kind::Interval(formula) => {
                scratch.run(formulas, formula.group, context.around.env());
                scratch.value(Operand::Formula(*formula))
            }
            Kind::Specified(value) => Some(value.clone()),
            Kind::Active => Some(self.is_active.into()),
            Kind::Geofence => open.place.clone(),
            Kind::Accumulator {
                counter: added,
                reset_interval,
                reset_expression,
            } => {
                let carried = |name: &str| self.previous.member(name).and_then(Value::as_number);
                let is_new_period =
                    reset_interval
                        .zip(carried("begin"))
                        .is_some_and(|(period, earlier)| {
                            period.of(micros(earlier), calculator.zone)
                                != period.of(open.begin, calculator.zone)
                        });
                let restarts = is_new_period
                    || reset_expression
                        .is_some_and(|reset| scratch.passes(formulas, reset, context.around.env()));
                let added = formulas
                    .schema
                    .find(&Input::Field(added.clone()))
                    .and_then(|slot| scratch.slots.get(slot));
                let total = carried(&counter.name).filter(|_| !restarts).unwrap_or(0.0)
                    + added
                        .and_then(|value| cast::number(&value).ok())
                        .unwrap_or(0.0);
                total.is_finite().then_some(total.into())
            }
            Kind::Embed(embed) => embed.value(index, open, context)?,
            kind => open.tallies.result(index, kind),
        })
    }
}

/// Adds the next field, where later expressions can read it.
fn push(value: Option<Value>, context: &mut Context) {
    let (bindings, workspace) = (&context.calculator.plan.bindings, &mut *context.workspace);
    for (slot, path) in &bindings.slots[workspace.values.len()] {
        if let Some(found) = value
            .as_ref()
            .and_then(|value| path.as_ref().map_or(Some(value), |path| value.field(path)))
        {
            workspace.interval.slots.set(*slot, Some(found));
        }
    }
    workspace.values.push(value);
    if let Some(slot) = bindings.whole {
        let so_far = object(context);
        context.workspace.interval.slots.set(slot, Some(&so_far));
    }
}

fn object(context: &Context) -> Value {
    let fields = field_names(context.calculator).zip(&context.workspace.values);
    // There is room for the id, which comes later.
    let mut members =
        Map::with_capacity_and_hasher(context.workspace.values.len() + 1, Default::default());
    members.extend(fields.filter_map(|(name, value)| Some((name.into(), value.clone()?))));
    members.into()
}
