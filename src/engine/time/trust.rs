//! Telling a device's wrong clock from a backlog. Both make messages late, but a backlog comes faster than it was
//! recorded.

const YEAR: f64 = 365.25 * 86400.0;
/// A run of late messages is judged once it has so many, whose arrivals span so many seconds.
const SHORTEST_RUN: (u32, f64) = (3, 30.0);
/// A wrong clock is believed again once it is this near to ours.
const NEAR: f64 = 60.0;

/// Whether a device's own times are believed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Trust {
    #[default]
    Believed,
    /// Its last messages were all late.
    Doubted(LateRun),
    /// Its messages are timed by their arrival.
    Wrong,
}

/// Late messages in a row, oldest first. Each pair is a message's own time and its arrival.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LateRun {
    pub first: (f64, f64),
    pub last: (f64, f64),
    pub count: u32,
}

impl Trust {
    /// The trust after a message with a time of its own, from a device whose newest time was `newest`.
    #[inline]
    pub fn after(&self, own: f64, arrival: f64, newest: Option<f64>) -> Trust {
        match (self, newest) {
            (Trust::Wrong, _) if (own - arrival).abs() > NEAR => Trust::Wrong,
            (_, Some(newest)) if own < newest - YEAR => Trust::Wrong,
            (Trust::Doubted(run), Some(newest)) if own < newest => run.with((own, arrival)),
            (_, Some(newest)) if own < newest => LateRun::starting((own, arrival)),
            _ => Trust::Believed,
        }
    }
}

impl LateRun {
    fn starting(first: (f64, f64)) -> Trust {
        Trust::Doubted(LateRun {
            first,
            last: first,
            count: 1,
        })
    }

    #[cold]
    fn with(&self, last: (f64, f64)) -> Trust {
        let (recorded, arrived) = (last.0 - self.first.0, last.1 - self.first.1);
        let (least_count, least_span) = SHORTEST_RUN;
        let count = self.count.saturating_add(1);
        if last.0 < self.last.0 || recorded > arrived * 1.1 + least_span {
            // Newest first, or plainly a backlog. A wrong clock may still follow it.
            LateRun::starting(last)
        } else if count < least_count || arrived < least_span {
            Trust::Doubted(LateRun {
                last,
                count,
                ..*self
            })
        } else if recorded == 0.0 || (recorded - arrived).abs() <= arrived / 10.0 {
            Trust::Wrong
        } else {
            Trust::Doubted(LateRun {
                first: self.last,
                last,
                count: 2,
            })
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The index of the message that shows the clock to be wrong. Times count from an hour before the newest.
    fn found_at(messages: &[(f64, f64)]) -> Option<usize> {
        let mut trust = Trust::Believed;
        messages.iter().position(|(own, arrival)| {
            trust = trust.after(1e9 + own, 1e9 + 3600.0 + arrival, Some(1e9 + 3600.0));
            trust == Trust::Wrong
        })
    }

    #[test]
    fn pace_tells_a_wrong_clock_from_a_backlog() {
        assert_eq!(found_at(&[(0., 0.), (20., 20.), (40., 41.)]), Some(2));
        assert_eq!(
            found_at(&[(0., 0.), (10., 10.), (20., 20.), (30., 30.)]),
            Some(3)
        );
        assert_eq!(found_at(&[(5., 0.), (5., 60.), (5., 120.)]), Some(2));
        assert_eq!(found_at(&[(-4e7, 0.)]), Some(0));
        assert_eq!(
            found_at(&[(0., 0.), (600., 1.), (620., 21.), (640., 41.)]),
            Some(3)
        );
        assert_eq!(
            found_at(&[(0., 0.), (24., 20.), (48., 40.), (72., 60.)]),
            None
        );
        assert_eq!(
            found_at(&[(60., 0.), (40., 20.), (20., 40.), (0., 60.)]),
            None
        );
        assert_eq!(
            found_at(&[(0., 0.), (20., 20.), (3630., 30.), (40., 40.), (60., 60.)]),
            None
        );
    }
}
