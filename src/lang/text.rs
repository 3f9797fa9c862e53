//! Text helpers that are the same for everyone.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const RESERVED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Percent-encodes all but `A-Za-z0-9-._~`.
pub fn url_encoded(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, RESERVED_IN_URLS).into()
}

/// The inside of a JSON string that holds `text`.
pub fn json_escaped(text: &str) -> String {
    let quoted = serde_json::to_string(text).expect("text has a JSON form");
    quoted[1..quoted.len() - 1].to_owned()
}

/// Text for a terminal or a log, with control characters spelt out.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(char::is_control) {
        return Cow::Borrowed(text);
    }
    text.chars().map(|c| if c.is_control() { c.escape_default().collect() } else { String::from(c) }).collect()
}

/// Trimmed decimal text, with an optional sign, fraction and exponent, as a finite number.
pub fn decimal(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

/// The same as a value, where a 64-bit integer keeps every digit.
pub fn number(text: &str) -> Option<super::Value> {
    let text = text.trim();
    let (negative, digits) = text.strip_prefix('-').map_or((false, text), |digits| (true, digits));
    match digits.parse() {
        Ok(magnitude) if !(negative && digits.starts_with('+')) => Some(super::Value::integer(negative, magnitude)),
        _ => decimal(text).map(super::Value::Number),
    }
}
