//! One webhook's queue, first in, first out.

use std::convert::Infallible;
use std::time::Duration;

use tokio::sync::watch;
use tracing::{info, warn};

use super::http::{Failure, Http};
use super::{Destinations, signature};
use crate::daemon::backoff::Backoff;
use crate::daemon::queues::Cursor;
use crate::daemon::store::outbox::{Entry, Item};
use crate::daemon::{clock, metrics};
use crate::engine::Call;
use crate::engine::forward::{Chain, Verdict};
use crate::lang::text::printable;

const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
const CALLS_PER_READ: usize = 64;

struct Sender {
    name: String,
    destinations: watch::Receiver<Destinations>,
    http: Http,
    /// Why the last attempt failed, so that a lasting trouble is logged once.
    trouble: Option<String>,
}

pub async fn run(
    name: String,
    mut cursor: Cursor,
    destinations: watch::Receiver<Destinations>,
) -> Infallible {
    let mut sender = Sender {
        name,
        destinations,
        http: Http::default(),
        trouble: None,
    };
    loop {
        for Entry { id, queued, item } in cursor.next(CALLS_PER_READ).await {
            let outcome = match item {
                Some(Item::Call(call, call_id)) => sender.deliver(&call, call_id, queued).await,
                _ => Err("its stored form is damaged".into()),
            };
            metrics::count_call(
                &sender.name,
                if outcome.is_ok() {
                    "delivered"
                } else {
                    "failed"
                },
            );
            match outcome {
                Ok(()) => cursor.settle(id),
                Err(reason) => cursor.fail(id, &reason),
            }
            // Calls that fail without a request would otherwise hold the thread.
            tokio::task::yield_now().await;
        }
    }
}

impl Sender {
    /// `retry_for` counts from `queued`, or a long queue behind a dead endpoint would take that long for each call.
    async fn deliver(&mut self, call: &Call, call_id: String, queued: f64) -> Result<(), String> {
        let call_id = call
            .event_id(&self.destinations.borrow().prefix)
            .unwrap_or(call_id);
        let mut chain = Chain::new(call);
        let mut backoff = Backoff::new(FIRST_WAIT, LONGEST_WAIT);
        loop {
            let webhook = self
                .destinations
                .borrow_and_update()
                .webhooks
                .iter()
                .find(|hook| hook.name == self.name)
                .cloned();
            let webhook = webhook.ok_or("the webhook is no longer in the configuration")?;
            let Some(request) = chain.request(&webhook) else {
                return Ok(());
            };
            let mut request = request.map_err(|fault| format!("a template failed: {fault}"))?;
            let id = match chain.position() {
                0 => call_id.clone(),
                position => format!("{call_id}-{}", position + 1),
            };
            request.headers.extend(signature::headers(
                &id,
                clock::now() as u64,
                &request.body,
                &webhook.keys,
            ));

            let (verdict, asked_wait) = match self.http.send(request, webhook.timeout).await {
                Ok(answer) => (
                    chain.judge(&webhook, answer.status, &answer.body),
                    answer.retry_after,
                ),
                Err(Failure::Network(cause)) => (Verdict::Retry(cause), None),
                Err(Failure::Malformed(cause)) => (Verdict::Fail(cause), None),
            };
            match verdict {
                Verdict::Proceed => {
                    backoff.reset();
                    if self.trouble.take().is_some() {
                        info!("webhook {} is being answered again", self.name);
                    }
                }
                Verdict::Fail(reason) => return Err(reason),
                Verdict::Retry(reason) => {
                    let left = Duration::try_from_secs_f64(
                        queued + webhook.retry_for.as_secs_f64() - clock::now(),
                    );
                    let Some(left) = left
                        .ok()
                        .filter(|left| asked_wait.unwrap_or_default() <= *left)
                    else {
                        return Err(format!("{reason}, and `retry_for` has run out"));
                    };
                    self.wait(
                        reason,
                        backoff
                            .next_wait()
                            .min(left)
                            .max(asked_wait.unwrap_or_default()),
                        asked_wait.is_some(),
                    )
                    .await;
                }
            }
        }
    }

    /// A reload may have mended the webhook, so it ends any wait but one that the endpoint asked for.
    async fn wait(&mut self, reason: String, wait: Duration, asked_for: bool) {
        metrics::count_call(&self.name, "retried");
        if self.trouble.as_ref() != Some(&reason) {
            warn!(
                "webhook {}: {}; its calls wait and will be tried again",
                self.name,
                printable(&reason)
            );
            self.trouble = Some(reason);
        }
        tokio::select! {
            () = tokio::time::sleep(wait) => {}
            Ok(()) = self.destinations.changed(), if !asked_for => {}
        }
    }
}
