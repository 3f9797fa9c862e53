//! The log, on standard error.

use std::fmt;
use std::io::{IsTerminal, stderr};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use tracing::{Event, Level, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    /// Lines for people, or for journald when it is listening
    #[default]
    Text,
    /// A JSON object a line
    Json,
}

/// Only our own events are logged, at any level: those of the libraries may hold URLs, headers and payloads.
pub fn start(format: LogFormat, level: Level) {
    let logger = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("telerule={level}")))
        .with_writer(stderr)
        .with_ansi(stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
        .with_target(false)
        // Reporting that the log cannot be written, as on a full disk, would panic.
        .log_internal_errors(false);
    let _ = match format {
        LogFormat::Json => logger.json().flatten_event(true).try_init(),
        LogFormat::Text if is_journal() => logger.event_format(Journal).try_init(),
        LogFormat::Text => logger.try_init(),
    };
}

/// The variable is inherited, so it counts only if it describes our own standard error.
fn is_journal() -> bool {
    let stream = stderr()
        .as_fd()
        .try_clone_to_owned()
        .and_then(|fd| std::fs::File::from(fd).metadata());
    stream.is_ok_and(|stream| {
        std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stream.dev(), stream.ino()))
    })
}

/// No time, which journald adds, and a syslog priority before each line.
struct Journal;

impl<S, N> FormatEvent<S, N> for Journal
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        context: &FmtContext<S, N>,
        mut writer: Writer,
        event: &Event,
    ) -> fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut text = String::new();
        context.format_fields(Writer::new(&mut text), event)?;
        text.lines()
            .try_for_each(|line| writeln!(writer, "<{priority}>{line}"))
    }
}
