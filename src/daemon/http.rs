//! The routes for monitoring, which are open on any address.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use axum::routing::get;

use super::{Shared, metrics};

/// An engine that has not answered in this time counts as stuck.
const ENGINE_PATIENCE: Duration = Duration::from_secs(5);

pub fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route("/metrics", get(scrape))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
        .with_state(shared)
}

async fn scrape(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let counted = shared
        .engine
        .ask(|runner| metrics::copy_from_engine(&runner.engine));
    let _ = tokio::time::timeout(ENGINE_PATIENCE, counted).await;
    metrics::copy_from_daemon(&shared.health.report(), &shared.queues);
    (
        [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
        shared.metrics.render(),
    )
}

async fn alive(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    match tokio::time::timeout(ENGINE_PATIENCE, shared.engine.ask(|_| ())).await {
        Ok(Some(())) => (StatusCode::OK, "ok\n"),
        _ => (
            StatusCode::SERVICE_UNAVAILABLE,
            "the engine is not answering\n",
        ),
    }
}

async fn ready(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let report = shared.health.report().clone();
    (
        if report.is_ready() {
            StatusCode::OK
        } else {
            StatusCode::SERVICE_UNAVAILABLE
        },
        format!("{report}\n"),
    )
}
