//! Reads the JSON that firmware prints by hand, which serde_json rightly refuses: `nan`, `4.`, a raw tab in a string,
//! half a surrogate pair, a comma too many.

use crate::lang::{Map, Value, text};

pub enum Failure {
    Syntax,
    TooDeep,
}

pub fn parse(text: &str, max_depth: usize) -> Result<Value, Failure> {
    let mut parser = Parser { rest: text };
    let value = parser.value(max_depth)?;
    value
        .filter(|_| parser.rest.trim().is_empty())
        .ok_or(Failure::Syntax)
}

/// How C, Arduino, Python and JavaScript print a reading that failed.
pub fn is_not_a_number(word: &str) -> bool {
    let word = word.trim_start_matches(['-', '+']);
    ["nan", "nan(ind)", "inf", "infinity", "ovf"]
        .iter()
        .any(|known| word.eq_ignore_ascii_case(known))
}

struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    fn eat(&mut self, symbol: char) -> bool {
        self.rest = self.rest.trim_start();
        self.rest
            .strip_prefix(symbol)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn expect(&mut self, symbol: char) -> Result<(), Failure> {
        if self.eat(symbol) {
            Ok(())
        } else {
            Err(Failure::Syntax)
        }
    }

    /// Nothing for a number that is not finite.
    fn value(&mut self, depth: usize) -> Result<Option<Value>, Failure> {
        if self.eat('"') {
            return Ok(Some(self.string()?.into()));
        }
        if self.eat('[') {
            let mut items = Vec::new();
            self.sequence(']', depth, |parser, depth| {
                parser
                    .value(depth)
                    .map(|item| items.push(item.unwrap_or_default()))
            })?;
            return Ok(Some(items.into()));
        }
        if self.eat('{') {
            let mut members = Map::default();
            self.sequence('}', depth, |parser, depth| {
                parser.expect('"')?;
                let key = parser.string()?;
                parser.expect(':')?;
                members.extend(parser.value(depth)?.map(|value| (key.into(), value)));
                Ok(())
            })?;
            return Ok(Some(members.into()));
        }
        let end = self
            .rest
            .find(|c: char| matches!(c, ',' | ']' | '}') || c.is_whitespace());
        let (word, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        match word {
            "null" | "None" => Ok(Some(Value::Null)),
            "true" | "True" => Ok(Some(Value::Bool(true))),
            "false" | "False" => Ok(Some(Value::Bool(false))),
            _ if is_not_a_number(word) || word.parse::<f64>().is_ok() => Ok(text::number(word)),
            _ => Err(Failure::Syntax),
        }
    }

    fn sequence(
        &mut self,
        close: char,
        depth: usize,
        mut item: impl FnMut(&mut Self, usize) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let depth = depth.checked_sub(1).ok_or(Failure::TooDeep)?;
        while !self.eat(close) {
            item(self, depth)?;
            if !self.eat(',') {
                return self.expect(close);
            }
        }
        Ok(())
    }

    /// From after the opening quote.
    fn string(&mut self) -> Result<String, Failure> {
        let (mut units, mut characters) = (Vec::new(), self.rest.chars());
        loop {
            let character = match characters.next().ok_or(Failure::Syntax)? {
                '"' => break,
                '\\' => match characters.next().ok_or(Failure::Syntax)? {
                    'u' => {
                        let (digits, rest) = characters
                            .as_str()
                            .split_at_checked(4)
                            .ok_or(Failure::Syntax)?;
                        units.push(u16::from_str_radix(digits, 16).map_err(|_| Failure::Syntax)?);
                        characters = rest.chars();
                        continue;
                    }
                    'b' => '\u{8}',
                    'f' => '\u{C}',
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    literal @ ('"' | '\\' | '/') => literal,
                    // A Windows path that nobody escaped.
                    other => {
                        units.push(u16::from(b'\\'));
                        other
                    }
                },
                other => other,
            };
            units.extend_from_slice(character.encode_utf16(&mut [0; 2]));
        }
        self.rest = characters.as_str();
        Ok(String::from_utf16_lossy(&units))
    }
}
