//! A compiled expression.

use ecow::EcoString;

use super::interpreter::Evaluator;
use super::resolver::{Resolver, check_length};
use super::tree::{Kind, Node};
use super::{Diagnostic, Env, Fault, Outcome, Schema, Setting, Slot, Slots};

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
