//! An alarm as an alert of Alertmanager's API v2.

use chrono::{DateTime, SecondsFormat};
use ecow::EcoString;
use serde_json::{Map, json};

use crate::engine::{Alarm, LogRecord, Severity};
use crate::lang::Value;
use crate::lang::flespi::cast;

/// Alertmanager resolves an alert that it has not heard of for this many seconds. That is long, so that a restart or an
/// upgrade of ours does not tell anyone that an alarm is over.
const LAPSE: f64 = 3600.0;

/// Alertmanager tells alerts apart by these alone, so a new severity is a new alert.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Labels {
    pub source: EcoString,
    pub rule: EcoString,
    pub device: EcoString,
    pub severity: Severity,
}

impl Labels {
    pub fn of(alarm: &Alarm) -> Labels {
        Labels {
            source: alarm.source.clone(),
            rule: alarm.rule.clone(),
            device: alarm.device.clone(),
            severity: alarm.severity,
        }
    }

    pub fn of_logged(entry: &LogRecord) -> Labels {
        Labels {
            source: entry.source.clone(),
            rule: entry.rule.clone(),
            device: entry.device.clone(),
            severity: Severity::from_stored(entry.severity),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Alert {
    pub since: f64,
    annotations: Map<String, serde_json::Value>,
}

/// Alertmanager refuses other names.
fn annotation_name(name: &str) -> String {
    let name = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    if name.starts_with(|first: char| !first.is_ascii_digit()) {
        name
    } else {
        format!("_{name}")
    }
}

fn date(seconds: f64) -> String {
    let time = DateTime::from_timestamp_millis((seconds * 1e3) as i64).unwrap_or_default();
    time.to_rfc3339_opts(SecondsFormat::Millis, true)
}

impl Alert {
    pub fn new(since: f64, values: Option<&Value>, summary: Option<&str>) -> Alert {
        let values = values.and_then(Value::as_map).into_iter().flatten();
        let values = values.map(|(name, value)| (annotation_name(name), json!(cast::text(value))));
        Alert {
            since,
            annotations: values
                .chain(summary.map(|summary| ("summary".into(), json!(summary))))
                .collect(),
        }
    }

    pub fn to_json(&self, labels: &Labels, is_resolved: bool, now: f64) -> serde_json::Value {
        // A device's clock may be ahead, and an alert must not start after it ends.
        let ends = if is_resolved { now } else { now + LAPSE };
        json!({
            "labels": {"alertname": labels.rule, "device": labels.device, "source": labels.source, "severity": labels.severity},
            "annotations": self.annotations,
            "startsAt": date(self.since.min(now)),
            "endsAt": date(ends),
        })
    }
}
