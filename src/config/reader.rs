//! Opens the files of a configuration, and gathers every fault that is found in them.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;

use super::document::{self, Item};
use super::entry::Entry;
use super::faults::{File, Problem};
use super::{Options, encoding};
use crate::lang::{Diagnostic, Severity};

pub struct Reader {
    pub options: Options,
    problems: RefCell<Vec<Problem>>,
}

impl Reader {
    pub fn new(options: &Options) -> Rc<Reader> {
        Rc::new(Reader {
            options: options.clone(),
            problems: RefCell::default(),
        })
    }

    pub fn report(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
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
        self.root(file, document::parse_json)
    }

    fn root(
        self: &Rc<Reader>,
        file: File,
        parse: fn(&str) -> Result<Rc<Item>, Vec<Diagnostic>>,
    ) -> Option<Entry> {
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
