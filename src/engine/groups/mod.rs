//! Groups: which devices are their members, and the aggregates over those.
//!
//! None of this is stored. It follows from the members' last known values, and is worked out again at each start.

mod exact_sum;
mod total;

use std::collections::VecDeque;

use ecow::EcoString;
use foldhash::HashMap;
use smallvec::SmallVec;

use exact_sum::LARGEST_TERM;
use total::Total;

use super::rejection::MAX_ID_BYTES;
use super::ruleset::{Feed, RuleSet};
use super::streams::{device_id, is_data};
use super::time::Place;
use crate::lang::{Aggregate, Env, Results, Slots, Value};

/// The id of the one group of a `[[group]]` without `by`.
const ONLY_ID: &str = "all";

/// A device's place in one `[[group]]`.
pub struct Membership {
    group: EcoString,
    /// What it gives each aggregate; null for nothing.
    values: SmallVec<[Value; 2]>,
}

/// A device's memberships, by the index of the feed in its source. Nothing is allocated for a source without groups.
pub type Memberships = Box<[Option<Membership>]>;

struct Totals {
    members: usize,
    /// One for each aggregate.
    totals: Vec<Total>,
}

/// A message that a group is due to get.
pub struct Due {
    /// The index of its source.
    pub source: usize,
    pub id: EcoString,
    pub cause: Cause,
}

/// Why a device's memberships are looked at.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// Its message at this time, which its groups always hear of.
    Message(f64),
    /// Something else at this time, which they hear of if it changes anything.
    Event(f64),
    /// A retained message, which fills their state and does no more.
    Retained(f64),
    /// A start or a reload, which they do not hear of.
    Restoring,
}

/// A member as it now stands.
pub struct Member<'a> {
    pub place: Place,
    pub id: &'a EcoString,
    pub memberships: &'a mut Memberships,
}

pub struct Groups {
    /// For each source, its groups by their ids.
    totals: Vec<HashMap<EcoString, Totals>>,
    /// For each source, the working space of each feed.
    results: Vec<Vec<Results>>,
    pub due: VecDeque<Due>,
}

fn aggregates(rules: &RuleSet, group: usize) -> impl Iterator<Item = Aggregate> {
    rules.sources[group]
        .grouping
        .iter()
        .flat_map(|grouping| &grouping.aggregates)
        .map(|(aggregate, _)| *aggregate)
}

impl Groups {
    pub fn new(rules: &RuleSet) -> Groups {
        let results = |feeds: &[Feed]| feeds.iter().map(|feed| feed.program.results()).collect();
        Groups {
            totals: rules.sources.iter().map(|_| HashMap::default()).collect(),
            results: rules
                .sources
                .iter()
                .map(|source| results(&source.feeds))
                .collect(),
            due: VecDeque::new(),
        }
    }

    /// Reads a device over its last known values, for each feed of its source that `counts` it.
    pub fn update(
        &mut self,
        rules: &RuleSet,
        member: Member,
        cause: Cause,
        (slots, env): (&mut Slots, Env),
        counts: impl Fn(&Feed) -> bool,
    ) {
        let Member {
            place,
            id,
            memberships,
        } = member;
        let feeds = &rules.sources[place.source].feeds;
        if memberships.len() != feeds.len() {
            *memberships = feeds.iter().map(|_| None).collect();
        }
        for (index, feed) in feeds.iter().enumerate() {
            let old = memberships[index].take();
            let new = counts(feed).then(|| {
                let results = &mut self.results[place.source][index];
                feed.program.run(slots, env, results);
                membership(rules, feed, results, old.as_ref())
            });
            let new = new.flatten();
            let key = (id, place.source);
            match (&old, &new) {
                (Some(old), Some(new)) if old.group == new.group => {
                    self.replace(rules, feed.group, key, [Some(old), Some(new)], cause)
                }
                _ => {
                    self.replace(rules, feed.group, key, [old.as_ref(), None], cause);
                    self.replace(rules, feed.group, key, [None, new.as_ref()], cause);
                }
            }
            memberships[index] = new;
        }
    }

    /// Both memberships, where there are two, are of one group.
    fn replace(
        &mut self,
        rules: &RuleSet,
        source: usize,
        member: (&EcoString, usize),
        [old, new]: [Option<&Membership>; 2],
        cause: Cause,
    ) {
        let Some(id) = old.or(new).map(|membership| &membership.group) else {
            return;
        };
        let empty = || Totals {
            members: 0,
            totals: aggregates(rules, source).map(Total::new).collect(),
        };
        let group = self.totals[source].entry(id.clone()).or_insert_with(empty);
        group.members = group.members + usize::from(new.is_some()) - usize::from(old.is_some());
        let mut has_changed = old.is_some() != new.is_some();
        for (index, total) in group.totals.iter_mut().enumerate() {
            let [old, new] = [old, new]
                .map(|membership| membership.map_or(&Value::Null, |it| &it.values[index]));
            if old != new {
                total.replace(member, old, new);
                has_changed = true;
            }
        }
        if group.members == 0 {
            self.totals[source].remove(id);
        }
        if matches!(cause, Cause::Message(_)) || (has_changed && cause != Cause::Restoring) {
            self.due.push_back(Due {
                source,
                id: id.clone(),
                cause,
            });
        }
    }

    /// Fills the slots of a group's aggregates.
    pub fn fill(&mut self, rules: &RuleSet, source: usize, id: &str, slots: &mut Slots) {
        let mut totals = self.totals[source].get_mut(id);
        for (index, (aggregate, slot)) in rules.sources[source]
            .grouping
            .iter()
            .flat_map(|it| &it.aggregates)
            .enumerate()
        {
            let value = match &mut totals {
                Some(group) => group.totals[index].value(*aggregate),
                None => Total::new(*aggregate).value(*aggregate),
            };
            slots.set(*slot, value.as_ref());
        }
    }

    /// How many members a group has.
    pub fn size(&self, source: usize, id: &str) -> usize {
        self.totals[source].get(id).map_or(0, |group| group.members)
    }
}

/// Nothing, if `by` fails or gives no id.
fn membership(
    rules: &RuleSet,
    feed: &Feed,
    results: &Results,
    old: Option<&Membership>,
) -> Option<Membership> {
    let by = if feed.has_by {
        Some(results.value(feed.exprs.len() - 1)?)
    } else {
        None
    };
    let id = by
        .as_ref()
        .map_or(Some(ONLY_ID.into()), device_id)
        .filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()))?;
    let group = old
        .filter(|old| old.group == *id)
        .map_or_else(|| id.as_ref().into(), |old| old.group.clone());
    let value = |(index, aggregate): (usize, Aggregate)| {
        let value = results.value(index)?;
        if aggregate == Aggregate::List {
            return Some(value).filter(is_data);
        }
        let number = feed.exprs[index].sample(&value, aggregate == Aggregate::Count)?;
        let is_summed = !matches!(aggregate, Aggregate::Min | Aggregate::Max);
        (!is_summed || number.abs() <= LARGEST_TERM).then_some(Value::Number(number + 0.0))
    };
    let values = aggregates(rules, feed.group)
        .enumerate()
        .map(|aggregate| value(aggregate).unwrap_or_default());
    Some(Membership {
        group,
        values: values.collect(),
    })
}
