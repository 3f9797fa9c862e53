//! One webhook's queue: starting calls, waiting between tries, and giving up.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};
use xxhash_rust::xxh3::xxh3_64;

use super::Destinations;
use super::attempt::{Attempt, attempt};
use super::call_order::CallOrder;
use super::http::Http;
use crate::daemon::backoff::Backoff;
use crate::daemon::queues::Cursor;
use crate::daemon::store::outbox::{Entry, Item};
use crate::daemon::store::queue_state::QueueState;
use crate::daemon::{clock, metrics};
use crate::engine::Call;
use crate::engine::forward::{Progress, Verdict, Webhook};
use crate::lang::Fault;
use crate::lang::text::printable;

const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const CALLS_PER_READ: usize = 256;
/// An endpoint may word each refusal anew, so a lasting trouble is logged only this often.
const LOG_EVERY: Duration = Duration::from_secs(60);

/// A call that has been tried and is to be tried again.
struct Retry {
    progress: Progress,
    backoff: Backoff,
}

struct Finished {
    id: i64,
    /// UNIX seconds.
    queued: f64,
    attempt: Attempt,
}

struct Sender {
    name: String,
    cursor: Cursor,
    destinations: watch::Receiver<Destinations>,
    /// Nothing once it has left the configuration.
    webhook: Option<Arc<Webhook>>,
    http: Http,
    order: CallOrder,
    running: JoinSet<Finished>,
    retries: HashMap<i64, Retry>,
    /// The endpoint has asked for no request before this.
    paused_until: Option<Instant>,
    /// Why the last attempt failed, while any call waits for that.
    trouble: Option<String>,
    logged_at: Option<Instant>,
    has_logged_absent_value: bool,
}

pub async fn run(
    name: String,
    cursor: Cursor,
    destinations: watch::Receiver<Destinations>,
) -> Infallible {
    cursor.set_state(QueueState::default());
    let signals = cursor.signals.clone();
    let mut sender = Sender {
        name,
        cursor,
        destinations,
        webhook: None,
        http: Http::default(),
        order: CallOrder::default(),
        running: JoinSet::new(),
        retries: HashMap::new(),
        paused_until: None,
        trouble: None,
        logged_at: None,
        has_logged_absent_value: false,
    };
    loop {
        sender.follow_configuration();
        sender.start_calls();
        let wake_at = sender.paused_until.or(sender.order.next_retry());
        tokio::select! {
            biased;
            Some(finished) = sender.running.join_next() => sender.finish(finished.expect("a call does not panic")),
            // A reload may have mended the webhook, so it ends any wait but one that the endpoint asked for.
            Ok(()) = sender.destinations.changed() => sender.order.end_all_delays(),
            () = signals.retry.notified() => {
                sender.paused_until = None;
                sender.order.end_all_delays();
                sender.store_state();
            }
            () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {
                sender.paused_until = None;
                sender.order.end_delays_until(Instant::now());
            }
            entries = sender.cursor.next(CALLS_PER_READ) => {
                sender.follow_configuration();
                entries.into_iter().for_each(|entry| sender.add(entry));
            }
        }
        // Calls that fail without a request would otherwise hold the thread.
        tokio::task::yield_now().await;
    }
}

/// Calls with the same hash keep their order.
fn device_hash(call: &Call) -> u64 {
    xxh3_64(
        call.device
            .as_deref()
            .unwrap_or(&call.trigger.topic)
            .as_bytes(),
    )
}

impl Sender {
    fn follow_configuration(&mut self) {
        let destinations = self.destinations.borrow();
        self.webhook = destinations
            .webhooks
            .iter()
            .find(|webhook| webhook.name == self.name)
            .cloned();
    }

    fn add(&mut self, Entry { id, item, .. }: Entry) {
        match item {
            Some(Item::Call(call, _)) => self.order.add(id, device_hash(&call)),
            _ => self.end(id, Err("its stored form is damaged")),
        }
    }

    fn start_calls(&mut self) {
        let Some(webhook) = self.webhook.clone() else {
            self.paused_until = None;
            return self.give_up_beyond(0, "the webhook is no longer in the configuration");
        };
        while self.paused_until.is_none()
            && let Some(id) = self.order.start(webhook.concurrency)
        {
            match self.cursor.entry(id) {
                Some(Entry {
                    queued,
                    item: Some(Item::Call(call, call_id)),
                    ..
                }) => {
                    let call_id = call
                        .event_id(&self.destinations.borrow().prefix)
                        .unwrap_or(call_id);
                    let progress = self
                        .retries
                        .get_mut(&id)
                        .map(|retry| std::mem::take(&mut retry.progress));
                    let (http, webhook) = (self.http.clone(), webhook.clone());
                    self.running.spawn(async move {
                        let attempt = attempt(
                            &http,
                            &webhook,
                            &call,
                            &call_id,
                            progress.unwrap_or_default(),
                            |_| {},
                        )
                        .await;
                        Finished {
                            id,
                            queued,
                            attempt,
                        }
                    });
                }
                Some(_) => self.end(id, Err("its stored form is damaged")),
                None => self.order.delay(id, Instant::now() + FIRST_WAIT),
            }
        }
        if let Some(most) = webhook.max_waiting {
            self.give_up_beyond(most, "more calls were waiting than `max_waiting` allows");
        }
    }

    fn give_up_beyond(&mut self, most: usize, reason: &str) {
        while self.order.len() > most
            && let Some(id) = self.order.oldest_not_running()
        {
            self.end(id, Err(reason));
        }
    }

    fn finish(
        &mut self,
        Finished {
            id,
            queued,
            attempt,
        }: Finished,
    ) {
        self.note_absent_values(&attempt.absent, id);
        let reason = match attempt.verdict {
            Verdict::Proceed => return self.end(id, Ok(())),
            Verdict::Fail(reason) => return self.end(id, Err(&reason)),
            Verdict::Retry(reason) => printable(&reason).into_owned(),
        };
        let asked_wait = attempt.retry_after.unwrap_or_default();
        if !asked_wait.is_zero() {
            if self.paused_until.is_none() {
                warn!(
                    "webhook {}: all its calls wait for {:.0} seconds, as the endpoint's Retry-After asks. `telerule outbox retry` ends the wait",
                    self.name,
                    asked_wait.as_secs_f64().ceil()
                );
            }
            self.paused_until = self.paused_until.max(Some(Instant::now() + asked_wait));
        }
        // Counted from `queued`, or a long queue behind a dead endpoint would take that long for each call.
        let retry_for = self
            .webhook
            .as_ref()
            .map(|webhook| webhook.retry_for)
            .unwrap_or_default();
        match Duration::try_from_secs_f64(queued + retry_for.as_secs_f64() - clock::now()) {
            Ok(left) if asked_wait <= left => self.try_again(id, attempt.progress, left, &reason),
            _ => self.end(id, Err(&format!("{reason}, and `retry_for` has run out"))),
        }
        if self.paused_until.is_some() || !self.retries.is_empty() {
            self.trouble = Some(reason);
            self.store_state();
        }
    }

    fn try_again(&mut self, id: i64, progress: Progress, within: Duration, reason: &str) {
        metrics::count_call(&self.name, "retried");
        self.cursor.count(|it| it.note_error(reason, false));
        let cause = |reason: &str| reason.split(':').next().map(str::to_owned);
        let is_new_cause = self.trouble.as_deref().and_then(cause) != cause(reason);
        if is_new_cause || self.logged_at.is_none_or(|at| at.elapsed() >= LOG_EVERY) {
            warn!(
                "webhook {}: {reason}; the call waits and will be tried again",
                self.name
            );
            self.logged_at = Some(Instant::now());
        }
        let earlier = self.retries.remove(&id).map(|retry| retry.backoff);
        let mut backoff = earlier.unwrap_or(Backoff::new(FIRST_WAIT, LONGEST_WAIT));
        self.order
            .delay(id, Instant::now() + backoff.next_wait().min(within));
        self.retries.insert(id, Retry { progress, backoff });
    }

    fn end(&mut self, id: i64, outcome: Result<(), &str>) {
        self.order.remove(id);
        self.retries.remove(&id);
        metrics::count_call(
            &self.name,
            if outcome.is_ok() {
                "delivered"
            } else {
                "failed"
            },
        );
        self.cursor.count(|it| match outcome {
            Ok(()) => it.note_delivered(),
            Err(reason) => it.note_error(reason, true),
        });
        match outcome {
            Ok(()) => self.cursor.settle(id),
            Err(reason) => self.cursor.fail(id, reason),
        }
        let is_over = self.retries.is_empty()
            && self.paused_until.is_none()
            && (outcome.is_ok() || self.order.len() == 0);
        if is_over && self.trouble.take().is_some() {
            if outcome.is_ok() {
                info!("webhook {} is being answered again", self.name);
            }
            self.store_state();
        }
    }

    fn store_state(&self) {
        let next_attempt = self
            .paused_until
            .max(self.order.next_retry())
            .filter(|_| self.trouble.is_some());
        self.cursor.set_state(QueueState {
            error: self.trouble.clone(),
            next_attempt: next_attempt.map(|at| clock::now() + (at - Instant::now()).as_secs_f64()),
            memo: Vec::new(),
        });
    }

    fn note_absent_values(&mut self, absent: &[Fault], id: i64) {
        let Some(first) = absent.first().filter(|_| !self.retries.contains_key(&id)) else {
            return;
        };
        metrics::count_absent_values(&self.name, absent.len());
        if !std::mem::replace(&mut self.has_logged_absent_value, true) {
            warn!(
                "webhook {}: {}, so it is sent as empty text, or as null. Further ones are only counted",
                self.name,
                printable(&first.to_string())
            );
        }
    }
}
