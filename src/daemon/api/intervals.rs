//! The intervals that calculators have found.

use axum::Json;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::csv::{self, Csv, Format};
use super::search::{Criteria, DeviceKey, Found, Order, Search};
use super::{Api, Context, Refusal, devices, metadata, page_size};
use crate::daemon::runner::Runner;
use crate::engine::{Engine, Micros, Source, time_range};
use crate::lang::Value;

/// In place of a `limit`.
const ALL: usize = usize::MAX;
const DEVICES_OF_A_PAGE: usize = 10;
const MOST_DEVICES_OF_A_PAGE: usize = 200;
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
    /// How many devices a page holds: 10 unless this is given, and at most 200.
    devices: Option<usize>,
    /// Of the devices.
    #[param(inline)]
    order: Option<Order>,
    /// How many of the latest, for each device and calculator. In CSV, all unless this is given.
    limit: Option<usize>,
    /// Only those that reach into the time from this: UNIX seconds, or a date and time.
    from: Option<String>,
    /// And up to this.
    to: Option<String>,
    /// CSV holds all devices, with a column for each counter.
    #[param(inline)]
    format: Option<Format>,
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
    /// From the device's metadata.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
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

/// Where one source has all the calculators, the devices of the others need no pages.
fn sole_source(calculators: &[(String, String)]) -> Option<String> {
    let (first, _) = calculators.first()?;
    calculators
        .iter()
        .all(|(source, _)| source == first)
        .then(|| first.clone())
}

fn read(
    runner: &mut Runner,
    (id, name): &DeviceKey,
    key: &str,
    range_and_limit: ([Micros; 2], usize),
) -> Result<Vec<Interval>, Refusal> {
    let source = devices::find_source(&runner.engine, name)?;
    let found = runner.with_effects(|engine, effects| {
        engine.intervals(source, id, key, range_and_limit, effects.storage)
    });
    let found = found.map_err(|failure| Refusal::internal(&failure))?;
    if found.is_cut_short && range_and_limit.1 == ALL {
        return Err(csv::too_much());
    }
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
            name: metadata::name(&runner.engine, id).map(Into::into),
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
    responses(
        (status = OK, content((Intervals = "application/json"), (String = "text/csv"))),
        (status = "4XX", body = Refusal)
    )
)]
pub async fn list(
    State(api): Context,
    Query(mut wanted): Query<Wanted>,
) -> Result<Response, Refusal> {
    if wanted.format != Some(Format::Csv) {
        return Ok(Json(page(&api, &wanted, page_size(wanted.limit)?).await?).into_response());
    }
    let limit = wanted
        .limit
        .map_or(Ok(ALL), |limit| page_size(Some(limit)))?;
    wanted.devices = Some(MOST_DEVICES_OF_A_PAGE);
    let (mut intervals, mut bytes) = (Vec::new(), 0);
    loop {
        let found = page(&api, &wanted, limit).await?;
        bytes += found
            .intervals
            .iter()
            .map(|it| it.interval.weight())
            .sum::<usize>();
        intervals.extend(found.intervals);
        match found.next {
            _ if bytes > 2 * csv::MOST_BYTES => return Err(csv::too_much()),
            Some(next) => wanted.after = Some(next),
            None => return api.compute(move || table(&intervals)).await?,
        }
    }
}

fn table(intervals: &[Interval]) -> Result<Response, Refusal> {
    let mut fields = IndexSet::from(["id", "begin", "end", "duration"]);
    fields.extend(
        intervals
            .iter()
            .filter_map(|it| it.interval.as_map())
            .flat_map(|fields| fields.keys().map(|name| name.as_str())),
    );
    let mut csv = Csv::new(
        "intervals",
        ["source", "device", "calculator", "active"]
            .into_iter()
            .chain(fields.iter().copied()),
    );
    for Interval {
        source,
        device,
        calculator,
        active,
        interval,
        ..
    } in intervals
    {
        let own = [
            source.as_str().into(),
            device.as_str().into(),
            calculator.as_str().into(),
            Value::Bool(*active),
        ];
        csv.row(
            own.map(Some)
                .into_iter()
                .chain(fields.iter().map(|name| interval.member(name).cloned())),
        )?;
    }
    Ok(csv.into_response())
}

async fn page(api: &Api, wanted: &Wanted, limit: usize) -> Result<Intervals, Refusal> {
    let Wanted {
        device,
        source,
        calculator,
        after,
        from,
        to,
        ..
    } = wanted;
    let device_count = wanted.devices.unwrap_or(DEVICES_OF_A_PAGE);
    if !(1..=MOST_DEVICES_OF_A_PAGE).contains(&device_count) {
        return Err(Refusal::bad(format!(
            "`devices` is out of range: write 1 to {MOST_DEVICES_OF_A_PAGE}, and page on with `after`"
        )));
    }
    let zone = api.ask(|runner| runner.engine.rules().zone).await?;
    let range = time_range([from.as_deref(), to.as_deref()], zone).map_err(Refusal::bad)?;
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
            ..Found::default()
        },
        None if calculators.is_empty() => return Ok(Intervals::default()),
        None => {
            let criteria = Criteria {
                source: source.clone().or_else(|| sole_source(&calculators)),
                order: wanted.order.unwrap_or_default(),
                ..Criteria::default()
            };
            api.search(Search::new(
                criteria,
                devices::from_cursor(after.as_deref())?,
                device_count,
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
                api.ask(move |runner| read(runner, &device, &key, (range, limit)))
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
    Ok(answer)
}
