//! `[[board]]`: a template, checked, and what its paths need of the engine.

use ecow::EcoString;

use super::keys::{Key, keys};
use super::{Entry, Table};
use crate::board::{Align, Size, Template};
use crate::engine::{Board, Fields, Needs, Source, Watch};
use crate::lang::board::path::split;
use crate::lang::board::{Issue, Reads};
use crate::lang::{Diagnostic, Severity, Span};

pub const KEYS: &[Key] = keys! {
    "name" required: Text => "Unique. It is a topic level",
    "each": Text => "A source, each of whose devices gets a board",
    "size": Suggested(|| vec!["6x22", "3x15"]) => "Rows by columns",
    "lines" required: TEXTS => "The template's lines",
    "align": Each(&Choice(|| words(&ALIGNMENTS))) => "For all lines, or for each",
    "wrap": Each(&Boolean) => "For all lines, or for each",
    "every": Seconds => "Publishes at most this often",
    "vestaboard": Keys(&[super::vestaboard::KEYS, super::vestaboard::TRANSITION_KEYS]) => "Also sends it to a physical board",
};
const ALIGNMENTS: [(&str, Align); 3] = [
    ("left", Align::Left),
    ("center", Align::Center),
    ("right", Align::Right),
];
/// What a path may start with on a device's own board.
pub const OWN_SOURCES: [&str; 5] = ["device", "message", "metadata", "rule", "interval"];
const SHARED_SOURCES: [&str; 2] = ["devices", "rules"];

/// Call when the sources have their rules, and before they are compiled: the fields that boards show are added to them.
pub fn read(entries: &[Entry], sources: &mut [Source]) -> Vec<Board> {
    let mut boards: Vec<Board> = Vec::new();
    for table in entries.iter().filter_map(|entry| entry.table(KEYS)) {
        let name = table
            .require("name", "\"office\"")
            .and_then(|entry| match entry.name()? {
                name if boards.iter().any(|board| board.name == name) => entry.error(
                    format!("there is already a board named `{name}`"),
                    "give each its own name",
                ),
                name => Some(name),
            });
        boards.extend(board(&table, name.unwrap_or_default(), sources));
    }
    boards
}

fn board(table: &Table, name: &str, sources: &mut [Source]) -> Option<Board> {
    let every = table.get("every").and_then(Entry::duration).unwrap_or(0.0);
    let lines = table
        .require("lines", "[\"{center}HELLO\"]")
        .map(lines)
        .unwrap_or_default();
    let template = template(table, &lines);
    let each = match table.get("each") {
        Some(entry) => {
            let (wanted, names) = (entry.text()?, || {
                sources.iter().map(|source| source.name.as_str())
            });
            Some(
                names()
                    .position(|name| name == wanted)
                    .or_else(|| entry.unknown("source", wanted, names()))?,
            )
        }
        None => None,
    };
    let display = table.get("vestaboard");
    if let Some(entry) = display.filter(|_| each.is_some()) {
        entry.refuse(
            "a Vestaboard shows one board, and `each` makes many",
            "name the device: {{source.device.field}}",
        );
    }
    let mut reads = Reads::default();
    template
        .lines()
        .iter()
        .for_each(|line| reads.extend(&line.reads, 0));
    let needs = Needs {
        clock: reads.clock,
        ..Needs::default()
    };
    let mut paths = Paths {
        sources,
        each,
        reads,
        needs,
    };
    for (written, line) in lines.iter().zip(template.lines()) {
        let report = |severity, fault: Diagnostic| {
            written
                .entry
                .report(severity, fault.shifted(written.offset))
        };
        let unknown = line
            .reads
            .paths
            .iter()
            .filter_map(|(path, span)| paths.resolve(path, span.clone()).err());
        line.issues
            .iter()
            .for_each(|issue| report(Severity::Error, issue.headed()));
        unknown.for_each(|fault| report(Severity::Error, fault));
        line.doubts
            .iter()
            .for_each(|doubt| report(Severity::Warning, doubt.clone()));
    }
    Some(Board {
        name: name.into(),
        template,
        each,
        every,
        has_display: display.is_some(),
        needs: paths.needs,
    })
}

/// A line, and where it starts in its entry's text.
struct Written {
    entry: Entry,
    offset: usize,
    text: String,
}

fn lines(entry: &Entry) -> Vec<Written> {
    let Some(block) = entry.as_text() else {
        let line = |entry: Entry| Written {
            text: entry.text().unwrap_or_default().into(),
            offset: 0,
            entry,
        };
        return entry.each().into_iter().map(line).collect();
    };
    let mut next = 0;
    let line = |text: &str| {
        next += text.len();
        Written {
            entry: entry.clone(),
            offset: next - text.len(),
            text: text.trim_end_matches(['\r', '\n']).into(),
        }
    };
    block.split_inclusive('\n').map(line).collect()
}

fn template(table: &Table, lines: &[Written]) -> Template {
    let parse = |entry: &Entry| {
        entry.text()?.parse().map_or_else(
            |fault| entry.error("this is not a size", format!("{fault}")),
            Some,
        )
    };
    let size: Size = table.get("size").and_then(parse).unwrap_or_default();
    if let Some(Written {
        entry,
        offset,
        text,
    }) = lines
        .iter()
        .skip(size.rows())
        .find(|line| !line.text.is_empty())
    {
        let dropped = Diagnostic::new(
            *offset..offset + text.len(),
            format!("this line is below the last row of a {size} board"),
        );
        entry.report(Severity::Warning, dropped.help("remove it, or set `size`"));
    }

    let align = setting(table.get("align"), size, |entry| entry.choice(&ALIGNMENTS));
    let wrap = setting(table.get("wrap"), size, Entry::boolean);
    let texts = lines.iter().map(|line| &line.text);
    let template = Template::with_any_settings(texts, size, align.as_deref(), wrap.as_deref());
    for (written, line) in lines.iter().zip(template.lines()) {
        let (width, columns) = (line.fixed_width(), size.columns());
        let padding = written.text.len() - written.text.trim_end_matches(' ').len();
        if width.saturating_sub(padding) > columns && !line.wraps {
            let cut = Diagnostic::new(
                written.offset..written.offset + written.text.len(),
                format!("this line is too wide: its fixed text takes {width} tiles of {columns}"),
            );
            written
                .entry
                .report(Severity::Warning, cut.help("shorten it, or let it wrap"));
        }
    }
    template
}

/// A list with a value for each line, or one value for all.
fn setting<T: Clone + Default>(
    entry: Option<&Entry>,
    size: Size,
    read: impl Fn(&Entry) -> Option<T>,
) -> Option<Vec<T>> {
    let values: Vec<T> = entry?
        .each()
        .iter()
        .map(|item| read(item).unwrap_or_default())
        .collect();
    Some(if entry?.is_list() {
        values
    } else {
        vec![values[0].clone(); size.rows()]
    })
}

/// Turns a template's paths into needs.
struct Paths<'a> {
    sources: &'a mut [Source],
    each: Option<usize>,
    /// The whole template's.
    reads: Reads,
    needs: Needs,
}

/// The name that `typed` stands for: as it is written, or in lower case.
fn named<'a>(
    what: &str,
    typed: &str,
    known: impl Iterator<Item = &'a str>,
    span: Span,
) -> Result<EcoString, Diagnostic> {
    let known: Vec<&str> = known.collect();
    let found = [typed.into(), EcoString::from(typed.to_lowercase())]
        .into_iter()
        .find(|name| known.contains(&name.as_str()));
    found.ok_or_else(|| {
        let help = if known.is_empty() {
            "there is none".into()
        } else {
            format!(
                "expected one of: {}",
                known[..known.len().min(24)].join(", ")
            )
        };
        Diagnostic::new(span, format!("Unknown {what}: {typed}"))
            .help(help)
            .suggest(typed, known)
    })
}

fn rule_names(sources: &[Source]) -> impl Iterator<Item = &str> {
    sources
        .iter()
        .flat_map(|source| &source.rules)
        .map(|rule| rule.name.as_str())
}

impl Paths<'_> {
    fn resolve(&mut self, path: &str, span: Span) -> Result<(), Diagnostic> {
        let (first, rest) = split(path);
        let source = self
            .sources
            .iter()
            .position(|source| source.name.to_lowercase() == first);
        // A source may be called `devices`, so what is not ours is then one of its devices.
        match (self.resolve_built_in(first, rest, span.clone()), source) {
            (Err(_), Some(_)) if rest.is_empty() => {
                Err(Diagnostic::new(span, format!("`{first}` is a source"))
                    .help(format!("write {first}.<device>.<field>")))
            }
            (Err(_), Some(source)) => {
                let (id, field) = split(rest);
                [id, &id.to_lowercase()]
                    .into_iter()
                    .for_each(|id| self.watch(source, Some(id.into()), field));
                Ok(())
            }
            (outcome, _) => outcome,
        }
    }

    fn resolve_built_in(&mut self, first: &str, rest: &str, span: Span) -> Result<(), Diagnostic> {
        let fault =
            |message: String, help: &str| Err(Diagnostic::new(span.clone(), message).help(help));
        match (first, self.each) {
            ("devices", _) => {
                let (name, rest) = split(rest);
                let name = named(
                    "source",
                    name,
                    self.sources.iter().map(|source| source.name.as_str()),
                    span,
                )?;
                let source = self
                    .sources
                    .iter()
                    .position(|source| source.name == name)
                    .unwrap_or_default();
                self.watch(source, None, split(rest).1);
            }
            ("rules", _) => match rest
                .rsplit_once('.')
                .filter(|(_, last)| last.eq_ignore_ascii_case("count"))
            {
                Some((name, _)) => self.needs.counts.push(named(
                    "rule",
                    name.trim_matches('`'),
                    rule_names(self.sources),
                    span,
                )?),
                None => {
                    return fault(
                        "a rule has only its `count`".into(),
                        "write rules.<name>.count",
                    );
                }
            },
            (_, None) if OWN_SOURCES.contains(&first) => {
                let help = "add `each = \"<source>\"` to the board, or name a device: <source>.<device>.<field>";
                return fault(format!("`{first}` belongs to a device's own board"), help);
            }
            ("device", _) if rest.eq_ignore_ascii_case("id") => {}
            ("device", _) => {
                return fault(
                    "`device` has only its `id`".into(),
                    "write message.<field> or metadata.<key>",
                );
            }
            ("message" | "metadata", _) if rest.is_empty() => {
                return fault(
                    format!("`{first}` is no single value"),
                    &format!("write {first}.<name>"),
                );
            }
            ("message", Some(source)) => self
                .needs
                .message
                .add(&rest.replace('`', ""), &mut self.sources[source].schema),
            ("metadata", _) => self.needs.metadata = true,
            ("rule", Some(source)) => {
                self.needs.rules.push(named(
                    "rule of this source",
                    rest.trim_matches('`'),
                    rule_names(&self.sources[source..=source]),
                    span,
                )?);
            }
            ("interval", _) => {
                let calculators = self
                    .each
                    .iter()
                    .flat_map(|source| &self.sources[*source].calculators.list);
                let keys = calculators.map(|calculator| calculator.key.as_str());
                self.needs.intervals.push(named(
                    "calculator of this source",
                    split(rest).0,
                    keys,
                    span,
                )?)
            }
            _ => {
                let own = OWN_SOURCES.into_iter().filter(|_| self.each.is_some());
                let known = own
                    .chain(SHARED_SOURCES)
                    .chain(self.sources.iter().map(|source| source.name.as_str()));
                return Err(Issue::unknown_source(first, span, known).headed());
            }
        }
        Ok(())
    }

    /// Without a field it is whole devices that are passed on, to be read as elements or under another name.
    fn watch(&mut self, source: usize, device: Option<EcoString>, field: &str) {
        let watches = &mut self.needs.watches;
        let index = watches
            .iter()
            .position(|watch| watch.source == source && watch.device == device)
            .unwrap_or_else(|| {
                watches.push(Watch {
                    source,
                    device,
                    fields: Fields::default(),
                });
                watches.len() - 1
            });
        let is_listed = watches[index].device.is_none();
        let (fields, schema) = (&mut watches[index].fields, &mut self.sources[source].schema);
        let members = self
            .reads
            .members
            .iter()
            .map(EcoString::as_str)
            .filter(|_| field.is_empty());
        let unquoted = field.replace('`', "");
        let is_sent =
            |name: &&str| !(name.is_empty() || (is_listed && ["id", "index"].contains(name)));
        members
            .chain([&*unquoted])
            .filter(is_sent)
            .for_each(|name| fields.add(name, schema));
        if self.reads.any_member && field.is_empty() {
            fields.add_all(schema);
        }
    }
}
