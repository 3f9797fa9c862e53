//! flespi's expression language.

pub mod cast;
mod functions;
mod lexer;
mod operators;
mod parser;
mod wildcard;

use super::dialect::Grammar;
use super::telemetry::TELEMETRY;

pub(super) static GRAMMAR: Grammar = Grammar {
    name: "flespi",
    parse: parser::parse,
    condition: |value| Ok(cast::truth(value)),
    to_number: &operators::PLUS,
    strict: false,
    groups: &[
        &functions::MATH,
        &functions::LOGIC,
        &functions::TYPES,
        &functions::JSON,
        &functions::TEXT,
        &functions::TIME,
        &TELEMETRY,
        &functions::CALCULATORS,
    ],
};
