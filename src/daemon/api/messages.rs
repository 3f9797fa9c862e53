//! The recent messages, decoded as their sources decode them.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use chrono_tz::Tz;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Api, Context, Refusal, Reply};
use crate::daemon::recent::Sample;
use crate::engine::trial::with_time;
use crate::engine::{RuleSet, Source};
use crate::lang::Value;
use crate::message::{self, TopicFilter};

/// An array in one payload may hold very many.
const MOST_MESSAGES: usize = 256;

#[derive(Serialize, ToSchema)]
pub struct Messages {
    /// Newest first.
    messages: Vec<Message>,
}

#[derive(Serialize, ToSchema)]
pub struct Message {
    pub source: String,
    pub device: String,
    topic: String,
    pub time: f64,
    #[schema(value_type = Object)]
    pub data: Value,
    #[serde(skip)]
    pub numbers: Arc<[String]>,
}

/// What decoding needs of a source, which itself stays on the engine thread.
struct Reading {
    source: String,
    topics: Vec<TopicFilter>,
    device_field: Option<String>,
    time_field: String,
    numbers: Arc<[String]>,
    zone: Tz,
    nesting: usize,
}

impl Reading {
    fn of(source: &Source, rules: &RuleSet) -> Reading {
        Reading {
            source: source.name.to_string(),
            topics: source.topics.clone(),
            device_field: source
                .device_slot
                .map(|slot| source.field_name(slot).into()),
            time_field: source.field_name(source.time_slot).into(),
            numbers: source.numbers.as_slice().into(),
            zone: rules.zone,
            nesting: rules.limits.nesting,
        }
    }

    /// Newest first.
    fn decode(&self, sample: &Sample) -> Option<Vec<Message>> {
        let captures = self
            .topics
            .iter()
            .find_map(|filter| filter.captures(&sample.topic))?;
        let read = |part: &Value| {
            let device = match self.device_field.as_ref().map(|field| part.field(field)) {
                None => captures.device.unwrap_or(&sample.topic).to_owned(),
                Some(Some(Value::Text(text))) => text.to_string(),
                Some(Some(number @ (Value::Number(_) | Value::Integer { .. }))) => number.to_json(),
                Some(_) => captures.device?.to_owned(),
            };
            let (data, time) = with_time(part, &self.time_field, self.zone, sample.time);
            let (source, topic) = (self.source.clone(), sample.topic.clone());
            Some(Message {
                source,
                device,
                topic,
                time,
                data,
                numbers: self.numbers.clone(),
            })
        };
        let parts = message::messages(&sample.payload, captures.field, self.nesting).ok()?;
        let mut messages: Vec<Message> = parts
            .iter()
            .rev()
            .take(MOST_MESSAGES)
            .filter_map(read)
            .collect();
        messages.sort_by(|a, b| b.time.total_cmp(&a.time));
        Some(messages)
    }
}

impl Api {
    /// Newest first.
    pub(super) async fn recent_messages(&self) -> Result<Vec<Message>, Refusal> {
        let copied = self.ask(|runner| {
            let rules = runner.engine.rules();
            let readings: Vec<_> = rules
                .sources
                .iter()
                .map(|source| Reading::of(source, rules))
                .collect();
            (runner.recent.messages.clone(), readings)
        });
        let (samples, readings) = copied.await?;
        self.compute(move || {
            let decoded = samples
                .iter()
                .rev()
                .flat_map(|sample| readings.iter().filter_map(|it| it.decode(sample)));
            decoded.flatten().take(MOST_MESSAGES).collect()
        })
        .await
    }
}

/// A sample of the latest messages, which is kept in memory only.
#[utoipa::path(get, path = "/messages", operation_id = "messages", responses((status = OK, body = Messages)))]
pub async fn list(State(api): Context) -> Reply<Messages> {
    Ok(Json(Messages {
        messages: api.recent_messages().await?,
    }))
}
