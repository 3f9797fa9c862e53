//! How the daemon is doing, for `/readyz`, the metrics and systemd.

use std::fmt;
use std::mem::replace;

use tokio::sync::watch;

/// The receiving connection. Each state but the first two names the broker.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum LinkState {
    #[default]
    Starting,
    /// With the reason.
    Down(String),
    Subscribing(String),
    /// With what it refused.
    Refused(String, &'static str),
    Subscribed(String),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Report {
    pub link: LinkState,
    /// Why commits fail, while they do.
    pub store_failure: Option<String>,
    pub outbox_full: bool,
}

impl Report {
    pub fn is_connected(&self) -> bool {
        !matches!(self.link, LinkState::Starting | LinkState::Down(_))
    }

    /// We take no messages, and leave them with the broker.
    pub fn is_paused(&self) -> bool {
        self.store_failure.is_some() || self.outbox_full
    }

    pub fn is_ready(&self) -> bool {
        matches!(self.link, LinkState::Subscribed(_)) && !self.is_paused()
    }
}

impl fmt::Display for LinkState {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            LinkState::Starting => write!(formatter, "connecting to the broker"),
            LinkState::Down(reason) => write!(formatter, "{reason}"),
            LinkState::Subscribing(broker) => write!(formatter, "subscribing at {broker}"),
            LinkState::Refused(broker, what) => write!(formatter, "{broker} refused {what}"),
            LinkState::Subscribed(broker) => write!(formatter, "connected to {broker}"),
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.store_failure {
            Some(failure) => write!(formatter, "paused: cannot write the state ({failure})"),
            None if self.outbox_full => write!(formatter, "paused: the outbox is full"),
            None => self.link.fmt(formatter),
        }
    }
}

/// Each setter says whether it changed anything, so that a lasting trouble is logged once.
#[derive(Clone, Default)]
pub struct Health(watch::Sender<Report>);

impl Health {
    pub fn report(&self) -> watch::Ref<'_, Report> {
        self.0.borrow()
    }

    pub fn watch(&self) -> watch::Receiver<Report> {
        self.0.subscribe()
    }

    pub fn set_link(&self, state: LinkState) -> bool {
        self.0
            .send_if_modified(|report| replace(&mut report.link, state) != report.link)
    }

    pub fn set_store_failure(&self, failure: Option<String>) -> bool {
        self.0.send_if_modified(|report| {
            replace(&mut report.store_failure, failure) != report.store_failure
        })
    }

    pub fn set_outbox_full(&self, full: bool) -> bool {
        self.0
            .send_if_modified(|report| replace(&mut report.outbox_full, full) != full)
    }
}
