//! One try at a webhook's call: its requests in turn, until all are answered or one fails.

use std::time::Duration;

use super::http::{Answer, Failure, Http};
use super::signature;
use crate::daemon::clock;
use crate::engine::Call;
use crate::engine::forward::{Chain, Progress, Request, Verdict, Webhook};
use crate::lang::Fault;

pub struct Attempt {
    /// `Proceed` means that the call is done.
    pub verdict: Verdict,
    pub progress: Progress,
    pub retry_after: Option<Duration>,
    pub absent: Vec<Fault>,
}

/// What passes between us and the endpoint, for whoever wants to show it.
pub enum Exchange<'a> {
    Request(&'a Request),
    Answer(&'a Answer),
}

pub async fn attempt(
    http: &Http,
    webhook: &Webhook,
    call: &Call,
    call_id: &str,
    progress: Progress,
    mut show: impl FnMut(Exchange),
) -> Attempt {
    let mut chain = Chain::new(call, progress);
    let (mut verdict, mut retry_after, mut absent) = (Verdict::Proceed, None, Vec::new());
    while verdict == Verdict::Proceed
        && let Some(request) = chain.request(webhook)
    {
        let mut request = match request {
            Ok(request) => request,
            Err(fault) => {
                verdict = Verdict::Fail(format!("a template failed: {fault}"));
                break;
            }
        };
        absent.append(&mut request.absent);
        let id = match chain.position() {
            0 => call_id.to_owned(),
            position => format!("{call_id}-{}", position + 1),
        };
        request.headers.extend(signature::headers(
            &id,
            clock::now() as u64,
            &request.body,
            &webhook.keys,
        ));
        show(Exchange::Request(&request));
        (verdict, retry_after) = match http.send(request, webhook.timeout).await {
            Ok(answer) => {
                show(Exchange::Answer(&answer));
                (judge(&mut chain, webhook, &answer), answer.retry_after)
            }
            Err(Failure::Network(cause)) => (Verdict::Retry(cause), None),
            Err(Failure::Malformed(cause)) => (Verdict::Fail(cause), None),
        };
    }
    Attempt {
        verdict,
        progress: chain.progress,
        retry_after,
        absent,
    }
}

/// The status stands whatever becomes of a body that nothing reads.
fn judge(chain: &mut Chain, webhook: &Webhook, answer: &Answer) -> Verdict {
    let is_whole_json = || serde_json::from_slice::<serde_json::Map<_, _>>(&answer.body).is_ok();
    match &answer.body_failure {
        Some(cause) if chain.reads_answer(webhook) && !is_whole_json() => Verdict::Retry(format!(
            "the endpoint answered {}, but its body was cut short: {cause}",
            answer.status
        )),
        _ => chain.judge(webhook, answer.status, &answer.body),
    }
}
