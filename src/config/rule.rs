//! `[[rule]]`

use ecow::EcoString;
use foldhash::HashSet;

use super::keys::{Key, keys};
use super::{Entry, Table, source};
use crate::engine::{
    DEVICE_CLASSES, Emit, Period, Rule, RuleSet, Severities, Severity, Source, Summary, Trigger,
    micros,
};
use crate::lang::{Callee, Expr, Input, Schema, Setting, Site, WindowFunction, nearest};

pub const KEYS: &[Key] = keys! {
    "name" required: Text => "Unique. It is a topic level",
    "source": Text => "A source or a group. It may be left out where there is one source",
    "when": Text => "The condition",
    "silent": Seconds => "In place of `when`: true once the device has sent nothing for this long",
    "dialect": DIALECT => "The dialect of all its expressions",
    "for": Seconds => "How long `when` must hold",
    "clear": Text => "What ends the alarm. By default, that `when` is false",
    "repeat": Seconds => "Publishes again this often while true",
    "emit": Choice(|| words(&EMITS)) => "Publishes each flip, each message that passes, or each message",
    "values": MapOf(&Text) => "Expressions to send with each result",
    "device_class": Suggested(|| DEVICE_CLASSES.to_vec()) => "The sensor's class in Home Assistant",
    "only": Text => "An expression that picks its devices, by their metadata and last values",
    "every": Seconds => "Judges it on ticks, which count from local midnight",
    "offset": Seconds => "Moves those ticks",
    "severity": Either(&[Choice(|| words(&Severity::NAMED)), Keys(&[SEVERITY_KEYS])]) => "One severity, or a condition for each",
    "summary": Text => "A sentence with %expression% placeholders",
    "clear_for": Seconds => "How long the end of the alarm must hold",
    "latch": Boolean => "Keeps the alarm until it is both over and acknowledged",
    "unless": TEXTS => "Rules of the same source that suppress this one while they are true",
};
const SEVERITY_KEYS: &[Key] = keys! {
    "info": Text => "When it is only for information",
    "warning": Text => "When it is a warning",
    "error": Text => "When it is an error",
    "critical": Text => "When it is critical",
};
const EMITS: [(&str, Emit); 3] = [
    ("change", Emit::Change),
    ("match", Emit::Match),
    ("always", Emit::Always),
];
/// Quicker reminders or ticks than this are a flood.
const SHORTEST_PERIOD: f64 = 0.1;
const DAY: f64 = 86400.0;

pub fn read_all(entries: &[Entry], rules: &mut RuleSet) {
    let (mut names, mut suppressed) = (HashSet::default(), Vec::new());
    for table in entries.iter().filter_map(|entry| entry.table(KEYS)) {
        let name = table.unique_name("rule", |name| !names.insert(name.to_owned()));
        let setting = source::setting_at(Site::Rule, &table, rules);
        if let Some(entry) = table
            .get("device_class")
            .filter(|_| rules.discovery.is_some())
        {
            check_device_class(entry);
        }
        match source::named_by(&table, "source", rules) {
            Some(index) => {
                let source = &mut rules.sources[index];
                source
                    .rules
                    .extend(read(&table, name.clone(), setting, &mut source.schema));
                suppressed.extend(
                    table
                        .each("unless")
                        .into_iter()
                        .map(|entry| (index, name.clone(), entry)),
                );
            }
            // It is read all the same, for its other faults.
            None => drop(read(&table, name, setting, &mut Schema::default())),
        }
    }
    for (source, name, entry) in suppressed {
        check_unless(&rules.sources[source], &name, &entry);
    }
}

pub fn read(table: &Table, name: EcoString, setting: Setting, schema: &mut Schema) -> Option<Rule> {
    let emit = table
        .get("emit")
        .and_then(|entry| entry.choice(&EMITS))
        .unwrap_or_default();
    let at_least = |key: &str, least: f64| table.get(key)?.duration_of_at_least(least);
    let silent = at_least("silent", 0.001);
    let [when, clear] = ["when", "clear"].map(|key| table.get(key)?.expr(setting, schema));
    let members = table
        .get("values")
        .and_then(Entry::members)
        .unwrap_or_default();
    let values = members
        .iter()
        .filter_map(|(key, entry)| Some((key.text()?.into(), entry.expr(setting, schema)?)))
        .collect();
    check_combination(table, emit);
    if let (Some(entry), Some(when), None) = (table.get("when"), &when, table.get("every"))
        && emit == Emit::Change
        && turns_by_time(when, schema)
    {
        entry.warn(
            "this can turn true by time alone, but the rule is judged only when a message comes",
            "add such as: every = \"1m\"",
        );
    }
    Some(Rule {
        name,
        hold: at_least("for", 0.0).unwrap_or(0.0),
        clear,
        repeat: at_least("repeat", SHORTEST_PERIOD),
        emit,
        values,
        device_class: table
            .get("device_class")
            .and_then(Entry::text)
            .map(str::to_owned),
        only: table
            .get("only")
            .and_then(|entry| only(entry, setting, schema)),
        every: ticks(table, setting),
        clear_for: at_least("clear_for", 0.0).unwrap_or(0.0),
        latch: table.get("latch").and_then(Entry::boolean).unwrap_or(false),
        unless: table
            .each("unless")
            .iter()
            .filter_map(|entry| Some(entry.text()?.into()))
            .collect(),
        severity: table
            .get("severity")
            .and_then(|entry| severities(entry, setting, schema)),
        summary: table
            .get("summary")
            .and_then(|entry| summary(entry, setting, schema)),
        trigger: when.map(Trigger::When).or(silent.map(Trigger::Silent))?,
    })
}

fn turns_by_time(expr: &Expr, schema: &Schema) -> bool {
    expr.reads()
        .into_iter()
        .any(|slot| match schema.input(slot) {
            Input::Call(call) => matches!(
                call.callee,
                Callee::Window(WindowFunction::Since | WindowFunction::Time, _)
            ),
            _ => false,
        })
}

fn only(entry: &Entry, setting: Setting, schema: &mut Schema) -> Option<Expr> {
    let expr = entry.expr(
        Setting {
            site: Site::Selection,
            ..setting
        },
        schema,
    )?;
    if expr
        .reads()
        .iter()
        .any(|slot| *schema.input(*slot) == Input::Topic)
    {
        return entry.error(
            "`only` is also asked between messages, where there is no topic",
            "work it out under [source.fields], and read that field here",
        );
    }
    Some(expr)
}

fn summary(entry: &Entry, setting: Setting, schema: &mut Schema) -> Option<Summary> {
    let summary = entry.parsed(|text| Summary::compile(text, setting, schema))?;
    summary
        .exprs()
        .for_each(|expr| entry.note_references(expr, schema));
    Some(summary)
}

fn ticks(table: &Table, setting: Setting) -> Option<Period> {
    let within_a_day = |entry: &Entry, least: f64| match entry.duration_of_at_least(least)? {
        seconds if seconds <= DAY => Some(micros(seconds)),
        _ => entry.error(
            "this is too long",
            "ticks count from each midnight, so write at most \"1d\"",
        ),
    };
    let offset = table
        .get("offset")
        .and_then(|entry| within_a_day(entry, 0.0));
    let length = within_a_day(table.get("every")?, SHORTEST_PERIOD)?;
    Some(Period {
        length,
        offset: offset.unwrap_or(0),
        zone: setting.zone,
    })
}

fn severities(entry: &Entry, setting: Setting, schema: &mut Schema) -> Option<Severities> {
    if !entry.is_table() {
        return Some(Severities {
            lowest: entry.choice(&Severity::NAMED)?,
            graver: Vec::new(),
        });
    }
    let table = entry.table(SEVERITY_KEYS)?;
    let named = Severity::NAMED.iter().rev();
    let mut graver: Vec<_> = named
        .filter_map(|(name, severity)| Some((*severity, table.get(name)?.expr(setting, schema)?)))
        .collect();
    if entry.members()?.is_empty() {
        return entry.error(
            "no severity is named",
            "write such as { warning = \"t > 8\", critical = \"t > 12\" }",
        );
    }
    Some(Severities {
        lowest: graver.pop()?.0,
        graver,
    })
}

fn check_device_class(entry: &Entry) {
    if let Some(class) = entry
        .as_text()
        .filter(|class| !DEVICE_CLASSES.contains(&class.to_lowercase().as_str()))
    {
        let help = match nearest(class, DEVICE_CLASSES.iter().copied()) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => format!("write one of: {}", DEVICE_CLASSES.join(", ")),
        };
        entry.warn(format!("`{class}` is not a `device_class` of Home Assistant's binary sensors, so it may refuse this one"), help);
    }
}

/// `entry` is one name under the `unless` of the rule `name`.
fn check_unless(source: &Source, name: &str, entry: &Entry) {
    let Some(other) = entry.as_text() else { return };
    let alarms = || source.rules.iter().filter(|rule| rule.emit == Emit::Change);
    if alarms().all(|rule| rule.name != other) {
        entry.unknown::<()>(
            "`change` rule of this source",
            other,
            alarms().map(|rule| rule.name.as_str()),
        );
        return;
    }
    let (mut reached, mut to_visit) = (HashSet::default(), vec![other]);
    while let Some(next) = to_visit.pop() {
        if reached.insert(next) {
            to_visit.extend(
                alarms()
                    .filter(|rule| rule.name == next)
                    .flat_map(|rule| &rule.unless)
                    .map(EcoString::as_str),
            );
        }
    }
    if reached.contains(name) {
        entry.refuse(
            format!("`{name}` would suppress itself through `{other}`, which is a cycle"),
            "remove one `unless` of the cycle",
        );
    }
}

fn check_combination(table: &Table, emit: Emit) {
    let refuse = |keys: &[&str], reason: &str, help: &str| {
        for (key, entry) in keys.iter().filter_map(|key| Some((key, table.get(key)?))) {
            entry.refuse(format!("`{key}` {reason}"), help);
        }
    };
    if table.get("silent").is_some() {
        refuse(
            &["when", "for", "clear", "every"],
            "does not go with `silent`",
            "remove it, or write two rules",
        );
    } else if table.get("when").is_none() {
        table.entry.refuse(
            "the rule has no `when`",
            "add such as: when = \"position.speed > 90\", or silent = \"10m\"",
        );
    }
    if table.get("every").is_none() {
        refuse(
            &["offset"],
            "moves the ticks of `every`",
            "add such as: every = \"1d\"",
        );
    }
    if emit != Emit::Change {
        let keys = [
            "for",
            "clear",
            "repeat",
            "silent",
            "clear_for",
            "latch",
            "unless",
            "severity",
            "summary",
        ];
        refuse(
            &keys,
            "needs a result that lasts",
            "remove it, or remove `emit`",
        );
    }
}
