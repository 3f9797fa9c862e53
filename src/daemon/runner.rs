//! The engine thread. It feeds the engine, and hands what comes of that to the committer without waiting for it.

use std::collections::VecDeque;
use std::mem::take;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tracing::{info, warn};

use super::committer::{Commit, Processed};
use super::health::Health;
use super::mqtt::intake::Batch;
use super::queues::Queues;
use super::receipts::Receipts;
use super::recent::Recent;
use super::store::outbox::Item;
use super::store::{Records, Space};
use super::{clock, metrics};
use crate::engine::{Direction, Effects, Engine, Incoming, Output, RuleSet, Storage, StorageError};
use crate::lang::text::printable;

/// The most that gathers for the next commit while one is being written.
const MAX_PENDING_MESSAGES: usize = 4096;
const MAX_PENDING_BYTES: usize = 8 << 20;
/// The longest sleep: the wall clock may jump, and a pause may have ended.
const TICK: Duration = Duration::from_millis(250);

/// When only time has passed, the progress of timers is stored this often. A crash makes them late by no more.
const IDLE_SAVE: Duration = Duration::from_secs(5);

pub enum Input {
    Messages(Batch),
    Run(Box<dyn FnOnce(&mut Runner) + Send>),
    Committed,
    Stop,
}

/// Reaches the engine thread. What is sent after it has ended is dropped.
#[derive(Clone)]
pub struct EngineHandle(pub(super) Sender<Input>);

impl EngineHandle {
    /// Runs `work` between two messages, also while intake is paused.
    pub fn run(&self, work: impl FnOnce(&mut Runner) + Send + 'static) {
        let _ = self.0.send(Input::Run(Box::new(work)));
    }

    /// The same, with an answer.
    pub async fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&mut Runner) -> T + Send + 'static,
    ) -> Option<T> {
        let (answer, answered) = oneshot::channel();
        self.run(move |runner| drop(answer.send(question(runner))));
        answered.await.ok()
    }

    /// Returns when all that the engine has been sent so far is durable.
    pub async fn flush(&self) {
        let (done, committed) = oneshot::channel();
        self.run(|runner| runner.flushes.push(done));
        let _ = committed.await;
    }

    pub fn deliver(&self, batch: Batch) {
        let _ = self.0.send(Input::Messages(batch));
    }

    pub fn committed(&self) {
        let _ = self.0.send(Input::Committed);
    }

    pub fn stop(&self) {
        let _ = self.0.send(Input::Stop);
    }
}

/// The runner's ties to the other threads.
pub struct Ties {
    pub commits: Sender<Commit>,
    pub queues: Arc<Queues>,
    pub health: Health,
    pub max_outbox: Arc<AtomicUsize>,
}

pub struct Runner {
    pub engine: Engine,
    pub recent: Recent,
    records: Records,
    receipts: Receipts,
    ties: Ties,
    /// Bounded by the intake, whose room each batch holds.
    backlog: VecDeque<Batch>,
    outputs: Vec<Output>,
    pending: Commit,
    pending_messages: usize,
    pending_item_bytes: usize,
    flushes: Vec<oneshot::Sender<()>>,
    committing: bool,
    saved_at: Instant,
    subscribed: bool,
    /// What the engine was last told of the link.
    listening: bool,
}

impl Runner {
    /// Writes nothing to the file, so one that fails here is left as it was.
    pub fn restore(
        rules: RuleSet,
        mut records: Records,
        ties: Ties,
    ) -> Result<Runner, StorageError> {
        let receipts = Receipts::restore(&mut records.space(Space::Receipts))?;
        let mut runner = Runner {
            engine: Engine::new(rules, clock::now()),
            recent: Recent::default(),
            records,
            receipts,
            ties,
            backlog: VecDeque::new(),
            outputs: Vec::new(),
            pending: Commit::default(),
            pending_messages: 0,
            pending_item_bytes: 0,
            flushes: Vec::new(),
            committing: false,
            saved_at: Instant::now(),
            subscribed: false,
            listening: false,
        };
        runner.engine.set_link(false, clock::now());
        runner.with_effects(Engine::restore)?;
        Ok(runner)
    }

    /// Whatever `work` does joins the next commit.
    pub fn with_effects<T>(&mut self, work: impl FnOnce(&mut Engine, &mut Effects) -> T) -> T {
        let result = work(
            &mut self.engine,
            &mut Effects {
                outputs: &mut self.outputs,
                storage: &mut self.records.space(Space::Engine),
            },
        );
        self.queue_outputs();
        result
    }

    pub fn set_link(&mut self, subscribed: bool) {
        self.subscribed = subscribed;
    }

    pub fn remember_subscriptions(&mut self, filters: &[String]) {
        let mut storage = self.records.space(Space::Subscriptions);
        storage.delete_range(&[], &[u8::MAX]);
        filters
            .iter()
            .for_each(|filter| storage.put(filter.as_bytes(), &[]));
    }

    pub fn remembered_subscriptions(&mut self) -> Result<Vec<String>, StorageError> {
        let mut filters = Vec::new();
        self.records.space(Space::Subscriptions).scan(
            &[],
            &[u8::MAX],
            Direction::Forward,
            &mut |filter, _| {
                filters.push(String::from_utf8_lossy(filter).into_owned());
                ControlFlow::Continue(())
            },
        )?;
        Ok(filters)
    }

    pub fn run(mut self, inputs: Receiver<Input>) {
        loop {
            let sleep = self.work();
            let first = inputs.recv_timeout(sleep).ok();
            for input in first.into_iter().chain(inputs.try_iter()) {
                match input {
                    Input::Messages(batch) => self.backlog.push_back(batch),
                    Input::Run(work) => work(&mut self),
                    Input::Committed => self.committing = false,
                    Input::Stop => return self.commit(),
                }
            }
        }
    }

    /// Does what can be done, and says how long to sleep if nothing arrives.
    fn work(&mut self) -> Duration {
        let paused = self.check_pause();
        if !paused
            && self.has_room()
            && let Some(batch) = self.backlog.pop_front()
        {
            self.ingest(batch);
        }
        // Messages that we are not taking are no silence of the devices'.
        let listening = self.subscribed && !paused;
        if listening != self.listening && (!listening || self.backlog.is_empty()) {
            self.listening = listening;
            self.engine.set_link(listening, clock::now());
        }
        let idle = !paused && self.has_room() && self.backlog.is_empty();
        if idle {
            self.with_effects(|engine, effects| engine.advance(clock::now(), effects));
        }
        if paused || self.backlog.is_empty() {
            self.pending.waiters.append(&mut self.flushes);
        }
        let has_news = !self.pending.is_empty() || self.records.uncommitted_bytes() > 0;
        if !self.committing && (has_news || self.saved_at.elapsed() >= IDLE_SAVE) {
            self.commit();
        }
        match self.engine.next_due() {
            _ if paused || !self.has_room() => TICK,
            _ if !idle => Duration::ZERO,
            Some(due) => {
                Duration::from_secs_f64((due - clock::now()).max(0.001).min(TICK.as_secs_f64()))
            }
            None => TICK,
        }
    }

    fn has_room(&self) -> bool {
        self.pending_messages < MAX_PENDING_MESSAGES
            && self.pending_item_bytes + self.records.uncommitted_bytes() < MAX_PENDING_BYTES
    }

    /// A full outbox has to lose a tenth before we go on, so that a slow endpoint does not make us flap.
    fn check_pause(&self) -> bool {
        let Ties {
            queues,
            health,
            max_outbox,
            ..
        } = &self.ties;
        let (was_full, limit) = (health.report().outbox_full, max_outbox.load(Relaxed));
        let full = queues.depth() >= if was_full { limit - limit / 10 } else { limit };
        if full != was_full {
            health.set_outbox_full(full);
            if full {
                metrics::count_outbox_full();
                warn!(
                    "the outbox has reached its limit of {limit} events, so messages stay with the broker until it \
                     drains. `telerule outbox list` shows what is waiting"
                );
            } else {
                info!("the outbox has room again");
            }
        }
        health.report().is_paused()
    }

    fn ingest(&mut self, batch: Batch) {
        if batch.new_session {
            self.receipts
                .forget(&mut self.records.space(Space::Receipts));
        }
        let mut redelivered = 0;
        let mut storage = self.records.space(Space::Engine);
        let mut effects = Effects {
            outputs: &mut self.outputs,
            storage: &mut storage,
        };
        for message in &batch.messages {
            if !self.receipts.admit(message) {
                redelivered += 1;
                continue;
            }
            let incoming = Incoming {
                topic: &String::from_utf8_lossy(&message.topic),
                payload: &message.payload,
                retained: message.retained,
                arrived: Some(batch.arrived),
                user_properties: &message.user_properties,
            };
            self.engine.ingest(&incoming, &mut effects);
        }
        drop(storage);
        self.recent.note_batch(&batch, self.engine.rules());
        self.queue_outputs();
        metrics::count_redelivered(redelivered);
        self.pending_messages += batch.messages.len();
        self.pending.batches.push(Processed {
            connection: batch.connection,
            packet_ids: batch
                .messages
                .iter()
                .map(|message| message.packet_id)
                .filter(|id| *id != 0)
                .collect(),
            messages: batch.messages.len(),
            arrived_at: batch.arrived_at,
        });
    }

    fn queue_outputs(&mut self) {
        for output in self.outputs.drain(..) {
            let item = match output {
                Output::Publish(message) => {
                    self.recent
                        .note_event(&message, self.engine.rules(), self.engine.now());
                    Item::Publish(message)
                }
                Output::Call(call) => Item::Call(call, format!("msg_{:032x}", fastrand::u128(..))),
                Output::Grid { board, codes } => Item::Grid { board, codes },
                Output::Notice(advice) => {
                    warn!("{}", printable(&advice));
                    continue;
                }
            };
            self.pending_item_bytes +=
                size_of::<Item>() + item.message().map_or(0, |message| message.payload.len());
            self.pending.transaction.items.push(item);
        }
    }

    fn commit(&mut self) {
        self.engine.save(&mut self.records.space(Space::Engine));
        self.receipts.save(&mut self.records.space(Space::Receipts));
        self.pending.transaction.changes = self.records.take_changes();
        self.saved_at = Instant::now();
        if !self.pending.is_empty() {
            (
                self.committing,
                self.pending_messages,
                self.pending_item_bytes,
            ) = (true, 0, 0);
            let _ = self.ties.commits.send(take(&mut self.pending));
        }
    }
}
