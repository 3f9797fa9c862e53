//! Rules at work: a message's verdicts, what they and time do to each alarm, and the results that say so.

mod alarm;
mod alarms;
mod counts;
mod explain;
mod report;

pub use alarms::{Alarms, Timer};
pub use explain::{Explainer, Standing, Why};
pub use report::Subject;

use alarm::{Signal, State};
use alarms::TimerKind;
use counts::Counts;
use report::{Cause, Reporter};

use super::events::Events;
use super::ruleset::{Emit, Source};
use super::stats::{RuleStats, SourceStats};
use super::time::{Micros, Stamp, micros};
use crate::lang::{Results, Slots, ones};

/// After a long gap in a recording or a backlog, only the last so many reminders are sent.
const MAX_MISSED: Micros = 1000;

/// Judges one source's messages by its rules.
pub struct Judge {
    whens: Results,
    clears: Results,
    counts: Counts,
}

impl Judge {
    pub fn new(source: &Source) -> Judge {
        Judge {
            whens: source.compiled.whens.results(),
            clears: source.compiled.clears.results(),
            counts: Counts::new(source),
        }
    }

    /// Judges the message in the slots. `now` is device time.
    #[inline]
    pub fn take(
        &mut self,
        subject: Subject,
        (stamp, now): (Stamp, Micros),
        slots: &mut Slots,
        events: &mut Events,
        stats: &mut SourceStats,
    ) {
        let compiled = &subject.source.compiled;
        compiled.whens.run(slots, subject.env, &mut self.whens);
        stats.count_evaluations(compiled.whens.exprs().len(), self.whens.interpreted);

        // Most messages change no alarm and publish nothing, which the masks show in a few operations.
        let (mut needs_attention, mut may_clear) = (0, 0);
        for (word, (masks, bits)) in compiled
            .masks
            .iter()
            .zip(subject.alarms.masks())
            .enumerate()
        {
            needs_attention |= bits.held & !masks.evaluated;
            if masks.evaluated != 0 {
                let (passing, failing) = (self.whens.passing(word), self.whens.failing(word));
                self.counts.tally(word, passing, failing);
                needs_attention |=
                    (passing ^ bits.held) & !failing | passing & masks.every_match | masks.always;
                may_clear |= bits.active & masks.has_clear;
            }
        }
        self.counts.end_message();
        if may_clear != 0 && !stamp.is_late {
            compiled.clears.run(slots, subject.env, &mut self.clears);
            stats.count_evaluations(compiled.clears.exprs().len(), self.clears.interpreted);
        }
        if needs_attention | may_clear != 0 || subject.rules.discovery.is_some() {
            self.apply_verdicts(subject, stamp, now, slots, events);
        }
    }

    #[inline(never)]
    fn apply_verdicts(
        &mut self,
        subject: Subject,
        stamp: Stamp,
        now: Micros,
        slots: &Slots,
        events: &mut Events,
    ) {
        let source = subject.source;
        let mut reporter = Reporter {
            subject,
            slots,
            events,
            counts: &mut self.counts,
            time: stamp.time,
            cause: Cause::Message(stamp),
        };
        for (rule, _) in source.silent_rules().filter(|_| !stamp.is_late) {
            reporter.signal(rule, Signal::Ends, now);
        }
        for (word, masks) in source
            .compiled
            .masks
            .iter()
            .enumerate()
            .filter(|(_, masks)| masks.evaluated != 0)
        {
            let (passing, failing) = (self.whens.passing(word), self.whens.failing(word));
            let bits = reporter.subject.alarms.masks()[word];
            let changed = ((passing ^ bits.held) & !failing & masks.evaluated)
                | (bits.active & masks.has_clear);
            let reported = passing & masks.every_match | masks.always;
            for rule in ones(if stamp.is_late {
                reported
            } else {
                changed | reported
            })
            .map(|bit| word * 64 + bit)
            {
                let verdict = self.whens.verdict(rule);
                if source.rules[rule].emit == Emit::Change {
                    let clear =
                        source.compiled.clear_of[rule].map(|clear| self.clears.verdict(clear));
                    if let Some(signal) =
                        Signal::of(reporter.subject.alarms.state(rule), verdict, clear)
                    {
                        reporter.signal(rule, signal, now);
                    }
                } else {
                    reporter.answer(rule, verdict);
                }
            }
        }
        if !stamp.is_late {
            reporter.announce(&self.whens);
        }
    }

    /// Runs a timer at `time`, over the device's last known values. Time is about to move `overdue` beyond it.
    pub fn fire(
        &mut self,
        subject: Subject,
        timer: Timer,
        (time, overdue): (f64, Micros),
        slots: &Slots,
        events: &mut Events,
    ) {
        let rule = &subject.source.rules[timer.rule];
        subject.alarms.stop_timer(timer.rule, timer.kind);
        let mut reporter = Reporter {
            subject,
            slots,
            events,
            counts: &mut self.counts,
            time,
            cause: Cause::Timer,
        };
        match timer.kind {
            TimerKind::Hold => reporter.signal(timer.rule, Signal::HasHeld, timer.due),
            TimerKind::Silence => {
                reporter.counts.rules[timer.rule].matches += 1;
                reporter.signal(timer.rule, Signal::Begins, timer.due);
            }
            TimerKind::Reminder => {
                let Some(repeat) = rule.repeat.map(micros) else {
                    return;
                };
                reporter.cause = Cause::Reminder;
                reporter.publish(timer.rule, Some(true));
                let skipped = (overdue / repeat - MAX_MISSED).max(0);
                reporter.subject.alarms.start_timer(Timer {
                    due: timer.due + (skipped + 1) * repeat,
                    ..timer
                });
            }
        }
    }

    /// Counts the alarms of a device that has been restored.
    pub fn restore(&mut self, alarms: &Alarms) {
        alarms
            .active()
            .for_each(|rule| self.counts.rules[rule].firing += 1);
    }

    pub fn forget(&mut self, alarms: &Alarms) {
        alarms
            .active()
            .for_each(|rule| self.counts.rules[rule].firing -= 1);
    }

    /// Goes on from the counts of the same source before a reload.
    pub fn reload(&mut self, old: &Judge) {
        self.counts.continue_from(&old.counts);
    }

    pub fn stats(&self) -> Vec<RuleStats> {
        self.counts.snapshot()
    }

    /// The number of devices for which a rule's result is true.
    pub fn firing(&self, rule: usize) -> u64 {
        self.counts.rules[rule].firing
    }

    /// The verdicts on the last message.
    pub fn verdicts(&self) -> &Results {
        &self.whens
    }
}

impl Reporter<'_, '_> {
    /// Moves an alarm, and does what its move calls for. `now` is in the time that the rule's timers count in.
    fn signal(&mut self, index: usize, signal: Signal, now: Micros) {
        let (rule, old) = (
            &self.subject.source.rules[index],
            self.subject.alarms.state(index),
        );
        let new = old.after(signal, rule);
        if new == old {
            return;
        }
        self.set_state(index, new);
        let alarms = &mut *self.subject.alarms;
        let timer = |kind, wait: f64| Timer {
            rule: index,
            kind,
            due: now + micros(wait),
        };
        match new {
            State::Quiet => alarms.stop_timers(index),
            State::Pending => alarms.start_timer(timer(TimerKind::Hold, rule.hold)),
            State::Firing => rule
                .repeat
                .into_iter()
                .for_each(|repeat| alarms.start_timer(timer(TimerKind::Reminder, repeat))),
        }
        if new.is_active() != old.is_active() {
            self.publish(index, Some(new.is_active()));
        }
    }

    /// Gives a `match` or `always` rule's answer. No verdict stands for an error.
    fn answer(&mut self, index: usize, verdict: Option<bool>) {
        if let Some(passes) = verdict.filter(|_| !self.is_late()) {
            self.set_state(index, if passes { State::Firing } else { State::Quiet });
        }
        if verdict == Some(true) || self.subject.source.rules[index].emit == Emit::Always {
            self.publish(index, verdict);
        }
    }

    fn set_state(&mut self, index: usize, state: State) {
        if self.subject.alarms.is_active(index) != state.is_active() {
            self.counts.flip(index, state.is_active());
        }
        self.subject.alarms.set_state(index, state);
    }
}
