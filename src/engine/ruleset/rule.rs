//! A rule, as it was configured.

use ecow::EcoString;

use crate::lang::Expr;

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

    /// Differs when an edit has made the rule's pending `for` meaningless. It is stored, so it must stay as it is.
    pub fn fingerprint(&self) -> u64 {
        let when = self.when().map_or(String::new(), |when| {
            format!("{} {}", when.setting.dialect, when.text)
        });
        xxhash_rust::xxh3::xxh3_64(format!("{when}\0{}", self.hold).as_bytes())
    }
}
