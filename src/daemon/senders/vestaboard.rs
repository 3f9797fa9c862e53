//! One physical board's queue, in which only the newest grid matters.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use super::Destinations;
use super::http::{Failure, Http};
use crate::config::{VestaboardApi, VestaboardSettings};
use crate::daemon::backoff::Backoff;
use crate::daemon::metrics;
use crate::daemon::queues::Cursor;
use crate::daemon::store::outbox::{Entry, Item};
use crate::engine::forward::Request;

type Grid = Vec<Vec<u8>>;

const TIMEOUT: Duration = Duration::from_secs(15);
/// After "too soon" or "locked" without a `Retry-After`.
const LOCKED_WAIT: Duration = Duration::from_secs(15);

#[derive(Debug, PartialEq)]
enum Outcome {
    Shown,
    /// With the least wait.
    Later(String, Duration),
    Refused(String),
}

pub async fn run(
    name: String,
    mut cursor: Cursor,
    destinations: watch::Receiver<Destinations>,
) -> Infallible {
    let mut http = Http::default();
    let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));
    let (mut waiting, mut shown, mut not_before) = (None::<(i64, Grid)>, None, Instant::now());
    let mut last_outcome = Outcome::Shown;
    loop {
        tokio::select! {
            biased;
            entries = cursor.next(usize::MAX) => {
                for Entry { id, item, .. } in entries {
                    let superseded = match item {
                        Some(Item::Grid { codes, .. }) => waiting.replace((id, codes)).map(|(id, _)| id),
                        _ => Some(id),
                    };
                    superseded.into_iter().for_each(|id| cursor.settle(id));
                }
                continue;
            }
            () = sleep_until(not_before), if waiting.is_some() => {}
        }
        let Some((id, grid)) = waiting.take() else {
            continue;
        };
        let board = destinations
            .borrow()
            .vestaboards
            .iter()
            .find(|board| board.name == name)
            .cloned();
        let Some(board) = board.filter(|board| is_worth_sending(board, &grid, shown.as_ref()))
        else {
            cursor.settle(id);
            continue;
        };

        let outcome = send(&mut http, &board, &grid).await;
        not_before = Instant::now() + board.every;
        match &outcome {
            Outcome::Shown => {
                metrics::count_grid(&name, "delivered");
                backoff.reset();
                cursor.settle(id);
                shown = Some((board, grid));
            }
            Outcome::Later(_, wait) => {
                metrics::count_grid(&name, "retried");
                not_before = not_before.max(Instant::now() + backoff.next_wait().max(*wait));
                // The board may have taken a grid whose answer was lost.
                (waiting, shown) = (Some((id, grid)), None);
            }
            // No dead letter: by the time that anyone retried it, it would be stale.
            Outcome::Refused(_) => {
                metrics::count_grid(&name, "failed");
                cursor.settle(id);
            }
        }
        if let Outcome::Later(reason, _) | Outcome::Refused(reason) = &outcome
            && outcome != last_outcome
        {
            warn!("board {name} is not reaching its Vestaboard: {reason}");
        }
        last_outcome = outcome;
    }
}

/// Both cloud services refuse a blank grid.
fn is_worth_sending(
    board: &VestaboardSettings,
    grid: &Grid,
    shown: Option<&(VestaboardSettings, Grid)>,
) -> bool {
    let blank = grid.iter().flatten().all(|code| *code == 0);
    shown.is_none_or(|(to, sent)| (to, sent) != (board, grid))
        && (board.api == VestaboardApi::Local || !blank)
}

async fn send(http: &mut Http, board: &VestaboardSettings, grid: &Grid) -> Outcome {
    let (key_header, body) = match board.api {
        VestaboardApi::Local if board.transition.is_empty() => {
            ("X-Vestaboard-Local-Api-Key", serde_json::json!(grid))
        }
        VestaboardApi::Local => {
            let mut body = board.transition.clone();
            body.insert("characters".into(), serde_json::json!(grid));
            ("X-Vestaboard-Local-Api-Key", body.into())
        }
        VestaboardApi::ReadWrite => ("X-Vestaboard-Read-Write-Key", serde_json::json!(grid)),
        VestaboardApi::Cloud => (
            "X-Vestaboard-Token",
            serde_json::json!({ "characters": grid }),
        ),
    };
    let request = Request {
        method: "POST".into(),
        url: board.url.expose().clone(),
        headers: vec![
            ("Content-Type".into(), "application/json".into()),
            (key_header.into(), board.key.expose().clone()),
        ],
        body: body.to_string().into(),
        authorities: Vec::new(),
    };
    match http.send(request, TIMEOUT).await {
        Ok(answer) => judge(answer.status, answer.retry_after),
        Err(Failure::Network(cause)) => Outcome::Later(cause, Duration::ZERO),
        Err(Failure::Malformed(cause)) => Outcome::Refused(cause),
    }
}

fn judge(status: u16, retry_after: Option<Duration>) -> Outcome {
    let reason = format!("it answered {status}");
    match status {
        // 304 and 409 say that it shows this grid already.
        200..300 | 304 | 409 => Outcome::Shown,
        423 | 429 | 503 => Outcome::Later(reason, retry_after.unwrap_or(LOCKED_WAIT)),
        408 | 500.. => Outcome::Later(reason, retry_after.unwrap_or_default()),
        401 | 403 => Outcome::Refused(format!("{reason}: check `key`")),
        _ => Outcome::Refused(format!(
            "{reason}: check `url`, and that `size` is the board's"
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_locked_board_is_left_alone_for_as_long_as_it_asks_or_else_fifteen_seconds() {
        for (status, asked, seconds) in [
            (423, None, 15),
            (429, None, 15),
            (429, Some(40), 40),
            (503, None, 15),
            (500, None, 0),
        ] {
            let expected = Outcome::Later(
                format!("it answered {status}"),
                Duration::from_secs(seconds),
            );
            assert_eq!(judge(status, asked.map(Duration::from_secs)), expected);
        }
    }
}
