//! The one declaration of a function, which feeds the checker, the reference, the tests and both engines.

use std::fmt;

use chrono_tz::Tz;

use super::interpreter::Evaluator;
use super::resolver::Resolver;
use super::tree::Node;
use super::{Diagnostic, Outcome, Span, Value};

/// A built-in function or an operator. Declare these as `static`, since identity is by address.
#[derive(Clone, Copy)]
pub struct Function {
    /// `name(required, [optional], ...)`, which also gives the argument count. An operator has only its symbol.
    pub signature: &'static str,
    pub summary: &'static str,
    /// An expression and its result, which a test runs.
    pub example: (&'static str, &'static str),
    pub body: Body,
    pub lowering: Lowering,
    /// Whether the resolver casts each argument to a number first, as the dialect's arithmetic would.
    pub takes_numbers: bool,
}

/// Functions that the reference lists together.
pub struct Group {
    pub category: &'static str,
    pub functions: &'static [Function],
}

#[derive(Clone, Copy)]
pub enum Body {
    /// Gets its arguments' values; the leftmost error among them is the result.
    Eager(fn(&[Value], &mut Evaluator) -> Outcome),
    /// Evaluates what it needs.
    Lazy(fn(&[Node], &mut Evaluator) -> Outcome),
    /// Becomes another tree at load.
    Expand(fn(Span, Vec<Node>, &mut Resolver) -> Result<Node, Diagnostic>),
}

/// What machine code may do in place of a body. It must give the same bits for numbers, and in a dialect that casts
/// them, for booleans and null. Every other type goes back to the body.
#[derive(Clone, Copy, Debug)]
pub enum Lowering {
    /// The interpreter works the call out, and machine code goes on from its result.
    None,
    /// Two calls may differ, so the whole expression stays with the interpreter.
    Impure,
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    /// The operand as a number.
    Number,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    /// Halves go away from zero.
    Round,
    /// A later operand wins only if it is strictly smaller.
    Min,
    /// A later operand wins only if it is strictly larger.
    Max,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    BitAnd,
    BitOr,
    BitXor,
    ShiftLeft,
    ShiftRight,
    And,
    Or,
    Not,
    /// The operand as a condition.
    Truth,
    /// Condition, then the value if it passes, then the value if not.
    If,
    /// The first operand, or the second where that fails or is null.
    Default,
    /// Whether the operand is of one of these kinds.
    Is(u8),
    Fail,
    /// A call out over numbers. A result that is not finite is an error.
    Host(fn(&[f64], Tz) -> f64),
    /// A call out that gets NaN for each operand that is not a number.
    HostOptional(fn(&[f64], Tz) -> f64),
}

impl Lowering {
    pub fn is_ordering(self) -> bool {
        matches!(
            self,
            Lowering::Less | Lowering::LessOrEqual | Lowering::Greater | Lowering::GreaterOrEqual
        )
    }
}

impl Function {
    pub const fn eager(
        signature: &'static str,
        body: fn(&[Value], &mut Evaluator) -> Outcome,
    ) -> Function {
        Function::new(signature, Body::Eager(body))
    }

    pub const fn lazy(
        signature: &'static str,
        body: fn(&[Node], &mut Evaluator) -> Outcome,
    ) -> Function {
        Function::new(signature, Body::Lazy(body))
    }

    pub const fn expand(
        signature: &'static str,
        body: fn(Span, Vec<Node>, &mut Resolver) -> Result<Node, Diagnostic>,
    ) -> Function {
        Function::new(signature, Body::Expand(body))
    }

    const fn new(signature: &'static str, body: Body) -> Function {
        Function {
            signature,
            summary: "",
            example: ("", ""),
            body,
            lowering: Lowering::None,
            takes_numbers: false,
        }
    }

    pub const fn doc(
        self,
        summary: &'static str,
        example: &'static str,
        result: &'static str,
    ) -> Function {
        Function {
            summary,
            example: (example, result),
            ..self
        }
    }

    pub const fn lowers(self, lowering: Lowering) -> Function {
        Function { lowering, ..self }
    }

    pub const fn taking_numbers(self) -> Function {
        Function {
            takes_numbers: true,
            ..self
        }
    }

    /// The operator with a symbol and its level, among levels of operators from `loosest` on.
    pub fn among(
        levels: &[&'static [Function]],
        loosest: usize,
        symbol: &str,
    ) -> Option<(usize, &'static Function)> {
        levels
            .iter()
            .enumerate()
            .skip(loosest)
            .find_map(|(level, operators)| {
                operators
                    .iter()
                    .find(|operator| operator.signature == symbol)
                    .map(|operator| (level, operator))
            })
    }

    pub fn name(&self) -> &'static str {
        self.signature
            .split_once('(')
            .map_or(self.signature, |(name, _)| name)
    }

    /// The least number of arguments, and the most unless any number will do.
    pub fn arity(&self) -> (usize, Option<usize>) {
        let list = self.signature[self.name().len()..].trim_matches(['(', ')']);
        let parameters = || list.split(", ").filter(|parameter| !parameter.is_empty());
        let required = parameters()
            .filter(|parameter| !parameter.starts_with(['[', '.']))
            .count();
        (
            required,
            (!list.contains("...")).then(|| parameters().count()),
        )
    }

    pub fn accepts(&self, count: usize) -> bool {
        let (least, most) = self.arity();
        count >= least && most.is_none_or(|most| count <= most)
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.signature)
    }
}
