//! `telerule record`

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use tokio::signal::unix::{SignalKind, signal};

use super::{Outcome, say};
use crate::config::{self, Options};
use crate::daemon::{Heard, Listener, Received, broker, clock};
use crate::engine::RuleSet;
use crate::lang::text::{printable, printable_json};
use crate::message::is_binary;

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file, or a folder whose *.toml files are merged
    path: PathBuf,
    /// Stop after this long, such as 10m; without it, at Ctrl-C
    #[arg(long = "for", value_name = "DURATION", value_parser = duration)]
    duration: Option<Duration>,
    /// The broker, in place of the file's
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let seconds = || Duration::try_from_secs_f64(text.parse().ok()?).ok();
    humantime::parse_duration(text)
        .ok()
        .or_else(seconds)
        .ok_or("write such as 90s, 10m or 2h")
}

/// With the names of `mosquitto_sub -F %j`.
#[derive(Serialize)]
struct Line<'a> {
    tst: String,
    topic: &'a str,
    retain: u8,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    payload_hex: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    properties: Option<serde_json::Value>,
}

pub fn run(arguments: Arguments, options: Options) -> Outcome {
    let config = super::load(&arguments.path, &options)?;
    let (rules, mut settings) = (config.rules, config.settings.mqtt);
    // Where `run` starts a broker of its own, for a configuration that names none.
    let own_broker = settings
        .urls
        .is_empty()
        .then(|| format!("mqtt://{}", broker::DEFAULT_ADDRESS));
    if let Some(url) = arguments.mqtt.or(own_broker) {
        settings.urls.clear();
        settings.add_url(config::broker_url(&url).map_err(|cause| format!("--mqtt: {cause}"))?);
    }
    let mut listener = Listener::new(settings, &rules.filters())?;
    let mut count = 0;
    super::run::serve(async {
        let (mut interrupt, mut terminate) = (
            signal(SignalKind::interrupt())?,
            signal(SignalKind::terminate())?,
        );
        tokio::select! {
            outcome = record(&mut listener, &rules, &mut count) => outcome,
            () = tokio::time::sleep(arguments.duration.unwrap_or(Duration::MAX)) => Ok(()),
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })?;
    say(format_args!(
        "recorded {count} message{}",
        if count == 1 { "" } else { "s" }
    ));
    Ok(())
}

async fn record(listener: &mut Listener, rules: &RuleSet, count: &mut u64) -> Outcome {
    let (filters, metadata) = (rules.filters(), format!("{}/metadata/", rules.prefix));
    // A subscription may be wider than its filter, and a filter may take in our own events.
    let is_input = |topic: &&str| {
        filters.iter().any(|filter| filter.matches(topic))
            && (!rules.is_own_topic(topic) || topic.starts_with(&metadata))
    };
    loop {
        match listener.next().await? {
            Heard::Subscribed(broker) => say(format_args!("recording from {broker}")),
            Heard::Trouble(cause) => say(format_args!("warning: {}", printable(&cause))),
            Heard::Message(message) => {
                if let Some(topic) = str::from_utf8(&message.topic).ok().filter(is_input) {
                    let mut json = serde_json::to_vec(&line(topic, &message, rules))?;
                    json.push(b'\n');
                    io::stdout().write_all(&printable_json(&json))?;
                    *count += 1;
                }
            }
        }
    }
}

fn line<'a>(topic: &'a str, message: &'a Received, rules: &RuleSet) -> Line<'a> {
    let has_binary_format = rules
        .source_of(topic)
        .is_some_and(|source| source.decoding.format.is_binary());
    let text = str::from_utf8(&message.payload)
        .ok()
        .filter(|_| !has_binary_format && !is_binary(&message.payload));
    let arrived =
        chrono::DateTime::from_timestamp_micros((clock::now() * 1e6) as i64).unwrap_or_default();
    let properties = Vec::from_iter(
        message
            .user_properties
            .iter()
            .map(|(name, value)| serde_json::json!({name: value})),
    );
    Line {
        tst: arrived.to_rfc3339_opts(chrono::SecondsFormat::Micros, true),
        topic,
        retain: message.retained.into(),
        payload: text,
        payload_hex: text.is_none().then(|| hex::encode(&message.payload)),
        properties: (!properties.is_empty())
            .then(|| serde_json::json!({"user-properties": properties})),
    }
}
