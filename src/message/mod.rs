//! Topic patterns; payload bytes to slots; message time.

#[cfg(test)]
mod agreement;
mod decoder;
pub mod format;
mod keys;
mod names;
mod payload;
pub mod reading;
mod repair;
mod scanner;
pub mod time;
mod tokens;
mod topic;

pub use decoder::Decoder;
pub use format::Format;
pub use payload::{Malformed, messages, parse, unicode_encoding};
pub use repair::is_not_a_number;
pub use topic::{
    Captures, TopicFilter, escape_level, escape_listed, exact_subscriptions, subscriptions,
};
