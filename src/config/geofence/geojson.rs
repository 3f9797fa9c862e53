//! GeoJSON features as geofences.

use super::{corridor, described, kilometres, on_earth, points, wkt};
use crate::config::Entry;
use crate::engine::{Area, Geofence, Point};
use crate::lang::{Value, flespi};

/// Coordinates in another system would put every geofence in the wrong place.
pub fn check_crs(root: &Entry) -> Option<()> {
    let Some(crs) = root.peek("crs").filter(|crs| crs.value() != Value::Null) else {
        return Some(());
    };
    let whole = crs.value();
    let name = ["properties.name", "properties.code"]
        .iter()
        .find_map(|path| whole.field(path));
    let name = flespi::cast::text(name.unwrap_or(&whole));
    // WGS 84, flat or with heights, and the datums of Europe and North America, which are within two metres of it.
    let code = name.rsplit([':', '/']).next().unwrap_or_default();
    if ["CRS84", "CRS84h", "4326", "4979", "4258", "4269"].contains(&code) {
        return Some(());
    }
    crs.error(
        format!("the `crs` is {name}, not longitude and latitude"),
        "export the file again in EPSG:4326 (WGS 84)",
    )
}

/// Its properties are its metadata too. `place` counts the features of its file, from 1.
pub fn feature(entry: &Entry, geometry: Option<Entry>, place: usize) -> Option<Geofence> {
    let properties = entry.peek("properties").filter(Entry::is_table);
    let get = |key: &str| {
        let property = properties.as_ref().and_then(|all| all.peek(key));
        let found = property.or_else(|| entry.peek(key));
        found.filter(|found| found.value() != Value::Null && found.as_text() != Some(""))
    };
    let name = match ["name", "Name", "NAME", "id"].into_iter().find_map(get) {
        Some(name) => flespi::cast::text(&name.value()),
        None => {
            let file = entry.file().file_stem().unwrap_or_default();
            ecow::eco_format!("{}-{place}", file.display())
        }
    };
    // GeoJSON allows a feature that is nowhere.
    let geometry = match geometry.filter(|geometry| geometry.value() != Value::Null)? {
        written if written.as_text().is_some() => wkt::geometry(&written)?,
        geometry => geometry,
    };
    let length = |key: &str| match geometry.peek(key).or_else(|| get(key)) {
        Some(length) => kilometres(&length),
        None => entry.error(
            format!("`{name}` has no `{key}`, so it holds no position"),
            format!("add such as \"{key}\": \"150 m\" to its properties"),
        ),
    };
    let areas = geojson_areas(&geometry, &length)?;
    let metadata = get("metadata").or(properties.clone()).map(|it| it.value());
    described(get, Value::Text(name), metadata, areas)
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
