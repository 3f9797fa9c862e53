//! Rules as binary sensors in Home Assistant, through MQTT discovery.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::events::{Cause, Reporter, rule_topic};
use super::intake::Accepted;
use super::{Engine, Output, Publish, Rule};
use crate::lang::ones;

/// This is a stored format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discovery {
    /// The topic that Home Assistant watches.
    pub prefix: String,
}

/// Home Assistant's ids hold only `A-Za-z0-9_-`. Every other byte, and `_` itself, is spelt out so that two names
/// never share an id.
fn id(names: &[&str]) -> String {
    let spell = |byte: u8| match byte {
        b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'-' => char::from(byte).to_string(),
        _ => format!("_{byte:02x}"),
    };
    names
        .iter()
        .map(|name| name.bytes().map(spell).collect::<String>())
        .collect::<Vec<_>>()
        .join("__")
}

impl Discovery {
    pub(super) fn topic(&self, our_prefix: &str, rule: &str, device: &str) -> String {
        format!(
            "{}/binary_sensor/{}/{}/config",
            self.prefix,
            id(&[our_prefix]),
            id(&[rule, device])
        )
    }

    pub(super) fn owns(&self, topic: &str) -> bool {
        let rest = topic.strip_prefix(&self.prefix);
        rest.is_some_and(|rest| rest.starts_with("/binary_sensor/") && rest.ends_with("/config"))
    }

    fn sensor(&self, prefix: &str, rule: &Rule, device: &str) -> Output {
        let state_topic = rule_topic(prefix, &rule.name, device);
        let mut config = json!({
            "name": rule.name,
            "unique_id": id(&[prefix, &rule.name, device]),
            "state_topic": state_topic,
            "value_template": "{{ 'ON' if value_json.result else 'OFF' }}",
            "json_attributes_topic": state_topic,
            "json_attributes_template": "{{ value_json['values'] | tojson }}",
            "availability_topic": format!("{prefix}/status"),
            "device": {"identifiers": [id(&[prefix, device])], "name": device},
            "origin": {"name": "telerule"},
        });
        if let Some(class) = &rule.device_class {
            config["device_class"] = json!(class);
        }
        let (topic, payload) = (
            self.topic(prefix, &rule.name, device),
            config.to_string().into_bytes(),
        );
        Output::Publish(Publish {
            topic,
            payload,
            retain: true,
            ..Publish::default()
        })
    }
}

impl Engine {
    /// Announces each rule once it has had a verdict for this device, so a thermometer gets no leak sensor.
    pub(super) fn announce(&mut self, message: &Accepted) {
        let Some(discovery) = &self.rules.discovery else {
            return;
        };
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
            outputs: &mut self.asides,
            time: message.time,
            cause: Cause::Start,
        };
        for (word, masks) in source.compiled.masks.iter().enumerate() {
            let failing = if masks.evaluated == 0 {
                0
            } else {
                fleet.whens.failing(word)
            };
            let bits = reporter.device.rules[word];
            for bit in ones(masks.change & !failing & !bits.announced) {
                reporter.device.rules[word].announced |= 1 << bit;
                reporter.outputs.push(discovery.sensor(
                    &self.rules.prefix,
                    &source.rules[word * 64 + bit],
                    &reporter.device.id,
                ));
                // Without a retained state the sensor would show as unknown until its first alarm.
                if bits.published >> bit & 1 == 0 {
                    reporter.publish(word * 64 + bit, Some(false));
                }
            }
        }
    }
}
