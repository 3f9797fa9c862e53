//! Rules as binary sensors in Home Assistant, through MQTT discovery.

use serde_json::json;

use super::events::{Output, Publish, rule_topic};
use crate::message::escape_listed;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Discovery {
    /// The topic that Home Assistant watches.
    pub prefix: String,
    /// Where we say whether we are online.
    pub status_topic: String,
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

/// The classes of Home Assistant's binary sensors.
pub const DEVICE_CLASSES: &[&str] = &[
    "battery",
    "battery_charging",
    "carbon_monoxide",
    "cold",
    "connectivity",
    "door",
    "garage_door",
    "gas",
    "heat",
    "light",
    "lock",
    "moisture",
    "motion",
    "moving",
    "occupancy",
    "opening",
    "plug",
    "power",
    "presence",
    "problem",
    "running",
    "safety",
    "smoke",
    "sound",
    "tamper",
    "update",
    "vibration",
    "window",
];

/// Where a sensor is described, under Home Assistant's prefix.
pub fn sensor_topic(prefix: &str, our_prefix: &str, rule: &str, device: &str) -> String {
    format!(
        "{prefix}/binary_sensor/{}/{}/config",
        id(&[our_prefix]),
        id(&[rule, device])
    )
}

impl Discovery {
    pub(super) fn owns(&self, topic: &str) -> bool {
        let rest = topic.strip_prefix(&self.prefix);
        rest.is_some_and(|rest| rest.starts_with("/binary_sensor/") && rest.ends_with("/config"))
    }

    pub(super) fn sensor(
        &self,
        [prefix, escape]: [&str; 2],
        rule: &str,
        class: Option<&str>,
        device: &str,
    ) -> Output {
        let state_topic = rule_topic(prefix, rule, device);
        let state_topic = [prefix, &escape_listed(&state_topic[prefix.len()..], escape)].concat();
        let mut config = json!({
            "name": rule,
            "unique_id": id(&[prefix, rule, device]),
            "state_topic": state_topic,
            "value_template": "{{ 'ON' if value_json.result else 'OFF' }}",
            "json_attributes_topic": state_topic,
            "json_attributes_template": "{{ value_json['values'] | tojson }}",
            "availability_topic": self.status_topic,
            "device": {"identifiers": [id(&[prefix, device])], "name": device},
            "origin": {"name": "telerule"},
        });
        if let Some(class) = class {
            config["device_class"] = json!(class);
        }
        let (topic, payload) = (
            sensor_topic(&self.prefix, prefix, rule, device),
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
