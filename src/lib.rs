//! A streaming telemetry rule engine: MQTT in, rules as machine code, results, webhooks and boards out.
//!
//! Most people want the `telerule` command. The library offers three of its parts:
//!
//! - [`Engine`] runs a configuration over messages that you bring, with no network and no state folder;
//! - [`Expression`] evaluates one expression, in any [`Dialect`];
//! - [`board`] draws split-flap templates, and has what an editor of them needs.
//!
//! ```
//! let mut engine = telerule::Engine::from_toml(
//!     r#"
//!     [[source]]
//!     name = "fleet"
//!     topic = "fleet/{device}/telemetry"
//!
//!     [[rule]]
//!     name = "speeding"
//!     when = "position.speed > 90"
//!     for = "30s"
//!     "#,
//! )?;
//! let noon = 1_767_614_400.0;
//! assert!(engine.ingest("fleet/van-1/telemetry", br#"{"position.speed": 104}"#, noon).is_empty());
//! let events = engine.advance(noon + 30.0);
//! assert_eq!(events[0].topic, "telerule/rule/speeding/van-1");
//! # Ok::<(), telerule::Error>(())
//! ```

// Imports point one way: cli → daemon → config → engine → board, message → lang → the jit crate.
pub mod board;
mod cli;
mod config;
mod daemon;
mod engine;
mod lang;
mod library;
mod message;
mod packs;

#[doc(hidden)]
pub use cli::main as command_line;
pub use lang::Dialect;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use library::internals;
pub use library::{Engine, Error, Event, Expression};
