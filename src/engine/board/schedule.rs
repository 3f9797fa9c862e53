//! When boards are drawn.
//!
//! A change to a device's own data draws that device's *panel* of a board. A change to what all panels share *refreshes*
//! the board, which may go through a whole fleet, so a large refresh waits and gathers changes.

use std::collections::BTreeSet;

use super::Board;
use crate::board::Frame;
use crate::engine::clock::{Micros, micros, seconds};
use crate::engine::{Device, DeviceIndex, Effects, Engine, RuleSet};
use crate::lang::Map;
use crate::lang::board::Scope;

const SECOND: Micros = 1_000_000;

/// A refresh that goes through at most this many devices is done at once.
const SMALL: usize = 100;
/// A larger one waits a second after the last, or this long for each device.
const WAIT_FOR_EACH_DEVICE: Micros = 20;
/// In a recording each message may move the clock on by seconds, so there it must also have paid for its share.
const DEVICES_FOR_EACH_CHANGE: usize = 8;
/// A formula gets one more budget of steps for so many listed devices.
const DEVICES_FOR_EACH_BUDGET: usize = 10_000;

/// What brings the engine to look at its boards.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    Message,
    /// Time has passed, with no message to wait for.
    Time,
    /// The end of a recording, when nothing is held back.
    End,
}

/// A device's own board, or the one panel of a single board.
#[derive(Clone, Copy, Default)]
pub(super) struct Panel {
    /// The hash of the frame that the broker retains, or 0.
    pub shown: u64,
    /// The fingerprint of the own data that it was drawn with, or 0 if it must be drawn.
    drawn_with: u64,
    not_before: Micros,
    is_held: bool,
}

#[derive(Default)]
pub(super) struct State {
    /// By the device's index.
    pub panels: Vec<Panel>,
    /// The indexes of the rules in its needs.
    rules: Vec<usize>,
    /// The source and index of each counted rule, and its count at the last refresh.
    counts: Vec<(usize, usize, u64)>,
    /// For each watch, the fingerprint of each device that it covers.
    seen: Vec<Vec<u64>>,
    shared: Map,
    /// What a single board shows. Drawing it again might go through a whole fleet.
    frame: Option<Frame>,
    is_stale: bool,
    /// The time of the last refresh, and [`Boards::changes`] then.
    refreshed: Option<(Micros, usize)>,
    /// When the refresh that was waiting at the last look is due.
    awaited: Option<Micros>,
}

pub struct Boards {
    /// One for each of the rule set's boards.
    pub(super) states: Vec<State>,
    /// Boards and devices whose own data may have changed.
    touched: Vec<(usize, DeviceIndex)>,
    /// Panels that `every` holds back, and until when.
    held: BTreeSet<(Micros, usize, DeviceIndex)>,
    /// Counts the changes to devices.
    changes: usize,
    /// The time of the last look, if there has been one.
    looked: Option<Micros>,
}

impl Boards {
    pub fn new(rules: &RuleSet) -> Boards {
        let state = |board: &Board| State {
            rules: board
                .needs
                .rules
                .iter()
                .filter_map(|name| Some(rules.find_rule(name)?.1))
                .collect(),
            counts: board
                .needs
                .counts
                .iter()
                .filter_map(|name| rules.find_rule(name))
                .map(|(a, b)| (a, b, 0))
                .collect(),
            seen: vec![Vec::new(); board.needs.watches.len()],
            is_stale: true,
            ..State::default()
        };
        let states = rules.boards.iter().map(state).collect();
        Boards {
            states,
            touched: Vec::new(),
            held: BTreeSet::new(),
            changes: 0,
            looked: None,
        }
    }

    /// At the end of a recording, and after the clock has been set back, which makes every wait far too long.
    fn end_waits(&mut self) {
        self.touched.extend(
            std::mem::take(&mut self.held)
                .into_iter()
                .map(|(_, board, device)| (board, device)),
        );
        for state in &mut self.states {
            state
                .panels
                .iter_mut()
                .for_each(|panel| (panel.not_before, panel.is_held) = (0, false));
            state.refreshed = state.refreshed.map(|(_, changes)| (0, changes));
        }
    }
}

pub(super) fn grown<T: Clone + Default>(items: &mut Vec<T>, index: usize) -> &mut T {
    if items.len() <= index {
        items.resize(index + 1, T::default());
    }
    &mut items[index]
}

impl Engine {
    /// Notes that a device has changed or, if it is not `present`, is about to be forgotten. Walks nothing.
    pub(in crate::engine) fn touch_boards(
        &mut self,
        source: usize,
        index: DeviceIndex,
        present: bool,
    ) {
        let (definition, device) = (
            &self.rules.sources[source],
            &self.fleets[source].devices[index],
        );
        self.boards.changes += 1;
        for (number, (board, state)) in self
            .rules
            .boards
            .iter()
            .zip(&mut self.boards.states)
            .enumerate()
        {
            if board.each == Some(source) && present {
                self.boards.touched.push((number, index));
            }
            for (watch, seen) in board.needs.watches.iter().zip(&mut state.seen) {
                if watch.source == source && watch.device.as_ref().is_none_or(|id| *id == device.id)
                {
                    let fingerprint = if present {
                        watch.fingerprint(device, definition)
                    } else {
                        0
                    };
                    let seen = grown(seen, if watch.device.is_some() { 0 } else { index });
                    state.is_stale |=
                        std::mem::replace(seen, fingerprint) != fingerprint || !present;
                }
            }
        }
    }

    pub(in crate::engine) fn boards_due(&self) -> Option<f64> {
        let refreshes = (0..self.boards.states.len()).filter_map(|number| self.refresh_due(number));
        let held = self.boards.held.first().map(|(due, ..)| *due);
        refreshes
            .chain(held)
            .min()
            .map(|due| seconds(due).max(self.clock.now()))
    }

    /// Draws what the passing of time has made due, before the message that moved the clock is taken.
    #[inline]
    pub(in crate::engine) fn catch_up_boards(&mut self, effects: &mut Effects) {
        if self.boards.looked.is_some() {
            self.draw_boards(Occasion::Message, effects);
        }
    }

    pub(in crate::engine) fn draw_boards(&mut self, occasion: Occasion, effects: &mut Effects) {
        let now = micros(self.clock.now());
        if self
            .boards
            .looked
            .replace(now)
            .is_some_and(|earlier| now < earlier)
            || occasion == Occasion::End
        {
            self.boards.end_waits();
        }
        for number in 0..self.boards.states.len() {
            let due = self.refresh_due(number);
            let awaited = std::mem::replace(
                &mut self.boards.states[number].awaited,
                due.filter(|due| *due > now),
            );
            if due.is_some_and(|due| due <= now)
                && (occasion != Occasion::Message || self.is_refresh_paid_for(number))
            {
                // What was waiting counts as drawn when its wait ended, as it would have been live.
                let waited =
                    awaited.filter(|_| awaited == due && !self.rules.boards[number].needs.clock);
                self.refresh(number, waited.unwrap_or(now), effects);
            }
        }
        while let Some(&(due, number, index)) =
            self.boards.held.first().filter(|(due, ..)| *due <= now)
        {
            self.boards.held.pop_first();
            self.boards.states[number].panels[index].is_held = false;
            self.draw(number, index, due, effects);
        }
        for at in 0..self.boards.touched.len() {
            let (number, index) = self.boards.touched[at];
            self.draw(number, index, now, effects);
        }
        self.boards.touched.clear();
    }

    fn firing(&self, source: usize, rule: usize) -> u64 {
        self.fleets[source].counters.totals.rules[rule].firing
    }

    /// How many devices a refresh goes through.
    fn refresh_cost(&self, board: &Board) -> usize {
        self.devices_listed(board)
            + board
                .each
                .map_or(0, |source| self.fleets[source].devices.len())
    }

    fn refresh_due(&self, number: usize) -> Option<Micros> {
        let (board, state, now) = (
            &self.rules.boards[number],
            &self.boards.states[number],
            micros(self.clock.now()),
        );
        let Some((last, _)) = state.refreshed else {
            return Some(now);
        };
        let has_changed = state.is_stale
            || state
                .counts
                .iter()
                .any(|(source, rule, count)| self.firing(*source, *rule) != *count);
        let wanted = if has_changed {
            last
        } else {
            board.needs.clock.then(|| (last / SECOND + 1) * SECOND)?
        };
        let gathered = match self.refresh_cost(board) {
            0..=SMALL => 0,
            cost => last + SECOND.max(cost as Micros * WAIT_FOR_EACH_DEVICE),
        };
        let paced = state
            .panels
            .first()
            .filter(|_| board.each.is_none())
            .map_or(0, |panel| panel.not_before);
        Some(wanted.max(gathered).max(paced))
    }

    fn is_refresh_paid_for(&self, number: usize) -> bool {
        let cost = self.refresh_cost(&self.rules.boards[number]);
        let changes = self.boards.states[number]
            .refreshed
            .map_or(usize::MAX, |(_, then)| self.boards.changes - then);
        cost <= SMALL || changes >= cost / DEVICES_FOR_EACH_CHANGE
    }

    fn refresh(&mut self, number: usize, time: Micros, effects: &mut Effects) {
        let (board, now) = (&self.rules.boards[number], micros(self.clock.now()));
        let counts = self.boards.states[number].counts.iter();
        let counts: Vec<_> = counts
            .map(|&(source, rule, _)| (source, rule, self.firing(source, rule)))
            .collect();
        let shared = self.shared_data(board, counts.iter().map(|(.., count)| *count as f64));
        let state = &mut self.boards.states[number];
        (state.shared, state.counts, state.is_stale) = (shared, counts, false);
        state.refreshed = Some((now, self.boards.changes));
        state
            .panels
            .iter_mut()
            .for_each(|panel| panel.drawn_with = 0);
        match board.each {
            Some(source) => self.boards.touched.extend(
                self.fleets[source]
                    .devices
                    .iter()
                    .map(|(index, _)| (number, index)),
            ),
            None => {
                self.draw(number, 0, time, effects);
                self.boards.states[number].shared = Map::default();
            }
        }
    }

    /// Draws a panel as of `time` if its data has changed, or holds it back.
    fn draw(&mut self, number: usize, index: DeviceIndex, time: Micros, effects: &mut Effects) {
        let mut panel = *grown(&mut self.boards.states[number].panels, index);
        let (board, state) = (&self.rules.boards[number], &self.boards.states[number]);
        let own = match board
            .each
            .map(|source| (source, self.fleets[source].devices.get(index)))
        {
            Some((_, None)) => return,
            Some((source, Some(device))) => Some((source, device)),
            None => None,
        };
        let fingerprint = own.map_or(1, |(source, device)| {
            self.own_fingerprint(board, source, device, &state.rules)
        });
        if panel.is_held || panel.drawn_with == fingerprint {
            return;
        }
        if time < panel.not_before {
            panel.is_held = true;
            self.boards.held.insert((panel.not_before, number, index));
        } else {
            let frame = self.compose(number, own);
            self.boards.states[number].frame = own.is_none().then(|| frame.clone());
            let shown = self.show(
                board,
                own.map(|(_, device)| &*device.id),
                frame,
                panel.shown,
                effects,
            );
            let not_before = if shown == panel.shown {
                panel.not_before
            } else {
                time + micros(board.every)
            };
            panel = Panel {
                shown,
                drawn_with: fingerprint,
                not_before,
                is_held: false,
            };
        }
        self.boards.states[number].panels[index] = panel;
    }

    fn compose(&self, number: usize, own: Option<(usize, &Device)>) -> Frame {
        let (board, state) = (&self.rules.boards[number], &self.boards.states[number]);
        let mut data = own
            .map(|(source, device)| self.own_data(&board.needs, source, device, &state.rules))
            .unwrap_or_default();
        data.extend(
            state
                .shared
                .iter()
                .map(|(key, value)| (key.clone(), value.clone())),
        );
        let mut scope = Scope::new(data.into(), self.clock.now(), self.rules.zone);
        scope.budgets += self.devices_listed(board) / DEVICES_FOR_EACH_BUDGET;
        board.template.draw(&scope)
    }

    /// What a single board shows, or a device's panel as its data now stands.
    pub fn frame(&self, number: usize, index: DeviceIndex) -> Option<Frame> {
        match self.rules.boards[number].each {
            Some(source) => Some(self.compose(
                number,
                Some((source, self.fleets[source].devices.get(index)?)),
            )),
            None => self.boards.states[number].frame.clone(),
        }
    }

    /// Drops a device's panels, and gives the numbers of the boards that had shown one.
    pub(super) fn drop_panels(&mut self, source: usize, index: DeviceIndex) -> Vec<usize> {
        let mut shown = Vec::new();
        for number in (0..self.rules.boards.len())
            .filter(|number| self.rules.boards[*number].each == Some(source))
        {
            let panel = std::mem::take(grown(&mut self.boards.states[number].panels, index));
            self.boards.held.remove(&(panel.not_before, number, index));
            shown.extend((panel.shown != 0).then_some(number));
        }
        shown
    }
}
