//! One calculator on one device: keeps its calculation up to date, going back as far as a change demands.

use std::ops::Range;

use ecow::EcoString;

use super::archive::{Entry, Key};
use super::calculation::{Calculation, Current};
use super::checkpoints::Checkpoints;
use super::context::{Context, Fallible};
use super::embed::Progress;
use super::interval::Computed;
use super::publish::{Change, Findings, Report};
use super::{Calculator, EARLIEST, EventSet};
use crate::engine::history::Row;
use crate::engine::records::AssignmentRecord;
use crate::engine::storage::{Direction, StorageError};
use crate::engine::time::{Micros, NEVER};

/// A backlog is older than the threshold of silence, but while it flows the device is not silent.
const SHORTEST_SILENCE: Micros = 1_000_000;

/// One calculator on one device, which flespi calls an assignment. Its timers are in link time.
#[derive(Default)]
pub struct Assignment {
    pub key: EcoString,
    /// Of the definition that its checkpoints were made under.
    pub fingerprint: u64,
    pub last_id: u64,
    pub is_active: bool,
    /// What the broker retains under `synced`.
    pub synced: Option<bool>,
    /// The events that it sends.
    pub published: EventSet,
    /// The id of the last interval that was closed while it was the newest.
    pub last_closed: u64,
    /// When the period of its open interval ends, if that closes it.
    period_ends_at: Option<Micros>,
    /// Times that are known to lie in that period, up to its end.
    period: Range<Micros>,
    /// The first and last times at which its input has changed since the calculation ran.
    pub stale: Option<(Micros, Micros)>,
    /// The time of the newest message that passed `validate_message`.
    admitted: Micros,
    /// When the `updated` that is held back is due.
    pub held_until: Option<Micros>,
    /// The device time before which a long interval's growth is not sent again, and when that will be.
    pub paused_until: Option<(Micros, Micros)>,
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
    pub newest: Option<Entry>,
    /// Counts changes to `newest` and `is_active`.
    pub revision: u64,
    /// After a restart it is rebuilt from the last checkpoint, when it is first needed.
    pub calculation: Option<Box<Calculation>>,
    pub progress: Vec<Progress>,
    /// The calculation before its last message, where that message is apt to change.
    undo: Option<Box<Calculation>>,
    keeps_undo: bool,
    /// Whether an interval that its open one embeds has changed.
    is_touched: bool,
    checkpoints: Checkpoints,
}

/// What comes of running a calculation over some messages.
#[derive(Default)]
struct Pass {
    closed: Vec<Computed>,
    rows: usize,
    /// The next of the checkpoints that an earlier pass left.
    old: Option<(Micros, Vec<u8>)>,
    /// The last time at which the input has changed, if the pass may end early.
    changed_until: Option<Micros>,
    /// The calculation has become what it was before, so all that follows stands.
    has_converged: bool,
}

impl Assignment {
    pub fn new(calculator: &Calculator) -> Assignment {
        let (key, fingerprint) = (calculator.key.clone(), calculator.fingerprint);
        Assignment {
            key,
            fingerprint,
            published: calculator.published,
            admitted: EARLIEST,
            floor: EARLIEST,
            restart: EARLIEST,
            needed: EARLIEST,
            ..Assignment::default()
        }
    }

    pub fn save(&self) -> AssignmentRecord {
        AssignmentRecord {
            key: self.key.clone(),
            fingerprint: self.fingerprint,
            last_id: self.last_id,
            is_active: self.is_active,
            synced: self.synced,
            stale: self.stale,
            admitted: self.admitted,
            held_until: self.held_until,
            quiet_at: self.quiet_at,
            silent_at: self.silent_at,
            silent_until: self.silent_until,
            floor: self.floor,
            restart: self.restart,
            needed: self.needed,
            published: self.published.0,
            last_closed: self.last_closed,
            period_ends_at: self.period_ends_at,
        }
    }

    pub fn restore(record: AssignmentRecord) -> Assignment {
        Assignment {
            key: record.key,
            fingerprint: record.fingerprint,
            last_id: record.last_id,
            is_active: record.is_active,
            synced: record.synced,
            stale: record.stale,
            admitted: record.admitted,
            held_until: record.held_until,
            quiet_at: record.quiet_at,
            silent_at: record.silent_at,
            silent_until: record.silent_until,
            floor: record.floor,
            restart: record.restart,
            needed: record.needed,
            published: EventSet(record.published),
            last_closed: record.last_closed,
            period_ends_at: record.period_ends_at,
            ..Assignment::default()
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
        // An interval that is not valid while it is active may become so when it stops.
        let may_be_open = || {
            self.calculation
                .as_ref()
                .is_none_or(|calculation| calculation.open.is_some())
        };
        let quiet_at = self.quiet_at.filter(|_| self.is_active || may_be_open());
        let held_until = self
            .held_until
            .map(|due| self.paused_until.map_or(due, |(_, link)| due.max(link)));
        let due = |timer: Option<Micros>| timer.unwrap_or(NEVER);
        due(held_until)
            .min(due(quiet_at))
            .min(due(self.silent_at))
            .min(due(self.period_ends_at))
    }

    /// The beginning of the interval that is going on, or of what may become one.
    pub fn open_since(&self, calculator: &Calculator) -> Option<Micros> {
        match &self.calculation {
            Some(calculation) => calculation
                .is_under_way()
                .then(|| calculation.earliest_open(calculator)),
            None => self
                .newest
                .as_ref()
                .filter(|_| self.is_active)
                .map(|newest| newest.begin),
        }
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
                    .calculation
                    .as_ref()
                    .is_none_or(|calculation| calculation.closed_until >= from)
            {
                self.mark_stale(from, to);
            }
        }
    }

    /// Whether [`Assignment::update`] would find nothing to do, as when another calculator's timer has fired.
    #[inline]
    pub fn is_idle(&self, calculator: &Calculator, link: Micros) -> bool {
        let is_as_configured =
            self.fingerprint == calculator.fingerprint && self.published == calculator.published;
        let has_news = self.is_touched || self.stale.is_some() || self.calculation.is_none();
        !has_news && is_as_configured && self.synced != Some(false) && self.next_due() > link
    }

    /// Does all that is due and publishes the outcome. Gives the number of messages that were run again.
    pub fn update(
        &mut self,
        current: Option<Current>,
        context: &mut Context,
        report: &mut Report,
    ) -> Fallible<usize> {
        let calculator = context.calculator;
        if self.fingerprint != calculator.fingerprint {
            self.start_afresh(context)?;
        }
        if self.published != calculator.published {
            self.change_events(calculator.published, report);
        }
        let has_news = std::mem::take(&mut self.is_touched)
            || self.stale.is_some()
            || self.calculation.is_none();
        if !has_news && self.next_due() > context.link && !report.is_final {
            return Ok(0);
        }
        let (mut pass, mut head, mut is_rerun) = (Pass::default(), self.calculation.take(), false);
        let (from, to) = self.stale.unwrap_or((NEVER, NEVER));
        let mut calculation = match head
            .take_if(|head| head.time < from)
            .or_else(|| self.undo.take_if(|it| it.time < from))
        {
            Some(calculation) => calculation,
            None => {
                self.keeps_undo |= head.as_ref().is_some_and(|head| head.time == from);
                is_rerun = from <= self.admitted;
                pass.changed_until = head.as_ref().map(|_| to);
                self.rewind(from, &mut pass, context)?
            }
        };
        let first = calculation.frontier();
        match current.filter(|(row, before)| {
            *before == calculation.time && from >= row.time && calculator.feed.is_none()
        }) {
            Some((row, _)) => self.take(&mut calculation, row, true, &mut pass, context)?,
            None if has_news => self.run(&mut calculation, &mut pass, context)?,
            None => {}
        }
        context.workspace.stats.recalculations += u64::from(is_rerun);
        let until = pass.has_converged.then(|| calculation.frontier());
        let calculation = head.filter(|_| pass.has_converged).unwrap_or(calculation);
        self.keep_time(&calculation, context, report.is_final);
        if let Some(until) = until {
            self.correct(
                [first, until],
                std::mem::take(&mut pass.closed),
                context,
                report,
            )?;
        }
        let first = if until.is_some() {
            calculation.frontier()
        } else {
            first
        };
        let silent = self
            .silent_until
            .map(|end| calculation.silent_until(end, context))
            .transpose()?
            .flatten();
        let is_active = match calculator.plan.silence {
            Some(_) => silent.is_some(),
            None => calculator.plan.timeout.is_none() || self.quiet_at.is_some(),
        };
        let is_in_period = self.keep_period(&calculation, context);
        let open = silent
            .as_ref()
            .unwrap_or(&calculation)
            .draft(is_active && is_in_period);
        self.publish(
            Findings {
                first,
                closed: pass.closed,
                open,
            },
            context,
            report,
        )?;
        (self.calculation, self.stale) = (Some(calculation), None);
        Ok(if is_rerun { pass.rows } else { 0 })
    }

    /// Restarts the timers after a new message, and runs those that are due.
    fn keep_time(&mut self, calculation: &Calculation, context: &Context, is_final: bool) {
        let (calculator, link, now) = (context.calculator, context.link, context.now);
        let threshold = calculator.plan.silence.map(|(_, threshold)| threshold);
        if calculation.admitted > self.admitted {
            if calculation.heard(calculator)
                > std::mem::replace(&mut self.admitted, calculation.admitted)
            {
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

    /// Sets the timer for the end of the open interval's period, and says whether that is still to come.
    #[inline]
    fn keep_period(&mut self, calculation: &Calculation, context: &Context) -> bool {
        self.period_ends_at = None;
        let Some(open) = calculation
            .open
            .as_ref()
            .filter(|_| context.calculator.closes_periods())
        else {
            return true;
        };
        if !self.period.contains(&open.end) {
            let ends = context.calculator.splits().map(|split| split.end(open.end));
            self.period = open.end..ends.min().unwrap_or(NEVER / 2);
        }
        let left = self.period.end - context.device_time;
        self.period_ends_at = (left > 0).then_some(context.link + left);
        left > 0
    }

    /// The calculation as it was before `time`, or as early as it is known.
    fn rewind(
        &mut self,
        time: Micros,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible<Box<Calculation>> {
        let found = self.checkpoint_before(time.max(self.floor + 1), context)?;
        let calculation =
            found.unwrap_or_else(|| Calculation::new(context.calculator, EARLIEST, None));
        pass.old = context.archive.checkpoint(
            &self.key,
            [calculation.time + 1, NEVER],
            Direction::Forward,
        )?;
        self.checkpoints.note_rewind();
        self.undo = None;
        Ok(Box::new(calculation))
    }

    pub fn checkpoint_before(
        &self,
        time: Micros,
        context: &mut Context,
    ) -> Fallible<Option<Calculation>> {
        let found = context
            .archive
            .checkpoint(&self.key, [EARLIEST, time], Direction::Backward)?;
        let damaged = || StorageError("a checkpoint is damaged".into());
        found
            .map(|(_, record)| Calculation::restore(&record).ok_or_else(damaged))
            .transpose()
    }

    /// Takes every stored message after the calculation's last.
    fn run(
        &mut self,
        calculation: &mut Calculation,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible {
        loop {
            let page = context.page(calculation.time + 1, NEVER)?;
            if page.is_empty() {
                pass.old.take().inspect(|(time, _)| {
                    context
                        .archive
                        .delete_checkpoints(&self.key, [*time, NEVER])
                });
                return Ok(());
            }
            for (index, row) in page.iter().enumerate() {
                self.take(calculation, row, index + 1 == page.len(), pass, context)?;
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
        calculation: &mut Calculation,
        row: &Row,
        is_last: bool,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible {
        let is_old_due = pass.old.as_ref().is_some_and(|(time, _)| *time < row.time);
        if is_old_due || self.checkpoints.is_due() {
            self.checkpoint(calculation, row.time, pass, context)?;
            if pass.has_converged {
                return Ok(());
            }
        }
        let keeps_undo = self.keeps_undo || context.calculator.feed.is_some();
        self.undo = (is_last && keeps_undo).then(|| Box::new(calculation.clone()));
        self.checkpoints.count_row();
        pass.rows += 1;
        calculation.step(row, context, &mut pass.closed)
    }

    /// Stores the calculation, in place of any old checkpoints before the `next` message.
    fn checkpoint(
        &mut self,
        calculation: &Calculation,
        next: Micros,
        pass: &mut Pass,
        context: &mut Context,
    ) -> Fallible {
        let (calculator, record) = (context.calculator, calculation.save());
        let old = pass.old.take_if(|(time, _)| *time < next);
        let replaces_another = old.is_some();
        if let Some((time, old)) = old {
            let embeds = calculator.embeds().next().is_some();
            let earliest = if embeds {
                calculation.earliest_open(calculator)
            } else {
                calculation.earliest_needed(calculator)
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
            .put_checkpoint(&self.key, calculation.time, &record);
        let passed = self
            .checkpoints
            .note_stored(calculation.time, record.len(), replaces_another);
        if let Some(time) = passed.filter(|time| *time > self.floor) {
            context.archive.delete_checkpoint(&self.key, time);
        }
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
        self.floor = (self.restart - 1).max(EARLIEST);
        let seed = Calculation::new(calculator, self.floor, last.as_ref()).save();
        context
            .archive
            .delete_checkpoints(&self.key, [EARLIEST, NEVER]);
        context.archive.put_checkpoint(&self.key, self.floor, &seed);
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
