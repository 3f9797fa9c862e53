//! One vehicle's working day, and what its tracker reports. Times are seconds from the demo's start.

use std::ops::Range;

use serde_json::{Value, json};

use super::motion::{Motion, turn};
use super::town::{self, Junction};

const MINUTE: i64 = 60;
const HOUR: i64 = 3600;
pub const PAST: i64 = 24 * HOUR;
/// All vehicles rest then, each give or take its own two hours.
const NIGHT: Range<i64> = -18 * HOUR..-5 * HOUR;
const THEFT: Range<i64> = -9 * HOUR..-9 * HOUR + 20 * MINUTE;
const WARM_CARGO: [Range<i64>; 2] = [-21 * HOUR..-20 * HOUR, -40 * MINUTE..50 * MINUTE];
const RACE: Range<i64> = -30 * MINUTE..5 * MINUTE;
const TOWED_FROM: i64 = -6 * MINUTE;
const HARSH_BRAKING_AT: i64 = 8;
/// In the past, a tracker reports this often while nothing changes.
const REPORT_MOVING: i64 = 40;
const REPORT_PARKED: i64 = 5 * MINUTE;

/// What happens to a vehicle, so that each rule has something to find.
#[derive(Clone, Copy, PartialEq)]
pub enum Story {
    Ordinary,
    /// It drives fast, and is on the ring road when the demo starts.
    Speeds,
    LosesFuelAtNight,
    CoolingFails,
    RunsLowOnFuel,
    /// It has stood since yesterday, and its battery runs down.
    Abandoned,
    /// It has no engine, and is towed away just before the demo starts.
    Towed,
}

pub struct Vehicle {
    pub id: &'static str,
    story: Story,
    dice: fastrand::Rng,
    motion: Motion,
    /// Where it is, or where its way ends.
    junction: Junction,
    leaves_at: i64,
    set_out_at: i64,
    night: Range<i64>,
    pace: f64,
    fuel: f64,
    is_refuelling: bool,
    cargo_temperature: f64,
    /// The time, speed, heading and fuel level of its last report.
    reported: (i64, f64, f64, f64),
}

impl Vehicle {
    pub fn new(id: &'static str, story: Story, seed: u64) -> Vehicle {
        let mut dice = fastrand::Rng::with_seed(seed);
        let shift = dice.i64(-HOUR..HOUR);
        let junction = if story == Story::Towed {
            town::COLD_STORE
        } else {
            town::DEPOT
        };
        Vehicle {
            id,
            story,
            motion: Motion::parked_at(town::spot_of(junction)),
            junction,
            leaves_at: if story == Story::Towed {
                TOWED_FROM
            } else {
                dice.i64(5 * MINUTE..HOUR) - PAST
            },
            set_out_at: -PAST,
            night: NIGHT.start + shift..NIGHT.end + shift,
            pace: 1.0,
            fuel: 55.0 + 40.0 * dice.f64(),
            is_refuelling: false,
            cargo_temperature: 4.0,
            reported: (-2 * PAST, 0.0, 0.0, 0.0),
            dice,
        }
    }

    fn is_on_the_way(&self) -> bool {
        !self.motion.ahead.is_empty()
    }

    fn is_running(&self) -> bool {
        self.is_on_the_way() && self.story != Story::Towed
    }

    fn next_stops(&mut self, time: i64) -> Vec<Junction> {
        let sights = [
            town::DEPOT,
            town::COLD_STORE,
            town::AIRPORT,
            town::OLD_TOWN,
            town::RETAIL_PARK,
        ];
        match self.story {
            Story::Speeds if RACE.contains(&time) => [town::ring_road(); 2].concat(),
            Story::Towed => vec![town::RETAIL_PARK, town::AIRPORT, town::COLD_STORE],
            _ if self.night.contains(&time) => vec![town::DEPOT],
            _ if self.fuel < self.least_fuel(time) => vec![town::FUEL_STATION],
            _ if self.dice.u8(..3) == 0 => vec![sights[self.dice.usize(..sights.len())]],
            _ => vec![town::any_junction(&mut self.dice)],
        }
    }

    fn least_fuel(&self, time: i64) -> f64 {
        if self.story == Story::RunsLowOnFuel && (self.night.end..HOUR).contains(&time) {
            0.0
        } else {
            35.0
        }
    }

    fn set_out(&mut self, time: i64) {
        let is_resting = self.night.contains(&time) && self.junction == town::DEPOT;
        if is_resting || (self.story == Story::Abandoned && time > self.night.start - HOUR) {
            return self.leaves_at = time + 10 * MINUTE;
        }
        let stops = [vec![self.junction], self.next_stops(time)].concat();
        let (mut waypoints, end) = town::way(&stops);
        for waypoint in &mut waypoints {
            waypoint.has_lights &= self.story != Story::Towed && self.dice.bool();
        }
        self.pace = match self.story {
            Story::Speeds if RACE.contains(&time) => 1.4,
            Story::Speeds => 1.1 + 0.25 * self.dice.f64(),
            Story::Towed => 0.8,
            _ if self.dice.u8(..12) == 0 => 1.27,
            _ => 0.9 + 0.2 * self.dice.f64(),
        };
        (self.motion.ahead, self.junction) = (waypoints.into(), end);
        self.set_out_at = time;
    }

    fn arrive(&mut self, time: i64) {
        // Stops are short once someone is watching.
        let stay = if time < -20 * MINUTE {
            8 * MINUTE..45 * MINUTE
        } else {
            4 * MINUTE..7 * MINUTE
        };
        self.leaves_at = time + self.dice.i64(stay);
        if time < RACE.start + 10 * MINUTE || self.dice.bool() {
            self.leaves_at = self
                .leaves_at
                .min((time + 4 * MINUTE).max(-self.dice.i64(2 * MINUTE..8 * MINUTE)));
        }
        if self.story == Story::Speeds && time < 0 {
            self.leaves_at = self.leaves_at.min(RACE.start + 15 * MINUTE);
        }
        self.is_refuelling =
            self.junction == town::FUEL_STATION && self.fuel < self.least_fuel(time);
    }

    /// Lives through one second.
    pub fn advance(&mut self, time: i64) {
        let was_on_the_way = self.is_on_the_way();
        if was_on_the_way || self.motion.speed > 0.0 {
            let traffic = 1.0 + 0.04 * (time as f64 / 17.0).sin();
            let speed = self.motion.speed;
            self.motion.advance(self.pace * traffic, &mut self.dice);
            if self.story == Story::Speeds && time == HARSH_BRAKING_AT {
                self.motion.speed = (speed - 16.0).max(0.0);
            }
            self.burn_fuel(time);
        } else if time >= self.leaves_at {
            self.set_out(time);
        } else if self.is_refuelling {
            self.fuel += 0.6;
            self.is_refuelling = self.fuel < 96.0;
        } else if self.story == Story::LosesFuelAtNight && THEFT.contains(&time) {
            self.fuel = (self.fuel - 0.02).max(3.0);
        }
        if was_on_the_way && !self.is_on_the_way() {
            self.arrive(time);
        }
        if self.story == Story::CoolingFails {
            let has_failed = WARM_CARGO.iter().any(|span| span.contains(&time));
            let aim = if has_failed {
                12.5
            } else {
                4.0 + 1.5 * (time as f64 / 400.0).sin()
            };
            self.cargo_temperature += (aim - self.cargo_temperature) / 900.0;
        }
    }

    fn burn_fuel(&mut self, time: i64) {
        let (share_of_a_kilometre, dregs) = match self.least_fuel(time) {
            0.0 => (1.6, 9.0_f64),
            _ => (0.3, 3.0),
        };
        self.fuel = (self.fuel - share_of_a_kilometre * self.motion.speed / 3600.0)
            .max(dregs.min(self.fuel));
    }

    /// Whether a tracker that saves data would report now.
    pub fn has_news(&self, time: i64) -> bool {
        let (Motion { speed, heading, .. }, (then, old_speed, old_heading, old_fuel)) =
            (&self.motion, self.reported);
        time - then
            >= if *speed > 0.0 {
                REPORT_MOVING
            } else {
                REPORT_PARKED
            }
            || (*speed > 0.0) != (old_speed > 0.0)
            || time == self.set_out_at
            || (speed - old_speed).abs() > 28.0
            || (self.fuel - old_fuel).abs() > 8.0
            || *speed > 0.0 && turn(*heading, old_heading) > 9.0
    }

    pub fn report(&mut self, time: i64, start: i64) -> Value {
        let Motion {
            spot,
            speed,
            heading,
            ..
        } = self.motion;
        self.reported = (time, speed, heading, self.fuel);
        let [latitude, longitude] = town::degrees(spot);
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        let volts = match self.story {
            _ if self.is_running() => 14.2,
            Story::Abandoned => f64::min(11.6 - time.min(0) as f64 / (16 * HOUR) as f64, 12.6),
            _ => 12.6,
        };
        let mut report = json!({
            "timestamp": start + time,
            "position.latitude": latitude,
            "position.longitude": longitude,
            "position.altitude": (112.0 + spot[1] / 120.0).round() as i64,
            "position.speed": speed.round() as u64,
            "position.direction": heading as u64,
            "position.satellites": 9 + (time / 40).rem_euclid(5),
            "position.valid": true,
            "engine.ignition.status": self.is_running(),
            "external.powersource.voltage": tenths(volts),
        });
        if self.story != Story::Towed {
            report["fuel.level"] = tenths(self.fuel).into();
        }
        if self.story == Story::CoolingFails {
            report["cargo.temperature"] = tenths(self.cargo_temperature).into();
        }
        report
    }
}
