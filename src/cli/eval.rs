//! `telerule eval`

use std::io::{self, Write};

use chrono_tz::Tz;
use serde::Deserialize;

use super::{Drawn, Outcome, batch};
use crate::config::Options;
use crate::engine::Limits;
use crate::lang::text::printable;
use crate::lang::{Diagnostic, Dialect, Env, Expr, Goal, Inputs, Program, Schema, Setting, Severity, Value, board};
use crate::message::{self, Decoder, Malformed, time};

#[derive(clap::Args)]
pub struct Arguments {
    /// The expression
    #[arg(required_unless_present = "batch", conflicts_with = "batch", allow_hyphen_values = true)]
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

#[derive(Deserialize)]
struct Question {
    expr: String,
    dialect: Option<Dialect>,
    data: Option<Value>,
    payload: Option<String>,
    previous: Option<Value>,
    metadata: Option<Value>,
    timezone: Option<String>,
}

struct Compiled {
    program: Program,
    schema: Schema,
}

fn first_message(payload: &str) -> Result<Value, Malformed> {
    Ok(message::messages(payload.as_bytes(), None, Limits::default().nesting)?.into_iter().next().unwrap_or_default())
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    super::show_warnings();
    let Some(text) = &arguments.expr else {
        return Ok(batch::answer_each(|question| answer(question, &arguments, options.jit))?);
    };
    let setting = Setting { dialect: arguments.dialect, zone: arguments.timezone, ..Setting::default() };
    let mut output = io::stdout().lock();
    let compiled =
        compile(text, setting, options.jit).map_err(|fault| Drawn(fault.render(Severity::Error, text, None)))?;
    let inputs = inputs([None, None, None], &arguments);
    if arguments.explain {
        write!(output, "{}", compiled.program.exprs()[0].explain(&inputs.slots(&compiled.schema), env(&inputs)))?;
    }
    let outcome = compiled.evaluate(&inputs, None);
    match (&outcome, arguments.dialect) {
        (_, Dialect::Board) => writeln!(output, "{}", printable(&board::shown(&outcome).spelled()))?,
        (Ok(value), _) => writeln!(output, "{}", value.to_json())?,
        (Err(_), _) => {}
    }
    outcome.map(drop).map_err(|fault| printable(&fault.to_string()).into())
}

fn inputs([message, previous, metadata]: [Option<Value>; 3], arguments: &Arguments) -> Inputs {
    let or =
        |asked: Option<Value>, given: &Option<Value>| asked.or(given.clone()).unwrap_or(Value::Map(Default::default()));
    Inputs {
        message: or(message, &arguments.data),
        previous: or(previous, &arguments.previous),
        metadata: or(metadata, &arguments.metadata),
        now: super::now(),
    }
}

fn env(inputs: &Inputs) -> Env<'static> {
    Env { places: None, seed: inputs.now.to_bits() }
}

fn compile(text: &str, setting: Setting, jit: bool) -> Result<Compiled, Diagnostic> {
    let mut schema = Schema::default();
    let expr = Expr::compile(text, setting, &mut schema)?;
    Ok(Compiled { program: Program::new(vec![expr], Goal::Values, &mut schema, jit), schema })
}

impl Compiled {
    /// With a payload, its fields come through the daemon's own scanner wherever that takes it.
    fn evaluate(&self, inputs: &Inputs, payload: Option<&str>) -> crate::lang::Outcome {
        let (mut slots, mut results) = (inputs.slots(&self.schema), self.program.results());
        let mut scanned = slots.clone();
        let mut decoder = Decoder::new(&self.schema, &[], Limits::default().nesting);
        if payload.is_some_and(|payload| decoder.scan(payload.as_bytes(), &mut scanned)) {
            let fields = self.schema.fields().filter(|(_, name)| *name != "timestamp");
            fields.for_each(|(slot, _)| slots.set(slot, scanned.get(slot).as_ref()));
        }
        self.program.run(&mut slots, env(inputs), &mut results);
        self.program.outcome(0, &results, &slots, env(inputs))
    }
}

fn answer(question: Question, arguments: &Arguments, jit: bool) -> Value {
    let Ok(zone) = question.timezone.as_deref().map_or(Ok(arguments.timezone), str::parse) else {
        return batch::refusal(format!("unknown time zone `{}`", question.timezone.unwrap_or_default()));
    };
    let dialect = question.dialect.unwrap_or(arguments.dialect);
    let failure = |cause: String, stage: &str| vec![("error", cause.into()), ("stage", stage.into())];
    let mut inputs = inputs([question.data, question.previous, question.metadata], arguments);
    match question.payload.as_deref().map(first_message) {
        Some(Ok(message)) => inputs.message = with_time(&message, zone, inputs.now),
        Some(Err(fault)) => return Value::from_iter(failure(fault.to_string(), "run")),
        None => {}
    }
    let (mut members, text) = match compile(&question.expr, Setting { dialect, zone, ..Setting::default() }, jit) {
        Err(fault) => (failure(fault.to_string(), "compile"), board::syntax_tag(&question.expr, &fault)),
        Ok(compiled) => {
            let outcome = compiled.evaluate(&inputs, question.payload.as_deref());
            let text = if dialect == Dialect::Board { board::shown(&outcome).spelled() } else { String::new() };
            (outcome.map_or_else(|fault| failure(fault.to_string(), "run"), |value| vec![("value", value)]), text)
        }
    };
    members.extend((dialect == Dialect::Board).then(|| ("text", text.into())));
    Value::from_iter(members)
}

/// In the daemon `timestamp` always reads as the message's time, in seconds.
fn with_time(message: &Value, zone: Tz, now: f64) -> Value {
    let own = message.member("timestamp").and_then(|claimed| time::seconds(claimed, zone, now));
    let time = own.filter(|time| time::is_plausible(*time, now)).unwrap_or(now);
    message.overlaid(&Value::from_iter([("timestamp", time.into())]))
}
