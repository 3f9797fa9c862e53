//! Headless Chromium, driven through the DevTools protocol on a pipe.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{ChildStdout, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::{PATIENCE, Process};

/// Chromium reads the protocol from descriptor 3 and writes it to 4.
const LAUNCH: &str = r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;
/// It calls nobody of its own accord, and can look up no name.
const FLAGS: [&str; 8] = [
    "--headless",
    "--remote-debugging-pipe",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub struct Browser {
    /// Uncaught exceptions, and what the browser logs as an error, such as a breach of the content security policy.
    pub errors: Vec<String>,
    pub requested: Vec<String>,
    process: Process,
    answers: BufReader<ChildStdout>,
    session: Option<Value>,
    calls: u64,
    _profile: TempDir,
}

impl Browser {
    pub fn open(url: &str) -> Browser {
        let profile = tempfile::tempdir().unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-c", LAUNCH, "chromium"])
            .args(FLAGS)
            // Chromium refuses to start as root with its sandbox on.
            .args((profile.path().metadata().unwrap().uid() == 0).then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", profile.path().display()));
        let mut process = Process::spawn(
            command
                .arg("about:blank")
                .stdin(Stdio::piped())
                .stdout(Stdio::piped()),
        );
        let answers = BufReader::new(process.0.stdout.take().unwrap());
        let mut browser = Browser {
            errors: vec![],
            requested: vec![],
            process,
            answers,
            session: None,
            calls: 0,
            _profile: profile,
        };
        let target =
            browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let mut attached = browser.call(
            "Target.attachToTarget",
            json!({"targetId": target, "flatten": true}),
        );
        browser.session = Some(attached["sessionId"].take());
        for domain in ["Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser.call("Page.navigate", json!({"url": url}));
        browser
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        write!(self.process.0.stdin.as_ref().unwrap(), "{call}\0").unwrap();
        loop {
            let mut bytes = Vec::new();
            self.answers.read_until(0, &mut bytes).unwrap();
            assert_eq!(
                bytes.pop(),
                Some(0),
                "Chromium has exited, or is not installed"
            );
            let mut message: Value = serde_json::from_slice(&bytes).unwrap();
            let params = &message["params"];
            match message["method"].as_str() {
                Some("Runtime.exceptionThrown") => self.errors.push(params.to_string()),
                Some("Log.entryAdded") if params["entry"]["level"] == "error" => {
                    self.errors.push(params.to_string())
                }
                Some("Network.requestWillBeSent") => self
                    .requested
                    .push(params["request"]["url"].as_str().unwrap().into()),
                _ if message["id"] == self.calls => return message["result"].take(),
                _ => {}
            }
        }
    }

    pub fn evaluate(&mut self, script: &str) -> Value {
        self.call(
            "Runtime.evaluate",
            json!({"expression": script, "returnByValue": true}),
        )["result"]["value"]
            .take()
    }

    /// Waits for an element that matches `selector` and holds `text`, and gives the value of `then`, which sees it as `it`.
    #[track_caller]
    pub fn with(&mut self, selector: &str, text: &str, then: &str) -> Value {
        let (quoted, text) = (json!(selector), json!(text));
        let found = format!(
            "[...document.querySelectorAll({quoted})].find(it => it.innerText?.includes({text}) ?? true)"
        );
        let deadline = std::time::Instant::now() + PATIENCE;
        loop {
            if let Value::Array(mut value) =
                self.evaluate(&format!("(it => it && [{then}])({found})"))
            {
                return value.remove(0);
            }
            if std::time::Instant::now() > deadline {
                panic!(
                    "no {selector} with {text} in {}; {:?}",
                    self.evaluate("document.body.innerText"),
                    self.errors
                );
            }
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
    }

    #[track_caller]
    pub fn see(&mut self, selector: &str, text: &str) {
        self.with(selector, text, "true");
    }

    #[track_caller]
    pub fn click(&mut self, selector: &str, text: &str) {
        self.with(selector, text, "it.click()");
    }

    /// Replaces what a field holds.
    #[track_caller]
    pub fn type_in(&mut self, selector: &str, text: &str) {
        self.with(selector, "", "it.focus(), it.select()");
        self.call("Input.insertText", json!({"text": text}));
    }

    pub fn resize(&mut self, width: u32) {
        let metrics =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", metrics);
    }
}

impl Drop for Browser {
    /// With its pipe closed it exits, and ends its own children.
    fn drop(&mut self) {
        drop(self.process.0.stdin.take());
        let _ = self.process.0.wait();
    }
}
