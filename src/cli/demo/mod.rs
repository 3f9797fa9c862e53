//! `telerule demo`

mod fleet;
mod screen;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

use tracing::Level;

use super::Outcome;
use crate::config::{self, Options};
use crate::daemon::logging::{self, LogFormat};
use crate::daemon::{Daemon, broker};
use crate::packs;

pub fn run(options: Options) -> Outcome {
    logging::start(LogFormat::Text, Level::WARN);
    let folder = tempfile::Builder::new()
        .prefix("telerule-demo-")
        .tempdir()?;

    let mut notes = Vec::new();
    let broker = broker::start(or_free_port(broker::DEFAULT_ADDRESS, &mut notes)?)?;
    let http = or_free_port(config::DEFAULT_HTTP_ADDRESS, &mut notes)?;
    let load = || {
        let mut config = config::load_files(packs::FLEET.toml_files(), &options)?;
        config.settings.mqtt.use_embedded(broker);
        config.settings.http.listen = http;
        config.settings.state_folder = Some(folder.path().into());
        Ok(config)
    };
    let config = load()?;
    super::run::serve(async {
        let prefix = config.rules.prefix.to_string();
        let daemon = Daemon::start(config)?;
        let heading = [
            format!("Console  http://{}/", daemon.http_address),
            format!("Broker   mqtt://{broker}, with results under {prefix}/#"),
            "Rules    the fleet pack; `telerule init fleet` writes it out".into(),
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
            notes.push(format!(
                "Port {} is taken, so the demo uses {}.",
                usual.port(),
                free.port()
            ));
            Ok(free)
        }
        bound => bound?.local_addr(),
    }
}
