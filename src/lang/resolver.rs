//! What a parser needs beside its grammar: slots for names, functions for calls, and limits.

use chrono_tz::Tz;

use super::function::Body;
use super::tree::{Kind, Node, Read};
use super::{Diagnostic, Dialect, Fault, Input, Schema, Span, Tag, Value};

pub const MAX_SOURCE_BYTES: usize = 16 * 1024;
pub const MAX_NESTING: usize = 128;

/// What an expression is evaluated against.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Subject {
    /// A device's message, with its history.
    #[default]
    Message,
    /// A calculator's interval: `previous()` reads the one before, and there is no position.
    Interval,
    /// An MQTT message in a filter or a webhook, which has no history.
    Event,
}

/// The key that an expression stands under, which decides whether it may reach other messages and devices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Site {
    /// A calculator, a board, a route or a webhook.
    #[default]
    Elsewhere,
    /// Outside any configuration, where the one message is all there is.
    Trial,
    /// `accept`, `only`, or a group's `by`.
    Selection,
    Field,
    GroupField,
    Rule,
}

/// Where an expression stands.
#[derive(Clone, Copy, Debug, Default)]
pub struct Setting {
    pub dialect: Dialect,
    pub subject: Subject,
    pub site: Site,
    pub zone: Tz,
    /// Whether `variable()` may be used, as it may in a calculator's counters.
    pub variables: bool,
    /// Whether a board formula's paths are a message's fields, as in a rule, and so need start with no source.
    pub paths_are_fields: bool,
}

impl Setting {
    /// For a configured expression over a message's fields.
    pub fn of_fields(dialect: Dialect, zone: Tz) -> Setting {
        Setting {
            dialect,
            zone,
            paths_are_fields: true,
            ..Setting::default()
        }
    }
}

pub struct Resolver<'a> {
    pub schema: &'a mut Schema,
    pub setting: Setting,
    nesting: usize,
    open_operators: usize,
}

impl<'a> Resolver<'a> {
    pub fn new(schema: &'a mut Schema, setting: Setting) -> Resolver<'a> {
        Resolver {
            schema,
            setting,
            nesting: 0,
            open_operators: 0,
        }
    }

    /// Call before parsing whatever may nest, and [`Resolver::leave`] after it.
    pub fn enter(&mut self, at: Span) -> Result<(), Diagnostic> {
        self.nesting += 1;
        if self.nesting > MAX_NESTING {
            Err(too_deep(at))
        } else {
            Ok(())
        }
    }

    pub fn leave(&mut self) {
        self.nesting -= 1;
    }

    /// Call before parsing an operator's right side, which takes stack too, and [`Resolver::leave_operand`] after it.
    pub fn enter_operand(&mut self, at: Span) -> Result<(), Diagnostic> {
        self.open_operators += 1;
        if self.open_operators > 2 * MAX_NESTING {
            Err(too_deep(at))
        } else {
            Ok(())
        }
    }

    pub fn leave_operand(&mut self) {
        self.open_operators -= 1;
    }

    /// Reads an input that is null when absent.
    pub fn optional(&mut self, span: Span, input: Input) -> Node {
        Node::leaf(
            span,
            Kind::Read(Read {
                slot: self.schema.slot(input),
                missing: None,
                null_is_absent: false,
            }),
        )
    }

    /// Reads a field whose absence is an error.
    pub fn required(&mut self, span: Span, name: &str) -> Node {
        let read = Read {
            slot: self.schema.field(name),
            missing: Some(Fault::absent(name)),
            null_is_absent: self.setting.dialect.grammar().strict,
        };
        Node::leaf(span, Kind::Read(read))
    }

    /// A call of the dialect's function that is named at `at`.
    pub fn call(
        &mut self,
        name: &str,
        at: Span,
        span: Span,
        arguments: Vec<Node>,
    ) -> Result<Node, Diagnostic> {
        let dialect = self.setting.dialect;
        let Some(function) = dialect.function(name, arguments.len()) else {
            return Err(dialect.help_with_function(
                name,
                Diagnostic::new(at, format!("unknown function `{name}`")),
            ));
        };
        if !function.accepts(arguments.len()) {
            let wanted = match function.arity() {
                (1, Some(1)) => "1 argument".to_owned(),
                (least, Some(most)) if least == most => format!("{least} arguments"),
                (least, Some(most)) => format!("{least} to {most} arguments"),
                (least, None) => format!("{least} or more arguments"),
            };
            return Err(Diagnostic::new(
                span,
                format!("`{name}` takes {wanted}, not {}", arguments.len()),
            )
            .help(format!("write {}", function.signature)));
        }
        match function.body {
            Body::Expand(expand) => expand(span, arguments, self),
            _ if function.takes_numbers => {
                let cast = arguments
                    .into_iter()
                    .map(|argument| self.as_number(argument));
                Node::call(span, function, cast.collect::<Result<_, _>>()?)
            }
            _ => Node::call(span, function, arguments),
        }
    }

    /// The cast has an empty span, which keeps it out of explanations.
    fn as_number(&self, operand: Node) -> Result<Node, Diagnostic> {
        let (start, cast) = (operand.span.start, self.setting.dialect.grammar().to_number);
        Node::call(start..start, cast, vec![self.computed_with(operand)])
    }

    /// An operand of arithmetic or ordering. There, a `previous()` without history is an error and not 0, or
    /// `speed - previous('speed') > 10` would fire on a device's first message.
    pub fn computed_with(&self, operand: Node) -> Node {
        if self.setting.subject != Subject::Message {
            return operand;
        }
        let mut operand = self.needing_a_value(operand);
        match &mut operand.kind {
            Kind::Read(Read {
                slot,
                missing: missing @ None,
                ..
            }) => {
                if let Input::Previous(name) = self.schema.input(*slot) {
                    *missing = Some(no_history(name));
                }
            }

            Kind::Call(function, arguments)
                if std::ptr::eq(*function, &super::telemetry::PREVIOUS_BY_NAME) =>
            {
                arguments[2].kind = Kind::Constant(Value::Bool(true));
            }
            _ => {}
        }
        operand
    }

    /// Makes a null from `latest`, `lookup` or `interval` an error, so that what is unknown raises no alarm.
    pub fn needing_a_value(&self, mut operand: Node) -> Node {
        let may_be_unknown = match &operand.kind {
            Kind::Read(read) => matches!(
                self.schema.input(read.slot),
                Input::Call(_) | Input::Interval(..)
            ),
            Kind::Call(function, _) => super::shared::is_latest(function),
            _ => false,
        };
        if may_be_unknown {
            super::shared::refuse_null(&mut operand, self.schema);
        }
        operand
    }
}

pub fn no_history(name: &str) -> Fault {
    Fault::about(Tag::Missing, name, "has no previous value")
}

pub fn too_deep(at: Span) -> Diagnostic {
    Diagnostic::new(at, "the expression is nested too deeply")
        .help(format!("keep to {MAX_NESTING} levels"))
}

pub fn check_length(text: &str) -> Result<(), Diagnostic> {
    if text.len() > MAX_SOURCE_BYTES {
        let message = format!("the expression is longer than {MAX_SOURCE_BYTES} bytes");
        return Err(Diagnostic::new(MAX_SOURCE_BYTES..MAX_SOURCE_BYTES, message)
            .help("split it into several"));
    }
    Ok(())
}
