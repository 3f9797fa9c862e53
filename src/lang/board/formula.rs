//! A formula as a board uses it: one that always gives text, and says what it reads.

use std::sync::LazyLock;

use chrono_tz::Tz;
use ecow::EcoString;

use super::cast::printed;
use super::parser;
use super::phrase::Phrase;
use crate::lang::interpreter::Evaluator;
use crate::lang::resolver::{Resolver, check_length};
use crate::lang::tree::Node;
use crate::lang::{
    Diagnostic, Dialect, Env, Fault, Function, Input, Outcome, Schema, Setting, Slots, Span, Tag,
    Value,
};

/// All that a formula can read, in the order of their slots.
const INPUTS: [Input; 2] = [Input::AllFields, Input::Now];

fn schema() -> Schema {
    let mut schema = Schema::default();
    for input in INPUTS {
        schema.slot(input);
    }
    schema
}

/// The data and the time that a board is drawn with.
pub struct Scope {
    pub data: Value,
    /// How many times the usual budget each formula may use.
    pub budgets: usize,
    slots: Slots,
    zone: Tz,
}

impl Scope {
    pub fn new(data: Value, now: f64, zone: Tz) -> Scope {
        static SCHEMA: LazyLock<Schema> = LazyLock::new(schema);
        let mut slots = Slots::new(&SCHEMA);
        slots.set(0, Some(&data));
        slots.set_number(1, now);
        Scope {
            data,
            budgets: 1,
            slots,
            zone,
        }
    }
}

/// A fault that shows without evaluating.
#[derive(Clone, Debug)]
pub struct Issue {
    pub code: &'static str,
    pub diagnostic: Diagnostic,
    /// Of a syntax error, in characters.
    pub position: Option<usize>,
}

impl Issue {
    pub fn unknown_source<'a>(
        source: &str,
        span: Span,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Issue {
        let known = Vec::from_iter(known);
        let diagnostic = Diagnostic::new(span, format!("Unknown source: {source}"))
            .help(format!("a path starts with one of: {}", known.join(", ")))
            .suggest(source, known);
        Issue {
            code: "#REF",
            diagnostic,
            position: None,
        }
    }

    /// The diagnostic, in the words of a template's validation.
    pub fn headed(&self) -> Diagnostic {
        Diagnostic {
            message: format!("Formula {}: {}", self.code, self.message()),
            ..self.diagnostic.clone()
        }
    }

    pub fn message(&self) -> String {
        let place = self
            .position
            .map(|position| format!(" at position {position}"));
        format!("{}{}", self.diagnostic.message, place.unwrap_or_default())
    }
}

/// What decides a formula's or a template's output.
#[derive(Clone, Debug, Default)]
pub struct Reads {
    pub paths: Vec<(EcoString, Span)>,
    /// What is read of array elements and other bound values.
    pub members: Vec<EcoString>,
    /// Some member's name is known only at run time.
    pub any_member: bool,
    pub clock: bool,
}

impl Reads {
    /// Adds those of a text that starts `offset` bytes into this one.
    pub fn extend(&mut self, other: &Reads, offset: usize) {
        self.paths.extend(
            other
                .paths
                .iter()
                .map(|(path, span)| (path.clone(), span.start + offset..span.end + offset)),
        );
        self.members.extend(other.members.iter().cloned());
        self.any_member |= other.any_member;
        self.clock |= other.clock;
    }

    pub(super) fn note_field_argument(&mut self, function: &Function, arguments: &[Node]) {
        let place = function
            .signature
            .split(", ")
            .position(|parameter| parameter.starts_with("[field]"));
        match place
            .and_then(|place| arguments.get(place))
            .map(Node::as_text)
        {
            None | Some(Some("")) => {}
            Some(Some(name)) => self.members.push(name.into()),
            Some(None) => self.any_member = true,
        }
    }
}

/// What the parser finds beside the tree.
#[derive(Clone, Debug, Default)]
pub(super) struct Notes {
    pub reads: Reads,
    pub issues: Vec<Issue>,
}

#[derive(Clone, Debug)]
pub struct Formula {
    /// The tree, or the tag of a syntax error.
    root: Result<Node, String>,
    pub reads: Reads,
    /// A syntax error, or else the faulty calls.
    pub issues: Vec<Issue>,
}

impl Formula {
    pub fn new(source: &str) -> Formula {
        let setting = Setting {
            dialect: Dialect::Board,
            ..Setting::default()
        };
        match check_length(source)
            .and_then(|()| parser::parse(source, &mut Resolver::new(&mut schema(), setting)))
        {
            Ok((root, Notes { mut reads, issues })) => {
                root.walk(&mut |node| reads.clock |= super::dates::reads_clock(node));
                Formula {
                    root: Ok(root),
                    reads,
                    issues,
                }
            }
            Err(diagnostic) => Formula {
                root: Err(syntax_tag(source, &diagnostic)),
                reads: Reads::default(),
                issues: vec![Issue {
                    code: "#SYNTAX",
                    position: Some(position(source, &diagnostic)),
                    diagnostic,
                }],
            },
        }
    }

    pub fn evaluate(&self, scope: &Scope) -> Phrase {
        let root = match &self.root {
            Ok(root) => root,
            Err(tag) => return Phrase::plain(tag),
        };
        let mut evaluator = Evaluator::new(&scope.slots, Env::default(), scope.zone);
        evaluator.budgets = scope.budgets;
        shown(&evaluator.evaluate(root))
    }
}

/// The faulty calls of a formula that stands in a rule or the like. There they compile, to an error value.
pub fn faulty_calls(source: &str, setting: Setting) -> Vec<Issue> {
    let parsed = parser::parse(source, &mut Resolver::new(&mut Schema::default(), setting));
    parsed.map(|(_, notes)| notes.issues).unwrap_or_default()
}

fn position(source: &str, diagnostic: &Diagnostic) -> usize {
    source[..source.floor_char_boundary(diagnostic.span.start)]
        .chars()
        .count()
}

/// What a formula that does not parse prints.
pub fn syntax_tag(source: &str, diagnostic: &Diagnostic) -> String {
    format!("#SYNTAX:{}", position(source, diagnostic))
}

fn error_tag(fault: &Fault) -> &'static str {
    match fault.tag {
        Tag::Missing => "#REF",
        Tag::Value => "#VALUE",
        Tag::DivideByZero => "#DIV/0",
        Tag::Name => "#NAME?",
        Tag::Number | Tag::Budget => "#NUM",
    }
}

/// What a formula's outcome prints.
pub fn shown(outcome: &Outcome) -> Phrase {
    outcome
        .clone()
        .and_then(|value| printed(&value))
        .unwrap_or_else(|fault| Phrase::plain(error_tag(&fault)))
}
