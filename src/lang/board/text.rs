//! The board dialect's functions of text.

use std::ops::Range;

use ecow::eco_format;

use super::cast::{count, number, phrase, whole, whole_or};
use super::phrase::{Phrase, color};
use crate::lang::interpreter::Evaluator;
use crate::lang::pattern::Pattern;
use crate::lang::text::{characters, proper};
use crate::lang::{Fault, Function, Group, Outcome, Tag, Value};

/// The largest width, number of decimals or number of repeats.
pub const MAX_WIDTH: usize = 1024;
const MAX_PATTERN_CHARACTERS: usize = 120;

pub static TEXT: Group = Group {
    category: "text",
    functions: &[
        Function::eager("UPPER(text)", |v, e| rewrite(v, e, str::to_uppercase)).doc(
            "Upper case.",
            r#"UPPER("go")"#,
            "GO",
        ),
        Function::eager("LOWER(text)", |v, e| rewrite(v, e, str::to_lowercase)).doc(
            "Lower case.",
            r#"LOWER("GO")"#,
            "go",
        ),
        Function::eager("PROPER(text)", |v, e| {
            rewrite(v, e, |text| {
                proper(text, |c| !c.is_alphabetic() && c != '\'')
            })
        })
        .doc(
            "Capitalises each word.",
            r#"PROPER("o'neil's VAN")"#,
            "O'neil's Van",
        ),
        Function::eager("TRIM(text)", |v, e| {
            rewrite(v, e, |text| text.trim().into())
        })
        .doc("Drops whitespace at both ends.", r#"TRIM(" a b ")"#, "a b"),
        Function::eager("LEN(text)", |v, e| {
            Ok((phrase(&v[0], e)?.text.chars().count() as f64).into())
        })
        .doc(
            "The length in characters; a tile is one.",
            r#"LEN("Zürich")"#,
            "6",
        ),
        Function::eager("LEFT(text, count)", |v, e| {
            count(&v[1]).and_then(|count| rewrite(v, e, |text| characters(text, 0, count).into()))
        })
        .doc("The first characters.", r#"LEFT("sensor", 3)"#, "sen"),
        Function::eager("RIGHT(text, count)", |v, e| {
            count(&v[1]).and_then(|count| rewrite(v, e, |text| last(text, count).into()))
        })
        .doc("The last characters.", r#"RIGHT("sensor", 3)"#, "sor"),
        Function::eager("MID(text, from, count)", |v, e| {
            let (skipped, count) = (skipped(v.get(1))?, count(&v[2])?);
            rewrite(v, e, |text| characters(text, skipped, count).into())
        })
        .doc(
            "Characters from a position, counted from 1.",
            r#"MID("gateway", 5, 3)"#,
            "way",
        ),
        Function::eager("FIND(part, text, [from])", |v, e| {
            position(v, e, str::to_owned)?.ok_or(Fault::new(Tag::Value, "FIND found nothing"))
        })
        .doc(
            "The position from 1, matching case; an error if absent.",
            r#"FIND("an", "banana", 3)"#,
            "4",
        ),
        Function::eager("SEARCH(part, text, [from])", |v, e| {
            Ok(position(v, e, str::to_lowercase)?.unwrap_or(0.0.into()))
        })
        .doc(
            "The position from 1, ignoring case; 0 if absent.",
            r#"SEARCH("AN", "banana")"#,
            "2",
        ),
        Function::eager("CONCAT(...)", concat).doc(
            "Joins values as text, as `&` does.",
            r#"CONCAT("V", 12)"#,
            "V12",
        ),
        Function::eager("REPLACE(text, old, new)", |v, e| {
            let (text, old) = (phrase(&v[0], e)?, phrase(&v[1], e)?);
            replace(
                &text,
                text.text
                    .match_indices(&*old.text)
                    .map(|(at, old)| at..at + old.len()),
                &v[2],
                e,
            )
        })
        .doc(
            "Replaces every match, matching case.",
            r#"REPLACE("a-b-c", "-", "/")"#,
            "a/b/c",
        ),
        Function::eager("REPT(text, count)", |v, e| {
            let (text, count) = (phrase(&v[0], e)?, bounded(count(&v[1])?)?);
            e.spend_bytes(text.text.len() * count)?;
            Ok(text.derived(text.text.repeat(count)).into())
        })
        .doc("Repeats text.", r#"REPT("-", 4)"#, "----"),
        Function::eager("CONTAINS(text, part)", |v, e| {
            test(v, e, |text, part| text.contains(part))
        })
        .doc(
            "Whether the part is in the text, matching case.",
            r#"CONTAINS("low fuel", "fuel")"#,
            "Yes",
        ),
        Function::eager("STARTSWITH(text, part)", |v, e| {
            test(v, e, |text, part| text.starts_with(part))
        })
        .doc(
            "Whether the text starts with the part.",
            r#"STARTSWITH("van-1", "van")"#,
            "Yes",
        ),
        Function::eager("ENDSWITH(text, part)", |v, e| {
            test(v, e, |text, part| text.ends_with(part))
        })
        .doc(
            "Whether the text ends with the part.",
            r#"ENDSWITH("van-1", "van")"#,
            "No",
        ),
        Function::eager("PAD(text, width)", |v, e| {
            fit(v, e, |text, width| format!("{text:width$.width$}"))
        })
        .doc(
            "Pads on the right, or keeps the first characters.",
            r#"PAD("AB", 4) & "!""#,
            "AB  !",
        ),
        Function::eager("PADLEFT(text, width)", |v, e| {
            fit(v, e, |text, width| format!("{:>width$}", last(text, width)))
        })
        .doc(
            "Pads on the left, or keeps the last characters.",
            r#""=" & PADLEFT(7, 2)"#,
            "= 7",
        ),
        Function::eager("CENTER(text, width)", |v, e| {
            fit(v, e, |text, width| {
                let left = (width.saturating_sub(text.chars().count()) + width % 2) / 2;
                format!("{:width$.width$}", " ".repeat(left) + text)
            })
        })
        .doc(
            "Pads on both sides, or keeps the first characters.",
            r#""(" & CENTER("OK", 4) & ")""#,
            "( OK )",
        ),
        Function::eager("ZEROPAD(text, width)", |v, e| {
            let width = bounded(whole(&v[1])?.try_into().unwrap_or(0))?;
            rewrite(v, e, |text| zero_padded(text, width))
        })
        .doc(
            "Pads with zeros, after a minus sign. Never cuts.",
            "ZEROPAD(-7, 4)",
            "-007",
        ),
        Function::eager("REGEXMATCH(text, pattern)", |v, e| {
            let text = phrase(&v[0], e)?;
            Ok(pattern(&v[1], e)?.is_match(&text.text, e)?.into())
        })
        .doc(
            "Whether a regular expression matches anywhere.",
            r#"REGEXMATCH("err 42", "[0-9]+")"#,
            "Yes",
        ),
        Function::eager("REGEXEXTRACT(text, pattern, [group])", extract).doc(
            "The first match or a group of it; empty if none.",
            r#"REGEXEXTRACT("k=v", "=(.)", 1)"#,
            "v",
        ),
        Function::eager("REGEXREPLACE(text, pattern, new)", |v, e| {
            let text = phrase(&v[0], e)?;
            let matches = pattern(&v[1], e)?.all(&text.text, e)?;
            replace(
                &text,
                matches.iter().map(|found| found.get_match().range()),
                &v[2],
                e,
            )
        })
        .doc(
            "Replaces every match with literal text.",
            r#"REGEXREPLACE("a1b22", "[0-9]+", "-")"#,
            "a-b-",
        ),
    ],
};

pub static CONVERT: Group = Group {
    category: "convert",
    functions: &[
        Function::eager("TEXT(x)", concat).doc(
            "The value as it would print.",
            "TEXT(2.718)",
            "2.7",
        ),
        Function::eager("NUM(x)", |v, _| Ok(number(&v[0])?.into())).doc(
            "The value as a number.",
            r#"NUM("012")"#,
            "12",
        ),
        Function::eager("FIXED(x, [decimals])", |v, e| {
            let (x, decimals) = (
                number(&v[0])?,
                bounded(whole_or(v.get(1), 2)?.try_into().unwrap_or(0))?,
            );
            e.spend_steps(decimals)?;
            Ok(Value::Text(eco_format!("{x:.decimals$}")))
        })
        .doc(
            "Text with so many decimals, by default 2.",
            "FIXED(2.718)",
            "2.72",
        ),
    ],
};

pub static COLOR: Group = Group {
    category: "color",
    functions: &[Function::eager("COLOR(color)", |v, e| {
        let code = match v[0].as_number() {
            Some(number) => Some(number as u8),
            None => color(phrase(&v[0], e)?.text.trim()),
        };
        let tile = code.and_then(Phrase::tile).map(Value::from);
        tile.ok_or(Fault::new(
            Tag::Value,
            "COLOR takes a colour's name or a code from 63 to 71",
        ))
    })
    .doc(
        "One solid tile, from a colour's name or its code.",
        r#"COLOR("red")"#,
        "{63}",
    )],
};

pub fn concat(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let mut joined = Phrase::default();
    for value in values {
        joined.push(&phrase(value, evaluator)?, evaluator)?;
    }
    Ok(joined.into())
}

pub fn zero_padded(text: &str, width: usize) -> String {
    let (sign, rest) = text.split_at(usize::from(text.starts_with('-')));
    format!(
        "{sign}{}{rest}",
        "0".repeat(width.saturating_sub(text.chars().count()))
    )
}

fn bounded(width: usize) -> Result<usize, Fault> {
    if width > MAX_WIDTH {
        Err(Fault::new(Tag::Number, "a width or a count is too large"))
    } else {
        Ok(width)
    }
}

/// How many characters come before a position.
fn skipped(position: Option<&Value>) -> Result<usize, Fault> {
    Ok(usize::try_from(whole_or(position, 1)?.max(1) - 1).unwrap_or(usize::MAX))
}

fn last(text: &str, count: usize) -> &str {
    characters(text, text.chars().count().saturating_sub(count), count)
}

fn rewrite(
    arguments: &[Value],
    evaluator: &mut Evaluator,
    change: impl FnOnce(&str) -> String,
) -> Outcome {
    let text = phrase(&arguments[0], evaluator)?;
    let changed = change(&text.text);
    evaluator.spend_bytes(changed.len())?;
    Ok(text.derived(changed).into())
}

fn fit(
    arguments: &[Value],
    evaluator: &mut Evaluator,
    change: fn(&str, usize) -> String,
) -> Outcome {
    let width = bounded(count(&arguments[1])?)?;
    rewrite(arguments, evaluator, |text| change(text, width))
}

fn test(arguments: &[Value], evaluator: &mut Evaluator, holds: fn(&str, &str) -> bool) -> Outcome {
    Ok(holds(
        &phrase(&arguments[0], evaluator)?.text,
        &phrase(&arguments[1], evaluator)?.text,
    )
    .into())
}

fn position(
    arguments: &[Value],
    evaluator: &mut Evaluator,
    fold: fn(&str) -> String,
) -> Result<Option<Value>, Fault> {
    let (part, text) = (
        fold(&phrase(&arguments[0], evaluator)?.text),
        fold(&phrase(&arguments[1], evaluator)?.text),
    );
    let skipped = skipped(arguments.get(2))?;
    let rest = characters(&text, skipped, usize::MAX);
    let found = rest.find(&part).filter(|_| skipped <= text.chars().count());
    Ok(found.map(|at| ((skipped + rest[..at].chars().count() + 1) as f64).into()))
}

fn replace(
    text: &Phrase,
    places: impl Iterator<Item = Range<usize>>,
    new: &Value,
    evaluator: &mut Evaluator,
) -> Outcome {
    let new = phrase(new, evaluator)?;
    let (mut result, mut kept_from) = (Phrase::default(), 0);
    for place in places {
        evaluator.spend_steps(1)?;
        result.push(&text.derived(&text.text[kept_from..place.start]), evaluator)?;
        result.push(&new, evaluator)?;
        kept_from = place.end;
    }
    result.push(&text.derived(&text.text[kept_from..]), evaluator)?;
    Ok(result.into())
}

fn pattern(source: &Value, evaluator: &mut Evaluator) -> Result<Pattern, Fault> {
    let source = phrase(source, evaluator)?.text;
    if source.chars().count() > MAX_PATTERN_CHARACTERS {
        return Err(Fault::new(Tag::Value, "the regular expression is too long"));
    }
    Pattern::new(&source, evaluator)
}

fn extract(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let (text, group) = (
        phrase(&arguments[0], evaluator)?,
        whole_or(arguments.get(2), 0)?,
    );
    let Some(found) = pattern(&arguments[1], evaluator)?.first(&text.text, evaluator)? else {
        return Ok("".into());
    };
    let group = usize::try_from(group)
        .ok()
        .filter(|group| *group < found.len());
    let group = group.ok_or(Fault::new(
        Tag::Value,
        "the regular expression has no such group",
    ))?;
    Ok(text
        .derived(found.get(group).map_or("", |part| part.as_str()))
        .into())
}
