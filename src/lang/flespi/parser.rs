//! flespi's grammar.

use super::lexer::{Lexer, Token};
use super::operators::{INDEX, LEVELS, NEGATE, PLUS};
use crate::lang::function::Lowering;
use crate::lang::resolver::{Resolver, no_history};
use crate::lang::telemetry::NO_HISTORY_HERE;
use crate::lang::tree::{Kind, Node, Read};
use crate::lang::{Diagnostic, Function, Input, Span, Subject};

type Parsed = Result<Node, Diagnostic>;

/// Functions that an overview of flespi lists and its reference does not, with what to write instead.
const NOT_FUNCTIONS: [(&str, &str); 2] = [
    (
        "distance_to",
        "write distance(position.latitude, position.longitude, lat, lon)",
    ),
    (
        "duration",
        "read an interval's `duration` field, or give the rule a `for`",
    ),
];

pub fn parse(source: &str, resolver: &mut Resolver) -> Parsed {
    let mut lexer = Lexer::new(source);
    let (token, span) = lexer.next()?;
    let mut parser = Parser {
        source,
        lexer,
        token,
        span,
        resolver,
    };
    let root = parser.expression(0)?;
    if parser.token == Token::End {
        Ok(root)
    } else {
        Err(parser.expected("an operator or the end"))
    }
}

struct Parser<'a, 'r, 's> {
    source: &'a str,
    lexer: Lexer<'a>,
    token: Token<'a>,
    span: Span,
    resolver: &'r mut Resolver<'s>,
}

impl<'a> Parser<'a, '_, '_> {
    fn advance(&mut self) -> Result<(Token<'a>, Span), Diagnostic> {
        let (token, span) = self.lexer.next()?;
        Ok((
            std::mem::replace(&mut self.token, token),
            std::mem::replace(&mut self.span, span),
        ))
    }

    fn expected(&self, wanted: &str) -> Diagnostic {
        let written = &self.source[self.span.clone()];
        let found = if self.token == Token::End {
            "the end".to_owned()
        } else {
            format!("`{written}`")
        };
        let diagnostic = Diagnostic::new(
            self.span.clone(),
            format!("expected {wanted}, found {found}"),
        );
        match written.to_ascii_lowercase().as_str() {
            "and" => diagnostic.help("write &&"),
            "or" => diagnostic.help("write ||"),
            _ => diagnostic,
        }
    }

    /// Returns where the symbol ends.
    fn close(&mut self, symbol: &'static str, wanted: &str) -> Result<usize, Diagnostic> {
        if self.token == Token::Symbol(symbol) {
            Ok(self.advance()?.1.end)
        } else {
            Err(self.expected(wanted))
        }
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Parsed) -> Parsed {
        self.resolver.enter(self.span.clone())?;
        let node = parse(self);
        self.resolver.leave();
        node
    }

    fn operator(&self, loosest: usize) -> Option<(usize, &'static Function)> {
        let Token::Symbol(symbol) = self.token else {
            return None;
        };
        Function::among(&LEVELS, loosest, symbol)
    }

    fn expression(&mut self, loosest: usize) -> Parsed {
        let mut left = self.unary()?;
        while let Some((level, operator)) = self.operator(loosest) {
            let at = self.advance()?.1;
            self.resolver.enter_operand(at.clone())?;
            let right = self.expression(level + 1)?;
            self.resolver.leave_operand();
            left = self.combine(left, operator, at, right)?;
        }
        Ok(left)
    }

    fn combine(&self, left: Node, operator: &'static Function, at: Span, right: Node) -> Parsed {
        match operator.lowering {
            Lowering::And | Lowering::Or => left.joined(operator, right),
            Lowering::Equal | Lowering::NotEqual => left.binary(operator, at, right),
            _ => self.resolver.computed_with(left).binary(
                operator,
                at,
                self.resolver.computed_with(right),
            ),
        }
    }

    fn unary(&mut self) -> Parsed {
        let operator = match self.token {
            Token::Symbol("-") => &NEGATE,
            Token::Symbol("+") => &PLUS,
            _ => return self.postfix(),
        };
        let start = self.advance()?.1.start;
        let operand = self.nested(Self::unary)?;
        Node::call(
            start..operand.span.end,
            operator,
            vec![self.resolver.computed_with(operand)],
        )
    }

    fn postfix(&mut self) -> Parsed {
        let mut node = self.primary()?;
        while self.token == Token::Symbol("[") {
            let start = self.advance()?.1.start;
            let key = self.nested(|parser| parser.expression(0))?;
            node = node.binary(&INDEX, start..self.close("]", "an operator or `]`")?, key)?;
        }
        Ok(node)
    }

    fn primary(&mut self) -> Parsed {
        if matches!(self.token, Token::End | Token::Symbol(_)) && self.token != Token::Symbol("(") {
            return Err(self.expected("a number, text, a field, a function or `(`"));
        }
        let (token, span) = self.advance()?;
        match token {
            Token::Literal(value) => Ok(Node::constant(span, value)),
            Token::Name(name) if self.token == Token::Symbol("(") => self.call(name, span),
            Token::Name(name) | Token::Quoted(name) => Ok(self.resolver.required(span, name)),
            Token::Optional(name) => Ok(self.resolver.optional(span, Input::Field(name.into()))),
            Token::Earlier(name) => self.earlier(name, span),
            Token::Symbol(_) | Token::End => {
                let inner = self.nested(|parser| parser.expression(0))?;
                self.close(")", "an operator or `)`")?;
                Ok(inner)
            }
        }
    }

    fn earlier(&mut self, name: &str, span: Span) -> Parsed {
        if self.resolver.setting.subject == Subject::Event {
            return Node::call(span, &NO_HISTORY_HERE, Vec::new());
        }
        let slot = self.resolver.schema.slot(Input::Previous(name.into()));
        Ok(Node::leaf(
            span,
            Kind::Read(Read {
                slot,
                missing: Some(no_history(name)),
                null_is_absent: false,
            }),
        ))
    }

    fn call(&mut self, name: &str, at: Span) -> Parsed {
        if let Some((_, instead)) = NOT_FUNCTIONS.iter().find(|(known, _)| *known == name) {
            return Err(Diagnostic::new(at, format!("unknown function `{name}`")).help(*instead));
        }
        self.advance()?;
        let mut arguments = Vec::new();
        if self.token != Token::Symbol(")") {
            arguments.push(self.nested(|parser| parser.expression(0))?);
            while self.token == Token::Symbol(",") {
                self.advance()?;
                arguments.push(self.nested(|parser| parser.expression(0))?);
            }
        }
        let span = at.start..self.close(")", "an operator, `,` or `)`")?;
        self.resolver.call(name, at, span, arguments)
    }
}
