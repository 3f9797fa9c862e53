//! A whole board's template.

use serde::{Deserialize, Serialize};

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

impl Frame {
    /// What serde_json would write. That takes longer over a frame's many small numbers than drawing it does.
    pub(crate) fn to_json(&self) -> Vec<u8> {
        let tiles: usize = self.codes.iter().map(Vec::len).sum();
        let mut json = Vec::with_capacity(64 + 5 * tiles);
        json.extend_from_slice(br#"{"text":"#);
        serde_json::to_writer(&mut json, &self.text).expect("text has a JSON form");
        json.extend_from_slice(br#","codes":["#);
        for row in &self.codes {
            json.push(b'[');
            for &code in row {
                match code {
                    ..10 => json.extend_from_slice(&[b'0' + code, b',']),
                    10..100 => json.extend_from_slice(&[b'0' + code / 10, b'0' + code % 10, b',']),
                    _ => json.extend_from_slice(format!("{code},").as_bytes()),
                }
            }
            json.pop_if(|last| *last == b',');
            json.extend_from_slice(b"],");
        }
        json.pop_if(|last| *last == b',');
        json.extend_from_slice(b"]}");
        json
    }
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
        lay_out(&contents, self.size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frames_json_is_that_of_serde() {
        let codes = vec![(0..=u8::MAX).collect(), Vec::new()];
        for frame in [
            Frame::default(),
            Frame {
                text: vec!["a\"é".into(), String::new()],
                codes,
            },
        ] {
            assert_eq!(frame.to_json(), serde_json::to_vec(&frame).unwrap());
        }
    }
}
