//! When boards are drawn. `data` gathers what each one reads, and `retained` keeps track of what the broker has.
//!
//! A change to a device's own data draws that device's *panel* of a board. A change to what all panels share *refreshes*
//! the board, which may go through a whole fleet, so a large refresh waits and gathers changes.

mod data;
mod retained;

pub use data::Data;

use super::devices::{Devices, Panel};
use super::events::Events;
use super::metadata::Metadata;
use super::ruleset::{Board, RuleSet};
use super::storage::Storage;
use super::time::{Clock, DeviceIndex, Due, Micros, NEVER, Place, SECOND, Schedule, Wakes, micros};
use crate::board::Frame;
use crate::lang::Map;
use crate::lang::board::Scope;

/// A refresh that goes through at most this many devices is done at once.
const SMALL: usize = 100;
/// A larger one waits a second after the last, or this long for each device.
const WAIT_FOR_EACH_DEVICE: Micros = 20;
/// In a recording each message may move the clock on by seconds, so there a large refresh also waits until enough
/// devices have changed.
const DEVICES_FOR_EACH_CHANGE: usize = 8;
/// A formula gets one more budget of steps for so many listed devices.
const DEVICES_FOR_EACH_BUDGET: usize = 10_000;

/// Why boards are looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    Message,
    /// The broker has replayed a retained message. Frames that come of it are not forwarded.
    Retained,
    /// Time has passed, with no message to wait for.
    Time,
    /// The end of a recording, when nothing is held back.
    End,
}

/// What drawing reads and writes.
pub struct Drawing<'a> {
    pub occasion: Occasion,
    pub rules: &'a RuleSet,
    pub devices: &'a mut Devices,
    pub metadata: &'a Metadata,
    /// The number of devices for which a rule, given by its source and its index there, is true.
    pub firing: &'a dyn Fn(usize, usize) -> u64,
    pub clock: &'a Clock,
    pub schedule: &'a mut Schedule,
    pub events: &'a mut Events,
    pub storage: &'a mut dyn Storage,
}

impl Drawing<'_> {
    fn data(&self) -> Data<'_> {
        Data {
            rules: self.rules,
            devices: self.devices,
            metadata: self.metadata,
        }
    }
}

#[derive(Default)]
struct State {
    /// The one panel of a board without `each`.
    panel: Panel,
    /// What that panel shows. Drawing it again might go through a whole fleet.
    frame: Option<Frame>,
    /// The indexes of the rules in its needs.
    rules: Vec<usize>,
    /// The source and index of each counted rule, and its count at the last refresh.
    counts: Vec<(usize, usize, u64)>,
    shared: Map,
    is_stale: bool,
    /// The time of the last refresh, and [`Boards::changes`] then.
    refreshed: Option<(Micros, usize)>,
    /// When the refresh that was waiting at the last look is due.
    awaited: Option<Micros>,
}

pub struct Boards {
    /// One for each of the rule set's boards.
    states: Vec<State>,
    /// Boards and devices whose own data may have changed.
    touched: Vec<(usize, DeviceIndex)>,
    /// Panels that `every` held back, with the time at which their wait ended.
    released: Vec<(Micros, usize, DeviceIndex)>,
    /// Counts the changes to devices.
    changes: usize,
    /// The time of the last look, if there has been one.
    looked: Option<Micros>,
    /// The next refresh's place in the schedule.
    wakes: Wakes,
}

impl Boards {
    /// All of them are due.
    pub fn new(rules: &RuleSet) -> Boards {
        let state = |board: &Board| {
            let counted = board
                .needs
                .counts
                .iter()
                .filter_map(|name| rules.find_rule(name));
            State {
                rules: board
                    .needs
                    .rules
                    .iter()
                    .filter_map(|name| Some(rules.find_rule(name)?.1))
                    .collect(),
                counts: counted.map(|(source, rule)| (source, rule, 0)).collect(),
                is_stale: true,
                ..State::default()
            }
        };
        Boards {
            states: rules.boards.iter().map(state).collect(),
            touched: Vec::new(),
            released: Vec::new(),
            changes: 0,
            looked: None,
            wakes: Wakes::default(),
        }
    }

    pub fn has_drawn(&self) -> bool {
        self.looked.is_some()
    }

    /// Notes that a device has changed or, unless `is_present`, is about to be forgotten. This walks no other device.
    pub fn touch(
        &mut self,
        rules: &RuleSet,
        devices: &mut Devices,
        place: Place,
        is_present: bool,
    ) {
        let (source, device) = (&rules.sources[place.source], &mut devices[place]);
        let mut watches = 0..;
        self.changes += 1;
        for (number, (board, state)) in rules.boards.iter().zip(&mut self.states).enumerate() {
            if board.each == Some(place.source) && is_present {
                self.touched.push((number, place.device));
            }
            for (watch, index) in board.needs.watches.iter().zip(&mut watches) {
                if watch.source == place.source
                    && watch.device.as_ref().is_none_or(|id| *id == device.id)
                {
                    let fingerprint = data::fingerprint(&watch.fields, device, source);
                    state.is_stale |= std::mem::replace(device.panels.watched(index), fingerprint)
                        != fingerprint
                        || !is_present;
                }
            }
        }
    }

    /// Takes an entry of the schedule. The panels whose wait is over by `now` are drawn at the next look.
    pub fn fire(
        &mut self,
        place: Place,
        now: Micros,
        devices: &mut Devices,
        schedule: &mut Schedule,
    ) {
        let Some(device) = devices.get_mut(place) else {
            return self.wakes.woken(Due::Boards);
        };
        let mut next = NEVER;
        for (number, panel) in device.panels.each().filter(|(_, panel)| panel.is_held) {
            if panel.not_before <= now {
                panel.is_held = false;
                self.released.push((panel.not_before, number, place.device));
            } else {
                next = next.min(panel.not_before);
            }
        }
        schedule.wake_by(next, Due::Boards, place, &mut device.wakes);
    }

    /// Draws all that has changed and need not wait.
    pub fn draw(&mut self, drawing: &mut Drawing) {
        let (now, occasion) = (drawing.clock.wall(), drawing.occasion);
        if self
            .looked
            .replace(now)
            .is_some_and(|earlier| now < earlier)
            || occasion == Occasion::End
        {
            self.end_waits(drawing.devices);
        }
        for number in 0..self.states.len() {
            let due = self.refresh_due(number, drawing);
            let awaited = std::mem::replace(
                &mut self.states[number].awaited,
                due.filter(|due| *due > now),
            );
            let is_message = matches!(occasion, Occasion::Message | Occasion::Retained);
            if due.is_some_and(|due| due <= now)
                && (!is_message || self.is_refresh_paid_for(number, drawing))
            {
                // A refresh that was waiting counts as drawn when its wait ended, as it would have been live.
                let waited =
                    awaited.filter(|_| awaited == due && !drawing.rules.boards[number].needs.clock);
                self.refresh(number, waited.unwrap_or(now), drawing);
            }
        }
        self.released.sort_unstable();
        for (due, number, device) in std::mem::take(&mut self.released) {
            self.draw_panel(number, device, due, drawing);
        }
        for at in 0..self.touched.len() {
            let (number, device) = self.touched[at];
            self.draw_panel(number, device, now, drawing);
        }
        self.touched.clear();
        self.schedule_refresh(drawing);
    }

    fn schedule_refresh(&mut self, drawing: &mut Drawing) {
        let next = (0..self.states.len())
            .filter_map(|number| self.refresh_due(number, drawing))
            .min();
        drawing.schedule.move_to(
            next.unwrap_or(NEVER),
            Due::Boards,
            Place::NOWHERE,
            &mut self.wakes,
        );
    }

    /// What a single board shows, or a device's panel as its data now stands.
    pub fn frame(
        &self,
        number: usize,
        device: DeviceIndex,
        data: &Data,
        now: f64,
    ) -> Option<Frame> {
        match data.rules.boards[number].each {
            Some(source) => {
                data.devices.of(source).get(device)?;
                Some(self.compose(number, Some(Place { source, device }), data, now))
            }
            None => self.states[number].frame.clone(),
        }
    }

    /// At the end of a recording, and after the clock has been set back, which would make every wait far too long.
    fn end_waits(&mut self, devices: &mut Devices) {
        let mut held = Vec::new();
        for place in devices.places() {
            for (number, panel) in devices[place].panels.each() {
                held.extend(
                    panel
                        .is_held
                        .then_some((panel.not_before, number, place.device)),
                );
                (panel.not_before, panel.is_held) = (0, false);
            }
        }
        held.sort_unstable();
        self.touched
            .extend(held.into_iter().map(|(_, number, device)| (number, device)));
        for state in &mut self.states {
            state.panel.not_before = 0;
            state.refreshed = state.refreshed.map(|(_, changes)| (0, changes));
        }
    }

    fn refresh_due(&self, number: usize, drawing: &Drawing) -> Option<Micros> {
        let (board, state) = (&drawing.rules.boards[number], &self.states[number]);
        let Some((last, _)) = state.refreshed else {
            return Some(drawing.clock.wall());
        };
        let mut counts = state.counts.iter();
        let has_changed = state.is_stale
            || counts.any(|(source, rule, count)| (drawing.firing)(*source, *rule) != *count);
        let wanted = if has_changed {
            last
        } else {
            board.needs.clock.then(|| (last / SECOND + 1) * SECOND)?
        };
        let gathered = match drawing.data().refresh_cost(board) {
            0..=SMALL => 0,
            cost => last + SECOND.max(cost as Micros * WAIT_FOR_EACH_DEVICE),
        };
        Some(wanted.max(gathered).max(state.panel.not_before))
    }

    fn is_refresh_paid_for(&self, number: usize, drawing: &Drawing) -> bool {
        let cost = drawing.data().refresh_cost(&drawing.rules.boards[number]);
        let changes = self.states[number]
            .refreshed
            .map_or(usize::MAX, |(_, then)| self.changes - then);
        cost <= SMALL || changes >= cost / DEVICES_FOR_EACH_CHANGE
    }

    fn refresh(&mut self, number: usize, time: Micros, drawing: &mut Drawing) {
        let (board, state) = (&drawing.rules.boards[number], &mut self.states[number]);
        for (source, rule, count) in &mut state.counts {
            *count = (drawing.firing)(*source, *rule);
        }
        state.shared = drawing
            .data()
            .shared(board, state.counts.iter().map(|(.., count)| *count as f64));
        (state.is_stale, state.refreshed) = (false, Some((drawing.clock.wall(), self.changes)));
        if let Some(source) = board.each {
            for (index, device) in drawing.devices.of_mut(source).iter_mut() {
                device.panels.panel(number).drawn_with = 0;
                self.touched.push((number, index));
            }
        } else {
            let frame = self.compose(number, None, &drawing.data(), drawing.clock.now());
            let state = &mut self.states[number];
            (state.frame, state.shared) = (Some(frame.clone()), Map::default());
            state.panel = show(board, None, frame, state.panel, time, drawing);
        }
    }

    /// Draws a device's panel as of `time` if its data has changed, or holds it back.
    fn draw_panel(
        &mut self,
        number: usize,
        device: DeviceIndex,
        time: Micros,
        drawing: &mut Drawing,
    ) {
        let board = &drawing.rules.boards[number];
        let Some(place) = board.each.map(|source| Place { source, device }) else {
            return;
        };
        let Some(panel) = drawing
            .devices
            .get_mut(place)
            .map(|device| *device.panels.panel(number))
        else {
            return;
        };
        let drawn_with = drawing
            .data()
            .own_fingerprint(board, place, &self.states[number].rules);
        if panel.is_held || panel.drawn_with == drawn_with {
            return;
        }
        let panel = if time < panel.not_before {
            drawing.schedule.wake_by(
                panel.not_before,
                Due::Boards,
                place,
                &mut drawing.devices[place].wakes,
            );
            Panel {
                is_held: true,
                ..panel
            }
        } else {
            let frame = self.compose(number, Some(place), &drawing.data(), drawing.clock.now());
            Panel {
                drawn_with,
                ..show(board, Some(place), frame, panel, time, drawing)
            }
        };
        *drawing.devices[place].panels.panel(number) = panel;
    }

    fn compose(&self, number: usize, own: Option<Place>, data: &Data, now: f64) -> Frame {
        let (board, state) = (&data.rules.boards[number], &self.states[number]);
        let mut names = own
            .map(|place| data.own(&board.needs, place, &state.rules))
            .unwrap_or_default();
        names.extend(
            state
                .shared
                .iter()
                .map(|(key, value)| (key.clone(), value.clone())),
        );
        let mut scope = Scope::new(names.into(), now, data.rules.zone);
        scope.budgets += data.devices_listed(board) / DEVICES_FOR_EACH_BUDGET;
        board.template.draw(&scope)
    }
}

/// Publishes a frame unless the panel shows it already, and gives the panel as it then is.
fn show(
    board: &Board,
    own: Option<Place>,
    frame: Frame,
    panel: Panel,
    time: Micros,
    drawing: &mut Drawing,
) -> Panel {
    match retained::publish(board, own, frame, panel.shown, drawing) {
        shown if shown == panel.shown => panel,
        shown => Panel {
            shown,
            not_before: time + micros(board.every),
            ..panel
        },
    }
}
