//! The order in which a source's computed fields, windows and look-ups are worked out.
//!
//! Each is a *node* with one expression. A node comes in a later *stage* than all that it reads, and a stage's
//! expressions run together as machine code.

use ecow::EcoString;
use foldhash::HashMap;
use indexmap::IndexMap;

use crate::engine::windows::{Argument, SeriesPlan, TablePlan, WindowsPlan};
use crate::lang::{Callee, Expr, Goal, Input, Placement, Program, Schema, Slot, StreamCall};

/// One of `[source.fields]` or `[group.fields]`.
#[derive(Clone, Debug)]
pub struct ComputedField {
    pub name: EcoString,
    pub expr: Expr,
}

/// For a source's name and a field, the index of that source and the field's slot there.
pub type Remote = HashMap<(EcoString, EcoString), (usize, Slot)>;

/// Where a node's value goes.
#[derive(Clone, Debug)]
pub enum Target {
    Field {
        name: EcoString,
        slot: Slot,
        /// The slots of the fields inside it, if it is an object, each with its name there.
        members: Vec<(Slot, EcoString)>,
        /// For a late message it is then absent.
        needs_history: bool,
    },
    /// It is a sample of the windows' argument with this index.
    Sample {
        argument: usize,
        is_condition: bool,
    },
    Lookup(Lookup),
}

/// The value is a device's id.
#[derive(Clone, Copy, Debug)]
pub struct Lookup {
    pub slot: Slot,
    /// The other source, and the field's slot there. Nothing only in a configuration that is refused.
    pub remote: Option<(usize, Slot)>,
}

pub struct Stage {
    pub program: Program,
    /// One for each of the program's expressions.
    pub targets: Vec<Target>,
    /// The tables of windows that take its samples.
    pub tables: Vec<usize>,
}

/// When a stage runs on a message's path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// What `accept` reads.
    Accept,
    /// The computed fields, and what they read.
    Fields,
    /// What only rules read. Calculators have run by then.
    Rules,
}

#[derive(Default)]
pub struct StreamsPlan {
    /// Whether there is anything at all to do for a message.
    pub is_used: bool,
    /// By [`Phase`].
    pub stages: [Vec<Stage>; 3],
    /// `accept` reads a window, so its stages run on copies and again later, and a refused message leaves no sample.
    pub is_accept_a_trial: bool,
    pub windows: WindowsPlan,
    /// A field's slot, and the slot that keeps what the payload had there.
    pub sent: Vec<(Slot, Slot)>,
    /// Each rule that `firing()` reads, with its slot.
    pub firing: Vec<(usize, Slot)>,
    /// A calculator, a field of its newest interval, and the slot.
    pub intervals: Vec<(EcoString, EcoString, Slot)>,
    pub late_slot: Option<Slot>,
}

struct Node {
    expr: Expr,
    target: Target,
    /// The indexes of the nodes that it reads.
    reads: Vec<usize>,
}

fn member_name<'a>(name: &'a str, of: &str) -> Option<&'a str> {
    name.strip_prefix(of)?.strip_prefix('.')
}

/// A source's nodes. The computed fields come first, in their order.
struct Graph {
    nodes: Vec<Node>,
    /// The node that fills each slot.
    fillers: HashMap<Slot, usize>,
    /// The node of each of the windows' arguments, by its id.
    arguments: IndexMap<u64, usize>,
    series: Vec<SeriesPlan>,
}

impl Graph {
    fn new(fields: &[ComputedField], schema: &Schema, remote: &Remote) -> Graph {
        let mut graph = Graph {
            nodes: Vec::new(),
            fillers: HashMap::default(),
            arguments: IndexMap::new(),
            series: Vec::new(),
        };
        let is_computed = |name: &str| fields.iter().any(|field| field.name == name);
        for ComputedField { name, expr } in fields {
            let Some(slot) = schema.find(&Input::Field(name.clone())) else {
                continue;
            };
            let inner = schema.fields().filter_map(|(slot, inner)| {
                Some((
                    slot,
                    member_name(inner, name)
                        .filter(|_| !is_computed(inner))?
                        .into(),
                ))
            });
            let members: Vec<(Slot, EcoString)> = inner.collect();
            graph.fillers.extend(
                members
                    .iter()
                    .map(|member| member.0)
                    .chain([slot])
                    .map(|slot| (slot, graph.nodes.len())),
            );
            graph.add(
                expr,
                Target::Field {
                    name: name.clone(),
                    slot,
                    members,
                    needs_history: false,
                },
            );
        }

        for (slot, call) in schema.calls() {
            match &call.callee {
                Callee::Window(..) => graph.add_window(slot, call),
                Callee::Lookup { source, field } => {
                    graph.fillers.insert(slot, graph.nodes.len());
                    let remote = remote.get(&(source.clone(), field.clone())).copied();
                    graph.add(&call.argument, Target::Lookup(Lookup { slot, remote }));
                }
                Callee::Aggregate(..) => {}
            }
        }

        for index in 0..graph.nodes.len() {
            graph.nodes[index].reads = graph.read_by(&graph.nodes[index].expr, Some(index));
        }
        graph
    }

    fn add(&mut self, expr: &Expr, target: Target) {
        self.nodes.push(Node {
            expr: expr.clone(),
            target,
            reads: Vec::new(),
        });
    }

    /// Calls with one argument share a node, and those with one length as well share a series.
    fn add_window(&mut self, slot: Slot, call: &StreamCall) {
        let Callee::Window(function, length) = call.callee else {
            return;
        };
        let entry = self.arguments.entry(call.argument_id);
        let argument = Argument {
            index: entry.index(),
            id: call.argument_id,
        };
        let node = *entry.or_insert(self.nodes.len());
        if node == self.nodes.len() {
            let target = Target::Sample {
                argument: argument.index,
                is_condition: call.callee.takes_condition(),
            };
            self.add(&call.argument, target);
        }
        self.fillers.insert(slot, node);
        let is_it = |it: &SeriesPlan| it.arguments == [argument] && it.length == length;
        let index = self.series.iter().position(is_it).unwrap_or_else(|| {
            self.series.push(SeriesPlan::new(argument, length));
            self.series.len() - 1
        });
        self.series[index].add_call(function, slot);
    }

    /// Puts series side by side whose arguments are worked out at the same `moment`. Gives a node for each table.
    fn windows<M: PartialEq>(&self, moment: impl Fn(usize) -> M) -> (WindowsPlan, Vec<usize>) {
        let (mut tables, mut nodes) = (Vec::<TablePlan>::new(), Vec::new());
        for series in &self.series {
            let node = self.arguments[series.arguments[0].index];
            let fits = |table: &usize| {
                moment(nodes[*table]) == moment(node) && tables[*table].can_take(series)
            };
            match (0..tables.len()).find(fits) {
                Some(table) => tables[table].add(series.clone()),
                None => {
                    tables.push(TablePlan::new(series.clone()));
                    nodes.push(node);
                }
            }
        }
        let arguments = self.arguments.keys().copied().collect();
        (WindowsPlan { arguments, tables }, nodes)
    }

    /// The nodes that an expression reads. A board formula finds fields by paths, in any letter case.
    fn read_by(&self, expr: &Expr, own: Option<usize>) -> Vec<usize> {
        let by_slots = expr
            .reads()
            .into_iter()
            .filter_map(|slot| self.fillers.get(&slot).copied());
        let paths: Vec<String> = expr.paths().into_iter().map(str::to_lowercase).collect();
        let is_named = |node: &Node| match &node.target {
            Target::Field { name, .. } => paths.iter().any(|path| {
                *path == name.to_lowercase().as_str()
                    || member_name(path, &name.to_lowercase()).is_some()
            }),
            _ => false,
        };
        let by_paths = (0..self.nodes.len())
            .filter(|node| !paths.is_empty() && Some(*node) != own && is_named(&self.nodes[*node]));
        by_slots.chain(by_paths).collect()
    }

    /// Each node's stage, which is after those of all that it reads. A node on or behind a cycle has none.
    fn levels(&self) -> Vec<Option<usize>> {
        let mut levels = vec![None; self.nodes.len()];
        for level in 0.. {
            let is_ready = |node: &usize| {
                levels[*node].is_none()
                    && self.nodes[*node]
                        .reads
                        .iter()
                        .all(|read| levels[*read].is_some())
            };
            let ready: Vec<usize> = (0..self.nodes.len()).filter(is_ready).collect();
            if ready.is_empty() {
                break;
            }
            ready
                .into_iter()
                .for_each(|node| levels[node] = Some(level));
        }
        levels
    }

    /// For each node, whether one of `roots` needs it.
    fn needed_by(&self, mut roots: Vec<usize>) -> Vec<bool> {
        let mut is_needed = vec![false; self.nodes.len()];
        while let Some(node) = roots.pop() {
            if !std::mem::replace(&mut is_needed[node], true) {
                roots.extend(&self.nodes[node].reads);
            }
        }
        is_needed
    }

    fn mark_history(&mut self, schema: &Schema, in_order: &[usize]) {
        let mut has_history = vec![false; self.nodes.len()];
        for &index in in_order {
            let Node {
                expr,
                target,
                reads,
            } = &mut self.nodes[index];
            let is_history = |slot: &Slot| {
                matches!(
                    schema.input(*slot),
                    Input::Previous(_)
                        | Input::PreviousTime(_)
                        | Input::LastPosition(_)
                        | Input::AllPrevious
                        | Input::Firing(_)
                )
            };
            has_history[index] = matches!(target, Target::Sample { .. })
                || expr.reads().iter().any(is_history)
                || reads.iter().any(|read| has_history[*read]);
            if let Target::Field { needs_history, .. } = target {
                *needs_history = has_history[index];
            }
        }
    }
}

/// The names along a cycle of computed fields, if there is one.
pub fn field_cycle(fields: &[ComputedField], schema: &Schema) -> Option<Vec<EcoString>> {
    let graph = Graph::new(fields, schema, &Remote::default());
    let levels = graph.levels();
    let mut path = vec![levels.iter().position(Option::is_none)?];
    loop {
        let next = *graph.nodes[*path.last()?]
            .reads
            .iter()
            .find(|read| levels[**read].is_none())?;
        if let Some(start) = path.iter().position(|node| *node == next) {
            return Some(
                path[start..]
                    .iter()
                    .filter_map(|node| Some(fields.get(*node)?.name.clone()))
                    .collect(),
            );
        }
        path.push(next);
    }
}

impl StreamsPlan {
    /// `find_rule` gives the index of a rule of the same source.
    pub fn new(
        fields: &[ComputedField],
        accept: Option<&Expr>,
        schema: &mut Schema,
        remote: &Remote,
        find_rule: impl Fn(&str) -> Option<usize>,
        jit: bool,
    ) -> StreamsPlan {
        let mut graph = Graph::new(fields, schema, remote);
        let levels = graph.levels();
        let mut in_order: Vec<usize> = (0..graph.nodes.len())
            .filter(|node| levels[*node].is_some())
            .collect();
        in_order.sort_by_key(|node| levels[*node]);
        graph.mark_history(schema, &in_order);

        let for_accept = graph.needed_by(
            accept
                .map(|accept| graph.read_by(accept, None))
                .unwrap_or_default(),
        );
        let for_fields = graph.needed_by((0..fields.len().min(graph.nodes.len())).collect());
        let is_window = |node: &usize| matches!(graph.nodes[*node].target, Target::Sample { .. });
        let is_accept_a_trial = in_order
            .iter()
            .any(|node| for_accept[*node] && is_window(node));
        let (windows, table_nodes) =
            graph.windows(|node| (levels[node], for_accept[node], for_fields[node]));
        let stages = [Phase::Accept, Phase::Fields, Phase::Rules].map(|phase| {
            let is_in_phase = |node: &usize| match phase {
                Phase::Accept => for_accept[*node],
                _ if for_accept[*node] && !is_accept_a_trial => false,
                _ => for_fields[*node] == (phase == Phase::Fields),
            };
            let nodes: Vec<usize> = in_order.iter().copied().filter(is_in_phase).collect();
            let stage = |nodes: &[usize]| {
                let (exprs, targets) = nodes
                    .iter()
                    .map(|node| {
                        (
                            graph.nodes[*node].expr.clone(),
                            graph.nodes[*node].target.clone(),
                        )
                    })
                    .unzip();
                Stage {
                    program: Program::new(exprs, Goal::Values, schema, jit),
                    targets,
                    tables: Vec::from_iter(
                        (0..table_nodes.len()).filter(|table| nodes.contains(&table_nodes[*table])),
                    ),
                }
            };
            nodes
                .chunk_by(|a, b| levels[*a] == levels[*b])
                .map(stage)
                .collect()
        });

        let mut plan = StreamsPlan {
            stages,
            is_accept_a_trial,
            windows,
            ..StreamsPlan::default()
        };
        for (slot, input) in schema.inputs() {
            match input {
                Input::Sent(name) => plan.sent.extend(
                    schema
                        .find(&Input::Field(name.clone()))
                        .map(|field| (field, slot)),
                ),
                Input::Firing(name) => plan.firing.extend(find_rule(name).map(|rule| (rule, slot))),
                Input::Interval(calculator, field) => {
                    plan.intervals
                        .push((calculator.clone(), field.clone(), slot))
                }
                Input::IsLate => plan.late_slot = Some(slot),
                _ => {}
            }
        }
        plan.is_used = !(in_order.is_empty()
            && plan.firing.is_empty()
            && plan.intervals.is_empty()
            && plan.late_slot.is_none());
        plan
    }

    /// Each node's program, its index there, and its target, in the order in which they run.
    pub fn nodes(&self) -> impl Iterator<Item = (&Program, usize, &Target)> {
        let stages = self.stages[usize::from(self.is_accept_a_trial)..]
            .iter()
            .flatten();
        stages.flat_map(|stage| {
            stage
                .targets
                .iter()
                .enumerate()
                .map(|(index, target)| (&stage.program, index, target))
        })
    }

    /// Where a computed field's expression runs.
    pub fn placement(&self, field: &str) -> Option<Placement> {
        let mut nodes = self.nodes();
        let (program, index, _) = nodes
            .find(|(.., target)| matches!(target, Target::Field { name, .. } if name == field))?;
        Some(program.placement(index))
    }
}
