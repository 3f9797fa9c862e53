//! Calling the API of a running daemon.

use std::error::Error;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use serde_json::Value;

use crate::config::{self, DEFAULT_HTTP_ADDRESS, Options, Purpose};
use crate::daemon::senders::{Failure, Http};
use crate::engine::forward::Request;

const TIMEOUT: Duration = Duration::from_secs(60);

/// Where the daemon is.
#[derive(clap::Args)]
pub struct Address {
    /// The daemon's configuration, to find its address and token in
    #[arg(long, value_name = "PATH")]
    pub config: Option<PathBuf>,
    /// The daemon's HTTP address, such as 127.0.0.1:9464, or a URL
    #[arg(long, value_name = "ADDRESS", alias = "url")]
    http: Option<String>,
    /// The `token` under [http]
    #[arg(long, env = "TELERULE_TOKEN", hide_env_values = true)]
    token: Option<String>,
}

pub struct ApiClient {
    base: String,
    token: Option<String>,
}

impl ApiClient {
    pub fn new(address: Address, options: &Options) -> Result<ApiClient, Box<dyn Error>> {
        let options = Options {
            purpose: Purpose::Check,
            ..options.clone()
        };
        let http = address
            .config
            .map(|path| config::load(&path, &options))
            .transpose()?
            .map(|config| config.settings.http);
        let listen = http
            .as_ref()
            .map_or(DEFAULT_HTTP_ADDRESS, |http| http.listen);
        let listen = if listen.ip().is_unspecified() {
            SocketAddr::new(Ipv4Addr::LOCALHOST.into(), listen.port())
        } else {
            listen
        };
        let base = address.http.unwrap_or(listen.to_string());
        Ok(ApiClient {
            base: if base.contains("://") {
                base.trim_end_matches('/').into()
            } else {
                format!("http://{base}")
            },
            token: address
                .token
                .or_else(|| Some(http?.token?.expose().clone())),
        })
    }

    /// `path` follows `/api/v1`. A refusal is an error with the daemon's own words.
    pub fn call(
        &self,
        method: &str,
        path: &str,
        body: Option<Value>,
    ) -> Result<Value, Box<dyn Error>> {
        let request = Request {
            method: method.into(),
            url: format!("{}/api/v1{path}", self.base),
            headers: Vec::from_iter(
                self.token
                    .iter()
                    .map(|token| ("Authorization".into(), format!("Bearer {token}"))),
            ),
            body: body
                .map(|body| body.to_string().into_bytes())
                .unwrap_or_default(),
            authorities: Vec::new(),
            absent: Vec::new(),
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let answer = runtime.block_on(Http::reading_all().send(request, TIMEOUT)).map_err(|(Failure::Malformed(cause) | Failure::Network(cause))| {
            format!("cannot reach the daemon at {}: {cause}. Is it running? --http or --config says where it is", self.base)
        })?;
        let body: Value = serde_json::from_slice(&answer.body).map_err(|_| {
            format!(
                "what answers at {} is not telerule's API: it said {}",
                self.base, answer.status
            )
        })?;
        match body["error"].as_str() {
            Some(refusal) if answer.status == 401 => {
                Err(format!("{refusal}, which --token or --config gives").into())
            }
            Some(refusal) if answer.status >= 400 => Err(refusal.into()),
            _ => Ok(body),
        }
    }
}
