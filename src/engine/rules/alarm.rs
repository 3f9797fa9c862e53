//! The states of one alarm, and the one function that moves it.

use crate::engine::ruleset::Rule;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Quiet,
    /// The condition is true, and has yet to hold for `for`.
    Pending,
    Firing,
}

/// What can happen to an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// `when` is true, or the device has been silent for long enough.
    Begins,
    /// `clear` is true, or without one `when` is false, or a silent device is heard.
    Ends,
    /// `for` has run out.
    HasHeld,
}

impl State {
    /// Whether the rule's result is true.
    pub fn is_active(self) -> bool {
        self == State::Firing
    }

    pub fn after(self, signal: Signal, rule: &Rule) -> State {
        match (self, signal) {
            (State::Quiet, Signal::Begins) if rule.hold > 0.0 => State::Pending,
            (State::Quiet, Signal::Begins) | (State::Pending, Signal::HasHeld) => State::Firing,
            (_, Signal::Ends) => State::Quiet,
            (state, Signal::Begins | Signal::HasHeld) => state,
        }
    }
}

impl Signal {
    /// What the verdicts of `when` and of any `clear` mean to an alarm. An error, which has no verdict, means nothing.
    pub fn of(state: State, when: Option<bool>, clear: Option<Option<bool>>) -> Option<Signal> {
        let is_on = match clear {
            Some(clear) if state.is_active() => !clear?,
            _ => when?,
        };
        Some(if is_on { Signal::Begins } else { Signal::Ends })
    }
}
