//! The intervals that calculators have found.

use axum::Json;
use axum::extract::{Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Context, Refusal, Reply, devices, page_size};
use crate::daemon::runner::Runner;
use crate::engine::search::{Criteria, DeviceKey, Found, Search};
use crate::engine::{Engine, Source};
use crate::lang::Value;

const DEVICES_OF_A_PAGE: usize = 10;
/// A page ends after the device that takes it past this.
const BYTES_OF_A_PAGE: usize = 4 << 20;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Without one, a page holds a few devices.
    device: Option<String>,
    source: Option<String>,
    /// As topics name it.
    calculator: Option<String>,
    /// The `next` of the page before.
    after: Option<String>,
    /// How many of the latest, for each device and calculator.
    limit: Option<usize>,
}

#[derive(Default, Serialize, ToSchema)]
pub struct Intervals {
    /// By device, and then newest first.
    intervals: Vec<Interval>,
    next: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Interval {
    source: String,
    device: String,
    calculator: String,
    /// It is still going on.
    active: bool,
    /// The name of the counter that holds its track, as an encoded polyline.
    route: Option<String>,
    /// As it was last published: `id`, `begin`, `end`, `duration` and the counters.
    #[schema(value_type = Object)]
    interval: Value,
}

/// The keys of a source's calculators.
fn keys(source: &Source) -> impl Iterator<Item = &str> {
    source
        .calculators
        .list
        .iter()
        .map(|calculator| calculator.key.as_str())
}

/// Each source's name with each of its calculators that is wanted.
fn calculators(engine: &Engine, only: Option<&str>) -> Result<Vec<(String, String)>, Refusal> {
    let all = || {
        engine
            .rules()
            .sources
            .iter()
            .flat_map(|source| keys(source).map(|key| (source.name.as_str(), key)))
    };
    if let Some(only) = only.filter(|only| all().all(|(_, key)| key != *only)) {
        return Err(Refusal::unknown(
            "calculator",
            only,
            all().map(|(_, key)| key),
            "intervals",
        ));
    }
    Ok(all()
        .filter(|(_, key)| only.is_none_or(|only| only == *key))
        .map(|(a, b)| (a.into(), b.into()))
        .collect())
}

fn read(
    runner: &mut Runner,
    (id, name): &DeviceKey,
    key: &str,
    limit: usize,
) -> Result<Vec<Interval>, Refusal> {
    let source = devices::find_source(&runner.engine, name)?;
    let found = runner
        .with_effects(|engine, effects| engine.intervals(source, id, key, limit, effects.storage));
    let found = found.map_err(|failure| Refusal::internal(&failure))?;
    let calculator = runner.engine.rules().sources[source]
        .calculators
        .list
        .iter()
        .find(|it| it.key == key);
    let described = found
        .newest_first
        .into_iter()
        .enumerate()
        .map(|(index, interval)| Interval {
            source: name.to_string(),
            device: id.to_string(),
            calculator: key.into(),
            active: index == 0 && found.is_active,
            route: calculator
                .and_then(|calculator| calculator.route_counter())
                .map(Into::into),
            interval,
        });
    Ok(described.collect())
}

/// The latest intervals.
#[utoipa::path(
    get, path = "/intervals", operation_id = "intervals", params(Wanted),
    responses((status = OK, body = Intervals), (status = "4XX", body = Refusal))
)]
pub async fn list(State(api): Context, Query(wanted): Query<Wanted>) -> Reply<Intervals> {
    let (
        Wanted {
            device,
            source,
            calculator,
            after,
            ..
        },
        limit,
    ) = (&wanted, page_size(wanted.limit)?);
    let (id, name, key) = (device.clone(), source.clone(), calculator.clone());
    let checked = api.ask(move |runner| {
        let engine = &runner.engine;
        name.as_ref()
            .map(|name| devices::find_source(engine, name))
            .transpose()?;
        let place = id
            .as_ref()
            .map(|id| devices::find(engine, id, name.as_deref()))
            .transpose()?;
        let device = id
            .zip(place)
            .map(|(id, (source, _))| (id.into(), engine.rules().sources[source].name.clone()));
        Ok::<_, Refusal>((device, calculators(engine, key.as_deref())?))
    });
    let (device, calculators) = checked.await??;
    let Found { page, has_more, .. } = match device {
        Some(device) => Found {
            page: vec![device],
            total: 1,
            has_more: false,
        },
        None if calculators.is_empty() => return Ok(Json(Intervals::default())),
        None => {
            let criteria = Criteria {
                source: source.clone(),
                ..Criteria::default()
            };
            api.search(Search::new(
                criteria,
                devices::from_cursor(after.as_deref())?,
                DEVICES_OF_A_PAGE,
            ))
            .await?
        }
    };
    let (mut answer, mut bytes) = (Intervals::default(), 0);
    for (index, device) in page.iter().enumerate() {
        let mut intervals = Vec::new();
        for (_, key) in calculators
            .iter()
            .filter(|(source, _)| device.1 == **source)
        {
            let (device, key) = (device.clone(), key.clone());
            intervals.extend(
                api.ask(move |runner| read(runner, &device, &key, limit))
                    .await??,
            );
        }
        let begin = |it: &Interval| {
            it.interval
                .member("begin")
                .and_then(Value::as_number)
                .unwrap_or_default()
        };
        intervals.sort_by(|a, b| begin(b).total_cmp(&begin(a)));
        bytes += intervals
            .iter()
            .map(|it| it.interval.weight())
            .sum::<usize>();
        answer.intervals.extend(intervals);
        answer.next = (has_more || index + 1 < page.len()).then(|| devices::cursor(device));
        if bytes > BYTES_OF_A_PAGE {
            break;
        }
    }
    Ok(Json(answer))
}
