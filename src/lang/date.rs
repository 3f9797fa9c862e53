//! The one reader of written dates, for time fields, recordings, tests and board formulas.

use std::fmt;

use chrono::{FixedOffset, Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Weekday};

const MAX_BYTES: usize = 100;

/// The names of zones that mean one offset everywhere, with its hours. `CST`, `IST` and `BST` do not.
const ZONES: [(&str, i32); 16] = [
    ("Z", 0),
    ("UT", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("MSK", 3),
    ("JST", 9),
    ("EST", -5),
    ("EDT", -4),
    ("MDT", -6),
    ("PDT", -7),
];

/// How to read a date such as 1/2/2026.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Order {
    /// The day comes first
    Dmy,
    /// The month comes first
    Mdy,
}

/// What a calendar and a clock show, with their offset from UTC where that is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    pub local: NaiveDateTime,
    pub offset: Option<FixedOffset>,
}

impl Date {
    /// A date with an optional time and zone. Without an `order`, text that could mean two days is not read.
    pub fn parse(text: &str, order: Option<Order>) -> Option<Date> {
        if text.len() > MAX_BYTES {
            return None;
        }
        let mut reader = Reader { rest: text.trim() };
        reader.skip_weekday();
        let date = reader
            .attempt(|reader| reader.date_then_time(order))
            .or_else(|| reader.attempt(Reader::compact))
            .or_else(|| reader.attempt(Reader::year_last))?;
        // JavaScript and Java add the zone's name in brackets, after its offset.
        let is_remark = date.offset.is_some() && reader.rest.trim_start().starts_with(['(', '[']);
        (reader.rest.is_empty() || is_remark).then_some(date)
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

/// One of the three parts of a date.
#[derive(Clone, Copy)]
enum Part {
    /// One or two digits: a day, a month, or a year of this century.
    Short(u32),
    Year(u32),
    MonthName(u32),
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    rest: &'a str,
}

impl<'a> Reader<'a> {
    /// Moves on only if `read` succeeds.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut ahead = *self;
        read(&mut ahead).inspect(|_| *self = ahead)
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(end);
        self.rest = rest;
        taken
    }

    fn take_one_of(&mut self, signs: &[char]) -> Option<()> {
        self.rest = self.rest.strip_prefix(signs)?;
        Some(())
    }

    fn skip_spaces(&mut self) {
        self.rest = self.rest.trim_start();
    }

    fn word(&mut self) -> &'a str {
        self.take_while(|c| c.is_ascii_alphabetic())
    }

    fn digits(&mut self, least: usize, most: usize) -> Option<u32> {
        let leading = self.rest.bytes().take(most);
        let count = leading.take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.rest.split_at(count);
        let number = digits.parse().ok().filter(|_| count >= least)?;
        self.rest = rest;
        Some(number)
    }

    fn skip_weekday(&mut self) {
        self.attempt(|reader| {
            reader.word().get(..3)?.parse::<Weekday>().ok()?;
            reader.gap()
        });
    }

    fn gap(&mut self) -> Option<&'a str> {
        let gap = self.take_while(|c| matches!(c, '-' | '/' | '.' | ',') || c.is_whitespace());
        Some(gap).filter(|gap| !gap.is_empty())
    }

    fn month_name(&mut self) -> Option<u32> {
        let month: Month = self.word().get(..3)?.parse().ok()?;
        Some(month.number_from_month())
    }

    fn part(&mut self) -> Option<Part> {
        self.digits(4, 4)
            .map(Part::Year)
            .or_else(|| self.digits(1, 2).map(Part::Short))
            .or_else(|| self.month_name().map(Part::MonthName))
    }

    /// Such as `2026-01-05T09:00:00Z`, `05-Jan-2026 09:00` or `1/13/26 9:00 PM`.
    fn date_then_time(&mut self, order: Option<Order>) -> Option<Date> {
        let (first, gap) = (self.part()?, self.gap()?);
        let (second, _) = (self.part()?, self.gap()?);
        // Nobody who puts the month first writes dots.
        let order = order.or(gap.contains('.').then_some(Order::Dmy));
        let day = calendar_day([first, second, self.part()?], order)?;
        self.take_one_of(&['.']);
        if self.rest.is_empty() {
            return Some(Date {
                local: day.into(),
                offset: None,
            });
        }
        let gap = self.take_while(|c| matches!(c, 'T' | 't' | ',' | '_') || c.is_whitespace());
        Some(Date {
            local: day.and_time(self.clock().filter(|_| !gap.is_empty())?),
            offset: self.attempt(Reader::zone),
        })
    }

    /// Such as `20260105T090000Z` or `202601050900`.
    fn compact(&mut self) -> Option<Date> {
        let year = self
            .digits(4, 4)
            .filter(|year| (1970..2100).contains(year))?;
        let day = NaiveDate::from_ymd_opt(year as i32, self.digits(2, 2)?, self.digits(2, 2)?)?;
        let mut time = NaiveTime::MIN;
        if !self.rest.is_empty() {
            self.take_one_of(&['T', 't', ' ', '_', '-']);
            let mut pair = || {
                self.take_one_of(&[':']);
                self.digits(2, 2)
            };
            let (hour, minute, second) = (pair()?, pair()?, pair().unwrap_or(0));
            time = NaiveTime::from_hms_nano_opt(hour, minute, second, self.nanoseconds())?;
        }
        Some(Date {
            local: day.and_time(time),
            offset: self.attempt(Reader::zone),
        })
    }

    /// As C and Java print it: `Jan 05 09:00:00 GMT+01:00 2026`.
    fn year_last(&mut self) -> Option<Date> {
        let (month, _) = (self.month_name()?, self.gap()?);
        let (day, _) = (self.digits(1, 2)?, self.gap()?);
        let (time, offset) = (self.clock()?, self.attempt(Reader::zone));
        self.skip_spaces();
        let day = NaiveDate::from_ymd_opt(self.digits(4, 4)? as i32, month, day)?;
        Some(Date {
            local: day.and_time(time),
            offset: offset.or_else(|| self.attempt(Reader::zone)),
        })
    }

    fn clock(&mut self) -> Option<NaiveTime> {
        let next_pair = |reader: &mut Self| {
            reader.take_one_of(&[':', '.'])?;
            reader.digits(2, 2)
        };
        let (hour, minute) = (self.digits(1, 2)?, next_pair(self)?);
        let (second, nanoseconds) = match self.attempt(next_pair) {
            // UNIX time has no leap second.
            Some(60) => (59, self.nanoseconds()),
            Some(second) => (second, self.nanoseconds()),
            None => (0, 0),
        };
        let hour = match self.attempt(Reader::half_of_day) {
            Some(start) => start + hour % 12,
            None => hour,
        };
        NaiveTime::from_hms_nano_opt(hour, minute, second, nanoseconds)
    }

    fn nanoseconds(&mut self) -> u32 {
        let fraction = self.attempt(|reader| {
            reader.take_one_of(&['.', ','])?;
            let digits = reader.take_while(|c| c.is_ascii_digit());
            let kept = &digits[..digits.len().min(9)];
            Some(kept.parse::<u32>().ok()? * 10u32.pow(9 - kept.len() as u32))
        });
        fraction.unwrap_or(0)
    }

    /// The hour at which `AM` or `p.m.` starts.
    fn half_of_day(&mut self) -> Option<u32> {
        self.skip_spaces();
        let morning = self.take_one_of(&['a', 'A']).map(|()| 0);
        let start = morning.or_else(|| self.take_one_of(&['p', 'P']).map(|()| 12))?;
        self.take_one_of(&['.']);
        self.take_one_of(&['m', 'M'])?;
        self.take_one_of(&['.']);
        Some(start)
    }

    /// A name, an offset, or both as in `GMT+01:00`. Mosquitto 2.0 likewise prints a `Z` before the true offset.
    fn zone(&mut self) -> Option<FixedOffset> {
        self.skip_spaces();
        let named = match self.word() {
            "" => None,
            word => Some(
                ZONES
                    .iter()
                    .find(|zone| zone.0.eq_ignore_ascii_case(word))?
                    .1
                    * 3600,
            ),
        };
        FixedOffset::east_opt(self.attempt(Reader::offset).or(named)?)
    }

    fn offset(&mut self) -> Option<i32> {
        self.skip_spaces();
        let east = self.take_one_of(&['+']).map(|()| 1);
        let sign = east.or_else(|| self.take_one_of(&['-', '−']).map(|()| -1))?;
        let hours = self.digits(1, 2)?;
        let minutes = self.attempt(|reader| {
            reader.take_one_of(&[':']);
            reader.digits(2, 2).filter(|minutes| *minutes < 60)
        });
        Some(sign * (hours * 3600 + minutes.unwrap_or(0) * 60) as i32)
    }
}

fn calendar_day(parts: [Part; 3], order: Option<Order>) -> Option<NaiveDate> {
    use Part::{MonthName, Short, Year};
    let (year, month, day) = match (parts, order) {
        ([year @ Year(_), Short(month) | MonthName(month), Short(day)], _)
        | ([MonthName(month), Short(day), year], _)
        | ([Short(day), MonthName(month), year], _)
        | ([Short(day), Short(month), year], Some(Order::Dmy))
        | ([Short(month), Short(day), year], Some(Order::Mdy)) => (year, month, day),
        // With a short year too, any of the three might be the year.
        ([Short(a), Short(b), year @ Year(_)], None) if a == b || a.max(b) > 12 => {
            (year, a.min(b), a.max(b))
        }
        _ => return None,
    };
    let year = match year {
        Year(year @ 1..) => year,
        Short(year) => 2000 + year,
        _ => return None,
    };
    NaiveDate::from_ymd_opt(year as i32, month, day)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn utc(text: &str) -> Option<String> {
        let date = Date::parse(text, None)?;
        let east = date.offset.map_or(0, |offset| offset.local_minus_utc());
        Some((date.local - TimeDelta::seconds(east.into())).to_string())
    }

    #[test]
    fn every_unambiguous_spelling_is_read() {
        for text in [
            "2026/01/15 08:00:00",
            "15-Jan-2026 08:00:00.000",
            "Thu Jan 15 09:00:00 GMT+01:00 2026",
            "Thu Jan 15 09:00:00 CET 2026",
            "Thu Jan 15 08:00:00 2026",
            "Thu Jan 15 2026 09:00:00 GMT+0100 (Central European Standard Time)",
            "2026-01-15T09:00+01:00[Europe/Berlin]",
            "2026-01-15T09:00:00.000000Z+0100",
            "1/15/2026 8:00 AM",
            "15/1/2026, 08:00",
            "15.01.26 08.00.00",
            "20260115080000",
        ] {
            assert_eq!(utc(text).as_deref(), Some("2026-01-15 08:00:00"), "{text}");
        }
    }

    #[test]
    fn what_could_mean_two_times_or_none_is_not_read() {
        for text in [
            "1/2/2026 08:00",
            "26-01-05 08:00",
            "2026-01-05 08:00 CST",
            "2026-02-30",
            "2026-01-05 25:00",
            "2026-01-05 08:00+25:00",
            "2026-01-05 08:00 sharp",
            "Monday morning",
            "1767600000",
            "é",
            "",
        ] {
            assert_eq!(utc(text), None, "{text}");
        }
    }
}
