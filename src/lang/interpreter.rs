//! The interpreter, which defines what an expression means.

use std::mem::take;
use std::sync::Arc;

use chrono_tz::Tz;
use smallvec::SmallVec;

use super::function::Body;
use super::tree::{Kind, MAX_HEIGHT, Node, Read, Step};
use super::{Fault, Function, Map, Outcome, Slots, Span, Tag, Value};

/// What one evaluation may use. Both leave room for work on a payload of the largest size.
const MAX_STEPS: usize = 1_000_000;
const MAX_BYTES: usize = 16 << 20;

/// The geofences that `geofence()` sees.
pub trait Places: Sync {
    /// Visits the geofences that hold a position, best first, each an object of `id`, `name`, `priority` and `metadata`.
    fn containing(&self, latitude: f64, longitude: f64, visit: &mut dyn FnMut(&Value));
}

/// What an evaluation is handed beside its slots.
#[derive(Clone, Copy, Default)]
pub struct Env<'a> {
    pub places: Option<&'a dyn Places>,
    /// For `random()`, so that replays and tests repeat.
    pub seed: u64,
}

/// An anonymous function with the locals that it captured.
#[derive(Debug)]
pub struct Closure {
    pub parameters: usize,
    body: Arc<Node>,
    captured: Vec<Value>,
}

impl PartialEq for Closure {
    fn eq(&self, other: &Closure) -> bool {
        std::ptr::eq(self, other)
    }
}

/// Closures can capture one another in a chain far longer than the stack is deep.
impl Drop for Closure {
    fn drop(&mut self) {
        while let Some(value) = self.captured.pop() {
            match value {
                Value::Closure(inner) => {
                    self.captured.extend(
                        Arc::into_inner(inner)
                            .into_iter()
                            .flat_map(|mut inner| take(&mut inner.captured)),
                    );
                }
                Value::List(items) => self
                    .captured
                    .extend(Arc::into_inner(items).into_iter().flatten()),
                Value::Map(members) => self.captured.extend(
                    Arc::into_inner(members)
                        .into_iter()
                        .flat_map(Map::into_values),
                ),
                _ => {}
            }
        }
    }
}

/// One evaluation in progress.
pub struct Evaluator<'a> {
    slots: &'a Slots,
    pub env: Env<'a>,
    pub zone: Tz,
    pub locals: Vec<Value>,
    /// When set, collects each part's place and outcome.
    pub trace: Option<Vec<(Span, Outcome)>>,
    /// How many times the usual budget it may use, for work on a whole fleet.
    pub budgets: usize,
    steps: usize,
    bytes: usize,
    depth: usize,
}

impl<'a> Evaluator<'a> {
    pub fn new(slots: &'a Slots, env: Env<'a>, zone: Tz) -> Evaluator<'a> {
        Evaluator {
            slots,
            env,
            zone,
            locals: Vec::new(),
            trace: None,
            budgets: 1,
            steps: 0,
            bytes: 0,
            depth: 0,
        }
    }

    pub fn evaluate(&mut self, node: &Node) -> Outcome {
        self.spend_steps(1)?;
        // Closures can recurse, so the tree's height is not the whole bound.
        if self.depth > MAX_HEIGHT {
            return Err(Fault::new(Tag::Budget, "the evaluation nests too deeply"));
        }
        self.depth += 1;
        let outcome = match &node.kind {
            Kind::Constant(value) => Ok(value.clone()),
            Kind::Read(read) => self.read(read),
            Kind::Exists(slot) => Ok(Value::Bool(self.slots.is_present(*slot))),
            Kind::Local(index) => Ok(self.locals[*index].clone()),
            Kind::Call(function, arguments) => self.call(function, arguments),
            Kind::Chain(first, steps) => self.chain(first, steps),
            Kind::Lambda(parameters, body) => self.capture(*parameters, body),
        };
        self.depth -= 1;
        if !matches!(
            node.kind,
            Kind::Constant(_) | Kind::Chain(..) | Kind::Lambda(..)
        ) {
            self.note(&node.span, &outcome);
        }
        outcome
    }

    /// Evaluates for a function that catches errors. Running over the budget is the outer error, which none may catch.
    pub fn attempt(&mut self, node: &Node) -> Result<Outcome, Fault> {
        match self.evaluate(node) {
            Err(fault) if fault.tag == Tag::Budget => Err(fault),
            outcome => Ok(outcome),
        }
    }

    /// "Or" if `decisive` is true, and "and" if it is false.
    pub fn any_is(
        &mut self,
        decisive: bool,
        operands: &[Node],
        truth: fn(&Value) -> Result<bool, Fault>,
    ) -> Outcome {
        for operand in operands {
            if truth(&self.evaluate(operand)?)? == decisive {
                return Ok(decisive.into());
            }
        }
        Ok((!decisive).into())
    }

    /// Binds more locals while `body` runs, and drops any that it adds.
    pub fn with_locals<T>(
        &mut self,
        locals: impl IntoIterator<Item = Value>,
        body: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = self.locals.len();
        self.locals.extend(locals);
        let result = body(self);
        self.locals.truncate(outer);
        result
    }

    /// A new list, paid for as it grows.
    pub fn list(&mut self, items: impl IntoIterator<Item = Value>) -> Outcome {
        let paid = items
            .into_iter()
            .map(|item| self.spend_bytes(size_of::<Value>()).map(|()| item));
        paid.collect::<Result<Vec<_>, _>>().map(Value::from)
    }

    /// New text, paid for.
    pub fn text(&mut self, text: impl AsRef<str>) -> Outcome {
        self.spend_bytes(text.as_ref().len())?;
        Ok(text.as_ref().into())
    }

    /// Calls an anonymous function. Spare arguments are dropped, so `map` can always offer the index.
    pub fn apply(&mut self, closure: &Closure, arguments: &[Value]) -> Outcome {
        let Some(arguments) = arguments.get(..closure.parameters) else {
            return Err(Fault::new(
                Tag::Value,
                "a function was called with too few arguments",
            ));
        };
        self.spend_steps(closure.captured.len() / 8)?;
        let outer = std::mem::replace(&mut self.locals, [&closure.captured, arguments].concat());
        let outcome = self.evaluate(&closure.body);
        self.locals = outer;
        outcome
    }

    /// Charges for work whose size depends on data. Call before doing it.
    #[inline]
    pub fn spend_steps(&mut self, steps: usize) -> Result<(), Fault> {
        self.steps = self.steps.saturating_add(steps);
        if self.steps > MAX_STEPS * self.budgets {
            Err(Fault::new(
                Tag::Budget,
                "the evaluation takes too many steps",
            ))
        } else {
            Ok(())
        }
    }

    /// Charges for memory whose size depends on data. Call before allocating it.
    pub fn spend_bytes(&mut self, bytes: usize) -> Result<(), Fault> {
        self.bytes = self.bytes.saturating_add(bytes);
        self.could_spend_bytes(0)
    }

    /// Fails where [`Evaluator::spend_bytes`] would, and charges nothing.
    pub fn could_spend_bytes(&self, bytes: usize) -> Result<(), Fault> {
        if self.bytes.saturating_add(bytes) > MAX_BYTES * self.budgets {
            Err(Fault::new(
                Tag::Budget,
                "the evaluation needs too much memory",
            ))
        } else {
            Ok(())
        }
    }

    /// The larger share of either budget that has been used, from 0 to 1.
    pub fn budget_used(&self) -> f64 {
        (self.steps as f64 / MAX_STEPS as f64).max(self.bytes as f64 / MAX_BYTES as f64)
    }

    fn read(&self, read: &Read) -> Outcome {
        match self.slots.get(read.slot) {
            Some(Value::Null) if read.null_is_absent => {
                read.missing.clone().map_or(Ok(Value::Null), Err)
            }
            Some(value) => Ok(value),
            None => read.missing.clone().map_or(Ok(Value::Null), Err),
        }
    }

    fn call(&mut self, function: &Function, arguments: &[Node]) -> Outcome {
        if let Body::Lazy(body) = function.body {
            return body(arguments, self);
        }
        let mut values = SmallVec::<[Value; 6]>::new();
        for argument in arguments {
            values.push(self.evaluate(argument)?);
        }
        self.invoke(function, &values)
    }

    fn chain(&mut self, first: &Node, steps: &[Step]) -> Outcome {
        let mut value = self.evaluate(first)?;
        for step in steps {
            let operands = [value, self.evaluate(&step.operand)?];
            let outcome = self.invoke(step.operator, &operands);
            self.note(&step.span, &outcome);
            value = outcome?;
        }
        Ok(value)
    }

    fn invoke(&mut self, function: &Function, values: &[Value]) -> Outcome {
        match function.body {
            Body::Eager(body) => body(values, self),
            Body::Lazy(_) | Body::Expand(_) => {
                unreachable!("a parser chained `{function:?}` or left it unexpanded")
            }
        }
    }

    fn capture(&mut self, parameters: usize, body: &Arc<Node>) -> Outcome {
        self.spend_bytes(size_of::<Closure>() + size_of_val(self.locals.as_slice()))?;
        Ok(Value::Closure(Arc::new(Closure {
            parameters,
            body: body.clone(),
            captured: self.locals.clone(),
        })))
    }

    #[inline]
    fn note(&mut self, span: &Span, outcome: &Outcome) {
        // Inside a loop a part has many values, so only the loop's own is shown.
        if let Some(trace) = &mut self.trace
            && self.locals.is_empty()
        {
            trace.push((span.clone(), outcome.clone()));
        }
    }
}
