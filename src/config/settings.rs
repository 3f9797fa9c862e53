//! `[mqtt]`, `[http]` and `[state]`: what the daemon needs beside the rules.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use percent_encoding::percent_decode_str;
use rustls::pki_types::CertificateDer;
use url::Url;

use super::keys::{Key, keys};
use super::pem::{self, Identity};
use super::{AlertmanagerSettings, Entry, Table, Tiles, VestaboardSettings};
use crate::engine::forward::Secret;

pub const DEFAULT_HTTP_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9464);

/// The loader itself reads `prefix`, `escape` and `history`, which belong to the rules.
pub const MQTT_KEYS: &[Key] = keys! {
    "url": TEXTS => "mqtt://, mqtts://, ws:// or wss://. Without it, telerule starts a broker of its own",
    "prefix": Text => "The first levels of the topics that telerule publishes",
    "escape": Text => "More characters to percent-encode in those topics",
    "username": Text => "The user at the broker",
    "password": Text => "Its password. ${NAME} reads the environment",
    "ca": Text => "The only authorities to trust, as a PEM file or PEM text",
    "cert": Text => "A client certificate, as a PEM file or PEM text",
    "key": Text => "That certificate's key",
    "client_id": Text => "Names the session",
    "version": Either(&[Suggested(|| vec!["5", "3.1.1"]), Number]) => "Allows only this version of MQTT",
    "status_topic": Text => "Where `online` and `offline` are retained",
    "keep_alive": Seconds => "At least 5 seconds",
    "session_expiry": Seconds => "How long an MQTT 5 broker keeps our queue while we are away",
    "connect_delay": Seconds => "A wait before connecting to receive, for NATS",
};
pub const HTTP_KEYS: &[Key] = keys! {
    "listen": Text => "An address and a port",
    "token": Text => "What the API and the console ask for. Beyond loopback they are off without one",
    "tiles": Text => "The address of a base map's tiles for the console, with {z}, {x} and {y}",
    "tiles_credit": Text => "Shown in the corner of that map",
};
pub const STATE_KEYS: &[Key] = keys! {
    "dir": Text => "The state folder",
    "history": Seconds => "How far back a late message may change a calculator's intervals",
    "set_aside": Seconds => "How long state is kept that the configuration no longer names",
    "log": Seconds => "How long the alarm log keeps an entry",
};

#[derive(Clone, Debug)]
pub struct Settings {
    pub mqtt: MqttSettings,
    pub http: HttpSettings,
    /// `None` only where neither the files nor the environment name one.
    pub state_folder: Option<PathBuf>,
    pub vestaboards: Vec<VestaboardSettings>,
    pub alertmanager: AlertmanagerSettings,
}

#[derive(Clone, Debug, PartialEq)]
pub struct MqttSettings {
    /// Tried in turn, and without credentials. None asks for the embedded broker.
    pub urls: Vec<Url>,
    pub username: Option<Secret>,
    pub password: Option<Secret>,
    pub ca: Vec<CertificateDer<'static>>,
    pub identity: Option<Arc<Identity>>,
    pub client_id: Option<String>,
    /// Without one, 5 is tried first.
    pub version: Option<MqttVersion>,
    status_topic: Option<String>,
    pub keep_alive: Duration,
    pub session_expiry: Duration,
    /// Lets a broker that resends only after a timeout, as NATS does, put those messages ahead of newer ones.
    pub connect_delay: Duration,
    pub is_embedded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MqttVersion {
    V3,
    V5,
}

impl std::fmt::Display for MqttVersion {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(match self {
            MqttVersion::V3 => "3.1.1",
            MqttVersion::V5 => "5",
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    /// What the API and the console ask for. Beyond loopback they are off without one.
    pub token: Option<Secret>,
    pub tiles: Option<Tiles>,
}

impl HttpSettings {
    fn read(table: Option<&Table>) -> HttpSettings {
        let get = |key| table?.get(key);
        let listen = |entry: &Entry| {
            listen_address(&known(entry)?).map_or_else(|cause| entry.error(cause, ""), Some)
        };
        let token = |entry: &Entry| match entry.expanded()? {
            token if !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                Some(Secret::new(token))
            }
            _ => entry.error(
                "a header cannot carry this token",
                "write ASCII letters, digits and signs, without spaces",
            ),
        };
        HttpSettings {
            listen: get("listen")
                .and_then(listen)
                .unwrap_or(DEFAULT_HTTP_ADDRESS),
            token: get("token").and_then(token),
            tiles: Tiles::read(get("tiles"), get("tiles_credit")),
        }
    }

    pub fn is_on_loopback(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }
}

impl Settings {
    pub fn read(mqtt: Option<&Entry>, http: Option<&Entry>, state: Option<&Entry>) -> Settings {
        let folder = state.and_then(|state| state.table(STATE_KEYS)?.get("dir")?.path());
        Settings {
            mqtt: MqttSettings::read(mqtt.and_then(|mqtt| mqtt.table(MQTT_KEYS)).as_ref()),
            http: HttpSettings::read(http.and_then(|http| http.table(HTTP_KEYS)).as_ref()),
            state_folder: folder.or_else(default_state_folder),
            vestaboards: Vec::new(),
            alertmanager: AlertmanagerSettings::default(),
        }
    }

    /// The tables that differ, of those that a reload cannot apply.
    pub fn differences(&self, other: &Settings) -> impl Iterator<Item = &'static str> {
        let tables = [
            ("[mqtt]", self.mqtt != other.mqtt),
            ("[http]", self.http != other.http),
            ("[state]", self.state_folder != other.state_folder),
        ];
        tables
            .into_iter()
            .filter_map(|(table, differs)| differs.then_some(table))
    }
}

impl MqttSettings {
    fn read(table: Option<&Table>) -> MqttSettings {
        let get = |key| table?.get(key);
        let secret = |key| get(key)?.expanded().map(Secret::new);
        let seconds = |key, allowed: std::ops::RangeInclusive<f64>, default| {
            let read = get(key).and_then(|entry| match entry.duration()? {
                seconds if allowed.contains(&seconds) => Some(seconds),
                _ => entry.error(
                    "this is out of range",
                    format!("write {} to {} seconds", allowed.start(), allowed.end()),
                ),
            });
            Duration::from_secs_f64(read.unwrap_or(default))
        };
        let mut settings = MqttSettings {
            urls: Vec::new(),
            username: secret("username"),
            password: secret("password"),
            ca: get("ca").and_then(pem::authorities).unwrap_or_default(),
            identity: pem::identity(get("cert"), get("key")).map(Arc::new),
            client_id: get("client_id").and_then(|entry| plain_text(entry, &[])),
            version: get("version").and_then(version),
            status_topic: get("status_topic").and_then(|entry| plain_text(entry, &['+', '#'])),
            keep_alive: seconds("keep_alive", 5.0..=u16::MAX.into(), 30.0),
            session_expiry: seconds("session_expiry", 1.0..=u32::MAX.into(), 7.0 * 86400.0),
            connect_delay: seconds("connect_delay", 0.0..=3600.0, 0.0),
            is_embedded: false,
        };
        for entry in get("url").map(Entry::each).unwrap_or_default() {
            match known(&entry).map(|text| broker_url(&text)) {
                Some(Ok(url)) => settings.add_url(url),
                Some(Err(cause)) => entry.refuse(cause, ""),
                None => {}
            }
        }
        let is_plain = |url: &Url| matches!(url.scheme(), "mqtt" | "ws");
        if let Some(entry) = get("ca")
            .or(get("cert"))
            .filter(|_| settings.urls.iter().any(is_plain))
        {
            entry.warn(
                "this has no effect on a connection without TLS",
                "start `url` with mqtts:// or wss://",
            );
        }
        settings
    }

    /// Credentials in the URL replace those of the keys.
    pub fn add_url(&mut self, mut url: Url) {
        let decoded =
            |text: &str| Secret::new(percent_decode_str(text).decode_utf8_lossy().into_owned());
        if !url.username().is_empty() {
            self.username = Some(decoded(url.username()));
        }
        self.password = url.password().map(decoded).or(self.password.take());
        let _ = (url.set_username(""), url.set_password(None));
        self.urls.push(url);
    }

    pub fn use_embedded(&mut self, address: SocketAddr) {
        self.urls = broker_url(&format!("mqtt://{address}"))
            .into_iter()
            .collect();
        self.version = Some(MqttVersion::V3);
        self.is_embedded = true;
    }

    pub fn status_topic(&self, prefix: &str) -> String {
        self.status_topic
            .clone()
            .unwrap_or_else(|| format!("{prefix}/status"))
    }
}

/// The expanded text, unless a `${NAME}` has been left in it, in which case there is nothing to check.
pub(super) fn known(entry: &Entry) -> Option<String> {
    entry.expanded().filter(|text| !is_unexpanded(text))
}

pub(super) fn is_unexpanded(text: &str) -> bool {
    let is_name = |name: &str| {
        !name.is_empty()
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
    };
    text.split("${")
        .skip(1)
        .any(|rest| rest.split_once('}').is_some_and(|(name, _)| is_name(name)))
}

fn plain_text(entry: &Entry, forbidden: &[char]) -> Option<String> {
    let text = entry.expanded()?;
    if text.is_empty()
        || text.len() > 1000
        || text.contains(char::is_control)
        || text.contains(forbidden)
    {
        return entry.error(
            "MQTT does not allow this",
            "write 1 to 1000 bytes, without wildcards or control characters",
        );
    }
    Some(text)
}

fn version(entry: &Entry) -> Option<MqttVersion> {
    match entry
        .value()
        .as_number()
        .map(|number| number.to_string())
        .or_else(|| known(entry))?
        .trim_start_matches('v')
    {
        "5" | "5.0" => Some(MqttVersion::V5),
        "3.1.1" | "311" | "3" | "4" => Some(MqttVersion::V3),
        _ => entry.error(
            "unknown MQTT version",
            "write \"5\" or \"3.1.1\", or leave it out to try both",
        ),
    }
}

/// The error does not repeat the text, which may hold a password.
pub fn broker_url(text: &str) -> Result<Url, String> {
    let fault = |cause: &str| {
        format!("{cause}: write such as mqtt://127.0.0.1:1883, or start it with mqtts, ws or wss")
    };
    let text = &with_usual_scheme(text);
    if has_unescaped_password(text) {
        return Err("the password in this URL seems to hold `#`, `/` or `?`: give it as `password` under [mqtt], or \
                    percent-encode it".into());
    }
    let url = Url::parse(text)
        .map_err(|error| fault(&format!("this is not a broker's URL ({error})")))?;
    let is_known = matches!(url.scheme(), "mqtt" | "mqtts" | "ws" | "wss")
        && url.host_str().is_some_and(|host| !host.is_empty());
    if is_known {
        Ok(url)
    } else {
        Err(fault("this is not a broker's URL"))
    }
}

/// Other MQTT clients write `tcp://` and `ssl://`.
fn with_usual_scheme(text: &str) -> String {
    match text.trim().split_once("://") {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("tcp") => format!("mqtt://{rest}"),
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("ssl") => format!("mqtts://{rest}"),
        _ => text.into(),
    }
}

/// Such a password ends the URL's authority early, so that the user's name would be dialled as the host.
fn has_unescaped_password(url: &str) -> bool {
    let (scheme, rest) = url.split_once("://").unwrap_or(("", url));
    let (authority, path) = rest.split_at(rest.find(['#', '/', '?']).unwrap_or(rest.len()));
    let may_have_path = scheme.starts_with("ws") && !authority.contains(':');
    path.contains('@') && !may_have_path
}

pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let first = text
        .to_socket_addrs()
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    first.ok_or_else(|| "this is not an address to listen on: write such as 127.0.0.1:9464".into())
}

pub fn default_state_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    // systemd lists several with colons between them.
    let of_systemd =
        variable("STATE_DIRECTORY").and_then(|folders| std::env::split_paths(&folders).next());
    let of_user = || {
        variable("XDG_STATE_HOME")
            .map(PathBuf::from)
            .or_else(|| Some(std::env::home_dir()?.join(".local/state")))
    };
    of_systemd.or_else(|| Some(of_user()?.join("telerule")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_clients_schemes_are_taken() {
        for (written, read) in [("tcp://a:1", "mqtt://a:1"), ("SSL://a", "mqtts://a")] {
            assert_eq!(broker_url(written).unwrap().as_str(), read);
        }
    }

    #[test]
    fn a_password_that_would_be_read_as_a_port_is_refused_and_not_repeated() {
        for url in [
            "mqtt://ops:77#x@a",
            "mqtt://ops:77/x@a",
            "wss://ops:77?x@a/mqtt",
            "tcp://ops:x77/@a",
            "mqtt://o:7@7#@a",
        ] {
            let fault = broker_url(url).unwrap_err();
            assert!(
                fault.contains("`password`") && !fault.contains("77"),
                "{fault}"
            );
        }
        assert!(
            broker_url("mqtt://ops:77%23x@a").is_ok()
                && broker_url("wss://a/mqtt?user=b@c").is_ok()
        );
    }
}
