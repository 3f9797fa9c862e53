//! The running daemon's life: reloading and stopping.

use std::fs::File;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{sleep, timeout};
use tracing::{error, info, warn};

use super::mqtt::intake::Command;
use super::senders::Destinations;
use super::{Shared, metrics, systemd};
use crate::config::{Config, Faults, Settings, Subscriptions};

/// The most that each step of stopping may take. What is left undone is durable or unacknowledged, so it is not lost.
const STEP_LIMIT: Duration = Duration::from_secs(2);
/// When stopping, an outbox that has not shrunk for this long is not worth waiting for.
const DRAIN_PATIENCE: Duration = Duration::from_millis(400);
const SIGXFSZ: i32 = 25;

pub struct Daemon {
    pub shared: Arc<Shared>,
    pub http_address: SocketAddr,
    pub(super) settings: Settings,
    pub(super) intake: mpsc::UnboundedSender<Command>,
    pub(super) destinations: watch::Sender<Destinations>,
    pub(super) max_outbox: Arc<AtomicUsize>,
    pub(super) signals: Signals,
    pub(super) threads: Threads,
    pub(super) _tasks: JoinSet<()>,
    pub(super) _lock: File,
}

/// None of them ends before it is told to, except by a panic.
pub(super) struct Threads {
    pub intake: oneshot::Receiver<()>,
    pub engine: oneshot::Receiver<()>,
    pub committer: oneshot::Receiver<()>,
    pub senders: JoinHandle<()>,
}

pub(super) struct Signals {
    reload: Signal,
    terminate: Signal,
    interrupt: Signal,
}

impl Signals {
    pub fn install() -> io::Result<Signals> {
        // A limit on file size then fails the write, like a full disk, instead of killing us.
        let _ = signal(SignalKind::from_raw(SIGXFSZ))?;
        Ok(Signals {
            reload: signal(SignalKind::hangup())?,
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }
}

/// A bug has ended one of the daemon's threads.
#[derive(Debug, thiserror::Error)]
#[error("the daemon's {0} thread has failed; all that was acknowledged is in the state folder")]
pub struct Crash(&'static str);

impl Daemon {
    /// Runs until SIGTERM or SIGINT. SIGHUP calls `load`.
    pub async fn run(mut self, load: impl Fn() -> Result<Config, Faults>) -> Result<(), Crash> {
        loop {
            let (
                Signals {
                    reload,
                    terminate,
                    interrupt,
                },
                threads,
            ) = (&mut self.signals, &mut self.threads);
            tokio::select! {
                _ = reload.recv() => self.reload(&load).await,
                _ = terminate.recv() => break,
                _ = interrupt.recv() => break,
                _ = &mut threads.engine => return Err(Crash("engine")),
                _ = &mut threads.intake => return Err(Crash("intake")),
                _ = &mut threads.committer => return Err(Crash("commit")),
                _ = &mut threads.senders => return Err(Crash("sending")),
            }
        }
        self.stop().await;
        Ok(())
    }

    /// Loading blocks only the thread that drives [`Daemon::run`]; the tasks have the runtime's worker.
    async fn reload(&mut self, load: &impl Fn() -> Result<Config, Faults>) {
        systemd::reloading();
        let outcome = match load() {
            Ok(config) => {
                self.swap(config).await;
                info!("reloaded");
                "loaded"
            }
            Err(report) => {
                error!("the reload was refused, and the old rules stay:\n{report}");
                "refused"
            }
        };
        metrics::count_reload(outcome);
        systemd::ready();
    }

    async fn swap(&mut self, config: Config) {
        // Before the engine, so that a new webhook is known by the time that it is called.
        self.destinations.send_replace(Destinations::of(&config));
        let Config {
            rules, settings, ..
        } = config;
        for table in self.settings.differences(&settings) {
            warn!("the changes under {table} take effect at the next start");
        }
        self.max_outbox.store(rules.limits.outbox, Relaxed);
        metrics::introduce(&rules);
        let filters = Subscriptions::of(&rules);
        let swapped = self.shared.engine.ask(|runner| {
            metrics::retire(runner.engine.rules());
            let now = runner.now();
            runner.with_effects(|engine, effects| engine.reload(rules, now, effects));
        });
        swapped.await;
        let _ = self.intake.send(Command::Subscribe(filters));
    }

    async fn stop(self) {
        info!("stopping");
        systemd::stopping();
        let Shared { engine, queues, .. } = &*self.shared;
        let _ = self.intake.send(Command::StopReading);
        let flushed = timeout(STEP_LIMIT, engine.flush()).await.is_ok();
        let drain = async {
            let (mut least, mut shrank) = (usize::MAX, tokio::time::Instant::now());
            while queues.depth() > 0 && shrank.elapsed() < DRAIN_PATIENCE {
                if queues.depth() < least {
                    (least, shrank) = (queues.depth(), tokio::time::Instant::now());
                }
                sleep(DRAIN_PATIENCE / 40).await;
            }
        };
        let _ = timeout(STEP_LIMIT, drain).await;
        self.threads.senders.abort();
        let _ = self.intake.send(Command::Disconnect);
        engine.stop();
        let _ = timeout(STEP_LIMIT, async {
            (self.threads.intake.await, self.threads.committer.await)
        })
        .await;
        match queues.depth() {
            _ if !flushed => warn!(
                "stopped before the last messages were stored; the broker will send them again"
            ),
            0 => info!("stopped"),
            waiting => info!("stopped, with {waiting} events in the outbox for the next start"),
        }
    }
}
