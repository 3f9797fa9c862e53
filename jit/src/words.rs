//! Computes the 64 bits of a word together, in place of one flag after another.
//!
//! Rules mostly compare a few numbers with many constants. So each such number is placed among its constants once, by
//! a binary search without branches, and its place picks a ready-made mask from a table. "And", "or" and "not" then
//! work on whole masks. Whatever does not fit this is computed as a flag and shifted in.

use std::collections::BTreeMap;

use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{InstBuilder, Value};

use crate::emit::Emitter;
use crate::graph::{Bitwise, Comparison, Flag, Graph, Id, Op};

/// With fewer comparisons of one number, or fewer bits that need an "and", flags are cheaper.
const WORTH_IT: usize = 3;
/// Beyond so many levels of "and" and "or", or so many terms, flags are used, which never compute a thing twice.
const MAX_DEPTH: usize = 4;
const MAX_TERMS: usize = 2048;

/// A flag, or with `true` its opposite.
type Literal = (Id, bool);
/// Sets each literal's mask if the literal holds.
type Terms = BTreeMap<Literal, u64>;

/// The constants that one number is compared with.
#[derive(Default)]
pub struct Ladder {
    /// Ascending.
    rungs: Vec<f64>,
    /// The address of the constants, plus eight for each rung that the number has reached.
    place: Option<Value>,
}

/// A comparison with a constant, as "`number` is at least `rung`" or, with `true`, its opposite.
fn threshold(graph: &Graph, id: Id) -> Option<(Id, f64, bool)> {
    let node = &graph.nodes[id as usize];
    let (Op::Compare(comparison), &[left, right]) = (node.op, &*node.operands) else {
        return None;
    };
    let [left_constant, right_constant] = [left, right].map(|id| {
        graph
            .as_constant(crate::Num(id))
            .filter(|it| it.is_finite())
    });
    match (comparison, left_constant, right_constant) {
        (Comparison::Less, Some(constant), None) => Some((right, constant.next_up(), false)),
        (Comparison::LessOrEqual, Some(constant), None) => Some((right, constant, false)),
        (Comparison::Less, None, Some(constant)) => Some((left, constant, true)),
        (Comparison::LessOrEqual, None, Some(constant)) => Some((left, constant.next_up(), true)),
        _ => None,
    }
}

/// A ladder for each number that these words compare often enough.
pub fn ladders(graph: &Graph, words: &[Vec<Vec<Flag>>]) -> BTreeMap<Id, Ladder> {
    let mut stack: Vec<Id> = words
        .iter()
        .flatten()
        .flatten()
        .map(|flag| flag.0)
        .collect();
    let (mut seen, mut ladders) = (
        std::collections::HashSet::new(),
        BTreeMap::<Id, Ladder>::new(),
    );
    while let Some(id) = stack.pop() {
        let node = &graph.nodes[id as usize];
        match (seen.insert(id), node.op, threshold(graph, id)) {
            (true, _, Some((number, rung, _))) => {
                ladders.entry(number).or_default().rungs.push(rung)
            }
            (true, Op::Not | Op::Bitwise(Bitwise::And | Bitwise::Or), _) => {
                stack.extend(&node.operands)
            }
            _ => {}
        }
    }
    ladders.retain(|_, ladder| ladder.rungs.len() >= WORTH_IT);
    ladders
        .values_mut()
        .for_each(|ladder| ladder.rungs.sort_by(f64::total_cmp));
    ladders
}

impl Emitter<'_> {
    /// For each bit from the lowest, the flags of which any sets it.
    pub fn word(&mut self, bits: &[Vec<Flag>]) -> Value {
        assert!(bits.len() <= 64, "a word has 64 bits");
        let flags = bits
            .iter()
            .enumerate()
            .flat_map(|(bit, flags)| flags.iter().map(move |flag| ((flag.0, false), 1 << bit)));
        self.any(flags.collect(), 0)
    }

    fn any(&mut self, terms: Vec<(Literal, u64)>, depth: usize) -> Value {
        let (mut thresholds, mut conjunctions, mut flags) =
            (BTreeMap::<Id, Vec<_>>::new(), Vec::new(), Terms::new());
        for (literal @ (id, is_opposite), mask) in self.flattened(terms) {
            match threshold(self.graph, id) {
                Some((number, rung, is_below)) if self.ladders.contains_key(&number) => {
                    thresholds.entry(number).or_default().push((
                        rung,
                        is_below != is_opposite,
                        mask,
                    ));
                }
                _ if self.joins(literal) == Some(Bitwise::And) && depth < MAX_DEPTH => {
                    conjunctions.push((literal, mask));
                }
                _ => _ = flags.insert(literal, mask),
            }
        }
        let mut parts: Vec<Value> = thresholds
            .iter()
            .map(|(number, rungs)| self.look_up(*number, rungs))
            .collect();
        // A conjunction holds unless one of its operands fails, which can be asked for many at once if no two share a bit.
        for _ in 0..MAX_DEPTH {
            let mut covered = 0;
            let takes = |(_, mask): &mut (Literal, u64)| {
                (covered & *mask == 0).then(|| covered |= *mask).is_some()
            };
            let group: Vec<_> = conjunctions.extract_if(.., takes).collect();
            if group.len() < WORTH_IT {
                flags.extend(group);
                break;
            }
            let opposites = group
                .into_iter()
                .map(|((id, is_opposite), mask)| ((id, !is_opposite), mask));
            let failing = self.any(opposites.collect(), depth + 1);
            parts.push(self.builder.ins().bxor_imm_u(failing, covered as i64));
        }
        flags.extend(conjunctions);
        parts.extend(self.shifted_in(&flags));
        let word = parts
            .into_iter()
            .reduce(|word, part| self.builder.ins().bor(word, part));
        let word = word.unwrap_or_else(|| self.builder.ins().iconst(I64, 0));
        flags
            .iter()
            .filter(|(_, mask)| !mask.is_power_of_two())
            .fold(word, |word, ((id, is_opposite), mask)| {
                let (flag, set) = (
                    self.value(*id),
                    self.builder.ins().bor_imm_u(word, *mask as i64),
                );
                if *is_opposite {
                    self.builder.ins().select(flag, word, set)
                } else {
                    self.builder.ins().select(flag, set, word)
                }
            })
    }

    /// How a literal joins its operands, taken with the literal's own sign.
    fn joins(&self, (id, is_opposite): Literal) -> Option<Bitwise> {
        match (self.graph.nodes[id as usize].op, is_opposite) {
            (Op::Bitwise(Bitwise::And), false) | (Op::Bitwise(Bitwise::Or), true) => {
                Some(Bitwise::And)
            }
            (Op::Bitwise(Bitwise::Or), false) | (Op::Bitwise(Bitwise::And), true) => {
                Some(Bitwise::Or)
            }
            _ => None,
        }
    }

    /// The same terms with every "not" and "or" taken apart. Operands have lower ids, so each is handled once.
    fn flattened(&self, terms: Vec<(Literal, u64)>) -> Terms {
        let (mut open, mut done) = (Terms::new(), Terms::new());
        terms
            .into_iter()
            .for_each(|(literal, mask)| *open.entry(literal).or_default() |= mask);
        while let Some((literal @ (id, is_opposite), mask)) = open.pop_last() {
            let node = &self.graph.nodes[id as usize];
            if node.op == Op::Not
                || (self.joins(literal) == Some(Bitwise::Or) && open.len() + done.len() < MAX_TERMS)
            {
                let is_opposite = is_opposite != (node.op == Op::Not);
                node.operands
                    .iter()
                    .for_each(|operand| *open.entry((*operand, is_opposite)).or_default() |= mask);
            } else if node.op != Op::Flag(is_opposite) {
                done.insert(literal, mask);
            }
        }
        done
    }

    /// The flags that set one bit each.
    fn shifted_in(&mut self, flags: &Terms) -> Option<Value> {
        let mut own: Vec<_> = flags
            .iter()
            .filter(|(_, mask)| mask.is_power_of_two())
            .collect();
        own.sort_by_key(|(_, mask)| std::cmp::Reverse(**mask));
        let mut partial: Option<(Value, u32)> = None;
        for ((id, is_opposite), mask) in own {
            let flag = self.value(*id);
            let flag = if *is_opposite {
                self.builder.ins().bxor_imm_u(flag, 1)
            } else {
                flag
            };
            let mut word = self.builder.ins().uextend(I64, flag);
            match partial.map(|(higher, lowest)| (higher, lowest - mask.trailing_zeros())) {
                None => {}
                Some((higher, 0)) => word = self.builder.ins().bor(word, higher),
                Some((higher, distance)) => {
                    let shifted = self.builder.ins().ishl_imm_u(higher, i64::from(distance));
                    word = self.builder.ins().iadd(word, shifted);
                }
            }
            partial = Some((word, mask.trailing_zeros()));
        }
        partial.map(|(word, lowest)| self.builder.ins().ishl_imm_u(word, i64::from(lowest)))
    }

    /// Each of `wanted` is a rung, whether the number must be below it, and the mask that this sets.
    fn look_up(&mut self, number: Id, wanted: &[(f64, bool, u64)]) -> Value {
        let place = self.place(number);
        let rungs = &self.ladders[&number].rungs;
        // There is an entry for every place that the search can reach, so no input can read outside the table.
        let table = (0..(rungs.len() + 1).next_power_of_two()).map(|reached: usize| {
            let highest = reached
                .min(rungs.len())
                .checked_sub(1)
                .map_or(f64::NEG_INFINITY, |index| rungs[index]);
            wanted
                .iter()
                .filter(|(rung, is_below, _)| (highest < *rung) == *is_below)
                .fold(0, |all, (.., mask)| all | mask)
        });
        let start = self.add_constants(table.collect());
        self.load(I64, place, start)
    }

    fn place(&mut self, number: Id) -> Value {
        let Ladder { rungs, place } = &self.ladders[&number];
        if let Some(place) = place {
            return *place;
        }
        let places = (rungs.len() + 1).next_power_of_two();
        let padded = (0..places)
            .map(|index| rungs.get(index).unwrap_or(&f64::INFINITY).to_bits())
            .collect();
        let (start, value, mut place) = (
            self.add_constants(padded),
            self.value(number),
            self.constants_address(),
        );
        for step in (0..places.ilog2()).rev().map(|power| 1 << power) {
            let rung = self.load(F64, place, start + step - 1);
            let is_reached = self
                .builder
                .ins()
                .fcmp(FloatCC::GreaterThanOrEqual, value, rung);
            let further = self.builder.ins().iadd_imm_u(place, 8 * step as i64);
            place = self.builder.ins().select(is_reached, further, place);
        }
        self.ladders.entry(number).or_default().place = Some(place);
        place
    }
}
