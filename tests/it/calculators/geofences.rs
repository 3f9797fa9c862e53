//! Geofences, in rules and in calculators.

use serde_json::{Value, json};

use super::{SOURCE, column, intervals, project, recording, remaining, spans};
use crate::support::Project;

/// Exactly (0, 0) is no position, so the origin of these tests lies a hair north of it.
fn at(latitude: f64, longitude: f64) -> Value {
    let latitude = if latitude == 0.0 { 1e-15 } else { latitude };
    json!({"position.latitude": latitude, "position.longitude": longitude})
}

fn circle(name: &str, longitude: f64) -> Value {
    json!({"name": name, "type": "circle", "center": {"lat": 0, "lon": longitude}, "radius": 0.5})
}

/// What a rule's expression gives at each place.
fn seen(file: Value, expression: &str, places: &[(f64, f64)]) -> Value {
    let rule = format!(
        "[[rule]]\nname = 'r'\nwhen = 'true'\nemit = 'match'\nvalues = {{ v = \"{expression}\" }}"
    );
    let project = Project::new(&format!(
        "{SOURCE}[[geofence]]\nfile = 'places.json'\n{rule}"
    ));
    project.write("places.json", file.to_string());
    let messages: Vec<_> = (0..)
        .zip(places)
        .map(|(time, place)| (time, at(place.0, place.1)))
        .collect();
    project
        .replay(&[], &recording(&messages))
        .iter()
        .map(|line| line["payload"]["values"]["v"].clone())
        .collect()
}

#[test]
fn each_shape_holds_what_it_should() {
    let path = |points: &[(f64, f64)]| {
        points
            .iter()
            .map(|(lat, lon)| json!({"lat": lat, "lon": lon}))
            .collect::<Value>()
    };
    let file = json!({"result": [
        circle("round", 0.0),
        circle("dateline", 179.999),
        {"name": "notched", "geometry": {"type": "polygon", "path": path(&[(1., 1.), (1., 3.), (3., 3.), (2., 2.), (3., 1.)])}},
        {"name": "road", "geometry": {"type": "corridor", "width": 2, "path": path(&[(60., 10.), (60., 11.), (61., 11.)])}},
    ]});
    let inside = [
        (0.0, 0.0044),
        (0.0, -179.998),
        (1.5, 2.0),
        (1.0, 2.0),
        (2.5, 2.5),
        (3.0, 1.0),
        (60.008, 10.5),
        (60.5, 11.018),
    ];
    let names = json!([
        "round", "dateline", "notched", "notched", "notched", "notched", "road", "road"
    ]);
    assert_eq!(seen(file.clone(), "geofence()", &inside), names);
    let outside = [
        (0.0, 0.0046),
        (0.004, 0.004),
        (2.5, 2.0),
        (3.0, 2.0),
        (60.01, 10.5),
        (60.0, 9.98),
    ];
    assert_eq!(
        seen(file, "geofences()", &outside),
        json!([[], [], [], [], [], []])
    );
}

#[test]
fn priority_and_then_the_order_of_listing_decide() {
    let with = |name: &str, key: &str, value: Value| {
        let mut geofence = circle(name, 0.0);
        geofence[key] = value;
        geofence
    };
    let file = json!([
        with("first", "metadata", json!({"limit": 30})),
        with("second", "id", json!(7)),
        with("off", "enabled", json!(false)),
        with("high", "priority", json!(10))
    ]);
    assert_eq!(
        seen(file.clone(), "geofences()", &[(0.0, 0.0)]),
        json!([["high", "first", "second"]])
    );
    assert_eq!(
        seen(file, "geofences('metadata.limit')", &[(0.0, 0.0)]),
        json!([[null, 30, null]])
    );
}

#[test]
fn geojson_has_longitude_first_and_may_have_holes() {
    let square = |low: i32, high: i32| {
        json!([
            [low + 10, low],
            [high + 10, low],
            [high + 10, high],
            [low + 10, high],
            [low + 10, low]
        ])
    };
    let feature = |properties: Value, kind: &str, coordinates: Value| json!({"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}});
    let file = json!({"type": "FeatureCollection", "features": [
        feature(json!({"name": "yard", "limit": 20}), "MultiPolygon", json!([[square(0, 4), square(1, 3)], [square(6, 7)]])),
        feature(json!({"name": "gate", "radius": 1, "limit": 5}), "Point", json!([30, 40, 100])),
        feature(json!({"name": "lane", "width": 1, "limit": 50}), "LineString", json!([[50, 0], [51, 0]]))]});
    let places = [
        (0.5, 10.5),
        (2.0, 12.0),
        (6.5, 16.5),
        (40.005, 30.0),
        (0.004, 50.5),
    ];
    assert_eq!(
        seen(file, "geofence('metadata.limit')", &places),
        json!([20, null, 20, 5, 50])
    );
}

#[test]
fn the_selector_restarts_at_each_geofence() {
    let calculator = json!({"selectors": [{"type": "geofence", "geofences": [circle("A", 0.0), circle("B", 0.03)]}],
        "counters": [{"name": "place", "type": "geofence"}]});
    let messages = [
        (0, at(0.0, 0.0)),
        (10, at(0.0, 0.001)),
        (20, at(0.0, 0.03)),
        (30, json!({})),
        (40, at(0.0, 0.03)),
    ];
    let found = intervals(calculator, &messages);
    assert_eq!(
        (spans(&found), column(&found, "place")),
        (vec![[0, 10], [20, 20], [40, 40]], json!(["A", "B", "B"]))
    );
}

#[test]
fn trips_between_geofences() {
    let counter = |name: &str, expression: &str| json!({"name": name, "type": "expression", "expression": expression, "method": name});
    let calculator = json!({
        "selectors": [{"type": "expression", "expression": "geofence() == null",
            "merge_message_before": true, "merge_message_after": true, "merge_unknown": true}],
        "counters": [counter("first", "geofence()"), counter("last", "geofence()"), counter("summary", "mileage()")]});
    let project = project(&calculator, "[[geofence]]\nfile = 'places.json'");
    project.write(
        "places.json",
        json!([circle("A", 0.0), circle("B", 0.03)]).to_string(),
    );
    let messages = [
        (0, at(0.0, 0.0)),
        (60, at(0.0, 0.01)),
        (90, json!({})),
        (120, at(0.0, 0.02)),
        (180, at(0.0, 0.03)),
    ];
    let found = remaining(&project.replay(&[], &recording(&messages)), "c");
    assert_eq!(
        (spans(&found), &found[0]["first"], &found[0]["last"]),
        (vec![[0, 180]], &json!("A"), &json!("B"))
    );
    assert!((found[0]["summary"].as_f64().unwrap() - 3.335848).abs() < 1e-6);
}
