//! `telerule run`

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::error::ErrorKind;
use tracing::{Level, warn};

use super::Outcome;
use crate::config::{self, Config, Options};
use crate::daemon::Daemon;
use crate::daemon::logging::{self, LogFormat};

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged
    path: PathBuf,
    /// The broker, in place of the file's; give it several times to fail over
    #[arg(long, value_name = "URL")]
    mqtt: Vec<String>,
    /// Where to serve HTTP, in place of the file's
    #[arg(long, value_name = "ADDR", value_parser = config::listen_address)]
    http: Option<SocketAddr>,
    /// The state folder, in place of the file's
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// How to write the log
    #[arg(
        long,
        value_name = "FORMAT",
        value_enum,
        default_value_t,
        env = "TELERULE_LOG_FORMAT"
    )]
    log_format: LogFormat,
    /// The least severity to log: error, warn, info, debug or trace
    #[arg(
        long,
        value_name = "LEVEL",
        default_value = "info",
        env = "TELERULE_LOG_LEVEL"
    )]
    log_level: Level,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    // Not left to clap, whose error would repeat the URL with its password.
    let bad_usage =
        |cause| clap::Error::raw(ErrorKind::InvalidValue, format!("--mqtt: {cause}\n")).exit();
    let urls: Vec<_> = arguments
        .mqtt
        .iter()
        .map(|url| config::broker_url(url).unwrap_or_else(bad_usage))
        .collect();
    logging::start(arguments.log_format, arguments.log_level);
    let load = || {
        let mut config = config::load(&arguments.path, &options)?;
        config
            .warnings
            .iter()
            .for_each(|warning| warn!("{warning}"));
        let Config { settings, .. } = &mut config;
        if !urls.is_empty() {
            settings.mqtt.urls.clear();
            urls.iter()
                .for_each(|url| settings.mqtt.add_url(url.clone()));
        }
        settings.http.listen = arguments.http.unwrap_or(settings.http.listen);
        settings.state_folder = arguments.state.clone().or(settings.state_folder.take());
        Ok(config)
    };
    let config = load()?;
    serve(async { Ok(Daemon::start(config)?.run(load).await?) })
}

/// The daemon's tasks share one worker, and leave this thread free to load a reload's files.
pub fn serve(daemon: impl Future<Output = Outcome>) -> Outcome {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("tasks")
        .thread_stack_size(crate::daemon::STACK_BYTES)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(daemon);
    // A name look-up that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}
