//! JavaScript's regular expressions, respelt for the `regex` crate.

use std::fmt::Write;

use crate::lang::tokens::leading;
use crate::lang::{Fault, Tag};

const ANYTHING: &str = r"\x00-\x{10FFFF}";

/// What an escape or a plain character stands for.
enum Atom {
    Character(char),
    Class(&'static str),
}

fn unsupported(cause: &'static str) -> Fault {
    Fault::new(Tag::Value, cause)
}

/// `flags` holds any of `g`, `i`, `m`, `s` and `u`.
pub fn translate(pattern: &str, flags: &str) -> Result<String, Fault> {
    if !flags.chars().all(|flag| "gimsu".contains(flag)) {
        return Err(unsupported(
            "a regular expression's flags are g, i, m, s and u",
        ));
    }
    let modes = [('i', "(?i)"), ('m', "(?mR)")]
        .into_iter()
        .filter(|(flag, _)| flags.contains(*flag));
    let mut translator = Translator {
        rest: pattern,
        out: modes.map(|(_, mode)| mode).collect(),
    };
    while let Some(next) = translator.next() {
        translator.term(next, flags.contains('s'))?;
    }
    Ok(translator.out)
}

struct Translator<'a> {
    rest: &'a str,
    out: String,
}

impl Translator<'_> {
    fn next(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    fn take(&mut self, prefix: &str) -> bool {
        self.rest
            .strip_prefix(prefix)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn term(&mut self, first: char, dot_matches_all: bool) -> Result<(), Fault> {
        match first {
            '\\' if self.take("b") => self.out.push_str(r"(?-u:\b)"),
            '\\' if self.take("B") => self.out.push_str(r"(?-u:\B)"),
            '\\' if self.rest.starts_with(|c| matches!(c, '1'..='9'))
                || self.rest.starts_with("k<") =>
            {
                return Err(unsupported(
                    "back-references are not supported: extract the group, then compare it",
                ));
            }
            '\\' => self.escape().map(|atom| self.write(&atom))?,
            '.' if dot_matches_all => self.out.push_str("(?s:.)"),
            '.' => self.out.push_str(r"[^\n\r\x{2028}\x{2029}]"),
            '[' => self.class()?,
            '(' => self.group()?,
            '{' => self.repetition(),
            '^' | '$' | '*' | '+' | '?' | '|' | ')' => self.out.push(first),
            other => self.write(&Atom::Character(other)),
        }
        Ok(())
    }

    fn write(&mut self, atom: &Atom) {
        match atom {
            Atom::Character(plain) if plain.is_alphanumeric() => self.out.push(*plain),
            Atom::Character(other) => {
                write!(self.out, r"\x{{{:X}}}", u32::from(*other)).expect("a string grows")
            }
            Atom::Class(class) => self.out.push_str(class),
        }
    }

    fn group(&mut self) -> Result<(), Fault> {
        if ["?=", "?!", "?<=", "?<!"]
            .iter()
            .any(|opening| self.rest.starts_with(opening))
        {
            return Err(unsupported(
                "look-around is not supported: match that text too, and capture the rest in a group",
            ));
        }
        self.out.push('(');
        if self.take("?<") {
            let name = leading(self.rest, |c| c != '>');
            self.rest = &self.rest[name.len()..];
            self.take(">");
            self.out.extend(["?<", name, ">"]);
        } else if self.take("?:") {
            self.out.push_str("?:");
        } else if self.rest.starts_with('?') {
            return Err(unsupported(
                "a group starts with (, (?: or (?<name>; flags go in their own argument",
            ));
        }
        Ok(())
    }

    /// A brace that starts no `{n}`, `{n,}` or `{n,m}` is an ordinary character.
    fn repetition(&mut self) {
        let counts = leading(self.rest, |c| c.is_ascii_digit() || c == ',');
        let is_counted = counts.starts_with(|c| c != ',') && counts.matches(',').count() < 2;
        match self.rest[counts.len()..]
            .strip_prefix('}')
            .filter(|_| is_counted)
        {
            Some(rest) => {
                self.out.extend(["{", counts, "}"]);
                self.rest = rest;
            }
            None => self.write(&Atom::Character('{')),
        }
    }

    fn class(&mut self) -> Result<(), Fault> {
        let is_negated = self.take("^");
        if self.take("]") {
            self.out
                .extend([if is_negated { "[" } else { "[^" }, ANYTHING, "]"]);
            return Ok(());
        }
        self.out.push_str(if is_negated { "[^" } else { "[" });
        while !self.take("]") {
            let first = self.class_atom()?;
            self.write(&first);
            if !self.rest.starts_with("-]") && self.take("-") {
                let last = self.class_atom()?;
                let is_range = matches!((&first, &last), (Atom::Character(_), Atom::Character(_)));
                self.out.push_str(if is_range { "-" } else { r"\-" });
                self.write(&last);
            }
        }
        self.out.push(']');
        Ok(())
    }

    fn class_atom(&mut self) -> Result<Atom, Fault> {
        match self
            .next()
            .ok_or(unsupported("a [ in the regular expression is never closed"))?
        {
            '\\' => self.escape(),
            other => Ok(Atom::Character(other)),
        }
    }

    fn escape(&mut self) -> Result<Atom, Fault> {
        let letter = self
            .next()
            .ok_or(unsupported("the regular expression ends in a backslash"))?;
        Ok(match letter {
            'd' => Atom::Class("[0-9]"),
            'D' => Atom::Class("[^0-9]"),
            'w' => Atom::Class("[0-9A-Za-z_]"),
            'W' => Atom::Class("[^0-9A-Za-z_]"),
            's' => Atom::Class(r"[\s\x{FEFF}--\x85]"),
            'S' => Atom::Class(r"[^\s\x{FEFF}--\x85]"),
            _ => Atom::Character(self.escaped_character(letter).unwrap_or(letter)),
        })
    }

    fn escaped_character(&mut self, letter: char) -> Option<char> {
        match letter {
            '0' => Some('\0'),
            'b' => Some('\u{8}'),
            'f' => Some('\u{C}'),
            'v' => Some('\u{B}'),
            'c' if self.rest.starts_with(|c: char| c.is_ascii_alphabetic()) => {
                self.next().map(|c| char::from(c as u8 % 32))
            }
            'x' => char::from_u32(self.hexadecimal(2)?.into()),
            'u' => {
                let first = self.hexadecimal(4)?;
                let second = ((0xD800..0xDC00).contains(&first) && self.take(r"\u"))
                    .then(|| self.hexadecimal(4))
                    .flatten();
                char::decode_utf16([first].into_iter().chain(second))
                    .next()
                    .map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
            }
            _ => crate::lang::text::control_escape(letter),
        }
    }

    fn hexadecimal(&mut self, length: usize) -> Option<u16> {
        let (digits, rest) = self.rest.split_at_checked(length)?;
        let number = crate::lang::flespi::cast::hexadecimal(digits)?;
        self.rest = rest;
        u16::try_from(number).ok()
    }
}
