//! Finding devices, and what is remembered of one.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::bounds::Bounds;
use super::explanation::Explanation;
use super::search::{Criteria, DeviceKey, Found, Order, Search, States};
use super::{Context, Refusal, Reply, metadata, page_size, rules};
use crate::engine::{DeviceIndex, DeviceState, Engine, Severity};
use crate::lang::Value;

const MOST_FIELDS: usize = 32;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// A part of the id, in any letter case.
    search: Option<String>,
    /// `search` may also be a part of the `name` in a device's metadata.
    in_names: Option<bool>,
    source: Option<String>,
    /// Only devices for which this rule is firing, or is in the given `state`.
    rule: Option<String>,
    /// Only devices for which some rule is firing.
    firing: Option<bool>,
    /// Only devices in this state.
    #[param(inline)]
    state: Option<DeviceState>,
    /// Only devices whose last position is inside `west,south,east,north`, in degrees.
    bbox: Option<String>,
    /// Names with commas between them. Each device then has `values`.
    fields: Option<String>,
    #[param(inline)]
    order: Option<Order>,
    /// The `next` of the page before.
    after: Option<String>,
    limit: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Within {
    /// Needed only where several sources know the id.
    source: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Devices {
    /// In the order of their ids.
    devices: Vec<Row>,
    /// On all pages.
    total: usize,
    next: Option<String>,
    /// Of the devices that the other parameters pick, whatever their state.
    states: States,
}

#[derive(Serialize, ToSchema)]
struct Row {
    #[serde(flatten)]
    listed: Listed,
    /// The last value of each of the `fields` that the device has sent and the configuration reads.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    values: Option<Value>,
    /// For each of `values` that the device's newest message did not bring, how many whole seconds older it is.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    ages: BTreeMap<String, f64>,
}

#[derive(Serialize, ToSchema)]
struct Listed {
    id: String,
    source: String,
    /// From its metadata.
    name: Option<String>,
    /// When it was last heard.
    seen: f64,
    /// False for one that is listed under `expected` and has sent nothing. `seen` is then when it was listed.
    heard: bool,
    /// The rules whose result is true.
    firing: Vec<String>,
    /// Those whose `for` is running.
    pending: Vec<String>,
    /// Those whose `when` gave an error on the latest message.
    failing: Vec<String>,
    state: DeviceState,
    /// Of its gravest alarm.
    severity: Option<Severity>,
}

#[derive(Serialize, ToSchema)]
pub struct Device {
    #[serde(flatten)]
    listed: Listed,
    /// The last value of each field that the configuration reads.
    values: Vec<Remembered>,
    /// As `metadata()` sees it.
    #[schema(value_type = Object)]
    metadata: Value,
    /// The part of it that was published or written, over what the files give.
    #[schema(value_type = Option<Object>)]
    overlay: Option<Value>,
    rules: Vec<RuleState>,
    /// Its own times are not believed, so its messages are timed by their arrival.
    wrong_clock: bool,
    /// For a group, how many members it has.
    members: Option<usize>,
}

#[derive(Serialize, ToSchema)]
struct Remembered {
    name: String,
    #[schema(value_type = serde_json::Value)]
    value: Value,
    /// Of the message that brought it.
    time: f64,
}

#[derive(Serialize, ToSchema)]
struct RuleState {
    name: String,
    firing: bool,
    /// The seconds for which `when` must still hold, from the device's last message.
    pending: Option<f64>,
    /// The rule's `only` does not pick this device.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    excluded: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    shelved_until: Option<f64>,
}

#[derive(Serialize, ToSchema)]
pub struct Why {
    reason: String,
    /// Of the message that it is shown on.
    time: Option<f64>,
    when: Option<Explanation>,
    /// Only while it decides.
    clear: Option<Explanation>,
}

pub fn find_source(engine: &Engine, name: &str) -> Result<usize, Refusal> {
    let names = || {
        engine
            .rules()
            .sources
            .iter()
            .map(|source| source.name.as_str())
    };
    names()
        .position(|known| known == name)
        .ok_or_else(|| Refusal::unknown("source", name, names(), "status"))
}

/// A device's source and its index there. Without a source's name, the first source that knows the id.
pub fn find(
    engine: &Engine,
    id: &str,
    source: Option<&str>,
) -> Result<(usize, DeviceIndex), Refusal> {
    let only = source.map(|name| find_source(engine, name)).transpose()?;
    let mut sources = only.map_or(0..engine.rules().sources.len(), |source| source..source + 1);
    let found = sources.find_map(|source| Some((source, engine.devices(source).find(id)?)));
    found.ok_or_else(|| Refusal::unknown("device", id, [], "devices"))
}

fn listed(engine: &Engine, (source, index): (usize, DeviceIndex)) -> Listed {
    let (definition, device) = (
        &engine.rules().sources[source],
        &engine.devices(source)[index],
    );
    let name = |rule: usize| definition.rules[rule].name.to_string();
    Listed {
        id: device.id.to_string(),
        source: definition.name.to_string(),
        seen: device.clock.seen,
        heard: !device.clock.is_awaited,
        name: metadata::name(engine, &device.id).map(Into::into),
        firing: device.alarms.active().map(name).collect(),
        pending: device.pending_rules().map(name).collect(),
        failing: device.failing_rules().map(name).collect(),
        state: device.state(None),
        severity: device.severity(),
    }
}

fn row(engine: &Engine, (source, index): (usize, DeviceIndex), fields: Option<&[String]>) -> Row {
    let (definition, device) = (
        &engine.rules().sources[source],
        &engine.devices(source)[index],
    );
    let newest = device.clock.newest.unwrap_or(device.clock.seen);
    let (mut values, mut ages) = (Vec::new(), BTreeMap::new());
    for name in fields.unwrap_or_default() {
        let Some((value, time)) = device.last_named_with_time(definition, name) else {
            continue;
        };
        values.push((name.as_str(), value));
        if newest - time >= 1.0 {
            ages.insert(name.clone(), (newest - time).round());
        }
    }
    Row {
        listed: listed(engine, (source, index)),
        values: fields.is_some().then(|| values.into_iter().collect()),
        ages,
    }
}

fn field_names(fields: &str) -> Result<Vec<String>, Refusal> {
    let names = fields
        .split(',')
        .map(str::trim)
        .filter(|name| !name.is_empty());
    match names.map(String::from).collect::<Vec<_>>() {
        names if names.len() <= MOST_FIELDS => Ok(names),
        _ => Err(Refusal::bad(format!(
            "`fields` names too many: ask for at most {MOST_FIELDS} at once"
        ))),
    }
}

/// A source's name holds no slash.
pub fn cursor((id, source): &DeviceKey) -> String {
    format!("{source}/{id}")
}

pub fn from_cursor(cursor: Option<&str>) -> Result<Option<DeviceKey>, Refusal> {
    match cursor.map(|cursor| cursor.split_once('/')) {
        Some(None) => Err(Refusal::bad(
            "`after` is not a place in the list: pass the `next` of the page before",
        )),
        parts => Ok(parts
            .flatten()
            .map(|(source, id)| (id.into(), source.into()))),
    }
}

/// A page of devices.
#[utoipa::path(
    get, path = "/devices", operation_id = "devices", params(Wanted),
    responses((status = OK, body = Devices), (status = "4XX", body = Refusal))
)]
pub async fn list(State(api): Context, Query(wanted): Query<Wanted>) -> Reply<Devices> {
    let Wanted {
        search,
        in_names,
        source,
        rule,
        firing,
        state,
        bbox,
        fields,
        order,
        after,
        limit,
    } = wanted;
    let fields = fields.as_deref().map(field_names).transpose()?;
    let must_fire = rule.is_some() || firing == Some(true);
    let criteria = Criteria {
        text: search.unwrap_or_default(),
        in_names: in_names == Some(true),
        source,
        rule,
        state: state.or(must_fire.then_some(DeviceState::Firing)),
        within: bbox.as_deref().map(Bounds::parse).transpose()?,
        order: order.unwrap_or_default(),
    };
    let checked = api.ask(|runner| {
        criteria
            .source
            .as_ref()
            .map(|name| find_source(&runner.engine, name))
            .transpose()?;
        criteria
            .rule
            .as_ref()
            .map(|name| rules::find(runner.engine.rules(), name))
            .transpose()?;
        Ok::<_, Refusal>(criteria)
    });
    let search = Search::new(
        checked.await??,
        from_cursor(after.as_deref())?,
        page_size(limit)?,
    );
    let Found {
        page,
        total,
        has_more,
        states,
    } = api.search(search).await?;
    let next = page.last().filter(|_| has_more).map(cursor);
    let devices = api.ask(move |runner| {
        let found = page
            .iter()
            .filter_map(|(id, source)| find(&runner.engine, id, Some(source)).ok());
        found
            .map(|place| row(&runner.engine, place, fields.as_deref()))
            .collect()
    });
    Ok(Json(Devices {
        devices: devices.await?,
        total,
        next,
        states,
    }))
}

/// One device: its remembered values, metadata and rule states.
#[utoipa::path(
    get, path = "/devices/{id}", operation_id = "device", params(("id" = String, Path), Within),
    responses((status = OK, body = Device), (status = NOT_FOUND, body = Refusal))
)]
pub async fn show(
    State(api): Context,
    Path(id): Path<String>,
    Query(within): Query<Within>,
) -> Reply<Device> {
    api.ask(move |runner| {
        let engine = &runner.engine;
        let (source, index) = find(engine, &id, within.source.as_deref())?;
        let (definition, device) = (
            &engine.rules().sources[source],
            &engine.devices(source)[index],
        );
        let values = device
            .remembered(definition)
            .map(|(name, value, time)| Remembered {
                name: name.into(),
                value,
                time,
            });
        let rules = definition
            .rules
            .iter()
            .enumerate()
            .map(|(index, rule)| RuleState {
                name: rule.name.to_string(),
                firing: device.is_active(index),
                excluded: device.alarms.is_excluded(index),
                shelved_until: device.shelved_until(index),
                pending: rule.when().and_then(|_| device.pending(index)),
            });
        Ok(Json(Device {
            listed: listed(engine, (source, index)),
            values: values.collect(),
            metadata: metadata::merged(engine, &id),
            overlay: engine.metadata_overlay(&id).cloned(),
            rules: rules.collect(),
            wrong_clock: device.has_wrong_clock(),
            members: definition
                .grouping
                .as_ref()
                .map(|_| engine.members(source, &id)),
        }))
    })
    .await?
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Only {
    /// Only the device of this source, where several know the id.
    pub source: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Forgotten {
    id: String,
    sources: Vec<String>,
}

/// Forgets a device: its values, alarms, intervals and history, and what the broker retains of it. Its metadata stays.
/// Without `source`, every source that knows the id forgets it.
#[utoipa::path(delete, path = "/devices/{id}", operation_id = "forget_device", params(("id" = String, Path), Only),
    responses((status = OK, body = Forgotten), (status = "4XX", body = Refusal)))]
pub async fn forget(
    State(api): Context,
    Path(id): Path<String>,
    Query(only): Query<Only>,
) -> Reply<Forgotten> {
    let forgotten = api.ask(move |runner| {
        let (first, _) = find(&runner.engine, &id, only.source.as_deref())?;
        let end = only
            .source
            .map_or(runner.engine.rules().sources.len(), |_| first + 1);
        let mut sources = Vec::new();
        for source in first..end {
            if let Some(device) = runner.engine.devices(source).find(&id) {
                runner
                    .with_effects(|engine, effects| engine.forget_device(source, device, effects));
                sources.push(runner.engine.rules().sources[source].name.to_string());
            }
        }
        Ok::<_, Refusal>(Forgotten { id, sources })
    });
    let forgotten = forgotten.await??;
    api.stored("the change").await?;
    Ok(Json(forgotten))
}

/// Why a rule stands as it does for a device, with each part's value on the latest message.
#[utoipa::path(
    get, path = "/devices/{id}/rules/{rule}", params(("id" = String, Path), ("rule" = String, Path)),
    responses((status = OK, body = Why), (status = NOT_FOUND, body = Refusal))
)]
pub async fn why(State(api): Context, Path((id, rule)): Path<(String, String)>) -> Reply<Why> {
    let why = api.ask(move |runner| {
        let (engine, rule) = (&runner.engine, rules::find(runner.engine.rules(), &rule)?);
        let (_, device) = find(engine, &id, Some(&engine.rules().sources[rule.0].name))?;
        Ok::<_, Refusal>(engine.why(rule, device))
    });
    let crate::engine::Why {
        reason,
        time,
        when,
        clear,
        ..
    } = why.await??;
    let [when, clear] = api
        .compute(|| [when, clear].map(|part| part.map(Explanation::of)))
        .await?;
    Ok(Json(Why {
        reason,
        time,
        when,
        clear,
    }))
}
