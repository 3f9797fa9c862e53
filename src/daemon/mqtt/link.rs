//! One connection, over whichever of rumqttc's two clients speaks its protocol version.
//!
//! A link is never reconnected: rumqttc would carry packets of the old connection into the new one, where their ids
//! name other messages.

use bytes::Bytes;
use rumqttc::v5::mqttbytes::QoS as QoS5;
use rumqttc::v5::mqttbytes::v5 as packet5;
use rumqttc::{Outgoing, QoS, v5};

use crate::engine::Publish;

/// The most that MQTT can carry.
pub const MAX_PACKET_BYTES: u32 = 268_435_455;

/// A message from the broker.
#[derive(Debug, Default)]
pub struct Received {
    /// A lax broker may pass on one that is not UTF-8.
    pub topic: Bytes,
    pub payload: Bytes,
    /// 0 at QoS 0, where there is nothing to acknowledge.
    pub packet_id: u16,
    pub redelivered: bool,
    pub retained: bool,
    pub user_properties: Vec<(String, String)>,
}

pub enum Event {
    Message(Received),
    /// The oldest publish that had no packet id has been written with this one.
    Sent(u16),
    Answered(u16, Answer),
    /// The answer to the oldest subscription that had none.
    Subscribed(Grant),
    Unsubscribed,
    /// Our own farewell has been written.
    Closed,
    Other,
}

/// What the broker said to a publish.
pub enum Answer {
    Accepted,
    Busy,
    Refused(String),
}

pub enum Grant {
    AtLeastOnce,
    AtMostOnce,
    Refused(String),
}

/// Why a link ended, or never began.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LinkError(pub String);

impl LinkError {
    pub fn new(cause: impl ToString) -> LinkError {
        LinkError(cause.to_string())
    }
}

/// Queues requests without waiting: a wait in the task that polls would never end.
pub enum Client {
    V5(v5::AsyncClient),
    V3(rumqttc::AsyncClient),
}

pub enum Events {
    V5(Box<v5::EventLoop>),
    V3(Box<rumqttc::EventLoop>),
}

pub struct Link {
    pub client: Client,
    pub events: Events,
    pub session_present: bool,
    pub max_packet_bytes: usize,
}

impl Client {
    pub fn acknowledge(&self, packet_ids: &[u16]) -> Result<(), LinkError> {
        match self {
            Client::V5(client) => {
                let mut message = packet5::Publish {
                    qos: QoS5::AtLeastOnce,
                    ..Default::default()
                };
                packet_ids.iter().try_for_each(|id| {
                    message.pkid = *id;
                    client.try_ack(&message).map_err(LinkError::new)
                })
            }
            Client::V3(client) => {
                let mut message = rumqttc::Publish::new("", QoS::AtLeastOnce, []);
                packet_ids.iter().try_for_each(|id| {
                    message.pkid = *id;
                    client.try_ack(&message).map_err(LinkError::new)
                })
            }
        }
    }

    /// `known` says that we have had the filter's retained messages, unless the broker has forgotten us.
    pub fn subscribe(&self, filter: &str, known: bool) -> Result<(), LinkError> {
        match self {
            Client::V5(client) => {
                let mut filter = packet5::Filter::new(filter, QoS5::AtLeastOnce);
                if known {
                    filter.retain_forward_rule = packet5::RetainForwardRule::OnNewSubscribe;
                }
                client.try_subscribe_many([filter]).map_err(LinkError::new)
            }
            Client::V3(client) => client
                .try_subscribe(filter, QoS::AtLeastOnce)
                .map_err(LinkError::new),
        }
    }

    pub fn unsubscribe(&self, filter: &str) -> Result<(), LinkError> {
        match self {
            Client::V5(client) => client.try_unsubscribe(filter).map_err(LinkError::new),
            Client::V3(client) => client.try_unsubscribe(filter).map_err(LinkError::new),
        }
    }

    pub fn publish(&self, message: Publish) -> Result<(), LinkError> {
        let Publish {
            topic,
            payload,
            retain,
            user_properties,
        } = message;
        match self {
            Client::V5(client) => {
                let properties = packet5::PublishProperties {
                    user_properties,
                    ..Default::default()
                };
                client
                    .try_publish_with_properties(
                        topic,
                        QoS5::AtLeastOnce,
                        retain,
                        payload,
                        properties,
                    )
                    .map_err(LinkError::new)
            }
            Client::V3(client) => client
                .try_publish(topic, QoS::AtLeastOnce, retain, payload)
                .map_err(LinkError::new),
        }
    }

    pub fn disconnect(&self) -> Result<(), LinkError> {
        match self {
            Client::V5(client) => client.try_disconnect().map_err(LinkError::new),
            Client::V3(client) => client.try_disconnect().map_err(LinkError::new),
        }
    }
}

impl Events {
    /// Not safe to cancel, unless the link is dropped with it.
    pub async fn next(&mut self) -> Result<Event, LinkError> {
        Ok(match self {
            Events::V5(events) => match events.poll().await.map_err(LinkError::new)? {
                v5::Event::Incoming(packet) => incoming_v5(packet),
                v5::Event::Outgoing(packet) => outgoing(packet),
            },
            Events::V3(events) => match events.poll().await.map_err(LinkError::new)? {
                rumqttc::Event::Incoming(packet) => incoming_v3(packet),
                rumqttc::Event::Outgoing(packet) => outgoing(packet),
            },
        })
    }
}

fn outgoing(packet: Outgoing) -> Event {
    match packet {
        Outgoing::Publish(id) => Event::Sent(id),
        Outgoing::Disconnect => Event::Closed,
        _ => Event::Other,
    }
}

fn incoming_v5(packet: packet5::Packet) -> Event {
    use packet5::{Packet, PubAckReason, SubscribeReasonCode};
    match packet {
        Packet::Publish(message) => Event::Message(Received {
            topic: message.topic,
            payload: message.payload,
            packet_id: message.pkid,
            redelivered: message.dup,
            retained: message.retain,
            user_properties: message
                .properties
                .map(|properties| properties.user_properties)
                .unwrap_or_default(),
        }),
        Packet::PubAck(ack) => Event::Answered(
            ack.pkid,
            match ack.reason {
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Answer::Accepted,
                PubAckReason::QuotaExceeded | PubAckReason::PacketIdentifierInUse => Answer::Busy,
                reason => Answer::Refused(format!("{reason:?}")),
            },
        ),
        Packet::SubAck(ack) => Event::Subscribed(match ack.return_codes.first() {
            Some(SubscribeReasonCode::Success(QoS5::AtMostOnce)) => Grant::AtMostOnce,
            Some(SubscribeReasonCode::Success(_)) => Grant::AtLeastOnce,
            code => Grant::Refused(format!(
                "{:?}",
                code.unwrap_or(&SubscribeReasonCode::Failure)
            )),
        }),
        Packet::UnsubAck(_) => Event::Unsubscribed,
        _ => Event::Other,
    }
}

fn incoming_v3(packet: rumqttc::Packet) -> Event {
    use rumqttc::{Packet, SubscribeReasonCode};
    match packet {
        Packet::Publish(message) => Event::Message(Received {
            topic: message.topic.into(),
            payload: message.payload,
            packet_id: message.pkid,
            redelivered: message.dup,
            retained: message.retain,
            user_properties: Vec::new(),
        }),
        Packet::PubAck(ack) => Event::Answered(ack.pkid, Answer::Accepted),
        Packet::SubAck(ack) => Event::Subscribed(match ack.return_codes.first() {
            Some(SubscribeReasonCode::Success(QoS::AtMostOnce)) => Grant::AtMostOnce,
            Some(SubscribeReasonCode::Success(_)) => Grant::AtLeastOnce,
            _ => Grant::Refused("MQTT 3.1.1 gives no reason".into()),
        }),
        Packet::UnsubAck(_) => Event::Unsubscribed,
        _ => Event::Other,
    }
}
