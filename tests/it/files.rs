//! Files as Windows, spreadsheets and `mosquitto_sub` write them give what clean ones give.

use serde_json::{Value, json};

use crate::support::Project;

const RULES: &str = "timezone = 'Europe/Vilnius'\nmetadata = 'devices.csv'\n[[source]]\nname = 's'\ntopic = 's/{device}'\n[[rule]]\n\
    name = 'r'\nwhen = 'true'\nemit = 'match'\nvalues = { x = 'x', limit = \"metadata('limit')\", name = \"metadata('name')\" }\n";
const DEVICES: &str = "device,name,limit\n007,Müller,1234.5\n";

fn utf16(text: &str) -> Vec<u8> {
    "\u{FEFF}"
        .encode_utf16()
        .chain(text.encode_utf16())
        .flat_map(u16::to_le_bytes)
        .collect()
}

fn seen(project: &Project, more: &[&str], input: &str) -> Value {
    let events = project.replay(more, input).into_iter();
    events
        .map(|event| json!([event["payload"]["timestamp"], event["payload"]["values"]]))
        .collect()
}

fn project() -> Project {
    let project = Project::new(RULES);
    project.write("devices.csv", DEVICES);
    project
}

fn expected() -> Value {
    let values = |x| json!({"x": x, "limit": 1234.5, "name": "Müller"});
    json!([[1625038759, values(1.5)], [1625038760, values(-2.25)]])
}

const LINES: &str =
    "s/007 {\"timestamp\":1625038759,\"x\":1.5}\ns/007 {\"timestamp\":1625038760,\"x\":-2.25}\n";

#[test]
fn metadata_and_rules_in_any_dress() {
    for devices in [
        utf16(&DEVICES.replace(',', "\t")),
        b"Fleet list;;\r\n\r\nname;Device ID;limit\r\n;;\r\nM\xFCller;007;1.234,5\r\n".to_vec(),
        "\u{FEFF}sep=|\rid|name|limit\r=\"007\"| Müller |1 234.5\r".into(),
        "Fleet list,January,2026\nDevice:,all\ndevice,name,limit\n007,Müller,1234.5\n".into(),
        "unit,port,name,limit\n007,serial,Müller,1234.5\n".into(),
        r#"{"007": {"name": "Müller", "limit": 1234.5}}"#.into(),
        r#"{"result": [{"id": "007", "name": "Müller", "metadata": {"limit": 1234.5}}]}"#.into(),
    ] {
        let project = Project::new("");
        project.write("rules.toml", utf16(&RULES.replace('\n', "\r\n")));
        project.write("devices.csv", &devices);
        assert_eq!(
            seen(&project, &[], LINES),
            expected(),
            "{}",
            devices.escape_ascii()
        );
    }
}

#[test]
fn what_is_ambiguous_is_refused_with_its_fix() {
    for (devices, fix) in [
        (&b"device;limit\n007;1.234\n"[..], "--decimal"),
        (b"device,name\n007,\xC8\xE2\xE0\xED\n", "--encoding"),
        (b"device,name\n3.5E+14,a\n", "format the column as text"),
        (b"device,limit\n007,1,5\n", "in quotes"),
        (b"device,limit\n007,1\n007,2\n", "on line 2"),
    ] {
        let project = Project::new(RULES);
        project.write("devices.csv", devices);
        let ran = project.run("check", &[], "");
        assert!(ran.code == 1 && ran.stderr.contains(fix), "{}", ran.stderr);
    }
    let project = Project::new(RULES);
    project.write(
        "devices.csv",
        b"device;name;limit\n007;\xC8\xE2\xE0\xED;1.234\n",
    );
    let values = &seen(
        &project,
        &["--encoding", "windows-1251", "--decimal", "comma"],
        LINES,
    )[0][1];
    assert_eq!(
        (&values["name"], &values["limit"]),
        (&json!("Иван"), &json!(1234))
    );
}

#[test]
fn recordings_in_any_form() {
    let (project, topic) = (project(), ["--topic", "s/007"]);
    let forms: [(&[&str], Vec<u8>); 10] = [
        (&[], utf16(&LINES.replace('\n', "\r\n\r\n"))),
        (&[], LINES.replace('{', "{\n  ").replace('}', "\n}").into()),
        (&[], concat!(
            r#"{"tst":"2021-06-30T10:39:19.000000Z+0300","topic":"s/007","qos":0,"retain":0,"payload":"{\"x\":1.5}"}"#, "\n",
            r#"{"tst":1625038760,"topic":"s/007","payload":{"x":-2.25}}"#
        ).into()),
        (&topic, LINES.replace("s/007 ", "").into()),
        (&topic, "[\n {\"timestamp\": 1625038760,\n  \"x\": -2.25},\n {\"timestamp\": 1625038759, \"x\": 1.5}\n]".into()),
        (&topic, "timestamp,x\n2021-06-30 10:39:19,1.5\n2021-06-30T07:39:20Z,-2.25\n".into()),
        (&topic, "Export\n\ntimestamp;x\n30.06.2021 10:39:19;1,5\n;\n30.06.2021 10:39:20;-2,25\n".into()),
        (&topic, "Vehicle:;van 1\ntimestamp;x\n20210630103919;1,5\n20210630103920;-2,25\n".into()),
        (&topic, "timestamp\tx\n1625038759000\t1.5\n44377.443981481\t-2.25\n".into()),
        (&["--topic", "s/007", "--time", "Date,Time", "--rename", "Level=x"], "Date,Time,Level\n6/30/2021,10:39:19 AM,1.50\n6/30/2021,10:39:20 AM,-2.25\n".into()),
    ];
    for (flags, recording) in forms {
        let path = project.write("recording", &recording);
        assert_eq!(
            seen(&project, &[&[&*path], flags].concat(), ""),
            expected(),
            "{}",
            recording.escape_ascii()
        );
    }
}

#[test]
fn a_bad_line_is_skipped_and_a_recording_without_topics_is_refused() {
    let ran = project().run("replay", &[], &format!("{{\"cut\n{LINES}"));
    assert_eq!(
        (
            ran.code,
            ran.stdout.lines().count(),
            ran.stderr.contains("line 1 was skipped")
        ),
        (0, 2, true)
    );
    let ran = project().run("replay", &[], &LINES.replace("s/007 ", ""));
    assert!(
        ran.code == 1 && ran.stderr.contains("add --topic"),
        "{}",
        ran.stderr
    );
}

#[test]
fn a_device_id_in_a_csv_recording_stays_as_written() {
    let project = Project::new(
        "[[source]]\nname = 's'\ntopic = 's'\ndevice = 'id'\n[[rule]]\nname = 'r'\nwhen = 'x'",
    );
    let events = project.replay(&["--topic", "s"], "id,x\n1.10,1\n+370600,1\n");
    assert_eq!(
        Vec::from_iter(events.iter().map(|event| &event["payload"]["device"])),
        ["1.10", "+370600"]
    );
    assert!(
        project
            .run("replay", &["--topic", "s"], "id,x\n3.5E+14,1\n")
            .stderr
            .contains("rounded the id")
    );
}
