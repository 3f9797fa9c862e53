//! One physical board's queue, in which only the newest grid matters.

use std::convert::Infallible;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};
use tracing::warn;
use xxhash_rust::xxh3::xxh3_64;

use super::Destinations;
use super::http::{Failure, Http};
use crate::config::{VestaboardApi, VestaboardSettings};
use crate::daemon::backoff::Backoff;
use crate::daemon::queues::Cursor;
use crate::daemon::store::outbox::{Entry, Item};
use crate::daemon::store::queue_state::QueueState;
use crate::daemon::{clock, metrics};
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

/// What outlasts a restart. This is a stored format.
#[derive(Default, Serialize, Deserialize)]
struct Memo {
    /// The newest grid that has left the outbox, with a hash of the address and key that it was for.
    standing: Option<(Grid, u64)>,
    /// Whether the board is known to show it.
    is_shown: bool,
    /// UNIX seconds.
    last_request: f64,
}

struct Sender {
    name: String,
    cursor: Cursor,
    memo: Memo,
    /// With its outbox entry, unless it is the standing grid on its way again.
    waiting: Option<(Grid, Option<i64>)>,
    not_before: Instant,
    backoff: Backoff,
    trouble: Option<String>,
    through_proxy: Http,
    /// A proxy could not reach a board on the local network, and would see its key.
    direct: Http,
}

pub async fn run(
    name: String,
    cursor: Cursor,
    mut destinations: watch::Receiver<Destinations>,
) -> Infallible {
    let mut sender = Sender {
        name,
        memo: postcard::from_bytes(&cursor.stored_state().memo).unwrap_or_default(),
        cursor,
        waiting: None,
        not_before: Instant::now(),
        backoff: Backoff::new(Duration::from_secs(1), Duration::from_secs(60)),
        trouble: None,
        through_proxy: Http::default(),
        direct: Http::without_proxy(),
    };
    if let Some(board) = sender.board(&destinations) {
        let since = Duration::try_from_secs_f64(clock::now() - sender.memo.last_request)
            .unwrap_or_default();
        sender.not_before += board.every.saturating_sub(since);
    }
    loop {
        let board = sender.board(&destinations);
        sender.follow(board.as_ref());
        tokio::select! {
            biased;
            Ok(()) = destinations.changed() => {}
            entries = sender.cursor.next(usize::MAX) => sender.keep_newest(entries),
            () = sleep_until(sender.not_before), if sender.waiting.is_some() => {
                if let Some(board) = board {
                    sender.deliver(&board).await;
                }
            }
        }
    }
}

fn address_hash(board: &VestaboardSettings) -> u64 {
    xxh3_64(
        format!(
            "{:?} {} {}",
            board.api,
            board.url.expose(),
            board.key.expose()
        )
        .as_bytes(),
    )
}

impl Sender {
    fn board(&self, destinations: &watch::Receiver<Destinations>) -> Option<VestaboardSettings> {
        destinations
            .borrow()
            .vestaboards
            .iter()
            .find(|board| board.name == self.name)
            .cloned()
    }

    /// A new address or key is sent the standing grid, and a board that has no display any more is sent nothing.
    fn follow(&mut self, board: Option<&VestaboardSettings>) {
        match (board, &self.memo.standing) {
            (Some(board), Some((grid, address))) if *address != address_hash(board) => {
                self.waiting.get_or_insert_with(|| (grid.clone(), None));
            }
            (Some(_), _) => {}
            (None, _) => {
                self.replace_waiting(None);
                (self.memo, self.trouble) = (Memo::default(), None);
                self.cursor.set_state(QueueState::default());
            }
        }
    }

    fn keep_newest(&mut self, entries: Vec<Entry>) {
        for Entry { id, item, .. } in entries {
            match item {
                Some(Item::Grid { codes, .. }) => self.replace_waiting(Some((codes, Some(id)))),
                _ => self.cursor.fail(id, "its stored form is damaged"),
            }
        }
    }

    fn replace_waiting(&mut self, newer: Option<(Grid, Option<i64>)>) {
        if let Some((_, Some(id))) = std::mem::replace(&mut self.waiting, newer) {
            self.cursor.settle(id);
        }
    }

    async fn deliver(&mut self, board: &VestaboardSettings) {
        let Some((grid, _)) = self.waiting.clone() else {
            return;
        };
        let standing = (grid, address_hash(board));
        let is_shown = self.memo.is_shown && self.memo.standing.as_ref() == Some(&standing);
        // Both cloud services refuse a blank grid.
        let is_sendable =
            board.api == VestaboardApi::Local || standing.0.iter().flatten().any(|code| *code != 0);
        if is_shown || !is_sendable {
            // The board goes on showing what it did, so that needs no sending if it comes back.
            if self
                .memo
                .standing
                .as_ref()
                .is_some_and(|(_, address)| *address != standing.1)
            {
                self.memo.standing = None;
                self.store_state();
            }
            return self.replace_waiting(None);
        }
        // The board may take a grid whose answer is lost.
        (self.memo.is_shown, self.memo.last_request) = (false, clock::now());
        self.store_state();
        let http = if board.api == VestaboardApi::Local {
            &self.direct
        } else {
            &self.through_proxy
        };
        let outcome = send(http, board, &standing.0).await;
        (self.not_before, self.memo.last_request) = (Instant::now() + board.every, clock::now());
        let trouble = match outcome {
            Outcome::Shown => {
                metrics::count_grid(&self.name, "delivered");
                self.backoff.reset();
                self.replace_waiting(None);
                (self.memo.standing, self.memo.is_shown) = (Some(standing), true);
                None
            }
            Outcome::Later(reason, wait) => {
                metrics::count_grid(&self.name, "retried");
                self.not_before = self
                    .not_before
                    .max(Instant::now() + self.backoff.next_wait().max(wait));
                Some(reason)
            }
            // No dead letter: by the time that anyone retried it, it would be stale.
            Outcome::Refused(reason) => {
                metrics::count_grid(&self.name, "failed");
                self.replace_waiting(None);
                self.memo.standing = Some(standing);
                Some(reason)
            }
        };
        if let Some(reason) = trouble.as_ref().filter(|_| trouble != self.trouble) {
            warn!(
                "board {} is not reaching its Vestaboard: {reason}",
                self.name
            );
        }
        self.trouble = trouble;
        self.store_state();
    }

    fn store_state(&self) {
        let will_retry = self.trouble.is_some() && self.waiting.is_some();
        self.cursor.set_state(QueueState {
            error: self.trouble.clone(),
            next_attempt: will_retry
                .then(|| clock::now() + (self.not_before - Instant::now()).as_secs_f64()),
            memo: postcard::to_stdvec(&self.memo).expect("a memo has a stored form"),
        });
    }
}

async fn send(http: &Http, board: &VestaboardSettings, grid: &Grid) -> Outcome {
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
        absent: Vec::new(),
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
