//! The command line: a short file for each command.

mod alarms;
mod api_client;
mod backtest;
mod batch;
mod check;
mod demo;
mod eval;
mod functions;
mod generate;
mod init;
mod outbox;
mod record;
mod render;
mod replay;
mod run;
mod state;
mod state_folder;
mod test;
mod transcript;
mod webhook;

use std::error::Error;
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};
use encoding_rs::Encoding;

use crate::config::{self, Config, Decimal, Faults, Options, Purpose};
use crate::daemon::clock::now;
use crate::lang::Dialect;
use crate::lang::text::printable;

/// How a command ends. An error is printed, and the exit status is 1.
type Outcome = Result<(), Box<dyn Error>>;

/// An error that is already laid out for the terminal.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Drawn(String);

/// A streaming telemetry rule engine: MQTT in, rules as machine code, results, webhooks and boards out
#[derive(Parser)]
#[command(name = "telerule", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Whether to compile rules to machine code
    #[arg(long, global = true, value_enum, default_value_t = Switch::On, hide = true)]
    jit: Switch,
    /// The code page of files that are not Unicode, such as windows-1257
    #[arg(long, global = true, value_name = "NAME", value_parser = encoding, hide = true)]
    encoding: Option<&'static Encoding>,
    /// The decimal sign of CSV files that do not show which they use
    #[arg(long, global = true, value_name = "SIGN", hide = true)]
    decimal: Option<Decimal>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Switch {
    On,
    Off,
}

#[derive(Subcommand)]
enum Command {
    /// Watch a simulated fleet raise alerts and draw a board; needs no file and no broker
    Demo(demo::Arguments),
    /// Run the daemon
    Run(run::Arguments),
    /// Report every fault of a configuration, and say which rules run as machine code
    Check(check::Arguments),
    /// Print what arrives on the configuration's topics, as lines for `replay`
    Record(record::Arguments),
    /// Play recorded messages through the rules, and print the events
    Replay(replay::Arguments),
    /// Play the daemon's stored history through rules, and print the events
    Backtest(backtest::Arguments),
    /// Run a configuration's [[test]] tables on a virtual clock
    Test(test::Arguments),
    /// Write out a pack of rules to start from
    Init(init::Arguments),
    /// Evaluate one expression
    Eval(eval::Arguments),
    /// Draw a board template in the terminal
    Render(render::Arguments),
    /// List the built-in functions
    Functions(functions::Arguments),
    /// Show what the daemon has yet to deliver, and retry what has failed
    #[command(subcommand)]
    Outbox(outbox::Action),
    /// List, acknowledge and shelve the alarms of a running daemon
    #[command(subcommand)]
    Alarms(alarms::Action),
    /// Look after a state folder
    #[command(subcommand)]
    State(state::Action),
    /// Try a webhook
    #[command(subcommand)]
    Webhook(webhook::Action),
    /// Print the configuration's JSON Schema, with which editors complete and check rule files
    Schema,
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Write the man pages
    Man {
        /// The folder to write them into
        dir: std::path::PathBuf,
    },
}

/// Every command accepts these options, and the help of those that use them shows them.
const SHOWN_IN: [(&str, &[&str]); 3] = [
    ("jit", &["demo", "run", "check", "replay", "test", "eval"]),
    (
        "encoding",
        &[
            "run", "check", "record", "replay", "test", "render", "webhook",
        ],
    ),
    (
        "decimal",
        &["run", "check", "record", "replay", "test", "webhook"],
    ),
];

fn command() -> clap::Command {
    let root = Cli::command();
    let options = Vec::from_iter(root.get_arguments().cloned());
    root.mut_subcommands(|command| {
        let is_shown = |option: &&clap::Arg| {
            SHOWN_IN
                .iter()
                .any(|(id, users)| option.get_id() == id && users.contains(&command.get_name()))
        };
        let shown = Vec::from_iter(options.iter().filter(is_shown).cloned());
        command.args(
            shown
                .into_iter()
                .map(|option| option.hide(false).display_order(usize::MAX)),
        )
    })
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::from_arg_matches(&command().get_matches()).unwrap_or_else(|error| error.exit());
    let options = |purpose| Options {
        purpose,
        jit: cli.jit == Switch::On,
        needs_tests: false,
        encoding: cli.encoding,
        decimal: cli.decimal,
    };
    let outcome = match cli.command {
        Command::Demo(arguments) => demo::run(arguments, options(Purpose::Run)),
        Command::Run(arguments) => run::run(arguments, options(Purpose::Run)),
        Command::Outbox(action) => outbox::run(action, options(Purpose::Offline)),
        Command::Alarms(action) => alarms::run(action, options(Purpose::Offline)),
        Command::State(action) => state::run(action, options(Purpose::Offline)),
        Command::Webhook(action) => webhook::run(action, options(Purpose::Check)),
        Command::Check(arguments) => check::run(arguments, options(Purpose::Check)),
        Command::Record(arguments) => record::run(arguments, options(Purpose::Check)),
        Command::Replay(arguments) => replay::run(arguments, options(Purpose::Offline)),
        Command::Backtest(arguments) => backtest::run(arguments, options(Purpose::Offline)),
        Command::Test(arguments) => test::run(arguments, options(Purpose::Offline)),
        Command::Init(arguments) => init::run(arguments),
        Command::Eval(arguments) => eval::run(arguments, options(Purpose::Offline)),
        Command::Render(arguments) => render::run(arguments, options(Purpose::Offline)),
        Command::Completions { shell } => generate::completions(shell),
        Command::Schema => generate::schema(),
        Command::Man { dir } => generate::man_pages(&dir),
        Command::Functions(arguments) => functions::run(arguments),
    };
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    // Whoever read our output, such as `head`, has seen enough.
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    say(format_args!(
        "{}{error}",
        if error.is::<Faults>() || error.is::<Drawn>() {
            ""
        } else {
            "error: "
        }
    ));
    ExitCode::FAILURE
}

/// A line on standard error. Unlike `eprintln!`, this does not panic if that is closed.
fn say(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

/// UNIX seconds, for a reader.
fn date(seconds: f64) -> String {
    let time = chrono::DateTime::from_timestamp(seconds as i64, 0).unwrap_or_default();
    time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

/// Prints rows in columns, under their headings.
fn write_table<const COLUMNS: usize>(
    headings: [&str; COLUMNS],
    rows: impl Iterator<Item = [String; COLUMNS]>,
) -> io::Result<()> {
    let rows = rows.map(|row| row.map(|cell| printable(&cell).into_owned()));
    let rows: Vec<[String; COLUMNS]> = [headings.map(String::from)]
        .into_iter()
        .chain(rows)
        .collect();
    let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    let mut output = io::stdout().lock();
    for row in rows {
        let cells: Vec<String> = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}"))
            .collect();
        writeln!(output, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

/// Loads a configuration and prints its warnings, for a command that has no log.
fn load(path: &Path, options: &Options) -> Result<Config, Faults> {
    show_warnings();
    let config = config::load(path, options)?;
    config
        .warnings
        .iter()
        .for_each(|warning| say(format_args!("{warning}\n")));
    Ok(config)
}

/// Lets what the library logs reach standard error.
fn show_warnings() {
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_ansi(false)
        .without_time()
        .with_target(false);
    let _ = log.with_max_level(tracing::Level::WARN).try_init();
}

fn encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label(name.as_bytes())
        .ok_or("write such as windows-1252, windows-1257, iso-8859-2 or shift_jis")
}

fn dialect() -> impl clap::builder::TypedValueParser<Value = Dialect> {
    use clap::builder::TypedValueParser;
    let names = clap::builder::PossibleValuesParser::new(
        Dialect::ALL.iter().map(|dialect| dialect.grammar().name),
    );
    names.map(|name| {
        Dialect::ALL
            .iter()
            .copied()
            .find(|dialect| dialect.grammar().name == name)
            .unwrap_or_default()
    })
}
