//! A compiled expression.

use ecow::EcoString;

use super::interpreter::Evaluator;
use super::resolver::{Resolver, check_length};
use super::tree::{Kind, Node};
use super::{
    Callee, Diagnostic, Env, Fault, Input, Outcome, Schema, Setting, Slot, Slots, StreamCall, Value,
};

/// An expression whose names are slots of the schema that it was compiled with.
#[derive(Clone, Debug)]
pub struct Expr {
    pub text: EcoString,
    pub setting: Setting,
    pub(super) root: Node,
}

impl Expr {
    pub fn compile(text: &str, setting: Setting, schema: &mut Schema) -> Result<Expr, Diagnostic> {
        check_length(text)?;
        let root = (setting.dialect.grammar().parse)(text, &mut Resolver::new(schema, setting))?;
        Ok(Expr {
            text: text.into(),
            setting,
            root,
        })
    }

    pub fn evaluate(&self, slots: &Slots, env: Env) -> Outcome {
        self.evaluator(slots, env).evaluate(&self.root)
    }

    /// Evaluates it as a condition.
    pub fn passes(&self, slots: &Slots, env: Env) -> Result<bool, Fault> {
        (self.setting.dialect.grammar().condition)(&self.evaluate(slots, env)?)
    }

    pub(super) fn evaluator<'a>(&self, slots: &'a Slots, env: Env<'a>) -> Evaluator<'a> {
        Evaluator::new(slots, env, self.setting.zone)
    }

    /// The name of the function whose result is the whole expression's.
    pub fn outermost_call(&self) -> Option<&'static str> {
        match &self.root.kind {
            Kind::Call(function, _) => Some(function.name()),
            _ => None,
        }
    }

    /// One of its values as a sample: a number or a boolean, or for a condition whether it passes.
    pub fn sample(&self, value: &Value, is_condition: bool) -> Option<f64> {
        match value {
            Value::Null => None,
            _ if is_condition => (self.setting.dialect.grammar().condition)(value)
                .ok()
                .map(f64::from),
            Value::Bool(flag) => Some(f64::from(*flag)),
            _ => value.as_number(),
        }
    }

    /// The same over another schema, which gains just what it reads. For a computed field, `own` is that field's name,
    /// which then reads what the payload has.
    pub fn moved(&self, from: &Schema, to: &mut Schema, own: Option<&str>) -> Expr {
        let is_own = |name: &str| {
            own.and_then(|own| name.strip_prefix(own))
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        let mut moved = self.clone();
        moved.root.renumber(&mut |slot| {
            let input = match from.input(slot) {
                Input::Field(name) if is_own(name) => Input::Sent(name.clone()),
                Input::Call(call) if !matches!(call.callee, Callee::Aggregate(..)) => {
                    let argument = call.argument.moved(from, to, own);
                    Input::Call(StreamCall::new(call.callee.clone(), argument, to).into())
                }
                other => other.clone(),
            };
            to.slot(input)
        });
        moved
    }

    /// The names of the fields that a board formula reads, which it finds in the whole message and not by their slots.
    pub fn paths(&self) -> Vec<&str> {
        let mut paths = Vec::new();
        self.root.walk(&mut |node| {
            if let Kind::Call(function, arguments) = &node.kind
                && super::board::reads_field(function)
            {
                paths.extend(arguments[1].as_text());
            }
        });
        paths
    }

    /// Every slot that it may read, in ascending order.
    pub fn reads(&self) -> Vec<Slot> {
        let mut slots = Vec::new();
        self.root.walk(&mut |node| match &node.kind {
            Kind::Read(read) => slots.push(read.slot),
            Kind::Exists(slot) => slots.push(*slot),
            _ => {}
        });
        slots.sort_unstable();
        slots.dedup();
        slots
    }
}
