//! A cursor over tokens, for the dialects that look ahead.

use super::{Diagnostic, Span};

pub struct Tokens<'a, T> {
    source: &'a str,
    tokens: Vec<(T, Span)>,
    at: usize,
}

/// Reads the token that `rest` starts with, and says how long it is. The offset is for diagnostics.
pub type Scanner<'a, T> = fn(rest: &'a str, offset: usize) -> Result<(T, usize), Diagnostic>;

impl<'a, T: PartialEq> Tokens<'a, T> {
    pub fn new(source: &'a str, scan: Scanner<'a, T>) -> Result<Tokens<'a, T>, Diagnostic> {
        let mut tokens = Vec::new();
        let mut rest = source.trim_start();
        while !rest.is_empty() {
            let start = source.len() - rest.len();
            let (token, length) = scan(rest, start)?;
            tokens.push((token, start..start + length));
            rest = rest[length..].trim_start();
        }
        Ok(Tokens {
            source,
            tokens,
            at: 0,
        })
    }

    pub fn peek(&self, ahead: usize) -> Option<&T> {
        self.tokens.get(self.at + ahead).map(|(token, _)| token)
    }

    pub fn is(&self, ahead: usize, token: &T) -> bool {
        self.peek(ahead) == Some(token)
    }

    /// The place of the next token, or of the end.
    pub fn span(&self) -> Span {
        self.tokens
            .get(self.at)
            .map_or(self.source.len()..self.source.len(), |(_, span)| {
                span.clone()
            })
    }

    pub fn written(&self) -> &'a str {
        &self.source[self.span()]
    }

    pub fn advance(&mut self) -> Span {
        let span = self.span();
        self.at += 1;
        span
    }

    pub fn skip(&mut self, count: usize) {
        self.at += count;
    }

    pub fn take(&mut self, token: &T) -> Option<Span> {
        self.is(0, token).then(|| self.advance())
    }

    /// How far ahead `wanted` stands, inside the brackets that are open at `from` and in no deeper ones.
    /// `nesting` is 1 for an opening bracket and -1 for a closing one.
    pub fn find_at_this_level(
        &self,
        from: usize,
        wanted: &T,
        nesting: fn(&T) -> isize,
    ) -> Option<usize> {
        let mut depth = 0;
        let mut inside = self
            .tokens
            .iter()
            .skip(self.at + from)
            .map_while(|(token, _)| {
                depth += nesting(token);
                (depth >= 0).then_some(depth == 0 && token == wanted)
            });
        inside.position(|found| found).map(|ahead| from + ahead)
    }

    /// Says that the next token does not fit.
    pub fn expected(&self, wanted: &str) -> Diagnostic {
        let found = if self.peek(0).is_none() {
            "the end".to_owned()
        } else {
            format!("`{}`", self.written())
        };
        Diagnostic::new(self.span(), format!("expected {wanted}, found {found}"))
    }
}

/// The start of `text`, as far as its characters are wanted.
pub fn leading(text: &str, wanted: impl Fn(char) -> bool) -> &str {
    &text[..text.find(|c| !wanted(c)).unwrap_or(text.len())]
}
