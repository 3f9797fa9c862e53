//! The engine with its state in memory, as a replay, a test and the library run it.

use super::advisory::Logging;
use super::events::{Effects, Incoming, Output};
use super::pipeline::Engine;
use super::ruleset::RuleSet;
use super::storage::MemoryStorage;

pub struct Offline {
    pub engine: Engine,
    storage: MemoryStorage,
    pub outputs: Vec<Output>,
    /// Whether the broker would send back some of what a route publishes.
    reads_own_routes: bool,
}

impl Offline {
    pub fn new(rules: RuleSet, now: f64) -> Offline {
        let mut offline = Offline {
            reads_own_routes: rules.reads_own_routes(),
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

    /// Takes a message, and like a broker feeds back what routes publish.
    #[inline(always)]
    pub fn ingest(&mut self, message: &Incoming) {
        if self.reads_own_routes {
            message
                .arrived
                .into_iter()
                .for_each(|arrived| self.advance(arrived));
            self.feeding_back(|engine, effects| engine.ingest(message, effects));
        } else {
            self.with(|engine, effects| engine.ingest(message, effects));
        }
    }

    /// Lets time pass. What a timer makes a route publish is fed back at that timer's time.
    pub fn advance(&mut self, now: f64) {
        while self.reads_own_routes
            && let Some(due) = self
                .engine
                .next_timer()
                .filter(|due| (self.engine.now()..now).contains(due))
        {
            let before = self.engine.now();
            self.feeding_back(|engine, effects| engine.advance(due, effects));
            if due <= before && self.engine.next_timer() == Some(due) {
                break;
            }
        }
        self.feeding_back(|engine, effects| engine.advance(now, effects));
    }

    /// As [`Offline::with`]. A configuration whose routes could feed themselves is refused, so this ends.
    pub fn feeding_back<T>(&mut self, call: impl FnOnce(&mut Engine, &mut Effects) -> T) -> T {
        let mut next = self.outputs.len();
        let result = self.with(call);
        while let Some(output) = self.outputs.get(next).filter(|_| self.reads_own_routes) {
            next += 1;
            // The engine passes over its own events, but for metadata.
            if let Output::Publish(message) = output.clone() {
                let arrived = Some(self.engine.now());
                let message = Incoming {
                    topic: &message.topic,
                    payload: &message.payload,
                    retained: false,
                    arrived,
                    user_properties: &message.user_properties,
                };
                self.with(|engine, effects| engine.ingest(&message, effects));
            }
        }
        result
    }
}
