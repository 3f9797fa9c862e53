//! What a line is made of once its values are in, and the character codes.

use std::sync::Arc;

use ecow::EcoString;

use crate::lang::board::phrase::{Phrase, tile_code};

/// The flaps, in the order of their codes. A space stands for an unused code.
const FLAPS: &str = " ABCDEFGHIJKLMNOPQRSTUVWXYZ1234567890!@#$() - +&=;: '\"%,.  /? °";
pub const DEGREE_OR_HEART: u8 = 62;

/// The code of each ASCII character.
const CODES: [u8; 128] = {
    let (mut codes, mut code) = ([0; 128], DEGREE_OR_HEART);
    while code > 0 {
        code -= 1;
        codes[FLAPS.as_bytes()[code as usize] as usize] = code;
    }
    codes
};

/// More than the largest board holds. A value's tail beyond this is never laid out.
const MAX_CELLS_OF_A_VALUE: usize = 1 << 15;

#[derive(Clone, Debug, PartialEq)]
pub enum Cell {
    Character(char),
    /// A brace from a value: blank, yet part of its word.
    Withheld,
    /// A colour's code, and how the marker is spelt.
    Tile(u8, EcoString),
    /// An end tag, which takes no tile.
    Unseen(EcoString),
    /// Stretches with this pattern, which is not empty.
    Fill(Arc<[Cell]>),
    /// Starts a row.
    Break,
}

pub const SPACE: Cell = Cell::Character(' ');

impl Cell {
    /// `code` is a colour's, which has two digits.
    pub fn tile(code: u8) -> Cell {
        let digit = |digit| char::from(b'0' + digit % 10);
        Cell::Tile(
            code,
            EcoString::from_iter(['{', digit(code / 10), digit(code), '}']),
        )
    }

    pub fn width(&self) -> usize {
        usize::from(!matches!(self, Cell::Unseen(_) | Cell::Fill(_)))
    }

    pub fn is_whitespace(&self) -> bool {
        match self {
            Cell::Character(character) => character.is_whitespace(),
            other => *other == Cell::Break,
        }
    }

    pub fn code(&self) -> Option<u8> {
        match self {
            Cell::Character('°' | 'º' | '˚' | '♥' | '❤') => Some(DEGREE_OR_HEART),
            Cell::Character(character) => Some(
                CODES
                    .get(nearest_flap(*character).to_ascii_uppercase() as usize)
                    .copied()
                    .unwrap_or(0),
            ),
            Cell::Tile(code, _) => Some(*code),
            Cell::Withheld | Cell::Break => Some(0),
            Cell::Unseen(_) | Cell::Fill(_) => None,
        }
    }

    /// Adds it to a row's text and to its codes.
    #[inline]
    pub fn show(&self, text: &mut String, codes: &mut Vec<u8>) {
        if let Cell::Character(character @ '\0'..='\x7F') = *self {
            text.push(character);
            return codes.push(CODES[character.to_ascii_uppercase() as usize]);
        }
        self.spell(text);
        codes.extend(self.code());
    }

    fn spell(&self, text: &mut String) {
        match self {
            Cell::Character(character) => text.push(*character),
            Cell::Tile(_, spelling) | Cell::Unseen(spelling) => text.push_str(spelling),
            Cell::Withheld | Cell::Break => text.push(' '),
            Cell::Fill(_) => {}
        }
    }
}

/// The plain letter, digit or sign that looks most like a character. Other alphabets have none.
fn nearest_flap(character: char) -> char {
    let plain = || deunicode::deunicode_char(character)?.chars().next();
    match character {
        '−' | '\u{2010}'..='\u{2015}' => '-',
        '‘' | '’' | '‚' | '‛' | '′' | '´' | 'ʼ' | '‹' | '›' => '\'',
        '“' | '”' | '„' | '‟' | '″' | '«' | '»' => '"',
        '℃' => 'C',
        '℉' => 'F',
        'µ' | 'μ' => 'U',
        '¡' | '¿' | '²' | '³' | '¹' | '₀'..='₉' | 'À'..='ɏ' | 'Ḁ'..='ỿ' | '！'..='～' => {
            plain().unwrap_or(character)
        }
        _ => character,
    }
}

pub fn width(cells: &[Cell]) -> usize {
    cells.iter().map(Cell::width).sum()
}

/// The character that a code shows, if it is no colour.
pub fn flap(code: u8) -> Option<char> {
    FLAPS.chars().nth(code.into())
}

/// A variable's or a formula's output. Nothing in it is read as template, nor can it pass for a marker in `text`.
pub fn add_value(value: &Phrase, cells: &mut Vec<Cell>) {
    let cell = |character| match character {
        '\n' => Cell::Break,
        '{' | '}' => Cell::Withheld,
        control if control.is_control() && control != '\t' => SPACE,
        other => tile_code(other).map_or(Cell::Character(other), Cell::tile),
    };
    cells.extend(
        value
            .as_markup()
            .chars()
            .take(MAX_CELLS_OF_A_VALUE)
            .map(cell),
    );
}
