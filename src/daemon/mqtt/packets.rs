//! The packets of MQTT 5 and 3.1.1, as one set of requests and events. rumqttc encodes and decodes them.

use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::QoS;
use rumqttc::mqttbytes::v4;
use rumqttc::v5::mqttbytes::{QoS as QoS5, v5};

use super::reasons;
use crate::config::MqttVersion;
use crate::engine::Publish;

/// The most that MQTT can carry. With a lower limit, one large message would stall or loop the connection.
const MAX_PACKET_BYTES: usize = 268_435_455;
/// Unacknowledged messages in each direction. The rate cannot exceed this over the time that a commit takes.
pub const WINDOW: u16 = 1000;
pub const OFFLINE: &str = "offline";

const CONNACK: u8 = 2;
const PUBLISH: u8 = 3;
const DISCONNECT: u8 = 14;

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
    pub subscription_ids: Vec<usize>,
    /// The broker also sends it for another subscription, so it is only to be acknowledged.
    pub is_copy: bool,
}

pub enum Event {
    Connected(Terms),
    /// With a reason code of MQTT 5.
    Refused(u8),
    Message(Received),
    Answered(u16, Answer),
    Subscribed(u16, Grant),
    Unsubscribed(u16),
    Pong,
    /// With a reason code.
    Disconnected(u8),
}

/// What the broker says when it takes a connection.
#[derive(Clone, Copy)]
pub struct Terms {
    pub session_present: bool,
    pub max_packet_bytes: usize,
    pub window: usize,
    pub has_subscription_ids: bool,
    pub keep_alive: Option<Duration>,
    pub session_expiry: Option<Duration>,
}

/// What the broker said to a publish.
pub enum Answer {
    Accepted,
    OverQuota,
    Refused(String),
}

pub enum Grant {
    AtLeastOnce,
    AtMostOnce,
    Refused(String),
}

pub struct Login<'a> {
    pub client_id: &'a str,
    pub credentials: Option<(&'a str, &'a str)>,
    pub keep_alive: Duration,
    /// For a session that outlasts the connection: for how long, and the topic of our last will.
    pub session: Option<(Duration, &'a str)>,
}

/// Each number is a packet id.
pub enum Request<'a> {
    Connect(&'a Login<'a>),
    Publish(u16, &'a Publish),
    Acknowledge(u16),
    Subscribe {
        packet_id: u16,
        filter: &'a str,
        id: Option<usize>,
        wants_retained: bool,
    },
    Unsubscribe(u16, &'a str),
    Ping,
    Disconnect,
}

pub fn encode(request: Request, version: MqttVersion, output: &mut BytesMut) -> Result<(), String> {
    let written = match version {
        MqttVersion::V5 => packet_v5(request)
            .write(output, None)
            .map_err(|error| error.to_string()),
        MqttVersion::V3 => packet_v3(request)
            .write(output, MAX_PACKET_BYTES)
            .map_err(|error| error.to_string()),
    };
    written.map(drop)
}

fn packet_v5(request: Request) -> v5::Packet {
    match request {
        Request::Connect(login) => {
            let properties = v5::ConnectProperties {
                session_expiry_interval: login
                    .session
                    .map(|(expiry, _)| expiry.as_secs().try_into().unwrap_or(u32::MAX)),
                receive_maximum: Some(WINDOW),
                ..v5::ConnectProperties::new()
            };
            let connect = v5::Connect {
                keep_alive: login.keep_alive.as_secs() as u16,
                client_id: login.client_id.into(),
                clean_start: login.session.is_none(),
                properties: Some(properties),
            };
            v5::Packet::Connect(
                connect,
                login.session.map(|(_, topic)| {
                    v5::LastWill::new(topic, OFFLINE, QoS5::AtLeastOnce, true, None)
                }),
                login
                    .credentials
                    .map(|(username, password)| v5::Login::new(username, password)),
            )
        }
        Request::Publish(pkid, message) => {
            let properties = v5::PublishProperties {
                user_properties: message.user_properties.clone(),
                ..Default::default()
            };
            let packet = v5::Publish::new(
                &message.topic,
                QoS5::AtLeastOnce,
                message.payload.clone(),
                Some(properties),
            );
            v5::Packet::Publish(v5::Publish {
                pkid,
                retain: message.retain,
                ..packet
            })
        }
        Request::Acknowledge(pkid) => v5::Packet::PubAck(v5::PubAck::new(pkid, None)),
        Request::Subscribe {
            packet_id,
            filter,
            id,
            wants_retained,
        } => {
            let mut filter = v5::Filter::new(filter, QoS5::AtLeastOnce);
            if !wants_retained {
                filter.retain_forward_rule = v5::RetainForwardRule::OnNewSubscribe;
            }
            let properties = v5::SubscribeProperties {
                id,
                user_properties: Vec::new(),
            };
            v5::Packet::Subscribe(v5::Subscribe {
                pkid: packet_id,
                filters: vec![filter],
                properties: Some(properties),
            })
        }
        Request::Unsubscribe(pkid, filter) => v5::Packet::Unsubscribe(v5::Unsubscribe {
            pkid,
            ..v5::Unsubscribe::new(filter, None)
        }),
        Request::Ping => v5::Packet::PingReq(v5::PingReq),
        Request::Disconnect => v5::Packet::Disconnect(v5::Disconnect::new(
            v5::DisconnectReasonCode::NormalDisconnection,
        )),
    }
}

fn packet_v3(request: Request) -> v4::Packet {
    match request {
        Request::Connect(login) => v4::Packet::Connect(v4::Connect {
            keep_alive: login.keep_alive.as_secs() as u16,
            clean_session: login.session.is_none(),
            last_will: login
                .session
                .map(|(_, topic)| v4::LastWill::new(topic, OFFLINE, QoS::AtLeastOnce, true)),
            login: login
                .credentials
                .map(|(username, password)| v4::Login::new(username, password)),
            ..v4::Connect::new(login.client_id)
        }),
        Request::Publish(pkid, message) => {
            let packet =
                v4::Publish::new(&message.topic, QoS::AtLeastOnce, message.payload.clone());
            v4::Packet::Publish(v4::Publish {
                pkid,
                retain: message.retain,
                ..packet
            })
        }
        Request::Acknowledge(pkid) => v4::Packet::PubAck(v4::PubAck::new(pkid)),
        Request::Subscribe {
            packet_id, filter, ..
        } => v4::Packet::Subscribe(v4::Subscribe {
            pkid: packet_id,
            ..v4::Subscribe::new(filter, QoS::AtLeastOnce)
        }),
        Request::Unsubscribe(pkid, filter) => v4::Packet::Unsubscribe(v4::Unsubscribe {
            pkid,
            ..v4::Unsubscribe::new(filter)
        }),
        Request::Ping => v4::Packet::PingReq,
        Request::Disconnect => v4::Packet::Disconnect,
    }
}

/// Takes a packet off the front of `input`, if a whole one is there.
pub fn decode(input: &mut BytesMut, version: MqttVersion) -> Result<Option<Event>, String> {
    let Some((&first, rest)) = input.split_first() else {
        return Ok(None);
    };
    let Some((length, rest)) = variable_integer(rest) else {
        return if rest.len() < 4 {
            Ok(None)
        } else {
            Err("a packet's length is malformed".into())
        };
    };
    let Some(body) = rest.get(..length) else {
        return Ok(None);
    };
    let event = match (first >> 4, body, version) {
        // rumqttc can read neither a refusal in the other version's form, nor a DISCONNECT without properties.
        (CONNACK, [_, code @ 1..=u8::MAX, ..], _) => {
            Event::Refused(reasons::of_refused_connection(*code))
        }
        (CONNACK, [_, _], MqttVersion::V5) => Event::Refused(reasons::UNSUPPORTED_VERSION),
        (DISCONNECT, ..) => Event::Disconnected(body.first().copied().unwrap_or(0)),
        (kind, _, MqttVersion::V5) => {
            let payload_bytes = if kind == PUBLISH {
                payload_length(first, body)
            } else {
                None
            };
            event_v5(
                v5::Packet::read(input, None).map_err(|error| error.to_string())?,
                payload_bytes,
            )?
        }
        (_, _, MqttVersion::V3) => {
            event_v3(v4::Packet::read(input, MAX_PACKET_BYTES).map_err(|error| error.to_string())?)?
        }
    };
    Ok(Some(event))
}

/// The number, and what follows it.
fn variable_integer(bytes: &[u8]) -> Option<(usize, &[u8])> {
    let last = bytes.iter().take(4).position(|byte| byte & 0x80 == 0)?;
    let (digits, rest) = bytes.split_at(last + 1);
    Some((
        digits
            .iter()
            .rfold(0, |number, digit| number << 7 | usize::from(digit & 0x7F)),
        rest,
    ))
}

/// Of an MQTT 5 PUBLISH. After several subscription identifiers, rumqttc leaves the last properties in the payload.
fn payload_length(first: u8, body: &[u8]) -> Option<usize> {
    let (topic_bytes, rest) = body.split_first_chunk()?;
    let packet_id_bytes = if first & 0b110 == 0 { 0 } else { 2 };
    let rest = rest.get(usize::from(u16::from_be_bytes(*topic_bytes)) + packet_id_bytes..)?;
    let (property_bytes, rest) = variable_integer(rest)?;
    rest.len().checked_sub(property_bytes)
}

const UNEXPECTED: &str = "a packet that we did not ask for";

fn event_v5(packet: v5::Packet, payload_bytes: Option<usize>) -> Result<Event, String> {
    use v5::{Packet, PubAckReason, SubscribeReasonCode};
    Ok(match packet {
        Packet::ConnAck(answer) => Event::Connected(terms(answer)),
        Packet::Publish(mut message) => {
            let surplus =
                payload_bytes.map_or(0, |bytes| message.payload.len().saturating_sub(bytes));
            message.payload.advance(surplus);
            let properties = message.properties.unwrap_or_default();
            Event::Message(Received {
                topic: message.topic,
                payload: message.payload,
                packet_id: message.pkid,
                redelivered: message.dup,
                retained: message.retain,
                user_properties: properties.user_properties,
                subscription_ids: properties.subscription_identifiers,
                is_copy: false,
            })
        }
        Packet::PubAck(ack) => Event::Answered(
            ack.pkid,
            match ack.reason {
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Answer::Accepted,
                PubAckReason::QuotaExceeded | PubAckReason::PacketIdentifierInUse => {
                    Answer::OverQuota
                }
                reason => Answer::Refused(format!("{reason:?}")),
            },
        ),
        Packet::SubAck(ack) => Event::Subscribed(
            ack.pkid,
            match ack.return_codes.first() {
                Some(SubscribeReasonCode::Success(QoS5::AtMostOnce)) => Grant::AtMostOnce,
                Some(SubscribeReasonCode::Success(_)) => Grant::AtLeastOnce,
                code => Grant::Refused(format!(
                    "{:?}",
                    code.unwrap_or(&SubscribeReasonCode::Failure)
                )),
            },
        ),
        Packet::UnsubAck(ack) => Event::Unsubscribed(ack.pkid),
        Packet::PingResp(_) => Event::Pong,
        _ => return Err(UNEXPECTED.into()),
    })
}

impl Terms {
    fn of_v3(session_present: bool) -> Terms {
        Terms {
            session_present,
            max_packet_bytes: MAX_PACKET_BYTES,
            window: WINDOW.into(),
            has_subscription_ids: false,
            keep_alive: None,
            session_expiry: None,
        }
    }
}

fn terms(answer: v5::ConnAck) -> Terms {
    let usual = Terms {
        has_subscription_ids: true,
        ..Terms::of_v3(answer.session_present)
    };
    let Some(said) = answer.properties else {
        return usual;
    };
    Terms {
        max_packet_bytes: said
            .max_packet_size
            .map_or(MAX_PACKET_BYTES, |bytes| bytes as usize),
        window: said.receive_max.unwrap_or(WINDOW).clamp(1, WINDOW).into(),
        has_subscription_ids: said.subscription_identifiers_available != Some(0),
        // A keep-alive of 0 means that the broker asks for none.
        keep_alive: said
            .server_keep_alive
            .filter(|seconds| *seconds > 0)
            .map(|seconds| Duration::from_secs(seconds.into())),
        session_expiry: said
            .session_expiry_interval
            .map(|seconds| Duration::from_secs(seconds.into())),
        ..usual
    }
}

fn event_v3(packet: v4::Packet) -> Result<Event, String> {
    use v4::{Packet, SubscribeReasonCode};
    Ok(match packet {
        Packet::ConnAck(answer) => Event::Connected(Terms::of_v3(answer.session_present)),
        Packet::Publish(message) => Event::Message(Received {
            topic: message.topic.into(),
            payload: message.payload,
            packet_id: message.pkid,
            redelivered: message.dup,
            retained: message.retain,
            ..Received::default()
        }),
        Packet::PubAck(ack) => Event::Answered(ack.pkid, Answer::Accepted),
        Packet::SubAck(ack) => Event::Subscribed(
            ack.pkid,
            match ack.return_codes.first() {
                Some(SubscribeReasonCode::Success(QoS::AtMostOnce)) => Grant::AtMostOnce,
                Some(SubscribeReasonCode::Success(_)) => Grant::AtLeastOnce,
                _ => Grant::Refused("MQTT 3.1.1 gives no reason".into()),
            },
        ),
        Packet::UnsubAck(ack) => Event::Unsubscribed(ack.pkid),
        Packet::PingResp => Event::Pong,
        _ => return Err(UNEXPECTED.into()),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_payload_is_whole_after_three_subscription_identifiers() {
        let mut input = BytesMut::from(&b"\x32\x0e\0\x01t\0\x07\x06\x0b\x01\x0b\x02\x0b\x03{}"[..]);
        let Ok(Some(Event::Message(message))) = decode(&mut input, MqttVersion::V5) else {
            panic!("it is a message")
        };
        assert_eq!(
            (&message.payload[..], message.packet_id, input.len()),
            (&b"{}"[..], 7, 0)
        );
    }

    #[test]
    fn no_bytes_from_a_broker_panic_the_decoder() {
        let mut random = fastrand::Rng::with_seed(13);
        for _ in 0..100_000 {
            let length = random.u8(..14);
            let mut input = BytesMut::from(&[random.u8(..), length][..]);
            input.extend((0..length).map(|_| {
                if random.bool() {
                    random.u8(..4)
                } else {
                    random.u8(..44)
                }
            }));
            let version = if random.bool() {
                MqttVersion::V5
            } else {
                MqttVersion::V3
            };
            assert!(
                !matches!(decode(&mut input, version), Ok(None)),
                "a whole packet is read or refused"
            );
        }
    }
}
