//! A board in a terminal. It is drawn from character codes alone, so no device's text reaches the terminal.

use super::Size;
use super::cell::{DEGREE_OR_HEART, flap};
use crate::lang::board::phrase::COLOR_CODES;

/// For each colour code: its place among a terminal's 256 colours, and the letter that stands for it without them.
const TILES: [(u8, char); 9] = [
    (196, 'r'),
    (208, 'o'),
    (226, 'y'),
    (34, 'g'),
    (27, 'b'),
    (93, 'v'),
    (231, 'w'),
    (16, 'k'),
    (252, 'f'),
];
const FLAP_STYLE: &str = "\x1b[1;38;5;231;48;5;235m";
const RESET: &str = "\x1b[0m";

/// The board in a frame, two columns to a tile, each line ending in a newline.
pub fn draw(codes: &[Vec<u8>], in_color: bool) -> String {
    let columns = codes.first().map_or(0, Vec::len);
    let is_of_notes = codes.len().is_multiple_of(Size::NOTE.rows())
        && columns.is_multiple_of(Size::NOTE.columns());
    let tile = |code: &u8| match code
        .checked_sub(*COLOR_CODES.start())
        .and_then(|index| TILES.get(usize::from(index)))
    {
        Some((color, _)) if in_color => format!("\x1b[48;5;{color}m  {FLAP_STYLE}"),
        Some((_, letter)) => format!("{letter} "),
        None if *code == DEGREE_OR_HEART && is_of_notes => "♥ ".to_owned(),
        None => format!("{} ", flap(*code).unwrap_or(' ')),
    };
    let (style, reset) = if in_color {
        (FLAP_STYLE, RESET)
    } else {
        ("", "")
    };
    let rows = codes.iter().map(|row| {
        format!(
            "│{style} {}{reset}│\n",
            row.iter().map(tile).collect::<String>()
        )
    });
    let edge = "─".repeat(2 * columns + 1);
    format!("┌{edge}┐\n{}└{edge}┘\n", rows.collect::<String>())
}
