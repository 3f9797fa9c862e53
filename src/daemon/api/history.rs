//! A device's stored messages.

use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use ecow::EcoString;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::csv::{Csv, Format, MOST_BYTES};
use super::{Context, Refusal, devices};
use crate::daemon::runner::Runner;
use crate::daemon::store::{Snapshot, Unfolded};
use crate::engine::history::{Blocks, Cursor, Row, Thinning, tag_of_field};
use crate::engine::{Micros, StorageError, seconds, time_range};
use crate::lang::{Value, nearest};

const MOST_POINTS: usize = 100_000;
const BYTES_AHEAD: usize = 256 << 10;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// Needed only where several sources know the id.
    source: Option<String>,
    /// Names with commas between them. Without it, all that are stored.
    fields: Option<String>,
    /// UNIX seconds, or a date and time.
    from: Option<String>,
    /// Likewise; it is included.
    to: Option<String>,
    /// Thins each field to about so many values: the least and the greatest of each span of time.
    points: Option<usize>,
    #[param(inline)]
    format: Option<Format>,
}

/// It is written piece by piece, as it may be long.
#[derive(Serialize, ToSchema)]
pub struct History {
    /// Oldest first: `timestamp`, and those of the fields that the message has.
    #[schema(value_type = Vec<Object>)]
    messages: Vec<Value>,
    /// All that the source stores.
    fields: Vec<String>,
    /// The `from` of the next page, if there is one.
    next: Option<f64>,
}

/// What the engine thread hands over.
struct Reading {
    source: EcoString,
    device: String,
    stored_fields: Vec<String>,
    fields: Vec<String>,
    range: [Micros; 2],
    points: Option<usize>,
}

fn prepare(
    runner: &mut Runner,
    id: String,
    wanted: &Wanted,
) -> Result<(Reading, Unfolded), Refusal> {
    let engine = &runner.engine;
    let (index, device) = devices::find(engine, &id, wanted.source.as_deref())?;
    let source = &engine.rules().sources[index];
    let [from, to] = time_range(
        [wanted.from.as_deref(), wanted.to.as_deref()],
        engine.rules().zone,
    )
    .map_err(Refusal::bad)?;
    let stored = source.calculators.stored_fields(&source.schema);
    let fields = wanted
        .fields
        .as_deref()
        .map_or(Ok(stored.clone()), |names| choose(names, &stored))?;
    let reading = Reading {
        source: source.name.clone(),
        device: id,
        fields: fields.into_iter().map(Into::into).collect(),
        stored_fields: stored.into_iter().map(Into::into).collect(),
        range: [
            engine
                .history_start(index, device)
                .map_or(from, |start| start.max(from)),
            to,
        ],
        points: wanted.points,
    };
    let mut unfolded = Unfolded::default();
    runner.copy_history(&reading.source, [reading.device.as_str()], &mut unfolded);
    Ok((reading, unfolded))
}

fn choose<'a>(names: &str, stored: &[&'a str]) -> Result<Vec<&'a str>, Refusal> {
    let mut chosen = Vec::new();
    for name in names
        .split(',')
        .map(str::trim)
        .filter(|name| !["", "timestamp"].contains(name))
    {
        let Some(field) = stored.iter().find(|field| **field == name) else {
            let fix = match nearest(name, stored.iter().copied()) {
                Some(near) => format!("did you mean `{near}`?"),
                None => "a source with `history` stores the fields that the configuration reads or computes".into(),
            };
            return Err(Refusal::bad(format!(
                "the field `{name}` is not stored: {fix}"
            )));
        };
        chosen.extend((!chosen.contains(field)).then_some(*field));
    }
    Ok(chosen)
}

impl Reading {
    /// Visits the messages that have any of the fields, for as long as `visit` says.
    fn each_row(
        &self,
        storage: &mut Snapshot,
        mut visit: impl FnMut(&Row) -> bool,
    ) -> Result<(), StorageError> {
        let blocks = &mut Blocks {
            storage,
            source: &self.source,
            device: &self.device,
        };
        let tags: Vec<_> = self.fields.iter().map(|name| tag_of_field(name)).collect();
        let Some(span) = blocks.span(self.range)? else {
            return Ok(());
        };
        let (mut cursor, mut row) = (Cursor::new(&tags, span, BYTES_AHEAD), Row::default());
        let mut thinning = self
            .points
            .map(|points| Thinning::new(span, tags.len(), points));
        while cursor.advance(blocks)? {
            cursor.fill(&mut row);
            match &mut thinning {
                _ if !tags.is_empty() && row.values.iter().all(Option::is_none) => {}
                Some(thinning) => thinning.add(&row),
                None if visit(&row) => {}
                None => break,
            }
        }
        thinning.map(Thinning::finish).iter().flatten().all(visit);
        Ok(())
    }

    fn json(&self, storage: &mut Snapshot) -> Result<Response, Refusal> {
        let (mut body, mut next) = (String::from(r#"{"messages":["#), None);
        let read = self.each_row(storage, |row| {
            if body.len() > MOST_BYTES {
                next = Some(seconds(row.time));
                return false;
            }
            let present = self
                .fields
                .iter()
                .zip(&row.values)
                .filter_map(|(name, value)| Some((name.as_str(), value.clone()?)));
            let message: Value = [("timestamp", seconds(row.time).into())]
                .into_iter()
                .chain(present)
                .collect();
            body.extend([
                if body.ends_with('[') { "" } else { "," },
                &message.to_json(),
            ]);
            true
        });
        read.map_err(|failure| Refusal::internal(&failure))?;
        body += &format!(
            r#"],"fields":{},"next":{}}}"#,
            serde_json::json!(self.stored_fields),
            serde_json::json!(next)
        );
        Ok(([(CONTENT_TYPE, "application/json")], body).into_response())
    }

    fn csv(&self, storage: &mut Snapshot) -> Result<Response, Refusal> {
        let columns = ["timestamp"]
            .into_iter()
            .chain(self.fields.iter().map(String::as_str));
        let (mut csv, mut written) = (Csv::new("history", columns), Ok(()));
        let read = self.each_row(storage, |row| {
            written = csv.row(
                [Some(seconds(row.time).into())]
                    .into_iter()
                    .chain(row.values.iter().cloned()),
            );
            written.is_ok()
        });
        read.map_err(|failure| Refusal::internal(&failure))?;
        written.map(|()| csv.into_response())
    }
}

/// A device's stored messages, oldest first.
#[utoipa::path(
    get, path = "/devices/{id}/history", operation_id = "history", params(("id" = String, Path), Wanted),
    responses(
        (status = OK, content((History = "application/json"), (String = "text/csv"))),
        (status = "4XX", body = Refusal)
    )
)]
pub async fn list(
    State(api): Context,
    Path(id): Path<String>,
    Query(wanted): Query<Wanted>,
) -> Result<Response, Refusal> {
    if wanted
        .points
        .is_some_and(|points| !(2..=MOST_POINTS).contains(&points))
    {
        return Err(Refusal::bad(format!(
            "`points` is out of range: write 2 to {MOST_POINTS}"
        )));
    }
    let (format, folder) = (wanted.format.unwrap_or_default(), api.state_folder.clone());
    let (reading, unfolded) = api
        .ask(move |runner| prepare(runner, id, &wanted))
        .await??;
    let answer = api.compute(move || {
        let mut storage = Snapshot::with_unfolded(&folder, unfolded)
            .map_err(|failure| Refusal::internal(&failure))?;
        match format {
            Format::Json => reading.json(&mut storage),
            Format::Csv => reading.csv(&mut storage),
        }
    });
    answer.await?
}
