//! The dates of one CSV file, whose rows settle whether the day or the month comes first.

use std::collections::BTreeSet;

use chrono::{NaiveDate, TimeDelta};
use chrono_tz::Tz;

use crate::lang::{Date, Order, Value};
use crate::message::time;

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
            let [day_first, month_first] =
                [Order::Dmy, Order::Mdy].map(|order| Date::parse(&text, Some(order)));
            match (day_first, month_first) {
                (Some(_), None) => {
                    return Ok(Calendar {
                        order: Order::Dmy,
                        zone,
                    });
                }
                (None, Some(_)) => {
                    return Ok(Calendar {
                        order: Order::Mdy,
                        zone,
                    });
                }
                (Some(one), Some(other)) if one != other && Date::parse(&text, None).is_none() => {
                    ambiguous.insert(other.local.format("%-m/%-d/%Y").to_string());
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
        match Date::parse(written, Some(self.order)) {
            Some(date) => time::of_date(date, self.zone, near),
            None => time::seconds(&written.into(), self.zone, near),
        }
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
