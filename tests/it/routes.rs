//! What routes and webhooks take, through `replay`.

use serde_json::{Value, json};

use crate::support::Project;

const SOURCE: &str = "[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\n";

fn topics(events: &[Value]) -> Vec<&str> {
    events
        .iter()
        .map(|event| {
            event["topic"]
                .as_str()
                .or(event["webhook"].as_str())
                .unwrap()
        })
        .collect()
}

#[test]
fn an_array_is_routed_if_any_message_in_it_is_new() {
    let project = Project::new(&format!(
        "{SOURCE}[[route]]\ntopic = 'fleet/+'\nto = 'copy'"
    ));
    let array = |times: &[i64]| {
        let messages = times
            .iter()
            .map(|at| json!({"timestamp": 1_700_000_000 + at}));
        format!("fleet/a {}\n", Value::from_iter(messages))
    };
    let input = [array(&[1, 2]), array(&[2, 3]), array(&[2, 3])].concat();
    assert_eq!(topics(&project.replay(&[], &input)), ["copy", "copy"]);
}

#[test]
fn filters_see_the_metadata_and_the_geofence_of_the_device() {
    let project = Project::new(&format!(
        r#"{SOURCE}
        [metadata.a]
        owner = "ona"
        [[geofence]]
        name = "depot"
        geometry = {{ type = "circle", center = {{ lat = 54.0, lon = 25.0 }}, radius = 1 }}
        [[rule]]
        name = "fast"
        when = "speed > 90"
        [[route]]
        topic = "fleet/+"
        filter = "metadata('owner') == 'ona'"
        to = "owned/%metadata('owner')%"
        [[webhook]]
        name = "in_depot"
        topic = "telerule/rule/fast/+"
        filter = "geofence() == 'depot'"
        url = "http://127.0.0.1:9/"
        "#
    ));
    let message = |id, latitude| {
        let fields = json!({"speed": 99, "position.latitude": latitude, "position.longitude": 25});
        format!("fleet/{id} {fields}\n")
    };
    let events = project.replay(&[], &(message("a", 54) + &message("b", 50)));
    assert_eq!(
        topics(&events),
        [
            "telerule/rule/fast/a",
            "owned/ona",
            "in_depot",
            "telerule/rule/fast/b"
        ]
    );
}

#[test]
fn escape_adds_to_the_characters_that_are_encoded_in_our_topics() {
    let project = Project::new(&format!(
        "[mqtt]\nprefix = 'v1.0'\nescape = ' ./%'\n[homeassistant]\n{SOURCE}\
         [[rule]]\nname = 'on'\nwhen = 'x'\n\
         [[route]]\ntopic = 'fleet/+'\nto = 'as.written/%topics[1]%'"
    ));
    let events = project.replay(&[], r#"{"topic": "fleet/van 1.5%", "payload": {"x": 1}}"#);
    let result = "v1.0/rule/on/van%201%2E5%25";
    let topics = topics(&events);
    assert_eq!(
        [topics[0], topics[2]],
        [result, "as.written/van%201%2E5%25"]
    );
    assert_eq!(events[0]["payload"]["device"], "van 1.5%");
    assert_eq!(events[1]["payload"]["state_topic"], result);
}
