//! The public library: thin wrappers, so that the inside stays free to change.

mod engine;
mod expression;
#[cfg(feature = "internals")]
pub mod internals;

pub use engine::{Engine, Event};
pub use expression::Expression;

/// Why something could not be loaded, compiled or evaluated. It displays the place, the cause and any known fix.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

fn error(cause: impl ToString) -> Error {
    Error(cause.to_string())
}

fn now() -> f64 {
    chrono::Utc::now().timestamp_micros() as f64 / 1e6
}
