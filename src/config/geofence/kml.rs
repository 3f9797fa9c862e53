//! KML's placemarks as GeoJSON features.

use std::rc::Rc;

use roxmltree::Node;

use crate::config::document::{Content, Item};
use crate::config::xml::{self, children, descendants, text_of};
use crate::lang::{Diagnostic, Map, Value, text};
use crate::message::reading;

pub fn parse(source: &str) -> Result<Rc<Item>, Vec<Diagnostic>> {
    let document = xml::parse(source, "kml").map_err(|fault| vec![fault])?;
    let placemarks = descendants(document.root(), "Placemark");
    let features = placemarks.map(|node| Item::of_value(node.range(), &feature(node)));
    Ok(Item::new(0..0, Content::List(features.collect())))
}

fn feature(placemark: Node) -> Value {
    let mut properties = Map::default();
    for data in descendants(placemark, "Data").chain(descendants(placemark, "SimpleData")) {
        let written = text_of(data, "value").or(data.text()).unwrap_or_default();
        if let Some(name) = data.attribute("name") {
            properties.insert(name.into(), reading::typed(written.trim()));
        }
    }
    for key in ["name", "description"] {
        properties.extend(text_of(placemark, key).map(|text| (key.into(), text.into())));
    }

    let mut geometries = Vec::new();
    for node in placemark.descendants() {
        let (kind, coordinates) = match node.tag_name().name() {
            "Point" => ("Point", positions(node).pop().unwrap_or_default()),
            "LineString" => ("LineString", positions(node).into()),
            "Polygon" => {
                let boundaries =
                    children(node, "outerBoundaryIs").chain(children(node, "innerBoundaryIs"));
                let rings = boundaries.flat_map(|boundary| children(boundary, "LinearRing"));
                (
                    "Polygon",
                    Vec::from_iter(rings.map(|ring| positions(ring).into())).into(),
                )
            }
            "LinearRing" if node.parent() == Some(placemark) => {
                ("Polygon", vec![positions(node).into()].into())
            }
            _ => continue,
        };
        geometries.push(Value::from_iter([
            ("type", kind.into()),
            ("coordinates", coordinates),
        ]));
    }
    // A point beside an outline only says where a map draws the label.
    let is_point = |geometry: &Value| geometry.member("type") == Some(&"Point".into());
    if !geometries.iter().all(is_point) && !properties.contains_key("radius") {
        geometries.retain(|geometry| !is_point(geometry));
    }
    let geometry = Value::from_iter([
        ("type", "GeometryCollection".into()),
        ("geometries", geometries.into()),
    ]);
    Value::from_iter([
        ("type", "Feature".into()),
        ("properties", properties.into()),
        ("geometry", geometry),
    ])
}

/// Each is `longitude,latitude[,height]`. What is no number is kept, for the reader of features to report.
fn positions(geometry: Node) -> Vec<Value> {
    let pieces = text_of(geometry, "coordinates")
        .unwrap_or_default()
        .split(',');
    let without_gaps = Vec::from_iter(pieces.map(str::trim)).join(",");
    let number = |part: &str| text::number(part).unwrap_or_else(|| part.into());
    let position = |tuple: &str| Vec::from_iter(tuple.split(',').map(number)).into();
    without_gaps.split_whitespace().map(position).collect()
}
