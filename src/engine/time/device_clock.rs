//! A device's own time, which rules, calculators and windows all count in.

use super::{Clock, Micros, SECOND, Trust, micros};

/// Messages with one timestamp that arrive further apart than this are not parts of one reading.
const STOPPED_CLOCK: Micros = 2 * SECOND;
/// A message that is held up for longer comes of an outage, which no tick can wait out.
const MOST_JITTER: Micros = 5 * SECOND;
/// Each message on time takes one part in so many off the jitter.
const JITTER_DECAY: u32 = 256;

/// A message's place in time.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    /// Its own time, or else when it arrived, in UNIX seconds.
    pub time: f64,
    /// Whether `time` is its own.
    pub is_timed: bool,
    /// It is older than its device's newest.
    pub is_late: bool,
    /// The device may have sent the same bytes with the same time before, so they do not tell this message apart.
    pub is_ambiguous: bool,
}

/// How a message moved its device's clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Movement {
    /// Device time at the message.
    pub now: Micros,
    /// How far the clock was set, as against running. Timers move by as much, so that each keeps what is left of it.
    pub step: Micros,
    /// Whether device time has run on to `now`, past any timers in between.
    pub has_run: bool,
}

#[derive(Clone, Debug, Default)]
pub struct DeviceClock {
    /// The newest time that a message of its own has claimed.
    pub newest: Option<f64>,
    /// The wall time at which the device was last heard, in UNIX seconds.
    pub seen: f64,
    /// The link time at which it was last heard.
    pub heard: Micros,
    /// Link time less device time.
    pub lag: Micros,
    /// The most by which a recent message came later than device time had run, in microseconds. It is not stored.
    pub jitter: u32,
    /// Whether the last message to arrive was late.
    pub was_late: bool,
    pub trust: Trust,
    /// It is listed under `expected`, and has sent nothing yet.
    pub is_awaited: bool,
    /// A retained message has left values that are newer than `newest`, and older ones may still be queued.
    pub is_ahead: bool,
}

impl DeviceClock {
    /// For a device whose first message is from `time`.
    pub fn new(time: f64, clock: &Clock) -> DeviceClock {
        DeviceClock {
            seen: clock.now(),
            heard: clock.link(),
            lag: clock.link() - micros(time),
            ..DeviceClock::default()
        }
    }

    /// Device time at a link time.
    #[inline]
    pub fn at(&self, link: Micros) -> Micros {
        link - self.lag
    }

    /// The link time at which device time will reach `time`, unless a message moves it.
    #[inline]
    pub fn link_at(&self, time: Micros) -> Micros {
        time + self.lag
    }

    /// The link time at which a tick runs, unless a message gets there first. It waits for those still on their way.
    #[inline]
    pub fn link_at_tick(&self, time: Micros) -> Micros {
        self.link_at(time) + MOST_JITTER.min(2 * Micros::from(self.jitter))
    }

    /// Places a message that claims the time `own`, or else has only the time `arrival`.
    #[inline]
    pub fn stamp(&self, own: Option<f64>, arrival: f64) -> Stamp {
        let is_late = own
            .zip(self.newest)
            .is_some_and(|(own, newest)| own < newest);
        Stamp {
            time: own.unwrap_or(arrival),
            is_timed: own.is_some(),
            is_late,
            is_ambiguous: false,
        }
    }

    /// The trust that a message with these times would leave. Without both, it stays as it is.
    #[inline]
    pub fn trust_after(&self, own: Option<f64>, arrival: Option<f64>) -> Trust {
        match own.zip(arrival) {
            Some((own, arrival)) => self.trust.after(own, arrival, self.newest),
            None => self.trust,
        }
    }

    /// Says whether the clock has just been found to be wrong.
    #[inline]
    pub fn set_trust(&mut self, trust: Trust) -> bool {
        let is_news = matches!(trust, Trust::Wrong) && !matches!(self.trust, Trust::Wrong);
        self.trust = trust;
        if is_news {
            self.newest = None;
        }
        is_news
    }

    #[inline]
    pub fn hear(&mut self, clock: &Clock) {
        (self.heard, self.seen) = (clock.link(), clock.now());
    }

    /// For a device that is known only by a retained message, whose age says nothing of its clock.
    pub fn follow_wall(&mut self, clock: &Clock) {
        self.lag = clock.link() - clock.wall();
    }

    /// Moves device time to a message's.
    #[inline]
    pub fn advance(&mut self, stamp: Stamp, clock: &Clock) -> Movement {
        let (running, time) = (self.at(clock.link()), micros(stamp.time));
        self.was_late = stamp.is_late;
        if stamp.is_late || (!stamp.is_timed && self.newest.is_some()) {
            return Movement {
                now: running,
                ..Movement::default()
            };
        }
        if self.newest == Some(stamp.time) {
            // A clock that has stopped must not hold the timers back, so device time runs on.
            let now = if running - time > STOPPED_CLOCK {
                running
            } else {
                time
            };
            return Movement {
                now,
                ..Movement::default()
            };
        }
        // Without a time of its own a device follows the wall, which goes on while link time stands still.
        let now = if stamp.is_timed { time } else { clock.wall() };
        let step = if self.newest.is_none() {
            now - running
        } else {
            0
        };
        self.jitter -= self.jitter.div_ceil(JITTER_DECAY);
        if self.newest.is_some() && (0..MOST_JITTER).contains(&(running - now)) {
            self.jitter = self.jitter.max((running - now) as u32);
        }
        self.lag = clock.link() - now;
        self.newest = stamp.is_timed.then_some(stamp.time);
        Movement {
            now,
            step,
            has_run: true,
        }
    }
}
