//! All I/O: MQTT, the store, webhooks, HTTP and systemd.
//!
//! ```text
//! broker ─▶ intake ─▶ runner ─▶ committer ─▶ queues ─▶ senders ─▶ broker, webhooks, boards
//!             ▲                     │
//!             └──── acknowledge ────┘
//! ```
//!
//! The intake, the runner (which owns the engine) and the committer each have a thread. The senders and HTTP are
//! tasks on the caller's runtime.

mod api;
mod backoff;
pub mod broker;
pub mod clock;
mod committer;
mod health;
mod http;
mod liveness;
pub mod logging;
mod metrics;
mod mqtt;
mod pacing;
mod queues;
mod receipts;
mod recent;
mod runner;
pub mod senders;
mod start;
pub mod store;
mod supervisor;
mod systemd;
mod tls;

use std::sync::Arc;

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::broadcast;

pub use mqtt::{Heard, Listener, Received};
pub use start::STACK_BYTES;
pub use supervisor::Daemon;

use crate::engine::{Incoming, Publish};

/// What the HTTP routes, and whoever started the daemon, can reach of it.
pub struct Shared {
    engine: runner::EngineHandle,
    health: health::Health,
    queues: Arc<queues::Queues>,
    metrics: PrometheusHandle,
    /// Our events, once committed. A receiver that falls behind misses some, and holds up nothing.
    pub events: broadcast::Sender<Arc<Publish>>,
}

impl Shared {
    /// Hands the engine some topics and payloads that no broker has brought, and does not wait for it.
    pub fn ingest(&self, messages: Vec<(String, String)>) {
        self.engine.run(move |runner| {
            let now = runner.now();
            runner.recent.trace_failures(&mut runner.engine, now);
            runner.with_effects(|engine, effects| {
                for (topic, payload) in &messages {
                    let payload = payload.as_bytes();
                    engine.ingest(
                        &Incoming {
                            topic,
                            payload,
                            arrived: Some(now),
                            ..Incoming::default()
                        },
                        effects,
                    );
                }
            });
        });
    }

    /// Returns once every subscription is granted.
    pub async fn ready(&self) {
        let _ = self.health.watch().wait_for(health::Report::is_ready).await;
    }
}
