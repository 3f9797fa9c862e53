//! `[[webhook]]`, in our keys or as flespi's JSON.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use chrono_tz::Tz;
use url::Url;

use super::keys::{Key, Kind, keys};
use super::route::{TRIGGER_KEYS, formula, non_empty, template, trigger, triggers};
use super::secrets;
use super::settings::{is_unexpanded, known};
use super::{Entry, Table, pem};
use crate::engine::RuleSet;
use crate::engine::forward::{
    Condition, Context, OnInvalid, Secret, Step, Template, Trigger, Webhook,
};
use crate::lang::Setting;

pub const KIND: Kind = Kind::Either(&[
    Kind::Keys(&[DELIVERY_KEYS, TRIGGER_KEYS, REQUEST_KEYS]),
    Kind::Keys(&[DELIVERY_KEYS, TRIGGER_KEYS, CHAIN_KEYS]),
    Kind::Keys(&[DELIVERY_KEYS, FILE_KEYS]),
]);
const DELIVERY_KEYS: &[Key] = keys! {
    "name": Text => "Names its queue and its metrics",
    "secret": TEXTS => "Keys to sign with, as Standard Webhooks describes",
    "retry_for": Seconds => "How long a call is tried, from when it was queued",
    "timeout": Seconds => "For each attempt",
    "concurrency": Count => "How many calls may be under way. Each device's keep their order",
    "max_waiting": Count => "Beyond so many calls, the oldest become dead letters",
};
const MAX_CONCURRENCY: usize = 1024;
const CHAIN_KEYS: &[Key] = keys! {
    "request" required: Each(&Keys(&[REQUEST_KEYS])) => "Requests that run in order",
};
const FILE_KEYS: &[Key] = keys! {
    "file" required: TEXTS => "Webhooks that flespi exported, with * for any text",
};
const REQUEST_KEYS: &[Key] = keys! {
    "type": Choice(|| vec!["custom-server"]) => "As flespi writes it",
    "url": Text => "A template. ${NAME} reads the environment",
    "uri": Text => "flespi's name for `url`",
    "method": Suggested(|| METHODS.into()) => "POST by default",
    "headers": Either(&[MapOf(&Text), Each(&Keys(&[HEADER_KEYS]))]) => "A template for each name",
    "body": Text => "A template. By default it is the payload",
    "ca": Text => "The only authorities to trust, as a PEM file or PEM text",
    "validate": Keys(&[VALIDATE_KEYS]) => "Replaces the check of the answer's status",
};
const HEADER_KEYS: &[Key] = keys! {
    "name" required: Text => "The header's name",
    "value" required: Text => "A template",
};
const VALIDATE_KEYS: &[Key] = keys! {
    "expression" required: Text => "What must be true of `response`",
    "action": Choice(|| words(&ACTIONS)) => "What happens when it is not",
};
const ACTIONS: [(&str, OnInvalid); 3] = [
    ("break", OnInvalid::Break),
    ("skip", OnInvalid::Skip),
    ("retry", OnInvalid::Retry),
];

const FLESPI_KEYS: &[Key] = keys! {
    "name": Text => "Names its queue and its metrics",
    "triggers" required: Each(&Keys(&[FLESPI_TRIGGER_KEYS])) => "Which messages it takes",
    "configuration" required: Each(&Keys(&[REQUEST_KEYS])) => "Its requests",
    "enabled": Boolean => "False leaves it out",
    "id": Anything => "Unused",
    "cid": Anything => "Unused",
    "metadata": Anything => "Unused",
    "queue_ttl": Anything => "Unused",
    "delay": Anything => "Unused",
    "blocked": Anything => "Unused",
};
const FLESPI_TRIGGER_KEYS: &[Key] = keys! {
    "topic" required: Text => "A topic filter",
    "filter": Keys(&[FLESPI_FILTER_KEYS]) => "What a message must pass",
};
const FLESPI_FILTER_KEYS: &[Key] = keys! {
    "cid": Number => "The user property `cid`",
    "payload": Text => "An expression over the payload's fields",
};
const METHODS: [&str; 7] = ["POST", "PUT", "PATCH", "GET", "DELETE", "HEAD", "OPTIONS"];

pub fn read(entries: &[Entry], rules: &RuleSet) -> Vec<Arc<Webhook>> {
    let mut webhooks: Vec<Arc<Webhook>> = Vec::new();
    for entry in entries {
        let read = if entry.peek("file").is_some() {
            from_files(entry, rules.zone)
        } else {
            from_keys(entry, rules).map(|one| vec![one])
        };
        for webhook in read.unwrap_or_default() {
            if webhooks.iter().any(|other| other.name == webhook.name) {
                entry.refuse(
                    format!("two webhooks are called `{}`", webhook.name),
                    "each needs its own `name`, which names its queue",
                );
            }
            webhooks.push(Arc::new(Webhook {
                geofences: rules.geofences.clone(),
                ..webhook
            }));
        }
    }
    webhooks
}

fn from_keys(entry: &Entry, rules: &RuleSet) -> Option<Webhook> {
    let request_keys = if entry.peek("request").is_some() {
        CHAIN_KEYS
    } else {
        REQUEST_KEYS
    };
    let table = entry.table(&[DELIVERY_KEYS, TRIGGER_KEYS, request_keys].concat())?;
    let dialect = table
        .get("dialect")
        .and_then(Entry::dialect)
        .unwrap_or_default();
    let setting = Setting::of_fields(dialect, rules.zone);
    let steps = match table.get("request") {
        Some(chain) => steps(chain, setting),
        None => step(&table, setting).into_iter().collect(),
    };
    let name = table
        .require("name", "\"ops\"")
        .and_then(Entry::name)
        .unwrap_or_default();
    Some(webhook(name, entry, &table, triggers(&table, rules), steps))
}

/// A file holds one webhook, an array of them, or the API's `{"result": […]}`.
fn from_files(entry: &Entry, zone: Tz) -> Option<Vec<Webhook>> {
    let table = entry.table(&[DELIVERY_KEYS, FILE_KEYS].concat())?;
    let files = table.get("file")?.json_files();
    let definitions = files
        .iter()
        .flat_map(|file| file.peek("result").as_ref().unwrap_or(file).each());
    let read = |definition: Entry| {
        let json = definition.table(FLESPI_KEYS)?;
        let triggers = non_empty(json.require("triggers", "[{\"topic\": \"fleet/+\"}]")?);
        let triggers = triggers
            .iter()
            .filter_map(|entry| flespi_trigger(entry, zone))
            .collect();
        let steps = steps(
            json.require("configuration", "{\"uri\": \"https://example.com\"}")?,
            Setting {
                zone,
                ..Setting::default()
            },
        );
        let stem = definition
            .file()
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        let name = table
            .get("name")
            .or(json.get("name"))
            .and_then(Entry::text)
            .unwrap_or(&stem);
        let name = crate::lang::text::printable(name);
        json.get("enabled")
            .and_then(Entry::boolean)
            .unwrap_or(true)
            .then(|| webhook(&name, &definition, &table, triggers, steps))
    };
    Some(definitions.filter_map(read).collect())
}

fn flespi_trigger(entry: &Entry, zone: Tz) -> Option<Trigger> {
    let table = entry.table(FLESPI_TRIGGER_KEYS)?;
    let filter = table
        .get("filter")
        .and_then(|filter| filter.table(FLESPI_FILTER_KEYS));
    let term = |key| {
        filter
            .as_ref()?
            .get(key)
            .filter(|entry| entry.as_text() != Some(""))
    };
    let payload = term("payload").and_then(|entry| {
        formula(
            entry,
            Setting {
                zone,
                ..Setting::default()
            },
        )
    });
    let account = term("cid")
        .and_then(Entry::number)
        .filter(|cid| *cid != 0.0)
        .map(|cid| Condition::Account(cid.into()));
    trigger(
        table.require("topic", "\"fleet/+\"")?,
        payload.map(Condition::Payload).into_iter().chain(account),
        zone,
    )
}

fn webhook(
    name: &str,
    definition: &Entry,
    table: &Table,
    triggers: Vec<Trigger>,
    steps: Vec<Step>,
) -> Webhook {
    let seconds = |key| table.get(key).and_then(Entry::duration);
    if let Some(timeout) = table
        .get("timeout")
        .filter(|_| seconds("timeout") == Some(0.0))
    {
        timeout.refuse("no call could finish in this time", "write such as \"15s\"");
    }
    let count = |key, most| {
        let entry = table.get(key)?;
        match entry.count()? {
            count if (1..=most).contains(&count) => Some(count),
            _ => entry.error("this is out of range", format!("write 1 to {most}")),
        }
    };
    Webhook {
        name: name.into(),
        concurrency: count("concurrency", MAX_CONCURRENCY).unwrap_or(1),
        max_waiting: count("max_waiting", 1 << 31),
        unset_variable: secrets::unset_variable(definition),
        secrets: secrets::of_webhook(definition, &table.each("secret"), &steps),
        triggers,
        geofences: Arc::default(),
        steps,
        keys: table
            .each("secret")
            .iter()
            .filter_map(signing_key)
            .collect(),
        retry_for: Duration::from_secs_f64(seconds("retry_for").unwrap_or(24.0 * 3600.0)),
        timeout: Duration::from_secs_f64(seconds("timeout").unwrap_or(15.0)),
    }
}

fn signing_key(entry: &Entry) -> Option<Secret<Vec<u8>>> {
    let secret = known(entry)?;
    let encoded = secret
        .trim()
        .trim_start_matches("whsec_")
        .trim_end_matches('=');
    let key = BASE64_STANDARD_NO_PAD
        .decode(encoded)
        .ok()
        .filter(|key| !key.is_empty())
        .map(Secret::new);
    key.or_else(|| {
        entry.error(
            "a secret is `whsec_` followed by base64",
            "make one with: echo whsec_$(openssl rand -base64 32)",
        )
    })
}

fn steps(chain: &Entry, setting: Setting) -> Vec<Step> {
    let read = |entry: &Entry| {
        if let Some(kind) = entry
            .peek("type")
            .filter(|kind| kind.as_text() == Some("flespi-platform"))
        {
            return kind.error(
                "calls to flespi's own API are not supported",
                "use `custom-server` with the whole URL and a token",
            );
        }
        step(&entry.table(REQUEST_KEYS)?, setting)
    };
    non_empty(chain).iter().filter_map(read).collect()
}

fn step(table: &Table, setting: Setting) -> Option<Step> {
    let given = |key| table.get(key).filter(|entry| entry.as_text() != Some(""));
    given("type").map(|kind| kind.choice(&[("custom-server", ())]));
    let method = given("method").and_then(|entry| {
        let method = entry.text()?.to_uppercase();
        if METHODS.contains(&method.as_str()) {
            Some(method)
        } else {
            entry.unknown("method", &method, METHODS)
        }
    });
    let headers = given("headers")
        .map(|headers| self::headers(headers, setting.zone))
        .unwrap_or_default();
    let content_type = headers
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case("content-type"));
    let content_type = content_type.map(|(_, value)| value.skeleton("").to_lowercase());
    let reads_body = |key| {
        table
            .get(key)
            .is_some_and(|entry| reads_an_answers_body(&entry.value().to_json()))
    };
    Some(Step {
        validation_reads_body: reads_body("validate"),
        reads_earlier_bodies: ["url", "uri", "headers", "body", "validate"]
            .into_iter()
            .any(reads_body),
        method: method.unwrap_or("POST".into()),
        headers,
        body: table
            .get("body")
            .and_then(|entry| body(entry, content_type.as_deref(), setting)),
        authorities: given("ca")
            .and_then(pem::authorities)
            .iter()
            .flatten()
            .map(|authority| authority.to_vec())
            .collect(),
        validate: given("validate").and_then(|validate| {
            let table = validate.table(VALIDATE_KEYS)?;

            let action = table
                .get("action")
                .and_then(|action| action.choice(&ACTIONS))
                .unwrap_or(OnInvalid::Break);
            Some((
                formula(
                    table.require("expression", "\"response.status == 200\"")?,
                    setting,
                )?,
                action,
            ))
        }),
        url: url(
            table
                .get("uri")
                .or_else(|| table.require("url", "\"https://example.com/hook\""))?,
            setting.zone,
        )?,
    })
}

/// By the names in its text. A wrong yes only makes a call whose answer was cut short be tried again.
fn reads_an_answers_body(source: &str) -> bool {
    source.contains("results") || source.replace("response.status", "").contains("response")
}

pub(super) fn is_http_url(text: &str) -> bool {
    Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
}

fn url(entry: &Entry, zone: Tz) -> Option<Template> {
    let url = template(entry, Context::Url, zone)?;
    let [one, other] = ["1", "2"].map(|filler| url.skeleton(filler));
    let origin = |text: &str| {
        Url::parse(text)
            .ok()
            .map(|url| url[..url::Position::BeforePath].to_owned())
    };
    let same_origin = origin(&one).is_some() && origin(&one) == origin(&other);
    if is_unexpanded(&one) || (is_http_url(&one) && same_origin) {
        Some(url)
    } else if one != other && !same_origin {
        entry.error(
            "a placeholder must not be in the scheme or the host",
            "start with a fixed https://host/, so that no device can choose where a call goes",
        )
    } else {
        entry.error(
            "this is not an HTTP URL",
            "write such as https://example.com/hook",
        )
    }
}

/// A table of names, or flespi's list of `{name, value}`.
fn headers(entry: &Entry, zone: Tz) -> Vec<(String, Template)> {
    let pair = |item: &Entry| {
        let table = item.table(HEADER_KEYS)?;
        Some((
            table.require("name", "\"Accept\"")?.clone(),
            table.require("value", "\"*/*\"")?.clone(),
        ))
    };
    let pairs = if entry.is_list() {
        entry.each().iter().filter_map(pair).collect()
    } else {
        entry.members().unwrap_or_default()
    };
    let read = |(name, value): &(Entry, Entry)| {
        let text = name.text()?;
        if text.is_empty()
            || !text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"!#$%&'*+-.^_`|~".contains(&byte))
        {
            return name.error(
                "this cannot be a header's name",
                "write letters, digits and hyphens",
            );
        }
        let template = template(value, Context::Header, zone)?;
        if template
            .skeleton("")
            .contains(|character: char| character.is_control() && character != '\t')
        {
            return value.error(
                "a header cannot hold a control character",
                "look for a line end, also in its variables",
            );
        }
        Some((text.to_owned(), template))
    };
    pairs.iter().filter_map(read).collect()
}

pub(super) fn body(
    entry: &Entry,
    content_type: Option<&str>,
    setting: Setting,
) -> Option<Template> {
    let body = entry.parsed(|text| Template::compile_body(text, content_type, setting))?;
    Some(body.with_variables(secrets::variables(entry)))
}
