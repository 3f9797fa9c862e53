//! `[[calculator]]`: flespi's JSON from files, or the same keys in TOML.

mod counter;
mod counter_keys;
mod selector;

use ecow::EcoString;

use super::keys::{Key, Kind, keys};
use super::{Entry, Table, source};
use crate::engine::calculator::{Calculator, Event, EventSet, Formula, Formulas, Link, Period};
use crate::engine::{Micros, RuleSet, micros};
use crate::lang::flespi::cast;
use crate::lang::{Expr, Goal, Setting, Subject, Value};

pub const KIND: Kind = Kind::Either(&[
    Kind::Keys(&[DEFINING_KEYS, OTHER_KEYS]),
    Kind::Keys(&[FILE_KEYS]),
]);
/// These decide what the intervals are.
const DEFINING_KEYS: &[Key] = keys! {
    "messages_source": Keys(FEED) => "Takes another calculator's intervals as messages",
    "validate_message": Text => "Messages that fail it are skipped altogether",
    "selectors" required: Each(&Typed(selector::KEYS, selector::TYPES)) => "Find the intervals",
    "counters": Each(&Typed(counter_keys::KEYS, counter_keys::TYPES)) => "Each gives a field of an interval",
    "validate_interval": Text => "An interval exists only while it passes",
};
const OTHER_KEYS: &[Key] = keys! {
    "id": Either(&[Number, Text]) => "Names it in topics, in place of `name`",
    "name": Text => "Names it in topics",
    "source": Text => "A source or a group. It may be left out where there is one source",
    "timezone": Text => "For selectors and counters",
    "update_period": Seconds => "Intervals that ended longer ago no longer change",
    "update_delay": Seconds => "While an interval only goes on, `updated` is sent at most this often",
    "update_onchange": Boolean => "Whether an edit recalculates the history, or only the active interval",
    "publish": Each(&Choice(|| words(&Event::ALL))) => "The events that it sends. All but `closed` by default",
    "intervals_ttl": Seconds => "The age at which stored intervals are deleted",
    "intervals_rotate": Bytes => "How much of each device's intervals is stored",
    "cid": Anything => "Unused",
    "version": Anything => "Unused",
    "metadata": Anything => "Unused",
};
const FILE_KEYS: &[Key] = keys! {
    "file" required: TEXTS => "Calculators that flespi exported, with * for any text",
    "source": Text => "A source or a group. It may be left out where there is one source",
};
const FEED: &[&[Key]] = &[
    keys! { "source": Choice(|| words(&FEEDS)) => "Where its messages come from", },
    ID_KEYS,
];
/// Whether each is a calculator.
const FEEDS: [(&str, bool); 3] = [("device", false), ("calc", true), ("calculator", true)];
const ID_KEYS: &[Key] = keys! {
    "calc_id": Either(&[Number, Text]) => "The other calculator",
    "calculator_id": Either(&[Number, Text]) => "Another name for `calc_id`",
};
const LINK_VALIDATOR: &[Key] = keys! {
    "validate_interval": Text => "Takes only those of its intervals that pass",
};
const PERIODS: &[(&str, Period)] = &[
    ("hour", Period::Hour),
    ("day", Period::Day),
    ("week", Period::Week),
    ("month", Period::Month),
    ("year", Period::Year),
];
const DAY: f64 = 86400.0;

/// A calculator that is known by name, and not yet read.
struct Found {
    key: EcoString,
    source: Option<usize>,
    table: Table,
}

impl Found {
    /// The entries that name other calculators.
    fn references(&self) -> Vec<Entry> {
        let parts = ["messages_source", "selectors", "counters"]
            .into_iter()
            .flat_map(|key| self.table.each(key));
        let is_link = |part: &Entry| {
            part.peek("source")
                .is_none_or(|source| source.as_text() != Some("device"))
        };
        parts
            .filter(is_link)
            .filter_map(|part| ID_KEYS.iter().find_map(|key| part.peek(key.name)))
            .collect()
    }
}

/// `history` is the setting under `[state]`.
pub fn read_all(entries: &[Entry], history: Option<Entry>, rules: &mut RuleSet) {
    let history = history
        .and_then(|entry| entry.duration())
        .unwrap_or(7.0 * DAY);
    let mut waiting: Vec<Found> = Vec::new();
    for found in entries.iter().flat_map(|entry| find(entry, rules)) {
        if waiting.iter().any(|other| other.key == found.key) {
            found.table.entry.refuse(
                format!("another calculator is known as `{}`", found.key),
                "give each its own `id`",
            );
        } else {
            waiting.push(found);
        }
    }
    let keys: Vec<(EcoString, Option<usize>)> = waiting
        .iter()
        .map(|it| (it.key.clone(), it.source))
        .collect();
    let places = rules.geofences.fingerprint();
    while !waiting.is_empty() {
        let found = waiting.remove(next_to_read(&waiting));
        let earlier = found
            .source
            .map_or(&[][..], |source| &rules.sources[source].calculators.list);
        let zone = found
            .table
            .get("timezone")
            .and_then(named_zone)
            .unwrap_or(rules.zone);
        let calculator = Calculator {
            key: found.key.clone(),
            zone,
            ..Calculator::default()
        };
        let builder = Builder {
            calculator,
            earlier,
            keys: &keys,
            source: found.source,
        };
        let calculator = builder.read(&found.table, history, places);
        if let Some(source) = found.source {
            rules.sources[source].calculators.list.push(calculator);
        }
    }
}

/// The first that reads none of the others; or, once that is reported, one in a cycle.
fn next_to_read(waiting: &[Found]) -> usize {
    let awaited = |found: &Found| {
        let place = |entry: &Entry| {
            waiting
                .iter()
                .position(|other| other.key == cast::text(&entry.value()))
        };
        found
            .references()
            .into_iter()
            .find_map(|entry| Some((place(&entry)?, entry)))
    };
    waiting
        .iter()
        .position(|found| awaited(found).is_none())
        .unwrap_or_else(|| {
            let in_cycle = waiting.iter().fold(0, |at, _| {
                awaited(&waiting[at]).map_or(at, |(next, _)| next)
            });
            if let Some((next, entry)) = awaited(&waiting[in_cycle]) {
                let cause = format!(
                    "`{}` leads back to `{}`",
                    waiting[next].key, waiting[in_cycle].key
                );
                entry.refuse(
                    format!("calculators read each other in a cycle: {cause}"),
                    "remove one of the references",
                );
            }
            in_cycle
        })
}

fn find(entry: &Entry, rules: &RuleSet) -> Vec<Found> {
    let keys = [DEFINING_KEYS, OTHER_KEYS].concat();
    let Some(outer) = entry.table(if entry.peek("file").is_some() {
        FILE_KEYS
    } else {
        &keys
    }) else {
        return Vec::new();
    };
    let source = source::named_by(&outer, "source", rules);
    let found = |table: Table, stem: Option<&str>| {
        Some(Found {
            key: key(&table, stem)?,
            source,
            table,
        })
    };
    let Some(files) = outer.get("file") else {
        return found(outer, None).into_iter().collect();
    };
    let mut all = Vec::new();
    for root in files.json_files() {
        let items = root.items();
        let stem = root
            .file()
            .file_stem()
            .and_then(|stem| stem.to_str())
            .filter(|_| items.len() == 1);
        all.extend(
            items
                .iter()
                .filter_map(|item| found(item.table(&keys)?, stem)),
        );
    }
    all
}

fn key(table: &Table, stem: Option<&str>) -> Option<EcoString> {
    match (table.get("id"), stem) {
        (Some(id), _) if id.as_text().is_some() => id.name().map(Into::into),
        (Some(id), _) => id.count().map(|id| id.to_string().into()),
        (None, Some(stem)) => Some((*crate::message::escape_level(stem)).into()),
        (None, None) => table.require("name", "\"trips\"")?.name().map(Into::into),
    }
}

/// flespi writes an empty text for a setting that is not used.
fn used(entry: &Entry) -> Option<&Entry> {
    Some(entry).filter(|entry| entry.as_text().is_none_or(|text| !text.trim().is_empty()))
}

fn published(entry: &Entry) -> EventSet {
    entry
        .each()
        .iter()
        .filter_map(|name| name.choice(&Event::ALL))
        .collect()
}

fn named_zone(entry: &Entry) -> Option<chrono_tz::Tz> {
    used(entry)?.zone()
}

fn duration(table: &Table, key: &str) -> Micros {
    table.get(key).and_then(Entry::duration).map_or(0, micros)
}

fn flag(table: &Table, key: &str) -> bool {
    table.get(key).and_then(Entry::boolean).unwrap_or(false)
}

/// What an expression is evaluated against.
#[derive(Clone, Copy)]
enum Over {
    Message,
    Interval,
    Link,
}

struct Builder<'a> {
    calculator: Calculator,
    /// Those of the same source that have been read.
    earlier: &'a [Calculator],
    /// Every calculator's key and source.
    keys: &'a [(EcoString, Option<usize>)],
    source: Option<usize>,
}

impl Builder<'_> {
    /// A faulty calculator is kept, so that those that read it are checked too.
    fn read(mut self, table: &Table, history: f64, places: u64) -> Calculator {
        self.counters(&table.each("counters"));
        let validate_message = self.alone(
            table.get("validate_message"),
            Over::Message,
            "validate_message".into(),
        );
        if table
            .require("selectors", "[{ type = \"datetime\", split = \"day\" }]")
            .is_some_and(|it| it.each().is_empty())
        {
            table.entry.refuse(
                "the calculator has no selector",
                "add at least one to `selectors`",
            );
        }
        let selectors = table.each("selectors");
        let selectors = selectors
            .iter()
            .zip(1..)
            .filter_map(|(entry, number)| self.selector(entry, number))
            .collect();
        let seconds =
            |key: &str, default: f64| table.get(key).and_then(Entry::duration).unwrap_or(default);
        Calculator {
            feed: table
                .get("messages_source")
                .and_then(|entry| self.feed(entry)),
            validate_message,
            selectors,
            validate_interval: self.alone(
                table.get("validate_interval"),
                Over::Interval,
                "validate_interval".into(),
            ),
            update_delay: duration(table, "update_delay"),
            update_onchange: table
                .get("update_onchange")
                .and_then(Entry::boolean)
                .unwrap_or(true),
            published: table.get("publish").map(published).unwrap_or_default(),
            history: micros(history.min(seconds("update_period", 10.0 * DAY))),
            intervals_ttl: micros(seconds("intervals_ttl", 365.0 * DAY)),
            intervals_rotate: table
                .get("intervals_rotate")
                .and_then(Entry::size)
                .unwrap_or(0),
            fingerprint: fingerprint(table, self.calculator.zone.name(), places),
            ..self.calculator
        }
    }

    fn feed(&self, entry: &Entry) -> Option<usize> {
        let table = entry.table(&FEED.concat())?;
        let is_calculator = table.get("source")?.choice(&FEEDS)?;
        is_calculator.then(|| self.referenced(&table))?
    }

    fn referenced(&self, table: &Table) -> Option<usize> {
        let entry = table
            .get("calculator_id")
            .or_else(|| table.require("calc_id", "1"))?;
        let wanted = cast::text(&entry.value());
        match self.keys.iter().find(|(key, _)| *key == wanted) {
            None => entry.unknown(
                "calculator",
                &wanted,
                self.keys.iter().map(|(key, _)| key.as_str()),
            ),
            Some((_, source)) if *source != self.source => entry.error(
                "that calculator has another source",
                "a calculator reads only the same device's intervals",
            ),
            // One that has not been read is in a cycle, which has been reported.
            Some(_) => self.earlier.iter().position(|other| other.key == wanted),
        }
    }

    fn link(&mut self, table: &Table, label: &str) -> Option<Link> {
        let group = self.calculator.over_link.new_group(Goal::Values);
        let validator = table
            .get("validate_interval")
            .and_then(used)
            .and_then(|it| self.expr(it, Over::Link, false));
        let validate_interval = validator.map(|expr| {
            self.calculator
                .over_link
                .add(group, format!("{label} validate_interval"), expr)
        });
        Some(Link {
            calculator: self.referenced(table)?,
            group,
            validate_interval,
        })
    }

    fn formulas(&mut self, over: Over) -> &mut Formulas {
        match over {
            Over::Message => &mut self.calculator.over_message,
            Over::Interval => &mut self.calculator.over_interval,
            Over::Link => &mut self.calculator.over_link,
        }
    }

    fn expr(&mut self, entry: &Entry, over: Over, variables: bool) -> Option<Expr> {
        let subject = if let Over::Message = over {
            Subject::Message
        } else {
            Subject::Interval
        };
        let setting = Setting {
            subject,
            variables,
            zone: self.calculator.zone,
            ..Setting::default()
        };
        entry.expr(setting, &mut self.formulas(over).schema)
    }

    /// A condition with a history of its own.
    fn alone(&mut self, entry: Option<&Entry>, over: Over, label: String) -> Option<Formula> {
        let expr = self.expr(used(entry?)?, over, false)?;
        Some(self.formulas(over).add_alone(Goal::Conditions, label, expr))
    }
}

/// It is stored, so it must stay as it is.
fn fingerprint(table: &Table, zone: &str, places: u64) -> u64 {
    let parts: Vec<Value> = DEFINING_KEYS
        .iter()
        .map(|key| table.get(key.name).map(Entry::value).unwrap_or_default())
        .collect();
    let definition = Value::from(parts).to_json() + zone;
    xxhash_rust::xxh3::xxh3_64(definition.as_bytes())
        ^ if definition.contains("geofence") {
            places
        } else {
            0
        }
}
