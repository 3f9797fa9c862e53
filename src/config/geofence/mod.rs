//! `[[geofence]]`: in flespi's form, or from files.

mod files;
mod geojson;
mod kml;
mod wkt;

use super::keys::{Key, Kind, keys};
use super::{Entry, Table};
use crate::engine::{Area, Geofence, Geofences, Point};
use crate::lang::Value;
use crate::message::reading;

pub const KIND: Kind = Kind::Keys(&[KEYS, GEOMETRY_KEYS]);
pub const FILE_KEYS: &[Key] = keys! {
    "file" required: TEXTS => "flespi's JSON, GeoJSON, KML, WKT or CSV, with * for any text",
};
const KEYS: &[Key] = keys! {
    "name" required: Text => "What geofence() gives",
    "id": Anything => "What geofence('id') gives",
    "enabled": Boolean => "False leaves it out",
    "priority": Number => "0 to 100. The highest wins an overlap",
    "metadata": Anything => "What geofence('metadata.key') reads",
    "geometry": Keys(NESTED_GEOMETRY) => "Its shape, unless that stands beside the name",
    "cid": Anything => "Unused",
    "version": Anything => "Unused",
};
const NESTED_GEOMETRY: &[&[Key]] = &[GEOMETRY_KEYS, keys! { "name": Anything => "Unused", }];
const GEOMETRY_KEYS: &[Key] = keys! {
    "type": Choice(|| SHAPES.into()) => "Its shape",
    "center": Keys(&[POINT_KEYS]) => "A circle's centre",
    "radius": Either(&[Number, Text]) => "A circle's radius: kilometres, or such as \"150 m\"",
    "path": Each(&Keys(&[POINT_KEYS])) => "A polygon's corners, or a corridor's line",
    "width": Either(&[Number, Text]) => "A corridor's whole width: kilometres, or such as \"150 m\"",
};
const POINT_KEYS: &[Key] = keys! {
    "lat" required: Number => "Degrees north",
    "lon" required: Number => "Degrees east",
};
const SHAPES: [&str; 3] = ["circle", "polygon", "corridor"];

pub fn read_all(entries: &[Entry]) -> Geofences {
    let mut geofences = Vec::new();
    for entry in entries {
        if entry.peek("file").is_none() {
            geofences.extend(read(entry));
        } else if let Some(table) = entry.table(FILE_KEYS) {
            geofences.extend(table.get("file").into_iter().flat_map(files::read));
        }
    }
    Geofences::new(geofences)
}

/// The geometry stands under `geometry`, or beside the name. Nothing is given for one that is disabled.
pub fn read(entry: &Entry) -> Option<Geofence> {
    let table = entry.table(&[KEYS, GEOMETRY_KEYS].concat())?;
    let areas = match table.get("geometry") {
        Some(geometry) => areas(&geometry.table(&NESTED_GEOMETRY.concat())?),
        None => areas(&table),
    };
    let name = table.require("name", "\"depot\"")?.text()?.into();
    let metadata = table.get("metadata").map(Entry::value);
    described(|key| table.get(key).cloned(), name, metadata, areas?)
}

fn described(
    get: impl Fn(&str) -> Option<Entry>,
    name: Value,
    metadata: Option<Value>,
    areas: Vec<Area>,
) -> Option<Geofence> {
    let priority = get("priority").and_then(|entry| {
        let within = Some(entry.number()?).filter(|priority| (0.0..=100.0).contains(priority));
        within.or_else(|| entry.error("this is out of range", "write 0 to 100"))
    });
    let priority = priority.unwrap_or(0.0);
    let members = [
        ("id", get("id").map(|id| id.value())),
        ("name", Some(name)),
        ("priority", Some(priority.into())),
        ("metadata", metadata),
    ];
    let fields = members
        .into_iter()
        .filter_map(|(key, value)| Some((key, value?)))
        .collect();
    get("enabled")
        .and_then(|entry| entry.boolean())
        .unwrap_or(true)
        .then_some(Geofence {
            fields,
            priority,
            areas,
        })
}

fn areas(table: &Table) -> Option<Vec<Area>> {
    let path = |least| {
        points(
            table.require("path", "[{ lat = 54.68, lon = 25.27 }, …]")?,
            least,
            point,
        )
    };
    let kind = table.require("type", "\"circle\"")?;
    match kind.text()? {
        "circle" => {
            let center = table
                .require("center", "{ lat = 54.68, lon = 25.27 }")
                .and_then(point);
            let radius = kilometres(table.require("radius", "0.5")?)?;
            Some(vec![Area::Near {
                line: [center?; 2],
                radius,
            }])
        }
        "polygon" => Some(vec![Area::Polygon(vec![path(3)?])]),
        "corridor" => Some(corridor(
            &path(2)?,
            kilometres(table.require("width", "0.1")?)?,
        )),
        other => kind.unknown("type of geofence", other, SHAPES),
    }
}

fn corridor(path: &[Point], width: f64) -> Vec<Area> {
    path.windows(2)
        .map(|ends| Area::Near {
            line: [ends[0], ends[1]],
            radius: width / 2.0,
        })
        .collect()
}

/// A number of kilometres, or text with a unit.
fn kilometres(entry: &Entry) -> Option<f64> {
    const UNITS: [(&str, f64); 6] = [
        ("m", 0.001),
        ("km", 1.0),
        ("ft", 0.000_304_8),
        ("yd", 0.000_914_4),
        ("mi", 1.609_344),
        ("nmi", 1.852),
    ];
    const LARGEST_LIKELY: f64 = 50.0;
    let length = match entry.as_text().and_then(reading::number_and_unit) {
        Some((number, unit)) if !unit.is_empty() => {
            let Some((_, scale)) = UNITS
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(unit))
            else {
                return entry.unknown("unit", unit, UNITS.map(|(name, _)| name));
            };
            number.as_number()? * scale
        }
        _ => {
            let length = entry.number()?;
            if length > LARGEST_LIKELY {
                entry.warn(
                    format!("this is {length} kilometres, and was probably meant as metres"),
                    format!("write \"{length} m\", or \"{length} km\" if that is meant"),
                );
            }
            length
        }
    };
    Some(length)
        .filter(|length| *length > 0.0)
        .or_else(|| entry.error("this is not a length", "write kilometres, more than 0"))
}

fn points(entry: &Entry, least: usize, point: fn(&Entry) -> Option<Point>) -> Option<Vec<Point>> {
    let points: Vec<Point> = entry.list()?.iter().map(point).collect::<Option<_>>()?;
    if points.len() < least {
        entry.error(
            "there are too few points",
            format!("write at least {least}"),
        )
    } else {
        Some(points)
    }
}

fn point(entry: &Entry) -> Option<Point> {
    let table = entry.table(POINT_KEYS)?;
    let [latitude, longitude] = ["lat", "lon"].map(|key| table.require(key, "25.27")?.number());
    on_earth(entry, (latitude?, longitude?))
}

fn on_earth(entry: &Entry, point: Point) -> Option<Point> {
    // Maps that scroll sideways give longitudes beyond 180, which wrap.
    if point.0.abs() > 90.0 || point.1.abs() > 900.0 {
        return entry.error(
            "this is not a place",
            "a latitude is within 90 degrees of 0, and a longitude within 180",
        );
    }
    Some(point)
}
