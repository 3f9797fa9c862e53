//! The recent messages, decoded as their sources decode them.

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Api, Context, Refusal, Reply, devices};
use crate::daemon::recent::Sample;
use crate::engine::{Preview, Previewed};
use crate::lang::Value;

/// An array in one payload may hold very many.
const MOST_MESSAGES: usize = 256;
/// A device may count as heard so many seconds after its message arrived.
const QUEUEING: f64 = 2.0;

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

#[derive(Serialize, ToSchema)]
pub struct Last {
    /// Null if it is not among the recent messages. The device's next one is then kept for the next request.
    message: Option<Raw>,
}

#[derive(Serialize, ToSchema)]
struct Raw {
    topic: String,
    /// As hexadecimal, if it is no text.
    payload: String,
    arrived: f64,
}

/// A device's last message, as it came.
#[utoipa::path(
    get, path = "/devices/{id}/message", operation_id = "last_message", params(("id" = String, Path), devices::Only),
    responses((status = OK, body = Last), (status = "4XX", body = Refusal))
)]
pub async fn last(
    State(api): Context,
    Path(id): Path<String>,
    Query(only): Query<devices::Only>,
) -> Reply<Last> {
    let copied = api.ask(move |runner| {
        let (source, index) = devices::find(&runner.engine, &id, only.source.as_deref())?;
        let watch = runner
            .recent
            .watch(&runner.engine.rules().sources[source].name, &id);
        let seen = runner.engine.devices(source)[index].clock.seen;
        watch.seen = Some(seen);
        let mut samples = std::mem::take(&mut watch.caught);
        let earlier = runner.recent.earlier.values();
        samples.extend(earlier.filter(|it| it.time >= seen - QUEUEING).cloned());
        samples.extend(runner.recent.messages.iter().cloned());
        let topics = Vec::from_iter(samples.iter().map(|sample| sample.topic.as_str()));
        let preview = runner.engine.previews(&topics).swap_remove(source);
        Ok::<_, Refusal>((id, preview, samples))
    });
    let (id, preview, mut samples) = copied.await??;
    let found = api.compute(move || {
        samples.sort_by(|a, b| a.time.total_cmp(&b.time));
        let is_its = |sample: &Sample| decode(&preview, sample).iter().any(|it| it.device == id);
        let sample = samples.into_iter().rfind(is_its)?;
        Some((preview.source, id, sample))
    });
    let Some((source, id, sample)) = found.await? else {
        return Ok(Json(Last { message: None }));
    };
    let message = Some(Raw {
        topic: sample.topic.clone(),
        payload: crate::message::shown(&sample.payload, usize::MAX).into(),
        arrived: sample.time,
    });
    api.shared
        .engine
        .run(move |runner| runner.recent.watch(&source, &id).caught.push(sample));
    Ok(Json(Last { message }))
}
