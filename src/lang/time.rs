//! UNIX seconds as calendar dates.

use std::fmt::{self, Write};
use std::sync::LazyLock;

use chrono::format::StrftimeItems;
use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use regex::Regex;

use super::{Fault, Tag};

/// From the year 1 to the year 9999.
const CALENDAR: std::ops::RangeInclusive<f64> = -62_135_596_800.0..=253_402_300_799.0;

/// The date and time at `seconds`, floored, in a zone.
pub fn local(seconds: f64, zone: Tz) -> Option<DateTime<Tz>> {
    CALENDAR
        .contains(&seconds)
        .then(|| zone.timestamp_opt(seconds.floor() as i64, 0).single())?
}

/// As C's `strftime` does in the C locale.
pub fn strftime(seconds: f64, format: &str, zone: Tz) -> Result<String, Fault> {
    let time =
        local(seconds, zone).ok_or(Fault::new(Tag::Number, "the time is outside the calendar"))?;
    let mut text = String::new();
    let written = in_chronos_terms(format).and_then(|format| {
        write!(
            text,
            "{}",
            time.format_with_items(StrftimeItems::new(&format))
        )
        .ok()
    });
    written.map(|()| text).ok_or(Fault::new(
        Tag::Value,
        "the time format has an unknown % specifier",
    ))
}

/// Refuses the specifiers that only chrono has, and drops `E` and `O`, which change nothing in the C locale.
fn in_chronos_terms(format: &str) -> Option<String> {
    let (mut converted, mut rest) = (String::new(), format.chars().peekable());
    while let Some(next) = rest.next() {
        converted.push(next);
        if next == '%' {
            converted.extend(rest.next_if(|flag| "-_0".contains(*flag)));
            rest.next_if(|modifier| "EO".contains(*modifier));
            converted.push(
                rest.next_if(|letter| {
                    "aAbBcCdDeFgGhHIjklmMnpPrRsStTuUVwWxXyYzZ%".contains(*letter)
                })?,
            );
        }
    }
    Some(converted)
}

static ISO_8601: LazyLock<Regex> = LazyLock::new(|| {
    let time = r"[Tt ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?";
    let offset = r"([Zz])|([+-])(\d\d)(?::?([0-5]\d))?";
    Regex::new(&format!(
        r"(?-u)^(\d{{4}})-(\d\d)-(\d\d)(?:{time} ?(?:{offset})?)?$"
    ))
    .expect("the pattern is valid")
});

/// What a calendar and a clock show, with their offset from UTC where that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    pub local: NaiveDateTime,
    pub offset: Option<FixedOffset>,
}

impl Date {
    /// An ISO 8601 date, or a date and a time with optional seconds, fraction and offset.
    pub fn parse(text: &str) -> Option<Date> {
        let parts = ISO_8601.captures(Some(text).filter(|text| text.len() <= 100)?.trim())?;
        let written = |index| parts.get(index).map_or("", |part| part.as_str());
        let number = |index| written(index).parse::<u32>().unwrap_or(0);
        let nanoseconds = format!("{:0<9.9}", written(7)).parse().ok()?;
        let day = NaiveDate::from_ymd_opt(
            written(1).parse().ok().filter(|year| *year > 0)?,
            number(2),
            number(3),
        )?;
        let east = i32::try_from(number(10) * 3600 + number(11) * 60).ok()?;
        let offset = match (written(8), written(9)) {
            ("", "") => None,
            (_, sign) => Some(FixedOffset::east_opt(if sign == "-" {
                -east
            } else {
                east
            })?),
        };
        Some(Date {
            local: day.and_hms_nano_opt(number(4), number(5), number(6), nanoseconds)?,
            offset,
        })
    }

    /// When just one of the two has an offset, the other borrows it.
    pub fn since(&self, earlier: &Date) -> TimeDelta {
        let offsets = self.offset.zip(earlier.offset);
        let ahead = offsets.map_or(0, |(ours, theirs)| {
            ours.local_minus_utc() - theirs.local_minus_utc()
        });
        self.local - earlier.local - TimeDelta::seconds(ahead.into())
    }
}

impl fmt::Display for Date {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.local.format("%Y-%m-%d %H:%M").fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn strftime_has_the_specifiers_of_c_and_no_others() {
        let formatted = |format| super::strftime(1_490_347_944.0, format, chrono_tz::UTC).ok();
        assert_eq!(
            formatted("%Ey %Od %-m %e%% %%f %z").unwrap(),
            "17 24 3 24% %f +0000"
        );
        assert_eq!(
            ["%f", "%.3f", "%q", "%:z", "%"].map(formatted),
            [const { None }; 5]
        );
    }
}
