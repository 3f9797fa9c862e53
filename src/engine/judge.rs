//! A message's verdicts, and what they do to each rule's state.

use super::clock::{Micros, micros};
use super::device::{BATCH_WINDOW, NARROW_WINDOW, Timer, WIDE_WINDOW};
use super::events::{Cause, Reporter};
use super::intake::Accepted;
use super::{Effects, Emit, Engine};
use crate::lang::ones;

/// Messages with one timestamp that arrive further apart than this are not parts of one reading.
const STOPPED_CLOCK: Micros = 2_000_000;

impl Engine {
    #[inline]
    pub(super) fn judge(&mut self, message: &Accepted, effects: &mut Effects) {
        let device_time = self.keep_time(message, effects);
        let (source, fleet) = (
            &self.rules.sources[message.source],
            &mut self.fleets[message.source],
        );
        let (compiled, env) = (&source.compiled, self.rules.env(message.fingerprint));
        compiled.whens.run(&mut fleet.slots, env, &mut fleet.whens);
        fleet
            .counters
            .evaluated(compiled.whens.exprs().len(), fleet.whens.interpreted);

        let device = &mut fleet.devices[message.device];
        let (mut needs_attention, mut may_clear) = (0, 0);
        for (word, (masks, bits)) in compiled.masks.iter().zip(&device.rules).enumerate() {
            needs_attention |= bits.active & !masks.evaluated;
            if masks.evaluated != 0 {
                let (passing, failing) = (fleet.whens.passing(word), fleet.whens.failing(word));
                fleet.counters.tally(word, passing, failing);
                needs_attention |=
                    (passing ^ bits.held) & !failing | passing & masks.every_match | masks.always;
                may_clear |= bits.active & masks.has_clear;
            }
        }
        fleet.counters.end_message();
        if message.is_late {
            fleet.counters.totals.late += 1;
        } else {
            let limit = self.rules.limits.remembered;
            let has_dropped =
                compiled
                    .memory
                    .remember(&mut device.history, &fleet.slots, message.time, limit);
            fleet.counters.totals.unremembered += u64::from(has_dropped);
            if may_clear != 0 {
                compiled
                    .clears
                    .run(&mut fleet.slots, env, &mut fleet.clears);
                fleet
                    .counters
                    .evaluated(compiled.clears.exprs().len(), fleet.clears.interpreted);
            }
        }
        let before = self
            .explainer
            .rule_of(message.source)
            .map(|rule| device.is_active(rule));
        if needs_attention | may_clear != 0 {
            self.apply_verdicts(message, device_time, effects);
        }
        if self.rules.discovery.is_some() && !message.is_late {
            self.announce(message);
        }
        if self.explainer.wants_failures() {
            self.note_failures(message);
        }
        if let Some(was_active) = before {
            self.explain_message(message, was_active);
        }
    }

    /// Moves the device's time on to the message's, after the timers that were due by then, and gives that time.
    #[inline]
    fn keep_time(&mut self, message: &Accepted, effects: &mut Effects) -> Micros {
        let (link, device) = (
            self.clock.link(),
            &mut self.fleets[message.source].devices[message.device],
        );
        let is_same_time = device.newest == Some(message.time);
        (device.heard, device.seen, device.was_late) = (link, self.clock.now(), message.is_late);
        if message.is_timed {
            let answers_late = self.rules.sources[message.source].compiled.answers_late
                || !self.rules.forwards.is_empty();
            let window = match (answers_late, is_same_time) {
                (true, _) => message.batch.clamp(WIDE_WINDOW, BATCH_WINDOW),
                (_, true) => WIDE_WINDOW,
                _ => NARROW_WINDOW,
            };
            device.note_sent(message.fingerprint, window);
        }
        if !message.is_timed || message.is_late {
            return link - device.lag;
        }
        let time = micros(message.time);
        if is_same_time {
            // A clock that has stopped must not hold the timers back, so the device's time runs on.
            return Some(link - device.lag)
                .filter(|running| running - time > STOPPED_CLOCK)
                .unwrap_or(time);
        }
        if !device.timers.is_empty() {
            self.catch_up(message.source, message.device, time, effects);
        }
        let device = &mut self.fleets[message.source].devices[message.device];
        (device.lag, device.newest) = (link - time, Some(message.time));
        time
    }

    #[inline(never)]
    fn apply_verdicts(&mut self, message: &Accepted, device_time: Micros, effects: &mut Effects) {
        let (source, fleet) = (
            &self.rules.sources[message.source],
            &mut self.fleets[message.source],
        );
        let mut reporter = Reporter {
            rules: &self.rules,
            source,
            device: &mut fleet.devices[message.device],
            stats: &mut fleet.counters.totals.rules,
            slots: &fleet.slots,
            outputs: effects.outputs,
            time: message.time,
            cause: Cause::Message(*message),
        };
        for (rule, _) in source.silent_rules() {
            if reporter.device.is_active(rule) && !message.is_late {
                reporter.turn_off(rule);
            }
        }
        for (word, masks) in source
            .compiled
            .masks
            .iter()
            .enumerate()
            .filter(|(_, masks)| masks.evaluated != 0)
        {
            let (passing, failing, bits) = (
                fleet.whens.passing(word),
                fleet.whens.failing(word),
                reporter.device.rules[word],
            );
            let changed = ((passing ^ bits.held) & !failing & masks.evaluated)
                | (bits.active & masks.has_clear);
            let reported = passing & masks.every_match | masks.always;
            for rule in ones(if message.is_late {
                reported
            } else {
                changed | reported
            })
            .map(|bit| word * 64 + bit)
            {
                let verdict = fleet.whens.verdict(rule);
                match (source.rules[rule].emit, source.compiled.clear_of[rule]) {
                    (Emit::Change, Some(clear)) if reporter.device.is_active(rule) => {
                        if fleet.clears.verdict(clear) == Some(true) {
                            reporter.turn_off(rule);
                        }
                    }
                    (Emit::Change, _) if verdict == Some(true) => reporter.begin(rule, device_time),
                    (Emit::Change, _) => reporter.turn_off(rule),
                    (emit, _) => {
                        if let Some(passes) = verdict.filter(|_| !message.is_late) {
                            reporter.set_result(rule, passes);
                        }
                        if emit == Emit::Always || verdict == Some(true) {
                            reporter.publish(rule, verdict);
                        }
                    }
                }
            }
        }
    }
}

/// The steps of a rule's state: idle, waiting for its `for`, active.
impl Reporter<'_> {
    /// `when` has become true.
    fn begin(&mut self, rule: usize, now: Micros) {
        match micros(self.source.rules[rule].hold) {
            0 => self.turn_on(rule, now),
            hold => {
                self.device.rules[rule / 64].held |= 1 << (rule % 64);
                self.device.timers.push(Timer {
                    rule,
                    due: now + hold,
                });
            }
        }
    }

    /// `now` is in the time that the rule's timers count in.
    pub fn turn_on(&mut self, rule: usize, now: Micros) {
        self.set_result(rule, true);
        self.publish(rule, Some(true));
        self.device
            .timers
            .extend(self.source.rules[rule].repeat.map(|repeat| Timer {
                rule,
                due: now + micros(repeat),
            }));
    }

    /// Ends an alarm, or the wait for one.
    fn turn_off(&mut self, rule: usize) {
        self.device.timers.retain(|timer| timer.rule != rule);
        if self.set_result(rule, false) {
            self.publish(rule, Some(false));
        }
    }

    /// Says whether that was a flip.
    fn set_result(&mut self, rule: usize, result: bool) -> bool {
        let is_flip = self.device.is_active(rule) != result;
        let (bits, stats) = (&mut self.device.rules[rule / 64], &mut self.stats[rule]);
        for mask in [&mut bits.active, &mut bits.held] {
            *mask = *mask & !(1 << (rule % 64)) | u64::from(result) << (rule % 64);
        }
        if is_flip {
            stats.flips += 1;
            stats.firing = if result {
                stats.firing + 1
            } else {
                stats.firing - 1
            };
        }
        is_flip
    }
}
