//! The states of one alarm, and the one function that moves it.

use crate::engine::ruleset::Rule;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Quiet,
    /// The condition is true, and has yet to hold for `for`.
    Pending,
    Firing,
    /// The condition has ended, and that has yet to hold for `clear_for`.
    Clearing,
    /// The alarm is over, and waits to be acknowledged.
    Latched,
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
    /// `clear_for` has run out.
    HasCleared,
    Acknowledged,
    /// The rule is no longer for this device.
    Withdrawn,
}

impl State {
    /// Whether the rule's result is true.
    pub fn is_active(self) -> bool {
        matches!(self, State::Firing | State::Clearing | State::Latched)
    }

    /// Whether the condition was last found true.
    pub fn is_held(self) -> bool {
        matches!(self, State::Pending | State::Firing)
    }

    pub fn after(self, signal: Signal, rule: &Rule, is_acknowledged: bool) -> State {
        let over = if rule.latch && !is_acknowledged {
            State::Latched
        } else {
            State::Quiet
        };
        match (self, signal) {
            (State::Quiet, Signal::Begins) if rule.hold > 0.0 => State::Pending,
            (State::Quiet | State::Clearing | State::Latched, Signal::Begins) => State::Firing,
            (State::Pending, Signal::HasHeld) => State::Firing,
            (State::Pending, Signal::Ends) => State::Quiet,
            (State::Firing, Signal::Ends) if rule.clear_for > 0.0 => State::Clearing,
            (State::Firing, Signal::Ends) | (State::Clearing, Signal::HasCleared) => over,
            (State::Latched, Signal::Acknowledged) | (_, Signal::Withdrawn) => State::Quiet,
            (state, _) => state,
        }
    }
}

impl Signal {
    /// What the verdicts of `when` and of any `clear` mean to an alarm. An error, which has no verdict, means nothing.
    pub fn of(state: State, when: Option<bool>, clear: Option<Option<bool>>) -> Option<Signal> {
        let is_on = match (clear, state) {
            (Some(clear), State::Firing | State::Clearing) => !clear?,
            _ => when?,
        };
        Some(if is_on { Signal::Begins } else { Signal::Ends })
    }
}
