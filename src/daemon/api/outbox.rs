//! What waits to be delivered, and what could not be.

use axum::Json;
use axum::extract::{Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Api, Context, Refusal, Reply, page_size};
use crate::daemon::store::outbox::{self, Item, OutboxEditor};

const ENTRIES_OF_A_QUEUE: usize = 10;
const PAYLOAD_BYTES: usize = 1024;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Page {
    /// The `next` of the page before.
    after: Option<i64>,
    /// How many dead letters.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct Outbox {
    /// Those in which something waits, or whose last attempt failed.
    queues: Vec<Queue>,
    /// Oldest first.
    dead_letters: Vec<DeadLetter>,
    /// Dead letters on all pages.
    total: u32,
    next: Option<i64>,
}

#[derive(Serialize, ToSchema)]
struct Queue {
    /// `mqtt`, `webhook/{name}` or `board/{name}`.
    name: String,
    depth: usize,
    /// Why its last attempt failed, with the start of the answer.
    last_error: Option<String>,
    /// UNIX seconds.
    next_attempt: Option<f64>,
    /// The first few.
    waiting: Vec<Waiting>,
}

#[derive(Serialize, ToSchema)]
struct Waiting {
    queued: f64,
    #[serde(flatten)]
    content: Content,
}

#[derive(Serialize, ToSchema)]
struct DeadLetter {
    id: i64,
    queue: String,
    failed: f64,
    reason: String,
    /// It is about to go back into its queue.
    retrying: bool,
    #[serde(flatten)]
    content: Content,
}

/// The event, or the message that triggered the call. A request's URL and headers may hold secrets, and are not shown.
#[derive(Default, Serialize, ToSchema)]
struct Content {
    topic: String,
    /// Its first kilobyte.
    payload: String,
}

impl Content {
    fn of(item: Option<&Item>) -> Content {
        item.and_then(Item::message)
            .map_or_else(Content::default, |message| Content {
                topic: message.topic.clone(),
                payload: crate::message::shown(&message.payload, PAYLOAD_BYTES).into(),
            })
    }
}

impl Api {
    /// On a connection of its own, so that no sender waits for a long count.
    pub(super) async fn with_outbox<T: Send + 'static>(
        &self,
        work: impl FnOnce(&OutboxEditor) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (folder, queues) = (self.state_folder.clone(), self.shared.queues.clone());
        self.compute(move || {
            let editor = OutboxEditor::beside(&queues.reader(), &folder);
            let editor = editor.map_err(|failure| Refusal::internal(&failure))?;
            work(&editor).map_err(|failure| Refusal::internal(&failure))
        })
        .await?
    }
}

fn read(reader: &outbox::Reader, mut after: i64, limit: usize) -> rusqlite::Result<Outbox> {
    let mut queues = Vec::new();
    for (queue, depth, state) in reader.queues()? {
        let (entries, _) = reader.entries(&queue, 0, ENTRIES_OF_A_QUEUE)?;
        let waiting = entries.iter().map(|it| Waiting {
            queued: it.queued,
            content: Content::of(it.item.as_ref()),
        });
        queues.push(Queue {
            name: queue.to_string(),
            depth,
            last_error: state.error,
            next_attempt: state.next_attempt,
            waiting: waiting.collect(),
        });
    }
    let (mut dead_letters, mut next) = (Vec::new(), None);
    // One at a time, since each may hold a payload of the largest size.
    while let Some(outbox::DeadLetter {
        id,
        queue,
        failed,
        reason,
        retrying,
        item,
    }) = reader.dead_letters(after, 1)?.pop()
    {
        if dead_letters.len() == limit {
            next = Some(after);
            break;
        }
        let content = Content::of(item.as_ref());
        dead_letters.push(DeadLetter {
            id,
            queue: queue.to_string(),
            failed,
            reason,
            retrying,
            content,
        });
        after = id;
    }
    Ok(Outbox {
        queues,
        dead_letters,
        total: reader.dead_letter_count()?,
        next,
    })
}

/// The queues, and a page of dead letters.
#[utoipa::path(
    get, path = "/outbox", operation_id = "outbox", params(Page),
    responses((status = OK, body = Outbox), (status = BAD_REQUEST, body = Refusal))
)]
pub async fn list(State(api): Context, Query(page): Query<Page>) -> Reply<Outbox> {
    let limit = page_size(page.limit)?;
    api.with_outbox(move |editor| read(&editor.reader, page.after.unwrap_or(0), limit))
        .await
        .map(Json)
}

/// A misspelt `id` must not retry them all.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Letters {
    /// Only this one, instead of all.
    id: Option<i64>,
}

#[derive(Serialize, ToSchema)]
pub struct Retried {
    retried: usize,
}

/// Sends dead letters again, and ends the webhooks' waits.
#[utoipa::path(
    post, path = "/outbox/retry", request_body = Option<Letters>,
    responses((status = OK, body = Retried), (status = "4XX", body = Refusal))
)]
pub async fn retry(State(api): Context, body: axum::body::Bytes) -> Reply<Retried> {
    let id = if body.is_empty() {
        None
    } else {
        super::parse::<Letters>(&body)?.id
    };
    match (
        api.with_outbox(move |editor| editor.end_waits().and_then(|_| editor.retry(id)))
            .await?,
        id,
    ) {
        (0, Some(id)) => Err(Refusal::unknown(
            "dead letter",
            &id.to_string(),
            [],
            "outbox",
        )),
        (retried, _) => Ok(Json(Retried { retried })),
    }
}
