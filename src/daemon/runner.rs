//! The engine thread. It feeds the engine, and hands what comes of that to the committer without waiting for it.

use std::collections::VecDeque;
use std::mem::take;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};
use tracing::{info, warn};

use super::clock::SteadyClock;
use super::committer::{Commit, Processed};
use super::health::Health;
use super::liveness::Liveness;
use super::metrics;
use super::mqtt::Session;
use super::mqtt::intake::{Batch, Command};
use super::pacing::{Pacing, is_urgent};
use super::queues::Queues;
use super::receipts::Receipts;
use super::recent::Recent;
use super::store::outbox::Item;
use super::store::{Changes, Records, Space, Unfolded};
use crate::config::home_assistant_status;
use crate::engine::history;
use crate::engine::{Effects, Engine, Incoming, Output, RuleSet, StorageError};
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

/// What the runner shares with the other threads.
pub struct Handles {
    pub commits: Sender<Commit>,
    pub intake: mpsc::UnboundedSender<Command>,
    pub queues: Arc<Queues>,
    pub health: Health,
    pub max_outbox: Arc<AtomicUsize>,
}

pub struct Runner {
    pub engine: Engine,
    pub recent: Recent,
    records: Records,
    receipts: Receipts,
    handles: Handles,
    /// Bounded by the intake, whose room each batch holds.
    backlog: VecDeque<Batch>,
    outputs: Vec<Output>,
    pending: Commit,
    pending_messages: usize,
    pending_item_bytes: usize,
    flushes: Vec<oneshot::Sender<()>>,
    committing: bool,
    pacing: Pacing,
    clock: SteadyClock,
    liveness: Liveness,
    subscribed: bool,
    /// The broker is connected but has not answered in time.
    is_broker_overdue: bool,
    /// What the engine was last told of the link.
    listening: bool,
}

impl Runner {
    /// Writes nothing to the file, so one that fails here is left as it was.
    pub fn restore(
        rules: RuleSet,
        mut records: Records,
        handles: Handles,
    ) -> Result<Runner, StorageError> {
        let receipts = Receipts::restore(&mut records.space(Space::Receipts))?;
        let clock = SteadyClock::start();
        let mut runner = Runner {
            engine: Engine::new(rules, clock.now()),
            recent: Recent::default(),
            records,
            receipts,
            handles,
            backlog: VecDeque::new(),
            outputs: Vec::new(),
            pending: Commit::default(),
            pending_messages: 0,
            pending_item_bytes: 0,
            flushes: Vec::new(),
            committing: false,
            pacing: Pacing::new(Instant::now()),
            clock,
            liveness: Liveness::new(Instant::now()),
            is_broker_overdue: false,
            subscribed: false,
            listening: false,
        };
        runner.engine.set_link(false, runner.clock.now());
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
        if subscribed && !self.subscribed {
            self.liveness = Liveness::new(Instant::now());
            self.is_broker_overdue = false;
        }
        self.subscribed = subscribed;
    }

    /// The time to tell the engine. While timers run, it is that of the broker's last word.
    pub fn now(&self) -> f64 {
        if self.listening {
            self.clock.at(self.liveness.heard_at())
        } else {
            self.clock.now()
        }
    }

    /// Copies what is only in memory of some devices' history, for another thread to read.
    pub fn copy_history<'a>(
        &mut self,
        source: &str,
        devices: impl IntoIterator<Item = &'a str>,
        unfolded: &mut Unfolded,
    ) {
        self.engine.save(&mut self.records.space(Space::Engine));
        for [from, to] in devices.into_iter().map(|id| history::key_range(source, id)) {
            self.records.copy_unfolded(&from, &to, unfolded);
        }
    }

    pub fn save_session(&mut self, session: &Session) {
        session.save(&mut self.records.space(Space::Subscriptions));
    }

    pub fn restore_session(&mut self) -> Result<Session, StorageError> {
        Session::restore(&mut self.records.space(Space::Subscriptions))
    }

    /// For a broker that has lost our session, and so perhaps what it retained for us.
    pub fn republish(&mut self) {
        info!("publishing standing results, intervals, boards and discovery again");
        self.with_effects(Engine::republish);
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
                    Input::Stop => return self.commit(Records::take_last_changes),
                }
            }
        }
    }

    /// Does what can be done, and says how long to sleep if nothing arrives.
    fn work(&mut self) -> Duration {
        self.follow_host_clock();
        let paused = self.check_pause();
        if !paused
            && self.has_room()
            && let Some(batch) = self.backlog.pop_front()
        {
            self.ingest(batch);
        }
        let idle = !paused && self.has_room() && self.backlog.is_empty();
        if idle && self.listening {
            self.judge_quiet();
        }
        // Messages that we are not taking are no silence of the devices'.
        if !self.subscribed || paused {
            self.stop_timers();
        } else if !self.listening && !self.is_broker_overdue && self.backlog.is_empty() {
            self.liveness = Liveness::new(Instant::now());
            self.start_timers();
        }
        if idle {
            let now = self.now();
            self.with_effects(|engine, effects| engine.advance(now, effects));
        }
        if paused || self.backlog.is_empty() {
            self.pending.waiters.append(&mut self.flushes);
        }
        let until_commit = self.commit_if_due(paused);
        let sleep = if paused || !self.has_room() {
            TICK
        } else if !idle {
            Duration::ZERO
        } else {
            self.prepare_for_next_timer()
        };
        sleep.min(until_commit)
    }

    /// Says how soon to look again, unless the committer reports first.
    fn commit_if_due(&mut self, paused: bool) -> Duration {
        if self.committing {
            return TICK;
        }
        let has_news = !self.pending.is_empty() || self.records.uncommitted_bytes() > 0;
        let wait = if !has_news {
            IDLE_SAVE.saturating_sub(self.pacing.committed_at().elapsed())
        } else if paused || !self.has_room() || !self.pending.waiters.is_empty() {
            Duration::ZERO
        } else {
            self.pacing.due().saturating_duration_since(Instant::now())
        };
        if !wait.is_zero() {
            return wait;
        }
        self.commit(Records::take_changes);
        TICK
    }

    fn follow_host_clock(&mut self) {
        if let Some(step) = self.clock.follow_step() {
            let direction = if step > 0.0 { "forward" } else { "back" };
            warn!(
                "the host's clock has stepped {direction} by {:.1} seconds; timers are not affected",
                step.abs()
            );
            self.engine.step_clock(step);
        }
    }

    fn start_timers(&mut self) {
        self.listening = true;
        self.engine.set_link(true, self.now());
    }

    fn stop_timers(&mut self) {
        if self.listening {
            self.engine.set_link(false, self.now());
            self.listening = false;
        }
    }

    /// With no timer to run, the broker is not pinged, and its quiet means nothing.
    fn judge_quiet(&mut self) {
        let now = Instant::now();
        if self.engine.next_due().is_none() {
            self.liveness = Liveness::new(now);
        } else if self.liveness.is_overdue(now) {
            self.is_broker_overdue = true;
            self.stop_timers();
        }
    }

    /// Pings the broker if it is time to, and says how long to sleep.
    fn prepare_for_next_timer(&mut self) -> Duration {
        let now = Instant::now();
        let until_due = self
            .engine
            .next_due()
            .map(|due| Duration::from_secs_f64((due - self.clock.at(now)).clamp(0.0, 60.0)));
        let needs_word = self.subscribed && (self.is_broker_overdue || until_due.is_some());
        let wait = if needs_word {
            match self.liveness.next_ping(now + until_due.unwrap_or_default()) {
                Some(at) if at <= now => {
                    self.liveness.pinged(now);
                    let _ = self.handles.intake.send(Command::Ping);
                    None
                }
                at => at.map(|at| at - now),
            }
        } else {
            until_due
        };
        wait.unwrap_or(TICK).clamp(Duration::from_millis(1), TICK)
    }

    /// The time since the broker's last word counts only if this one follows it closely.
    fn hear(&mut self, at: Instant) {
        if self.listening && self.liveness.is_overdue(at) {
            self.is_broker_overdue = true;
            self.stop_timers();
        }
        self.liveness.hear(at);
        if take(&mut self.is_broker_overdue) && self.subscribed {
            self.start_timers();
        }
    }

    fn has_room(&self) -> bool {
        self.pending_messages < MAX_PENDING_MESSAGES
            && self.pending_item_bytes + self.records.uncommitted_bytes() < MAX_PENDING_BYTES
    }

    /// A full outbox has to lose a tenth before we go on, so that a slow endpoint does not make us flap.
    fn check_pause(&self) -> bool {
        let Handles {
            queues,
            health,
            max_outbox,
            ..
        } = &self.handles;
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
        self.hear(batch.arrived_at);
        if batch.messages.is_empty() {
            return;
        }
        let arrived = self.clock.at(batch.arrived_at);
        self.recent.trace_failures(&mut self.engine, arrived);
        let home_assistant = home_assistant_status(self.engine.rules());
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
            if message.is_copy {
                continue;
            }
            if home_assistant
                .as_ref()
                .is_some_and(|topic| message.topic == *topic)
                && message.payload == "online"
            {
                self.engine.announce_again(&mut effects);
            }
            let incoming = Incoming {
                topic: &String::from_utf8_lossy(&message.topic),
                payload: &message.payload,
                retained: message.retained,
                arrived: Some(arrived),
                user_properties: &message.user_properties,
            };
            self.engine.ingest(&incoming, &mut effects);
        }
        drop(storage);
        self.recent.note_batch(&batch, arrived, &self.engine);
        self.queue_outputs();
        metrics::count_redelivered(redelivered);
        self.pending_messages += batch.messages.len();
        let packet_ids: Vec<u16> = batch
            .messages
            .iter()
            .map(|message| message.packet_id)
            .filter(|id| *id != 0)
            .collect();
        self.pacing
            .note_batch(batch.connection, packet_ids.len(), batch.arrived_at);
        self.pending.batches.push(Processed {
            connection: batch.connection,
            packet_ids,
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
            if is_urgent(&item, self.engine.rules()) {
                self.pacing.hurry();
            }
            self.pending_item_bytes +=
                size_of::<Item>() + item.message().map_or(0, |message| message.payload.len());
            self.pending.transaction.items.push(item);
        }
    }

    fn commit(&mut self, take_changes: fn(&mut Records) -> Changes) {
        self.engine.save(&mut self.records.space(Space::Engine));
        self.receipts.save(&mut self.records.space(Space::Receipts));
        self.records.note_load(
            self.engine.device_count(),
            self.pacing.arrived_at().elapsed(),
        );
        self.pending.transaction.changes = take_changes(&mut self.records);
        self.pacing.note_commit(Instant::now());
        if !self.pending.is_empty() {
            (
                self.committing,
                self.pending_messages,
                self.pending_item_bytes,
            ) = (true, 0, 0);
            let _ = self.handles.commits.send(take(&mut self.pending));
        }
    }
}
