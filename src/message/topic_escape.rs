//! Percent-encoding of text that goes into a topic.

use std::borrow::Cow;
use std::fmt::Write;

/// Device text as one topic level.
pub fn escape_level(text: &str) -> Cow<'_, str> {
    // Brokers drop a client that publishes a control character or a noncharacter.
    let is_unsafe = |c: char| {
        matches!(c, '/' | '+' | '#' | '%' | '\u{FDD0}'..='\u{FDEF}')
            || c.is_control()
            || u32::from(c) & 0xFFFE == 0xFFFE
    };
    percent_encode(text, is_unsafe)
}

/// Percent-encodes the characters that `escape` under `[mqtt]` lists.
pub fn escape_listed<'a>(text: &'a str, listed: &str) -> Cow<'a, str> {
    percent_encode(text, |character| listed.contains(character))
}

#[inline]
fn percent_encode(text: &str, is_unsafe: impl Fn(char) -> bool + Copy) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut level = String::new();
    for character in text.chars() {
        if is_unsafe(character) {
            character
                .encode_utf8(&mut [0; 4])
                .bytes()
                .for_each(|byte| _ = write!(level, "%{byte:02X}"));
        } else {
            level.push(character);
        }
    }
    Cow::Owned(level)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn device_text_stays_one_level() {
        assert_eq!(escape_listed("van 1.a/b", " ."), "van%201%2Ea/b");
        assert_eq!(
            escape_level("a/b+#%\n\u{85}\u{FFFF} é"),
            "a%2Fb%2B%23%25%0A%C2%85%EF%BF%BF é"
        );
    }
}
