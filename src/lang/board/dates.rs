//! The board dialect's dates.

use std::sync::LazyLock;

use chrono::{Datelike, Months, NaiveDateTime, NaiveTime, Offset, TimeDelta, Timelike};
use regex::Regex;

use super::cast::{number, phrase, phrase_or_empty};
use crate::lang::interpreter::Evaluator;
use crate::lang::resolver::Resolver;
use crate::lang::tree::{Kind, Node};
use crate::lang::{Date, time};
use crate::lang::{Diagnostic, Fault, Function, Group, Input, Outcome, Span, Tag, Value};

const OFF_THE_CALENDAR: Fault = Fault::new(Tag::Number, "the date is outside the years 1 to 9999");

/// Longer ones come before their prefixes. Each has its `strftime` form.
const FORMAT_TOKENS: [(&str, &str); 11] = [
    ("YYYY", "%Y"),
    ("MMM", "%b"),
    ("ddd", "%a"),
    ("YY", "%y"),
    ("MM", "%m"),
    ("DD", "%d"),
    ("HH", "%H"),
    ("hh", "%-I"),
    ("mm", "%M"),
    ("ss", "%S"),
    ("AP", "%p"),
];

pub static DATE: Group = Group {
    category: "date",
    functions: &[
        Function::eager("DATE(text)", |v, _| date(&v[0]).map(Value::Date)).doc(
            "A date from ISO 8601 text, which every date argument also takes.",
            r#"DATE("2031-03-09T14:05:07Z")"#,
            "2031-03-09 14:05",
        ),
        Function::eager("YEAR(date)", |v, _| {
            part(v, |date| date.year().unsigned_abs())
        })
        .doc("The year.", r#"YEAR("2031-03-09")"#, "2031"),
        Function::eager("MONTH(date)", |v, _| part(v, Datelike::month)).doc(
            "1 to 12.",
            r#"MONTH("2031-03-09")"#,
            "3",
        ),
        Function::eager("DAY(date)", |v, _| part(v, Datelike::day)).doc(
            "1 to 31.",
            r#"DAY("2031-03-09")"#,
            "9",
        ),
        Function::eager("HOUR(date)", |v, _| part(v, Timelike::hour)).doc(
            "0 to 23, in the date's own offset.",
            r#"HOUR("2031-03-09T14:05+02:00")"#,
            "14",
        ),
        Function::eager("MINUTE(date)", |v, _| part(v, Timelike::minute)).doc(
            "0 to 59.",
            r#"MINUTE("2031-03-09 14:05")"#,
            "5",
        ),
        Function::eager("WEEKDAY(date)", |v, _| {
            part(v, |date| date.weekday().number_from_monday())
        })
        .doc(
            "Monday is 1 and Sunday is 7.",
            r#"WEEKDAY("2031-03-09")"#,
            "7",
        ),
        Function::eager("DATEDIFF(from, to, [unit])", difference).doc(
            "Whole seconds, minutes, hours, days (the default), weeks or months.",
            r#"DATEDIFF("2031-01-01", "2031-03-01")"#,
            "59",
        ),
        Function::eager("DATEADD(date, count, [unit])", add).doc(
            "A later or earlier date, in the same units.",
            r#"DATEADD("2032-01-31", 1, "month")"#,
            "2032-02-29 00:00",
        ),
        Function::eager("FORMATDATE(date, pattern)", format).doc(
            "Fills in `YYYY` `YY` `MMM` `MM` `DD` `ddd` `HH` `hh` `mm` `ss` `AP`.",
            r#"FORMATDATE("2031-03-09T14:05", "ddd hh:mm AP")"#,
            "SUN 2:05 PM",
        ),
        Function::expand("NOW()", |span, _, resolver| clock(span, resolver)).doc(
            "The time in the configured zone.",
            "YEAR(NOW()) > 2020",
            "Yes",
        ),
        Function::expand("TODAY()", |span, _, resolver| {
            Node::call(span.clone(), &MIDNIGHT, vec![clock(span, resolver)?])
        })
        .doc(
            "The last midnight in the configured zone.",
            "HOUR(TODAY())",
            "0",
        ),
    ],
};

static CLOCK: Function = Function::eager("NOW", |v, evaluator| {
    let now = time::local(number(&v[0])?, evaluator.zone).ok_or(OFF_THE_CALENDAR)?;
    Ok(Value::Date(Date {
        local: now.naive_local(),
        offset: Some(now.offset().fix()),
    }))
});

static MIDNIGHT: Function = Function::eager("TODAY", |v, evaluator| {
    let now = date(&v[0])?;
    let local = now.local.date().and_time(NaiveTime::MIN);
    // On the day that clocks change, midnight had the other offset.
    let offset = local
        .and_local_timezone(evaluator.zone)
        .earliest()
        .map(|midnight| midnight.offset().fix());
    Ok(Value::Date(Date {
        local,
        offset: offset.or(now.offset),
    }))
});

fn clock(span: Span, resolver: &mut Resolver) -> Result<Node, Diagnostic> {
    let now = resolver.optional(span.start..span.start, Input::Now);
    Node::call(span, &CLOCK, vec![now])
}

pub fn reads_clock(node: &Node) -> bool {
    matches!(node.kind, Kind::Call(function, _) if std::ptr::eq(function, &CLOCK))
}

fn date(value: &Value) -> Result<Date, Fault> {
    match value {
        Value::Date(date) => Ok(*date),
        other => other
            .as_text()
            .and_then(iso_8601)
            .ok_or_else(|| Fault::expected("an ISO 8601 date", other)),
    }
}

fn part(arguments: &[Value], read: fn(&NaiveDateTime) -> u32) -> Outcome {
    Ok(f64::from(read(&date(&arguments[0])?.local)).into())
}

enum Unit {
    Seconds(i64),
    Months,
}

fn unit(name: Option<&Value>, evaluator: &mut Evaluator) -> Result<Unit, Fault> {
    let name = phrase_or_empty(name, evaluator)?.text.trim().to_lowercase();
    Ok(
        match name
            .strip_suffix('s')
            .filter(|stem| !stem.is_empty())
            .unwrap_or(&name)
        {
            "second" => Unit::Seconds(1),
            "minute" => Unit::Seconds(60),
            "hour" => Unit::Seconds(3600),
            "day" | "" => Unit::Seconds(86_400),
            "week" => Unit::Seconds(7 * 86_400),
            "month" => Unit::Months,
            _ => {
                return Err(Fault::new(
                    Tag::Value,
                    "the unit is not seconds, minutes, hours, days, weeks or months",
                ));
            }
        },
    )
}

fn difference(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let (from, to) = (date(&arguments[0])?, date(&arguments[1])?);
    let months = |date: Date| i64::from(date.local.year()) * 12 + i64::from(date.local.month());
    let count = match unit(arguments.get(2), evaluator)? {
        Unit::Seconds(each) => to.since(&from).num_seconds() / each,
        Unit::Months => months(to) - months(from) - i64::from(to.local.day() < from.local.day()),
    };
    Ok((count as f64).into())
}

fn add(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let (date, count) = (date(&arguments[0])?, number(&arguments[1])?);
    let moved = match unit(arguments.get(2), evaluator)? {
        Unit::Seconds(each) => date.local.checked_add_signed(TimeDelta::microseconds(
            (count * each as f64 * 1e6).round() as i64,
        )),
        Unit::Months if count < 0.0 => date.local.checked_sub_months(Months::new(-count as u32)),
        Unit::Months => date.local.checked_add_months(Months::new(count as u32)),
    };
    let local = moved
        .filter(|moved| (1..=9999).contains(&moved.year()))
        .ok_or(OFF_THE_CALENDAR)?;
    Ok(Value::Date(Date { local, ..date }))
}

fn format(arguments: &[Value], evaluator: &mut Evaluator) -> Outcome {
    let (date, pattern) = (date(&arguments[0])?, phrase(&arguments[1], evaluator)?);
    evaluator.spend_steps(pattern.text.len() / 2)?;
    let mut text = String::new();
    let mut rest = pattern.text.as_str();
    while let Some(next) = rest.chars().next() {
        let token = FORMAT_TOKENS
            .iter()
            .find(|(token, _)| rest.starts_with(token));
        match token {
            Some((_, format)) => {
                text.push_str(&date.local.format(format).to_string().to_uppercase())
            }
            None => text.push(next),
        }
        rest = &rest[token.map_or(next.len_utf8(), |(token, _)| token.len())..];
    }
    Ok(pattern.derived(text).into())
}

/// Formulas take no other spelling: a date, or a date and a time with optional seconds, fraction and offset.
fn iso_8601(text: &str) -> Option<Date> {
    static SHAPE: LazyLock<Regex> = LazyLock::new(|| {
        let time = r"[Tt ]\d\d:\d\d(:[0-5]\d([.,]\d+)?)? ?([Zz]|[+-]\d\d(:?\d\d)?)?";
        Regex::new(&format!(r"(?-u)^\d{{4}}-\d\d-\d\d({time})?$")).expect("a valid pattern")
    });
    Date::parse(text, None).filter(|_| SHAPE.is_match(text.trim()))
}
