//! What has happened to alarms.

use axum::Json;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use chrono::SecondsFormat;
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::csv::{Csv, Format};
use super::{Context, Refusal};
use crate::engine::{AlarmEvent, LogRecord, Severity, micros, seconds, time_range};
use crate::lang::{Value, time};
use crate::message::time::MAX_AHEAD;

/// The engine reads so many entries between two batches of messages.
const STEP: usize = 1000;
const DEFAULT_ENTRIES: usize = 1000;
const MOST_ENTRIES: usize = 100_000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    device: Option<String>,
    rule: Option<String>,
    source: Option<String>,
    severity: Option<Severity>,
    event: Option<AlarmEvent>,
    /// UNIX seconds, or a date.
    from: Option<String>,
    to: Option<String>,
    /// The `next` of the page before.
    after: Option<u64>,
    /// At most 100,000. Without it, 1,000 in JSON and 100,000 in CSV.
    limit: Option<usize>,
    format: Option<Format>,
}

#[derive(Serialize, ToSchema)]
pub struct Entries {
    /// Newest first.
    entries: Vec<Entry>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Entry {
    /// Of the result, in the device's time; or of the action.
    time: f64,
    rule: String,
    device: String,
    source: String,
    event: AlarmEvent,
    severity: Severity,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    values: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    summary: Option<String>,
    /// Routes and webhooks were not told.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    suppressed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    by: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<String>,
}

impl Entry {
    fn of(record: LogRecord) -> Option<Entry> {
        Some(Entry {
            time: record.time,
            rule: record.rule.into(),
            device: record.device.into(),
            source: record.source.into(),
            event: AlarmEvent::from_stored(record.event)?,
            severity: Severity::from_stored(record.severity),
            values: record.values,
            summary: record.summary,
            suppressed: !record.is_forwarded,
            by: record.by,
            note: record.note,
        })
    }
}

fn as_csv(entries: Vec<Entry>, zone: Tz) -> Result<Response, Refusal> {
    let mut table = Csv::new(
        "alarms",
        [
            "time", "date", "rule", "device", "source", "event", "severity", "summary", "values",
            "by", "note",
        ],
    );
    for Entry {
        time,
        rule,
        device,
        source,
        event,
        severity,
        values,
        summary,
        by,
        note,
        ..
    } in entries
    {
        let [summary, by, note] =
            [summary, by, note].map(|text| text.map(Value::from).unwrap_or_default());
        let [rule, device, source] = [rule, device, source].map(Value::from);
        let date = time::local(time, zone)
            .map(|date| date.to_rfc3339_opts(SecondsFormat::Secs, true).into());
        table.row(
            [
                time.into(),
                date.unwrap_or_default(),
                rule,
                device,
                source,
                event.name().into(),
                severity.name().into(),
                summary,
                values.unwrap_or_default(),
                by,
                note,
            ]
            .map(Some),
        )?;
    }
    Ok(table.into_response())
}

/// The alarm log.
#[utoipa::path(get, path = "/alarms/log", operation_id = "alarm_log", params(Wanted),
    responses((status = OK, content((Entries = "application/json"), (String = "text/csv"))), (status = BAD_REQUEST, body = Refusal)))]
pub async fn list(State(api): Context, Query(wanted): Query<Wanted>) -> Result<Response, Refusal> {
    let is_csv = wanted.format == Some(Format::Csv);
    let limit = wanted.limit.unwrap_or(if is_csv {
        MOST_ENTRIES
    } else {
        DEFAULT_ENTRIES
    });
    if !(1..=MOST_ENTRIES).contains(&limit) {
        return Err(Refusal::bad(format!(
            "`limit` is out of range: write 1 to {MOST_ENTRIES}, and page on with `after`"
        )));
    }
    let zone = api.ask(|runner| runner.engine.rules().zone).await?;
    let [from, to] =
        time_range([wanted.from.as_deref(), wanted.to.as_deref()], zone).map_err(Refusal::bad)?;
    let allows = |only: &Option<String>, name: &str| only.as_ref().is_none_or(|only| only == name);
    let is_wanted = |entry: &LogRecord| {
        (from..=to).contains(&micros(entry.time))
            && allows(&wanted.device, &entry.device)
            && allows(&wanted.rule, &entry.rule)
            && allows(&wanted.source, &entry.source)
            && wanted
                .severity
                .is_none_or(|only| only == Severity::from_stored(entry.severity))
            && wanted.event.is_none_or(|only| only as u8 == entry.event)
    };

    // No entry has a time that is further ahead of its writing.
    let since = seconds(from) - MAX_AHEAD;
    let (mut found, mut before) = (Vec::new(), wanted.after.unwrap_or(u64::MAX));
    while found.len() <= limit {
        let _turn = api.searches.acquire().await;
        let step = api.ask(move |runner| {
            runner.with_effects(|engine, effects| {
                engine.log_before((before, since), STEP, effects.storage)
            })
        });
        let step = step.await?.map_err(|fault| Refusal::internal(&fault))?;
        let Some((oldest, _)) = step.last() else {
            break;
        };
        before = *oldest;
        found.extend(step.into_iter().filter(|(_, entry)| is_wanted(entry)));
    }
    let next = (found.len() > limit).then(|| found[limit - 1].0.to_string());
    let entries = found
        .into_iter()
        .take(limit)
        .filter_map(|(_, record)| Entry::of(record))
        .collect();
    api.compute(move || {
        if is_csv {
            as_csv(entries, zone)
        } else {
            Ok(Json(Entries { entries, next }).into_response())
        }
    })
    .await?
}
