//! TOML and JSON files as one tree, in which every key and value knows its place.

use std::rc::Rc;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};

use crate::lang::{Diagnostic, Span, Value};

#[derive(Debug)]
pub struct Item {
    pub span: Span,
    pub content: Content,
}

#[derive(Debug)]
pub enum Content {
    Scalar(Value),
    List(Vec<Rc<Item>>),
    /// Keys, which are text, and their values, in the order they were written.
    Table(Vec<(Rc<Item>, Rc<Item>)>),
}

impl Item {
    pub fn new(span: Span, content: Content) -> Rc<Item> {
        Rc::new(Item { span, content })
    }

    /// A tree that was worked out from the text at `span`, which is then the place of all its parts.
    pub fn of_value(span: Span, value: &Value) -> Rc<Item> {
        let part = |value: &Value| Item::of_value(span.clone(), value);
        let content = match value {
            Value::List(items) => Content::List(items.iter().map(part).collect()),
            Value::Map(members) => {
                let member = |(key, value): (&ecow::EcoString, _)| {
                    (part(&Value::Text(key.clone())), part(value))
                };
                Content::Table(members.iter().map(member).collect())
            }
            scalar => Content::Scalar(scalar.clone()),
        };
        Item::new(span, content)
    }

    pub fn as_text(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar(value) => value.as_text(),
            _ => None,
        }
    }

    pub fn to_value(&self) -> Value {
        match &self.content {
            Content::Scalar(value) => value.clone(),
            Content::List(items) => items
                .iter()
                .map(|item| item.to_value())
                .collect::<Vec<_>>()
                .into(),
            Content::Table(members) => members
                .iter()
                .map(|(key, item)| (key.as_text().unwrap_or_default(), item.to_value()))
                .collect(),
        }
    }
}

pub fn parse_toml(text: &str) -> Result<Rc<Item>, Vec<Diagnostic>> {
    let (table, errors) = DeTable::parse_recoverable(text);
    let mut faults: Vec<Diagnostic> = errors.iter().map(|error| toml_fault(text, error)).collect();
    let root = Item::new(0..0, toml_table(table.get_ref(), &mut faults));
    // One slip confuses the parser for the rest of its line.
    faults.sort_by_key(|fault| fault.span.start);
    faults.dedup_by_key(|fault| {
        text[..text.floor_char_boundary(fault.span.start)]
            .matches('\n')
            .count()
    });
    if faults.is_empty() {
        Ok(root)
    } else {
        Err(faults)
    }
}

fn toml_fault(text: &str, error: &toml::de::Error) -> Diagnostic {
    let fault = Diagnostic::new(error.span().unwrap_or(0..0), error.message());
    let start = text[..text.floor_char_boundary(fault.span.start)]
        .rfind('\n')
        .map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    if line.contains(['“', '”', '„', '‘', '’']) {
        fault.help("write straight quotes, as a plain text editor does")
    } else if line.contains('\u{a0}') {
        fault.help("the line holds a no-break space; write a plain one")
    } else if error.message().contains("escape") {
        fault.help("text with backslashes goes in single quotes")
    } else {
        fault
    }
}

fn toml_table(table: &DeTable, faults: &mut Vec<Diagnostic>) -> Content {
    let mut members: Vec<_> = table
        .iter()
        .map(|(key, value)| {
            let key = Item::new(key.span(), Content::Scalar(Value::from(&**key.get_ref())));
            (key, toml_item(value, faults))
        })
        .collect();
    members.sort_by_key(|(key, _)| key.span.start);
    Content::Table(members)
}

fn toml_item(value: &toml::Spanned<DeValue>, faults: &mut Vec<Diagnostic>) -> Rc<Item> {
    let scalar = match value.get_ref() {
        DeValue::Table(table) => return Item::new(value.span(), toml_table(table, faults)),
        DeValue::Array(items) => {
            return Item::new(
                value.span(),
                Content::List(items.iter().map(|item| toml_item(item, faults)).collect()),
            );
        }
        DeValue::String(text) => Some(Value::from(&**text)),
        DeValue::Boolean(flag) => Some(Value::Bool(*flag)),
        DeValue::Datetime(time) => Some(time.to_string().into()),
        DeValue::Float(number) => crate::lang::text::decimal(number.as_str()).map(Value::Number),
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix())
            .ok()
            .and_then(|number| {
                Some(Value::integer(
                    number < 0,
                    number.unsigned_abs().try_into().ok()?,
                ))
            }),
    };
    if scalar.is_none() {
        faults.push(
            Diagnostic::new(value.span(), "the number is out of range")
                .help("write a finite one, or text"),
        );
    }
    Item::new(value.span(), Content::Scalar(scalar.unwrap_or_default()))
}

pub fn parse_json(text: &str) -> Result<Rc<Item>, Vec<Diagnostic>> {
    // The first pass finds every fault, deep nesting among them, with its place in the whole text.
    let parsed = Value::from_json(text).and_then(|_| json_item(text, serde_json::from_str(text)?));
    parsed.map_err(|error| {
        let line: usize = text
            .split_inclusive('\n')
            .take(error.line().saturating_sub(1))
            .map(str::len)
            .sum();
        let at = (line + error.column().saturating_sub(1)).min(text.len());
        let message = error.to_string();
        let cause = message
            .rsplit_once(" at line ")
            .map_or(&*message, |(cause, _)| cause);
        vec![Diagnostic::new(
            at..at + 1,
            format!("this is not JSON: {cause}"),
        )]
    })
}

fn json_item(whole: &str, raw: &RawValue) -> serde_json::Result<Rc<Item>> {
    let text = raw.get();
    let start = text.as_ptr().addr() - whole.as_ptr().addr();
    let content = match text.as_bytes()[0] {
        b'[' => {
            let items: Vec<&RawValue> = serde_json::from_str(text)?;
            Content::List(
                items
                    .into_iter()
                    .map(|item| json_item(whole, item))
                    .collect::<Result<_, _>>()?,
            )
        }
        b'{' => {
            let Members(members) = serde_json::from_str(text)?;
            let members = members
                .into_iter()
                .map(|(key, item)| Ok((json_item(whole, key)?, json_item(whole, item)?)));
            Content::Table(members.collect::<serde_json::Result<_>>()?)
        }
        _ => Content::Scalar(Value::from_json(text)?),
    };
    Ok(Item::new(start..start + text.len(), content))
}

struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Members<'a>, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Members<'a>;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut access: A) -> Result<Members<'a>, A::Error> {
        while let Some(member) = access.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Where a byte of a string's value stands in the quoted string as written, in TOML or JSON.
pub fn offset_in_literal(literal: &str, offset: usize) -> usize {
    let quotes = if literal.starts_with("\"\"\"") || literal.starts_with("'''") {
        3
    } else {
        1
    };
    let mut rest = literal.get(quotes..).unwrap_or_default();
    if quotes == 3 {
        rest = rest
            .strip_prefix("\r\n")
            .or_else(|| rest.strip_prefix('\n'))
            .unwrap_or(rest);
    }
    let mut passed = 0;
    while let Some(first) = rest.chars().next().filter(|_| passed < offset) {
        let escape = rest.strip_prefix('\\').filter(|_| literal.starts_with('"'));
        let coded = |digits: usize| {
            let code = rest
                .get(2..2 + digits)
                .and_then(|hex| u32::from_str_radix(hex, 16).ok());
            // Each half of a surrogate pair stands for two of the character's four bytes.
            (
                2 + digits,
                code.and_then(char::from_u32).map_or(2, char::len_utf8),
            )
        };
        let (written, meant) = match escape.and_then(|escape| escape.chars().next()) {
            None => (first.len_utf8(), first.len_utf8()),
            Some('x') => coded(2),
            Some('u') => coded(4),
            Some('U') => coded(8),
            Some(next) if next.is_whitespace() => (rest.len() - rest[1..].trim_start().len(), 0),
            Some(_) => (2, 1),
        };
        rest = rest.get(written..).unwrap_or_default();
        passed += meant;
    }
    literal.len() - rest.len()
}
