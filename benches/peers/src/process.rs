//! The processes under measurement, each ended when it is dropped. Linux's `/proc` gives their use of CPU and memory.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::time::{clock_getcpuclockid, clock_gettime};
use nix::unistd::Pid;
use tempfile::TempDir;

pub struct Process(Child);

impl Process {
    pub fn start(command: &mut Command) -> Process {
        let child = command.stdin(Stdio::null()).stdout(Stdio::null()).spawn();
        Process(
            child.unwrap_or_else(|error| {
                panic!("cannot start {:?}: {error}", command.get_program())
            }),
        )
    }

    fn id(&self) -> Pid {
        Pid::from_raw(self.0.id() as i32)
    }

    /// Nanoseconds, of all its threads, in user space and in the kernel.
    pub fn cpu(&self) -> f64 {
        Duration::from(
            clock_getcpuclockid(self.id())
                .and_then(clock_gettime)
                .expect("a running process"),
        )
        .as_nanos() as f64
    }

    /// The number after `label` in one of its files under `/proc`.
    fn statistic(&self, file: &str, label: &str) -> f64 {
        let text = std::fs::read_to_string(format!("/proc/{}/{file}", self.id()))
            .expect("a running process");
        let number = |line: &str| {
            line.strip_prefix(label)?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        };
        text.lines().find_map(number).expect("a number")
    }

    pub fn resident_bytes(&self) -> f64 {
        self.statistic("status", "VmRSS:") * 1024.0
    }

    /// What it has caused to be sent to a disk, in whole pages.
    pub fn written_bytes(&self) -> f64 {
        self.statistic("io", "write_bytes:")
    }

    /// Lets it end in good order.
    pub fn stop(&mut self) {
        kill(self.id(), Signal::SIGTERM).expect("a running process");
        assert!(self.0.wait().expect("a child").success());
    }

    pub fn kill(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }

    pub fn reload(&self) {
        kill(self.id(), Signal::SIGHUP).expect("a running process");
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

pub fn repository() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."))
}

pub fn telerule() -> PathBuf {
    std::env::current_exe()
        .expect("a path")
        .with_file_name("telerule")
}

/// Another build of the command, which some rows then stand beside.
pub fn baseline() -> Option<PathBuf> {
    std::env::var_os("BASELINE").map(PathBuf::from)
}

/// Beside the build, since a temporary folder may be in memory, where a commit costs nothing.
pub fn scratch() -> TempDir {
    TempDir::new_in(telerule().parent().expect("a folder")).expect("a scratch folder")
}

pub fn write(folder: &TempDir, name: &str, text: impl AsRef<[u8]>) -> PathBuf {
    let path = folder.path().join(name);
    std::fs::write(&path, text).expect("a writable folder");
    path
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0")
        .and_then(|listener| listener.local_addr())
        .expect("a free port")
        .port()
}

pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// The body of the answer to a request such as `GET /`, if its status is 200.
pub fn http(port: u16, request: &str, body: &str) -> Option<String> {
    let (mut stream, mut answer) = (TcpStream::connect(("127.0.0.1", port)).ok()?, String::new());
    let length = body.len();
    let request = format!(
        "{request} HTTP/1.0\r\nHost: 127.0.0.1:{port}\r\nContent-Length: {length}\r\n\r\n{body}"
    );
    stream.write_all(request.as_bytes()).ok()?;
    stream.read_to_string(&mut answer).ok()?;
    let (head, body) = answer.split_once("\r\n\r\n")?;
    (head.split(' ').nth(1) == Some("200")).then(|| body.to_owned())
}
