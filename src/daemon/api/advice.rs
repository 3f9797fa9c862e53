//! Rules that quietly do not do what their author meant.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Context, Reply};
use crate::engine::Advice;

#[derive(Serialize, ToSchema)]
pub struct AllAdvice {
    /// What loading found, and then what messages have shown since.
    advice: Vec<Advice>,
}

/// What was seen that makes a rule useless, and what mends it.
#[utoipa::path(get, path = "/advice", operation_id = "advice", responses((status = OK, body = AllAdvice)))]
pub async fn list(State(api): Context) -> Reply<AllAdvice> {
    let advice =
        api.ask(|runner| [runner.engine.rules().advice.clone(), runner.engine.advice()].concat());
    Ok(Json(AllAdvice {
        advice: advice.await?,
    }))
}
