//! The outbox as the running daemon shares it: the committer fills it, and a sender for each queue empties it.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, mpsc};
use tracing::{error, warn};

use super::metrics;
use super::store::outbox::{Entry, Queue, Reader, Settlement, Tally};
use crate::lang::text::printable;

const READ_AGAIN: Duration = Duration::from_secs(1);
const MAX_REASON_BYTES: usize = 500;

pub struct Queues {
    reader: Mutex<Reader>,
    bells: Mutex<BTreeMap<Queue, Arc<Notify>>>,
    /// They ride on the next commit. One that a crash loses only causes a resend.
    settlements: Mutex<Vec<Settlement>>,
    depth: AtomicUsize,
    opened: mpsc::UnboundedSender<Cursor>,
}

/// A sender's place in its queue.
pub struct Cursor {
    pub queue: Queue,
    queues: Arc<Queues>,
    bell: Arc<Notify>,
    after: i64,
    /// The last read found all that there was, and the bell has not rung since.
    drained: bool,
}

/// None of these locks guards anything that a panic could leave half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Queues {
    /// The receiver yields one cursor for each queue, when it first has entries. The broker's comes at once.
    pub fn new(reader: Reader) -> rusqlite::Result<(Arc<Queues>, mpsc::UnboundedReceiver<Cursor>)> {
        let mut added = reader.depths()?;
        added.entry(Queue::Broker).or_default();
        let (opened, cursors) = mpsc::unbounded_channel();
        let queues = Arc::new(Queues {
            reader: Mutex::new(reader),
            bells: Mutex::default(),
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

    pub fn reader(&self) -> MutexGuard<'_, Reader> {
        lock(&self.reader)
    }

    pub fn take_settlements(&self) -> Vec<Settlement> {
        std::mem::take(&mut lock(&self.settlements))
    }

    pub fn committed(self: &Arc<Queues>, tally: Tally) {
        self.depth.fetch_add(tally.added.values().sum(), Relaxed);
        self.depth.fetch_sub(tally.removed, Relaxed);
        for queue in tally.added.into_keys() {
            let open = |queue: &Queue| {
                let bell = Arc::new(Notify::new());
                let cursor = Cursor {
                    queue: queue.clone(),
                    queues: self.clone(),
                    bell: bell.clone(),
                    after: 0,
                    drained: false,
                };
                let _ = self.opened.send(cursor);
                bell
            };
            lock(&self.bells)
                .entry(queue)
                .or_insert_with_key(open)
                .notify_one();
        }
    }
}

impl Cursor {
    /// Waits for one to `most` entries. Safe to cancel.
    pub async fn next(&mut self, most: usize) -> Vec<Entry> {
        loop {
            if self.drained {
                self.bell.notified().await;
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
        let reason =
            printable(&reason[..reason.floor_char_boundary(MAX_REASON_BYTES)]).into_owned();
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
