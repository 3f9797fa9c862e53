//! `telerule demo`

mod fleet;
mod screen;

use std::error::Error;
use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

use tracing::Level;

use crate::config::{self, Options};
use crate::daemon::logging::{self, LogFormat};
use crate::daemon::{Daemon, broker};

pub fn run(options: Options) -> Result<(), Box<dyn Error>> {
    logging::start(LogFormat::Text, Level::WARN);
    let folder = tempfile::Builder::new().prefix("telerule-demo-").tempdir()?;
    let rules = folder.path().join("rules");
    crate::packs::write("fleet", &rules)?;

    let mut notes = Vec::new();
    let broker = broker::start(or_free_port(broker::DEFAULT_ADDRESS, &mut notes)?)?;
    let http = or_free_port(config::DEFAULT_HTTP_ADDRESS, &mut notes)?;
    let load = || {
        let mut config = config::load(&rules, &options)?;
        config.settings.mqtt.use_embedded(broker);
        config.settings.http.listen = http;
        config.settings.state_folder = Some(folder.path().join("state"));
        Ok(config)
    };
    let config = load()?;
    super::run::serve(async {
        let prefix = config.rules.prefix.to_string();
        let daemon = Daemon::start(config)?;
        let heading = [
            format!("Console  http://{}/", daemon.http_address),
            format!("Broker   mqtt://{broker}, with results under {prefix}/#"),
            format!("Rules    {}", rules.display()),
            "A simulated fleet is driving around its depot. Ctrl-C stops it.".into(),
        ];
        notes.extend(heading);
        let shared = daemon.shared.clone();
        let screen = tokio::spawn(screen::show(notes, prefix, shared.events.subscribe()));
        tokio::spawn(async move {
            shared.ready().await;
            fleet::drive(broker).await
        });
        tokio::select! {
            stopped = daemon.run(load) => Ok(stopped?),
            closed = screen => Ok(closed??),
        }
    })
}

/// The usual address, or one on any free port if that is taken.
fn or_free_port(usual: SocketAddr, notes: &mut Vec<String>) -> std::io::Result<SocketAddr> {
    match TcpListener::bind(usual) {
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            let free = TcpListener::bind((usual.ip(), 0))?.local_addr()?;
            notes.push(format!("Port {} is taken, so the demo uses {}.", usual.port(), free.port()));
            Ok(free)
        }
        bound => bound?.local_addr(),
    }
}
