//! Payloads as a source reads them, away from the engine and without a trace in it.

use chrono_tz::Tz;
use ecow::EcoString;

use super::identity::write_id;
use super::validity::Validity;
use crate::engine::ruleset::{RuleSet, Source};
use crate::lang::{Env, Inputs, Schema, Value};
use crate::message::format::sparkplug::{Birth, Births, Topic};
use crate::message::{
    Captures, Conversions, DecodeOptions, Format, TopicFilter, TopicPattern, time,
};

/// A copy of what decoding needs of a source.
pub struct Preview {
    pub source: EcoString,
    topics: Vec<TopicFilter>,
    except: Vec<TopicPattern>,
    device_fields: Vec<EcoString>,
    time_field: EcoString,
    time_format: Option<time::Pattern>,
    options: DecodeOptions,
    validity: Option<(Validity, Schema)>,
    births: Vec<(EcoString, Birth)>,
    zone: Tz,
    nesting: usize,
}

pub struct Previewed {
    pub device: String,
    pub time: f64,
    /// As it was sent, with its time as `timestamp`.
    pub sent: Value,
    /// As rules see it.
    pub seen: Value,
}

impl Preview {
    pub(super) fn new(
        source: &Source,
        rules: &RuleSet,
        births: Vec<(EcoString, Birth)>,
    ) -> Preview {
        Preview {
            source: source.name.clone(),
            topics: source.topics.clone(),
            except: source.except.clone(),
            device_fields: source
                .device_slots
                .iter()
                .map(|slot| source.field_name(*slot).into())
                .collect(),
            time_field: source.field_name(source.time_slot).into(),
            time_format: source.time_format.clone(),
            options: source.decoding.clone(),
            validity: Validity::of(source).map(|validity| (validity, source.schema.clone())),
            births,
            zone: rules.zone,
            nesting: rules.limits.nesting,
        }
    }

    /// A payload's last messages, `most` of them at most. Nothing if the source passes it over or rejects it.
    pub fn messages(
        &self,
        topic: &str,
        payload: &[u8],
        arrived: f64,
        most: usize,
    ) -> Option<Vec<Previewed>> {
        let captures = self
            .topics
            .iter()
            .find_map(|filter| filter.captures(topic))?;
        if self.except.iter().any(|pattern| pattern.matches(topic)) {
            return None;
        }
        let (device, messages) = match self.options.format {
            Format::Sparkplug => {
                let (device, messages) = self.sparkplug(topic, payload)?;
                (Some(device), self.options.spread(messages).ok()?)
            }
            _ => (
                None,
                self.options
                    .messages(payload, captures.field, self.nesting)
                    .ok()?,
            ),
        };
        let captures = Captures {
            device: device.as_deref().or(captures.device),
            ..captures
        };
        let conversions = Conversions::new(&Schema::default(), &self.options);
        let read = |message: &Value| {
            let (mut device, fields) = (String::new(), self.device_fields.iter());
            write_id(
                fields.map(|name| (&**name, message.field(name).cloned())),
                captures,
                (topic, &self.topics),
                &mut device,
            )
            .ok()?;
            let claimed = message.field(&self.time_field);
            let own = claimed
                .and_then(|it| time::seconds_by(self.time_format.as_ref(), it, self.zone, arrived));
            let time = own
                .filter(|time| time::is_plausible(*time, arrived))
                .unwrap_or(arrived);
            let sent = message.overlaid(&Value::from_iter([("timestamp", time.into())]));
            let seen = self.with_valid_position(conversions.of_message(&sent), time);
            Some(Previewed {
                device,
                time,
                sent,
                seen,
            })
        };
        Some(messages.iter().rev().take(most).filter_map(read).collect())
    }

    fn sparkplug(&self, topic: &str, payload: &[u8]) -> Option<(EcoString, Vec<Value>)> {
        let (topic, mut births) = (Topic::parse(topic)?, Births::new(usize::MAX, self.nesting));
        if let Some((id, birth)) = self.births.iter().find(|(id, _)| *id == topic.id()) {
            births.insert(id.clone(), birth.clone());
        }
        let readings = births.take(&topic, payload, 0.0).readings.ok()?;
        Some((
            topic.id(),
            readings
                .into_iter()
                .map(|reading| reading.into_message().1)
                .collect(),
        ))
    }

    fn with_valid_position(&self, message: Value, now: f64) -> Value {
        let inputs = Inputs {
            message,
            ..Inputs::empty(now)
        };
        match &self.validity {
            Some((validity, schema))
                if validity.is_invalid(&inputs.slots(schema), Env::default()) =>
            {
                validity.without_fix("", &inputs.message)
            }
            _ => inputs.message,
        }
    }
}
