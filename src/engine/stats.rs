//! What the engine has counted.

use ecow::EcoString;

use super::rejection::Reason;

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
    /// Times that a device's clock was found to be wrong.
    pub wrong_clocks: u64,
    /// By `forget`, by hand, or to make room for new ones.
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

#[derive(Clone, Debug, Default)]
pub struct CalculatorStats {
    pub key: EcoString,
    /// Events of each kind.
    pub created: u64,
    pub updated: u64,
    pub deleted: u64,
    /// Times that messages were run again.
    pub recalculations: u64,
    /// Late messages from before its history.
    pub too_old: u64,
    /// Times that a counter reached the limit of what it may gather.
    pub truncated: u64,
}

impl SourceStats {
    /// Counts a run of so many expressions, of which the interpreter ran `interpreted`.
    #[inline]
    pub fn count_evaluations(&mut self, expressions: usize, interpreted: u64) {
        self.jit_evaluations += expressions as u64 - interpreted;
        self.interpreter_evaluations += interpreted;
    }
}
