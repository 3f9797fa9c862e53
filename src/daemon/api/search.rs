//! Walks over all devices, and the search for a page of them.
//!
//! The engine keeps no sorted index, which every new device would pay for. A search walks the table instead, and keeps
//! only the page.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use ecow::EcoString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bounds::{Bounds, Positions};
use super::{Api, Refusal, metadata};
use crate::engine::{Device, DeviceState, Engine, Source, Stretch, Walk};

/// What is gathered on a walk. It runs on the engine thread, and the rules may be reloaded between two visits.
pub trait Survey: Send + 'static {
    fn wants(&self, _source: &Source) -> bool {
        true
    }

    fn visit(&mut self, engine: &Engine, source: &Source, devices: Stretch);
}

impl Api {
    pub(super) async fn survey<S: Survey>(&self, survey: S) -> Result<S, Refusal> {
        let _turn = self.searches.acquire().await;
        let mut going = (Walk::default(), survey);
        loop {
            let step = self.ask(|runner| {
                let (engine, (walk, survey)) = (&runner.engine, &mut going);
                let sources = &engine.rules().sources;
                let wanted: Vec<bool> = sources.iter().map(|it| survey.wants(it)).collect();
                let visit =
                    |source: usize, devices| survey.visit(engine, &sources[source], devices);
                (engine.walk(walk, |source| wanted[source], visit), going)
            });
            match step.await? {
                (true, (_, survey)) => return Ok(survey),
                (false, further) => going = further,
            }
        }
    }

    pub(super) async fn search(&self, search: Search) -> Result<Found, Refusal> {
        Ok(self.survey(search).await?.finish())
    }
}

/// A device's id, and its source's name.
pub type DeviceKey = (EcoString, EcoString);

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Order {
    /// By the ids' bytes.
    #[default]
    Bytes,
    /// As a person would sort: `van-2` before `Van-10`.
    Natural,
}

impl Order {
    fn compare(self, (id, source): (&str, &str), other: &DeviceKey) -> Ordering {
        let first = match self {
            Order::Bytes => Ordering::Equal,
            Order::Natural => natural(id.as_bytes(), other.0.as_bytes()),
        };
        first.then_with(|| (id, source).cmp(&(&other.0, &other.1)))
    }
}

/// A run of digits counts as its number, and an ASCII letter's case does not count.
fn natural(mut one: &[u8], mut other: &[u8]) -> Ordering {
    fn take_number<'a>(text: &mut &'a [u8]) -> (usize, &'a [u8]) {
        let length = text.iter().take_while(|it| it.is_ascii_digit()).count();
        let (digits, rest) = text.split_at(length);
        *text = rest;
        let zeros = digits.iter().take_while(|it| **it == b'0').count();
        (length - zeros, &digits[zeros..])
    }
    while let (Some(a), Some(b)) = (one.first(), other.first()) {
        let order = if a.is_ascii_digit() && b.is_ascii_digit() {
            take_number(&mut one).cmp(&take_number(&mut other))
        } else {
            (one, other) = (&one[1..], &other[1..]);
            a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase())
        };
        if order.is_ne() {
            return order;
        }
    }
    one.len().cmp(&other.len())
}

#[derive(PartialEq, Eq)]
struct Ranked(Order, DeviceKey);

impl Ord for Ranked {
    fn cmp(&self, other: &Ranked) -> Ordering {
        let Ranked(order, (id, source)) = self;
        order.compare((id, source), &other.1)
    }
}

impl PartialOrd for Ranked {
    fn partial_cmp(&self, other: &Ranked) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Which devices are wanted.
#[derive(Default)]
pub struct Criteria {
    /// A part of the id, in any letter case.
    pub text: String,
    /// The text may also be part of the `name` in the metadata.
    pub in_names: bool,
    pub source: Option<String>,
    /// States are those of this rule, and not of all together.
    pub rule: Option<String>,
    pub state: Option<DeviceState>,
    pub within: Option<Bounds>,
    pub order: Order,
}

/// How many devices are in each state.
#[derive(Default, Serialize, ToSchema)]
pub struct States {
    firing: usize,
    pending: usize,
    failing: usize,
    quiet: usize,
    never_heard: usize,
}

impl States {
    fn count(&mut self, state: DeviceState) {
        *match state {
            DeviceState::Firing => &mut self.firing,
            DeviceState::Pending => &mut self.pending,
            DeviceState::Failing => &mut self.failing,
            DeviceState::Quiet => &mut self.quiet,
            DeviceState::NeverHeard => &mut self.never_heard,
        } += 1;
    }
}

pub struct Search {
    criteria: Criteria,
    after: Option<DeviceKey>,
    limit: usize,
    page: BinaryHeap<Ranked>,
    matching: usize,
    matching_after: usize,
    states: States,
}

#[derive(Default)]
pub struct Found {
    pub page: Vec<DeviceKey>,
    /// On all pages.
    pub total: usize,
    pub has_more: bool,
    /// Of the devices that meet every criterion but the state.
    pub states: States,
}

impl Search {
    pub fn new(criteria: Criteria, after: Option<DeviceKey>, limit: usize) -> Search {
        let criteria = Criteria {
            text: criteria.text.to_lowercase(),
            ..criteria
        };
        Search {
            criteria,
            after,
            limit,
            page: BinaryHeap::new(),
            matching: 0,
            matching_after: 0,
            states: States::default(),
        }
    }

    fn has_text(&self, engine: &Engine, device: &Device) -> bool {
        let Criteria { text, in_names, .. } = &self.criteria;
        let name = || metadata::name(engine, &device.id);
        contains(&device.id, text) || *in_names && name().is_some_and(|it| contains(it, text))
    }

    fn offer(&mut self, id: &EcoString, source: &EcoString) {
        let order = self.criteria.order;
        let compare = |other: &DeviceKey| order.compare((id, source), other);
        let ranked = || Ranked(order, (id.clone(), source.clone()));
        self.matching += 1;
        if self.after.as_ref().is_some_and(|it| compare(it).is_le()) {
            return;
        }
        self.matching_after += 1;
        if self.page.len() < self.limit {
            self.page.push(ranked());
        } else if let Some(mut last) = self.page.peek_mut().filter(|it| compare(&it.1).is_lt()) {
            *last = ranked();
        }
    }

    fn finish(self) -> Found {
        let page = self.page.into_sorted_vec();
        Found {
            page: page.into_iter().map(|Ranked(_, key)| key).collect(),
            total: self.matching,
            has_more: self.matching_after > self.limit,
            states: self.states,
        }
    }
}

impl Survey for Search {
    fn wants(&self, source: &Source) -> bool {
        let Criteria {
            source: only, rule, ..
        } = &self.criteria;
        only.as_ref().is_none_or(|only| source.name == **only)
            && rule
                .as_ref()
                .is_none_or(|rule| source.find_rule(rule).is_some())
    }

    fn visit(&mut self, engine: &Engine, source: &Source, devices: Stretch) {
        let rule = self.criteria.rule.as_ref();
        let (rule, positions) = (
            rule.and_then(|it| source.find_rule(it)),
            Positions::of(source),
        );
        for device in devices {
            let holds = |bounds: Bounds| positions.last(device).is_some_and(|it| bounds.holds(it));
            if self.has_text(engine, device) && self.criteria.within.is_none_or(holds) {
                let state = device.state(rule);
                self.states.count(state);
                if self.criteria.state.is_none_or(|wanted| wanted == state) {
                    self.offer(&device.id, &source.name);
                }
            }
        }
    }
}

fn contains(id: &str, lower_case: &str) -> bool {
    match lower_case.len() {
        0 => true,
        length if id.is_ascii() => id
            .as_bytes()
            .windows(length)
            .any(|part| part.eq_ignore_ascii_case(lower_case.as_bytes())),
        _ => id.to_lowercase().contains(lower_case),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_natural_order_reads_numbers_and_leaves_no_ties() {
        let ids = [
            "",
            "7",
            "99999999999999999999",
            "100000000000000000000",
            "bus",
            "Van-1",
            "van-1",
            "van-02",
            "van-2",
            "van-2a",
            "van-10",
            "van-x",
            "ž",
        ];
        for (at, id) in ids.iter().enumerate() {
            for (other_at, other) in ids.iter().enumerate() {
                let order = Order::Natural.compare((id, "s"), &((*other).into(), "s".into()));
                assert_eq!(order, at.cmp(&other_at), "{id} and {other}");
            }
        }
    }
}
