//! Formulas one at a time, for editors: evaluate, find, validate and list.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::line::enclosed;
use crate::lang::board::{self, Formula, Reads, Scope};
use crate::lang::{Dialect, Value};

/// A fault that shows without evaluating. It displays as `Formula #NAME?: Unknown function: FOO`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Issue {
    /// The error tag: `#SYNTAX`, `#NAME?`, `#VALUE` or `#REF`.
    pub code: &'static str,
    /// What is wrong.
    pub message: String,
    /// For a syntax error, the characters before it in the formula.
    pub pos: Option<usize>,
}

impl fmt::Display for Issue {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Formula {}: {}", self.code, self.message)
    }
}

/// Where a formula stands in a template, counted in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FormulaSpan<'a> {
    /// The first opening brace.
    pub start: usize,
    /// Just past the last closing brace.
    pub end: usize,
    /// What stands between `{{=` and `}}`, trimmed.
    pub body: &'a str,
}

/// How a built-in function is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Signature {
    /// `logic`, `math`, `text`, `convert`, `color`, `array` or `date`.
    pub category: &'static str,
    /// Such as `ROUND(x, [decimals])`.
    pub signature: &'static str,
    /// What it gives.
    pub summary: &'static str,
}

pub(super) fn scope(data: &serde_json::Value) -> Scope {
    let now = chrono::Utc::now().timestamp() as f64;
    Scope::new(
        Value::deserialize(data).unwrap_or_default(),
        now,
        chrono_tz::UTC,
    )
}

/// What a formula prints, which may be an error tag. `NOW()` is the system's time in UTC.
///
/// ```
/// let data = serde_json::json!({"van": {"speed": 87}});
/// assert_eq!(telerule::board::evaluate("van.speed / 2", &data), "43.5");
/// assert_eq!(telerule::board::evaluate("van.rpm", &data), "#REF");
/// ```
pub fn evaluate(formula: &str, data: &serde_json::Value) -> String {
    Formula::new(formula).evaluate(&scope(data)).spelled()
}

/// The template with each formula replaced by its output, and all else as it was.
/// A brace that comes from the data becomes a space, so that it cannot be read as template later.
pub fn render_expressions(template: &str, data: &serde_json::Value) -> String {
    let scope = scope(data);
    let (mut rendered, mut kept_from) = (String::new(), 0);
    for (start, body) in bodies(template) {
        rendered.push_str(&template[kept_from..start]);
        kept_from = start + body.len() + "{{=}}".len();
        if !body.trim().is_empty() {
            let output = Formula::new(body.trim()).evaluate(&scope);
            rendered.push_str(&board::phrase::spelled(
                &output.as_markup().replace(['{', '}'], " "),
            ));
        }
    }
    rendered + &template[kept_from..]
}

/// Each formula's byte offset and untrimmed body.
fn bodies(template: &str) -> impl Iterator<Item = (usize, &str)> {
    template
        .match_indices("{{=")
        .filter_map(|(start, _)| Some((start, enclosed(&template[start..], "{{=", "}}")?)))
}

/// Every `{{= … }}` of a template, in order.
pub fn find_formulas(template: &str) -> Vec<FormulaSpan<'_>> {
    let (mut counted_to, mut start) = (0, 0);
    let spans = bodies(template).map(|(offset, body)| {
        start += template[counted_to..offset].chars().count();
        counted_to = offset;
        FormulaSpan {
            start,
            end: start + body.chars().count() + "{{=}}".len(),
            body: body.trim(),
        }
    });
    spans.collect()
}

/// A syntax error alone, or else every unknown function, wrong argument count and, if `sources` are given, unknown
/// source: outer calls first, then from left to right.
///
/// ```
/// let issues = telerule::board::validate_expression("IF(vann.on)", Some(&["van"]));
/// assert_eq!(issues[0].to_string(), "Formula #VALUE: IF: expected at least 2 arg(s), got 1");
/// assert_eq!(issues[1].to_string(), "Formula #REF: Unknown source: vann");
/// ```
pub fn validate_expression(formula: &str, sources: Option<&[&str]>) -> Vec<Issue> {
    let formula = Formula::new(formula);
    issues(&formula.issues, &formula.reads, sources)
}

pub(super) fn issues(
    found: &[board::Issue],
    reads: &Reads,
    sources: Option<&[&str]>,
) -> Vec<Issue> {
    let mut all = found.to_vec();
    for (path, span) in &reads.paths {
        let source = path.split(['.', ':']).next().unwrap_or_default();
        let is_known = |known: &[&str]| {
            ["item", "index"]
                .iter()
                .chain(known)
                .any(|name| name.to_lowercase() == source)
        };
        if let Some(known) = sources.filter(|known| !is_known(known)) {
            all.push(board::Issue::unknown_source(
                source,
                span.clone(),
                known.iter().copied(),
            ));
        }
    }
    all.sort_by_key(|issue| issue.diagnostic.span.start);
    all.iter()
        .map(|issue| Issue {
            code: issue.code,
            message: issue.message(),
            pos: issue.position,
        })
        .collect()
}

/// The built-in functions' names, sorted.
pub fn list_builtins() -> Vec<&'static str> {
    function_signatures().into_keys().collect()
}

/// Each built-in function by its name.
pub fn function_signatures() -> BTreeMap<&'static str, Signature> {
    let groups = Dialect::Board.grammar().groups.iter();
    let functions = groups.flat_map(|group| {
        group
            .functions
            .iter()
            .map(|function| (group.category, function))
    });
    functions
        .map(|(category, function)| {
            (
                function.name(),
                Signature {
                    category,
                    signature: function.signature,
                    summary: function.summary,
                },
            )
        })
        .collect()
}
