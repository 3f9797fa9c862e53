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
    CALENDAR.contains(&seconds).then(|| zone.timestamp_opt(seconds.floor() as i64, 0).single())?
}

/// As C's `strftime` does in the C locale.
pub fn strftime(seconds: f64, format: &str, zone: Tz) -> Result<String, Fault> {
    let time = local(seconds, zone).ok_or(Fault::new(Tag::Number, "the time is outside the calendar"))?;
    let mut text = String::new();
    match write!(text, "{}", time.format_with_items(StrftimeItems::new(format))) {
        Ok(()) => Ok(text),
        Err(_) => Err(Fault::new(Tag::Value, "the time format has an unknown % specifier")),
    }
}
