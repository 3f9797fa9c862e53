//! The boards as they stand, and previews of templates.

use axum::Json;
use axum::body::Bytes;
use axum::extract::{Query, State};
use ecow::eco_format;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::explanation::Problem;
use super::messages::Message;
use super::{Context, Refusal, Reply, devices, parse};
use crate::board::{Frame, Size, Template};
use crate::daemon::clock;
use crate::engine::{DeviceIndex, Engine};
use crate::lang::board::{Issue, Scope};
use crate::lang::{Map, Severity, Value};

/// Of a board with `each`, this many devices' frames are listed.
const PANELS: usize = 6;
/// A preview sees this many of each source's devices.
const PREVIEWED_DEVICES: usize = 100;
/// Each formula has its own budget, so this bounds the whole.
const TEMPLATE_BYTES: usize = 8 << 10;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wanted {
    /// Only this device's own boards.
    device: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Boards {
    boards: Vec<Board>,
}

#[derive(Serialize, ToSchema)]
struct Board {
    name: String,
    /// The source whose devices get one each.
    each: Option<String>,
    /// One, or with `each` those of a few devices.
    frames: Vec<Panel>,
}

#[derive(Serialize, ToSchema)]
struct Panel {
    device: Option<String>,
    text: Vec<String>,
    /// Vestaboard's character codes.
    #[schema(value_type = Vec<Vec<u32>>)]
    codes: Vec<Vec<u8>>,
}

impl Panel {
    fn of(Frame { text, codes }: Frame, device: Option<&str>) -> Panel {
        Panel {
            device: device.map(Into::into),
            text,
            codes,
        }
    }
}

fn describe(engine: &Engine, number: usize, only: Option<&str>) -> Board {
    let board = &engine.rules().boards[number];
    let frames = match board.each.map(|source| engine.devices(source)) {
        None => engine
            .frame(number, 0)
            .map(|frame| Panel::of(frame, None))
            .into_iter()
            .collect(),
        Some(devices) => {
            let indexes: Vec<DeviceIndex> = match only {
                Some(id) => devices.find(id).into_iter().collect(),
                None => devices
                    .iter()
                    .map(|(index, _)| index)
                    .take(PANELS)
                    .collect(),
            };
            let panel = |index| {
                Some(Panel::of(
                    engine.frame(number, index)?,
                    Some(&devices[index].id),
                ))
            };
            indexes.into_iter().filter_map(panel).collect()
        }
    };
    let each = board
        .each
        .map(|source| engine.rules().sources[source].name.to_string());
    Board {
        name: board.name.to_string(),
        each,
        frames,
    }
}

/// What each board shows.
#[utoipa::path(get, path = "/boards", operation_id = "boards", params(Wanted), responses((status = OK, body = Boards)))]
pub async fn list(State(api): Context, Query(Wanted { device }): Query<Wanted>) -> Reply<Boards> {
    api.ask(move |runner| {
        let boards = (0..runner.engine.rules().boards.len())
            .map(|it| describe(&runner.engine, it, device.as_deref()));
        let is_wanted =
            |board: &Board| device.is_none() || (board.each.is_some() && !board.frames.is_empty());
        Json(Boards {
            boards: boards.filter(is_wanted).collect(),
        })
    })
    .await
}

#[derive(Deserialize, ToSchema)]
pub struct Draft {
    lines: Vec<String>,
    /// Rows by columns, such as `6x22`.
    size: Option<String>,
    /// Whose own board it is. By default, that of the newest message.
    device: Option<String>,
    source: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Preview {
    #[serde(flatten)]
    panel: Panel,
    /// Their places are in the lines joined by line feeds.
    problems: Vec<Problem>,
}

/// Draws a template with live data.
#[utoipa::path(
    post, path = "/boards/preview", operation_id = "preview_board", request_body = Draft,
    responses((status = OK, body = Preview), (status = "4XX", body = Refusal))
)]
pub async fn preview(State(api): Context, body: Bytes) -> Reply<Preview> {
    let Draft {
        lines,
        size,
        device,
        source,
    } = parse(&body)?;
    let size = size
        .map_or(Ok(Size::default()), |size| size.parse())
        .map_err(|fault| Refusal::bad(format!("{fault}")))?;
    let text = lines.join("\n");
    if text.len() > TEMPLATE_BYTES {
        return Err(Refusal::bad(format!(
            "a preview takes up to {TEMPLATE_BYTES} bytes: use `telerule render`"
        )));
    }
    let recent = api.recent_messages().await?;
    let gathered = api.ask(move |runner| {
        let engine = &runner.engine;
        let own = match device {
            Some(id) => Some(devices::find(engine, &id, source.as_deref())?),
            None => recent
                .iter()
                .find_map(|it| devices::find(engine, &it.device, Some(&it.source)).ok()),
        };
        let id = own.map(|(source, index)| engine.devices(source)[index].id.clone());
        Ok::<_, Refusal>((live_data(engine, own, &recent), id, engine.rules().zone))
    });
    let (data, id, zone) = gathered.await??;
    api.compute(move || {
        let template = Template::new(&lines, size);
        let problems = problems(&template, &lines, &text, &data);
        let frame = template.draw(&Scope::new(data.into(), clock::now(), zone));
        Json(Preview {
            panel: Panel::of(frame, id.as_deref()),
            problems,
        })
    })
    .await
}

/// All that a board could read. A field that nothing reads yet is not remembered, so recent messages supply it.
fn live_data(engine: &Engine, own: Option<(usize, DeviceIndex)>, recent: &[Message]) -> Map {
    let sources = &engine.rules().sources;
    let fields = |source: usize, index: DeviceIndex| {
        let (definition, device) = (&sources[source], &engine.devices(source)[index]);
        let remembered: Value = device
            .remembered(definition)
            .map(|(name, value, _)| (name, value))
            .collect();
        let newest = recent
            .iter()
            .find(|message| device.id == *message.device && definition.name == *message.source);
        newest.map_or(remembered.clone(), |message| {
            message.data.overlaid(&remembered)
        })
    };
    let mut data = Map::default();
    for (source, stats) in engine.stats().sources.iter().enumerate() {
        let mut devices: Vec<_> = engine
            .devices(source)
            .iter()
            .take(PREVIEWED_DEVICES)
            .collect();
        devices.sort_by_key(|(_, device)| &device.id);
        let by_id: Map = devices
            .iter()
            .map(|(index, device)| (device.id.clone(), fields(source, *index)))
            .collect();
        let listed = by_id
            .iter()
            .map(|(id, it)| it.overlaid(&Value::from_iter([("id", Value::Text(id.clone()))])));
        data.insert(
            eco_format!("devices.{}", stats.name),
            listed.collect::<Vec<_>>().into(),
        );
        data.insert(stats.name.to_lowercase(), by_id.into());
        data.extend(stats.rules.iter().map(|it| {
            (
                eco_format!("rules.{}.count", it.name),
                (it.firing as f64).into(),
            )
        }));
    }
    if let Some((source, index)) = own {
        data.extend(engine.all_own_data(source, index));
        data.insert("message".into(), fields(source, index));
    }
    data
}

fn problems(template: &Template, lines: &[String], text: &str, data: &Map) -> Vec<Problem> {
    let first_part = |path: &'_ str| path.split('.').next().unwrap_or_default().to_owned();
    let mut known: Vec<String> = data.keys().map(|key| first_part(key)).collect();
    known.extend(crate::config::OWN_BOARD_SOURCES.map(String::from));
    known.sort();
    known.dedup();
    let (mut problems, mut offset) = (Vec::new(), 0);
    for (line, written) in template.lines().iter().zip(lines) {
        let sources = line
            .reads
            .paths
            .iter()
            .map(|(path, span)| (first_part(path), span));
        let unknown =
            sources
                .filter(|(source, _)| !known.contains(source))
                .map(|(source, span)| {
                    Issue::unknown_source(&source, span.clone(), known.iter().map(String::as_str))
                        .headed()
                });
        let errors = line
            .issues
            .iter()
            .map(Issue::headed)
            .chain(unknown)
            .map(|fault| (fault, Severity::Error));
        let faults = errors.chain(
            line.doubts
                .iter()
                .map(|doubt| (doubt.clone(), Severity::Warning)),
        );
        problems.extend(
            faults.map(|(fault, severity)| Problem::of(fault.shifted(offset), severity, text)),
        );
        offset += written.len() + 1;
    }
    problems
}
