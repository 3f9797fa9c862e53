//! Who may use the API and the console, how much at once, and what a browser may do with the answers.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use axum::http::uri::Authority;
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use ring::hmac;
use tokio::sync::Semaphore;

use super::{Refusal, console};
use crate::config::HttpSettings;

const REQUESTS_AT_ONCE: usize = 64;
const PATIENCE: Duration = Duration::from_secs(30);

const HEADERS: [(HeaderName, &str); 4] = [
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
    (
        HeaderName::from_static("cross-origin-resource-policy"),
        "same-origin",
    ),
];

/// Trusted Types make the browser itself refuse any text that a script would turn into markup.
fn policy(settings: &HttpSettings) -> HeaderValue {
    let tiles = settings
        .tiles
        .as_ref()
        .map(|tiles| format!(" {}", tiles.origin));
    let policy = format!(
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{}; connect-src 'self'; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; \
         trusted-types 'none'",
        tiles.unwrap_or_default()
    );
    HeaderValue::try_from(policy).expect("an origin is ASCII")
}

pub struct Guard {
    policy: HeaderValue,
    is_on_loopback: bool,
    /// The token's tag. Comparing tags takes the same time whatever is presented.
    token: Option<(hmac::Key, hmac::Tag)>,
    requests: Semaphore,
}

impl Guard {
    pub fn new(settings: &HttpSettings) -> Guard {
        let token = settings.token.as_ref().map(|token| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, b"telerule");
            let tag = hmac::sign(&key, token.expose().as_bytes());
            (key, tag)
        });
        Guard {
            policy: policy(settings),
            is_on_loopback: settings.is_on_loopback(),
            token,
            requests: Semaphore::new(REQUESTS_AT_ONCE),
        }
    }

    /// On loopback the danger is a page from elsewhere in the user's own browser, which these two headers give away.
    fn check_place(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let text = |name| {
            headers
                .get(name)
                .map(|value: &HeaderValue| value.to_str().unwrap_or("?"))
        };
        let (host, origin) = (text(header::HOST), text(header::ORIGIN));
        let is_foreign = |origin: &str| {
            origin
                .strip_prefix("http://")
                .is_none_or(|rest| Some(rest) != host)
        };
        let cause = match self.is_on_loopback {
            false if self.token.is_none() => {
                "the API and the console are off, as the daemon listens beyond loopback: set `token` under [http]"
            }
            true if host.is_some_and(|host| !names_loopback(host)) => {
                "this `Host` is refused, as the daemon listens on loopback: use localhost or 127.0.0.1"
            }
            true if origin.is_some_and(is_foreign) => {
                "this `Origin` is refused: from a browser, only the console itself may call the API"
            }
            _ => return Ok(()),
        };
        Err(Refusal::new(StatusCode::FORBIDDEN, cause))
    }

    fn is_authorized(&self, headers: &HeaderMap) -> bool {
        let Some((key, tag)) = &self.token else {
            return true;
        };
        let credentials = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        credentials.is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case("bearer")
                && hmac::verify(key, token.trim().as_bytes(), tag.as_ref()).is_ok()
        })
    }

    async fn admit(&self, request: Request, next: Next) -> Result<Response, Refusal> {
        self.check_place(request.headers())?;
        // A browser fetches the console's files without the token. They hold no data, and the page asks for it.
        let path = request.uri().path();
        if !path.starts_with(console::FILES) && !self.is_authorized(request.headers()) {
            let cause = "the token is missing or wrong: send `Authorization: Bearer` with the `token` under [http]";
            let body = match (request.method(), path) {
                (&Method::GET, "/") => console::PAGE.into_response(),
                _ => Refusal::new(StatusCode::UNAUTHORIZED, cause).into_response(),
            };
            return Ok((
                StatusCode::UNAUTHORIZED,
                [(header::WWW_AUTHENTICATE, "Bearer")],
                body,
            )
                .into_response());
        }
        let answer = async {
            let _turn = self.requests.acquire().await;
            next.run(request).await
        };
        let late = |_| {
            Refusal::busy(format!(
                "there was no answer in {} seconds: try again",
                PATIENCE.as_secs()
            ))
        };
        tokio::time::timeout(PATIENCE, answer).await.map_err(late)
    }
}

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let policy = [(header::CONTENT_SECURITY_POLICY, guard.policy.clone())];
    (HEADERS, policy, guard.admit(request, next).await).into_response()
}

/// Any port will do, so that a tunnel works.
fn names_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let address = authority.host().trim_matches(['[', ']']).parse::<IpAddr>();
        authority.host().eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|it| it.to_canonical().is_loopback())
    })
}
