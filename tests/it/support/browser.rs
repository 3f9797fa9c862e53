//! Headless Chromium, driven through the DevTools protocol on a pipe. The benchmarks use this file too.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::MetadataExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::TempDir;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);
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
    process: Child,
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
        let piped = command
            .arg("about:blank")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped());
        let mut process = piped.spawn().unwrap();
        let answers = BufReader::new(process.stdout.take().unwrap());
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
        browser.resize(1280);
        browser.load(url);
        browser
    }

    /// As a new document, even if only the fragment differs.
    pub fn load(&mut self, url: &str) {
        for url in ["about:blank", url] {
            self.call("Page.navigate", json!({"url": url}));
        }
    }

    pub fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        write!(self.process.stdin.as_ref().unwrap(), "{call}\0").unwrap();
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
            json!({"expression": script, "returnByValue": true, "awaitPromise": true}),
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
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Value::Array(mut value) =
                self.evaluate(&format!("(it => it && [{then}])({found})"))
            {
                return value.remove(0);
            }
            if Instant::now() > deadline {
                panic!(
                    "no {selector} with {text} in {}; {:?}",
                    self.evaluate("document.body.innerText"),
                    self.errors
                );
            }
            std::thread::sleep(Duration::from_millis(20));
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

    /// With the mouse, from one point of an element to another. Each is a share of its width and of its height.
    #[track_caller]
    pub fn drag(&mut self, selector: &str, from: [f64; 2], to: [f64; 2]) {
        let place = "(it.scrollIntoView({block: 'center'}), it.getBoundingClientRect().toJSON())";
        let frame = self.with(selector, "", place);
        let [left, top, width, height] =
            ["x", "y", "width", "height"].map(|key| frame[key].as_f64().unwrap());
        for (kind, [x, y]) in [
            ("mousePressed", from),
            ("mouseMoved", to),
            ("mouseReleased", to),
        ] {
            let event = json!({"type": kind, "x": left + x * width, "y": top + y * height, "button": "left", "clickCount": 1});
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    /// On whatever has the focus: `Enter`, or a character.
    pub fn press(&mut self, key: &str) {
        let text = if key == "Enter" { "\r" } else { key };
        for kind in ["keyDown", "keyUp"] {
            self.call(
                "Input.dispatchKeyEvent",
                json!({"type": kind, "key": key, "text": text}),
            );
        }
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
        drop(self.process.stdin.take());
        let _ = self.process.wait();
    }
}
