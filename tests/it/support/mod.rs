//! Real servers and the real daemon, each on a free loopback port and stopped when it is dropped.

mod broker;
mod browser;
mod client;
mod command;
mod daemon;
mod endpoint;
pub mod http;
mod project;
mod proxy;
mod scripted_broker;
pub mod steps;
mod tls;

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

pub use broker::{Broker, embedded_broker, scratch};
pub use browser::Browser;
pub use client::Client;
pub use command::{Ran, run};
pub use daemon::{Daemon, http_get, telerule};
pub use endpoint::{Endpoint, Reply, Request};
pub use project::Project;
pub use proxy::Proxy;
pub use scripted_broker::{Act, Packet, ScriptedBroker};
pub use tls::Certificates;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || condition().then_some(()));
}

/// A port for a server that must be told one. It is below those that the kernel hands out, so it stays free while
/// its server restarts.
pub fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let next =
        || 10_000 + (std::process::id() % 100) as u16 * 200 + TAKEN.fetch_add(1, Ordering::Relaxed);
    std::iter::repeat_with(next)
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap()
}

/// A child that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Process {
        Process(
            command.spawn().unwrap_or_else(|error| {
                panic!("cannot start {:?}: {error}", command.get_program())
            }),
        )
    }

    pub fn signal(&self, name: &str) {
        signal(self.0.id(), name);
    }

    /// Sends SIGTERM, and says whether the process then exited with 0.
    pub fn terminate(&mut self) -> bool {
        self.signal("TERM");
        eventually("the process to exit", || self.0.try_wait().unwrap()).success()
    }

    pub fn kill(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

pub fn signal(process: u32, name: &str) {
    let sent = Command::new("sh")
        .args(["-c", &format!("kill -{name} {process}")])
        .status();
    assert!(sent.unwrap().success());
}

fn wait_for_port(port: u16) {
    wait_until("a server to listen", || {
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    });
}
