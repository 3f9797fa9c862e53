//! Trying a webhook: one real call, or a draft of its body.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::explanation::Problem;
use super::{Context, NoParameters, Refusal, Reply, parse};
use crate::daemon::clock;
use crate::daemon::senders::{Exchange, Http, attempt};
use crate::engine::Publish;
use crate::engine::forward::{Progress, Template, TrialCall, Verdict};
use crate::engine::trial::TrialContext;
use crate::lang::{Dialect, Setting, Severity, Value};

/// Each placeholder has its own budget, so this bounds the whole.
const TEMPLATE_BYTES: usize = 8 << 10;
const PAYLOAD_BYTES: usize = 16 << 10;

#[derive(Serialize, ToSchema)]
pub struct Tested {
    delivered: bool,
    /// Of the last answer, if one came.
    status: Option<u16>,
    /// Why it was not delivered.
    error: Option<String>,
    /// Values that its templates name and the made-up message lacks.
    absent: Vec<String>,
}

/// Makes one real call with a made-up result, as `telerule webhook test` does. It is not tried again, or counted.
#[utoipa::path(
    post, path = "/webhooks/{name}/test", operation_id = "test_webhook", params(("name" = String, Path)),
    responses((status = OK, body = Tested), (status = "4XX", body = Refusal))
)]
pub async fn test(
    State(api): Context,
    Path(name): Path<String>,
    _: Query<NoParameters>,
) -> Reply<Tested> {
    let found = api.ask(move |runner| {
        let rules = runner.engine.rules();
        let webhooks = || rules.forwards.webhooks.iter();
        let unknown = || {
            Refusal::unknown(
                "webhook",
                &name,
                webhooks().map(|it| it.name.as_str()),
                "setup",
            )
        };
        let webhook = webhooks().find(|it| it.name == name).ok_or_else(unknown)?;
        Ok::<_, Refusal>((webhook.clone(), rules.prefix.clone()))
    });
    let (webhook, prefix) = found.await??;
    let trial = TrialCall::new(clock::now(), fastrand::u64(..));
    let (call, mut status) = (trial.to(&webhook, &prefix), None);
    let note = |exchange: Exchange| {
        status = match exchange {
            Exchange::Request(_) => None,
            Exchange::Answer(answer) => Some(answer.status),
        }
    };
    let made = attempt(
        &Http::default(),
        &webhook,
        &call,
        &trial.id,
        Progress::default(),
        note,
    )
    .await;
    let error = match made.verdict {
        Verdict::Proceed => None,
        Verdict::Retry(reason) | Verdict::Fail(reason) => Some(webhook.starred(&reason)),
    };
    Ok(Json(Tested {
        delivered: error.is_none(),
        status,
        error,
        absent: made.absent.iter().map(ToString::to_string).collect(),
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BodyDraft {
    /// A webhook's `body`. A `${NAME}` in it stays as it is.
    body: String,
    #[serde(default)]
    #[schema(value_type = String)]
    dialect: Dialect,
    /// Of the message that would trigger the call.
    topic: String,
    payload: String,
}

#[derive(Default, Serialize, ToSchema)]
pub struct BodyPreview {
    /// What would be sent.
    text: Option<String>,
    /// Why it does not compile, if it does not.
    problems: Vec<Problem>,
    /// Why it cannot be filled in, if it cannot.
    error: Option<String>,
    /// Values that it names and the message lacks.
    absent: Vec<String>,
}

/// Fills in a webhook's body for a message, and sends nothing.
#[utoipa::path(
    post, path = "/webhooks/preview", operation_id = "preview_webhook", request_body = BodyDraft,
    responses((status = OK, body = BodyPreview), (status = BAD_REQUEST, body = Refusal))
)]
pub async fn preview(
    State(api): Context,
    _: Query<NoParameters>,
    body: Bytes,
) -> Reply<BodyPreview> {
    let BodyDraft {
        body,
        dialect,
        topic,
        payload,
    } = parse(&body)?;
    if body.len() > TEMPLATE_BYTES || topic.len() + payload.len() > PAYLOAD_BYTES {
        return Err(Refusal::bad(format!(
            "a preview takes a body of {TEMPLATE_BYTES} bytes and a message of {PAYLOAD_BYTES}: use `telerule webhook test`"
        )));
    }
    let event: Value = serde_json::from_str(&payload).unwrap_or_default();
    let device = event
        .member("device")
        .and_then(Value::as_text)
        .map(str::to_owned);
    let gathered = api.ask(|runner| {
        let metadata = device
            .as_ref()
            .and_then(|id| runner.engine.metadata(id).cloned());
        (TrialContext::of(runner.engine.rules()), metadata, device)
    });
    let (context, metadata, device) = gathered.await?;
    let message = Publish {
        topic,
        payload: payload.into(),
        ..Publish::default()
    };
    api.compute(move || {
        let mut preview = BodyPreview::default();
        match Template::compile_body(
            &body,
            None,
            Setting::of_fields(dialect, context.setting.zone),
        ) {
            Err(fault) => preview
                .problems
                .push(Problem::of(fault, Severity::Error, &body)),
            Ok(template) => {
                let mut absent = Vec::new();
                let about = (device.as_deref(), metadata.as_ref());
                match context.render(&template, &message, about, clock::now(), &mut absent) {
                    Ok(text) => preview.text = Some(text),
                    Err(fault) => preview.error = Some(fault.to_string()),
                }
                preview.absent = absent.iter().map(ToString::to_string).collect();
            }
        }
        Json(preview)
    })
    .await
}
