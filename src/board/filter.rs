//! The filters of `{{path|filter}}`.

use crate::lang::board::{MAX_WIDTH, zero_padded};
use crate::lang::text::characters;

pub const NAMES: [&str; 6] = ["upper", "lower", "pad", "truncate", "zeropad", "wrap"];

#[derive(Clone, Copy, Debug)]
pub enum Filter {
    Upper,
    Lower,
    Pad(i64),
    Truncate(i64),
    ZeroPad(i64),
}

impl Filter {
    pub fn parse(text: &str) -> Option<Filter> {
        let (name, argument) = text.split_once(':').unwrap_or((text, ""));
        let count = argument.trim().parse().ok();
        match name.trim().to_ascii_lowercase().as_str() {
            "upper" => Some(Filter::Upper),
            "lower" => Some(Filter::Lower),
            "pad" => count.map(Filter::Pad),
            "truncate" => count.map(Filter::Truncate),
            "zeropad" => count.map(Filter::ZeroPad),
            _ => None,
        }
    }

    pub fn apply(self, text: &str) -> String {
        let width = |count: i64| count.clamp(0, MAX_WIDTH as i64) as usize;
        match self {
            Filter::Upper => text.to_uppercase(),
            Filter::Lower => text.to_lowercase(),
            Filter::Pad(count) => {
                format!("{:width$}", truncated(text, count), width = width(count))
            }
            Filter::Truncate(count) => truncated(text, count).to_owned(),
            Filter::ZeroPad(count) => zero_padded(text, width(count)),
        }
    }
}

/// A negative count drops that many characters from the end.
fn truncated(text: &str, count: i64) -> &str {
    let magnitude = usize::try_from(count.unsigned_abs()).unwrap_or(usize::MAX);
    characters(
        text,
        0,
        if count < 0 {
            text.chars().count().saturating_sub(magnitude)
        } else {
            magnitude
        },
    )
}
