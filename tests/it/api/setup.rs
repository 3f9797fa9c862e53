//! The set-up, the geofences, and trying a webhook.

use serde_json::json;

use super::{RULES, Stage, column};
use crate::support::{Endpoint, Reply, eventually, http};

const KEY: &str = "a-key-of-twenty-bytes";

fn webhook(endpoint: &Endpoint) -> String {
    format!(
        "[[webhook]]\nname = 'ops'\ntopic = 'telerule/rule/+/+'\nurl = '{}/hooks/{KEY}'\n\
         headers = {{ Authorization = 'Bearer hunter2' }}\n",
        endpoint.url
    )
}

#[test]
fn the_setup_counts_each_part_and_shows_no_secret() {
    let endpoint = Endpoint::http(&[Reply::Says(400, "hunter2 is wrong")]);
    let more = format!(
        "{}[[route]]\ntopic = 'fleet/+'\nto = 'copy/%topics[1]%/%payload.kind%'\n[[calculator]]\nname = 'trips'\n\
         selectors = [{{ type = 'expression', expression = 'speed > 0' }}]\ncounters = [{{ name = 'way', type = 'route' }}]\n",
        webhook(&endpoint)
    );
    let mut stage = Stage::new(&more);
    stage.publish([
        ("van", json!({"speed": 100, "kind": "a"})),
        ("bus", json!({"speed": 100})),
    ]);
    let setup = eventually("both calls", || {
        Some(stage.get("setup")).filter(|it| it["webhooks"][0]["delivered"] == 1)
    });

    let source = &setup["sources"][0];
    assert_eq!(
        json!(["name", "topics", "devices", "messages", "positions"].map(|key| &source[key])),
        json!(["fleet", ["fleet/{device}"], 2, 2, true])
    );
    let calculator = &setup["calculators"][0];
    assert_eq!(
        json!(["name", "route", "created"].map(|key| &calculator[key])),
        json!(["trips", "way", 2])
    );
    assert_eq!(
        setup["routes"],
        json!([{"to": "copy/%topics[1]%/%payload.kind%", "topics": ["fleet/+"], "source": null, "forwarded": 1, "skipped": 1}])
    );
    let hook = &setup["webhooks"][0];
    assert_eq!(
        json!(["name", "hosts", "failed"].map(|key| &hook[key])),
        json!(["ops", ["127.0.0.1"], 1])
    );
    assert!(
        hook["last_error"]
            .as_str()
            .unwrap()
            .contains("answered 400")
    );
    for hidden in [KEY, "hunter2", "/hooks"] {
        assert!(!setup.to_string().contains(hidden), "{hidden}");
    }

    stage.daemon.reload(RULES);
    let aside = &stage.get("setup")["set_aside"];
    assert_eq!(
        json!(["/kind", "/name"].map(|key| column(aside, key))),
        json!([["calculator"], ["trips"]])
    );
}

#[test]
fn a_trial_call_is_made_once_and_its_outcome_told() {
    let endpoint = Endpoint::http(&[Reply::Status(204), Reply::Says(503, "hunter2?")]);
    let stage = Stage::new(&webhook(&endpoint));
    let [good, bad] = [(); 2].map(|()| stage.ok("POST", "webhooks/ops/test", ""));
    assert_eq!(
        good,
        json!({"delivered": true, "status": 204, "error": null, "absent": []})
    );
    assert_eq!(
        json!([bad["delivered"], bad["status"]]),
        json!([false, 503])
    );
    assert!(!bad.to_string().contains("hunter2"));
    assert_eq!(endpoint.wait_for(2)[0].json()["device"], "test-device");
    assert_eq!(stage.get("outbox")["queues"], json!([]));
    assert!(
        stage
            .call("POST", "webhooks/opz/test", "")
            .body
            .contains("did you mean `ops`?")
    );
}

#[test]
fn a_body_is_previewed_as_a_webhook_would_send_it_but_without_the_environment() {
    let stage = Stage::new("");
    let preview = |body: &str| {
        let payload = json!({"device": "van", "note": "a \"b\""}).to_string();
        stage.post(
            "webhooks/preview",
            json!({"body": body, "topic": "telerule/rule/x/van", "payload": payload}),
        )
    };
    let filled = preview(
        r#"{"text": "%note% %metadata('owner')% %topics[2]% ${PATH}", "gone": %payload.gone%}"#,
    );
    assert_eq!(
        filled["text"],
        r#"{"text": "a \"b\" depot x ${PATH}", "gone": null}"#
    );
    assert_eq!(filled["absent"].as_array().unwrap().len(), 1);
    assert_eq!(
        column(&preview("x %abz(1)%")["problems"], "/start"),
        json!([3])
    );
}

#[test]
fn geofences_are_closed_anticlockwise_polygons_of_the_right_size() {
    let stage = Stage::new(
        "[[geofence]]\nname = 'yard'\ntype = 'circle'\ncenter = { lat = 60, lon = 10 }\nradius = 1.11195\n\
         [[geofence]]\nname = 'field'\npriority = 5\ntype = 'polygon'\n\
         path = [{ lat = 0, lon = 1 }, { lat = 2, lon = 1 }, { lat = 2, lon = 3 }]\n\
         [[geofence]]\nname = 'road'\ntype = 'corridor'\nwidth = 0.1\n\
         path = [{ lat = 5, lon = 5 }, { lat = 5, lon = 6 }, { lat = 6, lon = 6 }]",
    );
    let collection = stage.get("geofences");
    let features = &collection["features"];
    assert_eq!(collection["type"], "FeatureCollection");
    assert_eq!(
        json!(
            ["/properties/name", "/properties/shape", "/geometry/type"]
                .map(|key| column(features, key))
        ),
        json!([
            ["field", "yard", "road"],
            ["polygon", "circle", "corridor"],
            ["Polygon", "Polygon", "MultiPolygon"]
        ])
    );
    assert_eq!(
        features[0]["geometry"]["coordinates"],
        json!([[[1.0, 0.0], [3.0, 2.0], [1.0, 2.0], [1.0, 0.0]]])
    );
    let circle: Vec<[f64; 2]> =
        serde_json::from_value(features[1]["geometry"]["coordinates"][0].clone()).unwrap();
    let furthest = |axis: usize| circle.iter().map(|it| it[axis]).fold(f64::MIN, f64::max);
    assert!(
        (furthest(0) - 10.02).abs() < 1e-5 && (furthest(1) - 60.01).abs() < 1e-5,
        "{circle:?}"
    );
}

#[test]
fn an_unknown_parameter_is_refused_on_new_routes_and_ignored_on_old_ones() {
    let stage = Stage::new("");
    stage.publish([("van", json!({"speed": 1}))]);
    for (method, path, status) in [
        ("GET", "setup", 400),
        ("GET", "geofences", 400),
        ("GET", "positions", 400),
        ("GET", "rules/speeding/errors", 400),
        ("GET", "devices/van/message", 400),
        ("DELETE", "devices/van", 400),
        ("GET", "devices", 200),
        ("GET", "rules", 200),
        ("GET", "intervals", 200),
    ] {
        assert_eq!(
            stage.call(method, &format!("{path}?colour=red"), "").status,
            status,
            "{path}"
        );
    }
}

#[test]
fn the_content_security_policy_lets_in_the_host_of_the_tiles_and_no_other() {
    for (settings, sources) in [
        ("", "img-src 'self';"),
        (
            "[http]\ntiles = 'http://127.0.0.1:1/t/{z}/{x}/{y}.png?key=k'",
            "img-src 'self' http://127.0.0.1:1;",
        ),
    ] {
        let stage = Stage::new(settings);
        let page = format!(
            "{:?}",
            http::request(stage.daemon.http_port, "GET /", &[], "").unwrap()
        );
        assert!(
            page.contains(sources) && page.contains("connect-src 'self';"),
            "{page}"
        );
    }
}
