//! Parts of an expression that the interpreter works out for machine code.

use std::fmt::Write;

use chrono_tz::Tz;

use crate::lang::interpreter::Evaluator;
use crate::lang::tree::{Kind, Node};
use crate::lang::{Env, Slot, Slots, Tag, kind};

pub struct Island {
    pub node: Node,
    pub zone: Tz,
    /// Where the result goes; absent stands for an error.
    pub slot: Slot,
    /// If not empty, the result is needed only when one of these slots is boxed.
    pub only_if_boxed: Vec<Slot>,
    /// The most islands that an expression with this one has. They share that expression's budget.
    pub neighbours: usize,
}

impl Island {
    #[inline]
    pub fn fill(&self, slots: &mut Slots, env: Env) {
        if self.only_if_boxed.is_empty()
            || self
                .only_if_boxed
                .iter()
                .any(|slot| slots.boxed(*slot).is_some())
        {
            self.evaluate(slots, env);
        } else {
            slots.set(self.slot, None);
        }
    }

    fn evaluate(&self, slots: &mut Slots, env: Env) {
        let mut evaluator = Evaluator::new(slots, env, self.zone);
        let outcome = evaluator.evaluate(&self.node);
        let is_costly = evaluator.budget_used() * self.neighbours as f64 > 0.5;
        // Whether the whole expression fits its budget only the interpreter can tell, so a boxed kind hands it back.
        if is_costly
            || outcome
                .as_ref()
                .is_err_and(|fault| fault.tag == Tag::Budget)
        {
            slots.set_plain(self.slot, kind::OTHER, 0.0);
        } else {
            slots.set(self.slot, outcome.ok().as_ref());
        }
    }
}

/// Equal for trees that compute the same, wherever they were written.
pub fn identity(root: &Node) -> String {
    let mut text = String::new();
    root.walk(&mut |node| {
        let _ = match &node.kind {
            Kind::Call(function, arguments) => write!(text, "{:p}/{};", *function, arguments.len()),
            Kind::Chain(_, steps) => steps
                .iter()
                .try_for_each(|step| write!(text, "{:p},", step.operator)),
            Kind::Lambda(parameters, _) => write!(text, "lambda {parameters};"),
            leaf => write!(text, "{leaf:?};"),
        };
        text.push(' ');
    });
    text
}
