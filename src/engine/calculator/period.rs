//! The periods into which a `datetime` selector cuts time.

use std::ops::Range;

use chrono::{Datelike, TimeDelta, Timelike};
use chrono_tz::Tz;

use crate::engine::time::{self as engine_time, Micros, NEVER, SECOND};
use crate::lang::time;

const HOUR: Micros = 3600 * SECOND;
const DAYS_IN_A_YEAR: usize = 366;

#[derive(Clone, Copy)]
pub enum Period {
    Hour,
    Day,
    Week,
    Month,
    Year,
}

impl Period {
    /// The same for two times just when they are in one period.
    pub(super) fn of(self, time: Micros, zone: Tz) -> i64 {
        self.after_offset(time, 0, zone)
    }

    fn after_offset(self, time: Micros, offset: Micros, zone: Tz) -> i64 {
        let second = time.div_euclid(1_000_000);
        let Some(local) = time::local(second as f64, zone).and_then(|local| {
            local
                .naive_local()
                .checked_sub_signed(TimeDelta::microseconds(offset))
        }) else {
            return 0;
        };
        match self {
            // By its start, since the clocks going back show one hour twice.
            Period::Hour => second - i64::from(local.minute() * 60 + local.second()),
            Period::Day => local.num_days_from_ce().into(),
            Period::Week => {
                i64::from(local.num_days_from_ce())
                    - i64::from(local.weekday().num_days_from_monday())
            }
            Period::Month => i64::from(local.year()) * 12 + i64::from(local.month()),
            Period::Year => local.year().into(),
        }
    }
}

#[derive(Clone, Copy)]
pub enum Split {
    /// With the time from midnight to the start of a day.
    Calendar(Period, Micros, Tz),
    Every(engine_time::Period),
}

impl Split {
    /// `length` is at most a day.
    pub fn every(length: Micros, offset: Micros, zone: Tz) -> Split {
        Split::Every(engine_time::Period {
            length,
            offset,
            zone,
        })
    }

    /// The same for two times just when they are in one period. `known` spares the next call some work.
    pub(super) fn label(&self, time: Micros, known: &mut Range<Micros>) -> i64 {
        match *self {
            Split::Calendar(period, offset, zone) => period.after_offset(time, offset, zone),
            Split::Every(_) => {
                if !known.contains(&time) {
                    *known = time..self.end(time);
                }
                known.end
            }
        }
    }

    /// When the period that holds a time ends.
    pub(super) fn end(&self, time: Micros) -> Micros {
        let (period, offset, zone) = match *self {
            Split::Calendar(period, offset, zone) => (period, offset, zone),
            Split::Every(period) => return period.next_after(time),
        };
        let length = if matches!(period, Period::Hour) {
            HOUR
        } else {
            24 * HOUR
        };
        let (steps, label) = (
            engine_time::Period {
                length,
                offset,
                zone,
            },
            period.after_offset(time, offset, zone),
        );
        let times = std::iter::successors(Some(time), |time| Some(steps.next_after(*time)));
        let mut times = times.take(DAYS_IN_A_YEAR + 2);
        times
            .find(|time| period.after_offset(*time, offset, zone) != label)
            .unwrap_or(NEVER / 2)
    }
}
