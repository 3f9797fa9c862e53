//! Opening what the daemon needs, and starting its threads and tasks.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use tokio::sync::{broadcast, mpsc, oneshot, watch};
use tokio::task::JoinSet;
use tracing::{info, warn};

use super::committer::Committer;
use super::health::Health;
use super::mqtt::Dialer;
use super::mqtt::intake::Intake;
use super::queues::Queues;
use super::runner::{EngineHandle, Handles, Runner};
use super::senders::{self, Destinations};
use super::store::{Store, StoreError};
use super::supervisor::{Daemon, Signals, Threads};
use super::{Shared, api, broker, http, metrics, systemd};
use crate::config::{Config, Subscriptions};

/// As much as a main thread has, since expressions are evaluated recursively.
pub const STACK_BYTES: usize = 8 << 20;
const EVENTS_KEPT_FOR_VIEWERS: usize = 1024;

/// Why the daemon did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("there is no state folder: give one with --state, or with `dir` under [state]")]
    NoStateFolder,
    #[error(
        "cannot listen on {0}: {1}. Choose another address with --http, or with `listen` under [http]"
    )]
    Listen(SocketAddr, io::Error),
    #[error(
        "cannot start the embedded broker on {0}: {1}. To use a broker there, set `url = \"mqtt://{0}\"` under [mqtt]"
    )]
    Broker(SocketAddr, io::Error),
    #[error("cannot use `ca`, `cert` and `key` under [mqtt]: {0}")]
    Tls(#[from] rustls::Error),
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
}

impl Daemon {
    /// Call it inside a tokio runtime, once in a process. It does not wait for the broker.
    pub fn start(config: Config) -> Result<Daemon, StartError> {
        let signals = Signals::install()?;
        let destinations = watch::Sender::new(Destinations::of(&config));
        let Config {
            rules, settings, ..
        } = config;
        let folder: PathBuf = settings
            .state_folder
            .clone()
            .ok_or(StartError::NoStateFolder)?;
        let Store {
            records,
            writer,
            outbox,
            identity,
            lock,
        } = Store::open(&folder)?;
        let damaged = |error: &dyn ToString| StoreError::Damaged(folder.clone(), error.to_string());

        let (queues, cursors) = Queues::new(outbox).map_err(|error| damaged(&error))?;
        let (inputs, engine_inputs) = std::sync::mpsc::channel();
        let shared = Arc::new(Shared {
            engine: EngineHandle(inputs),
            health: Health::default(),
            queues: queues.clone(),
            metrics: metrics::install(),
            events: broadcast::Sender::new(EVENTS_KEPT_FOR_VIEWERS),
        });
        let Shared {
            engine,
            health,
            events,
            ..
        } = &*shared;
        metrics::introduce(&rules);
        let (wanted, status_topic) = (
            Subscriptions::of(&rules),
            settings.mqtt.status_topic(&rules.prefix),
        );
        let max_outbox = Arc::new(AtomicUsize::new(rules.limits.outbox));
        let (commits, engine_commits) = std::sync::mpsc::channel();
        let (intake, commands) = mpsc::unbounded_channel();
        let handles = Handles {
            intake: intake.clone(),
            commits,
            queues: queues.clone(),
            health: health.clone(),
            max_outbox: max_outbox.clone(),
        };
        let mut runner =
            Runner::restore(rules, records, handles).map_err(|error| damaged(&error))?;
        let mut session = runner.restore_session().map_err(|error| damaged(&error))?;

        let listener = TcpListener::bind(settings.http.listen)
            .map_err(|error| StartError::Listen(settings.http.listen, error))?;
        listener.set_nonblocking(true)?;
        let http_address = listener.local_addr()?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let mut mqtt = settings.mqtt.clone();
        if mqtt.urls.is_empty() {
            let address = broker::DEFAULT_ADDRESS;
            mqtt.use_embedded(
                broker::start(address).map_err(|error| StartError::Broker(address, error))?,
            );
            warn!(
                "[mqtt] has no `url`, so an embedded broker listens on {address}: MQTT 3.1.1, in memory, for a first try"
            );
        }
        // Two daemons with one client id would throw each other off the broker, so the default is the folder's own.
        let client_id = mqtt
            .client_id
            .clone()
            .unwrap_or(format!("telerule-{identity}"));
        info!(
            "state in {}, client id {client_id}, HTTP on http://{http_address}",
            folder.display()
        );
        session.use_client_id(&client_id);
        let [receiving, publishing] =
            Dialer::pair(mqtt, client_id, status_topic, session.has_spoken_v5)?;

        let committer = Committer {
            writer,
            commits: engine_commits,
            queues,
            engine: engine.clone(),
            intake: intake.clone(),
            events: events.clone(),
            health: health.clone(),
            max_dead_letters: max_outbox.clone(),
            has_dropped_dead_letters: false,
        };
        let receiver = Intake::new(
            receiving,
            engine.clone(),
            health.clone(),
            commands,
            wanted,
            session,
        );
        let intake_runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let threads = Threads {
            committer: spawn("commit", move || committer.run())?,
            engine: spawn("engine", move || runner.run(engine_inputs))?,
            intake: spawn("intake", move || intake_runtime.block_on(receiver.run()))?,
            senders: tokio::spawn(senders::run(cursors, publishing, destinations.subscribe())),
        };

        let mut tasks = JoinSet::new();
        if !settings.http.is_on_loopback() && settings.http.token.is_none() {
            info!(
                "the API and the console are off, as {http_address} is beyond loopback: set `token` under [http]"
            );
        }
        let routes =
            http::router(shared.clone()).merge(api::router(shared.clone(), &settings.http, folder));
        let server = axum::serve(listener, routes);
        tasks.spawn(async move {
            server
                .await
                .unwrap_or_else(|error| warn!("HTTP has stopped: {error}"))
        });
        tasks.spawn(senders::alertmanager::run(
            engine.clone(),
            destinations.subscribe(),
        ));
        tasks.spawn(metrics::keep_up(shared.metrics.clone()));
        systemd::ready();
        tasks.spawn(systemd::report_status(health.clone()));
        tasks.spawn(systemd::feed_watchdog(engine.clone()));
        Ok(Daemon {
            shared,
            http_address,
            settings,
            intake,
            destinations,
            max_outbox,
            signals,
            threads,
            _tasks: tasks,
            _lock: lock,
        })
    }
}

/// The receiver wakes when the thread ends, however it ends.
fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<oneshot::Receiver<()>> {
    let (ending, ended) = oneshot::channel();
    std::thread::Builder::new()
        .name(name.into())
        .stack_size(STACK_BYTES)
        .spawn(move || {
            work();
            ending.send(())
        })?;
    Ok(ended)
}
