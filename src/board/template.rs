//! A whole board's template.

use serde::{Deserialize, Serialize};

use super::cell::Cell;
use super::editor::{self, Issue};
use super::layout::lay_out;
use super::line::Line;
use super::{Align, Size};
use crate::lang::board::Scope;

/// What a board shows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Frame {
    /// Each row with its letter case kept, and a marker such as `{63}` for each colour tile.
    pub text: Vec<String>,
    /// Each row as Vestaboard's character codes.
    pub codes: Vec<Vec<u8>>,
}

/// Template lines, read once and drawn any number of times. A faulty one still draws: its error tags show.
#[derive(Clone, Debug)]
pub struct Template {
    /// One for each row.
    lines: Vec<Line>,
    size: Size,
}

impl Template {
    /// Each line may start with `{wrap}`, and then with `{left}`, `{center}` or `{right}`.
    pub fn new(lines: impl IntoIterator<Item: AsRef<str>>, size: Size) -> Template {
        Template::of(
            lines.into_iter().map(|text| Line::new(text.as_ref(), None)),
            size,
        )
    }

    /// With each line's alignment and wrapping given beside it, so that those prefixes are plain text.
    /// Lines beyond the end of `align` stand at the left, and those beyond `wrap` do not wrap.
    pub fn with_settings(
        lines: impl IntoIterator<Item: AsRef<str>>,
        size: Size,
        align: &[Align],
        wrap: &[bool],
    ) -> Template {
        let settings = |row: usize| {
            (
                align.get(row).copied().unwrap_or_default(),
                wrap.get(row) == Some(&true),
            )
        };
        Template::of(
            lines
                .into_iter()
                .enumerate()
                .map(|(row, text)| Line::new(text.as_ref(), Some(settings(row)))),
            size,
        )
    }

    /// With settings if either is given, and else with prefixes.
    pub(crate) fn with_any_settings(
        lines: impl IntoIterator<Item: AsRef<str>>,
        size: Size,
        align: Option<&[Align]>,
        wrap: Option<&[bool]>,
    ) -> Template {
        match (align, wrap) {
            (None, None) => Template::new(lines, size),
            _ => Template::with_settings(
                lines,
                size,
                align.unwrap_or_default(),
                wrap.unwrap_or_default(),
            ),
        }
    }

    fn of(lines: impl Iterator<Item = Line>, size: Size) -> Template {
        Template {
            lines: lines
                .chain(std::iter::repeat_with(Line::default))
                .take(size.rows())
                .collect(),
            size,
        }
    }

    /// Draws it with a JSON object of sources. `NOW()` is the system's time in UTC.
    pub fn render(&self, data: &serde_json::Value) -> Frame {
        self.draw(&editor::scope(data))
    }

    /// Each line's faults, with the line's index. Sources are checked only if some are given.
    pub fn validate(&self, sources: Option<&[&str]>) -> Vec<(usize, Issue)> {
        let issues = self
            .lines
            .iter()
            .map(|line| editor::issues(&line.issues, &line.reads, sources));
        issues
            .enumerate()
            .flat_map(|(row, issues)| issues.into_iter().map(move |issue| (row, issue)))
            .collect()
    }

    pub(crate) fn lines(&self) -> &[Line] {
        &self.lines
    }

    pub(crate) fn draw(&self, scope: &Scope) -> Frame {
        let contents: Vec<_> = self.lines.iter().map(|line| line.fill_in(scope)).collect();
        let mut frame = Frame::default();
        for row in lay_out(&contents, self.size) {
            let mut text = String::with_capacity(row.len());
            row.iter().for_each(|cell| cell.spell(&mut text));
            frame.text.push(text);
            frame
                .codes
                .push(row.iter().filter_map(Cell::code).collect());
        }
        frame
    }
}
