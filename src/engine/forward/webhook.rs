//! Webhooks: what triggers one, and the requests of its chain. Sending them is the daemon's work.

use std::sync::Arc;
use std::time::Duration;

use super::envelope::{Envelope, Formula};
use super::secret::{Secret, starred};
use super::template::Template;
use super::trigger::Trigger;
use crate::engine::events::{About, Call};
use crate::engine::geofence::Geofences;
use crate::engine::surroundings::Surroundings;
use crate::lang::{Fault, Input, Tag, Value};

/// How much of a refusal is kept to show.
const QUOTED_BYTES: usize = 512;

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
    /// Calls at a time. Above 1, order is kept for each device and no longer for all.
    pub concurrency: usize,
    /// Beyond this many, its oldest calls become dead letters.
    pub max_waiting: Option<usize>,
    /// What an endpoint might repeat in its answer, and must not be shown.
    pub secrets: Vec<Secret>,
    /// A `${NAME}` of its requests that the environment lacks. The daemon does not start with one.
    pub unset_variable: Option<String>,
    pub geofences: Arc<Geofences>,
}

impl Webhook {
    pub(super) fn templates(&self) -> impl Iterator<Item = &Template> {
        self.steps.iter().flat_map(|step| {
            step.headers
                .iter()
                .map(|(_, value)| value)
                .chain(&step.body)
                .chain([&step.url])
        })
    }

    /// A call is stored, so it takes no more of its device than the templates read.
    pub(super) fn about(&self, around: &Surroundings) -> About {
        let mut inputs = self
            .templates()
            .flat_map(Template::schemas)
            .flat_map(|schema| schema.inputs());
        let reads_metadata =
            inputs.any(|(_, input)| matches!(input, Input::Metadata(_) | Input::AllMetadata));
        About {
            metadata: around.metadata.filter(|_| reads_metadata).cloned(),
            position: around
                .position
                .filter(|_| self.templates().any(Template::reads_position)),
        }
    }

    pub fn starred(&self, text: &str) -> String {
        starred(text, &self.secrets)
    }

    /// The start of an answer, to follow the reason for a failure.
    fn quote(&self, body: &[u8]) -> String {
        let text = self.starred(String::from_utf8_lossy(body).trim());
        if text.is_empty() {
            text
        } else {
            format!(": {}", &text[..text.floor_char_boundary(QUOTED_BYTES)])
        }
    }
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
    pub validation_reads_body: bool,
    pub reads_earlier_bodies: bool,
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
    /// The values that its body and headers name and the message lacks.
    pub absent: Vec<Fault>,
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

/// How far a call has got through its webhook's requests.
#[derive(Default)]
pub struct Progress {
    /// The bodies of the answers so far.
    results: Vec<Value>,
    response: Value,
    broken: bool,
}

/// A call on its way through a webhook's requests.
pub struct Chain<'a> {
    message: Envelope<'a>,
    pub progress: Progress,
}

impl<'a> Chain<'a> {
    pub fn new(call: &'a Call, progress: Progress) -> Chain<'a> {
        let around = Surroundings {
            device: call.device.as_deref(),
            metadata: call.about.metadata.as_ref(),
            position: call.about.position,
            ..Surroundings::default()
        };
        Chain {
            message: Envelope::of(&call.trigger, call.time).within(around),
            progress,
        }
    }

    /// Whether `validate` or a later request reads the body of the answer to the present one.
    pub fn reads_answer(&self, webhook: &Webhook) -> bool {
        let Some((step, later)) = webhook
            .steps
            .get(self.position()..)
            .and_then(<[Step]>::split_first)
        else {
            return false;
        };
        step.validation_reads_body || later.iter().any(|step| step.reads_earlier_bodies)
    }

    /// How many requests have been answered.
    pub fn position(&self) -> usize {
        self.progress.results.len()
    }

    /// The request to send now; `None` at the end.
    pub fn request(&self, webhook: &Webhook) -> Option<Result<Request, Fault>> {
        webhook
            .steps
            .get(self.position())
            .filter(|_| !self.progress.broken)
            .map(|step| {
                self.render(
                    step,
                    &Surroundings {
                        geofences: Some(&*webhook.geofences),
                        ..self.message.around
                    },
                )
            })
    }

    fn names(&self) -> Value {
        self.message.names(&[
            ("results", self.progress.results.clone().into()),
            ("response", self.progress.response.clone()),
        ])
    }

    fn render(&self, step: &Step, around: &Surroundings) -> Result<Request, Fault> {
        let names = self.names();
        let url = step.url.render(&names, around)?;
        let mut absent = Vec::new();
        let mut render =
            |template: &Template| template.render_leniently(&names, around, &mut absent);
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
            absent,
        })
    }

    /// Takes the answer to the last [`Chain::request`].
    pub fn judge(&mut self, webhook: &Webhook, status: u16, body: &[u8]) -> Verdict {
        let validate = webhook
            .steps
            .get(self.position())
            .and_then(|step| step.validate.as_ref());
        let quote = || webhook.quote(body);
        let body = Envelope::new("", body, &[], 0.0).parsed();
        let response = [("status", f64::from(status).into()), ("body", body.clone())]
            .into_iter()
            .collect();
        let earlier_response = std::mem::replace(&mut self.progress.response, response);
        self.progress.results.push(body);
        let answered = format!("the endpoint answered {status}");
        let verdict = match validate {
            Some((check, _)) if check.passes(&self.names(), &self.message.around) == Ok(true) => {
                Verdict::Proceed
            }
            Some((_, OnInvalid::Retry)) => {
                Verdict::Retry(format!("{answered}, which fails `validate`{}", quote()))
            }
            Some((_, action)) => {
                self.progress.broken = *action == OnInvalid::Break;
                Verdict::Proceed
            }
            None => match status {
                200..300 => Verdict::Proceed,
                408 | 429 | 500.. => Verdict::Retry(answered + &quote()),
                _ => Verdict::Fail(answered + &quote()),
            },
        };
        if verdict != Verdict::Proceed {
            self.progress.results.pop();
            self.progress.response = earlier_response;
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
