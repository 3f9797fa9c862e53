//! Computed fields, the functions of a device, windows, ticks, groups, and routes that command.

use crate::support::Project;
use crate::support::steps::{SOURCE, is_refused, passes};

/// A rule `r` that publishes these values for each message.
fn showing(values: &str) -> String {
    format!(
        "[[rule]]\nname = 'r'\nsource = 's'\nwhen = 'true'\nemit = 'match'\nvalues = {{ {values} }}\n"
    )
}

#[test]
fn fields_are_computed_in_order_and_seen_as_if_sent() {
    let fields = r#"numbers = ["t"]
        [source.fields]
        c = "b + 1"
        b = "t * 2"
        t = "t + 0.5"
        position.speed = "knots * 2"
        inner = "fromjson(text)"
        n = { value = "count(list)", dialect = "blaze" }
        loud = { value = 'C & "!"', dialect = "board" }
        "#;
    passes(
        &(fields.to_owned()
            + &showing(
                r#"c = "c", was = "previous('t')", v = "position.speed", x = "inner.x", n = "n", loud = "loud""#,
            )),
        r#"{ send = { t = "1", knots = 4, text = '{"x": 7}', list = [1, 2] } },
        { expect = "rule/r/a", payload = { values = { c = 4, v = 8, x = 7, n = 2, loud = "4!" } } },
        { send = { c = 99, b = 99 } },
        { expect = "rule/r/a", payload = { values = { was = 1.5 } }, where = "not(exists('values.c'))" }"#,
    );
}

#[test]
fn a_refused_a_retained_and_a_late_message_leave_no_sample() {
    let source = "accept = 'abs(t - middle) < 10'\n[source.fields]\nmiddle = 'default(median_over(t, 3), t)'\n";
    passes(
        &(source.to_owned() + &showing("sum = 'sum_over(t, 9)', middle = 'middle'")),
        r#"{ send = { t = 3 }, retained = true }, { send = { t = 1 } }, { send = { t = 2 } }, { send = { t = 90 } }, { send = { t = 4 } },
        { expect = "rejected/s" },
        { expect = "rule/r/a", payload = { values = { sum = 7, middle = 2 } } }"#,
    );
    passes(
        &("[source.fields]\nplain = 't + 1'\nkept = \"default(previous('t'), 0)\"\n".to_owned()
            + &showing("sum = 'sum_over(t, 9)', plain = 'plain', kept = 'kept'")),
        r#"{ send = { t = 1, timestamp = 1767600000 } }, { send = { t = 50, timestamp = 1767590000 } }, { send = { t = 2, timestamp = 1767600001 } },
        { expect = "rule/r/a", payload = { late = true, values = { plain = 51 } }, where = "not(exists('values.sum')) && not(exists('values.kept'))" },
        { expect = "rule/r/a", payload = { values = { sum = 3, kept = 1 } } }"#,
    );
}

#[test]
fn the_functions_of_a_device_are_there_in_each_dialect() {
    let values = r#"id = 'device_id()', level = 'topic_level(0)', x = 'latest("x")', age = 'age("x")', changed = 'changed("x")', top = 'max_over(y, 3)', sum = 'latest("never") + 1'"#;
    for dialect in ["flespi", "blaze", "board"] {
        passes(
            &format!(
                "[[rule]]\nname = 'r'\ndialect = '{dialect}'\nwhen = '1 < 2'\nemit = 'match'\nvalues = {{ {values} }}"
            ),
            r#"{ send = { x = 1, y = 5 } }, { wait = "7s" }, { send = { y = 2 } }, { send = { x = 1 } }, { send = { x = "1" } },
            { expect = "rule/r/a", payload = { values = { id = "a", level = "d", x = 1, changed = true } }, where = "not(exists('values.age')) && not(exists('values.sum'))" },
            { expect = "rule/r/a", payload = { values = { x = 1, age = 7, changed = false, top = 5 } } },
            { expect = "rule/r/a", payload = { values = { x = 1, age = 7, changed = false } } },
            { expect = "rule/r/a", payload = { values = { x = "1", age = 0, changed = true } } }"#,
        );
    }
}

#[test]
fn rules_read_alarms_before_the_message_and_intervals_after_it() {
    let more = "[[rule]]\nname = 'hot'\nwhen = 'x > 5'\n[[calculator]]\nname = 'c'\nupdate_delay = '1h'\nselectors = [{ type = 'expression', expression = 'x > 5' }]\n\
        counters = [{ name = 'sum', type = 'expression', expression = 'x', method = 'summary' }]\n";
    passes(
        &(showing(
            r#"hot = "firing('hot')", sum = "interval('c', 'sum')", above = "interval('c', 'sum') > -1""#,
        ) + more),
        r#"{ send = { x = 1 } }, { wait = "1s" }, { send = { x = 6 } }, { wait = "1s" }, { send = { x = 7 } },
        { expect = "rule/r/a", payload = { values = { hot = false } }, where = "not(exists('values.above'))" },
        { expect = "rule/r/a", payload = { values = { hot = false, sum = 6 } } },
        { expect = "rule/r/a", payload = { values = { hot = true, sum = 13 } } }"#,
    );
}

#[test]
fn ticks_split_the_messages_with_no_gap_and_a_long_gap_runs_the_last_thousand() {
    let rule = "[[rule]]\nname = 'r'\nevery = '10s'\nemit = 'match'\nwhen = 'true'\nvalues = { n = \"count_over(true, '10s')\", at = 'timestamp', was = \"previous('x')\", changed = \"changed('x')\" }";
    let seconds = (3..47).chain([100_000]);
    let input: String = seconds
        .map(|at| format!("d/a {{\"timestamp\":{},\"x\":{at}}}\n", 1_767_600_000 + at))
        .collect();
    let events = Project::new(&format!("{SOURCE}{rule}")).replay(&[], &input);
    let values = Vec::from_iter(events.iter().map(|event| &event["payload"]["values"]));
    assert_eq!(
        *values[0],
        serde_json::json!({"n": 7, "at": 1_767_600_010, "was": 9, "changed": false})
    );
    assert_eq!(
        Vec::from_iter(values[..5].iter().map(|it| it["n"].as_u64().unwrap())),
        [7, 10, 10, 10, 0]
    );
    assert_eq!(
        (values.len(), &values[1003]["at"]),
        (1004, &1_767_700_000.into())
    );
}

#[test]
fn a_group_follows_its_members_as_they_flip_move_go_stale_and_are_forgotten() {
    let rules = r#"forget = "1d"
        [[rule]]
        name = "gone"
        silent = "10m"
        [[group]]
        name = "all_sites"
        from = "site"
        fields = { total = "sum_of(total)" }
        [[group]]
        name = "site"
        from = "s"
        by = "site"
        stale = "1h"
        fields = { total = "sum_of(x)", low = "min_of(x)", mean = "avg_of(x)", dark = "count_of(firing('gone'))", ids = "list_of(device_id())" }
        [[rule]]
        name = "r"
        source = "site"
        when = "true"
        emit = "match"
        values = { total = "total", low = "low", mean = "mean", dark = "dark", ids = "ids" }
        [[route]]
        source = "all_sites"
        to = "sites/%device_id()%"
        "#;
    passes(
        rules,
        r#"{ send = { site = 1, x = 4 }, topic = "d/b" }, { wait = "1m" }, { send = { site = 1, x = 2 } },
        { expect = "rule/r/1", payload = { values = { total = 6, low = 2, mean = 3, dark = 0, ids = ["a", "b"] } } },
        { expect = "sites/all", payload = { total = 6 } },
        { wait = "9m" },
        { expect = "rule/r/1", payload = { timestamp = 1767600600, values = { dark = 1 } } }, { forbid = "rule/r/+" },
        { send = { site = "two" } },
        { expect = "rule/r/1", payload = { values = { total = 4, ids = ["b"] } } }, { expect = "rule/r/two", payload = { values = { total = 2 } } },
        { wait = "50m" },
        { expect = "rule/r/1", payload = { timestamp = 1767603600, values = { total = 0, dark = 0, ids = [] } }, where = "not(exists('values.low'))" },
        { send = { y = 1 }, topic = "d/b" },
        { expect = "rule/r/1", payload = { values = { total = 4 } } },
        { wait = "25h" }, { expect = "rule/r/1", payload = { values = { total = 0 } } },
        { send = { y = 1 }, topic = "d/b" }, { forbid = "rule/r/1", payload = { values = { total = 4 } } }"#,
    );
}

#[test]
fn what_a_route_publishes_comes_back_at_its_time() {
    let rules = r#"[[source]]
        name = "lamps"
        topic = "lamp/{device}"
        [[rule]]
        name = "motion"
        source = "s"
        when = "motion"
        clear_for = "2m"
        [[route]]
        topic = "telerule/rule/motion/+"
        to = "lamp/%device_id()%"
        body = '{"on": %payload.result%, "by": "%device_id()%", "gap": %payload.nothing%}'
        [[rule]]
        name = "dark"
        source = "lamps"
        when = "not(on)"
        for = "1m"
        [[webhook]]
        name = "w"
        source = "s"
        filter = "motion"
        url = "https://example.com/%device_id()%/%metadata('room')%"
        [metadata.a]
        room = "hall"
        "#;
    passes(
        rules,
        r#"{ send = { motion = true } }, { send = { motion = false } }, { wait = "1h" },
        { expect = "lamp/a", payload = { on = true, by = "a" } },
        { expect = "webhook/w", payload = { url = "https://example.com/a/hall", body = { motion = true } } }, { forbid = "webhook/w" },
        { expect = "rule/dark/a", payload = { timestamp = 1767600180 } }"#,
    );
}

#[test]
fn what_cannot_work_is_refused_with_its_place_and_the_fix() {
    let when = |when: &str| format!("[[rule]]\nname = 'r'\nwhen = \"{when}\"\n");
    for (rules, words) in [
        (when("avg_over(t, w) > 1"), &["must be a constant", "'10m'"][..]),
        (when("avg_over('t', 5) > 1"), &["without quotes"]),
        (when("avg_over(t, 513) > 1"), &["1 to 512"]),
        (when("avg_over(t, 'soon') > 1"), &["not a duration"]),
        (when("sum_of(t) > 1"), &["[group.fields]"]),
        (when("firing('rr')"), &["did you mean `r`"]),
        (when("interval('c', 'x')"), &["unknown calculator"]),
        (when("lookup('ss', 1, 'x')"), &["did you mean `s`"]),
        (when("t") + "every = '2d'", &["at most \"1d\""]),
        (when("t") + "offset = '2h'", &["`every`"]),
        ("accept = 'avg_over(t, 3) > 1'".into(), &["[source.fields]"]),
        ("fields = { a = 'b', b = 'max_over(c, 2)', c = 'a' }".into(), &["cycle", "`a` reads `b` reads `c` reads `a`", "previous("]),
        ("fields = { timestamp = '1' }".into(), &["another name"]),
        ("fields = { a = \"interval('c', 'x')\" }".into(), &["only in rules"]),
        ("[[calculator]]\nname = 'c'\nselectors = [{ type = 'expression', expression = 'avg_over(t, 3)' }]".into(), &["[source.fields]"]),
        ("[[board]]\nname = 'b'\nlines = ['{{= LATEST(\"x\") }}']".into(), &["a board cannot"]),
        ("[[group]]\nname = 'a'\nfrom = 'b'\n[[group]]\nname = 'b'\nfrom = ['s', 'a']".into(), &["cycle"]),
        ("[[group]]\nname = 'a'\nfrom = 's'\nfields = { x = 'sum_of(avg_over(t, 3))' }".into(), &["last known values"]),
        ("[[group]]\nname = 's'\nfrom = 's'".into(), &["another source or group"]),
        ("[[group]]\nname = 'g'\nfrom = 's'\n[[route]]\nsource = 'g'\nto = 'd/%device_id()%'".into(), &["feed itself"]),
    ] {
        is_refused(&rules, words);
    }
}

#[test]
fn a_rule_that_fails_for_a_computed_field_says_what_that_failed_on() {
    let rules = "fields = { ratio = 't / n', percent = 'ratio * 100' }\n[[rule]]\nname = 'r'\nwhen = 'percent > 1'\n";
    let cause = "`percent` is absent, because its expression failed: `ratio` is absent, because its expression failed: division by zero";
    let recording = String::from_iter((0..20).map(|t| format!("d/a {{\"t\": {t}, \"n\": 0}}\n")));
    let ran =
        Project::new(&format!("{SOURCE}{rules}")).run("replay", &["--explain", "r"], &recording);
    assert!(ran.stdout.contains(cause), "{}", ran.stdout);
    assert!(ran.stderr.contains(cause), "{}", ran.stderr);

    // A failing test asks as the console does, over what is remembered.
    let test = "[[test]]\nname = 't'\ntopic = 'd/a'\nsteps = [{ send = { t = 1, n = 0 } }, { expect = 'rule/r/a' }]";
    let ran = Project::new(&format!("{SOURCE}{rules}{test}")).run("test", &[], "");
    assert!(ran.stdout.contains(cause), "{}", ran.stdout);
}

#[test]
fn check_says_that_a_group_has_only_this_instances_devices() {
    let group = "[[group]]\nname = 'site'\nfrom = 's'\nfields = { total = 'sum_of(t)' }";
    let ran = Project::new(&format!("{SOURCE}{group}")).run("check", &[], "");
    let row = ran
        .stdout
        .lines()
        .find(|line| line.starts_with("group site"));
    assert!(
        row.is_some_and(|row| row.contains("in a cluster")),
        "{}",
        ran.stdout
    );
    assert_eq!(ran.stderr, "");
}

#[test]
fn check_gives_the_size_of_windows_and_advises_ticks() {
    let rules = "fields = { double = 't * 2' }\n[[rule]]\nname = 'r'\nwhen = \"since(t > 1) > 60 && avg_over(double, '1d') > 1\"";
    let ran = Project::new(&format!("{SOURCE}{rules}")).run("check", &[], "");
    assert!(
        ran.stderr.contains("add such as: every ="),
        "{}",
        ran.stderr
    );
    let lines = Vec::from_iter(
        ran.stdout
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );
    assert_eq!(
        lines[..3],
        [
            "field s double machine code",
            "windows s 2 windows, which can take about 44 KiB of memory for each device",
            "rule r machine code"
        ]
    );
}
