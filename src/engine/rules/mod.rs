//! Rules at work: a message's verdicts, what they and time do to each alarm, and the results that say so.

mod alarm;
mod alarms;
mod counts;
mod explain;
mod log;
mod outcome;
mod raised;
mod report;
mod store;

pub use alarm::State;
pub use alarms::{Alarms, Bits, Timer, TimerKind};
pub use explain::{Explainer, Standing, Why};
pub use log::AlarmEvent;
pub use raised::{Raised, Remark};
pub use report::Subject;
pub use store::AlarmStore;

use alarm::Signal;
use counts::Counts;
use outcome::Outcome;
use report::{Cause, Reporter};

use super::events::Output;
use super::records::ResultRecord;
use super::ruleset::Source;
use super::stats::{RuleStats, SourceStats};
use super::time::{DeviceIndex, Micros, Stamp, micros};
use crate::lang::{Results, Slots, ones};

/// After a long gap in a recording or a backlog, only the last so many reminders and ticks are run.
const MAX_MISSED: Micros = 1000;

/// In seconds.
pub const LONGEST_SHELVING: f64 = 90.0 * 86400.0;

/// What an operator can do to an alarm.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    Acknowledge,
    /// For so many seconds.
    Shelve(f64),
    Unshelve,
}

/// Judges one source's messages by its rules.
pub struct Judge {
    whens: Results,
    clears: Results,
    onlys: Results,
    counts: Counts,
}

fn outcome<'a, 's>(
    subject: Subject<'s>,
    slots: &'a Slots,
    counts: &'a mut Counts,
    cause: Cause,
) -> Outcome<'a, 's> {
    Outcome::new(Reporter {
        subject,
        slots,
        counts,
        cause,
    })
}

impl Judge {
    pub fn new(source: &Source) -> Judge {
        Judge {
            whens: source.compiled.whens.results(),
            clears: source.compiled.clears.results(),
            onlys: source.compiled.onlys.results(),
            counts: Counts::new(source),
        }
    }

    /// Judges the message in the slots. `is_heard` says that it is a sign of the device's life.
    #[inline]
    pub fn take(
        &mut self,
        subject: Subject,
        (stamp, is_heard): (Stamp, bool),
        slots: &mut Slots,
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
            .zip(subject.alarms.masks_mut())
            .enumerate()
        {
            needs_attention |= bits.held & !masks.evaluated | bits.active & masks.graded;
            if masks.evaluated != 0 {
                let judged = masks.on_messages & !bits.excluded;
                let (passing, failing) = (
                    self.whens.passing(word) & judged,
                    self.whens.failing(word) & judged,
                );
                self.counts.tally(word, passing, failing);
                if !stamp.is_late {
                    bits.failed = bits.failed & !judged | failing;
                }
                needs_attention |=
                    ((passing ^ bits.held) & !failing | passing & masks.every_match | masks.always)
                        & judged;
                may_clear |= bits.active & masks.has_clear;
            }
        }
        self.counts.end_message();
        if may_clear != 0 && !stamp.is_late {
            compiled.clears.run(slots, subject.env, &mut self.clears);
            stats.count_evaluations(compiled.clears.exprs().len(), self.clears.interpreted);
        }
        if needs_attention | may_clear != 0 || subject.rules.discovery.is_some() {
            self.apply_verdicts(subject, stamp, is_heard, slots);
        }
    }

    #[inline(never)]
    fn apply_verdicts(&mut self, subject: Subject, stamp: Stamp, is_heard: bool, slots: &Slots) {
        let source = subject.source;
        let mut outcome = outcome(subject, slots, &mut self.counts, Cause::Message(stamp));
        for (rule, _) in source.silent_rules().filter(|_| is_heard && !stamp.is_late) {
            outcome.signal(rule, Signal::Ends);
        }
        let words = || source.compiled.masks.iter().enumerate();
        for (word, masks) in words().filter(|(_, masks)| masks.evaluated != 0) {
            let (passing, failing) = (self.whens.passing(word), self.whens.failing(word));
            let bits = outcome.reporter.subject.alarms.masks()[word];
            let changed = (passing ^ bits.held) & !failing | bits.active & masks.has_clear;
            let reported = passing & masks.every_match | masks.always;
            let concerned = if stamp.is_late {
                reported
            } else {
                changed | reported
            };
            for rule in
                ones(concerned & masks.on_messages & !bits.excluded).map(|bit| word * 64 + bit)
            {
                let clear = source.compiled.clear_of[rule].map(|clear| self.clears.verdict(clear));
                outcome.take_verdicts(rule, self.whens.verdict(rule), clear);
            }
        }
        if stamp.is_late {
            return outcome.publish();
        }
        for (word, masks) in words().filter(|(_, masks)| masks.graded != 0) {
            let active = outcome.reporter.subject.alarms.masks()[word].active;
            ones(active & masks.graded).for_each(|bit| outcome.review_severity(word * 64 + bit));
        }
        outcome.publish();
        outcome.reporter.announce_new(&self.whens);
    }

    /// Ends the `silent` alarms of a device that has shown life without a new message.
    pub fn hear(&mut self, subject: Subject, slots: &Slots) {
        let source = subject.source;
        let mut outcome = outcome(subject, slots, &mut self.counts, Cause::Other);
        source
            .silent_rules()
            .for_each(|(rule, _)| outcome.signal(rule, Signal::Ends));
        outcome.publish();
    }

    /// Asks each rule's `only` over the device's last known values, and ends the alarms of rules that are not for it.
    pub fn pick(&mut self, subject: Subject, slots: &mut Slots) {
        let compiled = &subject.source.compiled;
        compiled.onlys.run(slots, subject.env, &mut self.onlys);
        let mut outcome = outcome(subject, slots, &mut self.counts, Cause::Other);
        for (only, &rule) in compiled.only_of.iter().enumerate() {
            let is_excluded = self.onlys.verdict(only) != Some(true);
            outcome
                .reporter
                .subject
                .alarms
                .set_excluded(rule, is_excluded);
            if is_excluded {
                outcome.withdraw(rule);
            }
        }
        outcome.publish();
    }

    /// Runs a timer over the device's last known values. Time is about to move `overdue` beyond it.
    pub fn fire(&mut self, subject: Subject, timer: Timer, overdue: Micros, slots: &Slots) {
        let (rule, env) = (&subject.source.rules[timer.rule], subject.env);
        let is_excluded = subject.alarms.is_excluded(timer.rule);
        subject.alarms.stop_timer(timer.rule, timer.kind);
        // Its timer is what tells a clearing alarm from a latched one, so the signal needs it.
        if timer.kind == TimerKind::Clear {
            subject.alarms.start_timer(timer);
        }
        let mut outcome = outcome(subject, slots, &mut self.counts, Cause::Other);
        let mut next = None;
        match (timer.kind, rule.repeat.map(micros), rule.every) {
            (TimerKind::Hold, ..) => outcome.signal(timer.rule, Signal::HasHeld),
            (TimerKind::Clear, ..) => {
                outcome.signal(timer.rule, Signal::HasCleared);
                outcome
                    .reporter
                    .subject
                    .alarms
                    .stop_timer(timer.rule, timer.kind);
            }
            (TimerKind::Silence, ..) => {
                outcome.reporter.counts.rules[timer.rule].matches += 1;
                outcome.signal(timer.rule, Signal::Begins);
            }
            (TimerKind::Reminder, Some(repeat), _) => {
                outcome.remind(timer.rule);
                next = Some(timer.due + ((overdue / repeat - MAX_MISSED).max(0) + 1) * repeat);
            }
            (TimerKind::Tick, _, Some(period)) => {
                let skipped = (overdue - MAX_MISSED * period.length).max(0);
                if overdue < MAX_MISSED * period.length && !is_excluded {
                    let when = rule.when().and_then(|when| when.passes(slots, env).ok());
                    outcome.reporter.counts.count_tick(timer.rule, when);
                    let alarms = &mut outcome.reporter.subject.alarms;
                    alarms.set_failed(timer.rule, when.is_none());
                    outcome.take_verdicts(
                        timer.rule,
                        when,
                        rule.clear
                            .as_ref()
                            .map(|clear| clear.passes(slots, env).ok()),
                    );
                    if outcome.reporter.subject.alarms.is_active(timer.rule) {
                        outcome.review_severity(timer.rule);
                    }
                }
                next = Some(period.next_after(timer.due + skipped));
            }
            (TimerKind::Reminder | TimerKind::Tick, ..) => {}
        }
        if let Some(due) = next {
            outcome
                .reporter
                .subject
                .alarms
                .start_timer(Timer { due, ..timer });
        }
        outcome.publish();
    }

    /// Does what an operator asks, over the device's last known values. Only an alarm that stands can be acknowledged.
    pub fn act(
        &mut self,
        subject: Subject,
        rule: usize,
        (action, remark): (Action, Remark),
        slots: &Slots,
    ) {
        let now = subject.time;
        let mut outcome = outcome(subject, slots, &mut self.counts, Cause::Other);
        match action {
            Action::Acknowledge => outcome.acknowledge(rule, remark),
            Action::Shelve(seconds) => outcome.shelve(rule, Some(micros(now + seconds)), &remark),
            Action::Unshelve => outcome.shelve(rule, None, &remark),
        }
        outcome.publish();
    }

    /// Publishes each marked alarm that an edit of `unless` has left unsuppressed.
    pub fn review_suppression(&mut self, subject: Subject, slots: &Slots) {
        outcome(subject, slots, &mut self.counts, Cause::Other).publish();
    }

    /// Tells Home Assistant again of a rule that it has been told of. With `lacks_results`, the broker has lost those.
    pub fn announce_again(
        &mut self,
        subject: Subject,
        rules: &[usize],
        lacks_results: bool,
        slots: &Slots,
    ) {
        let mut reporter = Reporter {
            subject,
            slots,
            counts: &mut self.counts,
            cause: Cause::Other,
        };
        for &rule in rules {
            if reporter.subject.alarms.bit(rule, |bits| bits.announced) {
                reporter.announce(
                    rule,
                    lacks_results && !reporter.subject.alarms.is_active(rule),
                );
            }
        }
    }

    /// Publishes an alarm that stands from before results were stored, and stores that result.
    pub fn restate(&mut self, subject: Subject, rule: usize, slots: &Slots) {
        let Some(raised) = subject.alarms.raised(rule).cloned() else {
            return;
        };
        let mut reporter = Reporter {
            subject,
            slots,
            counts: &mut self.counts,
            cause: Cause::Other,
        };
        let message = reporter.report(rule, Some(true), Some(&raised)).message;
        let Subject {
            source,
            id,
            events,
            store,
            ..
        } = reporter.subject;
        let result = ResultRecord {
            since: raised.since,
            payload: &message.payload,
        };
        store.set_result([&source.name, &source.rules[rule].name, id], Some(result));
        events.housekeeping(Output::Publish(message));
    }

    /// Counts the alarms of a device that has been restored.
    pub fn restore(&mut self, device: DeviceIndex, alarms: &Alarms) {
        alarms
            .active()
            .for_each(|rule| self.counts.rules[rule].firing += 1);
        if !alarms.all_raised().is_empty() {
            self.counts.set_has_alarms(device, true);
        }
    }

    /// Ends the alarms and shelvings of a device that is about to be forgotten.
    pub fn forget(&mut self, subject: Subject, slots: &Slots) {
        let active: Vec<usize> = subject.alarms.active().collect();
        let shelves = subject.alarms.shelves().to_vec();
        let mut outcome = outcome(subject, slots, &mut self.counts, Cause::Forgetting);
        active.into_iter().for_each(|rule| outcome.withdraw(rule));
        outcome.publish();
        shelves
            .into_iter()
            .for_each(|(rule, _)| outcome.set_shelf(rule, None));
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

    /// The devices for which an alarm stands, in no order.
    pub fn devices_with_alarms(&self) -> impl Iterator<Item = DeviceIndex> {
        self.counts.with_alarms.iter().copied()
    }

    /// The verdicts on the last message.
    pub fn verdicts(&self) -> &Results {
        &self.whens
    }
}
