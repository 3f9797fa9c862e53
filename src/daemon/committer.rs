//! The commit thread. It makes work durable, and only then lets it be acknowledged and sent.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::{broadcast, mpsc, oneshot};
use tracing::{error, info, warn};

use super::health::Health;
use super::mqtt::intake::Command;
use super::queues::Queues;
use super::runner::EngineHandle;
use super::store::outbox::{CommitOptions, Item};
use super::store::{Transaction, Writer, remedy};
use super::{clock, metrics};
use crate::engine::Publish;

/// How long settlements wait for a commit to ride on; longer while the engine keeps sending them.
const SETTLE_WAIT: Duration = Duration::from_millis(50);
const SETTLE_WAIT_UNDER_LOAD: Duration = Duration::from_millis(250);
/// The pause between slices of a fold when there are no commits for them to ride on.
const FOLD_WAIT: Duration = Duration::from_millis(5);
const LOOK_FOR_RETRIES: Duration = Duration::from_millis(500);
const TRY_AGAIN: Duration = Duration::from_millis(500);
/// Viewers get this much of a payload, which bounds what the events kept for a stalled one can hold.
const VIEWED_BYTES: usize = 64 << 10;

/// A transaction, and what follows from it.
#[derive(Default)]
pub struct Commit {
    pub transaction: Transaction,
    pub batches: Vec<Processed>,
    pub waiters: Vec<oneshot::Sender<()>>,
}

impl Commit {
    pub fn is_empty(&self) -> bool {
        self.transaction.is_empty() && self.batches.is_empty() && self.waiters.is_empty()
    }
}

/// A batch of messages whose effects are in a commit.
pub struct Processed {
    pub connection: u64,
    pub packet_ids: Vec<u16>,
    pub messages: usize,
    pub arrived_at: Instant,
}

pub struct Committer {
    pub writer: Writer,
    pub commits: Receiver<Commit>,
    pub queues: Arc<Queues>,
    pub engine: EngineHandle,
    pub intake: mpsc::UnboundedSender<Command>,
    pub events: broadcast::Sender<Arc<Publish>>,
    pub health: Health,
    pub max_dead_letters: Arc<AtomicUsize>,
    pub has_dropped_dead_letters: bool,
}

impl Committer {
    /// Runs until the engine thread has ended.
    pub fn run(mut self) {
        let latency = metrics::commit_latency();
        let mut looked_for_retries = Instant::now();
        let mut engine_commits = [None; 4];
        loop {
            let is_under_load = engine_commits[0]
                .is_some_and(|at: Instant| at.elapsed() < 4 * SETTLE_WAIT_UNDER_LOAD);
            let wait = match self.queues.depth() {
                _ if self.writer.is_folding() => FOLD_WAIT,
                0 => LOOK_FOR_RETRIES,
                _ if is_under_load => SETTLE_WAIT_UNDER_LOAD,
                _ => SETTLE_WAIT,
            };
            let received = self.commits.recv_timeout(wait);
            let (from_engine, last) = (
                received.is_ok(),
                matches!(received, Err(RecvTimeoutError::Disconnected)),
            );
            let Commit {
                mut transaction,
                batches,
                waiters,
            } = received.unwrap_or_default();
            let look = looked_for_retries.elapsed() >= LOOK_FOR_RETRIES;
            if look {
                looked_for_retries = Instant::now();
            }
            let requeue_retries = look && self.writer.has_retries();
            self.write(&mut transaction, requeue_retries);

            for Processed {
                connection,
                packet_ids,
                messages,
                arrived_at,
            } in batches
            {
                latency.record_many(arrived_at.elapsed(), messages);
                if !packet_ids.is_empty() {
                    let _ = self
                        .intake
                        .send(Command::Acknowledge(connection, packet_ids));
                }
            }
            if self.events.receiver_count() > 0 {
                for item in transaction.items {
                    if let Item::Publish(mut event) = item {
                        event.payload.truncate(VIEWED_BYTES);
                        event.payload.shrink_to(VIEWED_BYTES);
                        let _ = self.events.send(Arc::new(event));
                    }
                }
            }
            for waiter in waiters {
                let _ = waiter.send(());
            }
            if from_engine {
                engine_commits.rotate_left(1);
                engine_commits[3] = Some(Instant::now());
                self.engine.committed();
            } else if last {
                return self
                    .writer
                    .close()
                    .unwrap_or_else(|failure| warn!("cannot tidy the state file: {failure}"));
            }
        }
    }

    /// Tries until it succeeds: nothing may be acknowledged before, and a full disk can be emptied.
    fn write(&mut self, transaction: &mut Transaction, requeue_retries: bool) {
        loop {
            self.queues.take_reports(transaction);
            if transaction.is_empty() && !requeue_retries && !self.writer.has_own_work() {
                return;
            }
            let options = CommitOptions {
                now: clock::now(),
                requeue_retries,
                max_dead_letters: self.max_dead_letters.load(Relaxed),
            };
            match self.writer.commit(transaction, options) {
                Ok(tally) => {
                    if self.health.set_store_failure(None) {
                        info!("the state can be written again; carrying on");
                    }
                    if tally.dead_letters_dropped > 0
                        && !std::mem::replace(&mut self.has_dropped_dead_letters, true)
                    {
                        warn!(
                            "there are more dead letters than `outbox` under [limits] allows, so the oldest are being deleted"
                        );
                    }
                    metrics::count_dropped_dead_letters(tally.dead_letters_dropped);
                    return self.queues.committed(tally);
                }
                Err(failure) => {
                    metrics::count_commit_failure();
                    if self.health.set_store_failure(Some(failure.to_string())) {
                        error!(
                            "cannot write the state: {failure}; {}. Messages stay with the broker meanwhile, unacknowledged",
                            remedy(&failure)
                        );
                    }
                    std::thread::sleep(TRY_AGAIN);
                }
            }
        }
    }
}
