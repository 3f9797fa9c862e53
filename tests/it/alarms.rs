//! Severities, latches, suppression, and which devices an alarm watches.

use crate::support::steps::{is_refused, passes};

const PAGE: &str =
    "[[webhook]]\nname = 'page'\ntopic = 'telerule/rule/r/+'\nurl = 'https://example.com/'\n";

fn rule(keys: &str) -> String {
    format!("{PAGE}[[rule]]\nname = 'r'\n{keys}\n")
}

#[test]
fn an_acknowledgement_stops_reminders_until_the_severity_rises() {
    passes(
        &rule(
            "when = 't > 8'\nrepeat = '10m'\nseverity = { info = 'true', error = 't > 10', critical = 'u > 1' }\nsummary = '%t%°, 100%%'",
        ),
        r#"{ send = { t = 11 } }, { expect = "rule/r/a", payload = { severity = "error", summary = "11°, 100%" } },
        { acknowledge = "r/a", by = "night shift" }, { wait = "1h" }, { send = { t = 9 } }, { send = { x = 1 } },
        { expect = "alarm/r/a", payload = { event = "acknowledged", by = "night shift" } },
        { expect = "rule/r/a", payload = { result = true, severity = "info" } }, { forbid = "rule/#" },
        { wait = "1h" }, { forbid = "rule/#" },
        { send = { u = 2 } }, { send = { t = 9 } }, { wait = "10m" },
        { expect = "rule/r/a", payload = { severity = "critical" }, where = "not(exists('summary'))" },
        { expect = "rule/r/a", payload = { severity = "critical", repeat = true } }, { forbid = "rule/#" }"#,
    );
}

#[test]
fn a_shelved_alarm_reaches_the_broker_and_an_endpoint_gets_an_end_only_with_its_rise() {
    passes(
        &rule("when = 't > 8'\nrepeat = '10m'"),
        r#"{ send = { t = 1 } }, { shelve = "r/a", for = "1h" }, { send = { t = 9 } }, { send = { t = 1 } }, { send = { t = 9 } }, { wait = "59m" },
        { expect = "rule/r/a", payload = { suppressed = true } }, { expect = "rule/r/a", payload = { result = false } },
        { expect = "rule/r/a", payload = { suppressed = true } }, { forbid = "rule/#" }, { forbid = "webhook/page" },
        { wait = "90s" },
        { expect = "alarm/r/a", payload = { event = "unshelved", timestamp = 1767603600 } },
        { expect = "webhook/page", payload = { body = { result = true } }, where = "not(exists('body.repeat'))" },
        { shelve = "r/a", for = "1h" }, { wait = "30m" }, { send = { t = 1 } },
        { expect = "webhook/page", payload = { body = { result = false } } }, { forbid = "webhook/page" }"#,
    );
}

#[test]
fn rules_that_rise_together_are_suppressed_whatever_their_order() {
    passes(
        &(rule("when = 't > 8'\nunless = 'door'") + "[[rule]]\nname = 'door'\nwhen = 'door'"),
        r#"{ send = { t = 9, door = true } }, { send = { t = 1, door = false } },
        { expect = "rule/r/a", payload = { suppressed = true } }, { expect = "rule/r/a", payload = { result = false } },
        { forbid = "rule/r/a" }, { forbid = "webhook/page" }"#,
    );
}

#[test]
fn an_end_must_hold_and_a_latch_needs_it_and_an_acknowledgement() {
    passes(
        &rule("when = 't > 8'\nclear = 't < 5'\nclear_for = '1m'\nlatch = true"),
        r#"{ send = { t = 9 } }, { expect = "rule/r/a" }, { acknowledge = "r/a" },
        { send = { t = 4 } }, { wait = "59s" }, { send = { t = 6 } }, { wait = "5m" }, { send = { t = 4 } }, { wait = "59s" }, { forbid = "rule/#" },
        { wait = "1s" }, { expect = "rule/r/a", payload = { result = false } },
        { send = { t = 9 } }, { send = { t = 4 } }, { wait = "1h" }, { send = { t = 6 } },
        { expect = "rule/r/a", payload = { result = true } }, { forbid = "rule/#" },
        { acknowledge = "r/a" }, { expect = "rule/r/a", payload = { result = false } }"#,
    );
}

#[test]
fn only_ends_an_alarm_when_its_device_is_no_longer_picked() {
    passes(
        &rule("silent = '10m'\nonly = \"metadata('watched') && mode != 'off'\"\nlatch = true"),
        r#"{ send = { mode = "on" } }, { wait = "1h" }, { forbid = "rule/#" },
        { send = { watched = true }, topic = "telerule/metadata/a" }, { wait = "1s" }, { expect = "rule/r/a", payload = { result = true } },
        { send = { mode = "off" } }, { send = { t = 1 } }, { wait = "1h" }, { expect = "rule/r/a", payload = { result = false } }, { forbid = "rule/#" }"#,
    );
}

#[test]
fn a_repeat_is_a_sign_of_life_and_a_last_will_is_not() {
    passes(
        &format!(
            "expected = ['a', 'dead']\nforget = '1d'\n{}",
            rule("silent = '10m'")
        ),
        r#"{ send = { timestamp = 1767600000 } }, { send = { x = 1 }, topic = "d/visitor" }, { wait = "9m" }, { send = "Offline" }, { wait = "1m" },
        { expect = "rule/r/a", payload = { result = true } }, { expect = "rule/r/dead", payload = { result = true } },
        { send = { state = "offline" } }, { forbid = "rule/#" },
        { send = { timestamp = 1767600000 } }, { expect = "rule/r/a", payload = { result = false } },
        { wait = "2d" },
        { expect = "webhook/page", payload = { body = { device = "visitor", result = false, forgotten = true } } },
        { forbid = "webhook/page", payload = { body = { forgotten = true } } }"#,
    );
}

#[test]
fn a_retained_message_makes_no_queued_one_late_and_is_not_their_previous() {
    passes(
        "[[rule]]\nname = 'r'\nwhen = 'true'\nemit = 'match'\nvalues = { was = \"default(previous('x'), 'none')\" }",
        r#"{ send = { timestamp = 1767599903, x = 3 }, retained = true },
        { send = { timestamp = 1767599901, x = 1 } }, { send = { timestamp = 1767599902, x = 2 } }, { send = { timestamp = 1767599903, x = 3 } },
        { forbid = "rule/r/a", payload = { late = true } },
        { expect = "rule/r/a", payload = { values = { was = "none" } } }, { expect = "rule/r/a", payload = { values = { was = 1 } } },
        { expect = "rule/r/a", payload = { values = { was = 2 } } }"#,
    );
}

#[test]
fn keys_that_cannot_work_are_refused() {
    for (keys, words) in [
        ("when = 'x'\nunless = ['r']", &["cycle"][..]),
        (
            "when = 'x'\nunless = ['q']\n[[rule]]\nname = 'q'\nwhen = 'y'\nunless = 'r'",
            &["cycle"],
        ),
        ("when = 'x'\nunless = ['nope']", &["unknown `change` rule"]),
        (
            "when = 'x'\nseverity = 'critcal'",
            &["did you mean `critical`"],
        ),
        ("when = 'x'\nseverity = {}", &["no severity"]),
        (
            "when = 'x'\nemit = 'match'\nlatch = true",
            &["needs a result that lasts"],
        ),
        ("when = 'x'\nsummary = '90% full'", &["%%"]),
    ] {
        is_refused(&rule(keys), words);
    }
}
