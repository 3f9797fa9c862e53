//! A board's `vestaboard` table.

use std::time::Duration;

use super::Entry;
use super::keys::{Key, keys};
use super::settings::is_unexpanded;
use super::webhook::is_http_url;
use crate::engine::forward::Secret;

const STRATEGIES: [&str; 6] = [
    "column",
    "reverse-column",
    "edges-to-center",
    "row",
    "diagonal",
    "random",
];
const APIS: [(&str, VestaboardApi); 3] = [
    ("local", VestaboardApi::Local),
    ("cloud", VestaboardApi::Cloud),
    ("read-write", VestaboardApi::ReadWrite),
];
pub const KEYS: &[Key] = keys! {
    "api" required: Choice(|| words(&APIS)) => "Which of Vestaboard's APIs to call",
    "url": Text => "That API's address. For the local one, the host is enough",
    "key" required: Text => "That API's key or token",
    "every": Seconds => "The least time between two requests",
};
pub const TRANSITION_KEYS: &[Key] = keys! {
    "strategy": Choice(|| STRATEGIES.into()) => "The order in which tiles turn",
    "step_interval_ms": Count => "The time between two steps",
    "step_size": Count => "How much turns in a step",
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum VestaboardApi {
    Local,
    Cloud,
    ReadWrite,
}

#[derive(Clone, Debug, PartialEq)]
pub struct VestaboardSettings {
    /// The board's.
    pub name: String,
    pub api: VestaboardApi,
    pub url: Secret,
    pub key: Secret,
    /// The least time between two requests.
    pub every: Duration,
    /// Members that go beside `characters`, for the local API.
    pub transition: serde_json::Map<String, serde_json::Value>,
}

impl VestaboardSettings {
    pub fn read(name: &str, entry: &Entry) -> Option<VestaboardSettings> {
        let table = entry.table(&[KEYS, TRANSITION_KEYS].concat())?;
        let key = table
            .require("key", "\"${VESTABOARD_KEY}\"")
            .and_then(Entry::expanded);
        let api = table.require("api", "\"local\"")?.choice(&APIS)?;
        // The cloud services may drop a message that comes too soon, even while they answer that they took it.
        let (usual_url, usual_pace) = match api {
            VestaboardApi::Local => ("http://vestaboard.local:7000", 0.0),
            VestaboardApi::Cloud => ("https://cloud.vestaboard.com/", 15.0),
            VestaboardApi::ReadWrite => ("https://rw.vestaboard.com/", 15.0),
        };
        let mut url = table.get("url").map_or(Some(usual_url.into()), |entry| {
            let url = entry
                .expanded()
                .filter(|url| is_http_url(url) || is_unexpanded(url));
            url.or_else(|| {
                entry.error(
                    "this is not an HTTP URL",
                    format!("write such as {usual_url}"),
                )
            })
        })?;
        if api == VestaboardApi::Local
            && url::Url::parse(&url).is_ok_and(|parsed| parsed.path() == "/")
        {
            url = format!("{}/local-api/message", url.trim_end_matches('/'));
        }
        let transition = TRANSITION_KEYS.iter().filter_map(|&Key { name, .. }| {
            let entry = table.get(name)?;
            let value = match name {
                _ if api != VestaboardApi::Local => {
                    entry.error("only the local API has transitions", "remove it")?
                }
                "strategy" => entry
                    .choice(&STRATEGIES.map(|strategy| (strategy, strategy)))?
                    .into(),
                _ => entry.count()?.into(),
            };
            Some((name.to_owned(), value))
        });
        Some(VestaboardSettings {
            name: name.into(),
            api,
            url: Secret::new(url),
            every: Duration::from_secs_f64(
                table
                    .get("every")
                    .and_then(Entry::duration)
                    .unwrap_or(usual_pace),
            ),
            transition: transition.collect(),
            key: Secret::new(key?),
        })
    }
}
