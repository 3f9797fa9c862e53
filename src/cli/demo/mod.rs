//! `telerule demo`

mod fleet;
mod motion;
mod screen;
mod town;
mod vehicle;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

use ring::rand::{SecureRandom, SystemRandom};
use tracing::Level;

use super::Outcome;
use crate::config::{self, Options};
use crate::daemon::logging::{self, LogFormat};
use crate::daemon::{Daemon, broker, clock};
use crate::engine::forward::Secret;
use crate::engine::{RuleSet, micros};
use crate::packs;
use fleet::Fleet;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where to serve the console [default: 127.0.0.1:9464, or a free port]
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    http: Option<SocketAddr>,
    /// Where its own broker listens [default: 127.0.0.1:1883, or a free port]
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    mqtt_listen: Option<SocketAddr>,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    logging::start(LogFormat::Text, Level::WARN);
    let folder = tempfile::Builder::new()
        .prefix("telerule-demo-")
        .tempdir()?;

    let mut notes = Vec::new();
    let mut address = |given: Option<SocketAddr>, usual| {
        given.map_or_else(|| or_free_port(usual, &mut notes), Ok)
    };
    let listen = address(arguments.mqtt_listen, broker::DEFAULT_ADDRESS)?;
    let http = address(arguments.http, config::DEFAULT_HTTP_ADDRESS)?;
    let broker = broker::start(listen).map_err(|error| {
        format!("cannot start the broker on {listen}: {error}. Choose another address with --mqtt-listen")
    })?;
    // Beyond loopback, the console is off without a token.
    let token = (!http.ip().to_canonical().is_loopback())
        .then(new_token)
        .transpose()?;
    notes.extend(token.iter().map(|token| format!("Token    {token}")));
    let load = || {
        let mut files = packs::FLEET.toml_files();
        files.extend(fleet::files());
        let mut config = config::load_files(files, &options)?;
        quicken(&mut config.rules);
        config.settings.http.token = token.clone().map(Secret::new);
        config.settings.mqtt.use_embedded(broker);
        config.settings.http.listen = http;
        config.settings.state_folder = Some(folder.path().into());
        Ok(config)
    };
    let config = load()?;
    super::run::serve(async {
        let prefix = config.rules.prefix.to_string();
        let daemon = Daemon::start(config)?;
        let (shared, mut fleet) = (daemon.shared.clone(), Fleet::new(clock::now() as i64));
        let events = shared.events.subscribe();
        shared.ingest(Fleet::names(&prefix));
        fleet.past().for_each(|hour| shared.ingest(hour));
        let heading = [
            format!("Console  http://{}/", daemon.http_address),
            format!("Broker   mqtt://{broker}, with results under {prefix}/#"),
            "Rules    the fleet pack and three more; `telerule init fleet` writes the pack out"
                .into(),
            "A simulated fleet is driving, with a day behind it. Ctrl-C stops it.".into(),
        ];
        notes.extend(heading);
        let screen = tokio::spawn(screen::show(notes, prefix, events));
        tokio::spawn(async move {
            shared.ready().await;
            fleet.drive(broker).await
        });
        tokio::select! {
            stopped = daemon.run(load) => Ok(stopped?),
            closed = screen => Ok(closed??),
        }
    })
}

/// The pack spares a large fleet's broker. Here a trip's figures should keep up with the speeds that stand beside them.
fn quicken(rules: &mut RuleSet) {
    const SECONDS: f64 = 1.0;
    for source in &mut rules.sources {
        for calculator in &mut source.calculators.list {
            calculator.update_delay = calculator.update_delay.min(micros(SECONDS));
        }
    }
    for board in &mut rules.boards {
        board.every = board.every.min(SECONDS);
    }
}

fn new_token() -> Result<String, &'static str> {
    let mut bytes = [0; 16];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| "the system gives no random numbers for a token")?;
    Ok(hex::encode(bytes))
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
