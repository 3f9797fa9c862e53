//! How the daemon is doing.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Context, Reply};
use crate::config::Tiles;
use crate::daemon::clock;
use crate::daemon::recent::Sample;
use crate::engine::Emit;

#[derive(Serialize, ToSchema)]
pub struct Status {
    version: &'static str,
    /// The daemon's clock.
    now: f64,
    /// The first level of our own topics.
    prefix: String,
    /// The configured time zone, by its name.
    timezone: &'static str,
    /// The base map, if one is set.
    tiles: Option<Tiles>,
    /// Whether the broker is there.
    connected: bool,
    /// As `/readyz` says.
    ready: bool,
    /// The state of the broker link, or why intake has paused.
    link: String,
    /// The MQTT messages of each of the last 120 seconds, oldest first.
    rates: Vec<u64>,
    sources: Vec<SourceStatus>,
    /// Pairs of a rule and a device for which the result is now true.
    firing: u64,
    /// Those of them that are alarms, as their rule's `emit` is `change`.
    alarms: u64,
    /// Events and calls that wait to be delivered.
    outbox: usize,
    dead_letters: u32,
}

/// Counts since the daemon started.
#[derive(Serialize, ToSchema)]
struct SourceStatus {
    name: String,
    devices: usize,
    messages: u64,
    rejected: u64,
}

/// The broker link, the message rate and the main counts.
#[utoipa::path(get, path = "/status", operation_id = "status", responses((status = OK, body = Status)))]
pub async fn show(State(api): Context) -> Reply<Status> {
    let now = clock::now();
    let copied = api.ask(move |runner| {
        let (rules, stats) = (runner.engine.rules(), runner.engine.stats());
        let sources = rules.sources.iter().zip(&stats.sources);
        let counted = sources.flat_map(|(source, stats)| source.rules.iter().zip(&stats.rules));
        let alarms = counted
            .filter(|(rule, _)| rule.emit == Emit::Change)
            .map(|(_, stats)| stats.firing)
            .sum();
        (
            stats,
            alarms,
            runner.recent.rates(now),
            rules.prefix.clone(),
            rules.zone,
        )
    });
    let (stats, alarms, rates, prefix, zone) = copied.await?;
    let dead_letters = api
        .with_outbox(|editor| editor.reader.dead_letter_count())
        .await?;
    let report = api.shared.health.report().clone();
    let sources = stats.sources.iter().map(|source| SourceStatus {
        name: source.name.to_string(),
        devices: source.devices,
        messages: source.messages,
        rejected: source.rejected.iter().sum(),
    });
    Ok(Json(Status {
        version: env!("CARGO_PKG_VERSION"),
        now,
        prefix,
        timezone: zone.name(),
        tiles: api.tiles.clone(),
        connected: report.is_connected(),
        alarms,
        ready: report.is_ready(),
        link: report.to_string(),
        rates,
        sources: sources.collect(),
        firing: stats
            .sources
            .iter()
            .flat_map(|source| &source.rules)
            .map(|rule| rule.firing)
            .sum(),
        outbox: api.shared.queues.depth(),
        dead_letters,
    }))
}

#[derive(Serialize, ToSchema)]
pub struct Rejections {
    /// Newest first.
    rejections: Vec<Rejected>,
}

#[derive(Deserialize, Serialize, ToSchema)]
struct Rejected {
    #[serde(skip_deserializing)]
    time: f64,
    #[serde(skip_deserializing)]
    source: String,
    topic: String,
    reason: String,
    detail: String,
    /// Its first kilobyte.
    payload: String,
    /// The same, where the bytes are no text and so are shown as hexadecimal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    payload_hex: Option<String>,
}

/// The latest messages that were rejected.
#[utoipa::path(get, path = "/rejections", responses((status = OK, body = Rejections)))]
pub async fn rejections(State(api): Context) -> Reply<Rejections> {
    let events = api.ask(|runner| runner.recent.rejections.clone()).await?;
    let read = |Sample {
                    topic,
                    payload,
                    time,
                }| {
        let source = topic.rsplit('/').next()?.to_owned();
        Some(Rejected {
            time,
            source,
            ..serde_json::from_slice(&payload).ok()?
        })
    };
    Ok(Json(Rejections {
        rejections: events.into_iter().rev().filter_map(read).collect(),
    }))
}
