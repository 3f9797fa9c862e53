//! FiestaBoard's formulas: a spreadsheet's operators, functions and error values.

mod arrays;
mod cast;
mod dates;
mod formula;
mod lexer;
mod logic;
mod math;
mod operators;
mod parser;
pub mod path;
pub mod phrase;
mod text;

pub use formula::{Formula, Issue, Reads, Scope, faulty_calls, shown, syntax_tag};
pub use text::{MAX_WIDTH, zero_padded};

use super::dialect::Grammar;

pub(super) static GRAMMAR: Grammar = Grammar {
    name: "board",
    parse: |source, resolver| Ok(parser::parse(source, resolver)?.0),
    condition: cast::truth,
    to_number: &operators::PLUS,
    strict: false,
    groups: &[
        &logic::LOGIC,
        &math::MATH,
        &text::TEXT,
        &text::CONVERT,
        &text::COLOR,
        &arrays::ARRAY,
        &dates::DATE,
    ],
};

/// Whether a function is the one that reads a message's field by a path.
pub(super) fn reads_field(function: &super::Function) -> bool {
    std::ptr::eq(function, &operators::FIELD)
}
