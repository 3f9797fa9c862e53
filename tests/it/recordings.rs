//! CSV in any order and of several devices, GPX, and lines that start with their time.

use serde_json::{Value, json};

use crate::support::{Project, Ran};

const RULES: &str = "[[source]]\nname = 's'\ntopic = 's/{device}'\n\
    [[rule]]\nname = 'r'\nwhen = 'true'\nemit = 'match'\nvalues = { x = 'default(x, position.speed)' }\n";
const START: f64 = 1_767_600_000.0;

/// Each event's device, seconds from the start and value.
fn replay(name: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> (Value, Ran) {
    let project = Project::new(RULES);
    let ran = project.run(
        "replay",
        &[&[&*project.write(name, content)], flags].concat(),
        "",
    );
    let events = ran.stdout.lines().map(|line| {
        let event = &serde_json::from_str::<Value>(line).unwrap()["payload"];
        let seconds = event["timestamp"].as_f64().unwrap() - START;
        json!([event["device"], seconds as i64, event["values"]["x"]])
    });
    (events.collect(), ran)
}

#[test]
fn rows_play_in_time_order_unless_told_otherwise() {
    let sheet = "timestamp,x\n1767600020,3\n1767600000,1\n1767600010,2\n";
    let (sorted, _) = replay("a.csv", sheet, &["--topic", "s/a"]);
    assert_eq!(sorted, json!([["a", 0, 1], ["a", 10, 2], ["a", 20, 3]]));
    let (kept, _) = replay("a.csv", sheet, &["--topic", "s/a", "--keep-order"]);
    assert_eq!(kept, json!([["a", 20, 3], ["a", 0, 1], ["a", 10, 2]]));
}

#[test]
fn units_are_read_past_and_totals_are_skipped() {
    for sheet in [
        "timestamp;x\nUTC+00:00;°C\n2026-01-05 08:00;20,5\nTotal;20,5\n",
        "timestamp;x\n2026-01-05 08:00;20,5 ℃\n\n;20,5 ℃\n",
    ] {
        let (events, ran) = replay("a.csv", sheet, &["--topic", "s/a"]);
        assert_eq!(events, json!([["a", 0, 20.5]]), "{}", ran.stderr);
        assert_eq!(
            ran.stderr.matches("was skipped").count(),
            1,
            "{}",
            ran.stderr
        );
    }
    let (events, _) = replay(
        "a.csv",
        "timestamp,x\n1767600000,4WD\n",
        &["--topic", "s/a"],
    );
    assert_eq!(events, json!([["a", 0, "4WD"]]));
}

#[test]
fn a_column_names_the_device_or_is_warned_of() {
    let sheet = "Device ID,timestamp,x\n007,1767600000,1\nb,1767600000,2\n";
    let (events, ran) = replay("a.csv", sheet, &["--topic", "s/{Device ID}"]);
    assert_eq!(
        (events, &*ran.stderr),
        (json!([["007", 0, 1], ["b", 0, 2]]), "")
    );
    let (_, ran) = replay("a.csv", sheet, &["--topic", "s/a"]);
    assert!(ran.stderr.contains("{Device ID}"), "{}", ran.stderr);
}

#[test]
fn names_with_commas_stand_beside_lists_of_names() {
    let sheet = "\"Day, local\",Time,\"T, (a=1, b)\",y\n2026-01-05,08:00,4,5\n";
    let flags = [
        "--topic",
        "s/a",
        "--time",
        "Day, local,Time",
        "--rename",
        "y=z,T, (a=1, b)=x",
    ];
    assert_eq!(replay("a.csv", sheet, &flags).0, json!([["a", 0, 4]]));
}

#[test]
fn a_line_may_start_with_its_time() {
    let lines = "2026-01-05T09:00:00+0100 s/a {\"x\":1}\n1767600010.000000000 s/a {\"x\":2}\n";
    assert_eq!(
        replay("a.txt", lines, &[]).0,
        json!([["a", 0, 1], ["a", 10, 2]])
    );
}

#[test]
fn gpx_is_a_recording_and_other_xml_is_refused_by_name() {
    let track = "\n<?xml version='1.0'?><gpx><wpt lat='1' lon='1'/><trk><trkseg>\n\
        <trkpt lat='50' lon='10'><time>2026-01-05T08:00:05Z</time><speed>10</speed></trkpt>\n\
        <trkpt lat='50' lon='10'/></trkseg></trk></gpx>";
    let (events, ran) = replay("a.gpx", track, &["--topic", "s/a"]);
    assert_eq!(events, json!([["a", 5, 36]]));
    assert!(ran.stderr.contains("was skipped"), "{}", ran.stderr);
    for (xml, said) in [
        ("<TrainingCenterDatabase/>".into(), "TrainingCenterDatabase"),
        ("<a>".repeat(100_000), "too deeply"),
    ] {
        let (_, ran) = replay("a.xml", xml, &["--topic", "s/a"]);
        assert!(ran.code == 1 && ran.stderr.contains(said), "{}", ran.stderr);
    }
}

#[test]
fn lines_in_a_code_page_are_read_as_sheets_are() {
    let line = |text: &[u8]| [b"s/a {\"timestamp\":1767600000,\"x\":\"", text, b"\"}\n"].concat();
    let (events, ran) = replay("a.txt", line(b"T\xFCr"), &[]);
    assert!(events == json!([["a", 0, "Tür"]]) && ran.stderr.contains("Windows-1252"));
    let cyrillic = line(b"\xE4\xEE\xEC");
    assert_eq!(replay("a.txt", &cyrillic, &[]).1.code, 1);
    let (events, _) = replay("a.txt", &cyrillic, &["--encoding", "windows-1251"]);
    assert_eq!(events, json!([["a", 0, "дом"]]));
}
