//! One line of a template, read once. Values are put in afterwards, so none is ever scanned as template.

use ecow::EcoString;

use super::cell::{self, Cell, SPACE};
use super::filter::{self, Filter};
use super::layout::{Align, Content};
use crate::lang::board::phrase::{Phrase, color, color_named};
use crate::lang::board::{Formula, Issue, Reads, Scope, path};
use crate::lang::{Diagnostic, Span};

/// A little more than a row of the usual board.
const USUAL_CELLS: usize = 32;
const SYMBOLS: [(&str, &str); 11] = [
    ("sun", "*"),
    ("star", "*"),
    ("snow", "*"),
    ("cloud", "O"),
    ("rain", "/"),
    ("storm", "!"),
    ("fog", "-"),
    ("partly", "%"),
    ("check", "+"),
    ("x", "X"),
    ("heart", "<3"),
];

#[derive(Clone, Debug)]
enum Part {
    Fixed(Cell),
    Formula(Box<Formula>),
    Variable {
        path: EcoString,
        filters: Vec<Filter>,
        wraps: bool,
    },
}

#[derive(Clone, Debug, Default)]
pub struct Line {
    pub align: Align,
    pub wraps: bool,
    /// With places in the line as it was written, as `issues` has too.
    pub reads: Reads,
    pub issues: Vec<Issue>,
    /// What draws, but hardly as its author meant.
    pub doubts: Vec<Diagnostic>,
    parts: Vec<Part>,
}

/// What stands between `opening` and `closing` at the start of `text`, if that holds no brace.
pub fn enclosed<'a>(text: &'a str, opening: &str, closing: &str) -> Option<&'a str> {
    let rest = text.strip_prefix(opening)?;
    let (inside, after) = rest.split_at(rest.find(['{', '}'])?);
    after.starts_with(closing).then_some(inside)
}

fn without_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    text.split_at_checked(prefix.len())
        .filter(|(start, _)| start.eq_ignore_ascii_case(prefix))
        .map(|(_, rest)| rest)
}

impl Line {
    /// Without `settings`, the line's own prefixes give its alignment and wrapping.
    pub fn new(text: &str, settings: Option<(Align, bool)>) -> Line {
        let mut line = Line::default();
        let mut rest = text;
        if let Some(settings) = settings {
            (line.align, line.wraps) = settings;
        } else {
            (rest, line.wraps) = rest
                .strip_prefix("{wrap}")
                .map_or((rest, false), |rest| (rest, true));
            let prefixes = [
                ("{left}", Align::Left),
                ("{center}", Align::Center),
                ("{right}", Align::Right),
            ];
            let found = prefixes
                .into_iter()
                .find_map(|(prefix, align)| Some((without_prefix(rest, prefix)?, align)));
            (rest, line.align) = found.unwrap_or((rest, Align::Left));
        }
        while !rest.is_empty() {
            rest = &rest[line.read_next(rest, text.len() - rest.len())..];
        }
        line
    }

    /// Returns how much it read.
    fn read_next(&mut self, rest: &str, at: usize) -> usize {
        if let Some(body) = enclosed(rest, "{{=", "}}") {
            self.formula(body.trim(), at + 3 + body.len() - body.trim_start().len());
            return body.len() + 5;
        }
        if let Some(body) = enclosed(rest, "{{", "}}").filter(|body| !body.is_empty()) {
            match color(body).map(Cell::tile).or_else(|| fill(body.trim())) {
                Some(cell) => self.parts.push(Part::Fixed(cell)),
                None => self.variable(body, at + 2),
            }
            return body.len() + 4;
        }
        if let Some(name) = enclosed(rest, "{", "}")
            && let Some(cells) = marker(name, &rest[..name.len() + 2])
        {
            self.parts.extend(cells.into_iter().map(Part::Fixed));
            return name.len() + 2;
        }
        if rest.starts_with("{{") && !rest.starts_with("{{{") {
            let doubt = Diagnostic::new(at..at + 2, "this `{{` is drawn as text");
            self.doubts.push(doubt.help(
                "close it with }} and keep braces out of it; COLOR() makes a tile in a formula",
            ));
        }
        let character = rest.chars().next().unwrap_or_default();
        self.parts.push(Part::Fixed(if character == '\n' {
            Cell::Break
        } else {
            Cell::Character(character)
        }));
        character.len_utf8()
    }

    fn formula(&mut self, body: &str, at: usize) {
        if !body.is_empty() {
            let formula = Formula::new(body);
            self.reads.extend(&formula.reads, at);
            let shifted = |issue: &Issue| Issue {
                diagnostic: issue.diagnostic.clone().shifted(at),
                ..issue.clone()
            };
            self.issues.extend(formula.issues.iter().map(shifted));
            self.parts.push(Part::Formula(Box::new(formula)));
        }
    }

    fn variable(&mut self, body: &str, at: usize) {
        let (written, mut filters, mut wraps) = (
            body.split('|').next().unwrap_or_default(),
            Vec::new(),
            false,
        );
        let mut span: Span = at..at + written.len();
        let path = path::normalized(written.trim());
        self.reads.paths.push((path.clone(), span.clone()));
        for text in body.trim_end().split('|').skip(1) {
            span = span.end + 1..span.end + 1 + text.len();
            match Filter::parse(text) {
                Some(filter) => filters.push(filter),
                None if text == "wrap" => wraps = true,
                None => self.doubts.push(idle_filter(text, span.clone())),
            }
        }
        self.parts.push(Part::Variable {
            path,
            filters,
            wraps,
        });
    }

    /// The tiles of its widest row before any value is put in.
    pub fn fixed_width(&self) -> usize {
        let width = |part: &Part| match part {
            Part::Fixed(cell) => cell.width(),
            _ => 0,
        };
        let rows = self
            .parts
            .split(|part| matches!(part, Part::Fixed(Cell::Break)));
        rows.map(|row| row.iter().map(width).sum())
            .max()
            .unwrap_or(0)
    }

    pub fn fill_in(&self, scope: &Scope) -> Content {
        let mut content = Content {
            cells: Vec::with_capacity(if self.parts.is_empty() {
                0
            } else {
                USUAL_CELLS
            }),
            align: self.align,
            wraps: self.wraps,
            wrapped_value: None,
        };
        for part in &self.parts {
            match part {
                Part::Fixed(cell) => content.cells.push(cell.clone()),
                Part::Formula(formula) => {
                    cell::add_value(&formula.evaluate(scope), &mut content.cells)
                }
                Part::Variable {
                    path,
                    filters,
                    wraps,
                } => {
                    let text = filters
                        .iter()
                        .fold(path::variable(&scope.data, path), |text, filter| {
                            filter.apply(&text).into()
                        });
                    let start = content.cells.len();
                    cell::add_value(&Phrase::plain(text), &mut content.cells);
                    if *wraps {
                        content
                            .wrapped_value
                            .get_or_insert(start..content.cells.len());
                    }
                }
            }
        }
        content
    }
}

fn idle_filter(text: &str, span: Span) -> Diagnostic {
    let help = "write upper, lower, pad:N, truncate:N, zeropad:N or, in lower case and without spaces, wrap";
    let doubt = Diagnostic::new(
        span,
        format!("the filter `{}` changes nothing", text.trim()),
    )
    .help(help);
    let name = text
        .split(':')
        .next()
        .unwrap_or_default()
        .trim()
        .to_ascii_lowercase();
    if filter::NAMES.contains(&name.as_str()) {
        doubt
    } else {
        doubt.suggest(&name, filter::NAMES)
    }
}

fn fill(body: &str) -> Option<Cell> {
    let pattern = match without_prefix(body, "fill_space") {
        Some("") => "",
        _ => without_prefix(body, "filled:")
            .or_else(|| without_prefix(body, "fill_space_repeat:"))?,
    };
    Some(Cell::Fill(match color_named(pattern) {
        Some(code) => [Cell::tile(code)].into(),
        None if pattern.is_empty() => [SPACE].into(),
        None => pattern.chars().map(Cell::Character).collect(),
    }))
}

/// A colour, an end tag or a symbol in single braces.
fn marker(name: &str, spelling: &str) -> Option<Vec<Cell>> {
    if name
        .strip_prefix('/')
        .is_some_and(|closed| closed.is_empty() || color_named(closed).is_some())
    {
        return Some(vec![Cell::Unseen(spelling.into())]);
    }
    let symbol = SYMBOLS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name));
    let symbol = symbol.map(|(_, text)| text.chars().map(Cell::Character).collect());
    symbol.or_else(|| color(name).map(|code| vec![Cell::Tile(code, spelling.into())]))
}
