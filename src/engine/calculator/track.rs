//! One calculator on one device: keeps its machine up to date, going back as far as a change demands.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use super::archive::{Entry, Key, Row};
use super::context::{Context, Fallible};
use super::embed::Progress;
use super::interval::Computed;
use super::machine::{InHand, Machine};
use super::publish::{Change, Findings, Report};
use super::{Calculator, DAWN};
use crate::engine::clock::{Micros, NEVER, micros};
use crate::engine::{Direction, StorageError};

/// Messages between checkpoints: at least so many, and one for so many bytes, so that a long dataset costs no more.
const CHECKPOINT_ROWS: usize = 128;
const CHECKPOINT_BYTES_PER_ROW: usize = 32;

/// A backlog is older than the threshold of silence, but while it flows the device is not silent.
const SHORTEST_SILENCE: Micros = 1_000_000;

/// Timers are in link time. This is a stored format.
#[derive(Default, Serialize, Deserialize)]
pub struct Track {
    pub key: EcoString,
    /// Of the definition that its checkpoints were made under.
    pub fingerprint: u64,
    pub last_id: u64,
    pub is_active: bool,
    /// What the broker retains under `synced`.
    pub synced: Option<bool>,
    /// The first and last times at which its input has changed since the machine ran.
    pub stale: Option<(Micros, Micros)>,
    /// The time of the newest message that passed `validate_message`.
    admitted: Micros,
    /// When the `updated` that is held back is due.
    pub held_until: Option<Micros>,
    /// When `max_inactive` runs out, unless it has.
    quiet_at: Option<Micros>,
    /// When an `inactive` selector finds the device silent, and after that the end that its interval has.
    silent_at: Option<Micros>,
    silent_until: Option<Micros>,
    /// The time of the earliest checkpoint, before which nothing can be recalculated.
    pub floor: Micros,
    /// Where an edited calculator starts afresh.
    pub restart: Micros,
    /// The earliest message that it may read.
    pub needed: Micros,
    #[serde(skip)]
    pub newest: Option<Entry>,
    /// Counts changes to `newest` and `is_active`.
    #[serde(skip)]
    pub revision: u64,
    /// After a restart it is rebuilt from the last checkpoint, when it is first needed.
    #[serde(skip)]
    pub machine: Option<Box<Machine>>,
    #[serde(skip)]
    pub progress: Vec<Progress>,
    /// The machine before its last message, where that message is apt to change.
    #[serde(skip)]
    undo: Option<Box<Machine>>,
    #[serde(skip)]
    keeps_undo: bool,
    /// Whether an interval that its open one embeds has changed.
    #[serde(skip)]
    is_touched: bool,
    #[serde(skip)]
    rows_since_checkpoint: usize,
    #[serde(skip)]
    checkpoint_bytes: usize,
}

/// What comes of running a machine over some messages.
#[derive(Default)]
struct Pass {
    closed: Vec<Computed>,
    rows: usize,
    /// The next of the checkpoints that an earlier pass left.
    old: Option<(Micros, Vec<u8>)>,
    /// The last time at which the input has changed, if the pass may end early.
    changed_until: Option<Micros>,
    /// The machine has become what it was before, so all that follows stands.
    has_converged: bool,
}

impl Track {
    pub fn new(calculator: &Calculator) -> Track {
        let (key, fingerprint) = (calculator.key.clone(), calculator.fingerprint);
        Track {
            key,
            fingerprint,
            admitted: DAWN,
            floor: DAWN,
            restart: DAWN,
            needed: DAWN,
            ..Track::default()
        }
    }

    #[inline]
    pub fn mark_stale(&mut self, from: Micros, to: Micros) {
        self.stale = Some(
            self.stale
                .map_or((from, to), |(first, last)| (first.min(from), last.max(to))),
        );
    }

    #[inline]
    pub fn next_due(&self) -> Micros {
        let quiet_at = self.quiet_at.filter(|_| self.is_active);
        self.held_until
            .unwrap_or(NEVER)
            .min(quiet_at.unwrap_or(NEVER))
            .min(self.silent_at.unwrap_or(NEVER))
    }

    /// Notes what a change to an earlier calculator's interval means here.
    pub fn follow(&mut self, change: &Change, context: &mut Context) {
        let (calculator, forms) = (context.calculator, || change.old.iter().chain(&change.new));
        for link in calculator
            .selector_links()
            .filter(|link| link.calculator == change.calculator)
        {
            match [&change.old, &change.new]
                .map(|form| form.as_ref().filter(|entry| context.follows(link, entry)))
            {
                [Some(old), Some(new)]
                    if old.begin == new.begin && old.live_end == new.live_end => {}
                [Some(old), Some(new)] if old.begin == new.begin => {
                    self.mark_stale(
                        old.live_end.min(new.live_end) + 1,
                        old.live_end.max(new.live_end),
                    );
                }
                taken => taken
                    .into_iter()
                    .flatten()
                    .for_each(|entry| self.mark_stale(entry.begin, entry.live_end)),
            }
        }
        context
            .progress
            .retain(|progress| progress.outlives(change));
        if change.is_silent {
            return;
        }
        if calculator.feed == Some(change.calculator) {
            forms().for_each(|entry| self.mark_stale(entry.begin, entry.end));
        }
        for embed in calculator
            .embeds()
            .filter(|embed| embed.link.calculator == change.calculator)
        {
            self.is_touched = true;
            if let Some([from, to]) = embed.reach(change, context)
                && self
                    .machine
                    .as_ref()
                    .is_none_or(|machine| machine.closed_until >= from)
            {
                self.mark_stale(from, to);
            }
        }
    }

    /// Does all that is due and publishes the outcome. Gives the number of messages that were run again.
    pub fn update(
        &mut self,
        hand: Option<InHand>,
        context: &mut Context,
        report: &mut Report,
    ) -> Fallible<usize> {
        let calculator = context.calculator;
        if self.fingerprint != calculator.fingerprint {
            self.start_afresh(context)?;
        }
        let has_news =
            std::mem::take(&mut self.is_touched) || self.stale.is_some() || self.machine.is_none();
        if !has_news && self.next_due() > context.link && !report.is_final {
            return Ok(0);
        }
        let (mut pass, mut head, mut is_rerun) = (Pass::default(), self.machine.take(), false);
        let (from, to) = self.stale.unwrap_or((NEVER, NEVER));
        let mut machine = match head
            .take_if(|head| head.time < from)
            .or_else(|| self.undo.take_if(|it| it.time < from))
        {
            Some(machine) => machine,
            None => {
                self.keeps_undo |= head.as_ref().is_some_and(|head| head.time == from);
                is_rerun = from <= self.admitted;
                pass.changed_until = head.as_ref().map(|_| to);
                self.rewind(from, &mut pass, context)?
            }
        };
        let first = machine.frontier();
        match hand.filter(|(row, before)| {
            *before == machine.time && from >= row.time && calculator.feed.is_none()
        }) {
            Some((row, _)) => self.take(&mut machine, row, true, &mut pass, context)?,
            None if has_news => self.run(&mut machine, &mut pass, context)?,
            None => {}
        }
        context.bench.stats.recalculations += u64::from(is_rerun);
        let until = pass.has_converged.then(|| machine.frontier());
        let machine = head.filter(|_| pass.has_converged).unwrap_or(machine);
        self.keep_time(&machine, context, report.is_final);
        if let Some(until) = until {
            self.correct(
                [first, until],
                std::mem::take(&mut pass.closed),
                context,
                report,
            )?;
        }
        let first = if until.is_some() {
            machine.frontier()
        } else {
            first
        };
        let silent = self
            .silent_until
            .map(|end| machine.silent_until(end, context))
            .transpose()?
            .flatten();
        let is_active = match calculator.plan.silence {
            Some(_) => silent.is_some(),
            None => calculator.plan.timeout.is_none() || self.quiet_at.is_some(),
        };
        let open = silent.as_ref().unwrap_or(&machine).draft(is_active);
        self.publish(
            Findings {
                first,
                closed: pass.closed,
                open,
            },
            context,
            report,
        )?;
        (self.machine, self.stale) = (Some(machine), None);
        Ok(if is_rerun { pass.rows } else { 0 })
    }

    /// Restarts the timers after a new message, and runs those that are due.
    fn keep_time(&mut self, machine: &Machine, context: &Context, is_final: bool) {
        let (calculator, link, now) = (context.calculator, context.link, micros(context.now));
        let threshold = calculator.plan.silence.map(|(_, threshold)| threshold);
        if machine.admitted > self.admitted {
            if machine.heard(calculator) > std::mem::replace(&mut self.admitted, machine.admitted) {
                // A message that comes just at the limit is in time.
                self.quiet_at = calculator.plan.timeout.map(|timeout| link + timeout + 1);
            }
            let wait = |threshold: Micros| {
                (self.admitted + threshold - now).max(threshold.min(SHORTEST_SILENCE))
            };
            (self.silent_at, self.silent_until) =
                (threshold.map(|threshold| link + wait(threshold) + 1), None);
        }
        self.quiet_at.take_if(|due| *due <= link);
        let is_overdue =
            is_final && threshold.is_some_and(|threshold| now - self.admitted > threshold);
        if self
            .silent_at
            .take_if(|due| *due <= link || is_overdue)
            .is_some()
            || is_overdue
        {
            self.silent_until = Some(now);
        }
    }

    /// The machine as it was before `time`, or as early as it is known.
    fn rewind(
        &mut self,
        time: Micros,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible<Box<Machine>> {
        let found = self.checkpoint_before(time.max(self.floor + 1), context)?;
        let machine = found.unwrap_or_else(|| Machine::new(context.calculator, DAWN, None));
        pass.old =
            context
                .archive
                .checkpoint(&self.key, [machine.time + 1, NEVER], Direction::Forward)?;
        (self.rows_since_checkpoint, self.undo) = (0, None);
        Ok(Box::new(machine))
    }

    pub fn checkpoint_before(
        &self,
        time: Micros,
        context: &mut Context,
    ) -> Fallible<Option<Machine>> {
        let found = context
            .archive
            .checkpoint(&self.key, [DAWN, time], Direction::Backward)?;
        let machine = found
            .map(|(_, record)| postcard::from_bytes(&record))
            .transpose();
        machine.map_err(|_| StorageError("a checkpoint is damaged".into()))
    }

    /// Takes every stored message after the machine's last.
    fn run(&mut self, machine: &mut Machine, pass: &mut Pass, context: &mut Context) -> Fallible {
        loop {
            let page = context.page(machine.time + 1, NEVER)?;
            if page.is_empty() {
                pass.old.take().inspect(|(time, _)| {
                    context
                        .archive
                        .delete_checkpoints(&self.key, [*time, NEVER])
                });
                return Ok(());
            }
            for (index, row) in page.iter().enumerate() {
                self.take(machine, row, index + 1 == page.len(), pass, context)?;
                if pass.has_converged {
                    self.undo = None;
                    return Ok(());
                }
            }
        }
    }

    /// A checkpoint is made only when the next message is here, so that a change to the newest one spoils none.
    #[inline]
    fn take(
        &mut self,
        machine: &mut Machine,
        row: &Row,
        is_last: bool,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible {
        let is_old_due = pass.old.as_ref().is_some_and(|(time, _)| *time < row.time);
        let spacing = CHECKPOINT_ROWS.max(self.checkpoint_bytes / CHECKPOINT_BYTES_PER_ROW);
        if is_old_due || self.rows_since_checkpoint >= spacing {
            self.checkpoint(machine, row.time, pass, context)?;
            if pass.has_converged {
                return Ok(());
            }
        }
        let keeps_undo = self.keeps_undo || context.calculator.feed.is_some();
        self.undo = (is_last && keeps_undo).then(|| Box::new(machine.clone()));
        self.rows_since_checkpoint += 1;
        pass.rows += 1;
        machine.step(row, context, &mut pass.closed)
    }

    /// Stores the machine, in place of any old checkpoints before the `next` message.
    fn checkpoint(
        &mut self,
        machine: &Machine,
        next: Micros,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible {
        let (calculator, record) = (
            context.calculator,
            postcard::to_stdvec(machine).expect("a machine can be written"),
        );
        if let Some((time, old)) = pass.old.take_if(|(time, _)| *time < next) {
            let embeds = calculator.embeds().next().is_some();
            let earliest = if embeds {
                machine.earliest_open(calculator)
            } else {
                machine.earliest_needed(calculator)
            };
            pass.has_converged =
                old == record && pass.changed_until.is_some_and(|changed| changed < earliest);
            if pass.has_converged {
                return Ok(());
            }
            context.archive.delete_checkpoints(&self.key, [time, next]);
            pass.old = context
                .archive
                .checkpoint(&self.key, [next, NEVER], Direction::Forward)?;
        }
        context
            .archive
            .put_checkpoint(&self.key, machine.time, &record);
        (self.rows_since_checkpoint, self.checkpoint_bytes) = (0, record.len());
        Ok(())
    }

    /// Replaces the checkpoints of another definition by one from which this one can run.
    fn start_afresh(&mut self, context: &mut Context) -> Fallible {
        let calculator = context.calculator;
        if !calculator.update_onchange {
            let active = self.newest.as_ref().filter(|_| self.is_active);
            self.restart = self
                .restart
                .max(active.map_or(self.admitted + 1, |newest| newest.begin));
        }
        let last = context
            .archive
            .last_before(&self.key, Key::at(self.restart))?;
        self.floor = (self.restart - 1).max(DAWN);
        let seed = postcard::to_stdvec(&Machine::new(calculator, self.floor, last.as_ref()));
        context.archive.delete_checkpoints(&self.key, [DAWN, NEVER]);
        context.archive.put_checkpoint(
            &self.key,
            self.floor,
            &seed.expect("a machine can be written"),
        );
        self.mark_stale(self.restart, NEVER);
        (self.fingerprint, self.held_until) = (calculator.fingerprint, Some(context.link));
        if self.is_active {
            self.quiet_at = calculator
                .plan
                .timeout
                .map(|timeout| context.link + timeout + 1);
        }
        Ok(())
    }
}
