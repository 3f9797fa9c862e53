//! Vans that each send seven fields once a second, as they drive, stop, refuel and now and then go too fast.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::fleet::Message;

const DEGREES_IN_A_KILOMETRE: f64 = 1.0 / 111.2;

struct Van {
    latitude: f64,
    longitude: f64,
    /// Radians from north.
    heading: f64,
    speed: i32,
    /// The speed that it makes for, and for how many more seconds. It is parked at 0.
    aim: (i32, u32),
    fuel: f64,
}

impl Van {
    fn new(dice: &mut Rng) -> Van {
        Van {
            latitude: 54.5 + dice.f64() * 0.4,
            longitude: 25.1 + dice.f64() * 0.4,
            heading: dice.f64() * std::f64::consts::TAU,
            speed: 0,
            aim: (0, dice.u32(..10)),
            fuel: 20.0 + dice.f64() * 80.0,
        }
    }

    fn pass_a_second(&mut self, dice: &mut Rng) {
        self.aim = match (self.aim, dice.u8(..100)) {
            ((speed, left @ 1..), _) => (speed, left - 1),
            (_, 0..10) => (0, dice.u32(60..600)),
            (_, 10..12) => (dice.i32(95..120), dice.u32(30..120)),
            _ => (dice.i32(20..80), dice.u32(30..120)),
        };
        let is_parked = self.aim.0 == 0;
        let wobble = if is_parked { 0 } else { dice.i32(-2..=2) };
        self.speed = (self.speed + (self.aim.0 - self.speed).clamp(-6, 4) + wobble).max(0);
        self.heading += (dice.f64() - 0.5) * 0.2;
        let kilometres = f64::from(self.speed) / 3600.0;
        let degrees = kilometres * DEGREES_IN_A_KILOMETRE;
        self.latitude += degrees * self.heading.cos();
        self.longitude += degrees * self.heading.sin() / self.latitude.to_radians().cos();
        self.fuel -= kilometres * 0.15;
        if self.speed == 0 && self.fuel < 25.0 {
            self.fuel = 95.0;
        }
    }

    fn report(&self, time: usize) -> Value {
        json!({
            "timestamp": time,
            "position.latitude": (self.latitude * 1e6).round() / 1e6,
            "position.longitude": (self.longitude * 1e6).round() / 1e6,
            "position.speed": self.speed,
            "position.valid": true,
            "engine.ignition.status": self.speed > 0 || self.aim.0 > 0,
            "fuel.level": (self.fuel * 10.0).round() / 10.0,
        })
    }
}

/// Messages without end, from each van in turn.
pub fn messages(count: usize) -> impl Iterator<Item = Message> {
    let mut dice = Rng::with_seed(5);
    let mut vans = Vec::from_iter((0..count).map(|_| Van::new(&mut dice)));
    (0..).map(move |serial: usize| {
        let van = &mut vans[serial % count];
        van.pass_a_second(&mut dice);
        (serial % count, van.report(1_700_006_400 + serial / count))
    })
}
