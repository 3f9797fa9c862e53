//! A stretch of time as a user names it.

use chrono_tz::Tz;

use super::{EARLIEST, Micros, NEVER, micros};
use crate::message::time;

/// Reads `from` and `to`, which are both included: UNIX seconds, or a date and time. One that is left out is no limit.
pub fn time_range([from, to]: [Option<&str>; 2], zone: Tz) -> Result<[Micros; 2], String> {
    let read = |name: &str, text: &str| {
        let number = text
            .parse::<f64>()
            .ok()
            .filter(|seconds| seconds.is_finite());
        let seconds = number.or_else(|| time::seconds(&text.into(), zone, 0.0));
        seconds.map(micros).ok_or_else(|| {
            format!("`{name}` is not a time: write UNIX seconds, or such as 2026-01-05T08:00:00Z")
        })
    };
    let from = from.map_or(Ok(EARLIEST), |text| read("from", text))?;
    let to = to.map_or(Ok(NEVER), |text| read("to", text))?;
    if from > to {
        Err("`from` is after `to`: swap them".into())
    } else {
        Ok([from, to])
    }
}
