//! An HTTP or HTTPS server that records requests and answers as a test tells it to.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::IntoResponse;
use axum::serve::Listener;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use super::{Certificates, eventually};

#[derive(Clone, Debug)]
pub struct Request {
    pub method: Method,
    /// With the query.
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    pub at: Instant,
}

impl Request {
    pub fn header(&self, name: &str) -> &str {
        str::from_utf8(self.headers[name].as_bytes()).unwrap()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).unwrap_or_else(|error| panic!("{error} in {}", self.body))
    }
}

#[derive(Clone, Copy)]
pub enum Reply {
    Status(u16),
    Body(&'static str),
    /// A status with one header.
    With(u16, &'static str, &'static str),
    Hang,
    /// A status with a body.
    Says(u16, &'static str),
    After(Duration, u16),
    /// A content type and a body.
    Typed(&'static str, &'static str),
}

pub struct Endpoint {
    pub url: String,
    requests: Arc<Mutex<Vec<Request>>>,
    _runtime: Runtime,
}

impl Endpoint {
    /// Gives the `replies` in turn, and 200 after them.
    pub fn http(replies: &[Reply]) -> Endpoint {
        let replies = replies.to_vec();
        Endpoint::start(
            move |index, _| replies.get(index).copied().unwrap_or(Reply::Status(200)),
            None,
        )
    }

    pub fn answering(
        reply: impl Fn(&Request) -> Reply + Clone + Send + Sync + 'static,
    ) -> Endpoint {
        Endpoint::start(move |_, request| reply(request), None)
    }

    pub fn https(certificates: &Certificates) -> Endpoint {
        Endpoint::start(
            |_, _| Reply::Status(200),
            Some(Arc::new(certificates.server_config()).into()),
        )
    }

    fn start(
        reply: impl Fn(usize, &Request) -> Reply + Clone + Send + Sync + 'static,
        tls: Option<TlsAcceptor>,
    ) -> Endpoint {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!(
            "{}://{}",
            if tls.is_some() { "https" } else { "http" },
            listener.local_addr().unwrap()
        );
        let requests = Arc::new(Mutex::new(Vec::new()));
        let record = requests.clone();
        let router = Router::new().fallback(
            move |method: Method, uri: Uri, headers: HeaderMap, body: String| {
                let mut record = record.lock().unwrap();
                let request = Request {
                    method,
                    path: uri.to_string(),
                    headers,
                    body,
                    at: Instant::now(),
                };
                let reply = reply(record.len(), &request);
                record.push(request);
                async move {
                    let status = |code| StatusCode::from_u16(code).unwrap();
                    match reply {
                        Reply::Typed(kind, body) => {
                            ([("content-type", kind)], body).into_response()
                        }
                        Reply::Status(code) => status(code).into_response(),
                        Reply::Body(body) => body.into_response(),
                        Reply::With(code, name, value) => {
                            (status(code), [(name, value)]).into_response()
                        }
                        Reply::Says(code, body) => (status(code), body).into_response(),
                        Reply::After(delay, code) => {
                            tokio::time::sleep(delay).await;
                            status(code).into_response()
                        }
                        Reply::Hang => std::future::pending().await,
                    }
                }
            },
        );
        match tls {
            Some(acceptor) => {
                runtime.spawn(axum::serve(Encrypted(listener, acceptor), router).into_future())
            }
            None => runtime.spawn(axum::serve(listener, router).into_future()),
        };
        Endpoint {
            url,
            requests,
            _runtime: runtime,
        }
    }

    pub fn requests(&self) -> Vec<Request> {
        self.requests.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<Request> {
        eventually(&format!("{count} requests"), || {
            Some(self.requests()).filter(|all| all.len() >= count)
        })
    }
}

struct Encrypted(TcpListener, TlsAcceptor);

impl Listener for Encrypted {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            let (stream, peer) = Listener::accept(&mut self.0).await;
            if let Ok(stream) = self.1.accept(stream).await {
                return (stream, peer);
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.0.local_addr()
    }
}
