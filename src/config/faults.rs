//! What is wrong with a configuration, drawn with file, line and underline.

use std::borrow::Cow;
use std::fmt;
use std::path::PathBuf;
use std::sync::LazyLock;

use regex::{Captures, Regex};

use super::Options;
use crate::lang::{Diagnostic, Severity};

/// A file that has been read.
#[derive(Debug)]
pub struct File {
    pub path: PathBuf,
    pub text: String,
}

/// One error or warning, ready to print.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    place: (PathBuf, usize),
    pub is_error: bool,
    text: String,
}

impl Problem {
    pub fn new(
        severity: Severity,
        file: &File,
        diagnostic: &Diagnostic,
        options: &Options,
    ) -> Problem {
        let (path, source) = (file.path.to_string_lossy(), without_secrets(&file.text));
        let source = if options.is_logged() {
            with_only_rules(&source)
        } else {
            Cow::from(&*source)
        };
        let text = diagnostic.render(severity, &source, Some(&path));
        Problem {
            place: (file.path.clone(), diagnostic.span.start),
            is_error: severity == Severity::Error,
            text,
        }
    }

    /// About a whole file or folder.
    pub fn about(severity: Severity, path: PathBuf, message: impl fmt::Display) -> Problem {
        let is_error = severity == Severity::Error;
        let text = format!(
            "{}: {}: {message}",
            if is_error { "error" } else { "warning" },
            path.display()
        );
        Problem {
            place: (path, 0),
            is_error,
            text: crate::lang::text::printable(&text).into_owned(),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

/// Why a configuration was refused: every fault that was found, each with its place and, where known, the fix.
#[derive(Clone, Debug)]
pub struct Faults(pub(crate) Vec<Problem>);

impl fmt::Display for Faults {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|problem| write!(formatter, "{problem}\n\n"))?;
        match self.0.iter().filter(|problem| problem.is_error).count() {
            1 => write!(formatter, "found 1 error"),
            count => write!(formatter, "found {count} errors"),
        }
    }
}

impl std::error::Error for Faults {}

/// A faulty line is quoted in the log, so whatever may be a credential is starred out, byte for byte.
fn without_secrets(text: &str) -> Cow<'_, str> {
    static SECRET: LazyLock<Regex> = LazyLock::new(|| {
        let key = r#"[\w-]*(?:secret|passw|token|key|authorization|cookie)[\w-]*"?\s*[=:]\s*["']"#;
        let pattern = format!(
            r#"(?i)({key}|(?:bearer|basic|flespitoken) |whsec_)([^"'\n]+)|(://[^/:@\s]*:)([^/\s]+@)"#
        );
        Regex::new(&pattern).expect("a valid pattern")
    });
    SECRET.replace_all(text, |found: &Captures| {
        let (whole, [label, secret]) = found.extract();
        if secret.starts_with("${") {
            whole.to_owned()
        } else {
            label.to_owned() + &"*".repeat(secret.len())
        }
    })
}

/// A secret may stand in a URL's path, or under a misspelt key, so a log shows only the values that cannot be one.
fn with_only_rules(text: &str) -> Cow<'_, str> {
    const HARMLESS: [&str; 12] = [
        "name",
        "source",
        "topic",
        "to",
        "when",
        "clear",
        "accept",
        "filter",
        "expression",
        "for",
        "repeat",
        "silent",
    ];
    static SETTING: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"([\w-]+)("?\s*[=:][\s\[]*)("(?:[^"\\\n]|\\.)*|'[^'\n]*)(["']?)"#)
            .expect("a valid pattern")
    });
    SETTING.replace_all(text, |found: &Captures| match found.extract() {
        (whole, [key, _, _, _]) if HARMLESS.contains(&key) => whole.to_owned(),
        (_, [key, sign, value, end]) => {
            [key, sign, &value[..1], &"*".repeat(value.len() - 1), end].concat()
        }
    })
}
