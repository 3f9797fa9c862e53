//! A group of expressions that run together.

use std::sync::Once;

use telerule_jit::{Code, Flag, Routine};

use super::island::Island;
use super::lower::{Lowered, Lowerer};
use crate::lang::{Env, Expr, MAX_PLAIN, Outcome, Schema, Slots, Value, kind, ones};

/// What is wanted of a program's expressions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Goal {
    #[default]
    Conditions,
    /// Their values, and whether those pass as conditions.
    Values,
}

/// Where an expression runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Interpreter,
    /// `islands` counts the parts that the interpreter works out for it on every message.
    MachineCode {
        islands: usize,
    },
}

/// Each 64 expressions have these words, a bit each. The last two are only computed for [`Goal::Values`].
const PASSES: usize = 0;
const FAILS: usize = 1;
const DEFERS: usize = 2;
const IS_BOOL: usize = 3;
const IS_NULL: usize = 4;
const WORDS: usize = 5;

/// The expressions of one machine function, which share its work. A multiple of 64.
const ROUTINE_SIZE: usize = 256;

/// Expressions over one schema.
#[derive(Default)]
pub struct Program {
    exprs: Vec<Expr>,
    placements: Vec<Placement>,
    islands: Vec<Island>,
    code: Option<Code>,
    goal: Goal,
}

/// What one run found. Reuse it, so that runs allocate nothing.
#[derive(Clone, Debug, Default)]
pub struct Results {
    words: Vec<[u64; WORDS]>,
    numbers: Vec<f64>,
    /// For [`Goal::Values`], what the interpreter gave for each expression that was deferred to it.
    interpreted_values: Vec<Value>,
    /// How many of the expressions the interpreter ran.
    pub interpreted: u64,
}

impl Program {
    /// May add slots to the schema, so make the [`Slots`] afterwards.
    pub fn new(exprs: Vec<Expr>, goal: Goal, schema: &mut Schema, jit: bool) -> Program {
        let placements = vec![Placement::Interpreter; exprs.len()];
        let mut program = Program {
            exprs,
            placements,
            islands: Vec::new(),
            code: None,
            goal,
        };
        if jit {
            program.compile(schema);
        }
        program
    }

    fn compile(&mut self, schema: &mut Schema) {
        let mut lowerer = Lowerer::new(schema);
        let lowered: Vec<_> = self
            .exprs
            .iter()
            .map(|expr| lowerer.lower(expr, self.goal == Goal::Conditions))
            .collect();
        if lowered.iter().all(Option::is_none) {
            return;
        }
        let unused = lowerer.graph.constant(0.0);
        let routines: Vec<Routine> = lowered
            .chunks(ROUTINE_SIZE)
            .map(|chunk| self.routine(chunk, unused))
            .collect();
        match Code::compile(lowerer.graph, &routines) {
            Ok(code) => {
                (self.code, self.islands) = (Some(code), lowerer.islands.into_values().collect());
                for (placement, lowered) in self.placements.iter_mut().zip(lowered) {
                    *placement = lowered.map_or(*placement, |Lowered { islands, .. }| {
                        Placement::MachineCode { islands }
                    });
                }
            }
            Err(error) => {
                static TOLD: Once = Once::new();
                TOLD.call_once(|| {
                    tracing::warn!(
                        "machine code is unavailable, so the interpreter runs everything: {error}"
                    )
                });
            }
        }
    }

    fn routine(&self, chunk: &[Option<Lowered>], unused: telerule_jit::Num) -> Routine {
        let mut all_words = vec![vec![Vec::new(); 64]; WORDS * chunk.len().div_ceil(64)];
        let mut numbers = Vec::new();
        for (index, lowered) in chunk.iter().enumerate() {
            let (words, bit) = (&mut all_words[index / 64 * WORDS..], index % 64);
            if self.goal == Goal::Values {
                numbers.push(
                    lowered
                        .as_ref()
                        .map_or(unused, |lowered| lowered.term.number),
                );
            }
            let Some(Lowered { term, defers, .. }) = lowered else {
                words[DEFERS][bit].push(Flag::TRUE);
                continue;
            };
            words[PASSES][bit].push(term.truth);
            words[FAILS][bit].extend(&term.fails);
            words[DEFERS][bit].extend(defers);
            if self.goal == Goal::Values {
                words[IS_BOOL][bit].push(term.is_bool);
                words[IS_NULL][bit].push(term.is_null);
            }
        }
        Routine {
            words: all_words,
            numbers,
        }
    }

    pub fn exprs(&self) -> &[Expr] {
        &self.exprs
    }

    pub fn placement(&self, index: usize) -> Placement {
        self.placements[index]
    }

    pub fn results(&self) -> Results {
        let values = if self.goal == Goal::Values {
            self.exprs.len()
        } else {
            0
        };
        Results {
            words: vec![[0; WORDS]; self.exprs.len().div_ceil(64)],
            numbers: vec![0.0; values],
            interpreted_values: vec![Value::Null; values],
            interpreted: 0,
        }
    }

    /// Evaluates every expression into `results`, which came from [`Program::results`].
    #[inline]
    pub fn run(&self, slots: &mut Slots, env: Env, results: &mut Results) {
        if let Some(code) = &self.code {
            self.islands
                .iter()
                .for_each(|island| island.fill(slots, env));
            let (kinds, numbers) = slots.plain();
            code.run(
                kinds,
                numbers,
                results.words.as_flattened_mut(),
                &mut results.numbers,
            );
        } else {
            for (words, chunk) in results.words.iter_mut().zip(self.exprs.chunks(64)) {
                words[DEFERS] = u64::MAX >> (64 - chunk.len());
            }
        }
        results.interpreted = 0;
        for word in 0..results.words.len() {
            if results.words[word][DEFERS] != 0 {
                self.interpret(word, slots, env, results);
            }
        }
    }

    fn interpret(&self, word: usize, slots: &Slots, env: Env, results: &mut Results) {
        let words = &mut results.words[word];
        words[PASSES] &= !words[DEFERS];
        words[FAILS] &= !words[DEFERS];
        for bit in ones(words[DEFERS]) {
            let expr = &self.exprs[word * 64 + bit];
            let verdict = match self.goal {
                Goal::Conditions => expr.passes(slots, env),
                Goal::Values => expr.evaluate(slots, env).map(|value| {
                    let passes = (expr.setting.dialect.grammar().condition)(&value);
                    results.interpreted_values[word * 64 + bit] = value;
                    passes.unwrap_or(false)
                }),
            };
            match verdict {
                Ok(passes) => words[PASSES] |= u64::from(passes) << bit,
                Err(_) => words[FAILS] |= 1 << bit,
            }
            results.interpreted += 1;
        }
    }

    /// An expression's value after a run for [`Goal::Values`]. Only the interpreter knows why one failed.
    pub fn outcome(&self, index: usize, results: &Results, slots: &Slots, env: Env) -> Outcome {
        results
            .value(index)
            .map_or_else(|| self.exprs[index].evaluate(slots, env), Ok)
    }
}

impl Results {
    /// A bit for each of 64 expressions that passed.
    #[inline]
    pub fn passing(&self, word: usize) -> u64 {
        self.words[word][PASSES] & !self.words[word][FAILS]
    }

    /// A bit for each of 64 expressions that gave an error.
    #[inline]
    pub fn failing(&self, word: usize) -> u64 {
        self.words[word][FAILS]
    }

    #[inline]
    fn bit(&self, which: usize, index: usize) -> bool {
        self.words[index / 64][which] >> (index % 64) & 1 != 0
    }

    /// Whether an expression passed; nothing if it gave an error.
    #[inline]
    pub fn verdict(&self, index: usize) -> Option<bool> {
        (!self.bit(FAILS, index)).then(|| self.bit(PASSES, index))
    }

    /// The kind and number of a value that machine code worked out, for [`Goal::Values`]. An error is absent.
    #[inline(always)]
    pub fn plain(&self, index: usize) -> Option<(u8, f64)> {
        let number = self.numbers[index];
        match () {
            _ if self.bit(FAILS, index) => Some((kind::ABSENT, 0.0)),
            _ if self.bit(DEFERS, index) || number.abs() > MAX_PLAIN => None,
            _ if self.bit(IS_NULL, index) => Some((kind::NULL, 0.0)),
            _ if self.bit(IS_BOOL, index) => Some((kind::BOOL, f64::from(self.bit(PASSES, index)))),
            _ => Some((kind::NUMBER, number)),
        }
    }

    /// An expression's value, for [`Goal::Values`]; nothing if it gave an error.
    #[inline]
    pub fn value(&self, index: usize) -> Option<Value> {
        Some(match () {
            _ if self.bit(FAILS, index) => return None,
            _ if self.bit(DEFERS, index) => self.interpreted_values[index].clone(),
            _ if self.bit(IS_NULL, index) => Value::Null,
            _ if self.bit(IS_BOOL, index) => Value::Bool(self.bit(PASSES, index)),
            _ => Value::Number(self.numbers[index]),
        })
    }
}
