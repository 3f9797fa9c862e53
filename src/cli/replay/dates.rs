//! Dates as spreadsheets and loggers spell them.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use chrono::{Month, NaiveDate, TimeDelta};
use chrono_tz::Tz;
use regex::{Captures, Regex};

use crate::lang::Value;
use crate::message::time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Order {
    /// The day comes first
    Dmy,
    /// The month comes first
    Mdy,
}

static SPELLING: LazyLock<Regex> = LazyLock::new(|| {
    let date = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?(?<a>\d{1,4}|[a-z]{3,9})(?<gap>[-/.\s]+)(?<b>\d{1,2}|[a-z]{3,9})[-/.,\s]+(?<c>\d{1,4})\.?";
    let time = r"(?<hour>\d{1,2})[:.](?<minute>\d\d)(?:[:.](?<second>\d\d(?:[.,]\d+)?))?\s*(?:(?<half>[ap])\.?m\.?)?(?<zone>.*)";
    Regex::new(&format!(r"(?i)^{date}(?:[T,\s]+{time})?$")).expect("a valid pattern")
});

/// Such as 20260105080000. As UNIX time in any unit, those digits would be no time of this century.
static COMPACT: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"^(20\d\d)([01]\d)([0-3]\d)(?:[T _-]?(\d\d):?(\d\d):?(\d\d)?(Z)?)?$")
        .expect("a valid pattern")
});

pub fn is_compact(written: &str) -> bool {
    COMPACT.is_match(written)
}

/// Reads all the dates of one file in one order.
pub struct Calendar {
    order: Order,
    zone: Tz,
}

impl Calendar {
    /// Takes the order from a day beyond the twelfth, unless it is given.
    pub fn new(
        written: impl Iterator<Item = String>,
        order: Option<Order>,
        zone: Tz,
    ) -> Result<Calendar, String> {
        if let Some(order) = order {
            return Ok(Calendar { order, zone });
        }
        let mut ambiguous = BTreeSet::new();
        for text in written {
            let Some(parts) = SPELLING
                .captures(text.trim())
                .filter(|parts| parts["a"].len() <= 2)
            else {
                continue;
            };
            match (parts["a"].parse::<u32>(), parts["b"].parse::<u32>()) {
                (Ok(13..), Ok(_)) => {
                    return Ok(Calendar {
                        order: Order::Dmy,
                        zone,
                    });
                }
                (Ok(_), Ok(13..)) => {
                    return Ok(Calendar {
                        order: Order::Mdy,
                        zone,
                    });
                }
                // Nobody who puts the month first writes dots.
                (Ok(a), Ok(b)) if a != b && !parts["gap"].contains('.') => {
                    _ = ambiguous.insert(format!("{a}/{b}/{}", &parts["c"]))
                }
                _ => {}
            }
        }
        let (fix, mut dates) = ("add --dates dmy or --dates mdy", ambiguous.iter());
        match (dates.next(), dates.next()) {
            (None, _) => Ok(Calendar {
                order: Order::Dmy,
                zone,
            }),
            // Within one day, either order gives the same events, and only their date differs.
            (Some(date), None) => {
                crate::cli::say(format_args!(
                    "warning: {date} may have the day or the month first, and was read month first; {fix} to say which"
                ));
                Ok(Calendar {
                    order: Order::Mdy,
                    zone,
                })
            }
            (Some(date), Some(_)) => Err(format!(
                "dates such as {date} may have the day or the month first; {fix}"
            )),
        }
    }

    /// `near` decides a local time that occurs twice.
    pub fn seconds(&self, written: &str, near: f64) -> Option<f64> {
        let compact = COMPACT.captures(written).map(|parts| {
            let part = |index| parts.get(index).map_or("00", |part| part.as_str());
            let ([year, month, day, hour, minute, second], zone) = (
                [1, 2, 3, 4, 5, 6].map(part),
                parts.get(7).map_or("", |_| "Z"),
            );
            format!("{year}-{month}-{day}T{hour}:{minute}:{second}{zone}")
        });
        let iso = compact.or_else(|| self.iso(&SPELLING.captures(written.trim())?));
        time::seconds(&iso.as_deref().unwrap_or(written).into(), self.zone, near)
    }

    /// A spreadsheet's count of days, from 2000 to 2099. As UNIX time it would be a clock that was never set.
    pub fn serial(&self, number: &Value) -> Option<f64> {
        let days = number
            .as_number()
            .filter(|days| (36_526.0..73_051.0).contains(days))?;
        let since_1900 = TimeDelta::milliseconds((days * 86_400_000.0).round() as i64);
        time::local(
            NaiveDate::from_ymd_opt(1899, 12, 30)?.and_hms_opt(0, 0, 0)? + since_1900,
            self.zone,
            0.0,
        )
    }

    fn iso(&self, parts: &Captures) -> Option<String> {
        let is_name = |part: &str| part.starts_with(char::is_alphabetic);
        let [year, month, day] = match [&parts["a"], &parts["b"], &parts["c"]] {
            [a, b, c] if is_name(a) => [c, a, b],
            [a, b, c] if a.len() > 2 => [a, b, c],
            [a, b, c] if is_name(b) || self.order == Order::Dmy => [c, b, a],
            [a, b, c] => [c, a, b],
        };
        let month: u32 = month
            .parse()
            .ok()
            .or_else(|| Some(month.get(..3)?.parse::<Month>().ok()?.number_from_month()))?;
        let year = year.parse::<u32>().ok()? + if year.len() <= 2 { 2000 } else { 0 };
        let part = |name| parts.name(name).map_or("00", |part| part.as_str());
        let hour = match (part("hour").parse::<u32>().ok()?, part("half")) {
            (hour, "a" | "A") => hour % 12,
            (hour, "p" | "P") => hour % 12 + 12,
            (hour, _) => hour,
        };
        let zone = parts.name("zone").map_or("", |zone| zone.as_str());
        Some(format!(
            "{year}-{month:02}-{day:0>2}T{hour:02}:{}:{}{zone}",
            part("minute"),
            part("second")
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(written: &[&str]) -> Result<Option<f64>, String> {
        let calendar = Calendar::new(written.iter().map(|text| text.to_string()), None, Tz::UTC)?;
        Ok(calendar.seconds(written[0], 0.0))
    }

    #[test]
    fn every_spelling_gives_the_same_time() {
        for written in [
            "2021-06-30T21:39:00Z",
            "2021/6/30 21:39",
            "202106302139",
            "20210630T213900Z",
            "06/30/2021 9:39:00 PM",
            "30.06.21 21.39.00",
            "30-Jun-2021 23:39:00 +02:00",
            "June 30, 2021 9:39 p.m.",
            "Wed, 30 Jun 2021 21:39:00 GMT",
        ] {
            assert_eq!(read(&[written]), Ok(Some(1625089140.0)), "{written}");
        }
    }

    #[test]
    fn another_row_settles_the_order_or_the_user_must() {
        assert_eq!(read(&["1/2/2021", "13/2/2021"]), Ok(Some(1612137600.0)));
        assert_eq!(read(&["1/2/2021", "1/13/2021"]), Ok(Some(1609545600.0)));
        assert!(
            read(&["1/2/2021", "1/3/2021"])
                .unwrap_err()
                .contains("--dates dmy")
        );
    }
}
