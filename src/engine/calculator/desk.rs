//! Runs each device's calculators: at once for a message in order, and for late ones as often as that can be afforded.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::archive::{Archive, Row};
use super::context::{Bench, Context, Fallible, Surroundings};
use super::machine::Machine;
use super::publish::Report;
use super::track::Track;
use super::{Column, DAWN, Suite, tag};
use crate::engine::clock::{Micros, NEVER, micros, seconds};
use crate::engine::intake::Accepted;
use crate::engine::{DeviceIndex, Effects, Engine, Output, RuleSet};
use crate::lang::Env;

/// Recalculation is paid for in messages run again. A device starts with so much credit and earns some with each
/// message, so a backlog costs a fixed amount for each of its messages, and a stray late one is answered at once.
const FULL_CREDIT: i64 = 8192;
const CREDIT_PER_MESSAGE: i64 = 8;
const COST_OF_LATE_MESSAGE: i64 = 128;

/// Without credit, a recalculation waits this long, and some more for each message that is owed.
const SHORTEST_WAIT: Micros = 500_000;
const WAIT_PER_DEBT: Micros = 50;
/// Where messages move the clock, its seconds pass in no time.
const RECORDED_WAIT_PER_DEBT: Micros = 10_000;

/// One device's calculators. This is a stored format.
#[derive(Default, Serialize, Deserialize)]
pub struct Dossier {
    /// The time of its newest message, and the link time at which that came.
    pub newest: Micros,
    pub heard: Micros,
    /// Its own time at which old records are next deleted.
    pub prune_at: Micros,
    /// The link time for which all work has been put off.
    pub resume_at: Option<Micros>,
    pub tracks: Vec<Track>,
    #[serde(skip)]
    spent: i64,
    /// Its place in the queue.
    #[serde(skip)]
    pub wake: Option<Micros>,
    #[serde(skip)]
    pub is_unsaved: bool,
}

impl Dossier {
    fn new(suite: &Suite) -> Dossier {
        let tracks = suite.list.iter().map(|calculator| {
            let mut track = Track::new(calculator);
            track.machine = Some(Box::new(Machine::new(calculator, DAWN, None)));
            track
        });
        Dossier {
            newest: DAWN,
            prune_at: DAWN,
            tracks: tracks.collect(),
            ..Dossier::default()
        }
    }

    /// The device's own time, which runs on with the clock when its messages stop.
    pub fn time(&self, link: Micros) -> Micros {
        self.newest + (link - self.heard)
    }

    fn next_due(&self) -> Micros {
        self.resume_at.unwrap_or_else(|| {
            self.tracks
                .iter()
                .map(Track::next_due)
                .min()
                .unwrap_or(NEVER)
        })
    }
}

/// A source's calculators at work.
#[derive(Default)]
pub struct Desk {
    pub benches: Vec<Bench>,
    /// By the device's index.
    pub dossiers: Vec<Option<Box<Dossier>>>,
    pub unsaved: Vec<DeviceIndex>,
    /// The message in hand.
    row: Row,
    buffer: Vec<u8>,
}

impl Desk {
    pub fn place(&mut self, device: DeviceIndex) -> &mut Option<Box<Dossier>> {
        if self.dossiers.len() <= device {
            self.dossiers.resize_with(device + 1, || None);
        }
        &mut self.dossiers[device]
    }
}

pub struct Desks {
    /// One for each source.
    pub(super) each: Vec<Desk>,
    /// Link time, source and device. A device may wake early and find nothing to do.
    pub(super) queue: BTreeSet<(Micros, usize, DeviceIndex)>,
}

impl Desks {
    pub fn new(rules: &RuleSet) -> Desks {
        let desk = |suite: &Suite| Desk {
            benches: suite.list.iter().map(Bench::new).collect(),
            ..Desk::default()
        };
        Desks {
            each: rules
                .sources
                .iter()
                .map(|source| desk(&source.calculators))
                .collect(),
            queue: BTreeSet::new(),
        }
    }

    /// In link time.
    #[inline]
    pub fn next_wake(&self) -> Option<Micros> {
        self.queue.first().map(|(wake, ..)| *wake)
    }

    /// Call after any change to a dossier.
    #[inline]
    fn file(&mut self, source: usize, device: DeviceIndex) {
        let desk = &mut self.each[source];
        let Some(dossier) = &mut desk.dossiers[device] else {
            return;
        };
        if !std::mem::replace(&mut dossier.is_unsaved, true) {
            desk.unsaved.push(device);
        }
        self.schedule(source, device);
    }

    /// Makes sure that the device wakes no later than it is due.
    #[inline]
    pub(super) fn schedule(&mut self, source: usize, device: DeviceIndex) {
        let Some(dossier) = &mut self.each[source].dossiers[device] else {
            return;
        };
        let due = dossier.next_due();
        if due < dossier.wake.unwrap_or(NEVER) {
            dossier
                .wake
                .replace(due)
                .inspect(|wake| _ = self.queue.remove(&(*wake, source, device)));
            self.queue.insert((due, source, device));
        }
    }
}

/// Why a device's calculators run.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// The message in hand is the next after this time.
    Message(Micros),
    Other,
    End,
}

impl Engine {
    /// Takes the message that is in its fleet's slots. `has_arrival` says that the clock does not follow messages.
    pub(in crate::engine) fn calculate(
        &mut self,
        message: &Accepted,
        has_arrival: bool,
        effects: &mut Effects,
    ) {
        let (source, device, link) = (message.source, message.device, self.clock.link());
        let (suite, desk) = (
            &self.rules.sources[source].calculators,
            &mut self.desks.each[source],
        );
        let before = desk
            .place(device)
            .get_or_insert_with(|| Box::new(Dossier::new(suite)))
            .newest;
        // Messages without a time of their own are never late, and never merge.
        let time = if message.is_timed {
            micros(message.time)
        } else {
            micros(message.time).max(before + 1)
        };
        let (row, slots) = (&mut desk.row, &self.fleets[source].slots);
        row.time = time;
        row.too_old_for.clear();
        row.values.clear();
        row.values
            .extend(suite.columns.iter().map(|column| slots.get(column.slot)));
        match self.store_message(source, device, effects) {
            Ok(true) => {}
            Ok(false) => return,
            Err(fault) => {
                return effects.outputs.push(Output::Notice(format!(
                    "calculators lost a message: {fault}"
                )));
            }
        }
        let Some(dossier) = &mut self.desks.each[source].dossiers[device] else {
            return;
        };
        dossier.spent = (dossier.spent - CREDIT_PER_MESSAGE).max(0);
        let debt = dossier.spent - FULL_CREDIT;
        if debt <= 0 || (time >= before && dossier.resume_at.is_none()) {
            dossier.spent += if time < before {
                COST_OF_LATE_MESSAGE
            } else {
                0
            };
            self.settle(
                source,
                device,
                if time > before {
                    Cause::Message(before)
                } else {
                    Cause::Other
                },
                effects,
            );
        } else {
            let rate = if has_arrival {
                WAIT_PER_DEBT
            } else {
                RECORDED_WAIT_PER_DEBT
            };
            dossier
                .resume_at
                .get_or_insert(link + SHORTEST_WAIT + debt * rate);
            let mut report = Report::new(
                &self.rules.prefix,
                &self.fleets[source].devices[device].id,
                effects.outputs,
            );
            dossier
                .tracks
                .iter_mut()
                .for_each(|track| track.announce_synced(false, &mut report));
            self.desks.file(source, device);
        }
    }

    /// Puts the message in hand into the archive, and says whether it is news to any calculator.
    fn store_message(
        &mut self,
        source: usize,
        device: DeviceIndex,
        effects: &mut Effects,
    ) -> Fallible<bool> {
        let (definition, link) = (&self.rules.sources[source], self.clock.link());
        let (suite, id) = (
            &definition.calculators,
            &self.fleets[source].devices[device].id,
        );
        let Desk {
            benches,
            dossiers,
            row,
            buffer,
            ..
        } = &mut self.desks.each[source];
        let Some(dossier) = &mut dossiers[device] else {
            return Ok(false);
        };
        let mut archive = Archive {
            storage: effects.storage,
            source: &definition.name,
            device: id,
        };
        let mut is_new = true;
        if row.time > dossier.newest {
            (dossier.newest, dossier.heard) = (row.time, link);
        } else if let Some(old) = archive.rows(&suite.columns, row.time, row.time)?.pop() {
            is_new = false;
            if !merge(old, row, &suite.columns) {
                return Ok(false);
            }
        }
        let (is_late, now, mut is_news) = (row.time < dossier.newest, dossier.time(link), false);
        for ((calculator, track), bench) in suite.list.iter().zip(&mut dossier.tracks).zip(benches)
        {
            if calculator.feed.is_some() {
                continue;
            }
            let is_recent = row.time > track.floor && row.time >= now - calculator.history;
            if !is_late
                || is_recent
                || row.time >= track.earliest_changeable(now - calculator.history, &mut archive)?
            {
                track.mark_stale(row.time, row.time);
                is_news = true;
                continue;
            }
            row.too_old_for.extend(is_new.then(|| tag(&calculator.key)));
            bench.stats.too_old += 1;
            if bench.stats.too_old.is_power_of_two() {
                effects.outputs.push(Output::Notice(format!(
                    "calculator {} skipped a message of {id} from {}, which is too old for its history ({} so far); \
                     `history` under [state] and its `update_period` set how far that goes back",
                    calculator.key,
                    seconds(row.time),
                    bench.stats.too_old
                )));
            }
        }
        if is_news {
            archive.put_row(&suite.columns, row, buffer);
        }
        Ok(is_news)
    }

    /// Brings each of a device's calculators up to date, after those that it reads.
    fn settle(&mut self, source: usize, device: DeviceIndex, cause: Cause, effects: &mut Effects) {
        let (rules, fleet) = (&self.rules, &mut self.fleets[source]);
        let (definition, id) = (&rules.sources[source], &fleet.devices[device].id);
        let Desk {
            benches,
            dossiers,
            row,
            ..
        } = &mut self.desks.each[source];
        let Some(dossier) = &mut dossiers[device] else {
            return;
        };
        let (suite, link) = (&definition.calculators, self.clock.link());
        let mut archive = Archive {
            storage: effects.storage,
            source: &definition.name,
            device: id,
        };
        let mut report = Report {
            is_final: cause == Cause::End,
            ..Report::new(&rules.prefix, id, effects.outputs)
        };
        let was_put_off = dossier.resume_at.take().is_some();
        let hand = if let Cause::Message(before) = cause {
            Some((&*row, before))
        } else {
            None
        };
        let prunes_at = (dossier.newest >= dossier.prune_at).then(|| dossier.time(link));
        let (metadata, now, mut rerun, mut has_failed) =
            (self.metadata.of(id), self.clock.now(), 0, false);
        for (index, (calculator, bench)) in suite.list.iter().zip(benches).enumerate() {
            let (earlier, [track, ..]) = dossier.tracks.split_at_mut(index) else {
                break;
            };
            let (places, truncated) = (Surroundings(rules, calculator), bench.stats.truncated);
            let (env, archive) = (
                Env {
                    places: Some(&places),
                    seed: 0,
                },
                &mut archive,
            );
            let (loaded, progress) = (DAWN, std::mem::take(&mut track.progress));
            let mut context = Context {
                rules,
                suite,
                calculator,
                earlier,
                bench,
                archive,
                env,
                metadata,
                now,
                link,
                loaded,
                progress,
            };
            report.calculator = index;
            report
                .changes
                .iter()
                .for_each(|change| track.follow(change, &mut context));
            let outcome = track
                .update(hand.filter(|_| !was_put_off), &mut context, &mut report)
                .and_then(|rows| {
                    rerun = rerun.max(rows);
                    prunes_at
                        .filter(|_| dossier.prune_at > DAWN)
                        .map_or(Ok(()), |time| track.prune(time, &mut context))
                });
            track.progress = context.progress;
            track.announce_synced(outcome.is_ok(), &mut report);
            if let Err(fault) = outcome {
                has_failed = true;
                report.notice(format!(
                    "calculator {} cannot work on {id}: {fault}",
                    calculator.key
                ));
            }
            if truncated == 0 && bench.stats.truncated > 0 {
                let advice = "has stopped gathering, at 8 times `payload` under [limits]; `max_active` cuts long intervals";
                report.notice(format!(
                    "a counter of calculator {} {advice}",
                    calculator.key
                ));
            }
            for scratch in [&mut bench.message, &mut bench.interval, &mut bench.link] {
                let (all, interpreted) = std::mem::take(&mut scratch.evaluated);
                fleet.counters.evaluated(all, interpreted);
            }
        }
        if prunes_at.is_some() {
            dossier.prune(suite, &mut archive);
        }
        dossier.spent = dossier.spent.min(FULL_CREDIT) + rerun as i64;
        // What failed is still due, and must not be tried again at once.
        dossier.resume_at = has_failed.then_some(link + 60_000_000);
        self.desks.file(source, device);
        if !matches!(cause, Cause::Message(_)) && !self.rules.boards.is_empty() {
            self.touch_boards(source, device, true);
        }
    }

    /// Runs what is due by a link time, each at its own time.
    #[inline]
    pub(in crate::engine) fn wake_calculators(&mut self, link: Micros, effects: &mut Effects) {
        while let Some(&(wake, source, device)) = self.desks.queue.first()
            && wake <= link
            && self.clock.is_up()
        {
            self.desks.queue.pop_first();
            self.clock.step_to(wake);
            let Some(dossier) = &mut self.desks.each[source].dossiers[device] else {
                continue;
            };
            dossier.wake = None;
            if dossier.next_due() <= wake {
                self.settle(source, device, Cause::Other, effects);
            } else {
                self.desks.schedule(source, device);
            }
        }
    }

    pub(in crate::engine) fn finish_calculators(&mut self, effects: &mut Effects) {
        for source in 0..self.desks.each.len() {
            for device in 0..self.desks.each[source].dossiers.len() {
                self.settle(source, device, Cause::End, effects);
            }
        }
    }
}

/// Fills what a message lacks from an earlier one of the same time, and says whether it brought anything new.
fn merge(old: Row, new: &mut Row, columns: &[Column]) -> bool {
    for ((old, new), column) in old.values.iter().zip(&mut new.values).zip(columns) {
        *new = match (old, new.take()) {
            (Some(old), Some(new)) if column.is_whole => Some(old.overlaid(&new)),
            (old, new) => new.or_else(|| old.clone()),
        };
    }
    new.too_old_for = old.too_old_for;
    new.values != old.values
}
