//! What the demo shows: a board, and the latest alerts.

use std::collections::VecDeque;
use std::io::{self, IsTerminal, Write, stdout};
use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Local};
use tokio::sync::broadcast::Receiver;

use crate::board::ansi;
use crate::engine::Publish;
use crate::lang::Value;
use crate::lang::text::printable;

/// With the heading and a board, they fill a terminal of 24 lines.
const ALERTS_SHOWN: usize = 7;
const FRAME: Duration = Duration::from_millis(250);
/// Into a pipe or a file, each drawing of the board is added to the last.
const FRAMES_PER_PIPED_BOARD: u64 = 20;
const HOME: &str = "\x1b[H";
const CLEAR_LINE_END: &str = "\x1b[K";
const CLEAR_BELOW: &str = "\x1b[J";
const CLEAR_ALL: &str = "\x1b[2J";

/// Ends when standard output is closed.
pub async fn show(
    heading: Vec<String>,
    prefix: String,
    mut events: Receiver<Arc<Publish>>,
) -> io::Result<()> {
    let is_terminal = stdout().is_terminal();
    let in_color = is_terminal && std::env::var_os("NO_COLOR").is_none();
    let heading = heading.join("\n");
    writeln!(
        stdout(),
        "{}",
        if is_terminal { CLEAR_ALL } else { &heading }
    )?;
    let (mut alerts, mut board, mut board_topic) = (VecDeque::new(), String::new(), None::<String>);
    let (mut frames, mut frames_to_board) = (tokio::time::interval(FRAME), 0);
    loop {
        tokio::select! {
            Ok(event) = events.recv() => {
                let topic = event.topic.strip_prefix(&prefix).unwrap_or_default();
                let Ok(payload) = serde_json::from_slice::<Value>(&event.payload) else { continue };
                // A board of the whole fleet has a shorter topic than any of one device.
                let depth = |topic: &str| topic.matches('/').count();
                if let Some(alert) = alert(&payload).filter(|_| topic.starts_with("/rule/")) {
                    alerts.push_back(alert);
                } else if topic.starts_with("/board/") && board_topic.as_deref().is_none_or(|shown| shown == topic || depth(topic) < depth(shown)) {
                    board_topic = Some(topic.into());
                    let codes = payload.member("codes").and_then(|codes| serde_json::from_str::<Vec<_>>(&codes.to_json()).ok());
                    board = ansi::draw(&codes.unwrap_or_default(), in_color);
                }
            }
            _ = frames.tick() => if is_terminal {
                alerts.drain(..alerts.len().saturating_sub(ALERTS_SHOWN));
                let page = format!("{heading}\n\n{board}\n{}\n", alerts.make_contiguous().join("\n"));
                write!(stdout(), "{HOME}{}{CLEAR_BELOW}", page.replace('\n', &format!("{CLEAR_LINE_END}\n")))?;
                stdout().flush()?;
            } else {
                alerts.drain(..).try_for_each(|alert| writeln!(stdout(), "{alert}"))?;
                frames_to_board = u64::saturating_sub(frames_to_board, 1);
                if frames_to_board == 0 && !board.is_empty() {
                    write!(stdout(), "{}", std::mem::take(&mut board))?;
                    frames_to_board = FRAMES_PER_PIPED_BOARD;
                }
            },
        }
    }
}

fn alert(result: &Value) -> Option<String> {
    let time = DateTime::from_timestamp(result.member("timestamp")?.as_number()? as i64, 0)?
        .with_timezone(&Local);
    let state = if result.member("result")? == &Value::Bool(true) {
        "ALERT"
    } else {
        "clear"
    };
    let (rule, device) = (
        result.member("rule")?.as_text()?,
        result.member("device")?.as_text()?,
    );
    let values = result
        .member("values")
        .and_then(Value::as_map)
        .into_iter()
        .flatten();
    let values: Vec<_> = values
        .map(|(name, value)| format!("{name}={}", value.to_json()))
        .collect();
    Some(
        printable(&format!(
            "{}  {state}  {rule:<14} {device:<10} {}",
            time.format("%T"),
            values.join(" ")
        ))
        .into_owned(),
    )
}
