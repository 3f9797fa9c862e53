//! `[[board]]` through `replay` and `check`, and the `render` and `functions` commands.

use serde_json::{Value, json};

use crate::support::{Ran, run};

const FLEET: &str = "[[source]]\nname = 'fleet'\ntopic = 'fleet/{device}'\n[[rule]]\nname = 'fast'\nwhen = 'speed > 90'\n";
/// 2026-01-01 00:00 UTC.
const START: u64 = 1_767_225_600;

fn with_board(command: &str, board: &str, input: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rules.toml");
    std::fs::write(&path, format!("{FLEET}[[board]]\nname = 'b'\n{board}")).unwrap();
    run(&[command, path.to_str().unwrap()], input)
}

/// Each frame, as the end of its topic and its rows, from messages of a second, a topic and a payload.
fn frames(board: &str, messages: &[(u64, &str, Value)]) -> Vec<String> {
    let line = |(second, topic, payload): &(u64, &str, Value)| {
        format!(
            "{}\n",
            json!({"tst": START + second, "topic": topic, "payload": payload})
        )
    };
    let ran = with_board(
        "replay",
        board,
        &messages.iter().map(line).collect::<String>(),
    );
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    let events = ran
        .stdout
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap());
    let frames = events.filter_map(|event| {
        let device = event["topic"].as_str()?.strip_prefix("telerule/board/b")?;
        assert_eq!(event["retain"], true);
        let rows: Vec<_> = event["payload"]["text"]
            .as_array()?
            .iter()
            .filter_map(Value::as_str)
            .map(str::trim_end)
            .collect();
        Some(
            format!("{device} {}", rows.join("|").trim_end_matches('|'))
                .trim_start()
                .to_owned(),
        )
    });
    frames.collect()
}

#[test]
fn a_device_board_shows_last_known_values_and_is_sent_only_when_it_changes() {
    let board = r#"each = "fleet"
        lines = ["{{device.id}} {{metadata.driver}} {{rule.fast}}", "{{message.speed}} {{message.pos.lat}} {{message.tags.1}}"]"#;
    let messages = [
        (
            0,
            "fleet/a",
            json!({"speed": 95, "pos.lat": 54.71, "tags": ["x", "y"]}),
        ),
        (1, "fleet/a", json!({"speed": 95, "unread": 1})),
        (2, "fleet/a", json!({"pos": {"lat": 54.72}})),
        (3, "fleet/b%", json!({"speed": 5})),
        (4, "telerule/metadata/a", json!({"driver": "Ann"})),
    ];
    assert_eq!(
        frames(board, &messages),
        [
            "/a a ??? Yes|95 54.7 y",
            "/b%25 b% ??? No|5 ??? ???",
            "/a a Ann Yes|95 54.7 y"
        ]
    );
}

#[test]
fn a_single_board_sees_named_devices_the_whole_fleet_and_rule_counts() {
    let board = r#"lines = '''
{{fleet.van-2.speed}} {{rules.fast.count}}/{{= COUNT(devices.fleet) }} {{= SUMOF(devices.fleet, "lo" & "ad") }}
{{= FOREACH(devices.fleet, item.id & ":" & item.speed) }}'''"#;
    let messages = [
        (0, "fleet/van-2", json!({"speed": 95, "load": 1})),
        (0, "fleet/van-1", json!({"speed": 5, "load": 2})),
    ];
    assert_eq!(
        frames(board, &messages),
        ["95 1/1 1|van-2:95", "95 1/2 3|van-1:5|van-2:95"]
    );
}

#[test]
fn every_holds_frames_back_and_the_newest_follows() {
    let messages =
        [0, 1, 2, 15, 19, 40, 41].map(|second| (second, "fleet/a", json!({"speed": second})));
    assert_eq!(
        frames("every = '10s'\nlines = ['{{fleet.a.speed}}']", &messages),
        ["0", "2", "19", "40", "41"]
    );
    let own = frames(
        "every = '10s'\neach = 'fleet'\nlines = ['{{message.speed}}']",
        &messages,
    );
    assert_eq!(own, ["/a 0", "/a 2", "/a 19", "/a 40", "/a 41"]);
}

#[test]
fn a_timer_and_the_clock_each_draw_a_board() {
    let board = "each = 'fleet'\nlines = ['{{rule.gone}}']\n[[rule]]\nname = 'gone'\nsilent = '1m'";
    let messages = [0, 30, 100].map(|second| (second, "fleet/a", json!({})));
    assert_eq!(frames(board, &messages), ["/a No", "/a Yes", "/a No"]);
    assert_eq!(
        frames(
            r#"lines = ['{{= FORMATDATE(NOW(), "HH:mm") }}']"#,
            &messages
        ),
        ["00:00", "00:01"]
    );
}

#[test]
fn a_large_fleet_is_not_walked_on_each_message() {
    const DEVICES: u64 = 4000;
    let topics: Vec<String> = (0..DEVICES)
        .map(|device| format!("fleet/{device}"))
        .collect();
    let messages: Vec<_> = topics
        .iter()
        .zip(0..)
        .map(|(topic, at)| (at * 60, &**topic, json!({"speed": 2})))
        .collect();
    // Each walk gives a new total, so frames count walks.
    let frames = frames(
        r#"lines = ['{{= SUMOF(devices.fleet, "speed") }}']"#,
        &messages,
    );
    let walked: u64 = frames
        .iter()
        .map(|total| total.parse::<u64>().unwrap() / 2)
        .sum();
    assert!(walked < 12 * DEVICES, "{walked}");
    assert_eq!(frames.last(), Some(&(2 * DEVICES).to_string()));
}

#[test]
fn a_forgotten_device_has_its_board_cleared() {
    let board = "each = 'fleet'\nlines = ['{{device.id}}']\n[limits]\ndevices = 1\nidle = '1s'";
    let input = format!(
        "fleet/a {{\"timestamp\": {START}}}\nfleet/b {{\"timestamp\": {}}}\n",
        START + 9
    );
    let cleared = json!({"topic": "telerule/board/b/a", "payload": null, "retain": true});
    let output = with_board("replay", board, &input).stdout;
    assert!(
        output
            .lines()
            .any(|line| serde_json::from_str::<Value>(line).unwrap() == cleared),
        "{output}"
    );
}

#[test]
fn check_reports_every_fault_of_a_template_in_place() {
    let board = r#"size = "4x22"
lines = [
  "{{= 1 + @ }} {{= ROUDN(1) }} {{= IF(1) }}",
  "{{flet.a.speed}} {{= rules.fats.count }} {{devices.cars}}",
  "{{message.speed}} {{fleet.a.speed|uper}}",
  "{{= \"{sun}\" }}",
  "FIFTH",
]
[[rule]]
name = "formula"
dialect = "board"
when = "NOPE(position.speed)""#;
    let ran = with_board("check", board, "");
    assert_eq!(ran.code, 1);
    for expected in [
        "error: Formula #SYNTAX: Unexpected character '@' at position 4\n",
        "rules.toml:11:12",
        "error: Formula #NAME?: Unknown function: ROUDN",
        "did you mean `ROUND`?",
        "error: Formula #VALUE: IF: expected at least 2 arg(s), got 1",
        "error: Formula #REF: Unknown source: flet",
        "did you mean `fleet`?",
        "error: Unknown rule: fats",
        "error: Unknown source: cars",
        "error: `message` belongs to a device's own board",
        "warning: the filter `uper` changes nothing",
        "warning: this `{{` is drawn as text",
        "warning: this line is below the last row of a 4x22 board",
        "error: Formula #NAME?: Unknown function: NOPE",
        "found 8 errors",
    ] {
        assert!(
            ran.stderr.contains(expected),
            "no {expected:?} in:\n{}",
            ran.stderr
        );
    }
}

#[test]
fn render_draws_codes_and_never_the_device_text() {
    let ran = run(
        &[
            "render",
            "--size",
            "2x6",
            "--data",
            r#"{"d": {"x": "\u001b[1"}}"#,
        ],
        "\u{FEFF}{{red}}a{{d.x}}\r\n{{= NO() }}",
    );
    assert_eq!(
        ran.stdout,
        "┌─────────────┐\n│ r A     1   │\n│ # N A M E ? │\n└─────────────┘\n"
    );
    assert!(ran.stderr.contains("standard input:2:5"), "{}", ran.stderr);
    let answers = run(
        &["render", "--batch"],
        "{\"lines\": [], \"size\": [0, 1]}\n{\"lines\": [\"+\"], \"size\": \"1x2\"}",
    )
    .stdout;
    assert!(
        answers.starts_with("{\"error\":\"a size is")
            && answers.ends_with("{\"text\":[\"+ \"],\"codes\":[[46,0]]}\n"),
        "{answers}"
    );
}

#[test]
fn functions_lists_a_dialect() {
    let listed: Vec<Value> =
        serde_json::from_str(&run(&["functions", "--dialect", "board", "--json"], "").stdout)
            .unwrap();
    let is_own = |function: &&Value| !function["category"].to_string().contains("telerule");
    let own = listed.iter().filter(is_own).count();
    assert_eq!((own, &listed[0]["name"]), (78, &json!("IF")));
    let all = run(&["functions"], "").stdout;
    assert!(
        [
            "flespi: math\n  abs(x)",
            "  FOREACH(array, row, [limit])",
            "blaze: lists"
        ]
        .iter()
        .all(|part| all.contains(part))
    );
}

#[test]
fn backticks_name_any_device_and_signs_show_as_their_nearest_flaps() {
    let project = crate::support::Project::new(
        "[[source]]\nname = 's'\ntopic = 's/{device}'\n[[board]]\nname = 'b'\n\
         lines = ['{{= s.`Hall 1.2`.`t/in` }}', '{{s.`Hall 1.2`.name}}', 'FAR TOO WIDE FOR ANY BOARD']\n",
    );
    let input = "s/Hall 1.2 {\"t/in\":\"−18\",\"name\":\"Üß\"}\n";
    let events = project.replay(&[], input);
    let codes = &events.last().unwrap()["payload"]["codes"];
    assert_eq!(
        [&codes[0][0], &codes[0][1], &codes[1][0], &codes[1][1]],
        [44, 27, 21, 19]
    );
    assert!(
        project
            .run("check", &[], "")
            .stderr
            .contains("26 tiles of 22")
    );
}
