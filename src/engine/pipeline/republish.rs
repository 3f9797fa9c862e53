//! Publishing again what the broker should retain. None of it reaches a route or a webhook.

use super::last_known::Moment;
use super::{Engine, job};
use crate::engine::boards::{Boards, Occasion};
use crate::engine::events::{Effects, Events, Output, Publish, rule_topic};
use crate::engine::records::{Kind, Name};
use crate::engine::storage::Storage;
use crate::engine::time::Place;

impl Engine {
    /// For a broker that has lost it all: standing alarms, interval states, boards and discovery.
    pub fn republish(&mut self, effects: &mut Effects) {
        for source in 0..self.sources.len() {
            self.republish_source(source, &|_, _| true, effects.storage);
        }
        self.with_boards(Occasion::Retained, effects.storage, Boards::republish);
        self.deliver(effects);
    }

    /// For a Home Assistant that has started: its sensors.
    pub fn announce_again(&mut self, effects: &mut Effects) {
        for source in 0..self.sources.len() {
            self.announce_source(source, &|_, _| true, false);
        }
        self.deliver(effects);
    }

    /// For state that has returned from being set aside.
    pub(super) fn republish_named(&mut self, names: &[Name], storage: &mut dyn Storage) {
        for source in 0..self.sources.len() {
            let names: Vec<&Name> = names
                .iter()
                .filter(|name| name.source == self.rules.sources[source].name)
                .collect();
            let wanted = |kind, own: &str| {
                names
                    .iter()
                    .any(|name| name.kind == Kind::Source || (name.kind == kind && name.own == own))
            };
            if !names.is_empty() {
                self.republish_source(source, &wanted, storage);
            }
        }
    }

    fn republish_source(
        &mut self,
        source: usize,
        wanted: &dyn Fn(Kind, &str) -> bool,
        storage: &mut dyn Storage,
    ) {
        self.save(storage);
        self.announce_source(source, wanted, true);
        let with_alarms: Vec<_> = self.sources[source].judge.devices_with_alarms().collect();
        for device in with_alarms {
            let alarms: Vec<_> = self
                .alarms_of(source, device)
                .filter(|alarm| wanted(Kind::Rule, &alarm.rule))
                .collect();
            for alarm in alarms {
                if let Ok(Some(payload)) =
                    self.result_of([&alarm.source, &alarm.rule, &alarm.device], storage)
                {
                    let topic = rule_topic(&self.rules.prefix, &alarm.rule, &alarm.device);
                    self.events.housekeeping(Output::Publish(Publish {
                        topic,
                        payload,
                        retain: true,
                        ..Publish::default()
                    }));
                } else {
                    let place = Place { source, device };
                    let moment = Moment {
                        time: alarm.raised.since,
                        ..self.present(place)
                    };
                    self.judge_last_known(place, moment, |judge, subject, slots| {
                        judge.restate(subject, alarm.raised.rule, slots)
                    });
                    self.devices.mark_unsaved(place);
                }
            }
        }
        let mut again = Events::default();
        for (_, device) in self.devices.of(source).iter() {
            if let Some(calculators) = &device.calculators {
                let job = job(
                    &self.rules,
                    source,
                    (&device.id, 0),
                    &self.metadata,
                    &self.clock,
                );
                calculators.republish(&job, |key| wanted(Kind::Calculator, key), &mut again);
            }
        }
        self.events.append_unforwarded(again);
    }

    fn announce_source(
        &mut self,
        source: usize,
        wanted: &dyn Fn(Kind, &str) -> bool,
        lacks_results: bool,
    ) {
        if self.rules.discovery.is_none() {
            return;
        }
        let all = self.rules.sources[source].rules.iter().enumerate();
        let rules: Vec<usize> = all
            .filter(|(_, rule)| wanted(Kind::Rule, &rule.name))
            .map(|(index, _)| index)
            .collect();
        for place in self
            .devices
            .places()
            .into_iter()
            .filter(|place| place.source == source)
        {
            self.judge_last_known(place, self.present(place), |judge, subject, slots| {
                judge.announce_again(subject, &rules, lacks_results, slots)
            });
            self.devices.mark_unsaved(place);
        }
    }
}
