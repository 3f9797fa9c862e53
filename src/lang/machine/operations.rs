//! Each [`Lowering`], as operations of the graph.

use telerule_jit::{Binary, Bits, Bitwise, Comparison, Flag, Num, Unary};

use super::lower::Lowerer;
use super::term::Term;
use crate::lang::function::Lowering;
use crate::lang::{Function, kind};

/// A result that is known to be under this needs no test for overflow.
const SURELY_FINITE: f64 = 1e300;
const SIGN_BIT: f64 = (1u64 << 63) as f64;

impl Lowerer<'_> {
    pub(super) fn apply(&mut self, function: &'static Function, operands: &[Term]) -> Term {
        let term = match function.lowering {
            Lowering::And => return self.junction(true, operands),
            Lowering::Or => return self.junction(false, operands),
            Lowering::If => return self.choice(&operands[0], &operands[1], &operands[2]),
            Lowering::Default => return self.fallback(&operands[0], &operands[1]),
            Lowering::Truth | Lowering::Not => {
                let truth = self.condition(&operands[0]);
                let truth = if let Lowering::Not = function.lowering {
                    self.graph.not(truth)
                } else {
                    truth
                };
                Term::boolean(&mut self.graph, truth)
            }
            Lowering::Is(kinds) => {
                let term = &operands[0];
                let tests = [
                    (kind::NUMBER, term.is_number),
                    (kind::BOOL, term.is_bool),
                    (kind::NULL, term.is_null),
                ];
                let flags =
                    tests.map(|(kind, flag)| if kinds & kind == 0 { Flag::FALSE } else { flag });
                let is = self.graph.any(&flags);
                Term::boolean(&mut self.graph, is)
            }
            Lowering::Fail => Term::null(&mut self.graph).failing_if([Flag::TRUE]),
            Lowering::Equal => self.equality(Comparison::Equal, &operands[0], &operands[1]),
            Lowering::NotEqual => self.equality(Comparison::NotEqual, &operands[0], &operands[1]),
            Lowering::HostOptional(body) => {
                let unknown = self.graph.constant(f64::NAN);
                let numbers = operands
                    .iter()
                    .map(|term| self.graph.select(term.is_number, term.number, unknown));
                let numbers: Vec<Num> = numbers.collect();
                self.call(function, body, &numbers)
            }
            _ => self.numeric(function, operands),
        };
        term.failing_if(
            operands
                .iter()
                .flat_map(|operand| operand.fails.iter().copied()),
        )
    }

    /// The term as a condition.
    pub(super) fn condition(&mut self, term: &Term) -> Flag {
        if self.strict {
            self.defers.extend([term.is_number, term.is_null]);
        }
        term.truth
    }

    fn numeric(&mut self, function: &'static Function, operands: &[Term]) -> Term {
        if self.strict {
            self.defers.extend(
                operands
                    .iter()
                    .flat_map(|term| [term.is_bool, term.is_null]),
            );
        }
        match (function.lowering, operands) {
            (Lowering::Add, [a, b]) => self.binary(Binary::Add, a, b, a.bound + b.bound),
            (Lowering::Subtract, [a, b]) => self.binary(Binary::Subtract, a, b, a.bound + b.bound),
            (Lowering::Multiply, [a, b]) => self.binary(Binary::Multiply, a, b, a.bound * b.bound),
            (Lowering::Divide, [a, b]) => {
                // Dividing by zero gives infinity or NaN, so the test for overflow catches that too.
                let bound = self
                    .graph
                    .as_constant(b.number)
                    .map_or(f64::INFINITY, |by| a.bound / by.abs());
                self.binary(Binary::Divide, a, b, bound)
            }
            (Lowering::Number, [a]) => Term::number(&mut self.graph, a.number, a.bound),
            (Lowering::Negate, [a]) => self.unary(Unary::Negate, a, a.bound),
            (Lowering::Abs, [a]) => self.unary(Unary::Abs, a, a.bound),
            (Lowering::Sqrt, [a]) => self.unary(Unary::Sqrt, a, f64::INFINITY),
            (Lowering::Floor, [a]) => self.unary(Unary::Floor, a, a.bound + 1.0),
            (Lowering::Ceil, [a]) => self.unary(Unary::Ceil, a, a.bound + 1.0),
            (Lowering::Round, [a]) => self.unary(Unary::Round, a, a.bound + 1.0),
            (Lowering::Min, [first, rest @ ..]) => {
                self.extreme(first, rest, |best, next| (next, best))
            }
            (Lowering::Max, [first, rest @ ..]) => {
                self.extreme(first, rest, |best, next| (best, next))
            }
            (Lowering::Less, [a, b]) | (Lowering::Greater, [b, a]) => {
                self.compare(Comparison::Less, a, b)
            }
            (Lowering::LessOrEqual, [a, b]) | (Lowering::GreaterOrEqual, [b, a]) => {
                self.compare(Comparison::LessOrEqual, a, b)
            }
            (Lowering::BitAnd, [a, b]) => self.bitwise(Bitwise::And, a, b),
            (Lowering::BitOr, [a, b]) => self.bitwise(Bitwise::Or, a, b),
            (Lowering::BitXor, [a, b]) => self.bitwise(Bitwise::Xor, a, b),
            (Lowering::ShiftLeft, [a, b]) => self.shift(Bitwise::ShiftLeft, a, b),
            (Lowering::ShiftRight, [a, b]) => self.shift(Bitwise::ShiftRight, a, b),
            (Lowering::Host(body), _) => self.call(
                function,
                body,
                &operands.iter().map(|term| term.number).collect::<Vec<_>>(),
            ),
            // A form with more arguments, such as rounding to a number of places.
            _ => {
                self.defers.push(Flag::TRUE);
                Term::null(&mut self.graph)
            }
        }
    }

    fn finite(&mut self, number: Num, bound: f64) -> Term {
        if bound < SURELY_FINITE {
            return Term::number(&mut self.graph, number, bound);
        }
        let is_finite = self.graph.is_finite(number);
        Term::number(&mut self.graph, number, f64::MAX).failing_if([self.graph.not(is_finite)])
    }

    fn unary(&mut self, operation: Unary, operand: &Term, bound: f64) -> Term {
        let number = self.graph.unary(operation, operand.number);
        self.finite(number, bound)
    }

    fn binary(&mut self, operation: Binary, left: &Term, right: &Term, bound: f64) -> Term {
        let number = self.graph.binary(operation, left.number, right.number);
        self.finite(number, bound)
    }

    /// `order` puts the two so that the later operand wins if the first is less than the second.
    fn extreme(&mut self, first: &Term, rest: &[Term], order: fn(Num, Num) -> (Num, Num)) -> Term {
        let (mut best, mut bound) = (first.number, first.bound);
        for next in rest {
            let (left, right) = order(best, next.number);
            let wins = self.graph.compare(Comparison::Less, left, right);
            (best, bound) = (
                self.graph.select(wins, next.number, best),
                bound.max(next.bound),
            );
        }
        Term::number(&mut self.graph, best, bound)
    }

    fn compare(&mut self, comparison: Comparison, left: &Term, right: &Term) -> Term {
        let truth = match (left.integer, right.integer) {
            (Some((left, _)), Some((right, _))) => self.graph.compare_bits(comparison, left, right),
            _ => self.graph.compare(comparison, left.number, right.number),
        };
        Term::boolean(&mut self.graph, truth)
    }

    fn equality(&mut self, comparison: Comparison, left: &Term, right: &Term) -> Term {
        if self.strict {
            let mixed = [
                self.graph.and(left.is_bool, right.is_number),
                self.graph.and(left.is_number, right.is_bool),
            ];
            self.defers
                .extend(mixed.into_iter().chain([left.is_null, right.is_null]));
        }
        self.compare(comparison, left, right)
    }

    /// The operand of a bit operator, with the bits that may be set in it.
    fn bits(&mut self, term: &Term) -> (Bits, u64) {
        term.integer.unwrap_or_else(|| {
            if term.bound >= SIGN_BIT {
                let (magnitude, limit) = (
                    self.graph.unary(Unary::Abs, term.number),
                    self.graph.constant(SIGN_BIT),
                );
                let is_huge = self
                    .graph
                    .compare(Comparison::LessOrEqual, limit, magnitude);
                self.defers.push(is_huge);
            }
            (self.graph.to_bits(term.number), u64::MAX)
        })
    }

    fn bitwise(&mut self, operation: Bitwise, left: &Term, right: &Term) -> Term {
        let (left, right) = (self.bits(left), self.bits(right));
        let bits = self.graph.bitwise(operation, left.0, right.0);
        Term::bits(
            &mut self.graph,
            bits,
            if operation == Bitwise::And {
                left.1 & right.1
            } else {
                left.1 | right.1
            },
        )
    }

    fn shift(&mut self, operation: Bitwise, value: &Term, by: &Term) -> Term {
        let ((value, possible), (count, _)) = (self.bits(value), self.bits(by));
        let shifted = self.graph.bitwise(operation, value, count);
        if let Some(fixed @ 0.0..64.0) = self.graph.as_constant(by.number) {
            let is_left = operation == Bitwise::ShiftLeft;
            let possible = if is_left {
                possible << fixed as u32
            } else {
                possible >> fixed as u32
            };
            return Term::bits(&mut self.graph, shifted, possible);
        }
        let (zero, width) = (self.graph.integer(0), self.graph.integer(64));
        let keeps_some = self.graph.compare_bits(Comparison::Less, count, width);
        let bits = self.graph.select_bits(keeps_some, shifted, zero);
        Term::bits(&mut self.graph, bits, u64::MAX).failing_if([self.graph.compare_bits(
            Comparison::Less,
            width,
            count,
        )])
    }

    fn call(
        &mut self,
        function: &'static Function,
        body: fn(&[f64], chrono_tz::Tz) -> f64,
        numbers: &[Num],
    ) -> Term {
        let zone = self.zone;
        let host = *self
            .hosts
            .entry((function, zone))
            .or_insert_with(|| self.graph.host(move |numbers| body(numbers, zone)));
        let number = self.graph.call(host, numbers);
        self.finite(number, f64::INFINITY)
    }

    /// Whether an operand that only runs when `reached` fails, leaving out what has made an earlier one fail.
    fn fails_when_reached(&mut self, reached: Flag, operand: &Term, earlier: &[Flag]) -> Flag {
        let own: Vec<Flag> = operand
            .fails
            .iter()
            .copied()
            .filter(|flag| !earlier.contains(flag))
            .collect();
        let fails = self.graph.any(&own);
        self.graph.and(reached, fails)
    }

    /// "And" goes on while its operands pass, "or" while they do not.
    fn junction(&mut self, goes_on_if: bool, operands: &[Term]) -> Term {
        let (mut reached, mut fails, mut earlier) = (Flag::TRUE, Vec::new(), Vec::new());
        for operand in operands {
            if reached == Flag::TRUE {
                fails.extend(&operand.fails);
            } else {
                fails.push(self.fails_when_reached(reached, operand, &earlier));
            }
            earlier.extend(&operand.fails);
            let truth = self.condition(operand);
            let goes_on = if goes_on_if {
                truth
            } else {
                self.graph.not(truth)
            };
            reached = self.graph.and(reached, goes_on);
        }
        let truth = if goes_on_if {
            reached
        } else {
            self.graph.not(reached)
        };
        Term::boolean(&mut self.graph, truth).failing_if(fails)
    }

    fn fallback(&mut self, wanted: &Term, fallback: &Term) -> Term {
        let fails = self.graph.any(&wanted.fails);
        let is_missing = self.graph.or(fails, wanted.is_null);
        let both_fail = self.fails_when_reached(is_missing, fallback, &[]);
        Term::select(&mut self.graph, is_missing, fallback, wanted).failing_if([both_fail])
    }

    fn choice(&mut self, condition: &Term, then: &Term, otherwise: &Term) -> Term {
        let passes = self.condition(condition);
        let branches = [(passes, then), (self.graph.not(passes), otherwise)];
        let fails = branches
            .map(|(reached, branch)| self.fails_when_reached(reached, branch, &condition.fails));
        Term::select(&mut self.graph, passes, then, otherwise)
            .failing_if(condition.fails.iter().copied().chain(fails))
    }
}
