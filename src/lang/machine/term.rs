//! What machine code knows about a value.

use telerule_jit::{Bits, Comparison, Flag, Graph, Num};

use crate::lang::slots::MAX_PLAIN;
use crate::lang::{Slot, kind};

/// A number, a boolean or null, in every form that a user of it may want. Forms that nobody uses cost nothing.
#[derive(Clone, Debug)]
pub struct Term {
    /// 0 for null, 0 or 1 for a boolean.
    pub number: Num,
    /// Whether `number` is not 0.
    pub truth: Flag,
    /// The same number, when it is known to be whole and not negative, with the bits that may be set in it.
    pub integer: Option<(Bits, u64)>,
    pub is_number: Flag,
    pub is_bool: Flag,
    pub is_null: Flag,
    /// The number's magnitude is at most this, unless the term fails.
    pub bound: f64,
    /// The interpreter gives an error if any of these is set, and the forms above then mean nothing.
    pub fails: Vec<Flag>,
}

impl Term {
    pub fn number(graph: &mut Graph, number: Num, bound: f64) -> Term {
        let zero = graph.constant(0.0);
        let (truth, integer) = match graph.as_constant(number) {
            Some(fixed) => {
                let is_whole =
                    fixed.is_sign_positive() && fixed.fract() == 0.0 && fixed <= MAX_PLAIN;
                (
                    constant_flag(fixed != 0.0),
                    is_whole.then(|| (graph.integer(fixed as u64), fixed as u64)),
                )
            }
            None => (graph.compare(Comparison::NotEqual, number, zero), None),
        };
        let (is_number, is_bool, is_null) = (Flag::TRUE, Flag::FALSE, Flag::FALSE);
        Term {
            number,
            truth,
            integer,
            is_number,
            is_bool,
            is_null,
            bound,
            fails: Vec::new(),
        }
    }

    pub fn constant(graph: &mut Graph, fixed: f64) -> Term {
        let number = graph.constant(fixed);
        Term::number(graph, number, fixed.abs())
    }

    pub fn boolean(graph: &mut Graph, truth: Flag) -> Term {
        let (one, zero) = (graph.constant(1.0), graph.constant(0.0));
        let number = graph.select(truth, one, zero);
        Term {
            truth,
            is_number: Flag::FALSE,
            is_bool: Flag::TRUE,
            ..Term::number(graph, number, 1.0)
        }
    }

    pub fn null(graph: &mut Graph) -> Term {
        Term {
            is_number: Flag::FALSE,
            is_null: Flag::TRUE,
            ..Term::constant(graph, 0.0)
        }
    }

    /// The result of a bit operator, in which only `possible` bits may be set.
    pub fn bits(graph: &mut Graph, bits: Bits, possible: u64) -> Term {
        let (number, zero) = (graph.to_number(bits, possible >> 63 == 0), graph.integer(0));
        Term {
            truth: graph.compare_bits(Comparison::NotEqual, bits, zero),
            // Beyond this the interpreter's double drops low bits, so the integer no longer stands for it.
            integer: (possible < MAX_PLAIN as u64).then_some((bits, possible)),
            ..Term::number(graph, number, possible as f64)
        }
    }

    /// What a slot holds; it fails for the kinds in `failing`.
    pub fn slot(graph: &mut Graph, slot: Slot, failing: u8) -> Term {
        let number = graph.input(slot);
        Term {
            is_number: graph.tagged(slot, kind::NUMBER),
            is_bool: graph.tagged(slot, kind::BOOL),
            is_null: graph.tagged(slot, (kind::NULL | kind::ABSENT) & !failing),
            fails: vec![graph.tagged(slot, failing)],
            ..Term::number(graph, number, MAX_PLAIN)
        }
    }

    pub fn select(graph: &mut Graph, flag: Flag, when_set: &Term, otherwise: &Term) -> Term {
        Term {
            number: graph.select(flag, when_set.number, otherwise.number),
            truth: graph.select_flag(flag, when_set.truth, otherwise.truth),
            integer: None,
            is_number: graph.select_flag(flag, when_set.is_number, otherwise.is_number),
            is_bool: graph.select_flag(flag, when_set.is_bool, otherwise.is_bool),
            is_null: graph.select_flag(flag, when_set.is_null, otherwise.is_null),
            bound: when_set.bound.max(otherwise.bound),
            fails: Vec::new(),
        }
    }

    pub fn failing_if(mut self, flags: impl IntoIterator<Item = Flag>) -> Term {
        for flag in flags {
            if flag != Flag::FALSE && !self.fails.contains(&flag) {
                self.fails.push(flag);
            }
        }
        self
    }
}

pub fn constant_flag(set: bool) -> Flag {
    if set { Flag::TRUE } else { Flag::FALSE }
}
