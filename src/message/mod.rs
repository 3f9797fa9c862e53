//! Topic patterns; payload bytes to slots; message time.

#[cfg(test)]
mod agreement;
mod conversions;
mod decoder;
mod each;
pub mod format;
mod keys;
mod names;
mod options;
mod payload;
pub mod reading;
mod repair;
mod scanner;
pub mod time;
mod tokens;
mod topic;
mod topic_escape;

pub use conversions::{Conversions, Oddity};
pub use decoder::Decoder;
pub use format::Format;
pub use options::DecodeOptions;
pub use payload::{Malformed, is_binary, messages, parse, shown, unicode_encoding, without_fields};
pub use repair::is_not_a_number;
pub use topic::{Captures, TopicFilter, TopicPattern, exact_subscriptions, subscriptions};
pub use topic_escape::{escape_level, escape_listed};
