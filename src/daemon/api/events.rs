//! Our events as a server-sent stream. A viewer that falls behind misses some, and is told how many.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{Stream, StreamExt, stream};
use serde::Deserialize;
use serde_json::json;
use tokio::sync::OwnedSemaphorePermit;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::{Instant, sleep_until};
use utoipa::IntoParams;

use super::{Context, Refusal, STREAMS};
use crate::engine::Publish;
use crate::message::TopicFilter;

/// Viewers share a thread with the senders, so each gets only this many bytes of payload in a turn.
const BYTES_OF_A_TURN: usize = 128 << 10;
const TURN: Duration = Duration::from_millis(100);
/// What looking at an event counts for, whether or not it is sent.
const BYTES_OF_A_LOOK: usize = 64;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// An MQTT topic filter, such as `telerule/rule/#`.
    topic: Option<String>,
}

struct Viewer {
    events: Receiver<Arc<Publish>>,
    filter: Option<TopicFilter>,
    turn_began: Instant,
    bytes: usize,
    _seat: OwnedSemaphorePermit,
}

impl Viewer {
    async fn next(&mut self) -> Option<Event> {
        loop {
            if self.bytes >= BYTES_OF_A_TURN {
                sleep_until(self.turn_began + TURN).await;
                (self.turn_began, self.bytes) = (Instant::now(), 0);
            }
            self.bytes += BYTES_OF_A_LOOK;
            match self.events.recv().await {
                Ok(event)
                    if self
                        .filter
                        .as_ref()
                        .is_none_or(|filter| filter.matches(&event.topic)) =>
                {
                    self.bytes += event.payload.len();
                    return Some(Event::default().data(in_json(&event).to_string()));
                }
                Ok(_) => {}
                Err(RecvError::Lagged(count)) => {
                    return Some(Event::default().event("missed").data(count.to_string()));
                }
                Err(RecvError::Closed) => return None,
            }
        }
    }
}

fn in_json(
    Publish {
        topic,
        payload,
        retain,
        ..
    }: &Publish,
) -> serde_json::Value {
    let as_text =
        |_| json!((!payload.is_empty()).then(|| crate::message::shown(payload, usize::MAX)));
    json!({"topic": topic, "payload": serde_json::from_slice(payload).unwrap_or_else(as_text), "retain": retain})
}

/// Each event that is published from now on.
#[utoipa::path(
    get, path = "/events", operation_id = "events", params(Wanted),
    responses(
        (status = OK, body = String, content_type = "text/event-stream",
         description = "Each `data` is `{\"topic\", \"payload\", \"retain\"}`. An event named `missed` gives a count"),
        (status = BAD_REQUEST, body = Refusal)
    )
)]
pub async fn stream(
    State(api): Context,
    Query(wanted): Query<Wanted>,
) -> Result<Sse<impl Stream<Item = Result<Event, Infallible>>>, Refusal> {
    let filter = wanted.topic.as_deref().map(TopicFilter::parse).transpose();
    let filter =
        filter.map_err(|fault| Refusal::bad(format!("`topic` is not a topic filter: {fault}")))?;
    let seat = api.streams.clone().try_acquire_owned();
    let seat = seat.map_err(|_| {
        Refusal::busy(format!(
            "{STREAMS} streams are open: close one, or subscribe by MQTT"
        ))
    })?;
    let viewer = Viewer {
        events: api.shared.events.subscribe(),
        filter,
        turn_began: Instant::now(),
        bytes: 0,
        _seat: seat,
    };
    let events = stream::unfold(viewer, |mut viewer| async {
        Some((viewer.next().await?, viewer))
    });
    // Some clients and proxies show nothing of a response until its body has begun.
    let opening = stream::iter([Event::default().comment("connected")]);
    Ok(Sse::new(opening.chain(events).map(Ok)).keep_alive(KeepAlive::default()))
}
