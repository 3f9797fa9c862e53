//! What calculators keep: saving it, restoring it under other rules, and deleting what is too old.

use super::archive::{Archive, Key};
use super::context::{Context, Fallible};
use super::desk::{Desks, Dossier};
use super::publish::Report;
use super::track::Track;
use super::{DAWN, Suite};
use crate::engine::clock::{Micros, NEVER};
use crate::engine::layout::keys;
use crate::engine::lifecycle::read_all;
use crate::engine::{DeviceIndex, Effects, Engine, Storage};

/// After an edit, devices are recalculated this far apart, so that messages are taken in between.
const STAGGER: Micros = 1000;

/// Old records are deleted so many times in the length of the history, but at most once a minute.
const PRUNINGS: Micros = 8;
const SHORTEST_PRUNING: Micros = 60_000_000;

impl Track {
    /// The earliest time at which a message still counts: the horizon, or the start of an interval that reaches it.
    pub(super) fn earliest_changeable(
        &self,
        horizon: Micros,
        archive: &mut Archive,
    ) -> Fallible<Micros> {
        let active = self
            .newest
            .as_ref()
            .filter(|newest| self.is_active || newest.live_end >= horizon);
        let mut earliest = active.map_or(horizon, |newest| newest.begin.min(horizon));
        archive.look_back(&self.key, NEVER, |stored| {
            earliest = earliest.min(if stored.end >= horizon {
                stored.begin
            } else {
                NEVER
            });
            stored.end >= horizon
        })?;
        Ok(earliest.max(self.floor + 1))
    }

    /// Deletes the checkpoints that no message can now come before, and intervals that have expired.
    pub(super) fn prune(&mut self, now: Micros, context: &mut Context) -> Fallible {
        let calculator = context.calculator;
        let earliest = self.earliest_changeable(now - calculator.history, context.archive)?;
        let Some(base) = self.checkpoint_before(earliest, context)? else {
            return Ok(());
        };
        context
            .archive
            .delete_checkpoints(&self.key, [DAWN, base.time]);
        (self.floor, self.needed) = (base.time, base.earliest_open(calculator));
        self.restart = base
            .open
            .as_ref()
            .map_or(self.needed.max(base.closed_until + 1), |open| open.begin);

        // Recalculation would bring back an interval that it can reach, and `last` needs the newest.
        let Some(newest) = &self.newest else {
            return Ok(());
        };
        let (mut expired, mut bytes) = (None, 0);
        let kept = base.frontier().min(Key::at(self.restart)).min(newest.key);
        let oldest = if calculator.intervals_ttl > 0 {
            now - calculator.intervals_ttl
        } else {
            DAWN
        };
        let start = if calculator.intervals_rotate > 0 {
            NEVER
        } else {
            oldest
        };
        context.archive.look_back(&self.key, start, |stored| {
            bytes += stored.json.len();
            let is_too_many = (1..bytes).contains(&calculator.intervals_rotate);
            expired =
                (stored.key < kept && (is_too_many || stored.end < oldest)).then_some(stored.key);
            expired.is_none()
        })?;
        expired.inspect(|key| {
            context
                .archive
                .delete_intervals_before(&self.key, key.next())
        });
        Ok(())
    }
}

impl Dossier {
    /// Deletes the messages that no calculator needs, once each has pruned its own records.
    pub(super) fn prune(&mut self, suite: &Suite, archive: &mut Archive) {
        let fed = || {
            suite
                .list
                .iter()
                .zip(&self.tracks)
                .filter(|(calculator, _)| calculator.feed.is_none())
        };
        if let Some(needed) = fed()
            .map(|(_, track)| track.needed)
            .min()
            .filter(|needed| *needed > DAWN)
        {
            archive.delete_rows_before(needed.min(self.newest));
        }
        let history = fed()
            .map(|(calculator, _)| calculator.history)
            .max()
            .unwrap_or(0);
        self.prune_at = self.newest + (history / PRUNINGS).max(SHORTEST_PRUNING);
    }

    /// Keeps the tracks of these calculators, in their order, and drops the rest. Says whether anything differs.
    fn adapt(
        &mut self,
        suite: &Suite,
        archive: &mut Archive,
        report: &mut Report,
    ) -> Fallible<bool> {
        let (mut old, mut differs) = (std::mem::take(&mut self.tracks), false);
        for calculator in &suite.list {
            let known = old
                .iter()
                .position(|track| track.key == calculator.key)
                .map(|index| old.swap_remove(index));
            differs |= known
                .as_ref()
                .is_none_or(|track| track.fingerprint != calculator.fingerprint);
            let mut track = known.unwrap_or_else(|| Track::new(calculator));
            if track.last_id > 0 {
                track.newest = archive.last_before(&track.key, Key::at(NEVER))?;
            }
            self.tracks.push(track);
        }
        for track in &old {
            archive.delete_calculator(&track.key);
            report.erase(track);
        }
        if suite.list.is_empty() {
            archive.delete_device();
        }
        Ok(differs || !old.is_empty())
    }
}

impl Engine {
    pub(in crate::engine) fn save_calculators(&mut self, storage: &mut dyn Storage) {
        let mut record = Vec::new();
        for ((source, fleet), desk) in self
            .rules
            .sources
            .iter()
            .zip(&self.fleets)
            .zip(&mut self.desks.each)
        {
            for device in desk.unsaved.drain(..) {
                let Some(dossier) = desk.dossiers[device].as_mut().filter(|it| it.is_unsaved)
                else {
                    continue;
                };
                dossier.is_unsaved = false;
                record.clear();
                postcard::to_io(dossier, &mut record).expect("a dossier can be written");
                Archive {
                    storage,
                    source: &source.name,
                    device: &fleet.devices[device].id,
                }
                .put_dossier(&record);
            }
        }
    }

    /// Reads what was saved, perhaps under other rules. The devices must be in place.
    pub(in crate::engine) fn restore_calculators(&mut self, effects: &mut Effects) -> Fallible {
        let old = std::mem::replace(&mut self.desks, Desks::new(&self.rules));
        for bench in self
            .desks
            .each
            .iter_mut()
            .flat_map(|desk| &mut desk.benches)
        {
            let mut earlier = old.each.iter().flat_map(|desk| &desk.benches);
            earlier
                .find(|old| old.stats.key == bench.stats.key)
                .inspect(|old| bench.stats = old.stats.clone());
        }
        drop(old);
        let mut stored = Vec::new();
        read_all(effects.storage, keys::DOSSIER, |key, record| {
            let (source, id) = std::str::from_utf8(key.strip_suffix(&[0xFF])?)
                .ok()?
                .split_once('\0')?;
            stored.push((
                source.to_owned(),
                id.to_owned(),
                postcard::from_bytes::<Box<Dossier>>(record).ok()?,
            ));
            Some(())
        })?;
        let (none, mut resume_at) = (Suite::default(), self.clock.link());
        for (name, id, mut dossier) in stored {
            let source = self
                .rules
                .sources
                .iter()
                .position(|source| source.name == name);
            let place =
                source.and_then(|source| Some((source, self.fleets[source].devices.find(&id)?)));
            let suite = place.map_or(&none, |(source, _)| &self.rules.sources[source].calculators);
            let mut archive = Archive {
                storage: effects.storage,
                source: &name,
                device: &id,
            };
            let differs = dossier.adapt(
                suite,
                &mut archive,
                &mut Report::new(&self.rules.prefix, &id, effects.outputs),
            )?;
            let Some((source, device)) = place.filter(|_| !suite.list.is_empty()) else {
                continue;
            };
            if differs {
                (dossier.resume_at, dossier.is_unsaved) = (Some(resume_at), true);
                self.desks.each[source].unsaved.push(device);
                resume_at += STAGGER;
            }
            *self.desks.each[source].place(device) = Some(dossier);
            self.desks.schedule(source, device);
        }
        Ok(())
    }

    pub(in crate::engine) fn forget_calculators(
        &mut self,
        source: usize,
        device: DeviceIndex,
        effects: &mut Effects,
    ) {
        let Some(dossier) = self.desks.each[source]
            .dossiers
            .get_mut(device)
            .and_then(Option::take)
        else {
            return;
        };
        dossier
            .wake
            .inspect(|wake| _ = self.desks.queue.remove(&(*wake, source, device)));
        let id = &self.fleets[source].devices[device].id;
        let mut archive = Archive {
            storage: effects.storage,
            source: &self.rules.sources[source].name,
            device: id,
        };
        let mut report = Report::new(&self.rules.prefix, id, &mut self.asides);
        for track in &dossier.tracks {
            archive.delete_calculator(&track.key);
            report.erase(track);
        }
        archive.delete_device();
    }
}
