//! What an expression does with each input that it reads directly.

use super::function::Lowering;
use super::tree::{Kind, Node};
use super::{Expr, Goal, Slot, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Usage {
    /// As in `level < 5`.
    Ordered,
    EqualToNumber,
    /// As a condition, or compared with a boolean.
    Condition,
    /// By something that may look into an array or an object, as `x[0]` does.
    Whole,
}

impl Expr {
    /// Whether its dialect compares values of different types, where another would fail.
    pub fn casts_freely(&self) -> bool {
        !self.setting.dialect.grammar().strict
    }

    pub fn calls(&self, name: &str) -> bool {
        let mut found = false;
        self.root.walk(&mut |node| {
            found |= matches!(&node.kind, Kind::Call(function, _) if function.name() == name)
        });
        found
    }

    pub fn usages(&self, goal: Goal) -> Vec<(Slot, Usage)> {
        let mut all = Vec::new();
        let mut note = |node: &Node, usage| {
            if let Kind::Read(read) = &node.kind {
                all.push((read.slot, usage));
            }
        };
        if goal == Goal::Conditions {
            note(&self.root, Usage::Condition);
        }
        self.root.walk(&mut |node| match &node.kind {
            Kind::Call(function, arguments) => match function.lowering {
                Lowering::And | Lowering::Or | Lowering::Not | Lowering::Truth => {
                    arguments.iter().for_each(|it| note(it, Usage::Condition))
                }
                Lowering::If => arguments
                    .iter()
                    .take(1)
                    .for_each(|it| note(it, Usage::Condition)),
                Lowering::None => arguments.iter().for_each(|it| note(it, Usage::Whole)),
                _ => {}
            },
            Kind::Chain(first, steps) => {
                for (index, step) in steps.iter().enumerate() {
                    let (left, right) = ((index == 0).then_some(&**first), Some(&step.operand));
                    for (operand, other) in [(left, right), (right, left)] {
                        if let Some((operand, usage)) =
                            operand.zip(usage_beside(step.operator.lowering, other))
                        {
                            note(operand, usage);
                        }
                    }
                }
            }
            _ => {}
        });
        all
    }
}

fn usage_beside(operator: Lowering, other: Option<&Node>) -> Option<Usage> {
    match (operator, other.map(|other| &other.kind)) {
        (Lowering::Equal | Lowering::NotEqual, Some(Kind::Constant(Value::Bool(_)))) => {
            Some(Usage::Condition)
        }
        (Lowering::Equal | Lowering::NotEqual, Some(Kind::Constant(Value::Number(_)))) => {
            Some(Usage::EqualToNumber)
        }
        (Lowering::None, _) => Some(Usage::Whole),
        _ => operator.is_ordering().then_some(Usage::Ordered),
    }
}
