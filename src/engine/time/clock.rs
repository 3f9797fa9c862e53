//! The engine's clock: wall time and link time.

use super::{Micros, SECOND, micros, seconds};

/// A step back of under a minute is a message that waited in a queue. A longer one is a clock being set.
const MAX_DISORDER: Micros = 60 * SECOND;

#[derive(Clone)]
pub struct Clock {
    wall: Micros,
    link: Micros,
    is_up: bool,
    /// The first time that we are told is where the clock starts, be it years before the real one.
    is_started: bool,
    /// The real time at the start. In a recording without arrival times it tells which times are in the future.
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

    /// Wall time, in UNIX seconds.
    #[inline]
    pub fn now(&self) -> f64 {
        seconds(self.wall)
    }

    #[inline]
    pub fn wall(&self) -> Micros {
        self.wall
    }

    #[inline]
    pub fn link(&self) -> Micros {
        self.link
    }

    #[inline]
    pub fn is_up(&self) -> bool {
        self.is_up
    }

    /// Whether it has been told any time.
    pub fn is_started(&self) -> bool {
        self.is_started
    }

    pub fn resume_at(&mut self, link: Micros) {
        self.link = link;
    }

    /// What link time will be at the wall time `now`.
    #[inline]
    pub fn link_at(&self, now: f64) -> Micros {
        if self.is_up && self.is_started {
            self.link + (micros(now) - self.wall).max(0)
        } else {
            self.link
        }
    }

    /// The wall time at which link time will reach `link`, if the link stays up.
    pub fn wall_at(&self, link: Micros) -> Micros {
        self.wall.saturating_add(link.saturating_sub(self.link))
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

    /// Moves both times on to the link time at which a timer is due.
    pub fn run_to(&mut self, link: Micros) {
        self.wall += (link - self.link).max(0);
        self.link = self.link.max(link);
    }

    /// The host's clock has been set by so much. No time has passed, so link time stays.
    pub fn step(&mut self, step: Micros) {
        self.wall += step;
    }

    /// Whether a message of this time moves the clock on, in a recording without arrival times.
    #[inline]
    pub fn is_behind(&self, time: f64) -> bool {
        !self.is_started || micros(time) > self.wall
    }

    pub fn set_link(&mut self, is_up: bool, now: f64) {
        self.set(now);
        self.is_up = is_up;
    }
}
