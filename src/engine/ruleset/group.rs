//! A group, which is a source whose devices are groups, and what its members hand it.

use crate::lang::{Aggregate, Callee, Expr, Program, Schema, Slot};

/// What makes a source a group.
#[derive(Default)]
pub struct Grouping {
    /// The indexes of its members' sources, which all come before it.
    pub from: Vec<usize>,
    /// Each aggregate in its fields, with the slot that takes its value.
    pub aggregates: Vec<(Aggregate, Slot)>,
}

/// How one source's devices are members of one group's.
pub struct Feed {
    /// The index of the group among the sources.
    pub group: usize,
    /// The argument of each of the group's aggregates, and then any `by`.
    pub exprs: Vec<Expr>,
    pub has_by: bool,
    /// Seconds of silence after which a member is left out.
    pub stale: Option<f64>,
    pub(in crate::engine) program: Program,
}

impl Grouping {
    /// `schema` is the group's, with its fields in it.
    pub fn new(from: Vec<usize>, schema: &Schema) -> Grouping {
        Grouping {
            from,
            aggregates: aggregates(schema)
                .map(|(slot, aggregate, ..)| (aggregate, slot))
                .collect(),
        }
    }
}

fn aggregates(schema: &Schema) -> impl Iterator<Item = (Slot, Aggregate, &Expr, &Schema)> {
    schema
        .calls()
        .filter_map(|(slot, call)| match &call.callee {
            Callee::Aggregate(aggregate, members) => {
                Some((slot, *aggregate, &call.argument, members))
            }
            _ => None,
        })
}

impl Feed {
    /// Adds what the aggregates read to the members' schema, which `by` is over.
    pub fn new(
        group: usize,
        of_group: &Schema,
        by: Option<Expr>,
        stale: Option<f64>,
        of_members: &mut Schema,
    ) -> Feed {
        let arguments =
            aggregates(of_group).map(|(.., argument, own)| argument.moved(own, of_members, None));
        Feed {
            group,
            has_by: by.is_some(),
            exprs: arguments.chain(by).collect(),
            stale,
            program: Program::default(),
        }
    }
}
