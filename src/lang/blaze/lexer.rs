//! Blaze's tokens.

use crate::lang::tokens::leading;
use crate::lang::{Diagnostic, Value, text};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Literal(Value),
    /// A variable with the keys that follow it, a field or a function.
    Name(&'a str),
    /// Between backticks: always a field.
    Quoted(&'a str),
    /// `.key` or `.key.more`, without the first dot.
    Keys(&'a str),
    /// Punctuation or a keyword.
    Symbol(&'static str),
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 20] = [
    "===", "==", "<>", "<=", ">=", "->", "=", "<", ">", "&", "+", "-", "*", "/", "^", "(", ")",
    "[", "]", ",",
];
const KEYWORDS: [&str; 7] = ["and", "or", "not", "if", "else", "for", "in"];

/// What other languages write, and what Blaze does.
const FOREIGN: [(&str, &str); 9] = [
    ("&&", "and"),
    ("||", "or"),
    ("!=", "<>"),
    ("!", "not"),
    ("%", "remainder(x, y)"),
    ("?", "a if condition else b"),
    ("=>", "->"),
    ("true", "yes"),
    ("false", "no"),
];

pub fn scan(rest: &str, at: usize) -> Result<(Token<'_>, usize), Diagnostic> {
    let word = leading(rest, |c| c.is_alphanumeric() || matches!(c, '_' | '.'));
    let is_foreign =
        |foreign: &str| word == foreign || (word.is_empty() && rest.starts_with(foreign));
    if let Some((foreign, ours)) = FOREIGN.iter().find(|(foreign, _)| is_foreign(foreign)) {
        return Err(
            Diagnostic::new(at..at + foreign.len(), format!("Blaze has no `{foreign}`"))
                .help(format!("write {ours}")),
        );
    }
    let first = rest.chars().next().unwrap_or_default();
    let unclosed = || {
        Diagnostic::new(at..at + rest.len(), "the quote is never closed")
            .help(format!("end it with {first}"))
    };
    match first {
        '"' | '\'' => string(rest)
            .map(|(text, length)| (Token::Literal(text.into()), length))
            .ok_or_else(unclosed),
        '`' => rest[1..]
            .split_once('`')
            .map(|(name, _)| (Token::Quoted(name), name.len() + 2))
            .ok_or_else(unclosed),
        _ if word
            .strip_prefix('.')
            .unwrap_or(word)
            .starts_with(|c: char| c.is_ascii_digit()) =>
        {
            number(rest, word, at)
        }
        _ if word.ends_with('.') => Err(Diagnostic::new(
            at..at + word.len(),
            "expected a key after the dot",
        )),
        '.' => Ok((Token::Keys(&word[1..]), word.len())),
        _ if !word.is_empty() => Ok((keyword_or_name(word), word.len())),
        _ => match SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol)) {
            Some(symbol) => Ok((Token::Symbol(symbol), symbol.len())),
            None => Err(Diagnostic::new(
                at..at + first.len_utf8(),
                format!("unexpected character `{}`", first.escape_debug()),
            )
            .help("put text in straight quotes, or a field name that holds it in backticks")),
        },
    }
}

/// The text that opens with a quote at the start of `rest`, and its length as written.
pub fn string(rest: &str) -> Option<(String, usize)> {
    let mut characters = rest.chars();
    let (quote, mut text) = (characters.next()?, String::new());
    loop {
        match characters.next()? {
            '\\' => match characters.next()? {
                literal if literal == quote || literal == '\\' => text.push(literal),
                // An unknown escape stays, so that "\d" is a regular expression.
                letter => match text::control_escape(letter) {
                    Some(control) => text.push(control),
                    None => text.extend(['\\', letter]),
                },
            },
            closing if closing == quote => {
                return Some((text, rest.len() - characters.as_str().len()));
            }
            other => text.push(other),
        }
    }
}

fn number<'a>(rest: &str, word: &str, at: usize) -> Result<(Token<'a>, usize), Diagnostic> {
    let exponent = rest[word.len()..]
        .strip_prefix(['+', '-'])
        .filter(|_| word.ends_with(['e', 'E']));
    let written = &rest[..word.len()
        + exponent.map_or(0, |digits| {
            1 + leading(digits, |c| c.is_ascii_digit()).len()
        })];
    let number = text::number(written).ok_or_else(|| {
        Diagnostic::new(
            at..at + written.len(),
            format!("`{written}` is not a number"),
        )
        .help("write 12, 0.5 or 1e3; put a field name that starts with a digit in backticks")
    })?;
    Ok((Token::Literal(number), written.len()))
}

fn keyword_or_name(word: &str) -> Token<'_> {
    match KEYWORDS.iter().find(|keyword| **keyword == word) {
        Some(keyword) => Token::Symbol(keyword),
        None if matches!(word, "yes" | "no") => Token::Literal((word == "yes").into()),
        None => Token::Name(word),
    }
}
