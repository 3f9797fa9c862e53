//! What `check` says of the daemon's settings, webhooks and routes.

use std::fs;

use crate::support::telerule;

/// Whether the check passed, and all that it printed.
fn check(toml: &str, json: &str) -> (bool, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("rules.toml"), toml).unwrap();
    fs::write(folder.path().join("hook.json"), json).unwrap();
    let output = telerule()
        .current_dir(&folder)
        .args(["check", "rules.toml"])
        .env("BROKEN", "a\nb")
        .output()
        .unwrap();
    (
        output.status.success(),
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap(),
    )
}

#[test]
fn each_mistake_is_refused_with_its_cause() {
    let hook = |keys: &str| format!("[[webhook]]\nname = 'a'\ntopic = 'in'\n{keys}\n");
    let sound = |keys: &str| hook(&format!("url = 'https://example.com'\n{keys}"));
    let route = |from: &str, to: &str| format!("[[route]]\ntopic = '{from}'\nto = '{to}'\n");
    for (toml, cause) in [
        (
            "[mqtt]\nurl = 'localhost:1883'".into(),
            "not a broker's URL",
        ),
        ("[mqtt]\nversion = '6'".into(), "unknown MQTT version"),
        ("[mqtt]\nkeep_alive = '1s'".into(), "out of range"),
        ("[mqtt]\ncert = 'hook.json'".into(), "both `cert` and `key`"),
        ("[mqtt]\nca = 'hook.json'".into(), "holds no certificate"),
        ("[http]\nlisten = '9464'".into(), "not an address"),
        (
            hook("url = 'https://%topics[0]%.example.com/'"),
            "scheme or the host",
        ),
        (
            hook("url = 'https://example.com%payload%'"),
            "scheme or the host",
        ),
        (
            hook("url = 'https://example.com:%payload%/'"),
            "scheme or the host",
        ),
        (hook("url = '%payload%'"), "scheme or the host"),
        (
            hook("url = 'ftp://example.com/%payload%'"),
            "not an HTTP URL",
        ),
        (hook(""), "`url` is missing"),
        (sound("body = '90% full'"), "never closed"),
        (sound("method = 'PSOT'"), "did you mean `POST`"),
        (sound("secret = 'not base64!'"), "whsec_"),
        (sound("headers = { 'A B' = 'c' }"), "header's name"),
        (sound("headers = { A = '${BROKEN}' }"), "control character"),
        (sound("").repeat(2), "two webhooks are called `a`"),
        (route("a/#", "a/%topics[1]%/copy"), "feed itself"),
        (
            route("a/+", "b/%topics[1]%") + &route("b/+", "c") + &route("c", "a/c"),
            "feed itself",
        ),
        (
            route("telerule/rejected/+", "d/bad") + "[[source]]\nname = 's'\ntopic = 'd/+'",
            "feed itself",
        ),
        (route("a/+", "b/+"), "without wildcards"),
        (route("$filter/size=1/a", "b"), "not a filter term"),
        ("[[webhook]]\nfile = 'hook.json'".into(), "flespi's own API"),
    ] {
        let json = r#"{"triggers": [{"topic": "a"}], "configuration": {"type": "flespi-platform", "uri": "/gw"}}"#;
        let (passed, said) = check(&toml, json);
        assert!(!passed && said.contains(cause), "{toml}\n{said}");
    }
}

#[test]
fn variables_that_are_not_set_yet_do_not_fail_a_check() {
    let toml = "[mqtt]\nurl = '${BROKER}'\nca = '${CA}'\n\
                [[webhook]]\nname = 'a'\ntopic = '${SITE}/+'\nurl = '${HOOK}/%topics[1]%'\nsecret = '${SECRET}'";
    let (passed, said) = check(toml, "");
    assert!(passed && said.matches("is not set").count() == 5, "{said}");
}

#[test]
fn an_export_of_flespis_loads_with_its_extra_keys() {
    let export = r#"{"result": [{"id": 7, "cid": 1, "name": "trips / stops", "enabled": true, "delay": 0, "queue_ttl": 86400,
        "triggers": [{"topic": "flespi/interval/gw/calcs/1/devices/+/activated,deactivated", "filter": {"cid": 0, "payload": ""}}],
        "configuration": {"type": "custom-server", "uri": "https://example.com/%topics[6]%", "method": "GET", "ca": "",
                          "headers": [], "body": "", "validate": null}}]}"#;
    let (passed, said) = check("[[webhook]]\nfile = 'hook.json'", export);
    assert!(passed, "{said}");
}
