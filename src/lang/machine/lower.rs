//! Walks a tree, deciding which parts become machine code and which become islands.

use chrono_tz::Tz;
use foldhash::HashMap;
use indexmap::IndexMap;
use telerule_jit::{Flag, Graph, HostId};

use super::island::{self, Island};
use super::term::{Term, constant_flag};
use crate::lang::function::Lowering;
use crate::lang::tree::{Kind, Node, Step};
use crate::lang::{Expr, Function, Input, Schema, Slot, Value, kind};

/// An expression as part of the graph.
pub struct Lowered {
    pub term: Term,
    /// The interpreter must decide if any of these is set. Setting one needlessly is slow, never wrong.
    pub defers: Vec<Flag>,
    pub islands: usize,
}

pub struct Lowerer<'a> {
    pub graph: Graph,
    pub islands: IndexMap<(String, Tz), Island>,
    pub(super) hosts: HashMap<(*const Function, Tz), HostId>,
    schema: &'a mut Schema,
    // The rest is about the expression in hand.
    pub(super) zone: Tz,
    pub(super) strict: bool,
    pub(super) defers: Vec<Flag>,
    own_islands: Vec<usize>,
}

impl<'a> Lowerer<'a> {
    pub fn new(schema: &'a mut Schema) -> Lowerer<'a> {
        Lowerer {
            graph: Graph::default(),
            islands: IndexMap::new(),
            hosts: HashMap::default(),
            schema,
            zone: Tz::UTC,
            strict: false,
            defers: Vec::new(),
            own_islands: Vec::new(),
        }
    }

    /// Nothing, if the expression is better left to the interpreter whole.
    pub fn lower(&mut self, expr: &Expr, as_condition: bool) -> Option<Lowered> {
        if !is_compilable(&expr.root) || is_impure(&expr.root) {
            return None;
        }
        (self.zone, self.strict) = (expr.setting.zone, expr.setting.dialect.grammar().strict);
        let term = self.term(&expr.root);
        if as_condition {
            self.condition(&term);
        }
        let own = std::mem::take(&mut self.own_islands);
        for index in &own {
            self.islands[*index].neighbours = self.islands[*index].neighbours.max(own.len());
        }
        let islands = own
            .iter()
            .filter(|index| self.islands[**index].only_if_boxed.is_empty())
            .count();
        Some(Lowered {
            term,
            defers: std::mem::take(&mut self.defers),
            islands,
        })
    }

    fn term(&mut self, node: &Node) -> Term {
        match &node.kind {
            Kind::Constant(Value::Null) => Term::null(&mut self.graph),
            Kind::Constant(Value::Bool(set)) => Term::boolean(&mut self.graph, constant_flag(*set)),
            Kind::Constant(Value::Number(number)) => Term::constant(&mut self.graph, *number),
            Kind::Read(read) => self.slot(read.slot, read.failing_kinds()),
            Kind::Exists(slot) => {
                let exists = self.graph.tagged(*slot, !kind::ABSENT);
                Term::boolean(&mut self.graph, exists)
            }
            Kind::Call(function, arguments) if is_compilable(node) => {
                let operands: Vec<Term> = arguments
                    .iter()
                    .map(|argument| self.term(argument))
                    .collect();
                self.apply(function, &operands)
            }
            Kind::Chain(first, steps) => self.chain(node, first, steps),
            _ => self.island(node.clone()),
        }
    }

    fn chain(&mut self, node: &Node, first: &Node, steps: &[Step]) -> Term {
        let (done, mut term) = match interpreted_steps(first, steps) {
            0 => self
                .equality_of_slots(node, first, &steps[0])
                .map_or_else(|| (0, self.term(first)), |term| (1, term)),
            count => (count, self.island(node.prefix(count))),
        };
        for step in &steps[done..] {
            let operands = [term, self.term(&step.operand)];
            term = self.apply(step.operator, &operands);
        }
        term
    }

    /// `gear != previous('gear')` is as likely about text as about numbers, so it is ready for both.
    fn equality_of_slots(&mut self, chain: &Node, first: &Node, step: &Step) -> Option<Term> {
        let (Kind::Read(left), Kind::Read(right), true) =
            (&first.kind, &step.operand.kind, is_equality(step))
        else {
            return None;
        };
        let operands =
            [left, right].map(|read| Term::slot(&mut self.graph, read.slot, read.failing_kinds()));
        let numeric = self.apply(step.operator, &operands);
        let slot = self.island_slot(chain.prefix(1), vec![left.slot, right.slot]);
        let interpreted = self.slot(slot, kind::ABSENT);
        let boxed = [left, right].map(|read| self.graph.tagged(read.slot, kind::BOXED));
        let boxed = self.graph.any(&boxed);
        let truth = self
            .graph
            .select_flag(boxed, interpreted.truth, numeric.truth);
        let failed = self.graph.and(boxed, interpreted.fails[0]);
        Some(
            Term::boolean(&mut self.graph, truth)
                .failing_if(numeric.fails)
                .failing_if([failed]),
        )
    }

    fn slot(&mut self, slot: Slot, failing: u8) -> Term {
        let boxed = self.graph.tagged(slot, kind::BOXED);
        self.defers.push(boxed);
        Term::slot(&mut self.graph, slot, failing)
    }

    fn island(&mut self, node: Node) -> Term {
        let slot = self.island_slot(node, Vec::new());
        self.slot(slot, kind::ABSENT)
    }

    fn island_slot(&mut self, node: Node, only_if_boxed: Vec<Slot>) -> Slot {
        let entry = self.islands.entry((
            format!("{only_if_boxed:?}{}", island::identity(&node)),
            self.zone,
        ));
        self.own_islands.push(entry.index());
        let new = || {
            let slot = self.schema.slot(Input::Derived(self.schema.len()));
            Island {
                node,
                zone: self.zone,
                slot,
                only_if_boxed,
                neighbours: 1,
            }
        };
        entry.or_insert_with(new).slot
    }
}

fn is_impure(root: &Node) -> bool {
    let mut found = false;
    root.walk(&mut |node| {
        found |= matches!(
            node.kind,
            Kind::Call(
                Function {
                    lowering: Lowering::Impure,
                    ..
                },
                _
            )
        );
    });
    found
}

/// Whether the node's own, last operation is machine code.
fn is_compilable(node: &Node) -> bool {
    match &node.kind {
        Kind::Constant(value) => matches!(value, Value::Null | Value::Bool(_) | Value::Number(_)),
        Kind::Read(_) | Kind::Exists(_) => true,
        Kind::Call(function, arguments) => lowers(function) && !arguments.iter().any(is_text),
        Kind::Chain(first, steps) => interpreted_steps(first, steps) < steps.len(),
        Kind::Local(_) | Kind::Lambda(..) => false,
    }
}

fn lowers(function: &Function) -> bool {
    !matches!(function.lowering, Lowering::None | Lowering::Impure)
}

/// Whether the node plainly gives something that machine code cannot hold.
fn is_text(node: &Node) -> bool {
    match &node.kind {
        Kind::Constant(_) => !is_compilable(node),
        Kind::Call(
            Function {
                lowering: Lowering::If | Lowering::Default,
                ..
            },
            arguments,
        ) => arguments[1..].iter().any(is_text),
        _ => false,
    }
}

fn is_equality(step: &Step) -> bool {
    matches!(step.operator.lowering, Lowering::Equal | Lowering::NotEqual)
}

/// How many of a chain's steps, from the left, make up an island. Each node is asked a fixed number of times by its
/// parent, but asks its children in turn, so this looks no deeper than it must.
fn interpreted_steps(first: &Node, steps: &[Step]) -> usize {
    // What an island gives may well be text, which an equality is then about.
    let is_opaque = |node: &Node| match &node.kind {
        Kind::Call(function, _) => !lowers(function),
        Kind::Chain(_, steps) => steps
            .last()
            .is_some_and(|step| !lowers(step.operator) || is_text(&step.operand)),
        _ => false,
    };
    let (mut count, mut left_is_text, mut left_is_opaque) = (0, is_text(first), is_opaque(first));
    for (index, step) in steps.iter().enumerate() {
        let compares_opaque = is_equality(step) && (left_is_opaque || is_opaque(&step.operand));
        left_is_opaque =
            !lowers(step.operator) || left_is_text || is_text(&step.operand) || compares_opaque;
        left_is_text = false;
        if left_is_opaque {
            count = index + 1;
        }
    }
    count
}
