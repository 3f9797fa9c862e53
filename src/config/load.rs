//! Finds a configuration's files and puts their tables together.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::keys::{Key, keys};
use super::reader::Reader;
use super::{
    AlertmanagerSettings, Entry, Faults, File, Options, Problem, Settings, Table, Test,
    VestaboardSettings, alertmanager, board, calculator, decoding, geofence, group, metadata,
    references, route, rule, settings, source, test, triggers, webhook,
};
use crate::engine::{Discovery, Limits, RuleSet};
use crate::lang::{Severity, Value};

pub(super) const KEYS: &[Key] = keys! {
    "timezone": Text => "An IANA zone, for calendars and for times without a zone. UTC by default",
    "mqtt": Keys(&[settings::MQTT_KEYS]) => "The broker, and the topics that telerule publishes",
    "http": Keys(&[settings::HTTP_KEYS]) => "The console, the API and the metrics",
    "state": Keys(&[settings::STATE_KEYS]) => "The state folder, and how long it keeps things",
    "limits": Keys(&[LIMIT_KEYS]) => "Bounds on payloads, devices and the outbox",
    "homeassistant": Keys(&[DISCOVERY_KEYS]) => "Announces each alarm as a binary sensor",
    "alertmanager": Keys(&[alertmanager::KEYS]) => "Sends alarms to Prometheus' Alertmanager",
    "metadata": Each(&Either(&[Text, MapOf(&MapOf(&Anything))])) => "A table for each device id, or a CSV or JSON file. The id * holds defaults",
    "source": Each(&Keys(&[source::KEYS, decoding::KEYS, source::SHARED_KEYS])) => "Topics on which devices send messages",
    "group": Each(&Keys(&[group::KEYS, source::SHARED_KEYS])) => "A source whose devices are groups of devices",
    "rule": Each(&Keys(&[rule::KEYS])) => "A condition, with a state for each device",
    "calculator": Each(&calculator::KIND) => "Cuts each device's messages into intervals",
    "geofence": Each(&Either(&[geofence::KIND, Keys(&[geofence::FILE_KEYS])])) => "A named area",
    "route": Each(&Keys(&[route::KEYS, route::TRIGGER_KEYS])) => "Publishes messages again on another topic",
    "webhook": Each(&webhook::KIND) => "Makes an HTTP request for each message",
    "board": Each(&Keys(&[board::KEYS])) => "A split-flap board",
    "test": Each(&Keys(&[test::KEYS])) => "Messages and the events that they must cause, for `telerule test`",
};
const LIMIT_KEYS: &[Key] = keys! {
    "payload": Bytes => "The largest payload",
    "nesting": Count => "The deepest payload",
    "devices": Count => "How many devices are remembered",
    "idle": Seconds => "How long a device must be silent before it may make room for another",
    "remembered": Bytes => "A device's remembered text and JSON; also its metadata",
    "outbox": Count => "How many events and calls may wait",
};
const DISCOVERY_KEYS: &[Key] = keys! {
    "prefix": Text => "Home Assistant's discovery prefix",
};

const DAY: f64 = 86400.0;

pub struct Config {
    pub rules: RuleSet,
    pub settings: Settings,
    pub tests: Vec<Test>,
    /// Each `[[rule]]` as it is written.
    pub rule_tables: Vec<Value>,
    pub warnings: Vec<Problem>,
}

/// The top-level tables of all files.
pub struct Roots(Vec<Table>);

impl Roots {
    /// Every `[[key]]`, in the order of the files.
    pub fn each(&self, key: &str) -> Vec<Entry> {
        self.0.iter().flat_map(|root| root.each(key)).collect()
    }

    /// A setting, or a table whose keys may be spread over the files.
    pub fn one(&self, key: &str) -> Option<Entry> {
        Entry::merged(self.0.iter().filter_map(|root| root.get(key).cloned()))
    }
}

/// Loads a TOML file, or a folder of them.
pub fn load(path: &Path, options: &Options) -> Result<Config, Faults> {
    let reader = Reader::new(options);
    let fault = |path: &Path, cause: String| {
        reader.report(Problem::about(Severity::Error, path.into(), cause))
    };
    let paths = toml_files(path)
        .map_err(|cause| fault(path, cause))
        .unwrap_or_default();
    let files = paths
        .iter()
        .filter_map(|path| reader.read(path).map_err(|cause| fault(path, cause)).ok());
    assemble(&reader, files.collect())
}

/// Loads TOML that is already in memory. Each file's path names it in messages, and anchors the paths in it.
pub fn load_files(files: Vec<File>, options: &Options) -> Result<Config, Faults> {
    assemble(&Reader::new(options), files)
}

fn toml_files(path: &Path) -> Result<Vec<PathBuf>, String> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let listing = path
        .read_dir()
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = listing.map_err(|error| error.to_string())?;
    paths.retain(|path| {
        let is_hidden = path
            .file_name()
            .is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !is_hidden
            && path
                .extension()
                .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
    });
    paths.sort();
    if paths.is_empty() {
        Err("the folder holds no *.toml file; `telerule init` writes some".into())
    } else {
        Ok(paths)
    }
}

fn assemble(reader: &Rc<Reader>, files: Vec<File>) -> Result<Config, Faults> {
    let first_path = files
        .first()
        .map(|file| file.path.clone())
        .unwrap_or_default();
    let parsed: Vec<Option<Entry>> = files.into_iter().map(|file| reader.toml(file)).collect();
    assemble_roots(reader, first_path, parsed)
}

pub(super) fn assemble_roots(
    reader: &Rc<Reader>,
    first_path: PathBuf,
    parsed: Vec<Option<Entry>>,
) -> Result<Config, Faults> {
    // What a file that could not be read defines is unknown, so the others' references to it cannot be judged.
    if reader.has_errors() {
        return Err(Faults(reader.take_problems()));
    }
    let roots = Roots(
        parsed
            .iter()
            .flatten()
            .filter_map(|root| root.table(KEYS))
            .collect(),
    );
    if ["source", "route", "webhook", "board"]
        .iter()
        .all(|key| roots.each(key).is_empty())
    {
        let advice = "nothing is read from the broker; add a [[source]] with a `topic`";
        reader.report(Problem::about(
            Severity::Warning,
            first_path.clone(),
            advice,
        ));
    }
    let mut config = read(&roots, &reader.options);
    config.rules.advice = reader.advice.take();
    references::check(reader.references.take(), &config.rules);
    if reader.options.purpose != super::Purpose::Offline {
        for advice in super::subscriptions::warnings(&config.rules, &config.settings.mqtt) {
            reader.report(Problem::about(
                Severity::Warning,
                first_path.clone(),
                advice,
            ));
        }
    }
    let warnings = reader.take_problems();
    if warnings.iter().any(|problem| problem.is_error) {
        Err(Faults(warnings))
    } else {
        Ok(Config { warnings, ..config })
    }
}

fn read(roots: &Roots, options: &Options) -> Config {
    let prefix = roots
        .one("mqtt")
        .and_then(|mqtt| topic_prefix(&mqtt.peek("prefix")?));
    let state_duration = |key| roots.one("state")?.peek(key)?.duration();
    let (metadata, default_metadata) = metadata::read(&roots.each("metadata"));
    let mut rules = RuleSet {
        jit: options.jit,
        set_aside: state_duration("set_aside").unwrap_or(30.0 * DAY),
        log: state_duration("log").unwrap_or(90.0 * DAY),
        prefix: prefix.unwrap_or_else(|| "telerule".into()),
        escape: roots
            .one("mqtt")
            .and_then(|mqtt| escaped_characters(&mqtt.peek("escape")?))
            .unwrap_or_default(),
        zone: roots
            .one("timezone")
            .and_then(|entry| entry.zone())
            .unwrap_or_default(),
        limits: limits(
            roots
                .one("limits")
                .and_then(|entry| entry.table(LIMIT_KEYS))
                .as_ref(),
        ),
        sources: Vec::new(),
        boards: Vec::new(),
        geofences: geofence::read_all(&roots.each("geofence")).into(),
        forwards: Default::default(),
        metadata,
        default_metadata,
        advice: Vec::new(),
        discovery: roots
            .one("homeassistant")
            .and_then(|entry| discovery(&entry)),
    };
    source::read_all(&roots.each("source"), &mut rules);
    group::read_all(&roots.each("group"), &mut rules);
    rule::read_all(&roots.each("rule"), &mut rules);
    calculator::read_all(
        &roots.each("calculator"),
        roots.one("state").and_then(|it| it.peek("history")),
        &mut rules,
    );
    rules.boards = board::read(&roots.each("board"), &mut rules.sources);
    rules.forwards.routes = route::read(&roots.each("route"), &rules);
    rules.forwards.webhooks = webhook::read(&roots.each("webhook"), &rules);
    triggers::check_topics(
        &[roots.each("route"), roots.each("webhook")].concat(),
        &rules,
    );
    if options.purpose == super::Purpose::Check {
        triggers::check_queues(&roots.each("webhook"), &rules);
    }
    rules.compile();
    for (entry, (key, meant)) in roots
        .each("metadata")
        .iter()
        .take(1)
        .cycle()
        .zip(rules.misspelt_metadata())
    {
        entry.warn(
            format!("metadata('{key}') is read, but no device has it"),
            format!("did you mean `{meant}`?"),
        );
    }
    let tests = roots
        .each("test")
        .iter()
        .filter_map(|entry| {
            if options.needs_tests {
                Test::read(entry, &rules)
            } else {
                entry.reader.leniently(|| Test::read(entry, &rules)).0
            }
        })
        .collect();
    let mut settings = settings(roots);
    settings.alertmanager = roots
        .one("alertmanager")
        .and_then(|entry| AlertmanagerSettings::read(&entry, &rules))
        .unwrap_or_default();
    if let Some(discovery) = &mut rules.discovery {
        discovery.status_topic = settings.mqtt.status_topic(&rules.prefix);
    }
    Config {
        rules,
        settings,
        tests,
        rule_tables: roots.each("rule").iter().map(Entry::value).collect(),
        warnings: Vec::new(),
    }
}

fn settings(roots: &Roots) -> Settings {
    let [mqtt, http, state] = ["mqtt", "http", "state"].map(|key| roots.one(key));
    let display = |board: &Entry| {
        VestaboardSettings::read(board.peek("name")?.as_text()?, &board.peek("vestaboard")?)
    };
    let mut settings = Settings::read(mqtt.as_ref(), http.as_ref(), state.as_ref());
    settings.vestaboards = roots.each("board").iter().filter_map(display).collect();
    settings
}

fn topic_prefix(entry: &Entry) -> Option<String> {
    let prefix = entry.expanded()?.trim_end_matches('/').to_owned();
    let is_odd =
        |c: char| c.is_control() || "+#,".contains(c) || (c == '{' && !prefix.contains("${"));
    if prefix.is_empty() || prefix.len() > 200 || prefix.contains(is_odd) {
        return entry.error(
            "this cannot start a topic",
            "write 1 to 200 bytes without +, #, commas or braces",
        );
    }
    Some(prefix)
}

fn escaped_characters(entry: &Entry) -> Option<String> {
    let listed = entry.text()?;
    if listed.contains(|character: char| character.is_ascii_alphanumeric()) {
        return entry.error(
            "letters and digits cannot be escaped",
            "list the characters themselves, such as \" .\"",
        );
    }
    // In a level these two are always encoded, and elsewhere they must stand.
    Some(listed.replace(['/', '%'], ""))
}

fn discovery(entry: &Entry) -> Option<Discovery> {
    let prefix = entry
        .table(DISCOVERY_KEYS)?
        .get("prefix")
        .and_then(topic_prefix);
    Some(Discovery {
        prefix: prefix.unwrap_or_else(|| "homeassistant".into()),
        status_topic: String::new(),
    })
}

fn limits(table: Option<&Table>) -> Limits {
    let defaults = Limits::default();
    let within = |key: &str, read: fn(&Entry) -> Option<usize>, most: usize| {
        let entry = table?.get(key)?;
        match read(entry)? {
            limit if (1..=most).contains(&limit) => Some(limit),
            _ => entry.error("this is out of range", format!("write 1 to {most}")),
        }
    };
    Limits {
        payload: within("payload", Entry::size, 256 << 20).unwrap_or(defaults.payload),
        // serde_json stops at 128 levels, and an event that embeds a value adds a few.
        nesting: within("nesting", Entry::count, 120).unwrap_or(defaults.nesting),
        devices: within("devices", Entry::count, 1 << 31).unwrap_or(defaults.devices),
        idle: table
            .and_then(|table| table.get("idle")?.duration())
            .unwrap_or(defaults.idle),
        remembered: within("remembered", Entry::size, 256 << 20).unwrap_or(defaults.remembered),
        outbox: within("outbox", Entry::count, 1 << 31).unwrap_or(defaults.outbox),
    }
}
