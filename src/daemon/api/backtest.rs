//! What a rule would have published over the stored history.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use axum::Json;
use axum::body::Bytes;
use axum::extract::State;
use ecow::EcoString;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::{Context, Refusal, Reply, devices, parse};
use crate::config::BacktestSetting;
use crate::daemon::clock;
use crate::daemon::store::{Snapshot, Unfolded};
use crate::engine::backtest::{Backtest, Subject};
use crate::engine::{Engine, Micros, Output, time_range};
use crate::lang::Value;

const MOST_EVENTS: usize = 10_000;
const MOST_BYTES: usize = 16 << 20;
const MOST_DEVICES: usize = 20_000;
const LONGEST: Duration = Duration::from_secs(20);
/// The engine thread copies the newest history of so many devices between two batches of messages.
const DEVICES_OF_A_STEP: usize = 200;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Question {
    /// It may be left out where there is only one.
    source: Option<String>,
    /// The keys of a `[[rule]]`. Its `name` is `backtest` unless it has one.
    #[schema(value_type = Object, example = json!({"when": "temperature > 8", "for": "10m"}))]
    rule: Value,
    /// Without one, all of the source's.
    device: Option<String>,
    /// UNIX seconds, or a date and time.
    #[schema(value_type = Option<serde_json::Value>)]
    from: Option<Value>,
    /// Likewise; it is included.
    #[schema(value_type = Option<serde_json::Value>)]
    to: Option<Value>,
}

#[derive(Serialize, ToSchema)]
pub struct Findings {
    /// As `telerule replay` prints them.
    events: Vec<Event>,
    /// How many were played.
    messages: u64,
    /// Whether it stopped at a limit: 10,000 events, or 20 seconds.
    truncated: bool,
    /// The time that it had reached then.
    stopped_at: Option<f64>,
    /// Fields that the rule reads and that no stored message has.
    absent_fields: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Event {
    topic: String,
    #[schema(value_type = Option<Object>)]
    payload: Option<Box<RawValue>>,
    retain: bool,
}

/// What the engine thread hands over.
struct Plan {
    setting: BacktestSetting,
    source: EcoString,
    subjects: Vec<Subject>,
    range: [Micros; 2],
}

fn plan(engine: &Engine, question: &Question) -> Result<Plan, Refusal> {
    let rules = engine.rules();
    let source = match question
        .source
        .as_deref()
        .or_else(|| question.rule.member("source")?.as_text())
    {
        Some(name) => devices::find_source(engine, name)?,
        None if rules.sources.len() == 1 => 0,
        None => {
            return Err(Refusal::bad(
                "`source` is missing: name the source whose history is to be played",
            ));
        }
    };
    let (name, table) = (&rules.sources[source].name, engine.devices(source));
    let setting = BacktestSetting::of(rules, source).map_err(Refusal::bad)?;
    let ids: Vec<EcoString> = match &question.device {
        Some(id) => devices::find(engine, id, Some(name)).map(|_| vec![id.into()])?,
        None if table.len() <= MOST_DEVICES => {
            table.iter().map(|(_, device)| device.id.clone()).collect()
        }
        None => {
            return Err(Refusal::bad(format!(
                "the source has over {MOST_DEVICES} devices: name a `device`, or use `telerule backtest`"
            )));
        }
    };
    let [from, to] = [&question.from, &question.to].map(|time| {
        time.as_ref()
            .map(|time| time.as_text().map_or_else(|| time.to_json(), Into::into))
    });
    Ok(Plan {
        setting,
        source: name.clone(),
        subjects: ids
            .into_iter()
            .map(|id| (id.clone(), engine.metadata(&id).cloned()))
            .collect(),
        range: time_range([from.as_deref(), to.as_deref()], rules.zone).map_err(Refusal::bad)?,
    })
}

fn play(
    plan: Plan,
    rule: Value,
    storage: &mut Snapshot,
    deadline: Instant,
) -> Result<Findings, Refusal> {
    let rules = plan
        .setting
        .compile(&[rule])
        .map_err(|faults| Refusal::bad(faults.to_string()))?;
    let backtest = Backtest::new(
        rules,
        &plan.setting.stored_fields,
        plan.subjects,
        plan.range,
        clock::now(),
    );
    let (mut events, mut bytes) = (Vec::new(), 0);
    let outcome = backtest.run(storage, |outputs| {
        for output in outputs.drain(..) {
            let Output::Publish(event) = output else {
                continue;
            };
            if events.len() == MOST_EVENTS || bytes > MOST_BYTES {
                return ControlFlow::Break(());
            }
            bytes += event.payload.len();
            events.push(Event {
                topic: event.topic,
                payload: serde_json::from_slice(&event.payload).ok(),
                retain: event.retain,
            });
        }
        if Instant::now() < deadline {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    });
    let outcome = outcome.map_err(|failure| Refusal::internal(&failure))?;
    Ok(Findings {
        events,
        messages: outcome.messages,
        truncated: outcome.stopped_at.is_some(),
        stopped_at: outcome.stopped_at,
        absent_fields: outcome.absent_fields,
    })
}

/// Plays the stored history to a rule. It changes nothing.
#[utoipa::path(
    post, path = "/backtest", operation_id = "backtest", request_body = Question,
    responses((status = OK, body = Findings), (status = "4XX", body = Refusal))
)]
pub async fn run(State(api): Context, body: Bytes) -> Reply<Findings> {
    let (question, deadline) = (parse::<Question>(&body)?, Instant::now() + LONGEST);
    if question.rule.as_map().is_none() {
        return Err(Refusal::bad(
            r#"`rule` is not an object: write such as {"when": "temperature > 8"}"#,
        ));
    }
    let rule = Value::from_iter([("name", "backtest".into())]).overlaid(&question.rule);
    // One at a time, which leaves a thread for the other requests and a core for live messages.
    let turn = api.backtests.clone().acquire_owned().await;
    let plan = api
        .ask(move |runner| plan(&runner.engine, &question))
        .await??;

    let mut unfolded = Unfolded::default();
    for subjects in plan.subjects.chunks(DEVICES_OF_A_STEP) {
        let (source, subjects) = (plan.source.clone(), subjects.to_vec());
        let copied = api.ask(move |runner| {
            runner.copy_history(
                &source,
                subjects.iter().map(|(id, _)| id.as_str()),
                &mut unfolded,
            );
            unfolded
        });
        unfolded = copied.await?;
    }
    let folder = api.state_folder.clone();
    let found = api.compute(move || {
        let _turn = turn;
        let mut storage = Snapshot::with_unfolded(&folder, unfolded)
            .map_err(|failure| Refusal::internal(&failure))?;
        play(plan, rule, &mut storage, deadline)
    });
    found.await?.map(Json)
}
