//! Lines to rows: wrapping, overflow, fills and alignment.

use std::iter::repeat_n;
use std::ops::Range;

use super::cell::{Cell, SPACE, width};
use super::{Frame, Size};

type Row = Vec<Cell>;

/// Where a short row stands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Align {
    /// At the left edge.
    #[default]
    Left,
    /// In the middle, with the odd space on the right.
    Center,
    /// At the right edge.
    Right,
}

/// A line with its values in.
pub struct Content {
    pub cells: Vec<Cell>,
    pub align: Align,
    pub wraps: bool,
    /// The cells of the first variable with `|wrap`.
    pub wrapped_value: Option<Range<usize>>,
}

impl Content {
    /// Whether the line above may run into this one's row.
    fn gives_way(&self) -> bool {
        let is_blank = |cell: &Cell| {
            cell.is_whitespace() || matches!(cell, Cell::Fill(pattern) if **pattern == [SPACE])
        };
        self.wraps || self.wrapped_value.is_some() || self.cells.iter().all(is_blank)
    }

    /// Nothing, if all its cells stand in one row.
    fn rows(&self, columns: usize) -> Option<Vec<Row>> {
        let is_break = |cell: &Cell| matches!(cell, Cell::Break);
        match &self.wrapped_value {
            Some(value) => Some(wrap_value(&self.cells, value.clone(), columns)),
            None if self.wraps => Some(wrap_line(&self.cells, columns)),
            None if self.cells.iter().any(is_break) => {
                Some(self.cells.split(is_break).map(<[Cell]>::to_vec).collect())
            }
            None => None,
        }
    }
}

/// Rows that are exactly as wide as the board, from one line for each of its rows.
pub fn lay_out(lines: &[Content], size: Size) -> Frame {
    let mut frame = Frame {
        text: Vec::with_capacity(size.rows()),
        codes: Vec::with_capacity(size.rows()),
    };
    while let Some((line, below)) = lines[frame.text.len()..].split_first() {
        let Some(mut rows) = line.rows(size.columns()) else {
            add_row(&line.cells, line.align, size.columns(), &mut frame);
            continue;
        };
        let room = 1 + below
            .iter()
            .take(rows.len())
            .take_while(|line| line.gives_way())
            .count();
        rows.resize(rows.len().clamp(1, room), Row::new());
        rows.iter()
            .for_each(|row| add_row(row, line.align, size.columns(), &mut frame));
    }
    frame
}

fn words(cells: &[Cell]) -> impl Iterator<Item = &[Cell]> {
    cells
        .split(Cell::is_whitespace)
        .filter(|word| !word.is_empty())
}

/// Splits after so many tiles, and after any end tags that follow them.
fn split_at_tile(cells: &[Cell], tiles: usize) -> (&[Cell], &[Cell]) {
    let mut solid = cells
        .iter()
        .enumerate()
        .filter(|(_, cell)| cell.width() > 0);
    cells.split_at(solid.nth(tiles).map_or(cells.len(), |(index, _)| index))
}

/// Adds a word to a row that has some, if it fits.
fn joins(row: &mut Row, word: &[Cell], columns: usize) -> bool {
    let fits = !row.is_empty() && width(row) + 1 + width(word) <= columns;
    if fits {
        row.push(SPACE);
        row.extend_from_slice(word);
    }
    fits
}

fn wrap_line(cells: &[Cell], columns: usize) -> Vec<Row> {
    let (mut rows, mut is_open) = (Vec::new(), false);
    for mut word in words(cells) {
        if is_open && rows.last_mut().is_some_and(|row| joins(row, word, columns)) {
            continue;
        }
        // The last piece of a chopped word keeps its row to itself.
        is_open = width(word) <= columns;
        while !word.is_empty() {
            let (piece, rest) = split_at_tile(word, columns);
            rows.push(piece.to_vec());
            word = rest;
        }
    }
    rows
}

fn wrap_value(cells: &[Cell], value: Range<usize>, columns: usize) -> Vec<Row> {
    let (before, after) = (&cells[..value.start], &cells[value.end..]);
    let first_width = columns.saturating_sub(width(before) + width(after)).max(1);
    let mut rows: Vec<Row> = Vec::new();
    for word in words(&cells[value]) {
        let room = |row_number| {
            if row_number == 1 {
                first_width
            } else {
                columns
            }
        };
        let count = rows.len();
        if !rows
            .last_mut()
            .is_some_and(|row| joins(row, word, room(count)))
        {
            rows.push(split_at_tile(word, room(count + 1)).0.to_vec());
        }
    }
    rows.resize(rows.len().max(1), Row::new());
    rows[0] = [before, &rows[0], after].concat();
    rows
}

/// Stretches a row's fills or else aligns it, and cuts it at the board's edge.
fn add_row(row: &[Cell], align: Align, columns: usize, frame: &mut Frame) {
    let mut fills = row
        .iter()
        .filter(|cell| matches!(cell, Cell::Fill(_)))
        .count();
    let mut spare = columns.saturating_sub(width(row));
    let left = match align {
        _ if fills > 0 => 0,
        Align::Left => 0,
        Align::Center => spare / 2,
        Align::Right => spare,
    };
    let (mut text, mut codes) = (
        String::with_capacity(columns + 8),
        Vec::with_capacity(columns),
    );
    text.extend(repeat_n(' ', left));
    codes.resize(left, 0);
    for cell in row {
        if let Cell::Fill(pattern) = cell {
            let share = spare.div_ceil(fills);
            pattern
                .iter()
                .cycle()
                .take(share)
                .for_each(|cell| cell.show(&mut text, &mut codes));
            (spare, fills) = (spare - share, fills - 1);
        } else if codes.len() + cell.width() <= columns {
            cell.show(&mut text, &mut codes);
        } else {
            break;
        }
    }
    text.extend(repeat_n(' ', columns - codes.len()));
    codes.resize(columns, 0);
    frame.text.push(text);
    frame.codes.push(codes);
}
