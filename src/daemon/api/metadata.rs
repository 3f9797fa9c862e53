//! A device's metadata. A write is the same as a retained message on `{prefix}/metadata/{device}`, and publishes one.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, State};

use super::{Api, Context, Refusal, Reply, parse};
use crate::engine::Engine;
use crate::lang::Value;

/// Lists hold a name for each device, and metadata may be long.
const NAME_BYTES: usize = 200;

pub fn merged(engine: &Engine, id: &str) -> Value {
    engine
        .metadata(id)
        .cloned()
        .unwrap_or(Value::Map(Default::default()))
}

/// What people call a device.
pub fn name<'a>(engine: &'a Engine, id: &str) -> Option<&'a str> {
    let name = engine.metadata(id)?.member("name")?.as_text()?;
    Some(&name[..name.floor_char_boundary(NAME_BYTES)]).filter(|name| !name.trim().is_empty())
}

async fn replace(api: &Api, id: String, payload: String) -> Reply<Value> {
    let written = api.ask(move |runner| {
        runner
            .with_effects(|engine, effects| engine.write_metadata(&id, payload.into(), effects))?;
        Ok::<_, String>(merged(&runner.engine, &id))
    });
    let metadata = written.await?.map_err(Refusal::bad)?;
    api.stored("the metadata").await?;
    Ok(Json(metadata))
}

/// The metadata as `metadata()` sees it. The device need not have been heard yet.
#[utoipa::path(
    get, path = "/devices/{id}/metadata", operation_id = "read_metadata", params(("id" = String, Path)),
    responses((status = OK, body = Object))
)]
pub async fn read(State(api): Context, Path(id): Path<String>) -> Reply<Value> {
    api.ask(move |runner| Json(merged(&runner.engine, &id)))
        .await
}

/// Replaces what lies over the files' metadata, and answers with the two merged once that is stored.
#[utoipa::path(
    put, path = "/devices/{id}/metadata", operation_id = "write_metadata", params(("id" = String, Path)),
    request_body = Object, responses((status = OK, body = Object), (status = BAD_REQUEST, body = Refusal))
)]
pub async fn write(State(api): Context, Path(id): Path<String>, body: Bytes) -> Reply<Value> {
    match parse(&body)? {
        object @ Value::Map(_) => replace(&api, id, object.to_json()).await,
        _ => Err(Refusal::bad(
            "metadata is a JSON object: send such as {\"speed_limit\": 80}, or use DELETE",
        )),
    }
}

/// Leaves only the files' metadata.
#[utoipa::path(
    delete, path = "/devices/{id}/metadata", operation_id = "erase_metadata", params(("id" = String, Path)),
    responses((status = OK, body = Object))
)]
pub async fn erase(State(api): Context, Path(id): Path<String>) -> Reply<Value> {
    replace(&api, id, String::new()).await
}
