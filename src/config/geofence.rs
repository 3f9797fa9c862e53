//! `[[geofence]]`: in flespi's form, here or in a file, or as GeoJSON.

use super::{Entry, Table};
use crate::engine::{Area, Geofence, Geofences, Point};
use crate::lang::{Value, geo};

const KEYS: &[&str] = &[
    "id", "cid", "version", "name", "enabled", "priority", "metadata", "geometry",
];
const GEOMETRY_KEYS: &[&str] = &["type", "center", "radius", "path", "width"];

pub fn read_all(entries: &[Entry]) -> Geofences {
    let mut geofences = Vec::new();
    for entry in entries {
        if entry.peek("file").is_none() {
            geofences.extend(read(entry));
        } else if let Some(files) = entry
            .table(&["file"])
            .and_then(|table| Some(table.get("file")?.json_files()))
        {
            let items = files.iter().flat_map(|root| {
                root.peek("features")
                    .map_or_else(|| root.items(), |it| it.each())
            });
            let is_feature = |item: &Entry| {
                item.peek("type")
                    .is_some_and(|kind| kind.as_text() == Some("Feature"))
            };
            geofences.extend(items.filter_map(|item| {
                if is_feature(&item) {
                    feature(&item)
                } else {
                    read(&item)
                }
            }));
        }
    }
    Geofences::new(geofences)
}

/// The geometry stands under `geometry`, or beside the name. Nothing is given for one that is disabled.
pub fn read(entry: &Entry) -> Option<Geofence> {
    let table = entry.table(&[KEYS, GEOMETRY_KEYS].concat())?;
    let areas = match table.get("geometry") {
        Some(geometry) => areas(&geometry.table(&[GEOMETRY_KEYS, &["name"]].concat())?),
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
    let priority = match get("priority") {
        Some(entry) => Some(entry.number()?)
            .filter(|priority| (0.0..=100.0).contains(priority))
            .or_else(|| entry.error("this is out of range", "write 0 to 100"))?,
        None => 0.0,
    };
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
        .map_or(Some(true), |entry| entry.boolean())?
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
        other => kind.unknown("type of geofence", other, ["circle", "polygon", "corridor"]),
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

fn kilometres(entry: &Entry) -> Option<f64> {
    let length = Some(entry.number()?).filter(|length| *length > 0.0);
    length.or_else(|| entry.error("this is not a length", "write kilometres, more than 0"))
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
    let table = entry.table(&["lat", "lon"])?;
    let [latitude, longitude] = ["lat", "lon"].map(|key| table.require(key, "25.27")?.number());
    on_earth(entry, (latitude?, longitude?))
}

fn on_earth(entry: &Entry, point: Point) -> Option<Point> {
    if !geo::is_on_earth(point.0, point.1) {
        return entry.error(
            "this is not a place",
            "a latitude is within 90 degrees of 0, and a longitude within 180",
        );
    }
    Some(point)
}

/// A GeoJSON feature, whose properties are its metadata too.
fn feature(entry: &Entry) -> Option<Geofence> {
    let properties = entry.peek("properties").filter(Entry::is_table);
    let get = |key: &str| {
        let found = properties
            .as_ref()
            .and_then(|properties| properties.peek(key))
            .or_else(|| entry.peek(key));
        found.filter(|found| found.value() != Value::Null)
    };
    // GeoJSON allows a feature that is nowhere.
    let geometry = entry.peek("geometry").filter(Entry::is_table)?;
    let Some(name) = ["name", "Name", "NAME", "id"].into_iter().find_map(get) else {
        return entry.error(
            "the feature has no name",
            "add \"name\" to its \"properties\"",
        );
    };
    let length = |key: &str| match get(key) {
        Some(length) => kilometres(&length),
        None => entry.error(
            format!("the feature has no `{key}`"),
            "add it to its \"properties\", in kilometres",
        ),
    };
    let metadata = get("metadata")
        .or(properties.clone())
        .map(|metadata| metadata.value());
    let name = Value::Text(crate::lang::flespi::cast::text(&name.value()));
    described(get, name, metadata, geojson_areas(&geometry, &length)?)
}

fn geojson_areas(geometry: &Entry, length: &dyn Fn(&str) -> Option<f64>) -> Option<Vec<Area>> {
    let member = |key: &str| {
        geometry
            .peek(key)
            .or_else(|| geometry.error(format!("`{key}` is missing"), ""))
    };
    let kind = member("type")?;
    let part = |coordinates: &Entry| match kind.text()?.trim_start_matches("Multi") {
        "Point" => Some(vec![Area::Near {
            line: [position(coordinates)?; 2],
            radius: length("radius")?,
        }]),
        "LineString" => Some(corridor(
            &points(coordinates, 2, position)?,
            length("width")?,
        )),
        "Polygon" => {
            let rings = coordinates
                .list()?
                .iter()
                .map(|ring| points(ring, 3, position))
                .collect::<Option<Vec<_>>>()?;
            Some(if rings.is_empty() {
                Vec::new()
            } else {
                vec![Area::Polygon(rings)]
            })
        }
        other => kind.unknown(
            "geometry",
            other,
            ["Point", "LineString", "Polygon", "MultiPolygon"],
        ),
    };
    let parts: Option<Vec<Vec<Area>>> = match kind.text()? {
        "GeometryCollection" => member("geometries")?
            .list()?
            .iter()
            .map(|it| geojson_areas(it, length))
            .collect(),
        several if several.starts_with("Multi") => {
            member("coordinates")?.list()?.iter().map(part).collect()
        }
        _ => return part(&member("coordinates")?),
    };
    Some(parts?.concat())
}

fn position(entry: &Entry) -> Option<Point> {
    match &entry.list()?[..] {
        [longitude, latitude, ..] => on_earth(entry, (latitude.number()?, longitude.number()?)),
        _ => entry.error("this is not a position", "write [longitude, latitude]"),
    }
}
