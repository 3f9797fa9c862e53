//! `telerule run`, in a folder of its own.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Process, free_port, wait_until};

pub fn telerule() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_telerule"));
    command.env_clear().stdin(Stdio::null());
    command
}

/// The status and the body, if something is listening.
pub fn http_get(port: u16, path: &str) -> Option<(u16, String)> {
    super::http::request(port, &format!("GET {path}"), &[], "")
        .map(|answer| (answer.status, answer.body))
}

pub struct Daemon {
    pub http_port: u16,
    /// Change it before [`Daemon::spawn`] to add flags or variables.
    pub command: Command,
    process: Option<Process>,
    folder: TempDir,
}

impl Daemon {
    /// Not yet running.
    pub fn new(rules: &str) -> Daemon {
        let (http_port, folder) = (free_port(), tempfile::tempdir().unwrap());
        let mut command = telerule();
        command.current_dir(&folder).args([
            "run",
            "rules.toml",
            "--state",
            "state",
            "--http",
            &format!("127.0.0.1:{http_port}"),
        ]);
        let daemon = Daemon {
            http_port,
            command,
            process: None,
            folder,
        };
        daemon.write("rules.toml", rules);
        daemon
    }

    /// Running and subscribed.
    pub fn start(broker_url: &str, rules: &str) -> Daemon {
        let mut daemon = Daemon::new(rules);
        daemon.command.args(["--mqtt", broker_url]);
        daemon.spawn().wait_ready();
        daemon
    }

    pub fn spawn(&mut self) -> &mut Daemon {
        let log = File::options()
            .create(true)
            .append(true)
            .open(self.path("log"))
            .unwrap();
        self.process = Some(Process::spawn(self.command.stderr(log)));
        self
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the daemon was started")
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: &str) {
        fs::write(self.path(name), content).unwrap();
    }

    /// Of every run so far.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_until(text, || self.log().contains(text));
    }

    #[track_caller]
    pub fn wait_ready(&mut self) {
        wait_until("the daemon to be ready", || {
            assert_eq!(
                self.process().0.try_wait().unwrap(),
                None,
                "the daemon has exited"
            );
            self.get("/readyz").is_some_and(|(status, _)| status == 200)
        });
    }

    /// The status and the body, if it is listening.
    pub fn get(&self, path: &str) -> Option<(u16, String)> {
        http_get(self.http_port, path)
    }

    /// The sum of the series that start with `name`, which may go on into labels.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let (_, page) = self.get("/metrics").expect("the daemon is listening");
        let series = page.lines().filter(|line| line.starts_with(name));
        series
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }

    #[track_caller]
    pub fn wait_for_metric(&self, name: &str, value: f64) {
        wait_until(&format!("{name} to be {value}"), || {
            self.metric(name) == value
        });
    }

    /// Returns when the new text has been taken or refused.
    pub fn reload(&mut self, rules: &str) {
        let before = self.metric("telerule_reloads_total");
        self.write("rules.toml", rules);
        self.process().signal("HUP");
        self.wait_for_metric("telerule_reloads_total", before + 1.0);
    }

    /// What `telerule outbox` prints for its state folder.
    pub fn outbox(&self, arguments: &[&str]) -> String {
        let output = telerule()
            .arg("outbox")
            .args(arguments)
            .arg("--state")
            .arg(self.path("state"))
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the daemon's log:\n{}", self.log());
        }
    }
}
