//! `check`, `eval`, `test` and `init`.

use crate::support::{Project, run};

const SOURCE: &str = "[[source]]\nname = \"fleet\"\ntopic = \"fleet/{device}\"\n";

#[test]
fn check_reports_every_fault_at_its_place() {
    let project = Project::new(&format!(
        "{SOURCE}[[rule]]\nname = \"a\"\nwhen = \"gear == \\\"D\\\" && !moving\"\n"
    ));
    project.write(
        "more.toml",
        "timezone = 'Europe/Vilnus'\n[[rule]]\nname = 'a'\nwhn = 'x'\nfor = '5 parsecs'\nsource = 'flet'\n",
    );
    let ran = project.run("check", &[], "");
    let underlined =
        "6 | when = \"gear == \\\"D\\\" && !moving\"\n  |                          ^\n";
    for expected in [
        "rules.toml:6:26",
        underlined,
        "write not(x)",
        "did you mean `Europe/Vilnius`?",
        "another rule is named `a`",
        "did you mean `when`?",
        "this is not a duration",
        "did you mean `fleet`?",
        "found 7 errors",
    ] {
        assert!(
            ran.stderr.contains(expected),
            "{expected} is not in:\n{}",
            ran.stderr
        );
    }
    assert_eq!((ran.code, &*ran.stdout), (1, ""));
}

#[test]
fn check_says_where_each_rule_runs_and_warns_of_shared_subscriptions() {
    let rules = ["x > 1", "x > 1 && gear == 'D'", "gear == 'D'"]
        .iter()
        .enumerate();
    let rules: String = rules
        .map(|(index, when)| format!("[[rule]]\nname = 'r{index}'\nwhen = \"{when}\"\n"))
        .collect();
    let project = Project::new(&(SOURCE.replace("fleet/", "$share/g/fleet/") + &rules));
    let ran = project.run("check", &[], "");
    let expected = "rule r0  machine code\nrule r1  machine code, with 1 interpreted part\nrule r2  interpreter\nok: ";
    assert!(
        ran.stdout.starts_with(expected) && ran.stderr.contains("breaks previous()"),
        "{}{}",
        ran.stdout,
        ran.stderr
    );
    assert!(
        !project
            .run("check", &["--jit", "off"], "")
            .stdout
            .contains("machine code")
    );
}

#[test]
fn a_table_may_be_spread_over_files_but_not_contradicted() {
    let project = Project::new(&format!(
        "[mqtt]\nprefix = 'ours'\n{SOURCE}[[rule]]\nname = 'r'\nwhen = 'value'"
    ));
    project.write("broker.toml", "[mqtt]\nurl = 'mqtt://127.0.0.1'");
    assert_eq!(
        project.replay(&[], "fleet/a 1")[0]["topic"],
        "ours/rule/r/a"
    );
    project.write("other.toml", "[mqtt]\nprefix = 'theirs'");
    assert!(
        project
            .run("check", &[], "")
            .stderr
            .contains("this is set otherwise at")
    );
}

#[test]
fn eval_explains_each_part_and_exits_by_the_outcome() {
    let ran = run(
        &[
            "eval",
            "speed - previous('speed') > 10",
            "--data",
            r#"{"speed":97}"#,
            "--previous",
            r#"{"speed":80}"#,
            "--explain",
        ],
        "",
    );
    let drawn = "speed - previous('speed') > 10\n^^^^^ 97\n        ^^^^^^^^^^^^^^^^^ 80\n      ^ 17\n                          ^ true\ntrue\n";
    assert_eq!((ran.code, &*ran.stdout), (0, drawn));
    let codes = [
        &["eval", "-1"][..],
        &["eval", "1 / 0"],
        &["eval", "1 +"],
        &["eval"],
        &["eval", "1", "--data", "{"],
    ];
    assert_eq!(
        codes.map(|arguments| run(arguments, "").code),
        [0, 1, 1, 2, 2]
    );
}

#[test]
fn a_failing_test_shows_expected_beside_actual() {
    let test = |name: &str, check: &str| {
        format!(
            "[[test]]\nname = '{name}'\ntopic = 'fleet/a'\nsteps = [{{ send = {{ x = 7 }} }}, {check}]\n"
        )
    };
    let project = Project::new(&format!(
        "{SOURCE}[[rule]]\nname = 'r'\nwhen = 'x > 5'\nvalues = {{ x = 'x' }}\n{}{}{}",
        test(
            "once",
            "{ expect = 'rule/r/a', where = 'values.x > 6' }, { forbid = '#' }"
        ),
        test(
            "wrong value",
            "{ expect = 'rule/r/a', payload.values.x = 8 }"
        ),
        test("not forbidden", "{ forbid = 'rule/#' }"),
    ));
    let ran = project.run("test", &[], "");
    for expected in [
        "ok      once",
        "expected  rule/r/a {\"values\":{\"x\":8}}\n        actual    rule/r/a {",
        "forbidden rule/#",
        "1 passed, 2 failed",
    ] {
        assert!(
            ran.stdout.contains(expected),
            "{expected} is not in:\n{}",
            ran.stdout
        );
    }
    assert_eq!(ran.code, 1);
    project.write(
        "more.toml",
        test("a misspelt rule", "{ forbid = 'rule/rr/a' }"),
    );
    assert!(
        project
            .run("test", &[], "")
            .stderr
            .contains("unknown rule `rr`")
    );
}

#[test]
fn every_pack_is_written_out_whole_and_passes_its_tests() {
    let packs: Vec<_> = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/rules"))
        .unwrap()
        .flatten()
        .collect();
    assert_eq!(packs.len(), 4);
    for pack in packs {
        let (name, folder) = (
            pack.file_name().into_string().unwrap(),
            tempfile::tempdir().unwrap(),
        );
        let path = folder.path().to_str().unwrap();
        let written = run(&["init", &name, path], "");
        assert_eq!(
            (written.code, folder.path().read_dir().unwrap().count()),
            (0, pack.path().read_dir().unwrap().count() + 1),
            "the pack's files and the schema"
        );
        let tested = run(&["test", path], "");
        assert_eq!((tested.code, &*tested.stderr), (0, ""), "{}", tested.stdout);
        // An unset variable, which would stop `run`, is a warning here.
        assert_eq!(run(&["check", path], "").stderr, "");
        assert!(
            run(&["init", &name, path], "")
                .stderr
                .contains("exists already")
        );
    }
}

#[test]
fn shared_options_are_accepted_everywhere_and_shown_where_they_are_used() {
    let shown = |command| {
        let help = run(&[command, "--help"], "").stdout;
        ["--jit", "--encoding", "--decimal"].map(|option| help.contains(option))
    };
    assert_eq!(
        ["replay", "eval", "init"].map(shown),
        [[true; 3], [true, false, false], [false; 3]]
    );
    assert_eq!(
        run(&["functions", "--jit", "off", "--decimal", "comma"], "").code,
        0
    );
    let project =
        Project::new("[[source]]\nname = 's'\ntopic = 't'\n[[rule]]\nname = 'r'\nwhen = 'a > 1'");
    let path = project.write("unused.txt", "").replace("unused.txt", "");
    for arguments in [
        ["--jit", "off", "check", &path],
        ["check", &path, "--jit", "off"],
    ] {
        assert!(
            run(&arguments, "")
                .stdout
                .starts_with("rule r  interpreter")
        );
    }
}

#[test]
fn stray_percent_signs_get_a_hint() {
    for body in ["at 15% now", "15% left of 100%", "15% left on %topic%"] {
        let project = Project::new(&format!(
            "[[webhook]]\nname = 'w'\ntopic = 't'\nurl = 'http://127.0.0.1'\nbody = '{body}'"
        ));
        let ran = project.run("check", &[], "");
        assert!(
            ran.code == 1 && ran.stderr.contains("`%%`"),
            "{}",
            ran.stderr
        );
    }
}
