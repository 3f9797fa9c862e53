//! A vehicle on its way through the town, second by second.

use std::collections::VecDeque;

use super::town::{Spot, Waypoint};

/// In km/h for each second.
const ACCELERATION: f64 = 5.0;
const BRAKING: f64 = 6.0;
const CORNER_SPEED: f64 = 22.0;
/// A change of heading beyond this many degrees is a corner.
const CORNER: f64 = 55.0;

#[derive(Default)]
pub struct Motion {
    pub spot: Spot,
    /// In km/h.
    pub speed: f64,
    /// Degrees from north.
    pub heading: f64,
    pub ahead: VecDeque<Waypoint>,
    /// The seconds that are left of a red light.
    waiting: u32,
}

fn bearing(from: Spot, to: Spot) -> f64 {
    (to[0] - from[0])
        .atan2(to[1] - from[1])
        .to_degrees()
        .rem_euclid(360.0)
}

/// The degrees between two headings.
pub fn turn(one: f64, other: f64) -> f64 {
    ((one - other + 180.0).rem_euclid(360.0) - 180.0).abs()
}

impl Motion {
    pub fn parked_at(spot: Spot) -> Motion {
        Motion {
            spot,
            ..Motion::default()
        }
    }

    /// Drives for a second, at `pace` times the speed that is usual. A waypoint with lights is a red one.
    pub fn advance(&mut self, pace: f64, dice: &mut fastrand::Rng) {
        let Some(&next) = self.ahead.front().filter(|_| self.waiting == 0) else {
            (self.speed, self.waiting) = (0.0, self.waiting.saturating_sub(1));
            return;
        };
        let metres = (next.spot[0] - self.spot[0]).hypot(next.spot[1] - self.spot[1]);
        self.heading = bearing(self.spot, next.spot);
        let speed_there = match self.ahead.get(1).filter(|_| !next.has_lights) {
            None => 0.0,
            Some(after) if turn(self.heading, bearing(next.spot, after.spot)) > CORNER => {
                CORNER_SPEED * pace * pace
            }
            Some(after) => after.speed * pace,
        };
        let can_brake_from = (speed_there.powi(2) + 2.0 * BRAKING * 3.6 * metres).sqrt();
        let wanted = (next.speed * pace).min(can_brake_from);
        self.speed = wanted
            .clamp(self.speed - 1.5 * BRAKING, self.speed + ACCELERATION)
            .max(1.0);

        let share = self.speed / 3.6 / metres;
        if share < 1.0 {
            self.spot =
                [0, 1].map(|axis| self.spot[axis] + share * (next.spot[axis] - self.spot[axis]));
        } else {
            self.spot = next.spot;
            self.ahead.pop_front();
            if speed_there == 0.0 {
                self.speed = self.speed.min(BRAKING);
                self.waiting = dice.u32(8..35);
            }
        }
    }
}
