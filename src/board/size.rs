//! How many tiles a board has.

use std::fmt;
use std::str::FromStr;

const MAX_ROWS: usize = 100;
const MAX_COLUMNS: usize = 240;

/// Rows and columns of tiles, written as `6x22`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    rows: usize,
    columns: usize,
}

/// A size that is misspelt, empty or larger than any board.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a size is rows by columns, such as 6x22 (a Flagship) or 3x15 (a Note), from 1x1 to {MAX_ROWS}x{MAX_COLUMNS}"
)]
#[non_exhaustive]
pub struct SizeError;

impl Size {
    /// Vestaboard's Flagship, and the default.
    pub const FLAGSHIP: Size = Size {
        rows: 6,
        columns: 22,
    };
    /// A Vestaboard Note.
    pub const NOTE: Size = Size {
        rows: 3,
        columns: 15,
    };

    /// Any size, such as that of an array of Notes.
    pub fn new(rows: usize, columns: usize) -> Result<Size, SizeError> {
        let fits = (1..=MAX_ROWS).contains(&rows) && (1..=MAX_COLUMNS).contains(&columns);
        if fits {
            Ok(Size { rows, columns })
        } else {
            Err(SizeError)
        }
    }

    /// The height.
    pub fn rows(self) -> usize {
        self.rows
    }

    /// The width.
    pub fn columns(self) -> usize {
        self.columns
    }
}

impl Default for Size {
    fn default() -> Size {
        Size::FLAGSHIP
    }
}

impl FromStr for Size {
    type Err = SizeError;

    fn from_str(text: &str) -> Result<Size, SizeError> {
        let count = |digits: &str| digits.trim().parse().map_err(|_| SizeError);
        let (rows, columns) = text.split_once(['x', 'X', '×']).ok_or(SizeError)?;
        Size::new(count(rows)?, count(columns)?)
    }
}

impl fmt::Display for Size {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}x{}", self.rows, self.columns)
    }
}
