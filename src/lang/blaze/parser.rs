//! Blaze's grammar.

use std::sync::Arc;

use super::lexer::{Token, scan};
use super::loops::{COMPREHENSION, KEYED, ORDERED};
use super::operators::{APPLY, CONDITIONAL, INDEX, KEYS, LEVELS, NEGATE, NOT, NOT_LEVEL, POWER};
use crate::lang::function::Lowering;
use crate::lang::resolver::Resolver;
use crate::lang::tokens::Tokens;
use crate::lang::tree::{Kind, Node};
use crate::lang::{Diagnostic, Dialect, Function, Span};

type Parsed = Result<Node, Diagnostic>;

pub struct Parser<'a, 'r, 's> {
    tokens: Tokens<'a, Token<'a>>,
    resolver: &'r mut Resolver<'s>,
    /// The variables in scope, outermost first.
    locals: &'r mut Vec<String>,
}

impl<'a, 'r, 's> Parser<'a, 'r, 's> {
    pub fn new(
        source: &'a str,
        resolver: &'r mut Resolver<'s>,
        locals: &'r mut Vec<String>,
    ) -> Result<Self, Diagnostic> {
        Ok(Parser {
            tokens: Tokens::new(source, scan)?,
            resolver,
            locals,
        })
    }

    /// The whole source as one expression.
    pub fn formula(&mut self) -> Parsed {
        let root = self.expression()?;
        self.end()?;
        match root.kind {
            Kind::Lambda(..) => Err(Diagnostic::new(root.span, "a function is no result")
                .help("call it: (x -> x + 1)(2)")),
            _ => Ok(root),
        }
    }

    pub fn end(&self) -> Result<(), Diagnostic> {
        if self.tokens.peek(0).is_none() {
            Ok(())
        } else {
            Err(self.expected("an operator or the end"))
        }
    }

    pub fn is(&self, symbol: &'static str) -> bool {
        self.tokens.is(0, &Token::Symbol(symbol))
    }

    fn take(&mut self, symbol: &'static str) -> Option<Span> {
        self.tokens.take(&Token::Symbol(symbol))
    }

    /// Returns where the symbol ends.
    fn require(&mut self, symbol: &'static str, wanted: &str) -> Result<usize, Diagnostic> {
        self.take(symbol)
            .map(|span| span.end)
            .ok_or_else(|| self.expected(wanted))
    }

    fn expected(&self, wanted: &str) -> Diagnostic {
        let diagnostic = self.tokens.expected(wanted);
        if self.is("=") {
            diagnostic.help("write == to compare")
        } else {
            diagnostic
        }
    }

    fn nested(&mut self, parse: impl FnOnce(&mut Self) -> Parsed) -> Parsed {
        self.resolver.enter(self.tokens.span())?;
        let node = parse(self);
        self.resolver.leave();
        node
    }

    fn expression(&mut self) -> Parsed {
        self.nested(|parser| match parser.variables(0) {
            Some((names, length)) if parser.tokens.is(length, &Token::Symbol("->")) => {
                parser.lambda(names, length)
            }
            _ => parser.conditional(),
        })
    }

    /// `x` or `(x, y)` some tokens ahead, and how many tokens that is.
    fn variables(&self, ahead: usize) -> Option<(Vec<String>, usize)> {
        let name = |at: usize| match self.tokens.peek(ahead + at) {
            Some(Token::Name(name)) if !name.contains('.') => Some((*name).to_owned()),
            _ => None,
        };
        let is = |at: usize, symbol| self.tokens.is(ahead + at, &Token::Symbol(symbol));
        if !is(0, "(") {
            return Some((vec![name(0)?], 1));
        }
        let (mut names, mut at) = (Vec::new(), 1);
        while !is(at, ")") {
            if !names.is_empty() {
                at += is(at, ",").then_some(1)?;
            }
            names.push(name(at)?);
            at += 1;
        }
        Some((names, at + 1))
    }

    fn lambda(&mut self, names: Vec<String>, length: usize) -> Parsed {
        let (start, count) = (self.tokens.span().start, names.len());
        self.tokens.skip(length + 1);
        self.locals.extend(names);
        let body = self.expression()?;
        self.locals.truncate(self.locals.len() - count);
        Node::new(start..body.span.end, Kind::Lambda(count, Arc::new(body)))
    }

    fn conditional(&mut self) -> Parsed {
        let value = self.binary(0)?;
        if self.take("if").is_none() {
            return Ok(value);
        }
        let condition = self.binary(0)?;
        self.require("else", "an operator or `else`")?;
        let otherwise = self.expression()?;
        Node::call(
            value.span.start..otherwise.span.end,
            &CONDITIONAL,
            vec![condition, value, otherwise],
        )
    }

    fn binary(&mut self, loosest: usize) -> Parsed {
        let mut left = if loosest <= NOT_LEVEL && self.is("not") {
            self.not()?
        } else {
            self.unary()?
        };
        while let Some(Token::Symbol(symbol)) = self.tokens.peek(0)
            && let Some((level, operator)) = Function::among(&LEVELS, loosest, symbol)
        {
            let at = self.tokens.advance();
            self.resolver.enter_operand(at.clone())?;
            let right = self.binary(level + 1)?;
            self.resolver.leave_operand();
            left = self.combine(left, operator, at, right)?;
        }
        Ok(left)
    }

    fn combine(&self, left: Node, operator: &'static Function, at: Span, right: Node) -> Parsed {
        match operator.lowering {
            Lowering::And | Lowering::Or => left.joined(operator, right),
            Lowering::Equal | Lowering::NotEqual | Lowering::None => {
                left.binary(operator, at, right)
            }
            _ => self.resolver.computed_with(left).binary(
                operator,
                at,
                self.resolver.computed_with(right),
            ),
        }
    }

    fn not(&mut self) -> Parsed {
        let start = self.tokens.advance().start;
        let operand = self.nested(|parser| parser.binary(NOT_LEVEL))?;
        Node::call(start..operand.span.end, &NOT, vec![operand])
    }

    fn unary(&mut self) -> Parsed {
        if let Some(sign) = self.take("-") {
            let operand = self.nested(Self::unary)?;
            return Node::call(
                sign.start..operand.span.end,
                &NEGATE,
                vec![self.resolver.computed_with(operand)],
            );
        }
        let base = self.primary().and_then(|node| self.postfix(node))?;
        let Some(at) = self.take("^") else {
            return Ok(base);
        };
        let exponent = self.nested(Self::unary)?;
        self.combine(base, &POWER, at, exponent)
    }

    fn postfix(&mut self, mut node: Node) -> Parsed {
        loop {
            node = match self.tokens.peek(0) {
                Some(&Token::Keys(keys)) => with_keys(node, keys, self.tokens.advance())?,
                Some(Token::Symbol("[")) => {
                    let (start, key) = (self.tokens.advance().start, self.expression()?);
                    node.binary(&INDEX, start..self.require("]", "an operator or `]`")?, key)?
                }
                Some(Token::Symbol("(")) => {
                    let (arguments, end) = self.arguments()?;
                    applied(node, arguments, end)?
                }
                _ => return Ok(node),
            };
        }
    }

    fn primary(&mut self) -> Parsed {
        match self.tokens.peek(0).cloned() {
            Some(Token::Literal(value)) => Ok(Node::constant(self.tokens.advance(), value)),
            Some(Token::Quoted(name)) => Ok(self.resolver.required(self.tokens.advance(), name)),
            Some(Token::Name(name)) => self.name(name),
            Some(Token::Symbol("[")) => self.list(),
            Some(Token::Symbol("(")) => {
                self.tokens.advance();
                let inner = self.expression()?;
                self.require(")", "an operator or `)`")?;
                Ok(inner)
            }
            _ => Err(self.expected("a number, text, a name, a function, `(` or `[`")),
        }
    }

    fn name(&mut self, name: &str) -> Parsed {
        let span = self.tokens.advance();
        let (first, keys) = name
            .split_once('.')
            .map_or((name, None), |(first, keys)| (first, Some(keys)));
        let local = self.locals.iter().rposition(|local| local == first);
        if self.is("(")
            && (local.is_none()
                || Dialect::Blaze
                    .functions()
                    .any(|function| function.name() == name))
        {
            let (arguments, end) = self.arguments()?;
            // A variable hides the built-in of its name, unless it is handed to it, as in `(max, x) -> max(max, x)`.
            return match local
                .filter(|index| !arguments.iter().any(|argument| mentions(argument, *index)))
            {
                Some(index) => applied(Node::leaf(span, Kind::Local(index)), arguments, end),
                None => self
                    .resolver
                    .call(name, span.clone(), span.start..end, arguments),
            };
        }
        let Some(index) = local else {
            return Ok(self.resolver.required(span, name));
        };
        let variable = Node::leaf(span.start..span.start + first.len(), Kind::Local(index));
        match keys {
            Some(keys) => with_keys(variable, keys, span.start + first.len()..span.end),
            None => Ok(variable),
        }
    }

    /// Also returns where the closing bracket ends.
    fn arguments(&mut self) -> Result<(Vec<Node>, usize), Diagnostic> {
        self.tokens.advance();
        let mut arguments = Vec::new();
        while (arguments.is_empty() && !self.is(")")) || self.take(",").is_some() {
            arguments.push(self.expression()?);
        }
        Ok((arguments, self.require(")", "an operator, `,` or `)`")?))
    }

    fn list(&mut self) -> Parsed {
        let start = self.tokens.advance().start;
        let nesting = |token: &Token| match token {
            Token::Symbol("(" | "[") => 1,
            Token::Symbol(")" | "]") => -1,
            _ => 0,
        };
        if let Some(ahead) = self
            .tokens
            .find_at_this_level(0, &Token::Symbol("for"), nesting)
        {
            return self.comprehension(start, ahead);
        }
        let mut parts = if self.is("]") {
            Vec::new()
        } else {
            self.element()?
        };
        let is_keyed = parts.len() == 2;
        while self.take(",").is_some() {
            parts.push(self.expression()?);
            if is_keyed {
                self.require("=", "`=` and the key's value")?;
                parts.push(self.expression()?);
            }
        }
        let end = self.require("]", "an operator, `,` or `]`")?;
        Node::call(start..end, if is_keyed { &KEYED } else { &ORDERED }, parts)
    }

    /// A value, or a key and its value.
    fn element(&mut self) -> Result<Vec<Node>, Diagnostic> {
        let first = self.expression()?;
        Ok(if self.take("=").is_some() {
            vec![first, self.expression()?]
        } else {
            vec![first]
        })
    }

    /// The element is written before the variables that it uses, so they are read ahead of it.
    fn comprehension(&mut self, start: usize, ahead: usize) -> Parsed {
        let outer = self.locals.len();
        let names = self.loop_variables(ahead + 1).unwrap_or_default().0;
        self.locals.extend(names);
        let element = self.element()?;
        self.locals.truncate(outer);
        let head = self.loop_head()?;
        self.locals.truncate(outer);
        let end = self.require("]", "an operator, `if` or `]`")?;
        Node::call(
            start..end,
            &COMPREHENSION,
            head.into_iter().chain(element).collect(),
        )
    }

    /// A loop always binds two variables; one that is not written gets a name that nothing can mention.
    fn loop_variables(&self, ahead: usize) -> Option<(Vec<String>, usize)> {
        let (mut names, length) = self
            .variables(ahead)
            .filter(|(names, _)| matches!(names.len(), 1 | 2))?;
        names.resize(2, String::new());
        Some((names, length))
    }

    /// `for x in list if condition`, as the list and the condition. Leaves the variables in scope.
    pub fn loop_head(&mut self) -> Result<[Node; 2], Diagnostic> {
        self.require("for", "an operator or `for`")?;
        let (names, length) = self
            .loop_variables(0)
            .ok_or_else(|| self.expected("a variable, or two in brackets"))?;
        self.tokens.skip(length);
        self.require("in", "`in`")?;
        let list = self.nested(|parser| parser.binary(0))?;
        self.locals.extend(names);
        let condition = match self.take("if") {
            Some(_) => self.expression()?,
            None => Node::constant(list.span.end..list.span.end, true),
        };
        Ok([list, condition])
    }
}

fn applied(function: Node, arguments: Vec<Node>, end: usize) -> Parsed {
    Node::call(
        function.span.start..end,
        &APPLY,
        [function].into_iter().chain(arguments).collect(),
    )
}

fn mentions(node: &Node, local: usize) -> bool {
    matches!(node.kind, Kind::Local(index) if index == local)
        || node.children().any(|child| mentions(child, local))
}

fn with_keys(list: Node, keys: &str, at: Span) -> Parsed {
    list.binary(&KEYS, at.clone(), Node::constant(at, keys))
}
