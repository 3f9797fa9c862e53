//! The geofences as GeoJSON.

use std::f64::consts::{PI, TAU};

use axum::Json;
use axum::extract::{Query, State};
use serde_json::{Value, json};

use super::{Context, NoParameters, Refusal, Reply};
use crate::engine::{Area, Geofence, Point};
use crate::lang::geo::{EARTH_RADIUS_KM, wrapped};

/// The edges of a circle's polygon, and of each round end in a corridor.
const CIRCLE_EDGES: usize = 48;
const END_EDGES: usize = 8;

/// Longitude and latitude, as GeoJSON has them.
type Ring = Vec<[f64; 2]>;

/// The place that lies `radius` kilometres from a point, at a bearing in radians.
fn away((latitude, longitude): Point, bearing: f64, radius: f64) -> Point {
    let (from, angle) = (latitude.to_radians(), radius / EARTH_RADIUS_KM);
    let to = (from.sin() * angle.cos() + from.cos() * angle.sin() * bearing.cos())
        .clamp(-1.0, 1.0)
        .asin();
    let east =
        (bearing.sin() * angle.sin() * from.cos()).atan2(angle.cos() - from.sin() * to.sin());
    let rounded = |degrees: f64| (degrees * 1e7).round() / 1e7;
    (
        rounded(to.to_degrees()),
        rounded(longitude + east.to_degrees()),
    )
}

fn outline_of_line([from, to]: [Point; 2], radius: f64) -> Vec<Point> {
    if from == to {
        let corner = |step: usize| away(from, TAU * step as f64 / CIRCLE_EDGES as f64, radius);
        return (0..CIRCLE_EDGES).map(corner).collect();
    }
    let east = wrapped(to.1 - from.1);
    let heading = (east * from.0.to_radians().cos()).atan2(to.0 - from.0);
    let round_end = |centre: Point, facing: f64| {
        (0..=END_EDGES).map(move |step| {
            away(
                centre,
                facing + PI * (step as f64 / END_EDGES as f64 - 0.5),
                radius,
            )
        })
    };
    round_end((to.0, from.1 + east), heading)
        .chain(round_end(from, heading + PI))
        .collect()
}

/// Closed, and anticlockwise unless it is a hole, as RFC 7946 asks.
fn ring(points: &[Point], is_hole: bool) -> Ring {
    let mut ring: Ring = points.iter().map(|point| [point.1, point.0]).collect();
    if ring.first() != ring.last() {
        ring.push(ring[0]);
    }
    let area: f64 = ring
        .windows(2)
        .map(|edge| edge[0][0] * edge[1][1] - edge[1][0] * edge[0][1])
        .sum();
    if (area < 0.0) != is_hole {
        ring.reverse();
    }
    ring
}

fn polygon(area: &Area) -> Vec<Ring> {
    match area {
        Area::Near { line, radius } => vec![ring(&outline_of_line(*line, *radius), false)],
        Area::Polygon(rings) => rings
            .iter()
            .enumerate()
            .map(|(index, it)| ring(it, index > 0))
            .collect(),
    }
}

fn feature(geofence: &Geofence) -> Value {
    let polygons: Vec<_> = geofence.areas.iter().map(polygon).collect();
    let geometry = match &polygons[..] {
        [one] => json!({"type": "Polygon", "coordinates": one}),
        several => json!({"type": "MultiPolygon", "coordinates": several}),
    };
    let mut properties = json!(geofence.fields);
    properties["shape"] = json!(match geofence.areas.first() {
        Some(Area::Near {
            line: [from, to], ..
        }) if from == to && polygons.len() == 1 => "circle",
        Some(Area::Near { .. }) => "corridor",
        _ => "polygon",
    });
    json!({"type": "Feature", "geometry": geometry, "properties": properties})
}

/// The geofences, highest priority first.
#[utoipa::path(
    get, path = "/geofences", operation_id = "geofences",
    responses(
        (status = OK, body = Object,
         description = "A GeoJSON `FeatureCollection` of polygons. The properties are `name`, `priority`, `shape`, and any `id` and `metadata`"),
        (status = BAD_REQUEST, body = Refusal)
    )
)]
pub async fn list(State(api): Context, _: Query<NoParameters>) -> Reply<Value> {
    let geofences = api
        .ask(|runner| runner.engine.rules().geofences.clone())
        .await?;
    api.compute(move || {
        let features: Vec<_> = geofences.all().iter().map(feature).collect();
        Json(json!({"type": "FeatureCollection", "features": features}))
    })
    .await
}
