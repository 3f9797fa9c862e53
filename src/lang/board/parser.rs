//! The board dialect's grammar. A faulty call is an error value and no syntax error, since `IFERROR` can trap it.

use super::formula::{Issue, Notes};
use super::lexer::{Token, scan};
use super::operators::{
    BOUND, COMPARISON_LEVEL, FAULTY_CALL, FIELD, LEVELS, NEGATE, NOT, NOT_LEVEL, PATH, PLUS,
    UNKNOWN_CALL,
};
use super::path;
use crate::lang::function::Body;
use crate::lang::resolver::Resolver;
use crate::lang::tokens::Tokens;
use crate::lang::tree::{Kind, Node};
use crate::lang::{Diagnostic, Dialect, Function, Input, Span};

type Parsed = Result<Node, Diagnostic>;

const OPEN: Token = Token::Symbol("(");
const CLOSE: Token = Token::Symbol(")");
const COMMA: Token = Token::Symbol(",");

pub fn parse(source: &str, resolver: &mut Resolver) -> Result<(Node, Notes), Diagnostic> {
    let mut parser = Parser {
        tokens: Tokens::new(source, scan)?,
        resolver,
        bound: Vec::new(),
        notes: Notes::default(),
    };
    let root = parser.expression(0)?;
    match parser.tokens.peek(0) {
        None => Ok((root, parser.notes)),
        Some(_) => Err(parser.tokens.expected("an operator or the end")),
    }
}

struct Binding {
    name: String,
    /// A loop's `item`, whose `index` is the next binding.
    is_item: bool,
}

struct Parser<'a, 'r, 's> {
    tokens: Tokens<'a, Token<'a>>,
    resolver: &'r mut Resolver<'s>,
    bound: Vec<Binding>,
    notes: Notes,
}

impl Parser<'_, '_, '_> {
    fn nested(&mut self, loosest: usize) -> Parsed {
        self.resolver.enter(self.tokens.span())?;
        let node = self.expression(loosest);
        self.resolver.leave();
        node
    }

    fn close(&mut self, wanted: &str) -> Result<usize, Diagnostic> {
        self.tokens
            .take(&CLOSE)
            .map(|span| span.end)
            .ok_or_else(|| self.tokens.expected(wanted))
    }

    fn operator(&self, loosest: usize) -> Option<(usize, &'static Function)> {
        let symbol = match self.tokens.peek(0)? {
            Token::Name(word) if word.eq_ignore_ascii_case("or") => "||",
            Token::Name(word) if word.eq_ignore_ascii_case("and") => "&&",
            Token::Symbol("==") => "=",
            Token::Symbol("!=") => "<>",
            Token::Symbol(symbol) => symbol,
            _ => return None,
        };
        Function::among(&LEVELS, loosest, symbol)
    }

    fn expression(&mut self, loosest: usize) -> Parsed {
        let mut left = self.operand(loosest)?;
        while let Some((level, operator)) = self.operator(loosest) {
            let at = self.tokens.advance();
            self.resolver.enter_operand(at.clone())?;
            let right = self.expression(level + 1)?;
            self.resolver.leave_operand();
            if level == COMPARISON_LEVEL && self.operator(COMPARISON_LEVEL).is_some() {
                return Err(self
                    .tokens
                    .expected("one comparison only")
                    .help("write a < b AND b < c"));
            }
            left = match operator.body {
                Body::Lazy(_) => left.joined(operator, right)?,
                _ if matches!(operator.name(), "=" | "<>" | "&") => {
                    left.binary(operator, at, right)?
                }
                _ => self.resolver.needing_a_value(left).binary(
                    operator,
                    at,
                    self.resolver.needing_a_value(right),
                )?,
            };
        }
        Ok(left)
    }

    fn operand(&mut self, loosest: usize) -> Parsed {
        let (operator, level) = match self.tokens.peek(0) {
            Some(Token::Symbol("-")) => (&NEGATE, LEVELS.len()),
            Some(Token::Symbol("+")) => (&PLUS, LEVELS.len()),
            Some(Token::Symbol("!")) if loosest <= NOT_LEVEL => (&NOT, NOT_LEVEL),
            Some(Token::Name(word))
                if loosest <= NOT_LEVEL && word.eq_ignore_ascii_case("not") && !self.is_call() =>
            {
                (&NOT, NOT_LEVEL)
            }
            _ => return self.primary(),
        };
        let start = self.tokens.advance().start;
        let mut operand = self.nested(level)?;
        if level != NOT_LEVEL {
            operand = self.resolver.needing_a_value(operand);
        }
        Node::call(start..operand.span.end, operator, vec![operand])
    }

    /// Whether the brackets after `NOT` hold anything but one value.
    fn is_call(&self) -> bool {
        let nesting = |token: &Token| isize::from(*token == OPEN) - isize::from(*token == CLOSE);
        self.tokens.is(1, &OPEN)
            && (self.tokens.is(2, &CLOSE)
                || self.tokens.find_at_this_level(2, &COMMA, nesting).is_some())
    }

    fn primary(&mut self) -> Parsed {
        match self.tokens.peek(0).cloned() {
            Some(Token::Literal(value)) => Ok(Node::constant(self.tokens.advance(), value)),
            Some(Token::Name(name)) if self.tokens.is(1, &OPEN) => self.call(&name.to_uppercase()),
            Some(Token::Name(name)) => self.path(name),
            Some(OPEN) => {
                self.tokens.advance();
                let inner = self.nested(0)?;
                self.close("an operator or `)`")?;
                Ok(inner)
            }
            _ => Err(self
                .tokens
                .expected("a number, text, a path, a function or `(`")),
        }
    }

    fn path(&mut self, name: &str) -> Parsed {
        let (span, path) = (self.tokens.advance(), path::normalized(name));
        let (first, rest) = path.split_once('.').unwrap_or((&path, ""));
        let (implied, text) = (span.start..span.start, Node::constant(span.clone(), &*path));
        let Some(index) = self.bound.iter().rposition(|binding| binding.name == first) else {
            self.notes.reads.paths.push((path.clone(), span.clone()));
            let data = self.resolver.optional(implied, Input::AllFields);
            if self.resolver.setting.paths_are_fields {
                return Node::call(span.clone(), &FIELD, vec![data, Node::constant(span, name)]);
            }
            return Node::call(span, &PATH, vec![data, text]);
        };
        let mut arguments = vec![Node::leaf(implied.clone(), Kind::Local(index)), text];
        if self.bound[index].is_item && rest.eq_ignore_ascii_case("index") {
            arguments.push(Node::leaf(implied, Kind::Local(index + 1)));
        }
        self.notes
            .reads
            .members
            .extend((!rest.is_empty()).then(|| rest.into()));
        Node::call(span, &BOUND, arguments)
    }

    fn call(&mut self, name: &str) -> Parsed {
        let at = self.tokens.advance();
        self.tokens.advance();
        let (outer, mut arguments) = (self.bound.len(), Vec::new());
        while !(arguments.is_empty() && self.tokens.is(0, &CLOSE)) {
            self.argument(name, &mut arguments)?;
            if self.tokens.take(&COMMA).is_none() {
                break;
            }
        }
        let names = self.bound.split_off(outer).len();
        let span = at.start..self.close("an operator, `,` or `)`")?;
        self.checked_call(name, at, span, arguments, names)
    }

    /// Parses one argument, with the names in scope that the function binds for it.
    fn argument(&mut self, function: &str, arguments: &mut Vec<Node>) -> Result<(), Diagnostic> {
        let is_new_name =
            function == "LET" && arguments.len().is_multiple_of(2) && self.tokens.is(1, &COMMA);
        match self.tokens.peek(0) {
            Some(Token::Name(name)) if is_new_name && !name.contains('.') => {
                let name = name.to_lowercase();
                arguments.push(Node::constant(self.tokens.advance(), &*name));
                self.tokens.advance();
                arguments.push(self.nested(0)?);
                self.bound.push(Binding {
                    name,
                    is_item: false,
                });
            }
            _ if matches!(function, "FILTER" | "FOREACH") && arguments.len() == 1 => {
                self.bound.extend(["item", "index"].map(|name| Binding {
                    name: name.into(),
                    is_item: name == "item",
                }));
                arguments.push(self.nested(0)?);
                self.bound.truncate(self.bound.len() - 2);
            }
            _ => arguments.push(self.nested(0)?),
        }
        Ok(())
    }

    fn checked_call(
        &mut self,
        name: &str,
        at: Span,
        span: Span,
        arguments: Vec<Node>,
        names: usize,
    ) -> Parsed {
        let Some(function) = Dialect::Board.function(name, arguments.len()) else {
            let unknown = Diagnostic::new(at, format!("Unknown function: {name}"));
            let unknown = Dialect::Board.help_with_function(name, unknown);
            return self.faulty(&UNKNOWN_CALL, "#NAME?", unknown);
        };
        let count = arguments.len();
        let fault = match function.arity() {
            (least, _) if count < least => format!("expected at least {least} arg(s), got {count}"),
            (_, Some(most)) if count > most => {
                format!("expected at most {most} arg(s), got {count}")
            }
            _ if name == "LET" && count != 2 * names + 1 => {
                "expected dotless names with values, then a result".into()
            }
            _ => {
                self.notes.reads.note_field_argument(function, &arguments);
                return self.resolver.call(name, at, span, arguments);
            }
        };
        let diagnostic = Diagnostic::new(span, format!("{name}: {fault}"))
            .help(format!("write {}", function.signature));
        self.faulty(&FAULTY_CALL, "#VALUE", diagnostic)
    }

    fn faulty(
        &mut self,
        form: &'static Function,
        code: &'static str,
        diagnostic: Diagnostic,
    ) -> Parsed {
        let (span, message) = (diagnostic.span.clone(), diagnostic.to_string());
        self.notes.issues.push(Issue {
            code,
            diagnostic,
            position: None,
        });
        Node::call(span.clone(), form, vec![Node::constant(span, message)])
    }
}
