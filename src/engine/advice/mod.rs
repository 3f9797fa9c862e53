//! Finding what to advise. `casts` watches each message's kinds, `names` looks through a sample of messages, and
//! `newcomers` follows each device's first ones. `fleet` has what belongs to no one source.

mod casts;
pub mod fleet;
mod names;
mod newcomers;

use super::advisory::{Advice, Advisory};
use super::events::Incoming;
use super::ruleset::Source;
use crate::lang::Value;
use crate::message::Format;
pub use casts::{Casts, oddity};
pub use names::{Names, absent_field};
pub use newcomers::{FIRST_MESSAGES, Newcomers};

/// Telling a payload's format takes several parses, so it is tried on no more than these.
const MAX_GUESSES: u32 = 64;

/// What is watched for one source.
pub struct Adviser {
    pub casts: Casts,
    pub names: Names,
    pub newcomers: Newcomers,
    /// Of payloads that were read, and of those that were not.
    guesses: [u32; 2],
    has_unreadable_time: bool,
}

impl Adviser {
    pub fn new(source: &Source) -> Adviser {
        Adviser {
            casts: Casts::new(source),
            names: Names::new(source),
            newcomers: Newcomers::default(),
            guesses: [0; 2],
            has_unreadable_time: false,
        }
    }

    /// For a value of the time field that has given no time. One that reads, but cannot be believed, is a clock not yet set.
    #[cold]
    pub fn check_time(&mut self, source: &Source, written: &Value, advisory: &mut Advisory) {
        let is_readable = || {
            written.as_text() == Some("") || source.seconds(written, chrono_tz::UTC, 0.0).is_some()
        };
        if !self.has_unreadable_time && !is_readable() {
            self.has_unreadable_time = true;
            advisory.give(casts::unreadable_time(source, written));
        }
    }

    /// For a payload that the scanner has declined. Most bytes pass as text in some code page, and all as `hex`, so one
    /// that `is_read` may still be in another format.
    pub fn check_format(
        &mut self,
        source: &Source,
        message: &Incoming,
        is_read: bool,
        advisory: &mut Advisory,
    ) {
        let (format, guesses) = (
            &source.decoding.format,
            &mut self.guesses[usize::from(is_read)],
        );
        if *guesses >= MAX_GUESSES || message.payload.len() > 1 << 16 {
            return;
        }
        *guesses += 1;
        let Some(guess) = Format::guess(message.topic, message.payload) else {
            return;
        };
        let is_plain = match format {
            Format::Json => true,
            Format::Hex => guess == "json",
            // These two guesses only say that the bytes are in no format that describes itself.
            _ => !is_read && !["protobuf", "hex"].contains(&guess),
        };
        if is_plain && guess != format.name() {
            let topic = super::advisory::quoted(message.topic);
            let (looks, more) = match guess {
                "hex" => ("raw bytes", ", and read them with unpack()"),
                "protobuf" => (guess, ", with its `schema` and `message`"),
                _ => (guess, ""),
            };
            let seen = format!(
                "the payload on {topic} looks like {looks}, and the source reads {}",
                format.name()
            );
            let fix = format!("give the source format = \"{guess}\"{more}");
            advisory.give(Advice::new("format", guess, &seen, &fix).of_source(&source.name));
        }
    }
}
