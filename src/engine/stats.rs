//! What the engine has counted.

use ecow::EcoString;

use super::calculator::CalculatorStats;
use super::{Engine, Reason, Source};
use crate::lang::ones;

/// Counts since the process started. A rule or a source that keeps its name keeps them through a reload.
#[derive(Clone, Debug, Default)]
pub struct Stats {
    pub sources: Vec<SourceStats>,
    /// Payloads on the metadata topic that were refused, by [`Reason`].
    pub metadata_rejected: [u64; Reason::ALL.len()],
    /// Messages that routes and webhooks skipped for their size.
    pub unforwarded: u64,
}

#[derive(Clone, Debug, Default)]
pub struct SourceStats {
    pub name: EcoString,
    pub devices: usize,
    /// All that came, whatever became of it.
    pub messages: u64,
    /// By [`Reason`].
    pub rejected: [u64; Reason::ALL.len()],
    pub late: u64,
    pub repeats: u64,
    /// Idle devices that made room for new ones.
    pub forgotten: u64,
    /// Messages with a value that was too large to remember.
    pub unremembered: u64,
    pub jit_evaluations: u64,
    pub interpreter_evaluations: u64,
    /// In the order of the source's rules.
    pub rules: Vec<RuleStats>,
    pub calculators: Vec<CalculatorStats>,
}

#[derive(Clone, Debug, Default)]
pub struct RuleStats {
    pub name: EcoString,
    /// Messages that it has judged.
    pub evaluations: u64,
    /// Messages that passed `when`; for a `silent` rule, silences.
    pub matches: u64,
    pub errors: u64,
    pub flips: u64,
    /// Devices for which the result is now true.
    pub firing: u64,
}

/// 64 counters that take a whole mask at once: plane `n` holds bit `n` of each.
#[derive(Clone, Copy, Default)]
struct Tally([u64; 8]);

impl Tally {
    #[inline]
    fn add(&mut self, mut carry: u64) {
        for plane in &mut self.0 {
            (*plane, carry) = (*plane ^ carry, *plane & carry);
        }
    }

    fn each(&self, mut add: impl FnMut(usize, u64)) {
        self.0
            .iter()
            .enumerate()
            .for_each(|(power, plane)| ones(*plane).for_each(|bit| add(bit, 1 << power)));
    }
}

pub struct Counters {
    /// Without what is still in the tallies.
    pub totals: SourceStats,
    /// Matches and errors, for each 64 rules.
    tallies: Vec<[Tally; 2]>,
    tallied: u8,
}

impl Counters {
    pub fn new(source: &Source) -> Counters {
        let rules = source.rules.iter().map(|rule| RuleStats {
            name: rule.name.clone(),
            ..RuleStats::default()
        });
        let totals = SourceStats {
            name: source.name.clone(),
            rules: rules.collect(),
            ..SourceStats::default()
        };
        Counters {
            totals,
            tallies: vec![Default::default(); source.compiled.masks.len()],
            tallied: 0,
        }
    }

    /// Counts the verdicts of 64 rules. Call [`Counters::end_message`] after the last word.
    #[inline]
    pub fn tally(&mut self, word: usize, passing: u64, failing: u64) {
        let [matches, errors] = &mut self.tallies[word];
        matches.add(passing);
        if failing != 0 {
            errors.add(failing);
        }
    }

    #[inline]
    pub fn end_message(&mut self) {
        self.tallied += 1;
        if self.tallied == u8::MAX {
            fold(&self.tallies, self.tallied, &mut self.totals.rules);
            self.tallies.fill(Default::default());
            self.tallied = 0;
        }
    }

    #[inline]
    pub fn evaluated(&mut self, expressions: usize, interpreted: u64) {
        self.totals.jit_evaluations += expressions as u64 - interpreted;
        self.totals.interpreter_evaluations += interpreted;
    }

    fn snapshot(&self) -> SourceStats {
        let mut stats = self.totals.clone();
        fold(&self.tallies, self.tallied, &mut stats.rules);
        stats
    }

    /// Goes on from the counts of the same source before a reload.
    pub fn continue_from(&mut self, old: &Counters) {
        let old = old.snapshot();
        let by_name: foldhash::HashMap<_, _> =
            old.rules.iter().map(|rule| (&rule.name, rule)).collect();
        let carried = |new: &RuleStats| RuleStats {
            firing: 0,
            ..(*by_name.get(&new.name).unwrap_or(&new)).clone()
        };
        self.totals = SourceStats {
            rules: self.totals.rules.iter().map(carried).collect(),
            ..old.clone()
        };
    }
}

fn fold(tallies: &[[Tally; 2]], messages: u8, rules: &mut [RuleStats]) {
    rules
        .iter_mut()
        .for_each(|rule| rule.evaluations += u64::from(messages));
    for ([matches, errors], rules) in tallies.iter().zip(rules.chunks_mut(64)) {
        matches.each(|bit, count| rules[bit].matches += count);
        errors.each(|bit, count| rules[bit].errors += count);
    }
}

impl Engine {
    /// A copy of the counts, which takes time in proportion to the number of rules.
    pub fn stats(&self) -> Stats {
        let sources = self
            .fleets
            .iter()
            .enumerate()
            .map(|(source, fleet)| SourceStats {
                devices: fleet.devices.len(),
                calculators: self.calculator_stats(source),
                ..fleet.counters.snapshot()
            });
        Stats {
            sources: sources.collect(),
            metadata_rejected: self.metadata.rejected,
            unforwarded: self.unforwarded,
        }
    }
}
