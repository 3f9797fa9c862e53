//! `telerule eval`

use std::io::{self, Write};

use chrono_tz::Tz;

use super::{Drawn, Outcome, batch};
use crate::config::Options;
use crate::engine::trial::{Question, Trial, TrialContext, first_message};
use crate::lang::text::{printable, printable_json};
use crate::lang::{Dialect, Inputs, Setting, Severity, Value, board};

#[derive(clap::Args)]
pub struct Arguments {
    /// The expression
    #[arg(
        required_unless_present = "batch",
        conflicts_with = "batch",
        allow_hyphen_values = true
    )]
    expr: Option<String>,
    /// The expression's language
    #[arg(long, default_value_t, value_parser = super::dialect())]
    dialect: Dialect,
    /// The message
    #[arg(long, value_name = "JSON", value_parser = first_message, allow_hyphen_values = true)]
    data: Option<Value>,
    /// The device's earlier values
    #[arg(long, value_name = "JSON", value_parser = first_message)]
    previous: Option<Value>,
    /// The device's metadata
    #[arg(long, value_name = "JSON", value_parser = first_message)]
    metadata: Option<Value>,
    /// The zone of hour(), strftime() and the like
    #[arg(long, value_name = "ZONE", default_value = "UTC")]
    timezone: Tz,
    /// Show each part's value under the expression
    #[arg(long, conflicts_with = "batch")]
    explain: bool,
    /// Answer each JSON line of standard input with a JSON line
    #[arg(long)]
    batch: bool,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    super::show_warnings();
    let setting = Setting {
        dialect: arguments.dialect,
        zone: arguments.timezone,
        ..Setting::default()
    };
    let context = TrialContext {
        setting,
        jit: options.jit,
        ..TrialContext::default()
    };
    let Some(text) = &arguments.expr else {
        return Ok(batch::answer_each(|question: Question| {
            question.answer(context.clone(), inputs(&arguments))
        })?);
    };
    let inputs = inputs(&arguments);
    let mut output = io::stdout().lock();
    let trial = Trial::compile(text, context)
        .map_err(|fault| Drawn(fault.render(Severity::Error, text, None)))?;
    if arguments.explain {
        write!(output, "{}", trial.explain(&inputs))?;
    }
    let outcome = trial.evaluate(&inputs, None);
    match (&outcome, arguments.dialect) {
        (_, Dialect::Board) => {
            writeln!(output, "{}", printable(&board::shown(&outcome).spelled()))?
        }
        (Ok(value), _) => output.write_all(&printable_json((value.to_json() + "\n").as_bytes()))?,
        (Err(_), _) => {}
    }
    outcome
        .map(drop)
        .map_err(|fault| printable(&fault.to_string()).into())
}

fn inputs(arguments: &Arguments) -> Inputs {
    let empty = Inputs::empty(super::now());
    Inputs {
        message: arguments.data.clone().unwrap_or(empty.message),
        previous: arguments.previous.clone().unwrap_or(empty.previous),
        metadata: arguments.metadata.clone().unwrap_or(empty.metadata),
        now: empty.now,
    }
}
