//! Compares what a calculation found with what was published, and sends the difference.

use std::sync::Arc;

use ecow::EcoString;

use super::archive::{Entry, Key};
use super::assignment::Assignment;
use super::context::{Context, Fallible};
use super::interval::{Computed, Draft};
use super::{Event, EventSet};
use crate::engine::events::{Events, Publish};
use crate::engine::time::{Micros, NEVER, SECOND};

use crate::lang::Value;
use crate::lang::flespi::cast::identical;
use crate::message::escape_level;

/// Each update carries all of an interval. So once that is this long, its growth is sent at most once in a second of
/// its device's time for each so many of its bytes.
const LONG_BYTES: usize = 64 << 10;
const BYTES_PER_SECOND: usize = 4 << 10;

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

    /// Sends an event about an interval, or an empty one, if the assignment has that among its events.
    fn send(&mut self, assignment: &Assignment, event: Event, payload: &[u8]) {
        if !assignment.published.has(event) {
            return;
        }
        let is_active = if assignment.is_active {
            "true"
        } else {
            "false"
        };
        let properties = (event == Event::Last).then(|| ("active".into(), is_active.into()));
        let message = Publish {
            topic: topic(self.prefix, &assignment.key, self.device, event),
            payload: payload.to_vec(),
            retain: event.is_retained(),
            user_properties: properties.into_iter().collect(),
        };
        self.events.publish(message, Some(self.device));
    }

    /// Sends all that the broker should retain of an assignment.
    pub fn republish(&mut self, assignment: &Assignment) {
        if let Some(newest) = &assignment.newest {
            self.send(assignment, Event::Last, &newest.json);
            if assignment.is_active {
                self.send(assignment, Event::Active, &newest.json);
            }
        }
        if let Some(is_synced) = assignment.synced {
            self.send(assignment, Event::Synced, is_synced.to_string().as_bytes());
        }
    }
}

fn topic(prefix: &str, calculator: &str, device: &str, event: Event) -> String {
    let root = if event.is_retained() {
        "/state/gw/calcs/"
    } else {
        "/interval/gw/calcs/"
    };
    [
        prefix,
        root,
        calculator,
        "/devices/",
        &escape_level(device),
        "/",
        event.name(),
    ]
    .concat()
}

/// Removes all that the broker retains of one calculator on one device.
pub fn erase_retained(prefix: &str, calculator: &str, device: &str, events: &mut Events) {
    for event in Event::RETAINED {
        events.erase(topic(prefix, calculator, device, event));
    }
}

/// All the intervals that there now are from some key on.
pub struct Findings<'a> {
    pub first: Key,
    pub closed: Vec<Computed>,
    pub open: Option<Draft<'a>>,
}

fn json(entry: Option<&Entry>) -> &[u8] {
    entry.map_or(&[], |entry| &entry.json)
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
        let was_active = std::mem::replace(&mut self.is_active, is_active);
        let has_flipped = was_active != is_active;
        if has_flipped {
            let mut forms = changes.iter().filter_map(|change| change.new.as_ref());
            let ended = was_newest
                .as_ref()
                .map(|was| forms.rfind(|entry| entry.id == was.id).unwrap_or(was));
            let (event, entry) = if is_active {
                (Event::Activated, self.newest.as_ref())
            } else {
                (Event::Deactivated, ended)
            };
            report.send(self, event, json(entry));
        }
        self.announce_closed(&changes, was_newest.as_ref().filter(|_| was_active), report);
        self.retain(was_newest, has_flipped, context, report);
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
        self.announce_closed(&changes, None, report);
        self.retain(was_newest, false, context, report);
        report.changes.extend(
            changes
                .into_iter()
                .filter(|_| context.calculator.plan.is_read),
        );
        Ok(())
    }

    /// Whether `update_delay` or the interval's length holds this back, as they do when all that happened is that the
    /// open interval went on.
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
        let paused_until = self
            .paused_until
            .filter(|(time, _)| *time > context.device_time);
        self.paused_until =
            paused_until.map(|(time, _)| (time, context.link + time - context.device_time));
        if (due <= context.link && paused_until.is_none())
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
            change
                .new
                .iter()
                .for_each(|new| context.archive.put_interval(&self.key, new));
            let stats = &mut context.workspace.stats;
            let (event, count) = match (&change.old, &change.new) {
                _ if change.is_silent => continue,
                (_, None) => (Event::Deleted, &mut stats.deleted),
                (None, _) => (Event::Created, &mut stats.created),
                _ => (Event::Updated, &mut stats.updated),
            };
            *count += 1;
            report.send(
                self,
                event,
                json(change.new.as_ref().or(change.old.as_ref())),
            );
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
            mut value,
        } in found
        {
            while let Some(old) = olds.pop_if(|old| old.live_end < begin) {
                changes.push(change(Some(old), None));
            }
            let old = olds.pop_if(|old| old.begin <= end);
            let id = old.as_ref().map_or(self.last_id + 1, |old| old.id);
            self.last_id = self.last_id.max(id);
            if let Value::Map(fields) = &mut value {
                Arc::make_mut(fields).shift_insert(0, "id".into(), Value::Number(id as f64));
            }
            let same = old.as_ref().filter(|old| is_same(&old.value, &value));
            let (json, value) = match same {
                Some(old) => (old.json.clone(), old.value.clone()),
                None => (to_json(&value, old.as_ref()), value),
            };
            let new = Entry {
                key,
                id,
                begin,
                end,
                live_end: end,
                value,
                json,
            };
            if same.is_none_or(|old| old.key != key || old.live_end != end) {
                changes.push(Change {
                    is_silent: same.is_some(),
                    ..change(old, Some(new.clone()))
                });
            }
            last = Some(new);
        }
        changes.extend(olds.into_iter().rev().map(|old| change(Some(old), None)));
        (changes, last)
    }

    /// Sends `closed` for each interval that has stopped being the active one, or has changed or appeared without being it.
    fn announce_closed(
        &mut self,
        changes: &[Change],
        was_active: Option<&Entry>,
        report: &mut Report,
    ) {
        if !self.published.has(Event::Closed) {
            return;
        }
        let id = |entry: &Entry| entry.id;
        let (newest, was_active_id) = (self.newest.as_ref().map(id), was_active.map(id));
        let changes = || changes.iter().filter(|change| !change.is_silent);
        let unchanged = was_active
            .filter(|was| changes().all(|change| change.old.as_ref().map(id) != Some(was.id)));
        let changed =
            changes().filter_map(|change| Some((change.new.as_ref()?, change.old.is_some())));

        for (entry, is_known) in unchanged
            .map(|entry| (entry, true))
            .into_iter()
            .chain(changed)
        {
            if self.is_active && Some(entry.id) == newest {
                continue;
            }
            // A backlog can make an interval active again after a timer has closed it.
            let is_revised =
                is_known && (Some(entry.id) != was_active_id || entry.id == self.last_closed);
            if Some(entry.id) == newest {
                self.last_closed = entry.id;
            }
            if is_revised {
                let revised = entry
                    .value
                    .overlaid(&Value::from_iter([("revised", true.into())]));
                report.send(self, Event::Closed, revised.to_json().as_bytes());
            } else {
                report.send(self, Event::Closed, &entry.json);
            }
        }
    }

    /// Brings the retained topics up to date.
    fn retain(
        &mut self,
        was_newest: Option<Entry>,
        has_flipped: bool,
        context: &Context,
        report: &mut Report,
    ) {
        if !has_flipped && json(was_newest.as_ref()) == json(self.newest.as_ref()) {
            return;
        }
        self.revision += 1;
        let payload = json(self.newest.as_ref());
        report.send(self, Event::Last, payload);
        if self.is_active || has_flipped {
            report.send(
                self,
                Event::Active,
                if self.is_active { payload } else { &[] },
            );
        }
        let pause = payload.len() as Micros * SECOND / BYTES_PER_SECOND as Micros;
        self.paused_until = (payload.len() > LONG_BYTES)
            .then_some((context.device_time + pause, context.link + pause));
    }

    /// Follows an edit of `publish`.
    pub fn change_events(&mut self, published: EventSet, report: &mut Report) {
        let before = self.published;
        for event in Event::RETAINED
            .into_iter()
            .filter(|_| self.synced.is_some())
        {
            if before.has(event) && !published.has(event) {
                report
                    .events
                    .erase(topic(report.prefix, &self.key, report.device, event));
            }
        }
        self.published = Event::RETAINED
            .into_iter()
            .filter(|event| published.has(*event) && !before.has(*event))
            .collect();
        report.republish(self);
        self.published = published;
    }

    /// Says whether the intervals are up to date, once there has been one.
    #[inline]
    pub fn announce_synced(&mut self, is_synced: bool, report: &mut Report) {
        if self.last_id > 0 && self.synced.replace(is_synced) != Some(is_synced) {
            report.send(self, Event::Synced, is_synced.to_string().as_bytes());
        }
    }
}

/// `old` is its last form, which it is apt to be a little longer than.
fn to_json(interval: &Value, old: Option<&Entry>) -> Arc<[u8]> {
    let mut bytes = Vec::with_capacity(json(old).len() + 256);
    serde_json::to_writer(&mut bytes, interval).expect("every value has a JSON form");
    bytes.into()
}

/// In all but the time at which they were computed.
fn is_same(old: &Value, new: &Value) -> bool {
    old.as_map().zip(new.as_map()).is_some_and(|(old, new)| {
        let mut fields = old.iter().filter(|(name, _)| *name != "timestamp");
        old.len() == new.len()
            && fields.all(|(name, old)| new.get(name).is_some_and(|new| identical(old, new)))
    })
}
