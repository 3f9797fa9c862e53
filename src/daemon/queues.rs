//! The outbox as the running daemon shares it: the committer fills it, and a sender for each queue empties it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, mpsc};
use tracing::{error, warn};

use super::store::Transaction;
use super::store::outbox::{Entry, Queue, Reader, Settlement, Tally};
use super::store::queue_state::QueueState;
use super::{clock, metrics};
use crate::lang::text::printable;

const READ_AGAIN: Duration = Duration::from_secs(1);
const MAX_REASON_BYTES: usize = 1000;

pub struct Queues {
    reader: Mutex<Reader>,
    signals: Mutex<BTreeMap<Queue, Arc<Signals>>>,
    /// They ride on the next commit. One that a crash loses only causes a resend.
    settlements: Mutex<Vec<Settlement>>,
    states: Mutex<BTreeMap<Queue, QueueState>>,
    deliveries: Mutex<BTreeMap<Queue, Deliveries>>,
    depth: AtomicUsize,
    opened: mpsc::UnboundedSender<Cursor>,
}

/// What has become of a webhook's calls since the daemon started.
#[derive(Clone, Default, serde::Serialize, utoipa::ToSchema)]
pub struct Deliveries {
    delivered: u64,
    /// Attempts that failed, and are made again.
    retried: u64,
    /// Calls that became dead letters.
    failed: u64,
    last_delivery: Option<f64>,
    last_error: Option<String>,
    last_error_time: Option<f64>,
}

impl Deliveries {
    pub fn note_delivered(&mut self) {
        self.delivered += 1;
        self.last_delivery = Some(clock::now());
    }

    pub fn note_error(&mut self, reason: &str, is_final: bool) {
        self.failed += u64::from(is_final);
        self.retried += u64::from(!is_final);
        (self.last_error, self.last_error_time) = (Some(shortened(reason)), Some(clock::now()));
    }
}

fn shortened(reason: &str) -> String {
    printable(&reason[..reason.floor_char_boundary(MAX_REASON_BYTES)]).into_owned()
}

/// What wakes a queue's sender.
#[derive(Default)]
pub struct Signals {
    added: Notify,
    /// `telerule outbox retry` has asked it to stop waiting.
    pub retry: Notify,
}

/// A sender's place in its queue.
pub struct Cursor {
    pub queue: Queue,
    queues: Arc<Queues>,
    pub signals: Arc<Signals>,
    after: i64,
    /// The last read found all that there was, and nothing has been added since.
    drained: bool,
}

/// None of these locks guards anything that a panic could leave half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Queues {
    /// The receiver yields one cursor for each queue, when it first has entries or a state. The broker's comes at once.
    pub fn new(reader: Reader) -> rusqlite::Result<(Arc<Queues>, mpsc::UnboundedReceiver<Cursor>)> {
        let mut added = reader.depths()?;
        for queue in reader.queue_states()?.into_keys().chain([Queue::Broker]) {
            added.entry(queue).or_default();
        }
        let (opened, cursors) = mpsc::unbounded_channel();
        let queues = Arc::new(Queues {
            reader: Mutex::new(reader),
            signals: Mutex::default(),
            states: Mutex::default(),
            deliveries: Mutex::default(),
            settlements: Mutex::default(),
            depth: AtomicUsize::new(0),
            opened,
        });
        queues.committed(Tally {
            added,
            ..Tally::default()
        });
        Ok((queues, cursors))
    }

    /// Entries in all queues.
    pub fn depth(&self) -> usize {
        self.depth.load(Relaxed)
    }

    pub fn deliveries(&self, queue: &Queue) -> Deliveries {
        lock(&self.deliveries)
            .get(queue)
            .cloned()
            .unwrap_or_default()
    }

    pub fn reader(&self) -> MutexGuard<'_, Reader> {
        lock(&self.reader)
    }

    /// Moves what the senders have reported into a transaction.
    pub fn take_reports(&self, transaction: &mut Transaction) {
        transaction.settlements.append(&mut lock(&self.settlements));
        transaction.queue_states.append(&mut lock(&self.states));
    }

    pub fn committed(self: &Arc<Queues>, tally: Tally) {
        self.depth.fetch_add(tally.added.values().sum(), Relaxed);
        self.depth.fetch_sub(tally.removed, Relaxed);
        for queue in tally.added.into_keys() {
            let open = |queue: &Queue| {
                let signals = Arc::new(Signals::default());
                let cursor = Cursor {
                    queue: queue.clone(),
                    queues: self.clone(),
                    signals: signals.clone(),
                    after: 0,
                    drained: false,
                };
                let _ = self.opened.send(cursor);
                signals
            };
            lock(&self.signals)
                .entry(queue)
                .or_insert_with_key(open)
                .added
                .notify_one();
        }
        for queue in &tally.told_to_retry {
            if let Some(signals) = lock(&self.signals).get(queue) {
                signals.retry.notify_one();
            }
        }
    }
}

impl Cursor {
    /// Waits for one to `most` entries. Safe to cancel.
    pub async fn next(&mut self, most: usize) -> Vec<Entry> {
        loop {
            if self.drained {
                self.signals.added.notified().await;
                self.drained = false;
            }
            let read = self.queues.reader().entries(&self.queue, self.after, most);
            match read {
                Ok((entries, drained)) => {
                    self.drained = drained;
                    if let Some(last) = entries.last() {
                        self.after = last.id;
                        return entries;
                    }
                }
                Err(failure) => {
                    error!("cannot read the outbox: {failure}");
                    tokio::time::sleep(READ_AGAIN).await;
                }
            }
        }
    }

    /// Reads again an entry that [`Cursor::next`] has given. If that fails, it is logged and can be tried later.
    pub fn entry(&self, id: i64) -> Option<Entry> {
        let read = self.queues.reader().entries(&self.queue, id - 1, 1);
        let (mut entries, _) = read
            .inspect_err(|failure| error!("cannot read the outbox: {failure}"))
            .ok()?;
        let missing = Entry {
            id,
            queued: 0.0,
            item: None,
        };
        Some(
            entries
                .pop()
                .filter(|entry| entry.id == id)
                .unwrap_or(missing),
        )
    }

    /// The state as it was last committed.
    pub fn stored_state(&self) -> QueueState {
        let states = self.queues.reader().queue_states();
        let states = states.inspect_err(|failure| error!("cannot read the outbox: {failure}"));
        states
            .ok()
            .and_then(|mut states| states.remove(&self.queue))
            .unwrap_or_default()
    }

    pub fn set_state(&self, state: QueueState) {
        lock(&self.queues.states).insert(self.queue.clone(), state);
    }

    pub fn count(&self, note: impl FnOnce(&mut Deliveries)) {
        note(
            lock(&self.queues.deliveries)
                .entry(self.queue.clone())
                .or_default(),
        );
    }

    /// Takes an entry out of the outbox.
    pub fn settle(&self, id: i64) {
        lock(&self.queues.settlements).push(Settlement {
            queue: self.queue.clone(),
            id,
            failure: None,
        });
    }

    /// Makes an entry a dead letter.
    pub fn fail(&self, id: i64, reason: &str) {
        let reason = shortened(reason);
        warn!(
            "dead letter from {}: {reason}. See `telerule outbox list`",
            self.queue
        );
        metrics::count_dead_letter(&self.queue);
        lock(&self.queues.settlements).push(Settlement {
            queue: self.queue.clone(),
            id,
            failure: Some(reason),
        });
    }
}
