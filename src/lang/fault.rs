//! Run-time errors.

use std::fmt;

use ecow::EcoString;

use super::Value;

/// What an evaluation gives.
pub type Outcome = Result<Value, Fault>;

/// The kind of a run-time error. The board dialect prints these as its error values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Tag {
    /// A name that leads nowhere.
    Missing,
    /// A failed conversion or a bad argument.
    Value,
    DivideByZero,
    /// A result that is undefined or out of range.
    Number,
    /// No such function.
    Name,
    /// The evaluation ran over its budget. No dialect may catch this.
    Budget,
}

const ABSENT: &str = "is absent";

/// Why an evaluation failed. Absent fields are routine, so the common faults allocate nothing.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fault {
    pub tag: Tag,
    subject: EcoString,
    cause: &'static str,
}

impl Fault {
    pub const fn new(tag: Tag, cause: &'static str) -> Fault {
        Fault {
            tag,
            subject: EcoString::new(),
            cause,
        }
    }

    /// Of a field that the message lacks.
    pub fn absent(name: impl Into<EcoString>) -> Fault {
        Fault::about(Tag::Missing, name, ABSENT)
    }

    /// Reads as "`name` cause".
    pub fn about(tag: Tag, name: impl Into<EcoString>, cause: &'static str) -> Fault {
        Fault {
            tag,
            subject: name.into(),
            cause,
        }
    }

    /// The field whose absence this is, if it is that.
    pub fn absent_field(&self) -> Option<&str> {
        (self.cause == ABSENT).then_some(&self.subject)
    }

    /// With a message that was put together at run time.
    pub fn described(tag: Tag, message: impl Into<EcoString>) -> Fault {
        Fault {
            tag,
            subject: message.into(),
            cause: "",
        }
    }

    /// A value of the wrong type.
    pub fn expected(wanted: &str, found: &Value) -> Fault {
        Fault::described(
            Tag::Value,
            ecow::eco_format!("expected {wanted}, found {}", found.type_name()),
        )
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.subject.is_empty() || self.cause.is_empty() {
            write!(formatter, "{}{}", self.subject, self.cause)
        } else {
            write!(formatter, "`{}` {}", self.subject, self.cause)
        }
    }
}

impl std::error::Error for Fault {}

pub const DIVISION_BY_ZERO: Fault = Fault::new(Tag::DivideByZero, "division by zero");

/// No dialect has NaN or infinity.
pub fn finite(number: f64) -> Outcome {
    if number.is_finite() {
        Ok(Value::Number(number))
    } else {
        Err(Fault::new(
            Tag::Number,
            "the result is undefined or out of range",
        ))
    }
}
