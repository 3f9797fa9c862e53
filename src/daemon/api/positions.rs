//! All that a map needs of the devices, in one answer of a bounded size.

use axum::Json;
use axum::extract::{Query, State};
use ecow::EcoString;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::bounds::{Bounds, Positions};
use super::search::Survey;
use super::{Context, Refusal, Reply, metadata};
use crate::engine::{DeviceState, Engine, Point, Severity, Source, Stretch};

/// Of those that are firing, and as many of the others.
const MOST_DEVICES: usize = 10_000;
/// Names are looked up only where a map has room to show them.
const MOST_NAMED: usize = 500;
const GRID_SIDE: usize = 64;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Wanted {
    /// `west,south,east,north`, in degrees. Without it, the whole earth.
    bbox: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Placed {
    /// In no order. Where over 10,000 are firing, or over 10,000 are not, those are in `clusters` instead.
    devices: Vec<Marker>,
    clusters: Vec<Cluster>,
    /// In both.
    total: usize,
    /// The west, south, east and north of them all.
    extent: Option<[f64; 4]>,
}

#[derive(Serialize, ToSchema)]
struct Marker {
    #[schema(value_type = String)]
    id: EcoString,
    #[schema(value_type = String)]
    source: EcoString,
    /// From its metadata, while there are at most 500 devices.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    latitude: f64,
    longitude: f64,
    state: DeviceState,
    /// Of its gravest alarm.
    #[serde(skip_serializing_if = "Option::is_none")]
    severity: Option<Severity>,
}

/// The devices in one cell of a grid over the box, at their mean position.
#[derive(Clone, Default, Serialize, ToSchema)]
struct Cluster {
    latitude: f64,
    longitude: f64,
    count: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    severity: Option<Severity>,
}

/// Devices one by one until there are too many, and from then on as clusters.
#[derive(Default)]
struct Layer {
    markers: Vec<Marker>,
    /// Empty while there are markers. A cell holds the sums of its positions.
    grid: Vec<Cluster>,
}

impl Layer {
    fn add_to_grid(&mut self, bounds: &Bounds, point: Point, severity: Option<Severity>) {
        let cell = &mut self.grid[bounds.cell(point, GRID_SIDE)];
        let is_across =
            cell.count > 0 && (point.1 - cell.longitude / cell.count as f64).abs() > 180.0;
        cell.latitude += point.0;
        cell.longitude += point.1
            - if is_across {
                360f64.copysign(point.1)
            } else {
                0.0
            };
        cell.count += 1;
        cell.severity = cell.severity.max(severity);
    }

    fn give_up_markers(&mut self, bounds: &Bounds) {
        self.grid = vec![Cluster::default(); GRID_SIDE * GRID_SIDE];
        for it in std::mem::take(&mut self.markers) {
            self.add_to_grid(bounds, (it.latitude, it.longitude), it.severity);
        }
    }

    fn clusters(&self) -> impl Iterator<Item = Cluster> {
        let mean = |cell: &Cluster| Cluster {
            latitude: cell.latitude / cell.count as f64,
            longitude: crate::lang::geo::wrapped(cell.longitude / cell.count as f64),
            ..*cell
        };
        self.grid.iter().filter(|cell| cell.count > 0).map(mean)
    }
}

struct Plot {
    bounds: Bounds,
    firing: Layer,
    others: Layer,
    total: usize,
    extent: Option<[f64; 4]>,
}

impl Survey for Plot {
    fn wants(&self, source: &Source) -> bool {
        Positions::of(source).are_kept()
    }

    fn visit(&mut self, engine: &Engine, source: &Source, devices: Stretch) {
        let positions = Positions::of(source);
        for device in devices {
            let Some(point) = positions.last(device).filter(|it| self.bounds.holds(*it)) else {
                continue;
            };
            let (latitude, longitude) = point;
            let [west, south, east, north] = self
                .extent
                .unwrap_or([longitude, latitude, longitude, latitude]);
            self.extent = Some([
                west.min(longitude),
                south.min(latitude),
                east.max(longitude),
                north.max(latitude),
            ]);
            self.total += 1;

            let state = device.state(None);
            let (layer, severity) = match state {
                DeviceState::Firing => (&mut self.firing, device.severity()),
                _ => (&mut self.others, None),
            };
            if layer.markers.len() == MOST_DEVICES {
                layer.give_up_markers(&self.bounds);
            }
            if layer.grid.is_empty() {
                let name = (self.total <= MOST_NAMED).then(|| metadata::name(engine, &device.id));
                layer.markers.push(Marker {
                    id: device.id.clone(),
                    source: source.name.clone(),
                    name: name.flatten().map(Into::into),
                    latitude,
                    longitude,
                    state,
                    severity,
                });
            } else {
                layer.add_to_grid(&self.bounds, point, severity);
            }
        }
    }
}

/// Each device's last position and state.
#[utoipa::path(
    get, path = "/positions", operation_id = "positions", params(Wanted),
    responses((status = OK, body = Placed), (status = BAD_REQUEST, body = Refusal))
)]
pub async fn list(State(api): Context, Query(wanted): Query<Wanted>) -> Reply<Placed> {
    let plot = Plot {
        bounds: wanted
            .bbox
            .as_deref()
            .map_or(Ok(Bounds::WORLD), Bounds::parse)?,
        firing: Layer::default(),
        others: Layer::default(),
        total: 0,
        extent: None,
    };
    let Plot {
        firing,
        others,
        total,
        extent,
        ..
    } = api.survey(plot).await?;
    let clusters = others.clusters().chain(firing.clusters()).collect();
    let mut devices = others.markers;
    devices.extend(firing.markers);
    if total > MOST_NAMED {
        devices.iter_mut().for_each(|marker| marker.name = None);
    }
    Ok(Json(Placed {
        devices,
        clusters,
        total,
        extent,
    }))
}
