//! UNIX seconds as calendar dates.

use std::fmt::Write;

use chrono::format::StrftimeItems;
use chrono::{DateTime, TimeZone};
use chrono_tz::Tz;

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
