//! The resolved tree that every dialect parses into. It holds no names, only slots and functions.

use std::sync::Arc;

use super::{Diagnostic, Fault, Function, Slot, Span, Value, kind};

/// Every walk of a tree recurses, so its height is what bounds the stack.
pub const MAX_HEIGHT: usize = 400;

#[derive(Clone, Debug)]
pub struct Node {
    pub span: Span,
    pub kind: Kind,
    height: usize,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Constant(Value),
    Read(Read),
    Exists(Slot),
    /// A bound name, counted from the outermost binding.
    Local(usize),
    /// Also lazy and unary operators, and a dialect's special forms.
    Call(&'static Function, Vec<Node>),
    /// Eager binary operators, folded from the left. A long sum is wide, not high.
    Chain(Box<Node>, Vec<Step>),
    /// An anonymous function with this many parameters, which its body sees as the newest locals.
    Lambda(usize, Arc<Node>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Read {
    pub slot: Slot,
    /// The error when the slot is absent; without one it reads as null.
    pub missing: Option<Fault>,
    pub null_is_absent: bool,
}

impl Read {
    /// The kinds of slot for which reading is an error.
    pub fn failing_kinds(&self) -> u8 {
        match (&self.missing, self.null_is_absent) {
            (None, _) => 0,
            (Some(_), false) => kind::ABSENT,
            (Some(_), true) => kind::ABSENT | kind::NULL,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Step {
    pub operator: &'static Function,
    /// The operator's own place.
    pub span: Span,
    pub operand: Node,
}

impl Node {
    pub fn new(span: Span, kind: Kind) -> Result<Node, Diagnostic> {
        let mut node = Node {
            span,
            kind,
            height: 0,
        };
        node.height = 1 + node.children().map(|child| child.height).max().unwrap_or(0);
        node.checked()
    }

    /// For kinds without children.
    pub fn leaf(span: Span, kind: Kind) -> Node {
        Node {
            span,
            kind,
            height: 1,
        }
    }

    pub fn constant(span: Span, value: impl Into<Value>) -> Node {
        Node::leaf(span, Kind::Constant(value.into()))
    }

    pub fn call(
        span: Span,
        function: &'static Function,
        arguments: Vec<Node>,
    ) -> Result<Node, Diagnostic> {
        Node::new(span, Kind::Call(function, arguments))
    }

    /// `self operator right`, for an eager operator written at `at`.
    pub fn binary(
        mut self,
        operator: &'static Function,
        at: Span,
        right: Node,
    ) -> Result<Node, Diagnostic> {
        let (span, height) = (
            self.span.start..right.span.end.max(at.end),
            right.height + 1,
        );
        let step = Step {
            operator,
            span: at,
            operand: right,
        };
        let Kind::Chain(_, steps) = &mut self.kind else {
            return Node::new(span, Kind::Chain(Box::new(self), vec![step]));
        };
        steps.push(step);
        Node {
            span,
            height: self.height.max(height),
            ..self
        }
        .checked()
    }

    /// `self operator right`, for a lazy operator that takes any number of operands, such as "and".
    pub fn joined(mut self, operator: &'static Function, right: Node) -> Result<Node, Diagnostic> {
        let (span, height) = (self.span.start..right.span.end, right.height + 1);
        match &mut self.kind {
            Kind::Call(function, operands) if std::ptr::eq(*function, operator) => {
                operands.push(right)
            }
            _ => return Node::call(span, operator, vec![self, right]),
        }
        Node {
            span,
            height: self.height.max(height),
            ..self
        }
        .checked()
    }

    fn checked(self) -> Result<Node, Diagnostic> {
        if self.height > MAX_HEIGHT {
            Err(super::resolver::too_deep(self.span))
        } else {
            Ok(self)
        }
    }

    /// A chain with only its first `steps` steps.
    pub fn prefix(&self, steps: usize) -> Node {
        let mut prefix = self.clone();
        if let Kind::Chain(_, all) = &mut prefix.kind {
            all.truncate(steps);
        }
        prefix
    }

    /// Gives each slot that it reads another number.
    pub fn renumber(&mut self, new: &mut dyn FnMut(Slot) -> Slot) {
        match &mut self.kind {
            Kind::Read(Read { slot, .. }) | Kind::Exists(slot) => *slot = new(*slot),
            Kind::Call(_, arguments) => arguments
                .iter_mut()
                .for_each(|argument| argument.renumber(new)),
            Kind::Chain(first, steps) => {
                first.renumber(new);
                steps.iter_mut().for_each(|step| step.operand.renumber(new));
            }
            Kind::Lambda(_, body) => Arc::make_mut(body).renumber(new),
            Kind::Constant(_) | Kind::Local(_) => {}
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        match &self.kind {
            Kind::Constant(value) => value.as_text(),
            _ => None,
        }
    }

    pub fn children(&self) -> impl Iterator<Item = &Node> {
        let (nodes, steps): (&[Node], &[Step]) = match &self.kind {
            Kind::Call(_, arguments) => (arguments, &[]),
            Kind::Chain(first, steps) => (std::slice::from_ref(first), steps),
            Kind::Lambda(_, body) => (std::slice::from_ref(body), &[]),
            _ => (&[], &[]),
        };
        nodes.iter().chain(steps.iter().map(|step| &step.operand))
    }

    /// Visits this node, then everything under it, from left to right.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Node)) {
        visit(self);
        self.children().for_each(|child| child.walk(visit));
    }
}
