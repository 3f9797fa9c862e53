//! The embedded broker, for a first try. It speaks MQTT 3.1.1 and keeps nothing across a restart.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

pub const DEFAULT_ADDRESS: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 1883);

/// Starts it for the life of the process, and returns its address. Port 0 picks a free one.
#[cfg(feature = "broker")]
pub fn start(address: SocketAddr) -> io::Result<SocketAddr> {
    // rumqttd binds in a thread of its own and only logs a failure, so we try the address first.
    let listen = std::net::TcpListener::bind(address)?.local_addr()?;
    let connections = rumqttd::ConnectionSettings {
        connection_timeout_ms: 10_000,
        max_payload_size: 16 << 20,
        max_inflight_count: 100,
        auth: None,
        external_auth: None,
        dynamic_filters: false,
    };
    let server = rumqttd::ServerSettings {
        name: "broker".into(),
        listen,
        tls: None,
        next_connection_delay_ms: 0,
        connections,
    };
    let router = rumqttd::RouterConfig {
        max_connections: 10_000,
        max_outgoing_packet_count: 200,
        max_segment_size: 4 << 20,
        max_segment_count: 16,
        ..Default::default()
    };
    let config = rumqttd::Config {
        router,
        v4: Some([("v4".into(), server)].into()),
        ..Default::default()
    };
    std::thread::Builder::new()
        .name("broker".into())
        .spawn(move || {
            if let Err(error) = rumqttd::Broker::new(config).start() {
                tracing::error!("the embedded broker has stopped: {error}");
            }
        })?;
    // Spares the first client a refusal.
    for _ in 0..200 {
        if std::net::TcpStream::connect(listen).is_ok() {
            break;
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    Ok(listen)
}

#[cfg(not(feature = "broker"))]
pub fn start(_: SocketAddr) -> io::Result<SocketAddr> {
    Err(io::Error::new(
        io::ErrorKind::Unsupported,
        "this telerule was built without the `broker` feature",
    ))
}
