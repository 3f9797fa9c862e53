//! A small fleet, which drives laps that begin and end at its depot.

use std::f64::consts::TAU;
use std::net::SocketAddr;
use std::time::Duration;

use rumqttc::{AsyncClient, MqttOptions, QoS};
use serde_json::json;

use crate::daemon::clock;

const DEPOT: (f64, f64) = (54.6872, 25.2797);
const METRES_PER_DEGREE: f64 = 111_195.0;
const LAP_SECONDS: u64 = 720;
/// Each tracker first uploads this much of its past, so that there are trips and stops to look at from the start.
const BACKLOG_SECONDS: u64 = LAP_SECONDS + 60;
const BACKLOG_STEP: u64 = 2;
/// The second of a lap, and the speed then as a share of the vehicle's top speed.
const PROFILE: [(u64, f64); 13] = [
    (0, 0.0),
    (20, 0.45),
    (60, 0.5),
    (75, 1.0),
    (135, 1.0),
    (138, 0.3),
    (160, 0.5),
    (200, 0.0),
    (215, 0.0),
    (240, 0.55),
    (330, 0.6),
    (360, 0.0),
    (LAP_SECONDS, 0.0),
];
const PARKED_FROM: u64 = 365;
const REFUELLING: std::ops::Range<u64> = 400..440;

struct Vehicle {
    name: &'static str,
    top_speed: f64,
    /// Where in its lap it is when the demo starts.
    second: u64,
    /// A trailer on a lorry's back moves with its ignition off.
    towed: bool,
}

/// The first brakes hard within seconds, after a minute of speeding.
const FLEET: [Vehicle; 6] = [
    Vehicle {
        name: "van-1",
        top_speed: 118.0,
        second: 130,
        towed: false,
    },
    Vehicle {
        name: "van-2",
        top_speed: 104.0,
        second: 65,
        towed: false,
    },
    Vehicle {
        name: "van-3",
        top_speed: 70.0,
        second: 345,
        towed: false,
    },
    Vehicle {
        name: "truck-1",
        top_speed: 80.0,
        second: 700,
        towed: false,
    },
    Vehicle {
        name: "truck-2",
        top_speed: 96.0,
        second: 220,
        towed: false,
    },
    Vehicle {
        name: "trailer-1",
        top_speed: 45.0,
        second: 10,
        towed: true,
    },
];

impl Vehicle {
    /// In km/h.
    fn speed(&self, second: u64) -> f64 {
        let next = PROFILE.partition_point(|(at, _)| *at <= second);
        let ((from, before), (to, after)) = (PROFILE[next - 1], PROFILE[next]);
        self.top_speed * (before + (after - before) * (second - from) as f64 / (to - from) as f64)
    }

    fn metres(&self, second: u64) -> f64 {
        (0..second).map(|second| self.speed(second) / 3.6).sum()
    }

    /// Its lap is a circle through the depot, which leaves in the direction `bearing`, in radians.
    fn report(&self, second: u64, bearing: f64, timestamp: u64) -> serde_json::Value {
        let radius = self.metres(PARKED_FROM) / TAU;
        let heading = bearing + self.metres(second) / radius;
        let north = radius * (heading.sin() - bearing.sin());
        let east = radius * (bearing.cos() - heading.cos());
        let running = second < PARKED_FROM && !self.towed;
        let refuelled = second.clamp(REFUELLING.start, REFUELLING.end) - REFUELLING.start;
        let used = second.min(PARKED_FROM) as f64 / PARKED_FROM as f64
            - refuelled as f64 / REFUELLING.count() as f64;
        let rounded =
            |value: f64, places: i32| (value * 10f64.powi(places)).round() / 10f64.powi(places);
        json!({
            "timestamp": timestamp,
            "position.latitude": rounded(DEPOT.0 + north / METRES_PER_DEGREE, 6),
            "position.longitude": rounded(DEPOT.1 + east / METRES_PER_DEGREE / DEPOT.0.to_radians().cos(), 6),
            "position.altitude": (112.0 + north / 60.0).round() as i64,
            "position.speed": self.speed(second).round() as u64,
            "position.direction": heading.to_degrees() as u64 % 360,
            "position.satellites": 9 + second / 40 % 5,
            "position.valid": true,
            "engine.ignition.status": running,
            "fuel.level": rounded(85.0 - 30.0 * used, 1),
            "external.powersource.voltage": if running { 14.2 } else { 12.6 },
        })
    }
}

/// Publishes for each vehicle once a second.
pub async fn drive(broker: SocketAddr) -> Result<(), rumqttc::ClientError> {
    let (client, mut events) = AsyncClient::new(
        MqttOptions::new("demo-fleet", broker.ip().to_string(), broker.port()),
        64,
    );
    tokio::spawn(async move {
        loop {
            if events.poll().await.is_err() {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        }
    });
    let start = clock::now() as u64;
    let mut time = start - BACKLOG_SECONDS;
    loop {
        for (index, vehicle) in FLEET.iter().enumerate() {
            let second = (vehicle.second + 2 * LAP_SECONDS + time - start) % LAP_SECONDS;
            let report = vehicle.report(second, TAU * index as f64 / FLEET.len() as f64, time);
            client
                .publish(
                    format!("fleet/{}/telemetry", vehicle.name),
                    QoS::AtLeastOnce,
                    false,
                    report.to_string(),
                )
                .await?;
        }
        time += if time < start { BACKLOG_STEP } else { 1 };
        tokio::time::sleep(
            Duration::try_from_secs_f64(time as f64 - clock::now()).unwrap_or_default(),
        )
        .await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lap_leaves_the_depot_and_comes_back() {
        let latitude = |second| {
            FLEET[0].report(second, 0.0, 0)["position.latitude"]
                .as_f64()
                .unwrap()
        };
        assert_eq!(
            [0, PARKED_FROM, LAP_SECONDS - 1].map(latitude),
            [DEPOT.0; 3]
        );
        assert!(latitude(90) > DEPOT.0 + 0.005);
    }
}
