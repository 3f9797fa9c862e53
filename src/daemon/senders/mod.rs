//! Emptying the outbox. Each queue has a task of its own, so one that is stuck delays no other.

mod alert;
pub(super) mod alertmanager;
mod attempt;
mod call_order;
mod http;
mod signature;
mod vestaboard;
mod webhook;

use std::convert::Infallible;
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

pub use attempt::{Exchange, attempt};
pub use http::{Failure, Http};

use super::mqtt::Dialer;
use super::mqtt::publisher::Publisher;
use super::queues::Cursor;
use super::store::outbox::Queue;
use crate::config::{AlertmanagerSettings, Config, VestaboardSettings};
use crate::engine::forward::Webhook;

/// Where deliveries go. A reload replaces them, also for what is already waiting.
pub struct Destinations {
    prefix: String,
    webhooks: Vec<Arc<Webhook>>,
    vestaboards: Vec<VestaboardSettings>,
    alertmanager: AlertmanagerSettings,
}

impl Destinations {
    pub fn of(config: &Config) -> Destinations {
        Destinations {
            prefix: config.rules.prefix.to_string(),
            webhooks: config.rules.forwards.webhooks.clone(),
            vestaboards: config.settings.vestaboards.clone(),
            alertmanager: config.settings.alertmanager.clone(),
        }
    }
}

/// Ends only if a sender has panicked.
pub(super) async fn run(
    mut cursors: mpsc::UnboundedReceiver<Cursor>,
    dialer: Dialer,
    destinations: watch::Receiver<Destinations>,
) {
    let mut senders = JoinSet::<Infallible>::new();
    loop {
        let cursor = tokio::select! {
            Some(cursor) = cursors.recv() => cursor,
            _ = senders.join_next(), if !senders.is_empty() => return,
        };
        match cursor.queue.clone() {
            Queue::Broker => senders.spawn(Publisher::new(dialer.clone(), cursor).run()),
            Queue::Webhook(name) => senders.spawn(webhook::run(name, cursor, destinations.clone())),
            Queue::Board(name) => {
                senders.spawn(vestaboard::run(name, cursor, destinations.clone()))
            }
        };
    }
}
