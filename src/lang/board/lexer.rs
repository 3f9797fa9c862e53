//! The board dialect's tokens.

use super::phrase::Phrase;
use crate::lang::tokens::leading;
use crate::lang::{Diagnostic, Value, text};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Literal(Value),
    Name(&'a str),
    Symbol(&'static str),
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 20] = [
    "||", "&&", "==", "!=", "<>", "<=", ">=", "=", "<", ">", "!", "&", "+", "-", "*", "/", "%",
    "(", ")", ",",
];

pub fn scan(rest: &str, at: usize) -> Result<(Token<'_>, usize), Diagnostic> {
    if rest.starts_with('"') {
        return string(rest).ok_or_else(|| {
            Diagnostic::new(at..at + rest.len(), "Unclosed text").help("end it with \"")
        });
    }
    if rest
        .strip_prefix('.')
        .unwrap_or(rest)
        .starts_with(|c: char| c.is_ascii_digit())
    {
        return Ok(number(rest));
    }
    if rest.starts_with(|c: char| c.is_alphabetic() || c == '_' || c == '`') {
        return name(rest, at);
    }
    let symbol = SYMBOLS
        .iter()
        .find(|symbol| rest.starts_with(**symbol))
        .ok_or_else(|| stray(rest, at))?;
    Ok((Token::Symbol(symbol), symbol.len()))
}

fn string(rest: &str) -> Option<(Token<'_>, usize)> {
    let mut text = String::new();
    let mut characters = rest[1..].chars();
    loop {
        text.push(match characters.next()? {
            '"' => {
                return Some((
                    Token::Literal(Phrase::literal(&text).into()),
                    rest.len() - characters.as_str().len(),
                ));
            }
            '\\' => characters
                .next()
                .map(|letter| text::control_escape(letter).unwrap_or(letter))?,
            other => other,
        });
    }
}

fn number(rest: &str) -> (Token<'_>, usize) {
    let digits = |text| leading(text, |c| c.is_ascii_digit()).len();
    let whole = digits(rest);
    let written = &rest[..whole
        + rest[whole..]
            .strip_prefix('.')
            .map_or(0, |fraction| 1 + digits(fraction))];
    // An integer beyond 64 bits keeps its digits as text, which counts as a number wherever one is needed.
    let is_huge = written.len() == whole && written.parse::<u64>().is_err();
    let value = text::number(written)
        .filter(|_| !is_huge)
        .unwrap_or_else(|| written.trim_start_matches('0').into());
    (Token::Literal(value), written.len())
}

fn name(rest: &str, at: usize) -> Result<(Token<'_>, usize), Diagnostic> {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let belongs = |at: usize, c: char| {
        in_word(c) || matches!(c, '.' | ':') || (c == '-' && rest[at + 1..].starts_with(in_word))
    };
    let mut is_quoted = false;
    let end = rest.char_indices().find(|(at, c)| {
        is_quoted ^= *c == '`';
        !is_quoted && *c != '`' && !belongs(*at, *c)
    });
    let length = end.map_or(rest.len(), |(at, _)| at);
    if is_quoted {
        return Err(Diagnostic::new(at..at + length, "Unclosed name").help("end it with `"));
    }
    let name = &rest[..length];
    let token = match name.to_ascii_uppercase().as_str() {
        "TRUE" => Token::Literal(true.into()),
        "FALSE" => Token::Literal(false.into()),
        "NULL" => Token::Literal(Value::Null),
        _ if name.ends_with('.') => {
            return Err(
                Diagnostic::new(at..at + length, "A name ends in '.'").help("write source.field")
            );
        }
        _ => Token::Name(name),
    };
    Ok((token, length))
}

fn stray(rest: &str, at: usize) -> Diagnostic {
    let character = rest.chars().next().unwrap_or_default();
    let shown = text::printable(&rest[..character.len_utf8()]);
    let diagnostic = Diagnostic::new(
        at..at + character.len_utf8(),
        format!("Unexpected character '{shown}'"),
    );
    match character {
        '\'' | '‘' | '’' | '“' | '”' | '„' => {
            diagnostic.help("text goes in straight double quotes")
        }
        '^' => diagnostic.help("write POWER(base, exponent)"),
        ';' => diagnostic.help("separate arguments with commas"),
        '|' => diagnostic.help("formulas take no filters: use a function such as PAD or UPPER"),
        _ => diagnostic,
    }
}
