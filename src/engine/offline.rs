//! The engine with its state in memory, as a replay, a test and the library run it.

use super::advisory::Logging;
use super::events::{Effects, Output};
use super::pipeline::Engine;
use super::ruleset::RuleSet;
use super::storage::MemoryStorage;

pub struct Offline {
    pub engine: Engine,
    storage: MemoryStorage,
    pub outputs: Vec<Output>,
}

impl Offline {
    pub fn new(rules: RuleSet, now: f64) -> Offline {
        let mut offline = Offline {
            engine: Engine::new(rules, now),
            storage: MemoryStorage::default(),
            outputs: Vec::new(),
        };
        offline.engine.never_save();
        offline.engine.log_advice(Logging::AsFound);
        offline
            .with(Engine::restore)
            .expect("empty storage holds nothing damaged");
        offline
    }

    #[inline]
    pub fn with<T>(&mut self, call: impl FnOnce(&mut Engine, &mut Effects) -> T) -> T {
        call(
            &mut self.engine,
            &mut Effects {
                outputs: &mut self.outputs,
                storage: &mut self.storage,
            },
        )
    }
}
