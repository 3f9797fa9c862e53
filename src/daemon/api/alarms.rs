//! The alarms that stand, and acknowledging and shelving them.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Api, Context, Refusal, Reply, devices, metadata, parse, rules};
use crate::daemon::clock;
use crate::engine::{self, Action, ActionError, LONGEST_SHELVING, Remark, Severity};
use crate::lang::Value;

/// In bytes. Both are kept with the alarm and in the log.
const LONGEST_BY: usize = 200;
const LONGEST_NOTE: usize = 4000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    device: Option<String>,
    rule: Option<String>,
    source: Option<String>,
    severity: Option<Severity>,
    acknowledged: Option<bool>,
    /// Leaves out the first so many.
    offset: Option<usize>,
    /// Only the first so many.
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct Alarms {
    /// Gravest first, and then newest first.
    alarms: Vec<Alarm>,
    /// With those that `limit` leaves out.
    total: usize,
    /// How many there are of each severity, whatever `severity` and `acknowledged` ask for.
    severities: BTreeMap<&'static str, usize>,
    /// Likewise.
    unacknowledged: usize,
}

#[derive(Serialize, ToSchema)]
pub struct Alarm {
    rule: String,
    device: String,
    /// From the device's metadata.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    source: String,
    severity: Severity,
    since: f64,
    summary: Option<String>,
    /// `firing`; `clearing` while `clear_for` runs; or `latched`, which is over and waits to be acknowledged.
    state: &'static str,
    acknowledged: bool,
    acknowledgement: Option<Acknowledgement>,
    /// It is shelved, or a rule under its `unless` stands.
    suppressed: bool,
    shelved_until: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct Acknowledgement {
    time: f64,
    by: Option<String>,
    note: Option<String>,
}

impl From<engine::Alarm> for Alarm {
    fn from(alarm: engine::Alarm) -> Alarm {
        let acknowledgement = alarm.raised.acknowledged.map(|it| Acknowledgement {
            time: it.time,
            by: it.remark.by,
            note: it.remark.note,
        });
        Alarm {
            rule: alarm.rule.into(),
            device: alarm.device.into(),
            name: None,
            source: alarm.source.into(),
            severity: alarm.severity,
            since: alarm.raised.since,
            summary: alarm.raised.summary.map(String::from),
            state: match alarm.state {
                engine::State::Clearing => "clearing",
                engine::State::Latched => "latched",
                _ => "firing",
            },
            acknowledged: acknowledgement.is_some(),
            acknowledgement,
            suppressed: alarm.is_suppressed,
            shelved_until: alarm.shelved_until,
        }
    }
}

/// The alarms that stand.
#[utoipa::path(get, path = "/alarms", operation_id = "alarms", params(Wanted), responses((status = OK, body = Alarms), (status = "4XX", body = Refusal)))]
pub async fn list(State(api): Context, Query(wanted): Query<Wanted>) -> Reply<Alarms> {
    let Wanted {
        device,
        rule,
        source,
        severity,
        acknowledged,
        offset,
        limit,
    } = wanted;
    let found = api.ask(move |runner| {
        let engine = &runner.engine;
        source
            .as_ref()
            .map(|name| devices::find_source(engine, name))
            .transpose()?;
        rule.as_ref()
            .map(|name| rules::find(engine.rules(), name))
            .transpose()?;
        let allows =
            |only: &Option<String>, name: &str| only.as_ref().is_none_or(|only| only == name);
        let alarms = engine.alarms().filter(|it| {
            allows(&device, &it.device) && allows(&rule, &it.rule) && allows(&source, &it.source)
        });
        Ok::<Vec<_>, Refusal>(alarms.collect())
    });
    let mut alarms = found.await??;
    let sorted = api.compute(move || {
        let mut severities = BTreeMap::new();
        for alarm in &alarms {
            *severities.entry(alarm.severity.name()).or_default() += 1;
        }
        let is_acknowledged = |alarm: &engine::Alarm| alarm.raised.acknowledged.is_some();
        let unacknowledged = alarms.iter().filter(|it| !is_acknowledged(it)).count();
        alarms.retain(|it| {
            severity.is_none_or(|only| only == it.severity)
                && acknowledged.is_none_or(|only| only == is_acknowledged(it))
        });
        alarms.sort_by(|a, b| {
            let by_age = b.raised.since.total_cmp(&a.raised.since);
            Reverse(a.severity)
                .cmp(&Reverse(b.severity))
                .then(by_age)
                .then_with(|| (&a.rule, &a.device).cmp(&(&b.rule, &b.device)))
        });
        let total = alarms.len();
        let page = alarms
            .into_iter()
            .skip(offset.unwrap_or(0))
            .take(limit.unwrap_or(total));
        Alarms {
            alarms: page.map(Alarm::from).collect(),
            total,
            severities,
            unacknowledged,
        }
    });
    let mut answer = sorted.await?;
    api.ask(|runner| {
        for alarm in &mut answer.alarms {
            alarm.name = metadata::name(&runner.engine, &alarm.device).map(Into::into);
        }
        Json(answer)
    })
    .await
}

/// The body may be left out.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Signature {
    by: Option<String>,
    note: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Shelving {
    /// Such as `2h`, or seconds; at most 90 days.
    #[serde(rename = "for")]
    #[schema(value_type = String, example = "2h")]
    duration: Value,
    by: Option<String>,
    note: Option<String>,
}

/// A rule on a device, after an action has been stored.
#[derive(Serialize, ToSchema)]
pub struct Acted {
    rule: String,
    device: String,
    /// If it stands.
    alarm: Option<Alarm>,
    shelved_until: Option<f64>,
}

fn signature(body: &[u8]) -> Result<Signature, Refusal> {
    if body.trim_ascii().is_empty() {
        Ok(Signature::default())
    } else {
        parse(body)
    }
}

async fn act(
    api: &Api,
    (id, rule): (String, String),
    action: Action,
    Signature { by, note }: Signature,
) -> Reply<Acted> {
    for (name, text, longest) in [("by", &by, LONGEST_BY), ("note", &note, LONGEST_NOTE)] {
        if text.as_ref().is_some_and(|text| text.len() > longest) {
            return Err(Refusal::bad(format!(
                "`{name}` is too long: write at most {longest} bytes"
            )));
        }
    }
    let acted = api.ask(move |runner| {
        let found = rules::find(runner.engine.rules(), &rule)?;
        let (source, device) = devices::find(
            &runner.engine,
            &id,
            Some(&runner.engine.rules().sources[found.0].name),
        )?;
        let acted = runner.with_effects(|engine, effects| {
            engine.act(
                found,
                device,
                (action, Remark { by, note }),
                clock::now(),
                effects,
            )
        });
        acted.map_err(|fault| match (fault, action) {
            (ActionError::NoAlarm, Action::Shelve(_) | Action::Unshelve) => {
                Refusal::bad(fault.to_string())
            }
            _ => Refusal::new(StatusCode::CONFLICT, fault.to_string()),
        })?;
        let alarm = runner
            .engine
            .alarms_of(source, device)
            .find(|alarm| alarm.rule == rule)
            .map(Alarm::from);
        let shelved_until = runner.engine.devices(source)[device].shelved_until(found.1);
        Ok::<_, Refusal>(Acted {
            rule,
            device: id,
            alarm,
            shelved_until,
        })
    });
    let acted = acted.await??;
    api.stored("the action").await?;
    Ok(Json(acted))
}

/// Says that an alarm has been seen. That stops its reminders, and ends one that is latched and over.
#[utoipa::path(post, path = "/devices/{id}/rules/{rule}/acknowledge", params(("id" = String, Path), ("rule" = String, Path)), request_body = Signature,
    responses((status = OK, body = Acted), (status = CONFLICT, body = Refusal, description = "The alarm does not stand"), (status = "4XX", body = Refusal)))]
pub async fn acknowledge(
    State(api): Context,
    Path(path): Path<(String, String)>,
    body: Bytes,
) -> Reply<Acted> {
    act(&api, path, Action::Acknowledge, signature(&body)?).await
}

/// Suppresses a rule for a device for a while, whether or not its alarm stands.
#[utoipa::path(post, path = "/devices/{id}/rules/{rule}/shelve", params(("id" = String, Path), ("rule" = String, Path)), request_body = Shelving,
    responses((status = OK, body = Acted), (status = "4XX", body = Refusal)))]
pub async fn shelve(
    State(api): Context,
    Path(path): Path<(String, String)>,
    body: Bytes,
) -> Reply<Acted> {
    if body.trim_ascii().is_empty() {
        return Err(Refusal::bad(
            "`for` is missing: send such as {\"for\": \"2h\"}",
        ));
    }
    let Shelving { duration, by, note } = parse(&body)?;
    let written = || {
        Some(
            humantime::parse_duration(duration.as_text()?.trim())
                .ok()?
                .as_secs_f64(),
        )
    };
    match duration.as_number().or_else(written) {
        Some(seconds @ 0.001..=LONGEST_SHELVING) => {
            act(&api, path, Action::Shelve(seconds), Signature { by, note }).await
        }
        Some(_) => Err(Refusal::bad(
            "`for` is out of range: write more than nothing, and at most 90 days",
        )),
        None => Err(Refusal::bad(
            "`for` is not a duration: write such as \"30m\", \"2h\" or \"7d\"",
        )),
    }
}

/// Ends a shelving, if there is one.
#[utoipa::path(delete, path = "/devices/{id}/rules/{rule}/shelve", params(("id" = String, Path), ("rule" = String, Path)), request_body = Signature,
    responses((status = OK, body = Acted), (status = "4XX", body = Refusal)))]
pub async fn unshelve(
    State(api): Context,
    Path(path): Path<(String, String)>,
    body: Bytes,
) -> Reply<Acted> {
    act(&api, path, Action::Unshelve, signature(&body)?).await
}
