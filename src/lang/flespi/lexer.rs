//! flespi's tokens.

use super::cast;
use crate::lang::{Diagnostic, Span, Value, text};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'a> {
    Literal(Value),
    /// A field or a function.
    Name(&'a str),
    /// Between backticks: always a field.
    Quoted(&'a str),
    /// `$name`
    Optional(&'a str),
    /// `#name`
    Earlier(&'a str),
    Symbol(&'static str),
    End,
}

/// Longer symbols come before their prefixes.
const SYMBOLS: [&str; 25] = [
    "||", "&&", "==", "!=", "<=", ">=", "<<", ">>", "|", "^", "&", "=", "~", "<", ">", "+", "-",
    "*", "/", "%", "(", ")", "[", "]", ",",
];

pub struct Lexer<'a> {
    source: &'a str,
    at: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(source: &'a str) -> Lexer<'a> {
        Lexer { source, at: 0 }
    }

    pub fn next(&mut self) -> Result<(Token<'a>, Span), Diagnostic> {
        self.take_while(char::is_whitespace);
        let start = self.at;
        let rest = self.rest();
        let token = match rest.chars().next() {
            None => Token::End,
            Some(quote @ ('\'' | '"')) => Token::Literal(self.string(quote)?),
            Some('`') => Token::Quoted(self.name()?),
            Some('$') => Token::Optional(self.name_after_sign()?),
            Some('#') => Token::Earlier(self.name_after_sign()?),
            Some(first) if starts_name(first) => keyword_or_name(self.name()?),
            Some(_)
                if rest
                    .strip_prefix('.')
                    .unwrap_or(rest)
                    .starts_with(|c: char| c.is_ascii_digit()) =>
            {
                Token::Literal(self.number()?)
            }
            Some(other) => {
                let symbol = SYMBOLS
                    .iter()
                    .find(|symbol| rest.starts_with(**symbol))
                    .ok_or_else(|| stray(other, start))?;
                self.at += symbol.len();
                Token::Symbol(if *symbol == "=" { "==" } else { symbol })
            }
        };
        Ok((token, start..self.at))
    }

    fn rest(&self) -> &'a str {
        &self.source[self.at..]
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn name(&mut self) -> Result<&'a str, Diagnostic> {
        let start = self.at;
        let Some(quoted) = self.rest().strip_prefix('`') else {
            return Ok(self.take_while(continues_name));
        };
        match quoted.split_once('`') {
            Some(("", _)) => Err(Diagnostic::new(start..start + 2, "the name is empty")
                .help("write it between the backticks")),
            Some((name, _)) => {
                self.at += name.len() + 2;
                Ok(name)
            }
            None => Err(
                Diagnostic::new(start..self.source.len(), "the name is never closed")
                    .help("end it with a backtick"),
            ),
        }
    }

    fn name_after_sign(&mut self) -> Result<&'a str, Diagnostic> {
        let sign = self.at..self.at + 1;
        self.at += 1;
        if self.rest().starts_with(|c| starts_name(c) || c == '`') {
            return self.name();
        }
        let written = &self.source[sign.clone()];
        Err(
            Diagnostic::new(sign, format!("expected a field name after `{written}`"))
                .help(format!("write {written}speed")),
        )
    }

    fn number(&mut self) -> Result<Value, Diagnostic> {
        let start = self.at;
        let word = self.take_while(continues_name);
        let hex_digits = cast::without_hex_prefix(word);
        if hex_digits.is_none() && word.ends_with(['e', 'E']) && self.rest().starts_with(['+', '-'])
        {
            self.at += 1;
            self.take_while(continues_name);
        }
        let written = &self.source[start..self.at];
        let number = match hex_digits {
            Some(digits) => cast::hexadecimal(digits).map(|number| number as f64),
            None => text::decimal(written),
        };
        number.map(Value::Number).ok_or_else(|| {
            Diagnostic::new(start..self.at, format!("`{written}` is not a number"))
                .help("write 12, 0.5, 1e3 or 0x1F (at most 16 digits); put a field name that starts with a digit in backticks")
        })
    }

    fn string(&mut self, quote: char) -> Result<Value, Diagnostic> {
        let start = self.at;
        let mut text = String::new();
        self.at += 1;
        loop {
            text.push_str(self.take_while(|c| c != quote && c != '\\'));
            let rest = self.rest();
            if rest.is_empty() {
                let unclosed = Diagnostic::new(start..self.at, "the text is never closed");
                return Err(unclosed.help(format!("end it with {quote}")));
            }
            if rest.starts_with(quote) {
                self.at += 1;
                return Ok(text.into());
            }
            let (character, length) = escape(rest).unwrap_or(('\\', 1));
            text.push(character);
            self.at += length;
        }
    }
}

/// The character that an escape at the start of `text` stands for, and the escape's length.
fn escape(text: &str) -> Option<(char, usize)> {
    let unit =
        |at: usize| Some(cast::hexadecimal(text.get(at..at + 6)?.strip_prefix("\\u")?)? as u16);
    match text.as_bytes().get(1)? {
        literal @ (b'\\' | b'\'' | b'"') => Some((char::from(*literal), 2)),
        b'n' => Some(('\n', 2)),
        b'r' => Some(('\r', 2)),
        b't' => Some(('\t', 2)),
        _ => {
            let character = char::decode_utf16([unit(0)?].into_iter().chain(unit(6)))
                .next()?
                .ok()?;
            Some((character, 6 * character.len_utf16()))
        }
    }
}

fn starts_name(character: char) -> bool {
    character.is_ascii_alphabetic() || character == '_'
}

fn continues_name(character: char) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, '_' | '.')
}

fn keyword_or_name(word: &str) -> Token<'_> {
    [
        ("true", Value::Bool(true)),
        ("false", Value::Bool(false)),
        ("null", Value::Null),
    ]
    .into_iter()
    .find(|(keyword, _)| word.eq_ignore_ascii_case(keyword))
    .map_or(Token::Name(word), |(_, value)| Token::Literal(value))
}

fn stray(character: char, at: usize) -> Diagnostic {
    let help = match character {
        '!' => "write not(x) to negate, or != to compare",
        '?' => "write if(condition, a, b) to choose",
        '‘' | '’' | '“' | '”' | '„' => "text goes in straight quotes: ' or \"",
        _ => "put a field name that holds it in backticks, or text in quotes",
    };
    Diagnostic::new(
        at..at + character.len_utf8(),
        format!("unexpected character `{}`", character.escape_debug()),
    )
    .help(help)
}
