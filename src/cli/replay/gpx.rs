//! A GPX file's points as messages, under the names that flespi gives the parts of a position.

use roxmltree::Node;

use super::rows::{Entry, play_entries};
use super::{Arguments, Player};
use crate::cli::{Outcome, say};
use crate::config::xml;
use crate::lang::{Map, Value, geo, text};
use crate::message::{reading, time};

const KM_H_IN_M_S: f64 = 3.6;

pub fn play(text: &str, arguments: &Arguments, player: &mut Player) -> Outcome {
    let document = xml::parse(text, "gpx")?;
    let Some(topic) = arguments.topic.as_deref() else {
        return Err("a GPX point has no topic; add such as --topic fleet/van-1/telemetry".into());
    };
    // Waypoints beside a track are places of interest, not part of the drive.
    let points = ["trkpt", "rtept", "wpt"]
        .into_iter()
        .map(|name| Vec::from_iter(xml::descendants(document.root(), name)))
        .find(|points| !points.is_empty())
        .ok_or("this GPX file has no point")?;

    let (mut entries, mut line, mut counted) = (Vec::new(), 1, 0);
    for point in points {
        let start = point.range().start.max(counted);
        line += document.input_text()[counted..start].matches('\n').count() as u64;
        counted = start;
        let written = xml::text_of(point, "time");
        entries.push(Entry {
            line,
            topic: topic.into(),
            // GPX times are UTC, with or without their Z.
            time: written.and_then(|written| time::seconds(&written.into(), chrono_tz::UTC, 0.0)),
            fields: fields(point),
        });
    }
    if entries.iter().all(|entry| entry.time.is_none()) {
        say("warning: no point has a time, so all count as sent now");
    }
    play_entries(entries, arguments, player)
}

/// Extensions, such as a heart rate, keep their own names.
fn fields(point: Node) -> Map {
    let mut fields = Map::default();
    for (attribute, name) in ["lat", "lon"].into_iter().zip(geo::POSITION) {
        let degrees = point.attribute(attribute).and_then(text::number);
        fields.extend(degrees.map(|degrees| (name.into(), degrees)));
    }
    for node in point.descendants().skip(1).filter(Node::is_element) {
        let Some(written) = node.text().map(str::trim).filter(|text| !text.is_empty()) else {
            continue;
        };
        let value = reading::typed(written);
        let (name, value) = match (node.tag_name().name(), value.as_number()) {
            ("time", _) => continue,
            ("speed", Some(speed)) => ("position.speed", Value::Number(speed * KM_H_IN_M_S)),
            ("ele", _) => ("position.altitude", value),
            ("course", _) => ("position.direction", value),
            ("sat", _) => ("position.satellites", value),
            ("hdop", _) => ("position.hdop", value),
            (other, _) => (other, value),
        };
        fields.insert(name.into(), value);
    }
    fields
}
