//! `telerule outbox`

use std::error::Error;
use std::io::{Write, stdout};

use serde_json::json;

use super::state_folder::Folder;
use super::{Outcome, date};
use crate::config::Options;
use crate::daemon::store::outbox::{DeadLetter, Item, OutboxEditor};
use crate::lang::text::printable;

const LETTERS_PER_READ: u32 = 100;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show what is waiting to be sent, and the dead letters
    List {
        #[command(flatten)]
        folder: Folder,
        /// Print only the dead letters, as a JSON object a line, with their payloads
        #[arg(long)]
        json: bool,
    },
    /// Send dead letters again, and end the webhooks' waits
    Retry(Letters),
    /// Delete dead letters
    Drop(Letters),
}

#[derive(clap::Args)]
pub struct Letters {
    #[command(flatten)]
    folder: Folder,
    /// Only this dead letter, instead of all
    #[arg(long)]
    id: Option<i64>,
}

pub fn run(action: Action, options: Options) -> Outcome {
    let open = |folder: Folder| -> Result<OutboxEditor, Box<dyn Error>> {
        Ok(OutboxEditor::open(&folder.find(&options)?)?)
    };
    let (id, count, fate) = match action {
        Action::List { folder, json } => return list(&open(folder)?, json),
        Action::Retry(Letters { folder, id }) => {
            let editor = open(folder)?;
            let count = editor.retry(id)?;
            if editor.end_waits()? > 0 {
                writeln!(stdout(), "webhooks that wait will try again now")?;
            }
            (id, count, "will be sent again by the daemon")
        }
        Action::Drop(Letters { folder, id }) => (id, open(folder)?.discard(id)?, "deleted"),
    };
    match id {
        Some(id) if count == 0 => {
            Err(format!("there is no dead letter {id}; `telerule outbox list` shows them").into())
        }
        _ => Ok(writeln!(stdout(), "{} {fate}", letters(count))?),
    }
}

fn letters(count: usize) -> String {
    format!("{count} dead letter{}", if count == 1 { "" } else { "s" })
}

fn list(editor: &OutboxEditor, as_json: bool) -> Outcome {
    let mut out = stdout().lock();
    if !as_json {
        for (queue, depth, state) in editor.reader.queues()? {
            writeln!(out, "{depth} waiting for {queue}")?;
            if let Some(error) = &state.error {
                writeln!(out, "  last error: {}", printable(error))?;
            }
            if let Some(at) = state.next_attempt {
                writeln!(out, "  next attempt: {}", date(at))?;
            }
        }
        writeln!(
            out,
            "{}",
            letters(editor.reader.dead_letter_count()? as usize)
        )?;
    }
    let mut after = 0;
    loop {
        let page = editor.reader.dead_letters(after, LETTERS_PER_READ)?;
        let Some(last) = page.last() else {
            return Ok(());
        };
        after = last.id;
        page.iter()
            .try_for_each(|letter| writeln!(out, "{}", describe(letter, as_json)))?;
    }
}

fn describe(letter: &DeadLetter, as_json: bool) -> String {
    let DeadLetter {
        id,
        queue,
        failed,
        reason,
        retrying,
        item,
    } = letter;
    let message = item
        .as_ref()
        .and_then(Item::message)
        .cloned()
        .unwrap_or_default();
    if as_json {
        let (queue, payload) = (
            queue.to_string(),
            crate::message::shown(&message.payload, usize::MAX),
        );
        let line = json!({"id": id, "queue": queue, "failed": failed, "reason": reason, "retrying": retrying,
                          "topic": message.topic, "payload": payload});
        return line.to_string();
    }
    let time = date(*failed);
    let note = if *retrying { " (to be sent again)" } else { "" };
    printable(&format!(
        "{id:>6}  {time}  {queue}  {}  {reason}{note}",
        message.topic
    ))
    .into_owned()
}
