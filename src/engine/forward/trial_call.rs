//! A made-up call, by which a webhook is tried.

use serde_json::json;

use super::Webhook;
use crate::engine::events::{Call, Publish};

const DEVICE: &str = "test-device";

/// What a trial call is made of. What is left out is made up.
pub struct TrialCall {
    pub id: String,
    pub time: f64,
    /// By default the webhook's first, with its wildcards filled in.
    pub topic: Option<String>,
    /// By default the result of a rule.
    pub payload: Option<String>,
}

impl TrialCall {
    pub fn new(time: f64, serial: u64) -> TrialCall {
        TrialCall {
            id: format!("test_{serial:016x}"),
            time,
            topic: None,
            payload: None,
        }
    }

    /// `prefix` is that of our own topics.
    pub fn to(&self, webhook: &Webhook, prefix: &str) -> Call {
        let topic = self.topic.clone().unwrap_or_else(|| sample_topic(webhook));
        let payload = self.payload.clone().unwrap_or_else(|| {
            let rule = topic
                .strip_prefix(prefix)
                .and_then(|rest| rest.strip_prefix("/rule/")?.split('/').next());
            let result = json!({
                "id": self.id,
                "rule": rule.unwrap_or("test"),
                "device": DEVICE,
                "timestamp": self.time as u64,
                "result": true,
                "values": {},
                "severity": "info",
                "summary": "This is a test call from telerule",
            });
            result.to_string()
        });
        Call {
            about: Default::default(),
            device: None,
            webhook: webhook.name.clone(),
            trigger: Publish {
                topic,
                payload: payload.into(),
                ..Publish::default()
            },
            time: self.time,
        }
    }
}

fn sample_topic(webhook: &Webhook) -> String {
    let filter = webhook
        .triggers
        .first()
        .map_or("", |trigger| &trigger.plain);
    let levels = filter.split('/').map(|level| match level {
        "+" | "#" | "{device}" | "{field}" => DEVICE,
        _ => level.split(',').next().unwrap_or(level),
    });
    levels.collect::<Vec<_>>().join("/")
}
