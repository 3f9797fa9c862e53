//! Blaze's functions of regular expressions.

use ecow::EcoString;
use regex::Captures;

use super::cast::string;
use super::javascript::translate;
use crate::lang::interpreter::Evaluator;
use crate::lang::pattern::Pattern;
use crate::lang::{Fault, Function, Group, Outcome, Tag, Value};

pub static REGEX: Group = Group {
    category: "regular expressions",
    functions: &[
        Function::eager("testregex(text, regex, [flags])", |v, e| {
            let search = Search::new(v, v.get(2), e)?;
            Ok(search.pattern.is_match(&search.text, e)?.into())
        })
        .doc(
            "Whether it matches anywhere. The flag `i` ignores case.",
            r#"testregex("P0300", "^p03\d+", "i")"#,
            "true",
        ),
        Function::eager("extractregex(text, regex, [flags])", |v, e| {
            let search = Search::new(v, v.get(2), e)?;
            let found = search
                .pattern
                .first(&search.text, e)?
                .ok_or(Fault::new(Tag::Missing, "extractregex() found nothing"))?;
            e.text(group(&found, usize::from(found.len() > 1)))
        })
        .doc(
            "The first match, or its first group if it has one.",
            r#"extractregex("v=3.7V", "=([\d.]+)")"#,
            r#""3.7""#,
        ),
        Function::eager("splitregex(text, regex, [flags])", split).doc(
            "The pieces between matches, and any groups.",
            r#"splitregex("a, b;c", "[,;] ?")"#,
            r#"["a","b","c"]"#,
        ),
        Function::eager("replaceregex(text, regex, new, [flags])", replace).doc(
            "Replaces the first match, or with the flag `g` all. `$1` is a group.",
            r#"replaceregex("a1b2", "(\d)", "<$1>", "g")"#,
            r#""a<1>b<2>""#,
        ),
    ],
};

struct Search {
    text: EcoString,
    pattern: Pattern,
    is_global: bool,
}

impl Search {
    fn new(
        arguments: &[Value],
        flags: Option<&Value>,
        evaluator: &mut Evaluator,
    ) -> Result<Search, Fault> {
        let (text, source) = (
            string(&arguments[0], evaluator)?,
            string(&arguments[1], evaluator)?,
        );
        let flags = string(flags.unwrap_or(&Value::Null), evaluator)?;
        evaluator.spend_steps(source.len() / 4)?;
        Ok(Search {
            text,
            pattern: Pattern::new(&translate(&source, &flags)?, evaluator)?,
            is_global: flags.contains('g'),
        })
    }
}

fn group<'t>(found: &Captures<'t>, index: usize) -> &'t str {
    found.get(index).map_or("", |part| part.as_str())
}

fn split(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let Search { text, pattern, .. } = Search::new(arguments, arguments.get(2), evaluator)?;
    let matches = pattern.all(&text, evaluator)?;
    let (mut pieces, mut from) = (Vec::new(), 0);
    for found in &matches {
        let whole = found.get_match();
        // An empty match cuts neither at the start of a piece nor at the end of the text.
        if whole.end() > from && whole.start() < text.len() {
            pieces.push(&text[from..whole.start()]);
            pieces.extend((1..found.len()).map(|index| group(found, index)));
            from = whole.end();
        }
    }
    pieces.extend((!text.is_empty() || matches.is_empty()).then_some(&text[from..]));
    evaluator.spend_bytes(pieces.iter().map(|piece| piece.len()).sum())?;
    evaluator.list(pieces.into_iter().map(Value::from))
}

fn replace(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let Search {
        text,
        pattern,
        is_global,
    } = Search::new(arguments, arguments.get(3), evaluator)?;
    let new = string(&arguments[2], evaluator)?;
    let matches = if is_global {
        pattern.all(&text, evaluator)?
    } else {
        Vec::from_iter(pattern.first(&text, evaluator)?)
    };
    let (mut result, mut from) = (String::new(), 0);
    for found in matches {
        evaluator.spend_steps(new.len() / 4)?;
        result.push_str(&text[from..found.get_match().start()]);
        from = found.get_match().end();
        let mut rest = new.as_str();
        while let Some((plain, code)) = rest.split_once('$') {
            let (inserted, length) = substitution(code, &found, &text).unwrap_or(("$", 0));
            result.extend([plain, inserted]);
            evaluator.could_spend_bytes(result.len())?;
            rest = &code[length..];
        }
        result.push_str(rest);
    }
    evaluator.text(result + &text[from..])
}

/// What the code after a `$` inserts, and the code's length.
fn substitution<'t>(code: &str, found: &Captures<'t>, text: &'t str) -> Option<(&'t str, usize)> {
    let whole = found.get_match();
    let numbered = |length: usize| {
        let index = code
            .get(..length)?
            .parse()
            .ok()
            .filter(|index| (1..found.len()).contains(index))?;
        Some((group(found, index), length))
    };
    match code.chars().next()? {
        '$' => Some(("$", 1)),
        '&' => Some((whole.as_str(), 1)),
        '`' => Some((&text[..whole.start()], 1)),
        '\'' => Some((&text[whole.end()..], 1)),
        '<' => {
            let name =
                crate::lang::tokens::leading(&code[1..], |c| c.is_alphanumeric() || c == '_');
            let part = found
                .name(name)
                .filter(|_| code[1 + name.len()..].starts_with('>'))?;
            Some((part.as_str(), name.len() + 2))
        }
        '0'..='9' => numbered(2).or_else(|| numbered(1)),
        _ => None,
    }
}
