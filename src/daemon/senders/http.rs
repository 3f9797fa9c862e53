//! One HTTP exchange. Nothing that leaves here names the URL or a header, which may hold secrets.

use std::collections::HashMap;
use std::error::Error;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use reqwest::header::{CONTENT_LENGTH, RETRY_AFTER};
use reqwest::{Client, Method, redirect};
use rustls::pki_types::CertificateDer;
use url::{Host, Url};

use crate::config::explain_tls;
use crate::daemon::{clock, tls};
use crate::engine::forward::Request;

/// The rest of an answer is not read.
const MAX_BODY_BYTES: usize = 1 << 20;

/// The most of a `Retry-After` that is obeyed. Some services have sent milliseconds in it.
const LONGEST_ASKED_WAIT: Duration = Duration::from_secs(600);

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
    /// Why the body did not come to its end, if it did not.
    pub body_failure: Option<String>,
    pub retry_after: Option<Duration>,
}

pub enum Failure {
    /// The request could never be sent.
    Malformed(String),
    Network(String),
}

/// The authorities that a client trusts, and whether it goes without a proxy.
type ClientKind = (Vec<Vec<u8>>, bool);

/// Keeps connections open between requests. Its clones share them.
#[derive(Clone, Default)]
pub struct Http {
    clients: Arc<Mutex<HashMap<ClientKind, Client>>>,
    ignores_proxy: bool,
    reads_all: bool,
}

impl Http {
    pub fn without_proxy() -> Http {
        Http {
            ignores_proxy: true,
            ..Http::default()
        }
    }

    /// For our own API, whose answers may be of any size.
    pub fn reading_all() -> Http {
        Http {
            reads_all: true,
            ..Http::default()
        }
    }

    pub async fn send(&self, request: Request, timeout: Duration) -> Result<Answer, Failure> {
        let url = Url::parse(&request.url)
            .map_err(|error| Failure::Malformed(format!("bad URL: {error}")))?;
        let method = Method::from_bytes(request.method.as_bytes())
            .map_err(|error| Failure::Malformed(error.to_string()))?;
        // Some servers answer 411 without it, and the client leaves it out for an empty body.
        let needs_length = request.body.is_empty()
            && matches!(method, Method::POST | Method::PUT | Method::PATCH)
            && !request
                .headers
                .iter()
                .any(|(name, _)| name.eq_ignore_ascii_case("content-length"));
        let mut builder = self
            .client(request.authorities, &url)?
            .request(method, url)
            .timeout(timeout);
        if needs_length {
            builder = builder.header(CONTENT_LENGTH, 0);
        }
        for (name, value) in request.headers {
            // As text, only ASCII would be taken.
            builder = builder.header(name, value.as_bytes());
        }
        let mut response = builder.body(request.body).send().await.map_err(failure)?;
        let retry_after = response
            .headers()
            .get(RETRY_AFTER)
            .and_then(|value| value.to_str().ok());
        let retry_after = retry_after.and_then(|value| wait_asked_for(value, clock::now()));
        let (mut body, mut body_failure) = (Vec::new(), None);
        while self.reads_all || body.len() < MAX_BODY_BYTES {
            match response.chunk().await.map_err(failure) {
                Ok(Some(chunk)) => body.extend_from_slice(&chunk),
                Ok(None) => break,
                Err(Failure::Network(cause) | Failure::Malformed(cause)) => {
                    body_failure = Some(cause);
                    break;
                }
            }
        }
        Ok(Answer {
            status: response.status().as_u16(),
            body,
            body_failure,
            retry_after,
        })
    }

    fn client(&self, authorities: Vec<Vec<u8>>, url: &Url) -> Result<Client, Failure> {
        let local = match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        let direct = local || self.ignores_proxy;
        let key = (authorities, direct);
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = clients.get(&key) {
            return Ok(client.clone());
        }
        let trusted: Vec<_> = key.0.iter().cloned().map(CertificateDer::from).collect();
        let tls = tls::client(&trusted, None)
            .map_err(|error| Failure::Malformed(format!("bad `ca`: {error}")))?;
        let builder = Client::builder()
            .tls_backend_preconfigured(tls)
            .redirect(redirect::Policy::none())
            .user_agent(concat!("telerule/", env!("CARGO_PKG_VERSION")));
        // A proxy from the environment would reach its own machine instead of ours.
        let client = if direct { builder.no_proxy() } else { builder }
            .build()
            .map_err(failure)?;
        clients.insert(key, client.clone());
        Ok(client)
    }
}

fn failure(error: reqwest::Error) -> Failure {
    let (malformed, timed_out) = (error.is_builder(), error.is_timeout());
    let error = error.without_url();
    let root = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source()).last();
    match root.map(describe).unwrap_or_default() {
        _ if timed_out => Failure::Network("no answer in time".into()),
        cause if malformed => Failure::Malformed(cause),
        cause => Failure::Network(cause),
    }
}

fn describe(mut error: &(dyn Error + 'static)) -> String {
    while let Some(inner) = error
        .downcast_ref::<std::io::Error>()
        .and_then(std::io::Error::get_ref)
    {
        error = inner;
    }
    error
        .downcast_ref()
        .map_or_else(|| error.to_string(), explain_tls)
}

/// `Retry-After` is seconds or a date.
fn wait_asked_for(value: &str, now: f64) -> Option<Duration> {
    let until = || {
        chrono::DateTime::parse_from_rfc2822(value)
            .ok()
            .map(|date| date.timestamp() as f64 - now)
    };
    let seconds = value.trim().parse::<f64>().ok().or_else(until)?;
    (seconds >= 0.0).then(|| Duration::from_secs_f64(seconds.min(LONGEST_ASKED_WAIT.as_secs_f64())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_in_the_future() {
        for (value, seconds) in [
            ("120", Some(120)),
            ("Tue, 14 Nov 2023 22:13:50 GMT", Some(30)),
            ("Tue, 14 Nov 2023 22:13:00 GMT", None),
            ("43323", Some(600)),
            ("NaN", None),
            ("-1", None),
            ("soon", None),
        ] {
            assert_eq!(
                wait_asked_for(value, 1_700_000_000.0),
                seconds.map(Duration::from_secs),
                "{value}"
            );
        }
    }
}
