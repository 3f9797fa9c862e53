//! A rule, as it was configured.

use ecow::EcoString;

use serde::Serialize;

use super::Summary;
use crate::engine::time::Period;
use crate::lang::{Env, Expr, Slots};

/// When a rule publishes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Emit {
    /// On each flip, retained.
    #[default]
    Change,
    /// For each message that passes.
    Match,
    Always,
}

#[derive(Clone, Debug)]
pub enum Trigger {
    When(Expr),
    /// No message for this many seconds.
    Silent(f64),
}

/// How grave an alarm is. The discriminants are stored.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Hash,
    PartialOrd,
    Ord,
    serde::Deserialize,
    Serialize,
    utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Info = 0,
    #[default]
    Warning = 1,
    Error = 2,
    Critical = 3,
}

impl Severity {
    pub const NAMED: [(&str, Severity); 4] = [
        ("info", Severity::Info),
        ("warning", Severity::Warning),
        ("error", Severity::Error),
        ("critical", Severity::Critical),
    ];

    pub fn name(self) -> &'static str {
        Severity::NAMED[self as usize].0
    }

    pub fn from_stored(number: u8) -> Severity {
        Severity::NAMED
            .get(usize::from(number))
            .map_or(Severity::Warning, |(_, severity)| *severity)
    }
}

/// A rule's `severity`.
#[derive(Clone, Debug)]
pub struct Severities {
    pub lowest: Severity,
    /// The others, each with its condition, gravest first.
    pub graver: Vec<(Severity, Expr)>,
}

impl Severities {
    /// The gravest whose condition passes. A condition that fails with an error keeps an alarm at its `present` one.
    pub fn judge(&self, present: Option<Severity>, slots: &Slots, env: Env) -> Severity {
        let decides = |(severity, condition): &(Severity, Expr)| match condition.passes(slots, env)
        {
            Ok(passes) => passes.then_some(*severity),
            Err(_) => present.filter(|present| present == severity),
        };
        self.graver.iter().find_map(decides).unwrap_or(self.lowest)
    }
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: EcoString,
    pub trigger: Trigger,
    /// Seconds for which `when` must hold; the key `for`.
    pub hold: f64,
    pub clear: Option<Expr>,
    pub repeat: Option<f64>,
    pub emit: Emit,
    pub values: Vec<(EcoString, Expr)>,
    /// Home Assistant's class of binary sensor.
    pub device_class: Option<String>,
    /// Which devices it is for.
    pub only: Option<Expr>,
    /// Its ticks; the keys `every` and `offset`.
    pub every: Option<Period>,
    /// Seconds for which the end of an alarm must hold.
    pub clear_for: f64,
    pub latch: bool,
    /// The names of the rules that suppress it.
    pub unless: Vec<EcoString>,
    pub severity: Option<Severities>,
    pub summary: Option<Summary>,
}

impl Rule {
    pub fn when(&self) -> Option<&Expr> {
        match &self.trigger {
            Trigger::When(expr) => Some(expr),
            Trigger::Silent(_) => None,
        }
    }

    pub fn silent(&self) -> Option<f64> {
        match self.trigger {
            Trigger::When(_) => None,
            Trigger::Silent(seconds) => Some(seconds),
        }
    }

    /// Whether messages are put to it. A `match` or `always` rule with `every` is judged on ticks alone.
    pub fn judges_messages(&self) -> bool {
        self.when().is_some() && (self.emit == Emit::Change || self.every.is_none())
    }

    /// Differs when an edit has made the rule's pending `for` meaningless. It is stored, so it must stay as it is.
    pub fn fingerprint(&self) -> u64 {
        let when = self.when().map_or(String::new(), |when| {
            format!("{} {}", when.setting.dialect, when.text)
        });
        xxhash_rust::xxh3::xxh3_64(format!("{when}\0{}", self.hold).as_bytes())
    }
}
