//! A calculator's expressions, in groups that run together and share a history.

use crate::engine::memory::{Memory, Remembered};
use crate::lang::{
    Env, Expr, Goal, Input, Placement, Program, Results, Schema, Slot, Slots, Value,
};

/// One expression among some [`Formulas`].
#[derive(Clone, Copy, Debug)]
pub struct Formula {
    pub group: usize,
    index: usize,
}

#[derive(Clone, Copy, Debug)]
pub enum Operand {
    Field(Slot),
    Formula(Formula),
}

#[derive(Default)]
struct Group {
    goal: Goal,
    /// Until they are compiled.
    exprs: Vec<Expr>,
    labels: Vec<String>,
    program: Program,
    memory: Memory,
}

/// Expressions over one schema.
#[derive(Default)]
pub struct Formulas {
    pub schema: Schema,
    groups: Vec<Group>,
    /// The slots of `variable()`.
    pub(super) variables: Vec<Slot>,
}

impl Formulas {
    pub fn group_count(&self) -> usize {
        self.groups.len()
    }

    pub fn new_group(&mut self, goal: Goal) -> usize {
        self.groups.push(Group {
            goal,
            ..Group::default()
        });
        self.groups.len() - 1
    }

    pub fn add(&mut self, group: usize, label: String, expr: Expr) -> Formula {
        let Group { exprs, labels, .. } = &mut self.groups[group];
        exprs.push(expr);
        labels.push(label);
        Formula {
            group,
            index: exprs.len() - 1,
        }
    }

    /// Adds an expression in a group of its own.
    pub fn add_alone(&mut self, goal: Goal, label: String, expr: Expr) -> Formula {
        let group = self.new_group(goal);
        self.add(group, label, expr)
    }

    pub fn reads_variables(&self, expr: &Expr) -> bool {
        expr.reads()
            .into_iter()
            .any(|slot| is_variable(self.schema.input(slot)))
    }

    pub fn reads_history(&self, expr: &Expr) -> bool {
        !Memory::for_reads(&self.schema, &expr.reads())
            .names()
            .is_empty()
    }

    pub(super) fn compile(&mut self, jit: bool) {
        for group in &mut self.groups {
            let reads: Vec<Slot> = group.exprs.iter().flat_map(Expr::reads).collect();
            group.memory = Memory::for_reads(&self.schema, &reads);
            group.program = Program::new(
                std::mem::take(&mut group.exprs),
                group.goal,
                &mut self.schema,
                jit,
            );
        }
        let variables = self.schema.inputs().filter(|(_, input)| is_variable(input));
        self.variables = variables.map(|(slot, _)| slot).collect();
    }

    /// Once they are compiled.
    pub fn exprs(&self) -> impl Iterator<Item = (&Expr, Goal)> {
        self.groups
            .iter()
            .flat_map(|group| group.program.exprs().iter().map(|expr| (expr, group.goal)))
    }

    pub(super) fn placements(&self) -> impl Iterator<Item = (&str, Placement)> {
        self.groups.iter().flat_map(|group| {
            group
                .labels
                .iter()
                .enumerate()
                .map(|(index, label)| (label.as_str(), group.program.placement(index)))
        })
    }

    pub(super) fn nothing_remembered(&self, group: Option<usize>) -> Remembered {
        group
            .map(|group| self.groups[group].memory.empty())
            .unwrap_or_default()
    }
}

fn is_variable(input: &Input) -> bool {
    matches!(input, Input::Variable(_) | Input::AllVariables)
}

/// The working space of some [`Formulas`].
pub struct Scratch {
    pub slots: Slots,
    results: Vec<Results>,
    /// Evaluations, and those of them that the interpreter did, so far.
    pub evaluated: (usize, u64),
}

impl Scratch {
    pub fn new(formulas: &Formulas) -> Scratch {
        let results = formulas
            .groups
            .iter()
            .map(|group| group.program.results())
            .collect();
        Scratch {
            slots: Slots::new(&formulas.schema),
            results,
            evaluated: (0, 0),
        }
    }

    #[inline]
    pub fn run(&mut self, formulas: &Formulas, group: usize, env: Env) {
        let (program, results) = (&formulas.groups[group].program, &mut self.results[group]);
        program.run(&mut self.slots, env, results);
        self.evaluated = (
            self.evaluated.0 + program.exprs().len(),
            self.evaluated.1 + results.interpreted,
        );
    }

    /// Runs a group over a message, which then joins its history. That keeps at most `limit` bytes.
    #[inline]
    pub fn run_after(
        &mut self,
        formulas: &Formulas,
        group: usize,
        history: &mut Remembered,
        env: Env,
        limit: usize,
    ) {
        let memory = &formulas.groups[group].memory;
        if memory.names().is_empty() {
            return self.run(formulas, group, env);
        }
        memory.recall(history, &mut self.slots);
        self.run(formulas, group, env);
        memory.remember(history, &self.slots, 0.0, limit);
    }

    /// Nothing stands for an error.
    #[inline]
    pub fn verdict(&self, formula: Formula) -> Option<bool> {
        self.results[formula.group].verdict(formula.index)
    }

    /// Nothing stands for an error, or an absent field.
    #[inline]
    pub fn value(&self, operand: Operand) -> Option<Value> {
        match operand {
            Operand::Field(slot) => self.slots.get(slot),
            Operand::Formula(formula) => self.results[formula.group].value(formula.index),
        }
    }

    /// Runs the formula's group, without history.
    pub fn passes(&mut self, formulas: &Formulas, formula: Formula, env: Env) -> bool {
        self.run(formulas, formula.group, env);
        self.verdict(formula) == Some(true)
    }
}
