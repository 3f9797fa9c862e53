//! A page of devices in the order of their ids, found in short steps so that messages can pass in between.
//!
//! The engine keeps no sorted index, which every new device would pay for. A search walks the table instead, and keeps
//! only the page.

use std::collections::BinaryHeap;

use ecow::EcoString;

use super::{Device, Devices};
use crate::engine::ruleset::RuleSet;

/// What one step may go through, counted in bytes of ids, with [`COST_OF_A_PLACE`] on top for each.
const COST_OF_A_STEP: usize = 1 << 19;
const COST_OF_A_PLACE: usize = 24;

/// A device's id, and its source's name. Pages are in this order.
pub type DeviceKey = (EcoString, EcoString);

/// Which devices are wanted.
#[derive(Default)]
pub struct Criteria {
    /// A part of the id, in any letter case.
    pub text: String,
    pub source: Option<String>,
    /// This rule is firing.
    pub rule: Option<String>,
    /// Some rule is firing.
    pub firing: bool,
}

pub struct Search {
    criteria: Criteria,
    after: Option<DeviceKey>,
    limit: usize,
    /// The source and the place in its table that come next.
    next: (usize, usize),
    page: BinaryHeap<DeviceKey>,
    matching: usize,
    matching_after: usize,
}

pub struct Found {
    pub page: Vec<DeviceKey>,
    /// On all pages.
    pub total: usize,
    pub has_more: bool,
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
            next: (0, 0),
            page: BinaryHeap::new(),
            matching: 0,
            matching_after: 0,
        }
    }

    /// Says whether the search is over. Devices that come or go between steps may be missed.
    pub(in crate::engine) fn step(
        &mut self,
        rules: &RuleSet,
        devices: &Devices,
        has_alarms: impl Fn(usize) -> bool,
    ) -> bool {
        let mut cost = 0;
        while let Some(source) = rules.sources.get(self.next.0) {
            let Criteria {
                source: only,
                rule,
                firing,
                ..
            } = &self.criteria;

            let rule = rule
                .as_ref()
                .map(|name| source.rules.iter().position(|rule| rule.name == **name));
            let is_quiet = *firing && !has_alarms(self.next.0);
            let is_skipped = is_quiet
                || rule == Some(None)
                || only.as_ref().is_some_and(|only| source.name != **only);
            let firing = *firing;
            let fires = |device: &Device| match rule.flatten() {
                Some(rule) => device.is_active(rule),
                None => !firing || device.alarms.active().next().is_some(),
            };
            for place in if is_skipped {
                &[]
            } else {
                devices.of(self.next.0).places_from(self.next.1)
            } {
                if cost >= COST_OF_A_STEP {
                    return false;
                }
                cost += COST_OF_A_PLACE + place.as_ref().map_or(0, |device| device.id.len());
                self.next.1 += 1;
                if let Some(device) = place
                    .as_ref()
                    .filter(|it| contains(&it.id, &self.criteria.text) && fires(it))
                {
                    self.offer(&device.id, &source.name);
                }
            }
            self.next = (self.next.0 + 1, 0);
        }
        true
    }

    fn offer(&mut self, id: &EcoString, source: &EcoString) {
        self.matching += 1;
        if self
            .after
            .as_ref()
            .is_some_and(|after| (id, source) <= (&after.0, &after.1))
        {
            return;
        }
        self.matching_after += 1;
        if self.page.len() < self.limit {
            self.page.push((id.clone(), source.clone()));
        } else if let Some(mut last) = self
            .page
            .peek_mut()
            .filter(|last| (id, source) < (&last.0, &last.1))
        {
            *last = (id.clone(), source.clone());
        }
    }

    pub fn finish(self) -> Found {
        Found {
            page: self.page.into_sorted_vec(),
            total: self.matching,
            has_more: self.matching_after > self.limit,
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
