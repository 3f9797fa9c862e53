//! An operator's view of alarms: those that stand, the log, and acting on one.

use ecow::EcoString;

use super::Engine;
use super::last_known::Moment;
use crate::engine::boards::Occasion;
use crate::engine::events::Effects;
use crate::engine::records::{LogRecord, ResultRecord, damaged, keys, read_one};
use crate::engine::rules::{Action, Raised, Remark, State};
use crate::engine::ruleset::{Emit, Severity};
use crate::engine::storage::{Storage, StorageError};
use crate::engine::time::{DeviceIndex, Place, seconds};

/// An alarm that stands.
#[derive(Clone, Debug)]
pub struct Alarm {
    pub source: EcoString,
    pub rule: EcoString,
    pub device: EcoString,
    pub severity: Severity,
    pub state: State,
    pub is_suppressed: bool,
    pub shelved_until: Option<f64>,
    pub raised: Raised,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    #[error("the rule is no alarm, as its `emit` is not `change`: act on a `change` rule")]
    NoAlarm,
    #[error(
        "the alarm does not stand, so there is nothing to acknowledge: shelve it to silence its next rise"
    )]
    NotStanding,
}

impl Engine {
    /// Every alarm that stands, in no order. This walks only the devices that have one.
    pub fn alarms(&self) -> impl Iterator<Item = Alarm> {
        let sources = self.sources.iter().enumerate();
        let places = sources.flat_map(|(source, parts)| {
            parts
                .judge
                .devices_with_alarms()
                .map(move |device| (source, device))
        });
        places.flat_map(|(source, device)| self.alarms_of(source, device))
    }

    pub fn alarms_of(&self, source: usize, device: DeviceIndex) -> impl Iterator<Item = Alarm> {
        let (definition, device) = (
            &self.rules.sources[source],
            &self.devices[Place { source, device }],
        );
        device.alarms.all_raised().iter().map(move |raised| Alarm {
            source: definition.name.clone(),
            rule: definition.rules[raised.rule].name.clone(),
            device: device.id.clone(),
            severity: raised.severity.unwrap_or_default(),
            state: device.alarms.state(raised.rule),
            is_suppressed: device.alarms.is_suppressed(definition, raised.rule),
            shelved_until: device.alarms.shelved_until(raised.rule).map(seconds),
            raised: raised.clone(),
        })
    }

    /// The last saved result of an alarm that stands, given by its source, rule and device.
    pub fn result_of(
        &self,
        [source, rule, device]: [&str; 3],
        storage: &mut dyn Storage,
    ) -> Result<Option<Vec<u8>>, StorageError> {
        let key = keys::of_rule(keys::RESULT, source, rule, device);
        let Some(bytes) = read_one(storage, &key)? else {
            return Ok(None);
        };
        let record: ResultRecord = postcard::from_bytes(&bytes).map_err(|_| damaged(&key))?;
        Ok(Some(record.payload.to_vec()).filter(|payload| !payload.is_empty()))
    }

    /// Acknowledges or shelves a rule for a device, at the wall time `now`. Ending a shelving that there is not
    /// does nothing.
    pub fn act(
        &mut self,
        (source, rule): (usize, usize),
        device: DeviceIndex,
        (action, remark): (Action, Remark),
        now: f64,
        effects: &mut Effects,
    ) -> Result<(), ActionError> {
        let place = Place { source, device };
        let alarms = &self.devices[place].alarms;
        match action {
            _ if self.rules.sources[source].rules[rule].emit != Emit::Change => {
                return Err(ActionError::NoAlarm);
            }
            Action::Acknowledge if !alarms.is_active(rule) => return Err(ActionError::NotStanding),
            Action::Unshelve if alarms.shelved_until(rule).is_none() => return Ok(()),
            _ => {}
        }
        let moment = Moment {
            time: now,
            ..self.present(place)
        };
        self.judge_last_known(place, moment, |judge, subject, slots| {
            judge.act(subject, rule, (action, remark), slots)
        });
        self.device_changed(place);
        self.tell_groups(place, self.event_of(place), effects.storage);
        self.draw_boards(Occasion::Message, effects.storage);
        self.deliver(effects);
        Ok(())
    }

    /// Differs whenever [`Engine::alarms`] may.
    pub fn alarms_revision(&self) -> u64 {
        self.alarm_store.revision
    }

    /// About `count` of the log's entries before a number, newest first, each with its own number. It ends at
    /// those that were written before the wall time `since`.
    pub fn log_before(
        &mut self,
        (number, since): (u64, f64),
        count: usize,
        storage: &mut dyn Storage,
    ) -> Result<Vec<(u64, LogRecord)>, StorageError> {
        self.save(storage);
        let oldest = since.max(self.clock.now() - self.rules.log);
        self.alarm_store.log.before(number, count, oldest, storage)
    }
}
