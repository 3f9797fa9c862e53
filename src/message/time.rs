//! The time that a message claims.

use chrono::format::{Parsed, StrftimeItems};
use chrono::{NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::Tz;

use crate::lang::{Date, Value, text};

/// Earlier than this, the device's clock was never set.
const YEAR_2000: f64 = 946_684_800.0;
/// How far ahead of ours a device's clock may run.
pub const MAX_AHEAD: f64 = 60.0;

/// Whether a message's own time can be believed.
#[inline]
pub fn is_plausible(time: f64, now: f64) -> bool {
    (YEAR_2000..=now + MAX_AHEAD).contains(&time)
}

/// UNIX seconds from a number in any unit, or from any unambiguous spelling of a date. `near` decides a local time
/// that occurs twice.
pub fn seconds(value: &Value, zone: Tz, near: f64) -> Option<f64> {
    let written = |text: &str| of_date(Date::parse(text, None)?, zone, near);
    match value {
        // As UNIX time, digits such as 20260105080000 would lie centuries ahead.
        Value::Number(number @ (2e11..2.1e11 | 2e13..2.1e13)) => {
            written(&number.to_string()).or(Some(by_magnitude(*number)))
        }
        Value::Number(number) => Some(by_magnitude(*number)),
        Value::Integer {
            negative: false,
            magnitude,
        } => Some((magnitude / 1000) as f64 / 1e6),
        Value::Text(text) => written(text).or_else(|| seconds(&text::number(text)?, zone, near)),
        _ => None,
    }
}

/// As [`seconds`], but by the pattern where that fits.
pub fn seconds_by(pattern: Option<&Pattern>, value: &Value, zone: Tz, near: f64) -> Option<f64> {
    pattern
        .and_then(|pattern| pattern.seconds(value, zone, near))
        .or_else(|| seconds(value, zone, near))
}

/// A source's `timestamp_format`.
#[derive(Clone, Debug)]
pub struct Pattern(Vec<chrono::format::Item<'static>>);

impl Pattern {
    /// Nothing unless it is a strftime pattern from which a whole date can be read back.
    pub fn new(strftime: &str) -> Option<Pattern> {
        // In Python and in most loggers, `%f` is a fraction with any number of digits.
        let items = StrftimeItems::new(&strftime.replace(".%f", "%.f"))
            .parse_to_owned()
            .ok()?;
        let mut sample = String::new();
        let written = chrono::DateTime::UNIX_EPOCH.format_with_items(items.iter());
        written.write_to(&mut sample).ok()?;
        let pattern = Pattern(items);
        pattern.seconds(&sample.into(), Tz::UTC, 0.0)?;
        Some(pattern)
    }

    /// As [`seconds`], for text or digits in this pattern.
    pub fn seconds(&self, value: &Value, zone: Tz, near: f64) -> Option<f64> {
        let text = crate::lang::flespi::cast::text(value);
        let mut parsed = Parsed::new();
        chrono::format::parse(&mut parsed, text.trim(), self.0.iter()).ok()?;
        if parsed.timestamp().is_some() {
            return Some(unix(parsed.to_naive_datetime_with_offset(0).ok()?));
        }
        if parsed.hour_mod_12().is_none() {
            parsed.set_hour(0).ok()?;
        }
        if parsed.minute().is_none() {
            parsed.set_minute(0).ok()?;
        }
        let local = parsed
            .to_naive_date()
            .ok()?
            .and_time(parsed.to_naive_time().ok()?);
        let offset = parsed.to_fixed_offset().ok();
        of_date(Date { local, offset }, zone, near)
    }
}

/// Seconds, milliseconds, microseconds or nanoseconds: only one of them gives a year from 1973 to 5138.
#[inline]
pub fn by_magnitude(number: f64) -> f64 {
    match number {
        ..1e11 => number,
        ..1e14 => number / 1e3,
        ..1e17 => number / 1e6,
        _ => number / 1e9,
    }
}

/// A date without an offset of its own is in `zone`.
pub fn of_date(date: Date, zone: Tz, near: f64) -> Option<f64> {
    match date.offset {
        Some(offset) => Some(unix(date.local.checked_sub_offset(offset)?)),
        None => local(date.local, zone, near),
    }
}

/// Whether a zone's clocks go back within a few hours of a time.
pub fn may_come_twice(time: f64, zone: Tz) -> bool {
    let offset = |hours: i64| {
        let time = chrono::DateTime::from_timestamp(time as i64 + hours * 3600, 0)?;
        Some(
            zone.offset_from_utc_datetime(&time.naive_utc())
                .fix()
                .local_minus_utc(),
        )
    };
    offset(-3) > offset(3)
}

/// A wall-clock time in a zone. When the clocks went back, it is the reading nearer to `near`.
pub fn local(time: NaiveDateTime, zone: Tz, near: f64) -> Option<f64> {
    let readings = zone.from_local_datetime(&time);
    let readings = [readings.earliest(), readings.latest()]
        .into_iter()
        .flatten()
        .map(|time| unix(time.naive_utc()));
    readings
        .min_by(|a, b| (a - near).abs().total_cmp(&(b - near).abs()))
        .or_else(|| {
            // The hour that spring skips, from a clock that has not been put forward yet.
            let before =
                zone.offset_from_utc_datetime(&time.checked_sub_signed(TimeDelta::days(1))?);
            Some(unix(time.checked_sub_offset(before.fix())?))
        })
}

fn unix(utc: NaiveDateTime) -> f64 {
    utc.and_utc().timestamp_micros() as f64 / 1e6
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_time() {
        for json in [
            "1772439300.5",
            "1772439300500",
            "1772439300500000",
            "1772439300500000000",
            r#""1772439300500""#,
            r#""2026-03-02T08:15:00.5Z""#,
            r#""2026-03-02t08:15:00,500z""#,
            r#""2026-03-02T09:15:00.500000000+0100""#,
            r#""2026-03-02 03:15:00.5 -05""#,
            r#""2026-03-02 08:15:00.5 UTC""#,
            r#""20260302T081500.5Z""#,
            r#""2026-03-02 10:15:00.5""#,
        ] {
            let time = seconds(
                &Value::from_json(json).unwrap(),
                chrono_tz::Europe::Vilnius,
                0.0,
            );
            assert_eq!(time, Some(1772439300.5), "{json}");
        }
    }

    #[test]
    fn a_pattern_reads_what_is_ambiguous() {
        let read = |pattern, value: Value| Pattern::new(pattern)?.seconds(&value, Tz::UTC, 0.0);
        assert_eq!(
            read("%d/%m/%Y %H:%M:%S.%f", "05/01/2026 08:00:00.5".into()),
            Some(1767600000.5)
        );
        assert_eq!(
            read("%m/%d/%y %I%p %z", "01/05/26 09AM +0100".into()),
            Some(1767600000.0)
        );
        assert_eq!(read("%y%m%d", 260105.0.into()), Some(1767571200.0));
        assert_eq!(read("%F", "soon".into()), None);
        assert!(Pattern::new("%H:%M").is_none() && Pattern::new("%Q").is_none());
    }

    #[test]
    fn an_hour_that_occurs_twice_is_the_one_nearer_to_now() {
        let at = |now| {
            seconds(
                &"2025-10-26T03:30:00".into(),
                chrono_tz::Europe::Vilnius,
                now,
            )
        };
        assert_eq!(
            (at(1761438601.0), at(1761442201.0)),
            (Some(1761438600.0), Some(1761442200.0))
        );
    }
}
