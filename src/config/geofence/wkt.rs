//! Well-known text as GeoJSON, in the standard's form and in Traccar's, which has latitude first and metres.

use std::rc::Rc;
use std::str::FromStr;
use std::sync::LazyLock;

use regex::Regex;
use wkt::Wkt;
use wkt::types::{Coord, LineString, Polygon};

use crate::config::document::{Content, Item};
use crate::config::{Entry, Sheet};
use crate::lang::{Diagnostic, Map, Span, Value, text};

/// What a sheet may call its column of geometries. The last is Traccar's.
const COLUMNS: [&str; 5] = ["wkt", "geometry", "geom", "the_geom", "area"];
/// The parser recurses for each bracket.
const MAX_BRACKETS: usize = 16;
/// How far from a line Traccar's geofence reaches, in metres, unless it says otherwise.
const TRACCAR_LINE_DISTANCE: f64 = 25.0;

static START: LazyLock<Regex> = LazyLock::new(|| {
    let kinds = "(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION|CIRCLE";
    Regex::new(&format!(
        r"(?i)\b(?:SRID=\d+;)?(?:{kinds})\s*(?:ZM|Z|M)?\s*\("
    ))
    .expect("a valid pattern")
});

/// A sheet with a column of geometries, or geometries one after another, each with any name before it on its line.
pub fn parse(source: &str) -> Result<Rc<Item>, Vec<Diagnostic>> {
    let is_column = |cell: &str| COLUMNS.iter().any(|name| name.eq_ignore_ascii_case(cell));
    let before_first = &source[..START.find(source).map_or(0, |first| first.start())];
    let header = before_first.rsplit_once('\n').unwrap_or_default().0;
    let items = if header
        .split([',', ';', '\t', '|', '"', '\n'])
        .any(|cell| is_column(cell.trim()))
    {
        Sheet::parse(source, None, &is_column).and_then(|sheet| rows(&sheet, source))
    } else {
        listed(source)
    };
    let items = items.map_err(|cause| vec![Diagnostic::new(0..0, cause)])?;
    let items = items
        .into_iter()
        .map(|(span, item)| Item::of_value(span, &item));
    Ok(Item::new(0..0, Content::List(items.collect())))
}

fn rows(sheet: &Sheet, source: &str) -> Result<Vec<(Span, Value)>, String> {
    let column = COLUMNS
        .iter()
        .find_map(|name| sheet.column(name))
        .unwrap_or(0);
    let is_traccars = sheet.header[column].eq_ignore_ascii_case("area");
    let starts = Vec::from_iter(
        [0].into_iter()
            .chain(source.match_indices('\n').map(|(at, _)| at + 1)),
    );
    let mut items = Vec::new();
    for row in &sheet.rows {
        let start = starts.get(row.line as usize - 1).copied().unwrap_or(0);
        let item = item(row.cell(column), sheet.fields(row, &[column])?, is_traccars);
        items.push((start..start, item));
    }
    Ok(items)
}

fn listed(source: &str) -> Result<Vec<(Span, Value)>, String> {
    // Only Traccar has circles.
    let is_circle = |start: regex::Match| start.as_str().to_uppercase().starts_with("CIRCLE");
    let is_traccars = START.find_iter(source).any(is_circle);
    let (mut items, mut end) = (Vec::new(), 0);
    while let Some(found) = START.find_at(source, end) {
        let before = source[end..found.start()]
            .rsplit('\n')
            .next()
            .unwrap_or_default();
        let name = before.trim_matches(|c: char| c.is_whitespace() || ",;:|=\"".contains(c));
        let closing = depths(&source[found.end() - 1..]).position(|depth| depth == 0);
        let line_end = || {
            source[found.end()..]
                .find('\n')
                .unwrap_or(source.len() - found.end())
        };
        end = found.end() + closing.unwrap_or_else(line_end);
        let properties = Map::from_iter([("name".into(), name.into())]);
        items.push((
            found.start()..end,
            item(&source[found.start()..end], properties, is_traccars),
        ));
    }
    if items.is_empty() {
        return Err("this is neither JSON, GeoJSON, KML nor WKT".into());
    }
    Ok(items)
}

/// How many brackets are open after each byte.
fn depths(text: &str) -> impl Iterator<Item = usize> {
    text.bytes().scan(0usize, |depth, byte| {
        *depth = (*depth + usize::from(byte == b'(')).saturating_sub(usize::from(byte == b')'));
        Some(*depth)
    })
}

fn item(written: &str, mut properties: Map, is_traccars: bool) -> Value {
    if is_traccars {
        properties.insert("area".into(), written.into());
        return properties.into();
    }
    Value::from_iter([
        ("type", "Feature".into()),
        ("properties", properties.into()),
        ("geometry", written.into()),
    ])
}

/// One of Traccar's geofences as a feature without a geometry. Its attributes are its metadata.
pub fn from_traccar(item: &Entry) -> Entry {
    let mut feature = item.value().as_map().cloned().unwrap_or_default();
    let attributes = match feature.get("attributes") {
        // Its database holds them as text.
        Some(Value::Text(json)) => Value::from_json(json).unwrap_or_default(),
        other => other.cloned().unwrap_or_default(),
    };
    let distance = attributes
        .member("polylineDistance")
        .and_then(Value::as_number);
    let width = 2.0
        * distance
            .filter(|metres| *metres > 0.0)
            .unwrap_or(TRACCAR_LINE_DISTANCE);
    feature.insert("width".into(), format!("{width} m").into());
    feature.entry("metadata".into()).or_insert(attributes);
    item.standing_for(&feature.into())
}

pub fn traccar_geometry(area: &Entry) -> Option<Entry> {
    converted(area, |coord| vec![coord.y.into(), coord.x.into()].into())
}

pub fn geometry(written: &Entry) -> Option<Entry> {
    converted(written, |coord| vec![coord.x.into(), coord.y.into()].into())
}

fn converted(entry: &Entry, position: fn(&Coord) -> Value) -> Option<Entry> {
    let upper = entry.text()?.trim().to_uppercase();
    let written = match upper.split_once(';') {
        None => &upper,
        Some(("SRID=4326", rest)) => rest,
        Some((system, _)) => {
            return entry.error(
                format!("{system} is not longitude and latitude"),
                "export the file again in EPSG:4326 (WGS 84)",
            );
        }
    };
    let geometry = match written.strip_prefix("CIRCLE") {
        Some(rest) => circle(rest).ok_or("a circle is CIRCLE (latitude longitude, metres)"),
        None if depths(written).any(|depth| depth > MAX_BRACKETS) => Err("it nests too deeply"),
        None => Wkt::from_str(written).map(|parsed| as_geojson(&parsed, position)),
    };
    match geometry {
        Ok(geometry) => Some(entry.standing_for(&geometry)),
        Err(cause) => entry.error(format!("this is not WKT: {cause}"), ""),
    }
}

fn circle(brackets: &str) -> Option<Value> {
    let words = brackets
        .split([' ', '(', ',', ')'])
        .filter(|word| !word.is_empty());
    let [latitude, longitude, metres] = words.map(text::decimal).collect::<Option<Vec<_>>>()?[..]
    else {
        return None;
    };
    Some(Value::from_iter([
        ("type", "Point".into()),
        (
            "coordinates",
            vec![longitude.into(), latitude.into()].into(),
        ),
        ("radius", format!("{metres} m").into()),
    ]))
}

fn as_geojson(geometry: &Wkt<f64>, position: fn(&Coord) -> Value) -> Value {
    fn list<T>(items: impl IntoIterator<Item = T>, each: impl Fn(T) -> Value) -> Value {
        Vec::from_iter(items.into_iter().map(each)).into()
    }
    let line = |line: &LineString| list(line.coords(), position);
    let polygon = |polygon: &Polygon| list(polygon.rings(), line);
    let (kind, content) = match geometry {
        Wkt::Point(point) => ("MultiPoint", list(point.coord(), position)),
        Wkt::MultiPoint(all) => (
            "MultiPoint",
            list(
                all.points().iter().filter_map(|point| point.coord()),
                position,
            ),
        ),
        Wkt::LineString(one) => ("LineString", line(one)),
        Wkt::MultiLineString(all) => ("MultiLineString", list(all.line_strings(), line)),
        Wkt::Polygon(one) => ("Polygon", polygon(one)),
        Wkt::MultiPolygon(all) => ("MultiPolygon", list(all.polygons(), polygon)),
        Wkt::GeometryCollection(all) => {
            let parts = list(all.geometries(), |part| as_geojson(part, position));
            return Value::from_iter([
                ("type", "GeometryCollection".into()),
                ("geometries", parts),
            ]);
        }
    };
    Value::from_iter([("type", kind.into()), ("coordinates", content)])
}
