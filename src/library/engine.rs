//! The engine, with its state in memory.

use std::fmt;
use std::path::Path;

use super::{Error, error};
use crate::config::{self, Config, Faults, File, Options, Purpose};
use crate::engine::{self, Incoming, Offline, Output};

/// Runs a configuration's sources, rules, calculators, routes and boards, as `telerule replay` does.
///
/// It keeps its state in memory and calls no webhook. Times are UNIX seconds, and it knows only those that it is told.
pub struct Engine(Offline);

/// A message that the daemon would publish.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// Such as `telerule/rule/speeding/van-1`.
    pub topic: String,
    /// JSON, unless a route passes on something else. An empty one clears what the broker retains.
    pub payload: Vec<u8>,
    /// Whether the broker should retain it.
    pub retain: bool,
}

impl Engine {
    /// Loads a TOML file, or a folder whose `*.toml` files are merged. The error lists every fault.
    pub fn load(path: impl AsRef<Path>) -> Result<Engine, Error> {
        Engine::new(config::load(path.as_ref(), &Options::new(Purpose::Offline)))
    }

    /// The same from text. Paths in it count from the current folder.
    pub fn from_toml(text: &str) -> Result<Engine, Error> {
        let file = File {
            path: "telerule.toml".into(),
            text: text.into(),
        };
        Engine::new(config::load_files(
            vec![file],
            &Options::new(Purpose::Offline),
        ))
    }

    fn new(config: Result<Config, Faults>) -> Result<Engine, Error> {
        let config = config.map_err(error)?;
        config
            .warnings
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        Ok(Engine(Offline::new(config.rules, super::now())))
    }

    /// The MQTT filters that cover all it reads. No two overlap.
    pub fn subscriptions(&self) -> Vec<String> {
        self.0.engine.rules().subscriptions()
    }

    /// Takes a message that arrived at `now`, and gives the events that it and the time since the last call cause.
    pub fn ingest(&mut self, topic: &str, payload: &[u8], now: f64) -> Vec<Event> {
        let message = Incoming {
            topic,
            payload,
            arrived: Some(now),
            ..Incoming::default()
        };
        self.0
            .with(|engine, effects| engine.ingest(&message, effects));
        self.events()
    }

    /// Lets time pass without a message.
    pub fn advance(&mut self, now: f64) -> Vec<Event> {
        self.0.with(|engine, effects| engine.advance(now, effects));
        self.events()
    }

    /// The time by which to call [`Engine::advance`], if no message comes first.
    pub fn next_due(&self) -> Option<f64> {
        self.0.engine.next_due()
    }

    /// Ends the input, and gives the events that were held back.
    pub fn finish(mut self) -> Vec<Event> {
        self.0.with(engine::Engine::finish);
        self.events()
    }

    #[inline]
    fn events(&mut self) -> Vec<Event> {
        let mut events = Vec::new();
        for output in self.0.outputs.drain(..) {
            match output {
                Output::Publish(it) => events.push(Event {
                    topic: it.topic,
                    payload: it.payload,
                    retain: it.retain,
                }),
                Output::Notice(advice) => tracing::warn!("{advice}"),
                Output::Call(_) | Output::Grid { .. } => {}
            }
        }
        events
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Engine")
            .field("subscriptions", &self.subscriptions())
            .finish_non_exhaustive()
    }
}
