//! What a moment's verdicts, timers and actions do to a device's alarms, and what is published and stored of that.
//!
//! Alarms move first and are published afterwards, so that `unless` sees every rule as that moment leaves it.

use smallvec::SmallVec;

use super::alarm::{Signal, State};
use super::alarms::{Timer, TimerKind};
use super::log::AlarmEvent;
use super::raised::{Acknowledgement, Raised, Remark};
use super::report::{Cause, Report, Reporter, Subject};
use crate::engine::events::Event;
use crate::engine::records::{LogRecord, ResultRecord};
use crate::engine::ruleset::{Emit, Severity};
use crate::engine::time::{Micros, micros};

/// What is still to be published of one rule.
#[derive(Clone, Copy)]
enum Due {
    Rise,
    End,
    /// The result of a `match` or `always` rule. No verdict stands for an error.
    Answer(Option<bool>),
}

pub struct Outcome<'a, 's> {
    pub reporter: Reporter<'a, 's>,
    due: SmallVec<[(usize, Due); 8]>,
}

impl<'a, 's> Outcome<'a, 's> {
    pub fn new(reporter: Reporter<'a, 's>) -> Outcome<'a, 's> {
        Outcome {
            reporter,
            due: SmallVec::new(),
        }
    }

    /// Moves an alarm, and starts and stops its timers.
    pub fn signal(&mut self, index: usize, signal: Signal) {
        let Subject { source, alarms, .. } = &self.reporter.subject;
        let (rule, old) = (&source.rules[index], alarms.state(index));
        let is_acknowledged = rule.latch
            && alarms
                .raised(index)
                .is_some_and(|it| it.acknowledged.is_some());
        let new = old.after(signal, rule, is_acknowledged);
        if new == old {
            return;
        }
        self.set_state(index, new);
        let alarms = &mut *self.reporter.subject.alarms;
        match new {
            State::Quiet => alarms.stop_timers(index),
            State::Pending => self.start_timer(index, TimerKind::Hold, Some(rule.hold)),
            State::Firing if old.is_active() => alarms.stop_timer(index, TimerKind::Clear),
            State::Firing => self.start_timer(index, TimerKind::Reminder, rule.repeat),
            State::Clearing => self.start_timer(index, TimerKind::Clear, Some(rule.clear_for)),
            State::Latched => alarms.stop_timer(index, TimerKind::Clear),
        }
        if new.is_active() != old.is_active() {
            self.due
                .push((index, if new.is_active() { Due::Rise } else { Due::End }));
        }
    }

    /// Takes the verdicts of a rule's `when` and of any `clear`. No verdict stands for an error.
    pub fn take_verdicts(&mut self, index: usize, when: Option<bool>, clear: Option<Option<bool>>) {
        let Subject { source, alarms, .. } = &self.reporter.subject;
        let emit = source.rules[index].emit;
        if emit == Emit::Change {
            if let Some(signal) = Signal::of(alarms.state(index), when, clear) {
                self.signal(index, signal);
            }
            return;
        }
        if let Some(passes) = when.filter(|_| !self.reporter.is_late()) {
            self.set_state(index, if passes { State::Firing } else { State::Quiet });
        }
        if when == Some(true) || emit == Emit::Always {
            self.due.push((index, Due::Answer(when)));
        }
    }

    /// Ends whatever stands of a rule, latched or not.
    pub fn withdraw(&mut self, index: usize) {
        match self.reporter.subject.source.rules[index].emit {
            Emit::Change => self.signal(index, Signal::Withdrawn),
            Emit::Match | Emit::Always => self.set_state(index, State::Quiet),
        }
    }

    fn set_state(&mut self, index: usize, state: State) {
        let Reporter {
            subject, counts, ..
        } = &mut self.reporter;
        if subject.alarms.is_active(index) != state.is_active() {
            counts.flip(index, state.is_active());
        }
        subject.alarms.set_state(index, state);
    }

    fn start_timer(&mut self, rule: usize, kind: TimerKind, wait: Option<f64>) {
        let Subject {
            source,
            alarms,
            device_time,
            link,
            ..
        } = &mut self.reporter.subject;
        let now = if source.rules[rule].silent().is_some() {
            *link
        } else {
            *device_time
        };
        if let Some(wait) = wait {
            alarms.start_timer(Timer {
                rule,
                kind,
                due: now + micros(wait),
            });
        }
    }

    /// Publishes what has happened so far, and each marked alarm whose suppression has ended.
    pub fn publish(&mut self) {
        let had_any = !self.reporter.subject.alarms.all_raised().is_empty();
        for (index, due) in std::mem::take(&mut self.due) {
            match due {
                Due::Rise => self.rise(index),
                Due::End => self.end(index),
                Due::Answer(verdict) => {
                    let report = self.reporter.report(index, verdict, None);
                    self.reporter
                        .subject
                        .events
                        .publish(report.message, Some(self.reporter.subject.id));
                }
            }
        }
        let Reporter {
            subject,
            counts,
            cause,
            ..
        } = &mut self.reporter;
        let raised = subject.alarms.all_raised();
        if had_any == raised.is_empty() {
            counts.set_has_alarms(subject.index, !had_any);
        }
        let is_released = |raised: &&Raised| {
            raised.is_marked && !subject.alarms.is_suppressed(subject.source, raised.rule)
        };
        if !matches!(cause, Cause::Message(stamp) if stamp.is_late)
            && raised.iter().any(|raised| is_released(&raised))
        {
            let mut released: Vec<usize> = raised
                .iter()
                .filter(is_released)
                .map(|raised| raised.rule)
                .collect();
            released.sort_unstable();
            released
                .into_iter()
                .for_each(|index| self.restate(index, None, |_| {}));
        }
    }

    fn rise(&mut self, index: usize) {
        let Reporter { subject, slots, .. } = &mut self.reporter;
        let severities = subject.source.rules[index].severity.as_ref();
        let raised = Raised {
            rule: index,
            since: subject.time,
            severity: severities.map(|severities| severities.judge(None, slots, subject.env)),
            is_marked: false,
            is_forwarded: false,
            summary: None,
            acknowledged: None,
        };
        self.with_details(index, |this| {
            this.publish_standing(raised, Some(AlarmEvent::Raised))
        });
    }

    fn end(&mut self, index: usize) {
        self.with_details(index, |this| {
            let Some(raised) = this.reporter.subject.alarms.take_raised(index) else {
                return;
            };
            let report = this.reporter.report(index, Some(false), Some(&raised));
            this.log_result(&raised, AlarmEvent::Cleared, &report, raised.is_forwarded);
            let Subject {
                source,
                id,
                events,
                store,
                ..
            } = &mut this.reporter.subject;
            store.set_result([&source.name, &source.rules[index].name, id], None);
            match this.reporter.cause {
                // The broker gets an erasure instead.
                Cause::Forgetting if raised.is_forwarded => events.forward_only(report.message, id),
                Cause::Forgetting => {}
                _ => events.push(Event {
                    message: report.message,
                    may_be_forwarded: raised.is_forwarded,
                    device: Some((*id).clone()),
                }),
            }
        });
    }

    /// Changes an alarm that stands, and publishes it again.
    fn restate(
        &mut self,
        index: usize,
        event: Option<AlarmEvent>,
        change: impl FnOnce(&mut Raised),
    ) {
        self.with_details(index, |this| {
            if let Some(mut raised) = this.reporter.subject.alarms.take_raised(index) {
                change(&mut raised);
                this.publish_standing(raised, event);
            }
        });
    }

    fn publish_standing(&mut self, mut raised: Raised, event: Option<AlarmEvent>) {
        let Subject { source, alarms, .. } = &self.reporter.subject;
        raised.is_marked = alarms.is_suppressed(source, raised.rule);

        raised.is_forwarded |= !raised.is_marked;
        let report = self.reporter.report(raised.rule, Some(true), Some(&raised));
        if let Some(event) = event {
            self.log_result(&raised, event, &report, !raised.is_marked);
        }
        let Subject {
            source,
            id,
            alarms,
            events,
            store,
            ..
        } = &mut self.reporter.subject;
        let result = ResultRecord {
            since: raised.since,
            payload: &report.message.payload,
        };
        store.set_result(
            [&source.name, &source.rules[raised.rule].name, id],
            Some(result),
        );
        events.push(Event {
            message: report.message,
            may_be_forwarded: !raised.is_marked,
            device: Some((*id).clone()),
        });
        raised.summary = report
            .summary
            .map(String::into_boxed_str)
            .or(raised.summary);
        alarms.put_raised(raised);
    }

    /// Does `work`, and stores what it changes of one rule's details.
    fn with_details(&mut self, index: usize, work: impl FnOnce(&mut Self)) {
        if self.reporter.subject.store.is_off {
            return work(self);
        }
        let old = self.reporter.subject.alarms.save_rule(index);
        work(self);
        let Subject {
            source,
            id,
            alarms,
            store,
            ..
        } = &mut self.reporter.subject;
        store.set_details(
            [&source.name, &source.rules[index].name, id],
            &old,
            &alarms.save_rule(index),
        );
    }

    /// Publishes an alarm that stands again, if its severity is no longer the same.
    pub fn review_severity(&mut self, index: usize) {
        let Reporter { subject, slots, .. } = &self.reporter;
        let rule = &subject.source.rules[index];
        let (Some(severities), Some(raised)) = (&rule.severity, subject.alarms.raised(index))
        else {
            return;
        };
        let old = raised.severity.unwrap_or_default();
        let new = severities.judge(Some(old), slots, subject.env);
        if new == old {
            return;
        }
        let is_news = new > old && raised.acknowledged.is_some();
        if is_news {
            self.reporter
                .subject
                .alarms
                .stop_timer(index, TimerKind::Reminder);
            self.start_timer(index, TimerKind::Reminder, rule.repeat);
        }
        self.restate(index, Some(AlarmEvent::Severity), |raised| {
            raised.severity = Some(new);
            raised.acknowledged.take_if(|_| is_news);
        });
    }

    pub fn remind(&mut self, index: usize) {
        let Subject { source, alarms, .. } = &self.reporter.subject;
        if alarms
            .raised(index)
            .is_some_and(|it| it.acknowledged.is_none())
            && !alarms.is_suppressed(source, index)
        {
            self.reporter.cause = Cause::Reminder;
            self.restate(index, None, |_| {});
            self.reporter.cause = Cause::Other;
        }
    }

    /// The alarm must stand.
    pub fn acknowledge(&mut self, index: usize, remark: Remark) {
        self.record_action(index, AlarmEvent::Acknowledged, &remark);
        self.with_details(index, |this| {
            let Subject { alarms, time, .. } = &mut this.reporter.subject;
            if let Some(raised) = alarms.take_raised(index) {
                let acknowledged = Some(Box::new(Acknowledgement {
                    time: *time,
                    remark,
                }));
                alarms.put_raised(Raised {
                    acknowledged,
                    ..raised
                });
            }
        });
        self.signal(index, Signal::Acknowledged);
    }

    /// Shelves a rule until a wall time, or with none ends its shelving.
    pub fn shelve(&mut self, index: usize, until: Option<Micros>, remark: &Remark) {
        self.record_action(
            index,
            until.map_or(AlarmEvent::Unshelved, |_| AlarmEvent::Shelved),
            remark,
        );
        self.set_shelf(index, until);
    }

    pub fn set_shelf(&mut self, index: usize, until: Option<Micros>) {
        self.with_details(index, |this| {
            this.reporter.subject.alarms.set_shelf(index, until)
        });
    }

    fn record_action(&mut self, index: usize, event: AlarmEvent, remark: &Remark) {
        self.reporter.publish_action(index, event, remark);
        let Subject { source, alarms, .. } = &self.reporter.subject;
        let lowest = source.rules[index]
            .severity
            .as_ref()
            .map(|severities| severities.lowest);
        let severity = alarms
            .raised(index)
            .map_or(lowest, |raised| raised.severity);
        let Remark { by, note } = remark.clone();
        self.log(index, event, severity, |entry| LogRecord {
            by,
            note,
            ..entry
        });
    }

    fn log_result(
        &mut self,
        raised: &Raised,
        event: AlarmEvent,
        report: &Report,
        is_forwarded: bool,
    ) {
        // Without it, the end of a forgotten device's alarm would read as a recovery.
        let is_forgotten = matches!(self.reporter.cause, Cause::Forgetting);
        self.log(raised.rule, event, raised.severity, |entry| LogRecord {
            note: is_forgotten.then(|| "The device was forgotten".into()),
            values: Some(report.values.clone()),
            summary: report.summary.clone(),
            is_forwarded,
            ..entry
        });
    }

    fn log(
        &mut self,
        index: usize,
        event: AlarmEvent,
        severity: Option<Severity>,
        complete: impl FnOnce(LogRecord) -> LogRecord,
    ) {
        let Subject {
            source,
            id,
            time,
            store,
            ..
        } = &mut self.reporter.subject;
        if !store.is_off {
            store.log.add(&complete(LogRecord {
                time: *time,
                source: source.name.clone(),
                rule: source.rules[index].name.clone(),
                device: (*id).clone(),
                event: event as u8,
                severity: severity.unwrap_or_default() as u8,
                values: None,
                summary: None,
                by: None,
                note: None,
                is_forwarded: true,
            }));
        }
    }
}
