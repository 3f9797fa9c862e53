//! An MQTT client that plays the devices and records what it is sent. It reconnects by itself.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rumqttc::{Event, MqttOptions, Outgoing, Packet, QoS};
use serde_json::Value;

use super::{eventually, wait_until};

#[derive(Default)]
struct Record {
    messages: Vec<(String, Vec<u8>)>,
    subscriptions: usize,
    published: usize,
    accepted: usize,
    closed: bool,
}

pub struct Client {
    client: rumqttc::Client,
    record: Arc<Mutex<Record>>,
}

impl Client {
    /// Returns once it is subscribed to `filter`.
    pub fn connect(port: u16, filter: &str) -> Client {
        let mut options =
            MqttOptions::new(format!("test-{}", fastrand::u64(..)), "127.0.0.1", port);
        options
            .set_clean_session(false)
            .set_max_packet_size(1 << 26, 1 << 26);
        let (client, mut connection) = rumqttc::Client::new(options, 1 << 20);
        let record = Arc::new(Mutex::new(Record::default()));
        let (subscriber, shared, filter) = (client.clone(), record.clone(), filter.to_owned());
        std::thread::spawn(move || {
            for event in connection.iter() {
                let mut record = shared.lock().unwrap();
                match event {
                    Ok(Event::Incoming(Packet::ConnAck(answer))) if !answer.session_present => {
                        subscriber.subscribe(&filter, QoS::AtLeastOnce).unwrap();
                    }
                    Ok(Event::Incoming(Packet::SubAck(_))) => record.subscriptions += 1,
                    Ok(Event::Incoming(Packet::PubAck(_))) => record.accepted += 1,
                    Ok(Event::Incoming(Packet::Publish(sent))) => {
                        record.messages.push((sent.topic, sent.payload.into()))
                    }
                    Ok(Event::Outgoing(Outgoing::Disconnect)) => return,
                    Ok(_) => {}
                    Err(_) if record.closed => return,
                    Err(_) => {
                        drop(record);
                        std::thread::sleep(Duration::from_millis(20));
                    }
                }
            }
        });
        let client = Client { client, record };
        client.wait_subscribed(1);
        client
    }

    /// It subscribes again whenever the broker has lost its session.
    pub fn wait_subscribed(&self, times: usize) {
        wait_until("the test client to subscribe", || {
            self.record.lock().unwrap().subscriptions >= times
        });
    }

    pub fn publish(&self, topic: &str, payload: impl ToString) {
        self.send(topic, payload.to_string(), false);
    }

    pub fn retain(&self, topic: &str, payload: impl ToString) {
        self.send(topic, payload.to_string(), true);
        self.flush();
    }

    pub fn send(&self, topic: &str, payload: impl Into<Vec<u8>>, retain: bool) {
        self.record.lock().unwrap().published += 1;
        self.client
            .publish(topic, QoS::AtLeastOnce, retain, payload)
            .unwrap();
    }

    /// Waits until the broker has accepted all that was published.
    pub fn flush(&self) {
        wait_until("the broker to accept our messages", || {
            self.record.lock().is_ok_and(|r| r.accepted >= r.published)
        });
    }

    /// Topics and payloads so far, of the topics that start with `prefix`.
    pub fn received(&self, prefix: &str) -> Vec<(String, String)> {
        let record = self.record.lock().unwrap();
        let matching = record
            .messages
            .iter()
            .filter(|(topic, _)| topic.starts_with(prefix));
        matching
            .map(|(topic, payload)| (topic.clone(), String::from_utf8_lossy(payload).into()))
            .collect()
    }

    #[track_caller]
    pub fn wait_for(&self, prefix: &str, count: usize) -> Vec<(String, String)> {
        eventually(&format!("{count} messages on {prefix}"), || {
            Some(self.received(prefix)).filter(|all| all.len() >= count)
        })
    }

    /// Waits for `count` different rule results. A resend must equal the original, and is left out.
    #[track_caller]
    pub fn events(&self, prefix: &str, count: usize) -> Vec<Value> {
        let payloads = eventually(&format!("{count} events on {prefix}"), || {
            let mut seen = HashSet::new();
            let mut received = self.wait_for(prefix, count);
            received.retain(|(_, payload)| !payload.is_empty() && seen.insert(payload.clone()));
            Some(received).filter(|received| received.len() >= count)
        });
        let events: Vec<Value> = payloads
            .iter()
            .map(|(_, payload)| serde_json::from_str(payload).unwrap())
            .collect();
        let ids: HashSet<_> = events
            .iter()
            .map(|event| event["id"].as_str().unwrap())
            .collect();
        assert_eq!(ids.len(), events.len(), "different events share an id");
        events
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if let Ok(mut record) = self.record.lock() {
            record.closed = true;
        }
        let _ = self.client.try_disconnect();
    }
}
