//! Trying expressions.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::explanation::{Explanation, Problem};
use super::messages::Message;
use super::rehearsal::Rehearsal;
use super::rules::Runs;
use super::{Context, Refusal, Reply, parse};
use crate::daemon::clock;
use crate::engine::trial::{Question, Trial, TrialContext};
use crate::lang::{self, Dialect, Inputs, Listing, Severity, Value};

const MOST_RESULTS: usize = 50;
/// Each evaluation has its own budget. After this long, no further message is tried.
const TIME_ALLOWED: Duration = Duration::from_millis(500);

/// Evaluates one expression, as a line of `telerule eval --batch` does.
#[utoipa::path(
    post, path = "/eval", operation_id = "eval", request_body = Question,
    responses(
        (status = OK, body = Object,
         description = "`value`, or `error` with `stage`, which is `compile` or `run`. The board dialect adds `text`"),
        (status = BAD_REQUEST, body = Refusal)
    )
)]
pub async fn once(State(api): Context, body: Bytes) -> Reply<Value> {
    let context = api
        .ask(|runner| TrialContext::of(runner.engine.rules()))
        .await?;
    api.compute(move || {
        Ok(Json(
            parse::<Question>(&body)?.answer(context, Inputs::empty(clock::now())),
        ))
    })
    .await?
}

#[derive(Deserialize, ToSchema)]
pub struct Attempt {
    expr: String,
    #[serde(default)]
    #[schema(value_type = String)]
    dialect: Dialect,
    /// Only this source's messages.
    source: Option<String>,
    /// Only this device's messages.
    device: Option<String>,
}

#[derive(Default, Serialize, ToSchema)]
pub struct Tried {
    /// Why it does not compile, if it does not.
    problems: Vec<Problem>,
    runs: Option<Runs>,
    /// Newest first.
    results: Vec<Evaluated>,
}

#[derive(Serialize, ToSchema)]
struct Evaluated {
    message: Message,
    explanation: Explanation,
}

/// Evaluates an expression on each recent message, with its device's metadata and computed fields. `previous()` and
/// windows see the recent messages before it.
#[utoipa::path(
    post, path = "/eval/recent", operation_id = "eval_recent", request_body = Attempt,
    responses((status = OK, body = Tried), (status = BAD_REQUEST, body = Refusal))
)]
pub async fn on_recent(State(api): Context, body: Bytes) -> Reply<Tried> {
    let Attempt {
        expr,
        dialect,
        source,
        device,
    } = parse(&body)?;
    let mut messages = api.recent_messages().await?;
    let allows = |only: &Option<String>, name: &str| only.as_ref().is_none_or(|only| only == name);
    messages.retain(|message| allows(&source, &message.source) && allows(&device, &message.device));
    let gathered = api.ask(|runner| {
        let with_metadata = |message: Message| {
            (
                super::metadata::merged(&runner.engine, &message.device),
                message,
            )
        };
        let rules = runner.engine.rules();
        let rehearsals = (0..rules.sources.len()).map(|source| Rehearsal::of(rules, source));
        (
            Vec::from_iter(messages.into_iter().rev().map(with_metadata)),
            Vec::from_iter(rehearsals),
            TrialContext::of(rules),
        )
    });
    let (messages, rehearsals, mut context) = gathered.await?;
    context.setting.dialect = dialect;
    let tried = move || match Trial::compile(&expr, context) {
        Err(fault) => Tried {
            problems: vec![Problem::of(fault, Severity::Error, &expr)],
            ..Tried::default()
        },
        Ok(trial) => {
            let rehearsed = rehearse((&expr, dialect, trial.schema()), &rehearsals, &messages);
            Tried {
                runs: Some(Runs::of(Some(trial.placement()))),
                results: evaluate(&trial, messages, rehearsed),
                ..Tried::default()
            }
        }
    };
    api.compute(tried).await.map(Json)
}

/// The explanations that take an engine, by the index of their messages.
fn rehearse(
    expression: (&str, Dialect, &lang::Schema),
    rehearsals: &[Rehearsal],
    messages: &[(Value, Message)],
) -> HashMap<usize, lang::Explanation> {
    let (times, mut rehearsed) = (
        (clock::now(), Instant::now() + TIME_ALLOWED),
        HashMap::new(),
    );
    for rehearsal in rehearsals {
        let own = messages
            .iter()
            .enumerate()
            .filter(|(_, it)| it.1.source == rehearsal.source);
        let (indexes, own): (Vec<_>, Vec<_>) = own.unzip();
        if !own.is_empty()
            && let Some(played) = rehearsal.play(expression, &own, times)
        {
            rehearsed.extend(
                indexes
                    .into_iter()
                    .zip(played)
                    .filter_map(|(index, it)| Some((index, it?))),
            );
        }
    }
    rehearsed
}

/// `messages` are oldest first, each with its device's metadata.
fn evaluate(
    trial: &Trial,
    messages: Vec<(Value, Message)>,
    mut rehearsed: HashMap<usize, lang::Explanation>,
) -> Vec<Evaluated> {
    let deadline = Instant::now() + TIME_ALLOWED;
    let mut histories: HashMap<(String, String), (Value, f64)> = HashMap::new();
    let mut cases = Vec::new();
    for (index, (metadata, message)) in messages.into_iter().enumerate() {
        let seen = trial.seen_of(&message.seen);
        let mut inputs = Inputs {
            message: seen,
            metadata,
            ..Inputs::empty(message.time)
        };
        let key = (message.source.clone(), message.device.clone());
        let (history, newest) = histories
            .entry(key)
            .or_insert((inputs.previous.clone(), message.time));
        // A late message has no history, and leaves none.
        if message.time >= *newest {
            inputs.previous = history.clone();
            (*history, *newest) = (history.overlaid(&inputs.message), message.time);
        }
        cases.push((message, inputs, rehearsed.remove(&index)));
    }
    let timely = cases.into_iter().rev().take(MOST_RESULTS).enumerate();
    let timely = timely
        .take_while(|(index, _)| *index == 0 || Instant::now() < deadline)
        .map(|(_, case)| case);
    timely
        .map(|(message, inputs, rehearsed)| Evaluated {
            message,
            explanation: Explanation::of(rehearsed.unwrap_or_else(|| trial.explain(&inputs))),
        })
        .collect()
}

#[derive(Serialize, ToSchema)]
pub struct Functions {
    /// As `telerule functions --json` gives them.
    #[schema(value_type = Vec<Object>)]
    functions: Vec<Listing>,
}

/// The built-in functions of every dialect.
#[utoipa::path(get, path = "/functions", responses((status = OK, body = Functions)))]
pub async fn functions() -> Json<Functions> {
    Json(Functions {
        functions: Dialect::ALL
            .iter()
            .flat_map(|dialect| dialect.listings())
            .collect(),
    })
}
