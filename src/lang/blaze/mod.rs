//! Text Blaze's formulas: lists, comprehensions, anonymous functions and templates.

pub mod cast;
mod javascript;
mod lexer;
mod lists;
mod loops;
mod math;
mod operators;
mod parser;
mod regexes;
mod template;
#[cfg(test)]
mod tests;
mod text;
mod values;

pub use template::{Piece, Template};

use super::dialect::Grammar;
use super::telemetry::TELEMETRY;

pub(super) static GRAMMAR: Grammar = Grammar {
    name: "blaze",
    parse: |source, resolver| parser::Parser::new(source, resolver, &mut Vec::new())?.formula(),
    condition: cast::truth,
    to_number: &math::TO_NUMBER,
    strict: true,
    groups: &[
        &math::MATH,
        &math::TRIGONOMETRY,
        &values::ERRORS,
        &text::TEXT,
        &regexes::REGEX,
        &lists::LISTS,
        &values::TYPES,
        &text::ENCODINGS,
        &TELEMETRY,
    ],
};
