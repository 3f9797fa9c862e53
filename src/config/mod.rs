//! Files to a checked, compiled rule set.

mod document;
pub mod encoding;
mod entry;
mod faults;
mod reader;

pub use entry::{Entry, Table};
pub use faults::{Faults, File, Problem};

/// What the configuration is loaded for, which decides what an unset `${NAME}` means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// It is an error.
    Run,
    /// It is a warning.
    Check,
    /// It is left as written, since a replay or a test connects to nothing.
    Offline,
}

#[derive(Clone, Debug)]
pub struct Options {
    pub purpose: Purpose,
    pub jit: bool,
    /// The code page of files that are not Unicode.
    pub encoding: Option<&'static encoding_rs::Encoding>,
}

impl Options {
    pub fn new(purpose: Purpose) -> Options {
        Options { purpose, jit: true, encoding: None }
    }
}
