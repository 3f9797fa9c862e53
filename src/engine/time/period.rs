//! Times that recur each day: the multiples of a duration from local midnight.

use chrono::{DateTime, NaiveDateTime, NaiveTime, TimeDelta};
use chrono_tz::Tz;

use super::{Micros, NEVER, SECOND, micros};
use crate::message::time;

const HOUR: Micros = 3600 * SECOND;
const DAY: Micros = 24 * HOUR;

/// Counting starts again each day, so a length that does not divide a day leaves the day's last period short.
///
/// When the clocks change, periods of up to an hour keep their length, and longer ones keep their times of day.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period {
    /// Over zero, and at most a day.
    pub length: Micros,
    /// From midnight to the day's first multiple.
    pub offset: Micros,
    pub zone: Tz,
}

impl Period {
    /// The first multiple that is later than `time`.
    pub fn next_after(&self, time: Micros) -> Micros {
        let next = || {
            let local = DateTime::from_timestamp_micros(time)?.with_timezone(&self.zone);
            let offset = TimeDelta::microseconds(self.offset);
            let today = local.naive_local().checked_sub_signed(offset)?.date();
            let mut days = today.pred_opt()?.iter_days().take(3);
            days.find_map(|day| self.next_in_day(day.and_time(NaiveTime::MIN) + offset, time))
        };
        next().unwrap_or(NEVER / 2)
    }

    /// The same within the day that starts at `first`, whose end is the next day's first multiple.
    fn next_in_day(&self, first: NaiveDateTime, time: Micros) -> Option<Micros> {
        let instant = |after: Micros| {
            let local = first.checked_add_signed(TimeDelta::microseconds(after))?;
            time::local(local, self.zone, 0.0).map(micros)
        };
        let end = instant(DAY).filter(|end| *end > time)?;
        let next = if self.length <= HOUR {
            let start = instant(0)?;
            start + ((time - start).div_euclid(self.length) + 1).max(0) * self.length
        } else {
            let mut multiples = (0..DAY).step_by(self.length as usize).filter_map(instant);
            multiples.find(|multiple| *multiple > time).unwrap_or(end)
        };
        Some(next.min(end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn multiples(hours: f64, offset: Micros, from: &str, count: usize) -> Vec<String> {
        let zone = Tz::Europe__Berlin;
        let period = Period {
            length: micros(hours * 3600.0),
            offset: offset * HOUR,
            zone,
        };
        let from = DateTime::parse_from_rfc3339(from)
            .unwrap()
            .timestamp_micros();
        let times = std::iter::successors(Some(from), |time| Some(period.next_after(*time)));
        let local = |time| {
            DateTime::from_timestamp_micros(time)
                .unwrap()
                .with_timezone(&zone)
        };
        times
            .skip(1)
            .take(count)
            .map(|time| local(time).format("%H:%M").to_string())
            .collect()
    }

    #[test]
    fn a_day_starts_afresh_and_a_change_of_the_clocks_moves_no_time_of_day() {
        assert_eq!(
            multiples(7.0, 6, "2026-01-05T12:00:00+01:00", 5),
            ["13:00", "20:00", "03:00", "06:00", "13:00"]
        );
        assert_eq!(
            multiples(24.0, 10, "2025-10-24T12:00:00+02:00", 3),
            ["10:00"; 3]
        );
        assert_eq!(
            multiples(24.0, 10, "2026-03-27T12:00:00+01:00", 3),
            ["10:00"; 3]
        );
        assert_eq!(
            multiples(0.5, 0, "2025-10-26T01:45:00+02:00", 5),
            ["02:00", "02:30", "02:00", "02:30", "03:00"]
        );
        assert_eq!(
            multiples(0.5, 0, "2026-03-29T01:15:00+01:00", 2),
            ["01:30", "03:00"]
        );
    }
}
