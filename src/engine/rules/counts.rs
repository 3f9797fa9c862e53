//! Each rule's counts, kept at a few operations for each 64 rules.

use crate::engine::ruleset::Source;
use crate::engine::stats::RuleStats;
use crate::engine::time::DeviceIndex;
use crate::lang::ones;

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
        for (power, plane) in self.0.iter().enumerate() {
            ones(*plane).for_each(|bit| add(bit, 1 << power));
        }
    }
}

pub struct Counts {
    /// Without what is still in the tallies.
    pub rules: Vec<RuleStats>,
    /// The devices for which an alarm stands, so that listing alarms walks no others.
    pub with_alarms: indexmap::IndexSet<DeviceIndex, foldhash::fast::RandomState>,
    /// Matches and errors, for each 64 rules.
    tallies: Vec<[Tally; 2]>,
    /// How many messages the tallies hold.
    tallied: u8,
}

impl Counts {
    pub fn new(source: &Source) -> Counts {
        let rules = source.rules.iter().map(|rule| RuleStats {
            name: rule.name.clone(),
            ..RuleStats::default()
        });
        Counts {
            rules: rules.collect(),
            with_alarms: Default::default(),
            tallies: vec![Default::default(); source.compiled.masks.len()],
            tallied: 0,
        }
    }

    /// Counts the verdicts of 64 rules. Call [`Counts::end_message`] after the last word.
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
            fold(&self.tallies, self.tallied, &mut self.rules);
            self.tallies.fill(Default::default());
            self.tallied = 0;
        }
    }

    /// No verdict stands for an error.
    pub fn count_tick(&mut self, rule: usize, verdict: Option<bool>) {
        let stats = &mut self.rules[rule];
        stats.evaluations += 1;
        stats.matches += u64::from(verdict == Some(true));
        stats.errors += u64::from(verdict.is_none());
    }

    pub fn set_has_alarms(&mut self, device: DeviceIndex, has_alarms: bool) {
        if has_alarms {
            self.with_alarms.insert(device);
        } else {
            self.with_alarms.swap_remove(&device);
        }
    }

    pub fn flip(&mut self, rule: usize, result: bool) {
        let stats = &mut self.rules[rule];
        stats.flips += 1;
        stats.firing = if result {
            stats.firing + 1
        } else {
            stats.firing - 1
        };
    }

    pub fn snapshot(&self) -> Vec<RuleStats> {
        let mut rules = self.rules.clone();
        fold(&self.tallies, self.tallied, &mut rules);
        rules
    }

    /// Each rule goes on from the counts of the old one of its name. Who is firing is counted afresh.
    pub fn continue_from(&mut self, old: &Counts) {
        let mut old: foldhash::HashMap<_, _> = old
            .snapshot()
            .into_iter()
            .map(|rule| (rule.name.clone(), rule))
            .collect();
        for rule in &mut self.rules {
            if let Some(old) = old.remove(&rule.name) {
                *rule = RuleStats {
                    firing: rule.firing,
                    ..old
                };
            }
        }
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
