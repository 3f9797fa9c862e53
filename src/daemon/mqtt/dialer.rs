//! Making connections: which broker, which protocol version, and how long to wait between tries.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustls::ClientConfig;
use url::Url;

use super::link::{Link, LinkError};
use super::packets::{Login, Terms};
use super::{reasons, transport};
use crate::config::{MqttSettings, MqttVersion};
use crate::daemon::backoff::Backoff;
use crate::daemon::tls;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A connection that lasted this long was a good one, so its loss starts the waits afresh.
const STABLE: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Dialer {
    pub settings: Arc<MqttSettings>,
    tls: Option<Arc<ClientConfig>>,
    client_id: String,
    /// Set for the receiving connection, which also is the one with a lasting session.
    status_topic: Option<String>,
    /// Once the broker has spoken MQTT 5, its hanging up is a passing fault and no sign of an older version.
    has_spoken_v5: Arc<AtomicBool>,
    /// Indexes the URLs, modulo their number.
    turn: usize,
    backoff: Backoff,
    last_try: Option<Instant>,
    last_try_failed: bool,
}

impl Dialer {
    /// For a connection that leaves nothing behind at the broker.
    pub fn without_session(
        settings: MqttSettings,
        client_id: String,
    ) -> Result<Dialer, rustls::Error> {
        let encrypted = settings.urls.iter().any(transport::is_encrypted);
        let tls = encrypted
            .then(|| tls::client(&settings.ca, settings.identity.as_deref()))
            .transpose()?;
        Ok(Dialer {
            settings: Arc::new(settings),
            tls: tls.map(Arc::new),
            client_id,
            status_topic: None,
            has_spoken_v5: Arc::default(),
            turn: 0,
            backoff: Backoff::new(Duration::from_millis(100), Duration::from_secs(5)),
            last_try: None,
            last_try_failed: false,
        })
    }

    /// The dialers of the receiving and of the publishing connection.
    pub fn pair(
        settings: MqttSettings,
        client_id: String,
        status_topic: String,
        has_spoken_v5: bool,
    ) -> Result<[Dialer; 2], rustls::Error> {
        let publishing = Dialer::without_session(settings, format!("{client_id}-out"))?;
        publishing.has_spoken_v5.store(has_spoken_v5, Relaxed);
        Ok([
            Dialer {
                client_id,
                status_topic: Some(status_topic),
                ..publishing.clone()
            },
            publishing,
        ])
    }

    pub fn status_topic(&self) -> Option<&str> {
        self.status_topic.as_deref()
    }

    fn url(&self) -> &Url {
        &self.settings.urls[self.turn % self.settings.urls.len()]
    }

    /// The broker in use or next in turn, without credentials.
    pub fn broker(&self) -> String {
        let url = self.url();
        format!(
            "{}://{}:{}",
            url.scheme(),
            url.host_str().unwrap_or_default(),
            transport::port(url)
        )
    }

    /// The pause before [`Dialer::dial`], which grows while connections fail or do not last.
    pub async fn wait(&mut self) {
        if let Some(last_try) = self.last_try {
            if last_try.elapsed() > STABLE && !self.last_try_failed {
                self.backoff.reset();
            }
            tokio::time::sleep(self.backoff.next_wait()).await;
        }
        if self.status_topic.is_some() && !self.last_try_failed {
            tokio::time::sleep(self.settings.connect_delay).await;
        }
    }

    /// One try. A failure moves on to the next broker.
    pub async fn dial(&mut self) -> Result<(Link, Terms), LinkError> {
        let mut version = self.settings.version.unwrap_or(MqttVersion::V5);
        let mut outcome = self.connect(version).await;
        if self.settings.version.is_none()
            && outcome.as_ref().is_err_and(|error| self.suggests_v3(error))
        {
            version = MqttVersion::V3;
            outcome = self.connect(version).await;
        }
        self.has_spoken_v5
            .fetch_or(outcome.is_ok() && version == MqttVersion::V5, Relaxed);
        (self.last_try, self.last_try_failed) = (Some(Instant::now()), outcome.is_err());
        outcome.map_err(|error| {
            let cause = match error {
                LinkError::HungUp => reasons::explain_unanswered_connection(version).into(),
                error => error.to_string(),
            };
            let error = LinkError::Other(format!("cannot connect to {}: {cause}", self.broker()));
            self.turn += 1;
            error
        })
    }

    fn suggests_v3(&self, error: &LinkError) -> bool {
        match error {
            LinkError::Refused(code) => *code == reasons::UNSUPPORTED_VERSION,
            LinkError::HungUp => !self.has_spoken_v5.load(Relaxed),
            _ => false,
        }
    }

    fn credentials(&self) -> Option<(&str, &str)> {
        let [username, password] = [&self.settings.username, &self.settings.password]
            .map(|secret| secret.as_ref().map(|secret| secret.expose().as_str()));
        username
            .or(password)
            .map(|_| (username.unwrap_or_default(), password.unwrap_or_default()))
    }

    async fn connect(&self, version: MqttVersion) -> Result<(Link, Terms), LinkError> {
        let login = Login {
            client_id: &self.client_id,
            credentials: self.credentials(),
            keep_alive: self.settings.keep_alive,
            session: self
                .status_topic()
                .map(|topic| (self.settings.session_expiry, topic)),
        };
        let connecting = async {
            let opened = transport::open(self.url(), self.tls.as_ref()).await;
            let stream = opened.map_err(|error| match error.into() {
                // No MQTT has been spoken yet, so this says nothing about its version.
                LinkError::HungUp => LinkError::Other(
                    "it hung up during the handshake; check that the scheme fits the port".into(),
                ),
                error => error,
            })?;
            Link::connect(stream, version, &login).await
        };
        let outcome = tokio::time::timeout(CONNECT_TIMEOUT, connecting).await;
        outcome.unwrap_or_else(|_| Err(LinkError::Other("no answer in time".into())))
    }
}
