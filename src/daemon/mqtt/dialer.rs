//! Making connections: which broker, which protocol version, which options, and how long to wait between tries.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rumqttc::v5::mqttbytes::v5 as packet5;
use rumqttc::{NetworkOptions, TlsConfiguration, Transport, v5};
use url::{Host, Url};

use super::link::{Client, Events, Link, LinkError, MAX_PACKET_BYTES};
use crate::config::{MqttSettings, MqttVersion};
use crate::daemon::backoff::Backoff;
use crate::daemon::tls;

/// Unacknowledged messages in each direction. The rate cannot exceed this over the time that a commit takes.
pub const WINDOW: u16 = 1000;
/// Room for an acknowledgement of every packet id, since some brokers overrun the window. It is not allocated ahead.
const REQUEST_QUEUE: usize = 1 << 17;
const CONNECT_TIMEOUT_SECONDS: u64 = 10;
/// A connection that lasted this long was a good one, so its loss starts the waits afresh.
const STABLE: Duration = Duration::from_secs(5);
pub const OFFLINE: &str = "offline";

#[derive(Clone)]
pub struct Dialer {
    settings: Arc<MqttSettings>,
    tls: Option<TlsConfiguration>,
    client_id: String,
    /// Set for the receiving connection, which also is the one with a lasting session.
    status_topic: Option<String>,
    /// Indexes the URLs, modulo their number.
    turn: usize,
    backoff: Backoff,
    last_try: Option<Instant>,
    last_try_failed: bool,
}

struct Failure {
    cause: String,
    /// The other end might be a broker that does not know MQTT 5.
    try_older: bool,
}

impl Dialer {
    /// The dialers of the receiving and of the publishing connection.
    pub fn pair(
        settings: MqttSettings,
        client_id: String,
        status_topic: String,
    ) -> Result<[Dialer; 2], rustls::Error> {
        let encrypted = settings
            .urls
            .iter()
            .any(|url| matches!(url.scheme(), "mqtts" | "wss"));
        let tls = encrypted
            .then(|| tls::client(&settings.ca, settings.identity.as_deref()))
            .transpose()?;
        let publishing = Dialer {
            settings: Arc::new(settings),
            tls: tls.map(|config| TlsConfiguration::Rustls(Arc::new(config))),
            client_id: format!("{client_id}-out"),
            status_topic: None,
            turn: 0,
            backoff: Backoff::new(Duration::from_millis(100), Duration::from_secs(5)),
            last_try: None,
            last_try_failed: false,
        };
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

    /// A working link shows a ping in this time. rumqttc has no timeout of its own on an MQTT 5 write.
    pub fn silence_limit(&self) -> Duration {
        self.settings.keep_alive * 3
    }

    fn url(&self) -> &Url {
        &self.settings.urls[self.turn % self.settings.urls.len()]
    }

    /// The broker in use or next in turn, without credentials.
    pub fn broker(&self) -> String {
        format!(
            "{}://{}:{}",
            self.url().scheme(),
            self.url().host_str().unwrap_or_default(),
            self.port()
        )
    }

    fn port(&self) -> u16 {
        self.url()
            .port_or_known_default()
            .unwrap_or(if self.url().scheme() == "mqtts" {
                8883
            } else {
                1883
            })
    }

    /// One try, after a wait unless it is the first. A failure moves on to the next broker.
    pub(super) async fn dial(&mut self) -> Result<Link, LinkError> {
        if let Some(last_try) = self.last_try {
            if last_try.elapsed() > STABLE {
                self.backoff.reset();
            }
            tokio::time::sleep(self.backoff.next_wait()).await;
        }
        if self.status_topic.is_some() && !self.last_try_failed {
            tokio::time::sleep(self.settings.connect_delay).await;
        }
        let outcome = match self.settings.version {
            Some(MqttVersion::V5) => self.dial_v5().await,
            Some(MqttVersion::V3) => self.dial_v3().await,
            None => match self.dial_v5().await {
                Err(Failure {
                    try_older: true, ..
                }) => self.dial_v3().await,
                outcome => outcome,
            },
        };
        (self.last_try, self.last_try_failed) = (Some(Instant::now()), outcome.is_err());
        outcome.map_err(|failure| {
            let error = LinkError(format!(
                "cannot connect to {}: {}",
                self.broker(),
                failure.cause
            ));
            self.turn += 1;
            error
        })
    }

    /// rumqttc wants the whole URL as a WebSocket's host.
    fn route(&self) -> (String, Transport) {
        let url = self.url();
        let host = match url.host() {
            Some(Host::Ipv6(address)) => address.to_string(),
            _ => url.host_str().unwrap_or_default().to_owned(),
        };
        match (url.scheme(), self.tls.clone()) {
            ("mqtts", Some(tls)) => (host, Transport::Tls(tls)),
            ("wss", Some(tls)) => (url.to_string(), Transport::Wss(tls)),
            ("ws", _) => (url.to_string(), Transport::Ws),
            _ => (host, Transport::Tcp),
        }
    }

    fn credentials(&self) -> Option<(&str, &str)> {
        let password = self
            .settings
            .password
            .as_ref()
            .map(|password| password.expose().as_str());
        let username = self
            .settings
            .username
            .as_ref()
            .map(|username| username.expose().as_str());
        username
            .or(password)
            .map(|_| (username.unwrap_or_default(), password.unwrap_or_default()))
    }

    /// rumqttc writes each packet by itself. Results must leave at once; acknowledgements may share a segment.
    fn network(&self) -> NetworkOptions {
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(self.status_topic.is_none());
        network.set_connection_timeout(CONNECT_TIMEOUT_SECONDS);
        network
    }

    async fn dial_v5(&self) -> Result<Link, Failure> {
        let (host, transport) = self.route();
        let mut options = v5::MqttOptions::new(&self.client_id, host, self.port());
        options
            .set_transport(transport)
            .set_network_options(self.network())
            .set_connection_timeout(CONNECT_TIMEOUT_SECONDS)
            .set_keep_alive(self.settings.keep_alive)
            .set_manual_acks(true)
            .set_receive_maximum(Some(WINDOW))
            .set_outgoing_inflight_upper_limit(WINDOW)
            // With a lower limit, one large message would stall or loop the connection. The engine rejects it instead.
            .set_max_packet_size(Some(MAX_PACKET_BYTES));
        if let Some((username, password)) = self.credentials() {
            options.set_credentials(username, password);
        }
        if let Some(topic) = &self.status_topic {
            let expiry = u32::try_from(self.settings.session_expiry.as_secs()).unwrap_or(u32::MAX);
            let will =
                packet5::LastWill::new(topic, OFFLINE, v5::mqttbytes::QoS::AtLeastOnce, true, None);
            options
                .set_clean_start(false)
                .set_session_expiry_interval(Some(expiry))
                .set_last_will(will);
        }
        let (client, mut events) = v5::AsyncClient::new(options, REQUEST_QUEUE);
        match events.poll().await {
            Ok(v5::Event::Incoming(packet5::Packet::ConnAck(answer))) => {
                // A broker's keep-alive of 0 means none, but rumqttc would ping without pause and then give up.
                let keep_alive = events.options.keep_alive();
                if keep_alive.is_zero() || keep_alive > self.settings.keep_alive {
                    events.options.set_keep_alive(self.settings.keep_alive);
                }
                let max_packet_bytes = answer
                    .properties
                    .and_then(|properties| properties.max_packet_size);
                Ok(Link {
                    client: Client::V5(client),
                    events: Events::V5(Box::new(events)),
                    session_present: answer.session_present,
                    max_packet_bytes: max_packet_bytes.unwrap_or(MAX_PACKET_BYTES) as usize,
                })
            }
            Ok(_) => Err(Failure {
                cause: "it did not answer as a broker".into(),
                try_older: true,
            }),
            Err(v5::ConnectionError::ConnectionRefused(code)) => Err(Failure {
                cause: refusal(code),
                try_older: code == packet5::ConnectReturnCode::UnsupportedProtocolVersion,
            }),
            Err(error) => Err(Failure {
                try_older: !matches!(&error, v5::ConnectionError::Io(io) if io.kind() == ErrorKind::ConnectionRefused),
                cause: error.to_string(),
            }),
        }
    }

    async fn dial_v3(&self) -> Result<Link, Failure> {
        let (host, transport) = self.route();
        let max_packet_bytes = MAX_PACKET_BYTES as usize;
        let mut options = rumqttc::MqttOptions::new(&self.client_id, host, self.port());
        options
            .set_transport(transport)
            .set_keep_alive(self.settings.keep_alive)
            .set_manual_acks(true)
            .set_inflight(WINDOW)
            .set_max_packet_size(max_packet_bytes, max_packet_bytes);
        if let Some((username, password)) = self.credentials() {
            options.set_credentials(username, password);
        }
        if let Some(topic) = &self.status_topic {
            let will = rumqttc::LastWill::new(topic, OFFLINE, rumqttc::QoS::AtLeastOnce, true);
            options.set_clean_session(false).set_last_will(will);
        }
        let (client, mut events) = rumqttc::AsyncClient::new(options, REQUEST_QUEUE);
        events.set_network_options(self.network());
        let cause = match events.poll().await {
            Ok(rumqttc::Event::Incoming(rumqttc::Packet::ConnAck(answer))) => {
                let (client, events) = (Client::V3(client), Events::V3(Box::new(events)));
                return Ok(Link {
                    client,
                    events,
                    session_present: answer.session_present,
                    max_packet_bytes,
                });
            }
            Ok(_) => "it did not answer as a broker".into(),
            Err(rumqttc::ConnectionError::ConnectionRefused(code)) => refusal(code),
            Err(error) => error.to_string(),
        };
        Err(Failure {
            cause,
            try_older: false,
        })
    }
}

fn refusal(code: impl std::fmt::Debug) -> String {
    format!("it refused us ({code:?}): check `username`, `password` and `client_id` under [mqtt]")
}
