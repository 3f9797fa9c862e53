//! Calls whose value depends on other messages or other devices. To the expression around it, each is a slot. The
//! engine evaluates its argument, and fills that slot.

use std::fmt::Write;
use std::hash::{Hash, Hasher};

use ecow::EcoString;
use xxhash_rust::xxh3::xxh3_64;

use super::tree::Kind;
use super::{Expr, Input, Schema, Value};

/// A window is exact up to this many samples, and may count no more.
pub const EXACT_SAMPLES: usize = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowFunction {
    Avg,
    Min,
    Max,
    Median,
    Stddev,
    Sum,
    Count,
    Slope,
    Increase,
    Ago,
    Time,
    Since,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Length {
    Micros(i64),
    Samples(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    Sum,
    Avg,
    Min,
    Max,
    Count,
    List,
}

#[derive(Clone, Debug)]
pub enum Callee {
    Window(WindowFunction, Length),
    /// The argument is the device's id.
    Lookup {
        source: EcoString,
        field: EcoString,
    },
    /// The argument is over a member's fields, and so has a schema of its own.
    Aggregate(Aggregate, Schema),
}

#[derive(Debug)]
pub struct StreamCall {
    pub callee: Callee,
    pub argument: Expr,
    /// Equal for arguments that give the same samples, however they are spaced. Stored samples are found by it, so it
    /// must stay as it is.
    pub argument_id: u64,
    id: u64,
}

impl StreamCall {
    /// `schema` is that of the expression around the call.
    pub fn new(callee: Callee, argument: Expr, schema: &Schema) -> StreamCall {
        let (name, schema) = match &callee {
            Callee::Window(function, length) => (format!("{function:?} {length:?}"), schema),
            Callee::Lookup { source, field } => (format!("lookup {source}/{field}"), schema),
            Callee::Aggregate(aggregate, members) => (format!("{aggregate:?} of"), members),
        };
        let mut text = canonical(&argument, schema);
        text += if callee.takes_condition() { "?" } else { "" };
        let id = xxh3_64(format!("{name} {text}").as_bytes());
        StreamCall {
            callee,
            argument,
            argument_id: xxh3_64(text.as_bytes()),
            id,
        }
    }

    /// The value where the argument's is all there is: for a device's first message, alone in its group.
    pub fn of_one(&self, argument: Option<Value>, time: f64) -> Option<Value> {
        use WindowFunction::*;
        let sample = argument
            .as_ref()
            .and_then(|value| self.argument.sample(value, self.callee.takes_condition()));
        match &self.callee {
            Callee::Lookup { .. } => argument.map(|_| Value::Null),
            Callee::Aggregate(Aggregate::List, _) => {
                Some(Vec::from_iter(argument.filter(|it| *it != Value::Null)).into())
            }
            Callee::Aggregate(Aggregate::Sum | Aggregate::Count, _)
            | Callee::Window(Sum | Count, _) => Some(sample.unwrap_or(0.0).into()),
            Callee::Aggregate(..) | Callee::Window(Avg | Min | Max | Median, _) => {
                sample.map(Value::from)
            }
            Callee::Window(Stddev, _) => sample.map(|_| 0.0.into()),
            Callee::Window(Increase | Time, _) => Some(0.0.into()),
            Callee::Window(Slope | Ago, _) => None,
            Callee::Window(Since, _) => Some(if sample == Some(1.0) { 0.0 } else { time }.into()),
        }
    }
}

impl Callee {
    pub fn takes_condition(&self) -> bool {
        use WindowFunction::{Count, Since, Time};
        matches!(
            self,
            Callee::Window(Count | Time | Since, _) | Callee::Aggregate(Aggregate::Count, _)
        )
    }
}

impl PartialEq for StreamCall {
    fn eq(&self, other: &StreamCall) -> bool {
        self.id == other.id
    }
}

impl Eq for StreamCall {}

impl Hash for StreamCall {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.id.hash(hasher);
    }
}

/// An expression's tree as text that names no slot and no address.
fn canonical(expr: &Expr, schema: &Schema) -> String {
    let mut text = expr.setting.dialect.to_string();
    let input = |slot| match schema.input(slot) {
        Input::Field(name) => format!("field {name}"),
        Input::Sent(name) => format!("sent {name}"),
        Input::Previous(name) => format!("previous {name}"),
        Input::PreviousTime(name) => format!("time {name}"),
        Input::LastPosition(part) => format!("position {part}"),
        Input::Metadata(path) => format!("metadata {path}"),
        Input::Variable(name) => format!("variable {name}"),
        Input::Firing(rule) => format!("firing {rule}"),
        Input::Interval(calculator, field) => format!("interval {calculator}/{field}"),
        Input::Call(call) => format!("call {}", call.id),
        Input::Now => "now".into(),
        Input::DeviceId => "device".into(),
        Input::Topic => "topic".into(),
        Input::IsLate => "late".into(),
        Input::AllFields => "fields".into(),
        Input::AllPrevious => "history".into(),
        Input::AllMetadata => "metadata".into(),
        Input::AllVariables | Input::Derived(_) => "other".into(),
    };
    expr.root.walk(&mut |node| {
        let _ = match &node.kind {
            Kind::Constant(value) => write!(text, "\0={}", value.to_json()),
            Kind::Read(read) => write!(text, "\0{} {}", read.failing_kinds(), input(read.slot)),
            Kind::Exists(slot) => write!(text, "\0?{}", input(*slot)),
            Kind::Local(index) => write!(text, "\0local {index}"),
            Kind::Lambda(parameters, _) => write!(text, "\0lambda {parameters}"),
            Kind::Call(function, arguments) => {
                write!(text, "\0{}/{}", function.name(), arguments.len())
            }
            Kind::Chain(_, steps) => write!(
                text,
                "\0chain {}",
                Vec::from_iter(steps.iter().map(|it| it.operator.name())).join(" ")
            ),
        };
    });
    text
}
