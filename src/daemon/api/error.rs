//! Refusals, all of them in JSON.

use std::fmt::Display;

use axum::Json;
use axum::http::header::CONTENT_TYPE;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::BODY_BYTES;
use crate::lang::nearest;

pub const SEE_DESCRIPTION: &str = "/api/v1/openapi.json describes each request";

/// Why a request was refused.
#[derive(Debug, Serialize, ToSchema)]
pub struct Refusal {
    #[serde(skip)]
    status: StatusCode,
    /// The cause and the fix.
    error: String,
}

impl Refusal {
    pub fn new(status: StatusCode, error: impl Into<String>) -> Refusal {
        Refusal {
            status,
            error: error.into(),
        }
    }

    pub fn bad(error: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::BAD_REQUEST, error)
    }

    pub fn busy(error: impl Into<String>) -> Refusal {
        Refusal::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }

    pub fn stopping() -> Refusal {
        Refusal::busy("the daemon is stopping: ask again when it is back")
    }

    pub fn internal(failure: &dyn Display) -> Refusal {
        Refusal::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("the request failed inside the daemon: {failure}"),
        )
    }

    /// `list` is the route under `/api/v1` that shows what there is.
    pub fn unknown<'a>(
        what: &str,
        typed: &str,
        known: impl IntoIterator<Item = &'a str>,
        list: &str,
    ) -> Refusal {
        let fix = nearest(typed, known).map_or(format!("/api/v1/{list} lists them"), |it| {
            format!("did you mean `{it}`?")
        });
        Refusal::new(
            StatusCode::NOT_FOUND,
            format!("there is no {what} `{typed}`: {fix}"),
        )
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.status, Json(self)).into_response()
    }
}

pub async fn no_route() -> Refusal {
    Refusal::new(
        StatusCode::NOT_FOUND,
        format!("there is no such route: {SEE_DESCRIPTION}"),
    )
}

pub async fn no_method(method: Method) -> Refusal {
    Refusal::new(
        StatusCode::METHOD_NOT_ALLOWED,
        format!("this route does not take {method}: {SEE_DESCRIPTION}"),
    )
}

/// axum's extractors refuse in plain text.
pub async fn in_json(response: Response) -> Response {
    let status = response.status();
    let is_plain = response
        .headers()
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/plain"));
    if status == StatusCode::PAYLOAD_TOO_LARGE && is_plain {
        Refusal::new(
            status,
            format!("the body is too large: send at most {BODY_BYTES} bytes"),
        )
        .into_response()
    } else if status.is_client_error() && is_plain {
        let cause = axum::body::to_bytes(response.into_body(), BODY_BYTES)
            .await
            .unwrap_or_default();
        Refusal::new(
            status,
            format!("{}: {SEE_DESCRIPTION}", String::from_utf8_lossy(&cause)),
        )
        .into_response()
    } else {
        response
    }
}
