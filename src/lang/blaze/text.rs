//! Blaze's functions of text.

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD};
use percent_encoding::percent_decode_str;

use super::cast::{string, whole};
use super::loops::built;
use crate::lang::interpreter::Evaluator;
use crate::lang::text::{characters, proper};
use crate::lang::{Fault, Function, Group, Outcome, Tag, Value, text};

pub static TEXT: Group = Group {
    category: "text",
    functions: &[
        Function::eager("concat(x, ...)", concat).doc(
            "Joins values as text.",
            r#"concat("van-", 7)"#,
            r#""van-7""#,
        ),
        Function::eager("lower(text)", |v, e| rewrite(v, e, str::to_lowercase)).doc(
            "Lower case.",
            r#"lower("GO")"#,
            r#""go""#,
        ),
        Function::eager("upper(text)", |v, e| rewrite(v, e, str::to_uppercase)).doc(
            "Upper case.",
            r#"upper("go")"#,
            r#""GO""#,
        ),
        Function::eager("proper(text)", |v, e| {
            rewrite(v, e, |text| proper(text, char::is_whitespace))
        })
        .doc(
            "Capitalises each word.",
            r#"proper("nORTH gate")"#,
            r#""North Gate""#,
        ),
        Function::eager("trim(text)", |v, e| {
            rewrite(v, e, |text| text.trim().into())
        })
        .doc(
            "Drops whitespace at both ends.",
            r#"trim(" a b ")"#,
            r#""a b""#,
        ),
        Function::eager("reverse(text)", |v, e| match v[0].as_list() {
            Some(items) => e.list(items.iter().rev().cloned()),
            None => rewrite(v, e, |text| text.chars().rev().collect()),
        })
        .doc(
            "Text, or an ordered list, backwards.",
            r#"reverse("pump")"#,
            r#""pmup""#,
        ),
        Function::eager("replace(text, old, new)", |v, e| {
            let (text, old, new) = (string(&v[0], e)?, string(&v[1], e)?, string(&v[2], e)?);
            let count = text.matches(&*old).count();
            e.spend_steps(count / 4)?;
            e.could_spend_bytes(count.saturating_mul(new.len()))?;
            e.text(text.as_str().replace(&*old, &new))
        })
        .doc(
            "Replaces every match.",
            r#"replace("a-b-c", "-", "+")"#,
            r#""a+b+c""#,
        ),
        Function::eager("len(text)", |v, e| {
            Ok((string(&v[0], e)?.chars().count() as f64).into())
        })
        .doc("The length in characters.", r#"len("héllo")"#, "5"),
        Function::eager("substring(text, start, [length])", substring).doc(
            "Characters from a position; a negative one counts from the end.",
            r#"substring("telemetry", -5, 3)"#,
            r#""met""#,
        ),
        Function::eager("comparestrings(a, b)", |v, e| {
            of_two(v, e, |a, b| f64::from(a.cmp(b) as i8).into())
        })
        .doc(
            "-1, 0 or 1 as `a` comes before, with or after `b`.",
            r#"comparestrings("b", "a")"#,
            "1",
        ),
        Function::eager("contains(text, part)", |v, e| {
            of_two(v, e, |text, part| text.contains(part).into())
        })
        .doc(
            "Whether the part is in the text.",
            r#"contains("door open", "open")"#,
            "true",
        ),
        Function::eager("startswith(text, part)", |v, e| {
            of_two(v, e, |text, part| text.starts_with(part).into())
        })
        .doc(
            "Whether the text starts with the part.",
            r#"startswith("P0300", "P03")"#,
            "true",
        ),
        Function::eager("endswith(text, part)", |v, e| {
            of_two(v, e, |text, part| text.ends_with(part).into())
        })
        .doc(
            "Whether the text ends with the part.",
            r#"endswith("P0300", "P03")"#,
            "false",
        ),
        Function::eager("search(text, part)", |v, e| {
            let (text, part) = (string(&v[0], e)?, string(&v[1], e)?);
            let at = text
                .find(&*part)
                .ok_or(Fault::new(Tag::Missing, "search() found nothing"))?;
            Ok((text[..at].chars().count() as f64 + 1.0).into())
        })
        .doc(
            "The part's position, from 1; an error if absent.",
            r#"search("door open", "open")"#,
            "6",
        ),
    ],
};

pub static ENCODINGS: Group = Group {
    category: "encodings",
    functions: &[
        Function::eager("fromjson(text)", |v, e| {
            let json = string(&v[0], e)?;
            e.spend_steps(json.len() / 4)?;
            let value = Value::from_json(&json)
                .map_err(|error| Fault::described(Tag::Value, format!("not JSON: {error}")))?;
            e.spend_bytes(value.weight())?;
            built(value, e)
        })
        .doc("Reads JSON.", r#"fromjson("[4, 5]")[2]"#, "5"),
        Function::eager("urlencode(text)", |v, e| {
            rewrite(v, e, |text| text::url_encoded(text).into_owned())
        })
        .doc(
            "Percent-encodes text.",
            r#"urlencode("a=1 b")"#,
            r#""a%3D1%20b""#,
        ),
        Function::eager("urldecode(text)", |v, e| {
            let text = string(&v[0], e)?;
            let is_escape =
                |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
            let bytes = text
                .split('%')
                .skip(1)
                .all(is_escape)
                .then(|| percent_decode_str(&text).collect());
            decoded(bytes, "the text is not percent-encoded UTF-8", e)
        })
        .doc(
            "Undoes percent-encoding.",
            r#"urldecode("a%2Fb")"#,
            r#""a/b""#,
        ),
        Function::eager("base64encode(text)", |v, e| {
            rewrite(v, e, |text| BASE64_STANDARD.encode(text))
        })
        .doc(
            "The Base64 of the text's UTF-8.",
            r#"base64encode("pump")"#,
            r#""cHVtcA==""#,
        ),
        Function::eager("base64decode(text)", |v, e| {
            let bytes =
                BASE64_STANDARD_NO_PAD.decode(string(&v[0], e)?.trim().trim_end_matches('='));
            decoded(bytes.ok(), "the text is not the Base64 of UTF-8", e)
        })
        .doc("Undoes Base64.", r#"base64decode("cHVtcA==")"#, r#""pump""#),
    ],
};

pub fn concat(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    joined(values, "", evaluator)
}

pub fn joined(values: &[Value], separator: &str, evaluator: &mut Evaluator) -> Outcome {
    let mut all = String::new();
    for (index, value) in values.iter().enumerate() {
        let (separator, text) = (
            if index == 0 { "" } else { separator },
            string(value, evaluator)?,
        );
        evaluator.spend_bytes(separator.len() + text.len())?;
        all.extend([separator, &text]);
    }
    Ok(all.into())
}

/// How many of `length` things come before a position, which counts from the end if it is negative.
pub fn before(position: i64, length: usize) -> usize {
    let distance = usize::try_from(position.unsigned_abs()).unwrap_or(usize::MAX);
    if position < 0 {
        length.saturating_sub(distance)
    } else {
        distance.saturating_sub(1).min(length)
    }
}

fn rewrite(
    values: &[Value],
    evaluator: &mut Evaluator,
    change: impl FnOnce(&str) -> String,
) -> Outcome {
    let changed = change(&string(&values[0], evaluator)?);
    evaluator.text(changed)
}

fn of_two(values: &[Value], evaluator: &mut Evaluator, answer: fn(&str, &str) -> Value) -> Outcome {
    Ok(answer(
        &string(&values[0], evaluator)?,
        &string(&values[1], evaluator)?,
    ))
}

fn substring(values: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let start = whole(&values[1])?;
    let length =
        usize::try_from(values.get(2).map_or(Ok(i64::MAX), whole)?.max(0)).unwrap_or(usize::MAX);
    rewrite(values, evaluator, |text| {
        characters(text, before(start, text.chars().count()), length).into()
    })
}

fn decoded(bytes: Option<Vec<u8>>, cause: &'static str, evaluator: &mut Evaluator) -> Outcome {
    evaluator.text(
        bytes
            .and_then(|bytes| String::from_utf8(bytes).ok())
            .ok_or(Fault::new(Tag::Value, cause))?,
    )
}
