//! Text that knows whether it may hold tiles and row breaks.
//!
//! Only a formula's own literals and `COLOR()` make [`Value::Markup`]. Data is always [`Value::Text`], and loses
//! whatever looks like markup when the two are joined, so no device can draw a tile or claim a row.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use ecow::EcoString;

use crate::lang::interpreter::Evaluator;
use crate::lang::{Fault, Value};

pub const COLOR_CODES: RangeInclusive<u8> = 63..=71;

const COLORS: [(&str, u8); 10] = [
    ("red", 63),
    ("orange", 64),
    ("yellow", 65),
    ("green", 66),
    ("blue", 67),
    ("violet", 68),
    ("purple", 68),
    ("white", 69),
    ("black", 70),
    ("filled", 71),
];

/// In markup a tile is one of Unicode's noncharacters, so that it counts, pads and cuts as one character.
const TILES: RangeInclusive<char> = '\u{FDD0}'..='\u{FDD8}';

/// The code of a colour's name, in any case.
pub fn color_named(name: &str) -> Option<u8> {
    COLORS
        .iter()
        .find(|(known, _)| known.eq_ignore_ascii_case(name))
        .map(|(_, code)| *code)
}

/// The code of a colour's name or number.
pub fn color(text: &str) -> Option<u8> {
    let number = text
        .parse()
        .ok()
        .filter(|code| COLOR_CODES.contains(code) && !text.starts_with('+'));
    number.or_else(|| color_named(text))
}

/// The colour that a character of markup stands for.
pub fn tile_code(character: char) -> Option<u8> {
    TILES
        .contains(&character)
        .then(|| COLOR_CODES.start() + (character as u32 - *TILES.start() as u32) as u8)
}

/// Markup with each tile as a marker such as `{63}`.
pub fn spelled(markup: &str) -> String {
    markup
        .chars()
        .map(|c| tile_code(c).map_or_else(|| c.to_string(), |code| format!("{{{code}}}")))
        .collect()
}

fn is_markup(character: char) -> bool {
    character == '\n' || TILES.contains(&character)
}

fn inert(text: &str) -> Cow<'_, str> {
    if text.contains(is_markup) {
        text.replace(is_markup, " ").into()
    } else {
        text.into()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Phrase {
    pub text: EcoString,
    is_markup: bool,
}

impl Phrase {
    pub fn plain(text: impl Into<EcoString>) -> Phrase {
        Phrase {
            text: text.into(),
            is_markup: false,
        }
    }

    pub(super) fn markup(text: impl Into<EcoString>) -> Phrase {
        Phrase {
            text: text.into(),
            is_markup: true,
        }
    }

    /// Text that the template's author typed, whose line breaks start rows.
    pub(super) fn literal(text: &str) -> Phrase {
        if text.contains('\n') {
            Phrase::markup(text)
        } else {
            Phrase::plain(text)
        }
    }

    pub(super) fn tile(code: u8) -> Option<Phrase> {
        TILES
            .clone()
            .nth(code.checked_sub(*COLOR_CODES.start())?.into())
            .map(Phrase::markup)
    }

    /// A part or a respelling of this phrase, and so as trusted as it is.
    pub(super) fn derived(&self, text: impl Into<EcoString>) -> Phrase {
        Phrase {
            text: text.into(),
            is_markup: self.is_markup,
        }
    }

    pub(super) fn push(&mut self, other: &Phrase, evaluator: &mut Evaluator) -> Result<(), Fault> {
        evaluator.spend_bytes(other.text.len())?;
        if other.is_markup && !self.is_markup {
            *self = Phrase::markup(&*inert(&self.text));
        }
        self.text.push_str(&if self.is_markup {
            other.as_markup()
        } else {
            Cow::Borrowed(&*other.text)
        });
        Ok(())
    }

    /// The text, in which every tile and line break is one that the template made.
    pub fn as_markup(&self) -> Cow<'_, str> {
        if self.is_markup {
            Cow::Borrowed(&self.text)
        } else {
            inert(&self.text)
        }
    }

    pub fn spelled(&self) -> String {
        if self.is_markup {
            spelled(&self.text)
        } else {
            self.text.to_string()
        }
    }
}

impl From<Phrase> for Value {
    fn from(phrase: Phrase) -> Value {
        if phrase.is_markup {
            Value::Markup(phrase.text)
        } else {
            Value::Text(phrase.text)
        }
    }
}
