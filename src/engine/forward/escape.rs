//! Device text stays text, wherever it is written.

use crate::lang::Value;
use crate::lang::text::{json_escaped, url_encoded};
use crate::message::{escape_level, escape_listed};

/// What a template's result will be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Context {
    Topic,
    /// Also a form's body.
    Url,
    Header,
    Json,
    Text,
}

/// Puts together the author's text, as it is, and values, escaped for the place that they fall in.
pub struct Escaper {
    context: Context,
    pub output: String,
    in_string: bool,
    after_backslash: bool,
}

impl Escaper {
    pub fn new(context: Context) -> Escaper {
        Escaper {
            context,
            output: String::new(),
            in_string: false,
            after_backslash: false,
        }
    }

    pub fn literal(&mut self, text: &str) {
        for byte in text.bytes() {
            self.in_string ^= byte == b'"' && !self.after_backslash;
            self.after_backslash = byte == b'\\' && !self.after_backslash;
        }
        self.output.push_str(text);
    }

    /// Percent-encodes more characters in what has been written from `start` on.
    pub fn escape_listed_from(&mut self, start: usize, listed: &str) {
        if !listed.is_empty() {
            let escaped = escape_listed(&self.output[start..], listed).into_owned();
            self.output.replace_range(start.., &escaped);
        }
    }

    /// For a value that the message lacks.
    pub fn absent(&mut self) {
        self.value(&Value::Null, "", None);
    }

    /// `text` is how the dialect writes the value. What its outermost call has escaped for this place is left alone.
    pub fn value(&mut self, value: &Value, text: &str, outermost_call: Option<&str>) {
        if self.context == Context::Json
            && self.in_string
            && std::mem::take(&mut self.after_backslash)
        {
            // Left alone, it would escape the backslash that escapes the value's first quote.
            self.output.push('\\');
        }
        let output = &mut self.output;
        match (self.context, outermost_call) {
            (Context::Topic | Context::Url, Some("urlencode")) | (Context::Text, _) => {
                output.push_str(text)
            }
            (Context::Topic, _) => output.push_str(&escape_level(text)),
            (Context::Url, _) => output.push_str(&url_encoded(text)),
            (Context::Header, _) => {
                output.extend(text.chars().map(|c| if c.is_control() { ' ' } else { c }))
            }
            (Context::Json, Some("strescape")) if self.in_string => output.push_str(text),
            (Context::Json, Some("strescape")) => output.extend(["\"", text, "\""]),
            (Context::Json, _) if self.in_string => output.push_str(&json_escaped(text)),
            (Context::Json, _) => output.push_str(&value.to_json()),
        }
    }
}
