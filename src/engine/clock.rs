//! The time of day, and the time that timers count in.

/// Timers count whole microseconds, so that "due at 30 s" is due at exactly 30 s.
pub type Micros = i64;

/// Later than any timer.
pub const NEVER: Micros = Micros::MAX;

/// A step back of under a minute is a message that waited in a queue. A longer one is a clock being set.
const MAX_DISORDER: Micros = 60_000_000;

#[inline]
pub fn micros(seconds: f64) -> Micros {
    // The bounds keep every sum of times from overflowing.
    (seconds.clamp(-1e12, 1e12) * 1e6 + 0.5) as Micros
}

#[inline]
pub fn seconds(micros: Micros) -> f64 {
    micros as f64 / 1e6
}

pub struct Clock {
    wall: Micros,
    /// *Link time*: how long we have been able to hear devices. It never goes back, and stands still while our link is
    /// down or the daemon is not running.
    link: Micros,
    is_up: bool,
    /// The first time that we are told is where the clock starts, be it years before the real one.
    is_started: bool,
    /// The real time at the start, which in a recording without arrival times judges what is ahead.
    pub real: f64,
}

impl Clock {
    pub fn new(now: f64) -> Clock {
        Clock {
            wall: micros(now),
            link: 0,
            is_up: true,
            is_started: false,
            real: now,
        }
    }

    #[inline]
    pub fn now(&self) -> f64 {
        seconds(self.wall)
    }

    #[inline]
    pub fn link(&self) -> Micros {
        self.link
    }

    pub fn is_up(&self) -> bool {
        self.is_up
    }

    pub fn resume_at(&mut self, link: Micros) {
        self.link = link;
    }

    /// What link time will be at `now`.
    #[inline]
    pub fn link_at(&self, now: f64) -> Micros {
        if self.is_up && self.is_started {
            self.link + (micros(now) - self.wall).max(0)
        } else {
            self.link
        }
    }

    /// The time of day at which link time will reach `link`, if the link stays up.
    pub fn wall_at(&self, link: Micros) -> f64 {
        seconds(self.wall.saturating_add(link.saturating_sub(self.link)))
    }

    #[inline]
    pub fn set(&mut self, now: f64) {
        self.link = self.link_at(now);
        let wall = micros(now);
        if !self.is_started || !(self.wall - MAX_DISORDER..self.wall).contains(&wall) {
            self.wall = wall;
        }
        self.is_started = true;
    }

    /// Moves both times on to a timer's.
    pub fn step_to(&mut self, link: Micros) {
        self.wall += (link - self.link).max(0);
        self.link = self.link.max(link);
    }

    /// Whether a message's own time moves a clock that follows messages.
    #[inline]
    pub fn is_behind(&self, time: f64) -> bool {
        !self.is_started || micros(time) > self.wall
    }

    pub fn set_link(&mut self, is_up: bool, now: f64) {
        self.set(now);
        self.is_up = is_up;
    }
}
