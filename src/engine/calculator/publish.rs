//! Compares what a calculation found with what was published, and sends the difference.

use ecow::EcoString;

use super::archive::{Entry, Key};
use super::assignment::Assignment;
use super::context::{Context, Fallible};
use super::interval::{Computed, Draft};
use crate::engine::events::{Events, Publish};
use crate::engine::time::NEVER;

use crate::lang::Value;
use crate::lang::flespi::cast::identical;
use crate::message::escape_level;

/// A change to one interval, for the calculators that read it.
pub struct Change {
    pub calculator: usize,
    pub old: Option<Entry>,
    pub new: Option<Entry>,
    /// Its published fields are as they were: only its key or its live end differs.
    pub is_silent: bool,
}

/// Where the outcome of one device's calculators goes.
pub struct Report<'a> {
    pub prefix: &'a str,
    pub device: &'a EcoString,
    pub events: &'a mut Events,
    /// The index of the calculator at work.
    pub calculator: usize,
    pub changes: Vec<Change>,
    /// At the end of a recording, when nothing is held back.
    pub is_final: bool,
}

impl<'a> Report<'a> {
    pub fn new(prefix: &'a str, device: &'a EcoString, events: &'a mut Events) -> Report<'a> {
        Report {
            prefix,
            device,
            events,
            calculator: 0,
            changes: Vec::new(),
            is_final: false,
        }
    }

    pub fn notice(&mut self, advice: String) {
        self.events.notice(advice);
    }

    fn topic(&self, root: &str, calculator: &str, leaf: &str) -> String {
        topic([self.prefix, root, calculator, self.device, leaf])
    }

    fn event(&mut self, calculator: &str, event: &str, payload: Vec<u8>) {
        let topic = self.topic("interval", calculator, event);
        self.events.publish(
            Publish {
                topic,
                payload,
                ..Publish::default()
            },
            Some(self.device),
        );
    }

    fn state(
        &mut self,
        calculator: &str,
        leaf: &str,
        payload: Vec<u8>,
        user_properties: Vec<(String, String)>,
    ) {
        let topic = self.topic("state", calculator, leaf);
        self.events.publish(
            Publish {
                topic,
                payload,
                retain: true,
                user_properties,
            },
            Some(self.device),
        );
    }

    /// Sends all that the broker should retain of an assignment.
    pub fn republish(&mut self, assignment: &Assignment) {
        let Assignment { key, is_active, .. } = assignment;
        if let Some(payload) = assignment.newest.as_ref().map(json) {
            self.state(
                key,
                "last",
                payload.clone(),
                vec![("active".into(), is_active.to_string())],
            );
            if *is_active {
                self.state(key, "active", payload, Vec::new());
            }
        }
        if let Some(is_synced) = assignment.synced {
            self.state(
                key,
                "synced",
                is_synced.to_string().into_bytes(),
                Vec::new(),
            );
        }
    }
}

fn topic([prefix, root, calculator, device, leaf]: [&str; 5]) -> String {
    [
        prefix,
        "/",
        root,
        "/gw/calcs/",
        calculator,
        "/devices/",
        &escape_level(device),
        "/",
        leaf,
    ]
    .concat()
}

/// Removes all that the broker retains of one calculator on one device.
pub fn erase_retained(prefix: &str, calculator: &str, device: &str, events: &mut Events) {
    for leaf in ["last", "active", "synced"] {
        events.erase(topic([prefix, "state", calculator, device, leaf]));
    }
}

/// All the intervals that there now are from some key on.
pub struct Findings<'a> {
    pub first: Key,
    pub closed: Vec<Computed>,
    pub open: Option<Draft<'a>>,
}

fn json(entry: &Entry) -> Vec<u8> {
    entry.value.to_json().into_bytes()
}

impl Assignment {
    pub fn publish(
        &mut self,
        findings: Findings,
        context: &mut Context,
        report: &mut Report,
    ) -> Fallible {
        let Findings {
            first,
            mut closed,
            open,
        } = findings;
        let mut is_active = false;
        if let Some(draft) = open
            .map(|it| it.is_valid(context).map(|is| is.then_some(it)))
            .transpose()?
            .flatten()
        {
            if closed.is_empty() && self.holds(first, &draft, context, report) {
                return Ok(());
            }
            is_active = draft.is_active;
            closed.extend(draft.computed(context)?);
        }
        self.held_until = None;
        if closed.is_empty()
            && !self.is_active
            && self.newest.as_ref().is_none_or(|newest| newest.key < first)
        {
            return Ok(());
        }
        let was_newest = self.newest.clone();
        let changes = self.reconcile([first, Key::at(NEVER)], closed, context, report)?;
        let has_flipped = std::mem::replace(&mut self.is_active, is_active) != is_active;
        if has_flipped {
            let mut forms = changes.iter().filter_map(|change| change.new.as_ref());
            let ended = was_newest
                .as_ref()
                .map(|was| forms.rfind(|entry| entry.id == was.id).unwrap_or(was));
            let (event, entry) = if is_active {
                ("activated", self.newest.as_ref())
            } else {
                ("deactivated", ended)
            };
            report.event(&self.key, event, entry.map(json).unwrap_or_default());
        }
        self.retain(was_newest, has_flipped, report);
        report.changes.extend(
            changes
                .into_iter()
                .filter(|_| context.calculator.plan.is_read),
        );
        Ok(())
    }

    /// Publishes the intervals that there now are between two keys, none of which is open.
    pub fn correct(
        &mut self,
        range: [Key; 2],
        found: Vec<Computed>,
        context: &mut Context,
        report: &mut Report,
    ) -> Fallible {
        let was_newest = self.newest.clone();
        let changes = self.reconcile(range, found, context, report)?;
        self.retain(was_newest, false, report);
        report.changes.extend(
            changes
                .into_iter()
                .filter(|_| context.calculator.plan.is_read),
        );
        Ok(())
    }

    /// Whether `update_delay` holds this back, as it does when all that happened is that the open interval went on.
    #[inline]
    fn holds(&mut self, first: Key, draft: &Draft, context: &Context, report: &mut Report) -> bool {
        let (calculator, open) = (context.calculator, draft.open);
        let due = self
            .held_until
            .unwrap_or(context.link + calculator.update_delay);
        let Some(newest) = self
            .newest
            .as_mut()
            .filter(|newest| newest.key == first && open.key == first)
        else {
            return false;
        };
        if due <= context.link
            || report.is_final
            || draft.is_active != self.is_active
            || open.end < newest.live_end
        {
            return false;
        }
        self.held_until = Some(due);
        if calculator.plan.is_read {
            let (old, new) = (
                Some(newest.clone()),
                Some(Entry {
                    live_end: open.end,
                    ..newest.clone()
                }),
            );
            report.changes.push(Change {
                calculator: report.calculator,
                old,
                new,
                is_silent: true,
            });
        }
        newest.live_end = open.end;
        true
    }

    /// Puts what was found in place of the stored intervals of a range, and sends their events.
    fn reconcile(
        &mut self,
        [first, until]: [Key; 2],
        found: Vec<Computed>,
        context: &mut Context,
        report: &mut Report,
    ) -> Fallible<Vec<Change>> {
        let mut olds = match &self.newest {
            Some(newest) if newest.key > first => {
                context
                    .archive
                    .latest(&self.key, until, |old| old.key >= first)?
            }
            newest => newest
                .iter()
                .filter(|newest| (first..until).contains(&newest.key))
                .cloned()
                .collect(),
        };
        if let Some((old, newest)) = olds
            .first_mut()
            .zip(self.newest.as_ref())
            .filter(|(old, it)| old.key == it.key)
        {
            old.live_end = newest.live_end;
        }
        let had_any = !olds.is_empty();
        let (mut changes, last) = self.pair(olds, found, report.calculator);
        changes.sort_by_key(|change| (change.new.is_some(), change.old.is_none()));
        for Change { old, new, .. } in &changes {
            if let Some(old) = old
                .as_ref()
                .filter(|old| new.as_ref().is_none_or(|new| new.key != old.key))
            {
                context.archive.delete_interval(&self.key, old.key);
            }
        }
        for change in &changes {
            let payload = change
                .new
                .as_ref()
                .or(change.old.as_ref())
                .map(json)
                .unwrap_or_default();
            change
                .new
                .iter()
                .for_each(|new| context.archive.put_interval(&self.key, new, &payload));
            let stats = &mut context.workspace.stats;
            let (event, count) = match (&change.old, &change.new) {
                _ if change.is_silent => continue,
                (_, None) => ("deleted", &mut stats.deleted),
                (None, _) => ("created", &mut stats.created),
                _ => ("updated", &mut stats.updated),
            };
            *count += 1;
            report.event(&self.key, event, payload);
        }
        if self.newest.as_ref().is_none_or(|newest| newest.key < until) {
            match last {
                Some(last) => self.newest = Some(last),
                None if had_any => self.newest = context.archive.last_before(&self.key, first)?,
                None => {}
            }
        }
        Ok(changes)
    }

    /// Gives each interval the id of the earliest unclaimed old one that it overlaps; `olds` are newest first. Returns
    /// what has changed, and the last interval.
    fn pair(
        &mut self,
        mut olds: Vec<Entry>,
        found: Vec<Computed>,
        calculator: usize,
    ) -> (Vec<Change>, Option<Entry>) {
        let (mut changes, mut last) = (Vec::new(), None);
        let change = |old, new| Change {
            calculator,
            old,
            new,
            is_silent: false,
        };
        for Computed {
            key,
            begin,
            end,
            value,
        } in found
        {
            while let Some(old) = olds.pop_if(|old| old.live_end < begin) {
                changes.push(change(Some(old), None));
            }
            let old = olds.pop_if(|old| old.begin <= end);
            let id = old.as_ref().map_or(self.last_id + 1, |old| old.id);
            self.last_id = self.last_id.max(id);
            let fields = value
                .as_map()
                .into_iter()
                .flatten()
                .map(|(name, value)| (name.clone(), value.clone()));
            let value = [("id".into(), Value::Number(id as f64))]
                .into_iter()
                .chain(fields)
                .collect();
            let mut new = Entry {
                key,
                id,
                begin,
                end,
                live_end: end,
                value,
            };
            match old {
                Some(old) if is_same(&old.value, &new.value) => {
                    new.value = old.value.clone();
                    if old.key != key || old.live_end != end {
                        changes.push(Change {
                            is_silent: true,
                            ..change(Some(old), Some(new.clone()))
                        });
                    }
                }
                old => changes.push(change(old, Some(new.clone()))),
            }
            last = Some(new);
        }
        changes.extend(olds.into_iter().rev().map(|old| change(Some(old), None)));
        (changes, last)
    }

    /// Brings the retained topics up to date.
    fn retain(&mut self, was_newest: Option<Entry>, has_flipped: bool, report: &mut Report) {
        if !has_flipped
            && was_newest.as_ref().map(|was| &was.value) == self.newest.as_ref().map(|it| &it.value)
        {
            return;
        }
        self.revision += 1;
        let payload = self.newest.as_ref().map(json).unwrap_or_default();
        let active = if self.is_active {
            payload.clone()
        } else {
            Vec::new()
        };
        report.state(
            &self.key,
            "last",
            payload,
            vec![("active".into(), self.is_active.to_string())],
        );
        if self.is_active || has_flipped {
            report.state(&self.key, "active", active, Vec::new());
        }
    }

    /// Says whether the intervals are up to date, once there has been one.
    #[inline]
    pub fn announce_synced(&mut self, is_synced: bool, report: &mut Report) {
        if self.last_id > 0 && self.synced.replace(is_synced) != Some(is_synced) {
            report.state(
                &self.key,
                "synced",
                is_synced.to_string().into_bytes(),
                Vec::new(),
            );
        }
    }
}

/// In all but the time at which they were computed.
fn is_same(old: &Value, new: &Value) -> bool {
    old.as_map().zip(new.as_map()).is_some_and(|(old, new)| {
        let mut fields = old.iter().filter(|(name, _)| *name != "timestamp");
        old.len() == new.len()
            && fields.all(|(name, old)| new.get(name).is_some_and(|new| identical(old, new)))
    })
}
