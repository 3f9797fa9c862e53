//! The JSON API under `/api/v1`, and the console that is its first client.
//!
//! Handlers take from the engine thread only what is quick to copy. Whatever may be slow (evaluating, decoding,
//! querying the store) runs on a few threads of its own, through [`Api::compute`].

mod advice;
mod alarm_log;
mod alarms;
mod backtest;
mod boards;
mod bounds;
mod console;
mod csv;
mod devices;
mod error;
mod eval;
mod events;
mod explanation;
mod geofences;
mod guard;
mod history;
mod intervals;
mod messages;
mod metadata;
mod outbox;
mod positions;
mod rehearsal;
mod rules;
mod search;
mod setup;
mod status;
mod webhooks;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{DefaultBodyLimit, State};
use axum::routing::get;
use axum::{Json, Router, middleware};
use tokio::sync::Semaphore;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Shared;
use super::runner::Runner;
use crate::config::{HttpSettings, Tiles};
use error::Refusal;
use guard::Guard;

const BODY_BYTES: usize = 1 << 20;
const COMMIT_PATIENCE: Duration = Duration::from_secs(10);
const COMPUTATIONS: usize = 2;
const STREAMS: usize = 32;
const DEFAULT_PAGE: usize = 50;
const LARGEST_PAGE: usize = 1000;

type Reply<T> = Result<Json<T>, Refusal>;
type Context = State<Arc<Api>>;

/// Makes any parameter a refusal.
#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct NoParameters {}

struct Api {
    shared: Arc<Shared>,
    state_folder: PathBuf,
    tiles: Option<Tiles>,
    computations: Arc<Semaphore>,
    /// One search at a time, so that however many wait, the engine takes one step between two batches.
    searches: Semaphore,
    backtests: Arc<Semaphore>,
    streams: Arc<Semaphore>,
}

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "telerule", description = "Times are UNIX seconds. A refusal is `{\"error\": \"cause: fix\"}`."),
    components(schemas(Refusal, csv::Format, search::Order)),
    security((), ("token" = []))
)]
struct Description;

pub fn router(shared: Arc<Shared>, settings: &HttpSettings, state_folder: PathBuf) -> Router {
    let version_1 = OpenApiRouter::new()
        .routes(routes!(status::show))
        .routes(routes!(status::rejections))
        .routes(routes!(advice::list))
        .routes(routes!(rules::list))
        .routes(routes!(rules::show))
        .routes(routes!(rules::errors))
        .routes(routes!(setup::show))
        .routes(routes!(geofences::list))
        .routes(routes!(positions::list))
        .routes(routes!(webhooks::test))
        .routes(routes!(webhooks::preview))
        .routes(routes!(devices::list))
        .routes(routes!(devices::show, devices::forget))
        .routes(routes!(devices::why))
        .routes(routes!(alarms::list))
        .routes(routes!(alarm_log::list))
        .routes(routes!(alarms::acknowledge))
        .routes(routes!(alarms::shelve, alarms::unshelve))
        .routes(routes!(metadata::read, metadata::write, metadata::erase))
        .routes(routes!(intervals::list))
        .routes(routes!(history::list))
        .routes(routes!(backtest::run))
        .routes(routes!(boards::list))
        .routes(routes!(boards::preview))
        .routes(routes!(messages::list))
        .routes(routes!(messages::last))
        .routes(routes!(eval::once))
        .routes(routes!(eval::on_recent))
        .routes(routes!(eval::functions))
        .routes(routes!(outbox::list))
        .routes(routes!(outbox::retry))
        .routes(routes!(events::stream));
    let (routes, mut description) =
        OpenApiRouter::with_openapi(<Description as utoipa::OpenApi>::openapi())
            .nest("/api/v1", version_1)
            .split_for_parts();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description
        .components
        .get_or_insert_default()
        .add_security_scheme("token", bearer);
    let description =
        serde_json::value::to_raw_value(&description).expect("a description has a JSON form");
    let api = Api {
        shared,
        state_folder,
        tiles: settings.tiles.clone(),
        computations: Arc::new(Semaphore::new(COMPUTATIONS)),
        searches: Semaphore::new(1),
        backtests: Arc::new(Semaphore::new(1)),
        streams: Arc::new(Semaphore::new(STREAMS)),
    };
    routes
        .route("/api/v1/openapi.json", get(|| async { Json(description) }))
        .merge(console::router())
        .fallback(error::no_route)
        .method_not_allowed_fallback(error::no_method)
        .layer(DefaultBodyLimit::max(BODY_BYTES))
        .layer(middleware::map_response(error::in_json))
        .layer(middleware::from_fn_with_state(
            Arc::new(Guard::new(settings)),
            guard::check,
        ))
        .with_state(Arc::new(api))
}

impl Api {
    /// Runs on the engine thread, so it must be quick.
    async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Runner) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        self.shared
            .engine
            .ask(question)
            .await
            .ok_or_else(Refusal::stopping)
    }

    /// Returns once all that the engine has done is durable. `what` names the change, for a refusal.
    async fn stored(&self, what: &str) -> Result<(), Refusal> {
        let flushed = tokio::time::timeout(COMMIT_PATIENCE, self.shared.engine.flush()).await;
        flushed.map_err(|_| {
            Refusal::busy(format!(
                "{what} is in use, but not yet stored: see /readyz, and send it again"
            ))
        })
    }

    async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        // The turn goes with the work, which runs on if its request is dropped.
        let turn = self.computations.clone().acquire_owned().await;
        let done = tokio::task::spawn_blocking(move || (work(), drop(turn)).0).await;
        done.map_err(|failure| Refusal::internal(&failure))
    }
}

fn page_size(limit: Option<usize>) -> Result<usize, Refusal> {
    match limit.unwrap_or(DEFAULT_PAGE) {
        limit @ 1..=LARGEST_PAGE => Ok(limit),
        _ => Err(Refusal::bad(format!(
            "`limit` is out of range: write 1 to {LARGEST_PAGE}, and page on with `after`"
        ))),
    }
}

/// Whatever the content type says, so that a plain `curl -d` works.
fn parse<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    serde_json::from_slice(body).map_err(|fault| {
        Refusal::bad(format!(
            "the body is unreadable ({fault}): {}",
            error::SEE_DESCRIPTION
        ))
    })
}
