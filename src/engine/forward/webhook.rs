//! Webhooks: what triggers one, and the requests of its chain. Sending them is the daemon's work.

use std::time::Duration;

use super::envelope::{Envelope, Formula};
use super::secret::Secret;
use super::template::Template;
use super::trigger::Trigger;
use crate::engine::Call;
use crate::lang::{Fault, Tag, Value};

#[derive(Debug)]
pub struct Webhook {
    pub name: String,
    /// One message makes one call, however many of these take it.
    pub triggers: Vec<Trigger>,
    pub steps: Vec<Step>,
    /// Signing keys.
    pub keys: Vec<Secret<Vec<u8>>>,
    pub retry_for: Duration,
    pub timeout: Duration,
}

/// One request of a chain.
#[derive(Debug)]
pub struct Step {
    pub method: String,
    pub url: Template,
    pub headers: Vec<(String, Template)>,
    /// Without one the body is the payload, unless the method takes none.
    pub body: Option<Template>,
    /// DER certificates to trust in place of the system's.
    pub authorities: Vec<Vec<u8>>,
    /// Takes the place of the check of the status.
    pub validate: Option<(Formula, OnInvalid)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnInvalid {
    Break,
    Skip,
    Retry,
}

/// Ready to send. It holds secrets, so it cannot be printed or stored.
pub struct Request {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub authorities: Vec<Vec<u8>>,
}

/// What follows from an answer.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// With the next request, if there is one.
    Proceed,
    Retry(String),
    Fail(String),
}

impl Call {
    /// The `id` of the rule result that triggered it, if one did.
    pub fn event_id(&self, prefix: &str) -> Option<String> {
        self.trigger
            .topic
            .strip_prefix(prefix)?
            .strip_prefix("/rule/")?;
        Some(
            Envelope::of(&self.trigger, self.time)
                .json()?
                .member("id")?
                .as_text()?
                .to_owned(),
        )
    }
}

/// A call on its way through a webhook's requests.
pub struct Chain<'a> {
    message: Envelope<'a>,
    /// The bodies of the answers so far.
    results: Vec<Value>,
    response: Value,
    broken: bool,
}

impl<'a> Chain<'a> {
    pub fn new(call: &'a Call) -> Chain<'a> {
        Chain {
            message: Envelope::of(&call.trigger, call.time),
            results: Vec::new(),
            response: Value::Null,
            broken: false,
        }
    }

    /// How many requests have been answered.
    pub fn position(&self) -> usize {
        self.results.len()
    }

    /// The request to send now; `None` at the end.
    pub fn request(&self, webhook: &Webhook) -> Option<Result<Request, Fault>> {
        webhook
            .steps
            .get(self.position())
            .filter(|_| !self.broken)
            .map(|step| self.render(step))
    }

    fn names(&self) -> Value {
        self.message.names(&[
            ("results", self.results.clone().into()),
            ("response", self.response.clone()),
        ])
    }

    fn render(&self, step: &Step) -> Result<Request, Fault> {
        let names = self.names();
        let render = |template: &Template| template.render(&names, self.message.time);
        let url = render(&step.url)?;
        if dot_segments(&url) > dot_segments(&step.url.skeleton("x")) {
            return Err(Fault::new(
                Tag::Value,
                "a value of `.` or `..` would change the URL's path",
            ));
        }
        let headers = step
            .headers
            .iter()
            .map(|(name, value)| Ok((name.clone(), render(value)?)));
        let mut headers = headers.collect::<Result<Vec<_>, Fault>>()?;
        let (body, is_json) = match &step.body {
            Some(template) => (
                render(template)?.into_bytes(),
                template.context == super::Context::Json,
            ),
            None if matches!(step.method.as_str(), "GET" | "HEAD") => (Vec::new(), false),
            None => (self.message.payload.to_vec(), self.message.json().is_some()),
        };
        if !body.is_empty()
            && !headers
                .iter()
                .any(|(name, _)| name.eq_ignore_ascii_case("content-type"))
        {
            let kind = if is_json {
                "application/json"
            } else {
                "text/plain; charset=utf-8"
            };
            headers.push(("Content-Type".into(), kind.into()));
        }
        Ok(Request {
            method: step.method.clone(),
            url,
            headers,
            body,
            authorities: step.authorities.clone(),
        })
    }

    /// Takes the answer to the last [`Chain::request`].
    pub fn judge(&mut self, webhook: &Webhook, status: u16, body: &[u8]) -> Verdict {
        let validate = webhook
            .steps
            .get(self.position())
            .and_then(|step| step.validate.as_ref());
        let body = Envelope::new("", body, &[], 0.0).parsed();
        let response = [("status", f64::from(status).into()), ("body", body.clone())]
            .into_iter()
            .collect();
        let earlier_response = std::mem::replace(&mut self.response, response);
        self.results.push(body);
        let answered = format!("the endpoint answered {status}");
        let verdict = match validate {
            Some((check, _)) if check.passes(&self.names(), self.message.time) == Ok(true) => {
                Verdict::Proceed
            }
            Some((_, OnInvalid::Retry)) => {
                Verdict::Retry(format!("{answered}, which fails `validate`"))
            }
            Some((_, action)) => {
                self.broken = *action == OnInvalid::Break;
                Verdict::Proceed
            }
            None => match status {
                200..300 => Verdict::Proceed,
                408 | 429 | 500.. => Verdict::Retry(answered),
                _ => Verdict::Fail(answered),
            },
        };
        if verdict != Verdict::Proceed {
            self.results.pop();
            self.response = earlier_response;
        }
        verdict
    }
}

/// Percent-encoding does not protect these: clients and servers resolve `%2E%2E` too.
fn dot_segments(url: &str) -> usize {
    url.split(['?', '#'])
        .take(1)
        .flat_map(|path| path.split('/'))
        .filter(|part| matches!(*part, "." | ".."))
        .count()
}
