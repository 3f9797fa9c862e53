//! `telerule render`

use std::io::{self, IsTerminal, Read, Write};
use std::path::PathBuf;

use chrono_tz::Tz;
use serde::Deserialize;

use super::{Outcome, batch};
use crate::board::{Align, Frame, Size, Template, ansi};
use crate::config::{Options, encoding};
use crate::lang::board::Scope;
use crate::lang::{Severity, Value};

#[derive(clap::Args)]
pub struct Arguments {
    /// The template, a line for each row [default: standard input]
    #[arg(conflicts_with = "batch")]
    file: Option<PathBuf>,
    /// An object of sources, such as {"van": {"speed": 87}}
    #[arg(long, value_name = "JSON", value_parser = Value::from_json)]
    data: Option<Value>,
    /// Rows by columns; a Note is 3x15
    #[arg(long, default_value_t)]
    size: Size,
    /// The zone of NOW() and TODAY()
    #[arg(long, value_name = "ZONE", default_value = "UTC")]
    timezone: Tz,
    /// Answer each JSON line of standard input with a JSON line
    #[arg(long)]
    batch: bool,
}

#[derive(Deserialize)]
struct Question {
    lines: Vec<String>,
    /// `[6, 22]` or `"6x22"`.
    size: Option<Value>,
    align: Option<Vec<Align>>,
    wrap: Option<Vec<bool>>,
    data: Option<Value>,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    if arguments.batch {
        return Ok(batch::answer_each(|question| answer(question, &arguments))?);
    }
    let path = arguments
        .file
        .as_ref()
        .filter(|path| path.as_os_str() != "-");
    let name = path.map_or("standard input".into(), |path| path.display().to_string());
    let mut bytes = Vec::new();
    match path {
        Some(path) => std::fs::File::open(path).and_then(|mut file| file.read_to_end(&mut bytes)),
        None => io::stdin().read_to_end(&mut bytes),
    }
    .map_err(|error| format!("cannot read {name}: {error}"))?;
    let (text, guess) =
        encoding::decode(&bytes, options.encoding).map_err(|cause| format!("{name}: {cause}"))?;
    guess.inspect(|guess| super::say(format_args!("warning: {name}: {guess}")));

    let template = Template::new(text.lines(), arguments.size);
    warn_of_faults(&template, &text, &name);
    let frame = draw(&template, None, &arguments);
    Ok(write!(
        io::stdout(),
        "{}",
        ansi::draw(&frame.codes, is_in_color())
    )?)
}

/// Whether standard output takes colours.
fn is_in_color() -> bool {
    let is_set =
        |name| std::env::var_os(name).is_some_and(|value| !value.is_empty() && value != "0");
    !is_set("NO_COLOR") && (io::stdout().is_terminal() || is_set("CLICOLOR_FORCE"))
}

/// The board shows a fault's tag, and this says where it is and how to mend it.
fn warn_of_faults(template: &Template, text: &str, name: &str) {
    let mut offset = 0;
    for (line, written) in template.lines().iter().zip(text.split_inclusive('\n')) {
        for fault in line
            .issues
            .iter()
            .map(|issue| &issue.diagnostic)
            .chain(&line.doubts)
        {
            super::say(
                fault
                    .clone()
                    .shifted(offset)
                    .render(Severity::Warning, text, Some(name)),
            );
        }
        offset += written.len();
    }
}

fn draw(template: &Template, data: Option<Value>, arguments: &Arguments) -> Frame {
    let data = data.or_else(|| arguments.data.clone()).unwrap_or_default();
    template.draw(&Scope::new(data, super::now(), arguments.timezone))
}

fn answer(question: Question, arguments: &Arguments) -> Value {
    let size = question
        .size
        .map_or(Ok(arguments.size), |size| match size.as_list() {
            Some([rows, columns]) => format!("{}x{}", rows.to_json(), columns.to_json()).parse(),
            _ => size.as_text().unwrap_or_default().parse(),
        });
    let size = match size {
        Ok(size) => size,
        Err(fault) => return batch::refusal(fault.to_string()),
    };
    let template = Template::with_any_settings(
        question.lines,
        size,
        question.align.as_deref(),
        question.wrap.as_deref(),
    );
    let Frame { text, codes } = draw(&template, question.data, arguments);
    let row = |codes: Vec<u8>| {
        Value::from(
            codes
                .into_iter()
                .map(|code| f64::from(code).into())
                .collect::<Vec<Value>>(),
        )
    };
    let (text, codes): (Vec<_>, Vec<_>) = (
        text.into_iter().map(Value::from).collect(),
        codes.into_iter().map(row).collect(),
    );
    Value::from_iter([("text", text.into()), ("codes", codes.into())])
}
