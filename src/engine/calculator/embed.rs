//! The `calc` counter, which sums up another calculator's intervals.

use super::archive::{Entry, Key};
use super::context::{Context, Fallible};
use super::gather::{Collected, Load};
use super::interval::Open;
use super::publish::Change;
use super::{Collection, EARLIEST, Link, Shape};
use crate::engine::time::Micros;
use crate::lang::Value;
use crate::lang::flespi::cast::identical;

pub struct Embed {
    pub link: Link,
    pub window: Window,
    pub collection: Collection,
}

/// Which of the other calculator's intervals belong to one of ours.
pub struct Window {
    pub allow_start_before: bool,
    pub allow_finish_after: bool,
    pub lookup_time_before: Micros,
}

/// What a counter has made of the intervals that have ended, so that a long day does not read all its trips again with
/// each message.
#[derive(Clone)]
pub struct Progress {
    counter: usize,
    calculator: usize,
    from: Micros,
    to: Micros,
    /// It has taken the intervals before this one.
    next: Key,
    collected: Collected,
    load: Load,
}

impl Progress {
    pub fn outlives(&self, change: &Change) -> bool {
        change.calculator != self.calculator
            || change
                .old
                .iter()
                .chain(&change.new)
                .all(|entry| entry.key >= self.next)
    }
}

impl Embed {
    pub(super) fn value(
        &self,
        counter: usize,
        open: &Open,
        context: &mut Context,
    ) -> Fallible<Option<Value>> {
        let Embed {
            link,
            window,
            collection,
        } = self;
        let (from, to, room) = (
            open.begin - window.lookup_time_before,
            open.end,
            context.room(),
        );
        let earlier = context
            .progress
            .extract_if(.., |progress| progress.counter == counter)
            .next();
        let mut progress = earlier
            .filter(|it| it.from == from && it.to <= to)
            .unwrap_or_else(|| {
                let (collected, load) = Default::default();
                Progress {
                    counter,
                    calculator: link.calculator,
                    from,
                    to,
                    next: Key::at(EARLIEST),
                    collected,
                    load,
                }
            });
        progress.to = to;
        let (linked, mut is_kept) = (&context.set.list[link.calculator], false);
        let newest = context.earlier[link.calculator]
            .newest
            .as_ref()
            .map(|newest| newest.key);
        for entry in context
            .archive
            .overlapping(linked, progress.next, [from, to])?
        {
            let fits = window.allow_finish_after || entry.end <= to;
            if !is_kept && (!fits || Some(entry.key) == newest || linked.plan.disorder > 0) {
                context.progress.push(progress.clone());
                is_kept = true;
            }
            progress.next = entry.key.next();
            if fits
                && (window.allow_start_before || entry.begin >= from)
                && context.follows(link, &entry)
            {
                collection.add(
                    &mut progress.collected,
                    &context.workspace.link,
                    &mut progress.load,
                    room,
                );
            }
        }
        let is_list = matches!(collection.shape, Shape::Each | Shape::AggregateByField);
        let value = collection
            .result(&progress.collected)
            .or_else(|| is_list.then(|| Vec::new().into()));
        context.progress.extend((!is_kept).then_some(progress));
        Ok(value)
    }

    /// Our intervals that share no moment with these times are untouched by a change.
    pub(super) fn reach(&self, change: &Change, context: &mut Context) -> Option<[Micros; 2]> {
        let mut seen = |entry: &Entry| {
            let is_taken = context.follows(&self.link, entry);
            self.collection
                .object(&context.workspace.link)
                .filter(|_| is_taken)
                .unwrap_or_default()
        };
        let forms = || change.old.iter().chain(&change.new);
        let (first_end, last_end) = (
            forms().map(|it| it.end).min()?,
            forms().map(|it| it.end).max()?,
        );
        let from = match (&change.old, &change.new) {
            _ if !self.window.allow_finish_after => first_end,
            // It has only grown or shrunk, as a day does around the trips that read its date.
            (Some(old), Some(new))
                if old.begin == new.begin && identical(&seen(old), &seen(new)) =>
            {
                (first_end < last_end).then_some(first_end + 1)?
            }
            _ => forms().map(|entry| entry.begin).min()?,
        };
        Some([from, last_end + self.window.lookup_time_before])
    }
}
