//! Many expressions at once, as machine code.
//!
//! The code is eager and has no branches. Beside each value it computes whether the interpreter would have failed,
//! which keeps the lazy meaning of `&&`, `||` and `if`, and whether a slot holds a type that only the interpreter
//! knows, in which case that one expression is handed back. A part that cannot be compiled, such as a comparison of
//! text, is an *island*: the interpreter works it out first, into a slot of its own.

#[cfg(test)]
mod agreement;
mod island;
mod lower;
mod operations;
mod program;
mod term;

pub use program::{Goal, Placement, Program, Results};
