//! The simulated fleet: the day that is behind it, and its messages from now on.

use std::net::SocketAddr;
use std::time::Duration;

use rumqttc::{AsyncClient, MqttOptions, QoS};

use super::town;
use super::vehicle::{PAST, Story, Vehicle};
use crate::config::File;
use crate::daemon::clock;

/// An id, a name and a story.
const VEHICLES: [(&str, &str, Story); 12] = [
    ("van-1", "Express courier", Story::Speeds),
    ("van-2", "Bakery round", Story::Ordinary),
    ("van-3", "Pharmacy round", Story::Ordinary),
    ("van-4", "Spare van", Story::Abandoned),
    ("van-5", "Flowers", Story::RunsLowOnFuel),
    ("van-6", "Parcels north", Story::Ordinary),
    ("van-7", "Parcels south", Story::Ordinary),
    ("van-10", "Service crew", Story::Ordinary),
    ("truck-1", "Building supplies", Story::LosesFuelAtNight),
    ("truck-2", "Chilled goods", Story::CoolingFails),
    ("truck-3", "Furniture", Story::Ordinary),
    ("trailer-1", "Box trailer", Story::Towed),
];

/// What the demo adds to the fleet pack.
pub fn files() -> [File; 2] {
    let file = |name: &str, text: String| File {
        path: ["demo", name].iter().collect(),
        text,
    };
    [
        file("more.toml", include_str!("more.toml").into()),
        file("geofences.toml", town::geofences()),
    ]
}

/// A topic and a payload.
pub type Message = (String, String);

pub struct Fleet {
    vehicles: Vec<Vehicle>,
    /// UNIX seconds.
    start: i64,
    /// The next second to be lived through, counted from `start`.
    time: i64,
}

impl Fleet {
    pub fn new(start: i64) -> Fleet {
        let vehicles = VEHICLES
            .iter()
            .zip(1..)
            .map(|((id, _, story), seed)| Vehicle::new(id, *story, seed));
        Fleet {
            vehicles: vehicles.collect(),
            start,
            time: -PAST,
        }
    }

    /// Each vehicle's name, as a message on its metadata topic.
    pub fn names(prefix: &str) -> Vec<Message> {
        let message = |(id, name, _)| {
            (
                format!("{prefix}/metadata/{id}"),
                serde_json::json!({"name": name}).to_string(),
            )
        };
        VEHICLES.map(message).into()
    }

    /// The messages of the next second. From the start on, every vehicle has one.
    fn next_second(&mut self, messages: &mut Vec<Message>) {
        for vehicle in &mut self.vehicles {
            vehicle.advance(self.time);
            if self.time >= -1 || vehicle.has_news(self.time) {
                let report = vehicle.report(self.time, self.start);
                messages.push((
                    format!("fleet/{}/telemetry", vehicle.id),
                    report.to_string(),
                ));
            }
        }
        self.time += 1;
    }

    /// The messages of the day before the start, an hour at a time.
    pub fn past(&mut self) -> impl Iterator<Item = Vec<Message>> {
        std::iter::from_fn(|| {
            let mut messages = Vec::new();
            (self.time..0.min(self.time + 3600)).for_each(|_| self.next_second(&mut messages));
            Some(messages).filter(|messages| !messages.is_empty())
        })
    }

    /// Publishes for each vehicle once a second.
    pub async fn drive(mut self, broker: SocketAddr) -> Result<(), rumqttc::ClientError> {
        let options = MqttOptions::new("demo-fleet", broker.ip().to_string(), broker.port());
        let (client, mut events) = AsyncClient::new(options, 64);
        tokio::spawn(async move {
            loop {
                if events.poll().await.is_err() {
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            }
        });
        let mut messages = Vec::new();
        loop {
            let wait = (self.start + self.time) as f64 - clock::now();
            tokio::time::sleep(Duration::try_from_secs_f64(wait).unwrap_or_default()).await;
            self.next_second(&mut messages);
            for (topic, payload) in messages.drain(..) {
                client
                    .publish(topic, QoS::AtLeastOnce, false, payload)
                    .await?;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Options, Purpose, load_files};
    use crate::engine::{Incoming, Offline, Severity};

    #[test]
    fn the_day_before_the_start_leaves_an_alarm_of_each_severity() {
        let start = 1_800_000_000;
        let mut all = crate::packs::FLEET.toml_files();
        all.extend(files());
        let config = load_files(all, &Options::new(Purpose::Offline)).unwrap();
        let mut offline = Offline::new(config.rules, start as f64);
        for (topic, payload) in Fleet::new(start).past().flatten() {
            offline.ingest(&Incoming {
                topic: &topic,
                payload: payload.as_bytes(),
                arrived: Some(start as f64),
                ..Incoming::default()
            });
        }
        let mut standing = Vec::from_iter(
            offline
                .engine
                .alarms()
                .map(|it| (it.severity, format!("{} {}", it.rule, it.device))),
        );
        standing.sort();
        let expected = [
            (Severity::Info, "low_fuel van-5"),
            (Severity::Warning, "low_battery van-4"),
            (Severity::Error, "cargo_warm truck-2"),
            (Severity::Error, "speeding van-1"),
            (Severity::Critical, "towing trailer-1"),
        ];
        assert_eq!(
            standing,
            expected.map(|(severity, it)| (severity, it.to_owned()))
        );
        let rules = &offline.engine.stats().sources[0].rules;
        assert_eq!(
            rules
                .iter()
                .find(|it| it.name == "fuel_theft")
                .unwrap()
                .flips,
            2
        );
        assert_eq!(offline.engine.advice(), []);
    }
}
