//! `telerule replay`

mod columns;
mod dates;
mod gpx;
mod lines;
mod recording;
mod rows;
mod summary;

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Read, StdoutLock, Write};
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::Outcome;
use super::transcript::write_output;
use crate::config::Options;
use crate::engine::{Engine, Incoming, Logging, Offline};
use crate::lang::nearest;

/// A shorter file is over before a progress bar could be read.
const LONG_FILE_BYTES: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged
    path: PathBuf,
    /// What `mosquitto_sub -v` or `-F %j` recorded; standard input if left out
    file: Option<PathBuf>,
    /// Take each line, array element or CSV row as a payload on this topic; {column} takes a level from each row
    #[arg(long, value_parser = plain_topic)]
    topic: Option<String>,
    /// The CSV columns that hold the time, such as Date,Time
    #[arg(long, value_name = "COLUMNS")]
    time: Vec<String>,
    /// How to read a CSV date such as 1/2/2026
    #[arg(long, value_name = "ORDER")]
    dates: Option<crate::lang::Order>,
    /// Give a CSV column another field's name, such as Speed=position.speed
    #[arg(long, value_name = "COLUMN=FIELD", value_parser = columns::renamings)]
    rename: Vec<columns::Renamings>,
    /// Play CSV rows and GPX points as they stand, not in the order of their times
    #[arg(long)]
    keep_order: bool,
    /// In place of the events, say how often each rule matched, flipped and failed, and why
    #[arg(long)]
    summary: bool,
    /// In place of the events, say for each message why this rule fired or did not
    #[arg(long, value_name = "RULE")]
    explain: Option<String>,
}

fn plain_topic(text: &str) -> Result<String, &'static str> {
    if text.contains(['+', '#']) {
        Err("a message's topic has no wildcard; name a device")
    } else {
        Ok(text.into())
    }
}

/// Takes a recording's messages and prints what comes of them.
struct Player {
    offline: Offline,
    output: BufWriter<StdoutLock<'static>>,
    prints_events: bool,
    played: u64,
    emitted: u64,
}

impl Player {
    #[inline(always)]
    fn play(&mut self, message: &Incoming) -> io::Result<()> {
        self.played += 1;
        self.offline.ingest(message);
        if self.offline.outputs.is_empty() && self.prints_events {
            Ok(())
        } else {
            self.print()
        }
    }

    fn print(&mut self) -> io::Result<()> {
        self.offline
            .engine
            .take_explanations()
            .iter()
            .try_for_each(|why| write!(self.output, "{why}"))?;
        for output in self.offline.outputs.drain(..) {
            self.emitted += 1;
            if self.prints_events || matches!(output, crate::engine::Output::Notice(_)) {
                write_output(&output, self.offline.engine.rules(), &mut self.output)?;
            }
        }
        Ok(())
    }
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    let mut offline = Offline::new(super::load(&arguments.path, &options)?.rules, super::now());
    offline.engine.log_advice(Logging::Never);
    if let Some(name) = &arguments.explain {
        watch(&mut offline.engine, name)?;
    }
    if arguments.summary {
        offline.engine.gather_failures(u64::MAX);
    }
    let prints_events = !arguments.summary && arguments.explain.is_none();
    let output = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    let mut player = Player {
        offline,
        output,
        prints_events,
        played: 0,
        emitted: 0,
    };
    player.print()?;
    player.emitted = 0;
    let file = arguments
        .file
        .as_ref()
        .filter(|path| path.as_os_str() != "-");
    let name = file.map_or("standard input".into(), |path| path.display().to_string());
    let input: Box<dyn Read> = match file {
        None => Box::new(io::stdin().lock()),
        Some(path) => with_progress(
            File::open(path).map_err(|error| format!("{name}: {error}"))?,
            prints_events,
        ),
    };
    recording::play(input, &arguments, &options, &mut player).map_err(|error| {
        match error.downcast::<io::Error>() {
            Ok(closed) if closed.kind() == io::ErrorKind::BrokenPipe => {
                closed as Box<dyn std::error::Error>
            }
            Ok(error) => format!("{name}: {error}").into(),
            Err(error) => format!(
                "{name}: {}",
                crate::lang::text::printable(&error.to_string())
            )
            .into(),
        }
    })?;
    player.offline.with(Engine::finish);
    player.print()?;
    let engine = &player.offline.engine;
    if player.played > 0
        && player.emitted == 0
        && engine
            .stats()
            .sources
            .iter()
            .all(|source| source.messages == 0)
    {
        super::say(format_args!(
            "warning: no source's `topic` matches any of the {} messages",
            player.played
        ));
    }
    if arguments.summary {
        summary::write(engine, &mut player.output)?;
    }
    player.output.flush()?;
    close_with_advice(engine);
    Ok(())
}

fn close_with_advice(engine: &Engine) {
    for advice in engine.closing_advice() {
        super::say(format_args!("warning: {advice}"));
    }
    let late: u64 = engine
        .stats()
        .sources
        .iter()
        .map(|source| source.late)
        .sum();
    if late > 0 {
        let were = if late == 1 {
            "message was"
        } else {
            "messages were"
        };
        super::say(format_args!(
            "warning: {late} {were} late: older than the device's newest, and so of no effect on a `change` rule; a backlog is like that, and so is a clock that has stepped back, which only arrival times can show"
        ));
    }
}

fn watch(engine: &mut Engine, name: &str) -> Result<(), String> {
    let rule = engine.rules().find_rule(name).ok_or_else(|| {
        let names = engine
            .rules()
            .sources
            .iter()
            .flat_map(|source| &source.rules)
            .map(|rule| rule.name.as_str());
        let help = nearest(name, names).map_or("`telerule check` lists them".into(), |near| {
            format!("did you mean `{near}`?")
        });
        format!("there is no rule `{name}`; {help}")
    })?;
    engine.watch(rule);
    Ok(())
}

fn with_progress(file: File, prints_events: bool) -> Box<dyn Read> {
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    // Events that scroll past on the same terminal show progress enough, and would tear the bar.
    if length < LONG_FILE_BYTES
        || !io::stderr().is_terminal()
        || (prints_events && io::stdout().is_terminal())
    {
        return Box::new(file);
    }
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left")
        .expect("a valid template");
    Box::new(
        ProgressBar::new(length)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear)
            .wrap_read(file),
    )
}
