//! Works out a message's computed fields, windows and look-ups, stage by stage.

use std::borrow::Cow;

use super::ruleset::{Lookup, Phase, Source, Stage, Target};
use super::stats::SourceStats;
use super::time::Micros;
use super::windows::Windows;
use crate::lang::{Env, Results, Slot, Slots, Value, kind};

/// Gives the last value of a field, by its source's index, the device's id and the field's slot there.
pub type Others<'a> = &'a dyn Fn(usize, &str, Slot) -> Option<Value>;

/// What a message does with its device's windows.
pub enum Sampling<'a> {
    Takes(&'a mut Windows),
    /// It has no time of its own, though its device has. Only a sample moves the windows on to this device time, since
    /// the device's next message may be older.
    TakesUntimed(&'a mut Windows, Micros),
    /// A retained message reads them as of a device time, and adds no sample.
    Reads(&'a Windows, Micros),
    /// For a late message every window is an error, and fields that need history are absent.
    IsLate,
    /// The source has no window.
    Nothing,
}

/// One source's working space.
pub struct Streams {
    /// For each stage of each phase.
    results: [Vec<Results>; 3],
    /// The current message's sample of each argument.
    samples: Vec<Option<f64>>,
}

impl Streams {
    pub fn new(source: &Source) -> Streams {
        let plan = &source.compiled.streams;
        Streams {
            results: plan
                .stages
                .each_ref()
                .map(|stages| stages.iter().map(|stage| stage.program.results()).collect()),
            samples: vec![None; plan.windows.arguments.len()],
        }
    }

    /// Call before any phase.
    pub fn begin(source: &Source, is_late: bool, slots: &mut Slots) {
        let plan = &source.compiled.streams;
        for &(field, sent) in &plan.sent {
            slots.set(sent, slots.get(field).as_ref());
        }
        if let Some(slot) = plan.late_slot.filter(|_| is_late) {
            slots.set_plain(slot, kind::BOOL, 1.0);
        }
    }

    pub fn run(
        &mut self,
        (source, phase): (&Source, Phase),
        slots: &mut Slots,
        (env, others): (Env, Others),
        mut sampling: Sampling,
        stats: &mut SourceStats,
    ) {
        let (plan, is_late) = (
            &source.compiled.streams,
            matches!(sampling, Sampling::IsLate),
        );
        for (stage, results) in plan.stages[phase as usize]
            .iter()
            .zip(&mut self.results[phase as usize])
        {
            stage.program.run(slots, env, results);
            stats.count_evaluations(stage.targets.len(), results.interpreted);
            for (index, target) in stage.targets.iter().enumerate() {
                match target {
                    Target::Field {
                        slot,
                        members,
                        needs_history,
                        ..
                    } => {
                        match results.plain(index) {
                            _ if is_late && *needs_history => slots.set(*slot, None),
                            Some((kind, number)) => slots.set_plain(*slot, kind, number),
                            None => slots.set(*slot, results.value(index).filter(is_data).as_ref()),
                        }
                        for (member, name) in members {
                            slots.set(
                                *member,
                                slots
                                    .boxed(*slot)
                                    .and_then(|object| object.field(name))
                                    .cloned()
                                    .as_ref(),
                            );
                        }
                    }
                    Target::Sample {
                        argument,
                        is_condition,
                    } => self.samples[*argument] = sample(stage, results, index, *is_condition),
                    Target::Lookup(lookup) => look_up(*lookup, results.value(index), others, slots),
                }
            }
            for &table in &stage.tables {
                match &mut sampling {
                    Sampling::Takes(windows) => {
                        windows.take(&plan.windows, table, &self.samples, slots)
                    }
                    Sampling::TakesUntimed(windows, now) => {
                        windows.take_untimed(&plan.windows, table, *now, &self.samples, slots)
                    }
                    Sampling::Reads(windows, now) => {
                        windows.peek(&plan.windows, table, *now, false, slots)
                    }
                    Sampling::IsLate | Sampling::Nothing => {}
                }
            }
            if let Some(whole) = source.compiled.whole_slot {
                add_to_whole(stage, whole, slots);
            }
        }
    }

    /// The samples of the message whose phases have all run.
    pub fn samples(&self) -> &[Option<f64>] {
        &self.samples
    }

    /// Fills the slots of look-ups over a device's last known values.
    pub fn look_up_all(source: &Source, slots: &mut Slots, env: Env, others: Others) {
        for (program, index, target) in source.compiled.streams.nodes() {
            if let Target::Lookup(lookup) = target {
                look_up(
                    *lookup,
                    program.exprs()[index].evaluate(slots, env).ok(),
                    others,
                    slots,
                );
            }
        }
    }

    /// Fills the slots of all windows as of a device time. A device that has had no message has empty ones.
    pub fn read_windows(
        source: &Source,
        windows: Option<&Windows>,
        now: Micros,
        is_tick: bool,
        slots: &mut Slots,
    ) {
        let plan = &source.compiled.streams.windows;
        let windows = windows.map_or_else(|| Cow::Owned(Windows::new(plan, now)), Cow::Borrowed);
        (0..plan.tables.len()).for_each(|table| windows.peek(plan, table, now, is_tick, slots));
    }
}

/// Whether a device could have sent it, which it could not an anonymous function.
pub fn is_data(value: &Value) -> bool {
    match value {
        Value::Closure(_) => false,
        Value::List(items) => items.iter().all(is_data),
        Value::Map(members) => members.values().all(is_data),
        _ => true,
    }
}

#[inline(always)]
fn sample(stage: &Stage, results: &Results, index: usize, is_condition: bool) -> Option<f64> {
    match results.plain(index) {
        Some((kind::ABSENT | kind::NULL, _)) => None,
        Some((kind::BOOL, number)) => Some(number),
        Some((_, number)) if !is_condition => Some(number),
        _ => stage.program.exprs()[index].sample(&results.value(index)?, is_condition),
    }
}

fn look_up(lookup: Lookup, id: Option<Value>, others: Others, slots: &mut Slots) {
    let found = id.map(|id| {
        let id = device_id(&id)?;
        lookup
            .remote
            .and_then(|(source, field)| others(source, &id, field))
    });
    slots.set(lookup.slot, found.map(Option::unwrap_or_default).as_ref());
}

/// A value as the id of a device or a group.
pub fn device_id(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Number(_) | Value::Integer { .. } | Value::Bool(_) => Some(value.to_json().into()),
        _ => value.as_text().map(Cow::from),
    }
}

/// Puts a stage's fields into the whole message, for routes and for names that are computed at run time.
fn add_to_whole(stage: &Stage, whole: Slot, slots: &mut Slots) {
    let mut message = None;
    for target in &stage.targets {
        if let Target::Field { name, slot, .. } = target {
            message
                .get_or_insert_with(|| slots.get(whole).unwrap_or_default())
                .set_field(name, slots.get(*slot));
        }
    }
    if let Some(message) = message {
        slots.set(whole, Some(&message));
    }
}
