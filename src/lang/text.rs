//! Text helpers that are the same for everyone.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const RESERVED_IN_URLS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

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
    text.chars()
        .map(|c| {
            if c.is_control() {
                c.escape_default().collect()
            } else {
                String::from(c)
            }
        })
        .collect()
}

/// JSON for a terminal, which obeys some control characters that JSON need not escape.
pub fn printable_json(json: &[u8]) -> Cow<'_, [u8]> {
    // In UTF-8 each of them starts with this byte.
    if memchr::memchr(0xC2, json).is_none() {
        return Cow::Borrowed(json);
    }
    let escaped = |c: char| {
        if c > '~' && c.is_control() {
            format!("\\u{:04x}", u32::from(c))
        } else {
            c.into()
        }
    };
    String::from_utf8_lossy(json)
        .chars()
        .map(escaped)
        .collect::<String>()
        .into_bytes()
        .into()
}

/// Trimmed decimal text, with an optional sign, fraction and exponent, as a finite number.
pub fn decimal(text: &str) -> Option<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}

/// The same as a value, where a 64-bit integer keeps every digit.
pub fn number(text: &str) -> Option<super::Value> {
    let text = text.trim();
    let (negative, digits) = text
        .strip_prefix('-')
        .map_or((false, text), |digits| (true, digits));
    match digits.parse() {
        Ok(magnitude) if !(negative && digits.starts_with('+')) => {
            Some(super::Value::integer(negative, magnitude))
        }
        _ => decimal(text).map(super::Value::Number),
    }
}

/// Longer text is never read as a number or a keyword, so a cast costs little whatever a device sends.
pub const MAX_WORD_BYTES: usize = 1024;

/// [`decimal`], for a cast.
pub fn short_decimal(text: &str) -> Option<f64> {
    decimal(Some(text).filter(|text| text.len() <= MAX_WORD_BYTES)?)
}

/// The control character that a backslash makes of `n`, `r` or `t`.
pub fn control_escape(letter: char) -> Option<char> {
    [('n', '\n'), ('r', '\r'), ('t', '\t')]
        .into_iter()
        .find_map(|(known, control)| (known == letter).then_some(control))
}

/// Up to `count` characters after the first `skipped`.
pub fn characters(text: &str, skipped: usize, count: usize) -> &str {
    let offset = |text: &str, count| {
        text.char_indices()
            .nth(count)
            .map_or(text.len(), |(at, _)| at)
    };
    let rest = &text[offset(text, skipped)..];
    &rest[..offset(rest, count)]
}

/// The pieces between separators. An empty separator gives each character.
pub fn pieces<'a>(text: &'a str, separator: &str) -> impl Iterator<Item = &'a str> {
    text.split(separator)
        .filter(move |piece| !(piece.is_empty() && separator.is_empty()))
}

/// Each word with a capital and then lower case. What `ends_word` picks stands between words.
pub fn proper(text: &str, ends_word: fn(char) -> bool) -> String {
    let word = |word: &str| {
        let (start, rest) = word.split_at(word.find(char::is_alphanumeric).unwrap_or(word.len()));
        let (first, rest) = rest.split_at(rest.ceil_char_boundary(rest.len().min(1)));
        [start, &first.to_uppercase(), &rest.to_lowercase()].concat()
    };
    text.split_inclusive(ends_word).map(word).collect()
}
