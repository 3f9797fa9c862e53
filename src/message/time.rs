//! The time that a message claims.

use chrono::{DateTime, NaiveDate, NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::Tz;

use crate::lang::{Value, text};

/// Earlier than this, the device's clock was never set.
const YEAR_2000: f64 = 946_684_800.0;
/// How far ahead of ours a device's clock may run.
const MAX_AHEAD: f64 = 60.0;

/// Whether a message's own time can be believed.
#[inline]
pub fn is_plausible(time: f64, now: f64) -> bool {
    (YEAR_2000..=now + MAX_AHEAD).contains(&time)
}

/// UNIX seconds from a number in any unit, or from ISO 8601 text. `now` decides a local time that occurs twice.
pub fn seconds(value: &Value, zone: Tz, now: f64) -> Option<f64> {
    match value {
        Value::Number(number) => Some(by_magnitude(*number)),
        Value::Integer {
            negative: false,
            magnitude,
        } => Some((magnitude / 1000) as f64 / 1e6),
        Value::Text(written) => match text::number(written) {
            Some(number) => seconds(&number, zone, now),
            None => iso(written.trim(), zone, now),
        },
        _ => None,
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

fn iso(written: &str, zone: Tz, now: f64) -> Option<f64> {
    if written.len() > 64 {
        return None;
    }
    let written = written
        .to_ascii_uppercase()
        .replace(',', ".")
        .replace("UTC", "Z")
        .replace("GMT", "Z");
    let layouts = [
        "%Y-%m-%dT%H:%M:%S%.f",
        "%Y-%m-%d %H:%M:%S%.f",
        "%Y%m%dT%H%M%S%.f",
        "%Y-%m-%dT%H:%M",
        "%Y-%m-%d %H:%M",
    ];
    let Some((time, offset)) = layouts
        .iter()
        .find_map(|layout| NaiveDateTime::parse_and_remainder(&written, layout).ok())
    else {
        return local(
            NaiveDate::parse_from_str(&written, "%Y-%m-%d").ok()?.into(),
            zone,
            now,
        );
    };
    match offset.trim() {
        "" => local(time, zone, now),
        offset => {
            let offset =
                *DateTime::parse_from_str(&format!("2000-01-01 00:00 {offset}"), "%F %R %#z")
                    .ok()?
                    .offset();
            Some(unix(time.checked_sub_offset(offset)?))
        }
    }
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
