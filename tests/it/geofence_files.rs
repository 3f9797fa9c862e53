//! Geofences from GeoJSON, KML and WKT.

use serde_json::{Value, json};

use crate::support::{Project, Ran};

/// The name of the geofence at each (latitude, longitude).
fn names(file: &str, content: &str, places: &[(f64, f64)]) -> (Value, Ran) {
    let project = Project::new(&format!(
        "[[geofence]]\nfile = '{file}'\n[[source]]\nname = 's'\ntopic = 's'\n\
         [[rule]]\nname = 'r'\nwhen = 'true'\nemit = 'match'\nvalues = {{ at = 'geofence()' }}\n"
    ));
    project.write(file, content);
    let message = |(lat, lon): &(f64, f64)| {
        format!("s {{\"position\":{{\"latitude\":{lat},\"longitude\":{lon}}}}}\n")
    };
    let ran = project.run(
        "replay",
        &[],
        &String::from_iter(places.iter().map(message)),
    );
    let name =
        |line| serde_json::from_str::<Value>(line).unwrap()["payload"]["values"]["at"].take();
    (ran.stdout.lines().map(name).collect(), ran)
}

#[test]
fn every_form_gives_the_same_yard() {
    let ring = "10 50, 11 50, 11 51, 10 51, 10 50";
    for (file, content) in [
        ("a.wkt", format!("yard;POLYGON((\n{ring}))\n")),
        ("a.csv", format!("WKT,name\n\"SRID=4326;multipolygon ((({ring})))\",yard\n")),
        ("a.json", r#"[{"id":1,"name":"yard","calendarId":0,"area":"POLYGON ((50 10, 50 11, 51 11, 51 10))"}]"#.into()),
        ("a.json", r#"[{"name":"yard","area":"CIRCLE (50.5 10.5, 150)","attributes":{}}]"#.into()),
        ("a.json", r#"[{"name":"yard","area":"LINESTRING (50.5001 10, 50.5001 11)"}]"#.into()),
        ("a.csv", "name,area\nyard,\"CIRCLE (50.5 10.5, 150)\"\n".into()),
        ("a.json", r#"{"name":"yard","type":"circle","center":{"lat":"50.5","lon":10.5},"radius":"150 m"}"#.into()),
        (
            "a.kml",
            "<kml><Folder><Placemark><name>yard</name><MultiGeometry><Point><coordinates>1,1</coordinates></Point>\
             <Polygon><outerBoundaryIs><LinearRing><coordinates>10,50,0\n11, 50 11,51 10,51</coordinates>\
             </LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark></Folder></kml>".into(),
        ),
    ] {
        let (found, ran) = names(file, &content, &[(50.5, 10.5), (51.1, 10.5), (10.5, 50.5)]);
        assert_eq!((found, &*ran.stderr), (json!(["yard", null, null]), ""), "{content}");
    }
}

#[test]
fn one_odd_part_costs_only_itself() {
    let features = json!({"features": [
        {"type": "Feature", "properties": {"name": "gate"}, "geometry": {"type": "Point", "coordinates": [10, 50]}},
        {"type": "Feature", "properties": {"priority": "high", "radius": "0.2"}, "geometry": {"type": "Point", "coordinates": [10, 50]}},
    ]});
    let (found, ran) = names("sites.geojson", &features.to_string(), &[(50.0, 10.0)]);
    assert_eq!(found, json!(["sites-2"]));
    assert_eq!(ran.stderr.matches("warning:").count(), 2, "{}", ran.stderr);
}

#[test]
fn what_would_be_misread_is_refused_by_name() {
    for (file, content, said) in [
        (
            "a.geojson",
            r#"{"crs":{"properties":{"name":"EPSG:3857"}},"features":[]}"#.into(),
            "EPSG:3857",
        ),
        ("a.wkt", "SRID=3857;POINT(1 2)".into(), "SRID=3857"),
        ("a.wkt", "GEOMETRYCOLLECTION(".repeat(5000), "too deeply"),
        ("a.kml", "<gpx/>".into(), "`gpx`"),
    ] {
        let (_, ran) = names(file, &content, &[]);
        assert!(ran.code == 1 && ran.stderr.contains(said), "{}", ran.stderr);
    }
}

#[test]
fn outlines_cross_the_antimeridian_the_short_way() {
    let places = [
        (1.0, 175.0),
        (1.0, -175.0),
        (1.0, 185.0),
        (1.0, 20.0),
        (5.0, -178.0),
    ];
    let hole = "(-179 4, -177 4, -177 6, -179 6)";
    for outline in [
        "170 0, -170 0, -170 9, 170 9",
        "170 0, 190 0, 190 9, 170 9",
        "-190 0, -170 0, -170 9, -190 9",
    ] {
        let (found, _) = names("a.wkt", &format!("x POLYGON(({outline}), {hole})"), &places);
        assert_eq!(found, json!(["x", "x", "x", null, null]), "{outline}");
    }
    let (found, _) = names(
        "a.wkt",
        "x POLYGON((-180 0, 180 0, 180 9, -180 9))",
        &places,
    );
    assert_eq!(found, json!(["x", "x", "x", "x", "x"]));
}

#[test]
fn an_exported_calculator_may_have_newer_keys_and_numbers_as_text() {
    let project =
        Project::new("[[source]]\nname = 's'\ntopic = 's'\n[[calculator]]\nfile = 'c.json'\n");
    let selector =
        json!({"type": "expression", "expression": "x", "max_inactive": "60", "brand_new": 1});
    project.write(
        "c.json",
        json!({"name": "c", "selectors": [selector]}).to_string(),
    );
    let ran = project.run("check", &[], "");
    assert!(
        ran.code == 0 && ran.stderr.contains("warning: unknown key `brand_new`"),
        "{}",
        ran.stderr
    );
}
