//! Opens the files of a configuration, and gathers every fault that is found in them.

use std::cell::{Cell, RefCell};
use std::path::Path;
use std::rc::Rc;

use super::document::{self, Item};
use super::entry::Entry;
use super::faults::{File, Problem};
use super::references::Reference;
use super::{Options, encoding};
use crate::engine::Advice;
use crate::lang::{Diagnostic, Severity};

type Parse = fn(&str) -> Result<Rc<Item>, Vec<Diagnostic>>;

pub struct Reader {
    pub options: Options,
    problems: RefCell<Vec<Problem>>,
    /// The warnings that are advice too.
    pub advice: RefCell<Vec<Advice>>,
    /// What has yet to be checked. The entries hold this reader, so the list must be taken in the end.
    pub references: RefCell<Vec<(Entry, Reference)>>,
    /// Within [`Reader::leniently`], whether an error has been turned into a warning.
    excused: Cell<Option<bool>>,
}

impl Reader {
    pub fn new(options: &Options) -> Rc<Reader> {
        Rc::new(Reader {
            options: options.clone(),
            problems: RefCell::default(),
            advice: RefCell::default(),
            references: RefCell::default(),
            excused: Cell::new(None),
        })
    }

    pub fn report(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    /// Reads one part of a file whose other parts are good without it, so its errors are warnings. Also gives whether
    /// there were any.
    pub fn leniently<T>(&self, read: impl FnOnce() -> T) -> (T, bool) {
        let outer = self.excused.replace(Some(false));
        (read(), self.excused.replace(outer) == Some(true))
    }

    /// The severity that a fault has at this point.
    pub fn weigh(&self, severity: Severity) -> Severity {
        if severity == Severity::Error && self.excused.get().is_some() {
            self.excused.set(Some(true));
            return Severity::Warning;
        }
        severity
    }

    pub fn has_errors(&self) -> bool {
        self.problems
            .borrow()
            .iter()
            .any(|problem| problem.is_error)
    }

    /// In the order of their files and lines.
    pub fn take_problems(&self) -> Vec<Problem> {
        let mut problems = self.problems.take();
        problems.sort();
        problems.dedup();
        problems
    }

    /// A file's text, whatever its encoding. The error is the cause, without the path.
    pub fn read(&self, path: &Path) -> Result<File, String> {
        let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
        let (text, guess) = encoding::decode(&bytes, self.options.encoding)?;
        if let Some(guess) = guess {
            self.report(Problem::about(Severity::Warning, path.into(), guess));
        }
        Ok(File {
            path: path.into(),
            text,
        })
    }

    pub fn toml(self: &Rc<Reader>, file: File) -> Option<Entry> {
        self.root(file, document::parse_toml)
    }

    pub fn json(self: &Rc<Reader>, file: File) -> Option<Entry> {
        self.exported(file, document::parse_json)
    }

    /// JSON that is held to the same strictness as our own files.
    pub fn json_as_toml(self: &Rc<Reader>, file: File) -> Option<Entry> {
        self.root(file, document::parse_json)
    }

    /// A file that another program wrote.
    pub fn exported(self: &Rc<Reader>, mut file: File, parse: Parse) -> Option<Entry> {
        if super::xml::is_xml(file.text.as_bytes()) {
            // The places of an XML file's parts count from its first tag.
            file.text = file.text.trim_start().to_owned();
        }
        self.root(file, parse).map(Entry::exported)
    }

    fn root(self: &Rc<Reader>, file: File, parse: Parse) -> Option<Entry> {
        match parse(&file.text) {
            Ok(item) => Some(Entry::new(self.clone(), Rc::new(file), item)),
            Err(faults) => {
                faults.iter().for_each(|fault| {
                    self.report(Problem::new(Severity::Error, &file, fault, &self.options))
                });
                None
            }
        }
    }
}
