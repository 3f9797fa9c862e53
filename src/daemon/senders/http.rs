//! One HTTP exchange. Nothing that leaves here names the URL or a header, which may hold secrets.

use std::collections::HashMap;
use std::error::Error;
use std::time::Duration;

use reqwest::header::RETRY_AFTER;
use reqwest::{Client, Method, redirect};
use rustls::pki_types::CertificateDer;
use url::{Host, Url};

use crate::daemon::{clock, tls};
use crate::engine::forward::Request;

/// The rest of an answer is not read.
const MAX_BODY_BYTES: usize = 1 << 20;

pub struct Answer {
    pub status: u16,
    pub body: Vec<u8>,
    pub retry_after: Option<Duration>,
}

pub enum Failure {
    /// The request could never be sent.
    Malformed(String),
    Network(String),
}

/// Keeps connections open between requests.
#[derive(Default)]
pub struct Http {
    /// By the authorities that they trust, and whether the host is this machine.
    clients: HashMap<(Vec<Vec<u8>>, bool), Client>,
}

impl Http {
    pub async fn send(&mut self, request: Request, timeout: Duration) -> Result<Answer, Failure> {
        let url = Url::parse(&request.url)
            .map_err(|error| Failure::Malformed(format!("bad URL: {error}")))?;
        let method = Method::from_bytes(request.method.as_bytes())
            .map_err(|error| Failure::Malformed(error.to_string()))?;
        let mut builder = self
            .client(request.authorities, &url)?
            .request(method, url)
            .timeout(timeout);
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
        let mut body = Vec::new();
        while body.len() < MAX_BODY_BYTES
            && let Some(chunk) = response.chunk().await.map_err(failure)?
        {
            body.extend_from_slice(&chunk);
        }
        Ok(Answer {
            status: response.status().as_u16(),
            body,
            retry_after,
        })
    }

    fn client(&mut self, authorities: Vec<Vec<u8>>, url: &Url) -> Result<Client, Failure> {
        let local = match url.host() {
            Some(Host::Ipv4(address)) => address.is_loopback(),
            Some(Host::Ipv6(address)) => address.is_loopback(),
            host => host == Some(Host::Domain("localhost")),
        };
        let key = (authorities, local);
        if let Some(client) = self.clients.get(&key) {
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
        let client = if local { builder.no_proxy() } else { builder }
            .build()
            .map_err(failure)?;
        self.clients.insert(key, client.clone());
        Ok(client)
    }
}

fn failure(error: reqwest::Error) -> Failure {
    let (malformed, timed_out) = (error.is_builder(), error.is_timeout());
    let error = error.without_url();
    let root = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source()).last();
    match root.map(ToString::to_string).unwrap_or_default() {
        _ if timed_out => Failure::Network("no answer in time".into()),
        cause if malformed => Failure::Malformed(cause),
        cause => Failure::Network(cause),
    }
}

/// `Retry-After` is seconds or a date.
fn wait_asked_for(value: &str, now: f64) -> Option<Duration> {
    let until = || {
        chrono::DateTime::parse_from_rfc2822(value)
            .ok()
            .map(|date| date.timestamp() as f64 - now)
    };
    let seconds = value
        .trim()
        .parse::<u32>()
        .ok()
        .map(f64::from)
        .or_else(until)?;
    Duration::try_from_secs_f64(seconds).ok()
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
