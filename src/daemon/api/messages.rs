//! The recent messages, decoded as their sources decode them.

use axum::Json;
use axum::extract::State;

use serde::Serialize;
use utoipa::ToSchema;

use super::{Api, Context, Refusal, Reply};
use crate::daemon::recent::Sample;

use crate::engine::{Preview, Previewed};
use crate::lang::Value;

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
    /// As rules see it, after the source's conversions.
    #[serde(skip)]
    pub seen: Value,
}

/// Newest first.
fn decode(preview: &Preview, sample: &Sample) -> Vec<Message> {
    let previewed = preview.messages(&sample.topic, &sample.payload, sample.time, MOST_MESSAGES);
    let message = |Previewed {
                       device,
                       time,
                       sent,
                       seen,
                   }| Message {
        source: preview.source.to_string(),
        device,
        topic: sample.topic.clone(),
        time,
        data: sent,
        seen,
    };
    let mut messages = Vec::from_iter(previewed.into_iter().flatten().map(message));
    messages.sort_by(|a, b| b.time.total_cmp(&a.time));
    messages
}

impl Api {
    /// Newest first.
    pub(super) async fn recent_messages(&self) -> Result<Vec<Message>, Refusal> {
        let copied = self.ask(|runner| {
            let samples = runner.recent.messages.clone();
            let topics = Vec::from_iter(samples.iter().map(|sample| sample.topic.as_str()));
            let previews = runner.engine.previews(&topics);
            (samples, previews)
        });
        let (samples, previews) = copied.await?;
        self.compute(move || {
            let decoded = samples
                .iter()
                .rev()
                .flat_map(|sample| previews.iter().map(|preview| decode(preview, sample)));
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
