//! Reads typed values from a document. A reading that fails reports why and gives `None`, so that loading goes on
//! and finds every fault.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use chrono_tz::Tz;

use super::Purpose;
use super::document::{Content, Item, offset_in_literal};
use super::faults::{File, Problem};
use super::reader::Reader;
use super::references::Reference;
use crate::engine::Advice;
use crate::lang::{
    Diagnostic, Dialect, Expr, Schema, Setting, Severity, Value, nearest, unquoted_name,
};

/// A value, or a key, at its place in a file.
#[derive(Clone)]
pub struct Entry {
    pub reader: Rc<Reader>,
    file: Rc<File>,
    item: Rc<Item>,
    /// The same table in other files.
    continued: Vec<Entry>,
    /// Whether another program wrote its file, which may have newer keys than ours, and numbers as text.
    pub(super) is_exported: bool,
}

impl Entry {
    pub(super) fn new(reader: Rc<Reader>, file: Rc<File>, item: Rc<Item>) -> Entry {
        Entry {
            reader,
            file,
            item,
            continued: Vec::new(),
            is_exported: false,
        }
    }

    pub(super) fn exported(self) -> Entry {
        Entry {
            is_exported: true,
            ..self
        }
    }

    /// A value that was worked out from this entry, whose faults are reported here.
    pub fn standing_for(&self, value: &Value) -> Entry {
        self.child(&Item::of_value(self.item.span.clone(), value))
    }

    fn child(&self, item: &Rc<Item>) -> Entry {
        Entry {
            is_exported: self.is_exported,
            ..Entry::new(self.reader.clone(), self.file.clone(), item.clone())
        }
    }

    /// One key's values from several files. Tables are joined, and what is set twice must be the same.
    pub(super) fn merged(mut entries: impl Iterator<Item = Entry>) -> Option<Entry> {
        let mut first = entries.next()?;
        for later in entries {
            if !first.is_table() || !later.is_table() {
                later.check_agrees_with(&first);
                continue;
            }
            for (key, entry) in later.members()? {
                first
                    .peek(key.text()?)
                    .inspect(|earlier| entry.check_agrees_with(earlier));
            }
            first.continued.push(later);
        }
        Some(first)
    }

    fn check_agrees_with(&self, earlier: &Entry) {
        if self.value() != earlier.value() {
            self.refuse(
                format!("this is set otherwise at {}", earlier.place()),
                "keep one of the two",
            );
        }
    }

    /// As `file:line`.
    pub fn place(&self) -> String {
        format!(
            "{}:{}",
            self.file.path.display(),
            self.file.text[..self.item.span.start].matches('\n').count() + 1
        )
    }

    /// The file that it stands in.
    pub fn file(&self) -> &Path {
        &self.file.path
    }

    /// Reports an error here. An empty `help` is left out. Gives `None`, for the caller to return.
    pub fn error<T>(&self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.say(Severity::Error, message.into(), help.into());
        None
    }

    /// The same, where there is nothing to return.
    pub fn refuse(&self, message: impl Into<String>, help: impl Into<String>) {
        self.say(Severity::Error, message.into(), help.into());
    }

    pub fn warn(&self, message: impl Into<String>, help: impl Into<String>) {
        self.say(Severity::Warning, message.into(), help.into());
    }

    fn say(&self, severity: Severity, message: String, help: String) {
        let Item { span, .. } = &*self.item;
        let first_line = self.file.text[span.clone()]
            .lines()
            .next()
            .unwrap_or_default();
        let span = span.start..span.start + first_line.len();
        let diagnostic = Diagnostic {
            span,
            message,
            help: Some(help).filter(|help| !help.is_empty()),
        };
        self.reader.report(Problem::new(
            self.reader.weigh(severity),
            &self.file,
            &diagnostic,
            &self.reader.options,
        ));
    }

    /// Reports a fault whose span counts within this entry's text.
    pub fn report(&self, severity: Severity, fault: Diagnostic) {
        let literal = &self.file.text[self.item.span.clone()];
        let place = |offset| self.item.span.start + offset_in_literal(literal, offset);
        let span = place(fault.span.start)..place(fault.span.end);
        self.reader.report(Problem::new(
            self.reader.weigh(severity),
            &self.file,
            &Diagnostic { span, ..fault },
            &self.reader.options,
        ));
    }

    /// Warns of an expression that hardly does what was meant, and keeps that among the advice.
    pub fn advise(&self, doubt: Diagnostic) {
        let part = self
            .as_text()
            .and_then(|text| text.get(doubt.span.clone()))
            .unwrap_or_default();
        let seen = format!("`{part}` at {}: {}", self.place(), doubt.message);
        self.reader.advice.borrow_mut().push(Advice::new(
            "expression",
            part,
            &seen,
            doubt.help.as_deref().unwrap_or_default(),
        ));
        self.report(Severity::Warning, doubt);
    }

    /// Parses the text, and reports a fault at its place in the file.
    pub fn parsed<T>(&self, parse: impl FnOnce(&str) -> Result<T, Diagnostic>) -> Option<T> {
        parse(self.text()?)
            .map_err(|fault| self.report(Severity::Error, fault))
            .ok()
    }

    fn expected<T>(&self, wanted: &str, help: &str) -> Option<T> {
        let found = match &self.item.content {
            Content::Table(_) => "a table",
            Content::List(_) => "a list",
            Content::Scalar(value) => value.type_name(),
        };
        self.error(format!("expected {wanted}, found {found}"), help)
    }

    /// Whatever it holds.
    pub fn value(&self) -> Value {
        self.item.to_value()
    }

    /// Its text, if it is text. Reports nothing.
    pub fn as_text(&self) -> Option<&str> {
        self.item.as_text()
    }

    pub fn is_null(&self) -> bool {
        matches!(self.item.content, Content::Scalar(Value::Null))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.item.content, Content::List(_))
    }

    pub fn is_table(&self) -> bool {
        matches!(self.item.content, Content::Table(_))
    }

    pub fn text(&self) -> Option<&str> {
        self.as_text()
            .or_else(|| self.expected("text", "put it in quotes"))
    }

    /// Text that can stand as a topic level and a metric's label.
    pub fn name(&self) -> Option<&str> {
        let name = self.text()?;
        if name.is_empty()
            || name.len() > 200
            || name.contains(|c: char| c.is_control() || "/+#".contains(c))
        {
            return self.error(
                "this cannot be a name",
                "a name goes into topics: write 1 to 200 bytes without /, + or #",
            );
        }
        Some(name)
    }

    /// Text in which `${NAME}` reads the environment.
    pub fn expanded(&self) -> Option<String> {
        self.text()
            .map(|text| self.expanded_part(text, 0..text.len()))
    }

    /// The same, for part of the entry's own `text`.
    pub fn expanded_part(&self, text: &str, part: crate::lang::Span) -> String {
        let (text, mut expanded, mut at) = (&text[..part.end], String::new(), part.start);
        while let Some(start) = text[at..].find("${").map(|found| at + found) {
            let name = text[start + 2..]
                .split_once('}')
                .map_or("", |(name, _)| name);
            let is_name = !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
            let end = if is_name {
                start + name.len() + 3
            } else {
                start + 2
            };
            let found = is_name.then(|| self.variable(name, start..end)).flatten();
            expanded.extend([
                &text[at..start],
                found.as_deref().unwrap_or(&text[start..end]),
            ]);
            at = end;
        }
        expanded + &text[at..]
    }

    /// An environment variable, else a systemd credential of that name.
    fn variable(&self, name: &str, span: crate::lang::Span) -> Option<String> {
        let credential = || {
            let path = Path::new(&std::env::var_os("CREDENTIALS_DIRECTORY")?).join(name);
            Some(
                std::fs::read_to_string(path)
                    .ok()?
                    .trim_end_matches(['\r', '\n'])
                    .to_owned(),
            )
        };
        std::env::var(name).ok().or_else(credential).or_else(|| {
            let severity = match self.reader.options.purpose {
                Purpose::Run => Severity::Error,
                Purpose::Check => Severity::Warning,
                Purpose::Offline => return None,
            };
            let unset =
                Diagnostic::new(span, format!("the environment variable {name} is not set"));
            self.report(severity, unset.help("set it before `telerule run`"));
            None
        })
    }

    pub fn boolean(&self) -> Option<bool> {
        match self.item.content {
            Content::Scalar(Value::Bool(flag)) => Some(flag),
            _ => self.expected("true or false", "write it without quotes"),
        }
    }

    pub fn number(&self) -> Option<f64> {
        self.as_number()
            .or_else(|| self.expected("a number", "write it without quotes"))
    }

    fn as_number(&self) -> Option<f64> {
        match self.as_text() {
            Some(text) if self.is_exported => crate::lang::text::decimal(text),
            _ => self.value().as_number(),
        }
    }

    /// A whole number, 0 or more.
    pub fn count(&self) -> Option<usize> {
        match self.number()? {
            number if number >= 0.0 && number.fract() == 0.0 => Some(number as usize),
            _ => self.error("expected a whole number, 0 or more", ""),
        }
    }

    /// Bytes, as a number or as text such as "512 KiB".
    pub fn size(&self) -> Option<usize> {
        let Some(text) = self.as_text() else {
            return self.count();
        };
        let units = [
            ("KiB", 1 << 10),
            ("MiB", 1 << 20),
            ("GiB", 1 << 30),
            ("KB", 1000),
            ("MB", 1000000),
            ("GB", 1000000000),
        ];
        let (digits, scale) = units
            .iter()
            .find_map(|(unit, scale)| Some((text.strip_suffix(unit)?, *scale)))
            .unwrap_or((text, 1));
        let bytes = digits
            .trim()
            .parse::<usize>()
            .ok()
            .and_then(|count| count.checked_mul(scale));
        bytes.or_else(|| {
            self.error(
                "this is not a size",
                "write bytes, or such as \"512 KiB\" or \"2 MiB\"",
            )
        })
    }

    /// Seconds, from text such as "90s" or "2h", or from a number of seconds.
    pub fn duration(&self) -> Option<f64> {
        const CENTURY: f64 = 100.0 * 365.25 * 86400.0;
        let seconds = self.as_number().or_else(|| {
            Some(
                humantime::parse_duration(self.as_text()?.trim())
                    .ok()?
                    .as_secs_f64(),
            )
        });
        seconds
            .filter(|seconds| (0.0..=CENTURY).contains(seconds))
            .or_else(|| {
                self.error(
                    "this is not a duration",
                    "write such as \"500ms\", \"90s\", \"10m\", \"2h\" or \"7d\"",
                )
            })
    }

    pub fn duration_of_at_least(&self, least: f64) -> Option<f64> {
        let seconds = Some(self.duration()?).filter(|seconds| *seconds >= least);
        let least = humantime::format_duration(std::time::Duration::from_secs_f64(least));
        seconds.or_else(|| self.error("this is too short", format!("write at least \"{least}\"")))
    }

    /// One of some words, as what it stands for.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Option<T> {
        let word = self.text()?;
        let found = choices
            .iter()
            .find(|(name, _)| *name == word)
            .map(|(_, choice)| *choice);
        found.or_else(|| self.unknown("value", word, choices.iter().map(|(name, _)| *name)))
    }

    /// Reports a name that is not among those known, with the nearest or else the first few.
    pub fn unknown<'a, T>(
        &self,
        what: &str,
        typed: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Option<T> {
        let known: Vec<&str> = known.into_iter().collect();
        let help = match nearest(typed, known.iter().copied()) {
            Some(name) => format!("did you mean `{name}`?"),
            None if known.is_empty() => format!("no {what} is defined"),
            None => format!(
                "expected one of: {}",
                known[..known.len().min(24)].join(", ")
            ),
        };
        self.error(format!("unknown {what} `{typed}`"), help)
    }

    pub fn zone(&self) -> Option<Tz> {
        let name = self.text()?;
        name.parse().ok().or_else(|| {
            let near = nearest(name, chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name()));
            let help = near.map_or(
                "write an IANA name, such as \"Europe/Vilnius\"".into(),
                |name| format!("did you mean `{name}`?"),
            );
            self.error(format!("unknown time zone `{name}`"), help)
        })
    }

    pub fn dialect(&self) -> Option<Dialect> {
        self.choice(&dialects())
    }

    pub fn expr(&self, setting: Setting, schema: &mut Schema) -> Option<Expr> {
        let expr = self.parsed(|text| {
            Expr::compile(text, setting, schema)
                .map_err(|fault| unquoted_name(text).unwrap_or(fault))
        })?;
        self.note_references(&expr, schema);
        expr.doubts(schema)
            .into_iter()
            .for_each(|doubt| self.advise(doubt));
        // There a faulty call compiles, to an error value.
        if setting.dialect == Dialect::Board {
            let issues = crate::lang::board::faulty_calls(&expr.text, setting);
            issues
                .iter()
                .for_each(|issue| self.report(Severity::Error, issue.headed()));
        }
        Some(expr)
    }

    /// Has the names in an expression's `firing()`, `interval()` and `lookup()` checked in the end.
    pub fn note_references(&self, expr: &Expr, schema: &Schema) {
        let references = Reference::all_in(expr, schema).into_iter();
        self.reader
            .references
            .borrow_mut()
            .extend(references.map(|reference| (self.clone(), reference)));
    }

    /// A path, which counts from the folder of the file that names it.
    pub fn path(&self) -> Option<PathBuf> {
        Some(
            self.file
                .path
                .parent()
                .unwrap_or(Path::new(""))
                .join(self.expanded()?),
        )
    }

    /// The text of each file that this path, pattern with `*`, or list of them names, in the order of their names.
    pub fn files(&self) -> Vec<File> {
        let read = |entry: &Entry, path: PathBuf| match self.reader.read(&path) {
            Ok(file) => Some(file),
            Err(cause) => entry.error(format!("cannot read {}: {cause}", path.display()), ""),
        };
        let entries = self.each();
        entries
            .iter()
            .flat_map(|entry| {
                entry
                    .paths()
                    .into_iter()
                    .filter_map(move |path| read(entry, path))
            })
            .collect()
    }

    /// The same files, parsed as JSON.
    pub fn json_files(&self) -> Vec<Entry> {
        self.files()
            .into_iter()
            .filter_map(|file| self.reader.json(file))
            .collect()
    }

    fn paths(&self) -> Vec<PathBuf> {
        let Some(pattern) = self.as_text().filter(|text| text.contains(['*', '?'])) else {
            return self.path().into_iter().collect();
        };
        let folder = glob::Pattern::escape(
            &self
                .file
                .path
                .parent()
                .unwrap_or(Path::new(""))
                .to_string_lossy(),
        );
        // Editors and macOS leave hidden files beside the real ones.
        let options = glob::MatchOptions {
            require_literal_leading_dot: true,
            ..glob::MatchOptions::new()
        };
        let found = glob::glob_with(&Path::new(&folder).join(pattern).to_string_lossy(), options);
        let paths: Vec<PathBuf> = found.into_iter().flatten().flatten().collect();
        if paths.is_empty() {
            self.refuse(
                format!("no file matches `{pattern}`"),
                "a path counts from the folder of this file",
            );
        }
        paths
    }

    pub fn list(&self) -> Option<Vec<Entry>> {
        if self.is_list() {
            Some(self.each())
        } else {
            self.expected("a list", "write it in [square brackets]")
        }
    }

    /// A list's items, or else the entry itself.
    pub fn each(&self) -> Vec<Entry> {
        match &self.item.content {
            Content::List(items) => items.iter().map(|item| self.child(item)).collect(),
            _ => vec![self.clone()],
        }
    }

    /// What a file from flespi holds: one item, a list of them, or its API's `{"result": […]}`.
    pub fn items(&self) -> Vec<Entry> {
        self.peek("result").as_ref().unwrap_or(self).each()
    }

    /// The keys and values of a table whose keys are the user's own.
    pub fn members(&self) -> Option<Vec<(Entry, Entry)>> {
        match &self.item.content {
            Content::Table(members) => {
                let own = members
                    .iter()
                    .map(|(key, item)| (self.child(key), self.child(item)));
                Some(
                    own.chain(self.continued.iter().filter_map(Entry::members).flatten())
                        .collect(),
                )
            }
            _ => self.expected("a table", ""),
        }
    }

    /// One member, without checking the others; for a key, such as `type`, that decides which are allowed.
    pub fn peek(&self, key: &str) -> Option<Entry> {
        let Content::Table(members) = &self.item.content else {
            return None;
        };
        let own = members
            .iter()
            .rfind(|(name, _)| name.as_text() == Some(key))
            .map(|(_, item)| self.child(item));
        own.or_else(|| self.continued.iter().find_map(|table| table.peek(key)))
    }
}

pub(super) fn dialects() -> Vec<(&'static str, Dialect)> {
    let named = |dialect: &Dialect| (dialect.grammar().name, *dialect);
    Dialect::ALL.iter().map(named).collect()
}
