//! Blaze's templates: `{=formula}`, `{if: …}` and `{repeat: …}` in plain text.

use super::cast::{truth, whole};
use super::parser::Parser;
use super::{lexer, loops};
use crate::lang::interpreter::Evaluator;
use crate::lang::resolver::{Resolver, check_length};
use crate::lang::tree::{Kind, Node};
use crate::lang::{Diagnostic, Dialect, Env, Fault, Schema, Setting, Slots, Span, Value, text};

/// Part of a template's output. The caller escapes values for the place where they stand.
#[derive(Clone, Debug, PartialEq)]
pub enum Piece<'a> {
    Absent(Fault),
    /// As the template's author wrote it.
    Text(&'a str),
    /// A formula's result. `is_encoded` if its outermost call is `urlencode`.
    Value {
        value: Value,
        is_encoded: bool,
    },
}

#[derive(Clone, Debug)]
pub struct Template {
    parts: Vec<Part>,
    setting: Setting,
}

#[derive(Clone, Debug)]
enum Part {
    Text(String),
    Formula(Node),
    /// Conditions with their bodies; `{else}` has one that always passes.
    If(Vec<(Node, Vec<Part>)>),
    /// A list, a condition and a body.
    Each(Box<[Node; 2]>, Vec<Part>),
    Times(Node, Vec<Part>),
}

impl Template {
    pub fn compile(
        source: &str,
        setting: Setting,
        schema: &mut Schema,
    ) -> Result<Template, Diagnostic> {
        let setting = Setting {
            dialect: Dialect::Blaze,
            ..setting
        };
        let mut reader = Reader {
            source,
            at: 0,
            resolver: Resolver::new(schema, setting),
            locals: Vec::new(),
        };
        match reader.parts()? {
            (parts, None) => Ok(Template { parts, setting }),
            (_, Some(stray)) => Err(Diagnostic::new(
                stray.span,
                format!("`{}` closes nothing", stray.opening),
            )),
        }
    }

    /// The output in order. All its formulas share one budget.
    ///
    /// A formula that reads something absent gives [`Piece::Absent`], and such a condition is false.
    pub fn render<'a>(&'a self, slots: &Slots, env: Env) -> Result<Vec<Piece<'a>>, Fault> {
        let mut pieces = Vec::new();
        render(
            &self.parts,
            &mut Evaluator::new(slots, env, self.setting.zone),
            &mut pieces,
        )?;
        Ok(pieces)
    }
}

fn render<'a>(
    parts: &'a [Part],
    evaluator: &mut Evaluator,
    pieces: &mut Vec<Piece<'a>>,
) -> Result<(), Fault> {
    let is_absent = |fault: &Fault| fault.tag == crate::lang::Tag::Missing;
    for part in parts {
        match part {
            Part::Text(text) => {
                evaluator.spend_bytes(size_of::<Piece>() + text.len())?;
                pieces.push(Piece::Text(text));
            }
            Part::Formula(node) => {
                let value = match evaluator.evaluate(node) {
                    Err(fault) if is_absent(&fault) => {
                        evaluator.spend_bytes(size_of::<Piece>())?;
                        pieces.push(Piece::Absent(fault));
                        continue;
                    }
                    outcome => outcome?,
                };
                evaluator.spend_bytes(value.weight())?;
                let is_encoded =
                    matches!(&node.kind, Kind::Call(function, _) if function.name() == "urlencode");
                pieces.push(Piece::Value { value, is_encoded });
            }
            Part::If(branches) => {
                for (condition, body) in branches {
                    let holds = match evaluator.evaluate(condition) {
                        Err(fault) if is_absent(&fault) => false,
                        outcome => truth(&outcome?)?,
                    };
                    if holds {
                        render(body, evaluator, pieces)?;
                        break;
                    }
                }
            }
            Part::Each(head, body) => {
                loops::each(&head[0], &head[1], evaluator, &mut |evaluator| {
                    render(body, evaluator, pieces)
                })?;
            }
            Part::Times(count, body) => {
                let count = usize::try_from(whole(&evaluator.evaluate(count)?)?).unwrap_or(0);
                evaluator.spend_steps(count)?;
                (0..count).try_for_each(|_| render(body, evaluator, pieces))?;
            }
        }
    }
    Ok(())
}

/// Any other brace is plain text.
const OPENINGS: [&str; 7] = [
    "{=",
    "{if:",
    "{elseif:",
    "{repeat:",
    "{else}",
    "{endif}",
    "{endrepeat}",
];

struct Command {
    opening: &'static str,
    span: Span,
    /// The formula, with the command's own escapes undone.
    argument: String,
}

struct Reader<'a, 's> {
    source: &'a str,
    at: usize,
    resolver: Resolver<'s>,
    locals: Vec<String>,
}

impl Reader<'_, '_> {
    /// Reads up to the end, or through the first command that continues or closes a block.
    fn parts(&mut self) -> Result<(Vec<Part>, Option<Command>), Diagnostic> {
        let mut parts = Vec::new();
        loop {
            let (text, opening) = self.text();
            parts.extend((!text.is_empty()).then_some(Part::Text(text)));
            let Some(opening) = opening else {
                return Ok((parts, None));
            };
            let command = self.command(opening)?;
            parts.push(match opening {
                "{=" => Part::Formula(self.parse(&command, |parser| parser.formula())?),
                "{if:" => self.conditional(command)?,
                "{repeat:" => self.repeat(&command)?,
                _ => return Ok((parts, Some(command))),
            });
        }
    }

    /// Plain text up to the next command. A backslash is plain too, as JSON needs, unless it escapes a command.
    fn text(&mut self) -> (String, Option<&'static str>) {
        let mut text = String::new();
        while let Some(next) = self.source[self.at..].chars().next() {
            let opening = OPENINGS
                .into_iter()
                .find(|opening| self.source[self.at..].starts_with(opening));
            if opening.is_some() {
                if (text.len() - text.trim_end_matches('\\').len()).is_multiple_of(2) {
                    return (text, opening);
                }
                text.pop();
            }
            text.push(next);
            self.at += next.len_utf8();
        }
        (text, None)
    }

    fn command(&mut self, opening: &'static str) -> Result<Command, Diagnostic> {
        let (start, mut argument) = (self.at, String::new());
        let unclosed = || {
            Diagnostic::new(start..start + opening.len(), "the command is never closed")
                .help("end it with }")
        };
        let mut rest = self.source[start + opening.trim_end_matches('}').len()..].chars();
        loop {
            let here = rest.as_str();
            match rest.next().ok_or_else(unclosed)? {
                '}' => break,
                '\\' => argument.extend(
                    rest.next()
                        .map(|letter| text::control_escape(letter).unwrap_or(letter)),
                ),
                '"' | '\'' | '`' => {
                    let (quoted, after) =
                        here.split_at(lexer::string(here).ok_or_else(unclosed)?.1);
                    argument.push_str(quoted);
                    rest = after.chars();
                }
                other => argument.push(other),
            }
        }
        self.at = self.source.len() - rest.as_str().len();
        Ok(Command {
            opening,
            span: start..self.at,
            argument,
        })
    }

    fn parse<T>(
        &mut self,
        command: &Command,
        read: impl FnOnce(&mut Parser) -> Result<T, Diagnostic>,
    ) -> Result<T, Diagnostic> {
        check_length(&command.argument)
            .and_then(|()| {
                read(&mut Parser::new(
                    &command.argument,
                    &mut self.resolver,
                    &mut self.locals,
                )?)
            })
            .map_err(|diagnostic| diagnostic.shifted(command.span.start + command.opening.len()))
    }

    /// The body of a block, and the one of `closings` that ends it.
    fn body(
        &mut self,
        opened: &Command,
        closings: &[&str],
    ) -> Result<(Vec<Part>, Command), Diagnostic> {
        self.resolver.enter(opened.span.clone())?;
        let (parts, closing) = self.parts()?;
        self.resolver.leave();
        let fault = match closing {
            Some(closing) if closings.contains(&closing.opening) => return Ok((parts, closing)),
            Some(other) => {
                Diagnostic::new(other.span, format!("`{}` does not fit here", other.opening))
            }
            None => Diagnostic::new(opened.span.clone(), "the block is never closed"),
        };
        Err(fault.help(format!("end the block with {}", closings[0])))
    }

    fn conditional(&mut self, mut command: Command) -> Result<Part, Diagnostic> {
        let mut branches = Vec::new();
        while command.opening != "{endif}" {
            let (condition, closings): (_, &[&str]) = match command.opening {
                "{else}" => (Node::constant(command.span.clone(), true), &["{endif}"]),
                _ => (
                    self.parse(&command, |parser| parser.formula())?,
                    &["{endif}", "{elseif:", "{else}"],
                ),
            };
            let (body, closing) = self.body(&command, closings)?;
            branches.push((condition, body));
            command = closing;
        }
        Ok(Part::If(branches))
    }

    fn repeat(&mut self, command: &Command) -> Result<Part, Diagnostic> {
        let outer = self.locals.len();
        let mut part = self.parse(command, |parser| {
            if !parser.is("for") {
                return Ok(Part::Times(parser.formula()?, Vec::new()));
            }
            let head = parser.loop_head()?;
            parser
                .end()
                .map(|()| Part::Each(Box::new(head), Vec::new()))
        })?;
        if let Part::Times(_, body) | Part::Each(_, body) = &mut part {
            *body = self.body(command, &["{endrepeat}"])?.0;
        }
        self.locals.truncate(outer);
        Ok(part)
    }
}
