//! MQTT's reason codes, and what an operator can do about each.

use crate::config::MqttVersion;

const CREDENTIALS: &str = "check `username`, `password` and `client_id` under [mqtt]";

/// The code's name, and advice.
fn meaning(code: u8) -> (&'static str, &'static str) {
    match code {
        0x00 => ("NormalDisconnection", "its log may say why"),
        0x81 => ("MalformedPacket", "its log may say which part"),
        0x82 => ("ProtocolError", "its log may say which part"),
        0x84 => (
            "UnsupportedProtocolVersion",
            "change or remove `version` under [mqtt]",
        ),
        0x85 => (
            "ClientIdentifierNotValid",
            "choose another `client_id` under [mqtt]",
        ),
        0x86 => ("BadUserNamePassword", CREDENTIALS),
        0x87 => (
            "NotAuthorized",
            "check `username`, `password` and `client_id` under [mqtt], and its access rules",
        ),
        0x88 => ("ServerUnavailable", "it is not in service just now"),
        0x89 => ("ServerBusy", "it is overloaded"),
        0x8A => ("Banned", "ask its operator to lift the ban on this client"),
        0x8B => ("ServerShuttingDown", "it is stopping"),
        0x8C => (
            "BadAuthenticationMethod",
            "let it take a password or a client certificate",
        ),
        0x8D => (
            "KeepAliveTimeout",
            "it did not hear from us within `keep_alive`",
        ),
        0x8E => (
            "SessionTakenOver",
            "another client has the same `client_id`; give each its own",
        ),
        0x8F => (
            "TopicFilterInvalid",
            "`telerule check` lists the subscriptions",
        ),
        0x90 => (
            "TopicNameInvalid",
            "check `prefix`, `status_topic` and `escape` under [mqtt]",
        ),
        0x93 => (
            "ReceiveMaximumExceeded",
            "it takes fewer messages at once than it said",
        ),
        0x95 => ("PacketTooLarge", "raise its limit on a packet's size"),
        0x96 => (
            "MessageRateTooHigh",
            "raise its limit on the rate of messages",
        ),
        0x97 => ("QuotaExceeded", "raise its limits for this client"),
        0x98 => ("AdministrativeAction", "its operator closed the connection"),
        0x99 => ("PayloadFormatInvalid", "it does not take this payload"),
        0x9A => (
            "RetainNotSupported",
            "our status and results are retained; in Mosquitto, set `retain_available true`",
        ),
        0x9B => (
            "QoSNotSupported",
            "telerule needs QoS 1; in Mosquitto, raise `max_qos`",
        ),
        0x9C => ("UseAnotherServer", "change `url` under [mqtt]"),
        0x9D => ("ServerMoved", "change `url` under [mqtt]"),
        0x9E => (
            "SharedSubscriptionsNotSupported",
            "take `$share` out of the topic",
        ),
        0x9F => (
            "ConnectionRateExceeded",
            "it limits how often a client may connect",
        ),
        0xA0 => (
            "MaximumConnectTime",
            "it limits how long a connection may last",
        ),
        0xA2 => (
            "WildcardSubscriptionsNotSupported",
            "telerule needs wildcards; allow them",
        ),
        _ => ("UnspecifiedError", "its log may say why"),
    }
}

pub fn name(code: u8) -> &'static str {
    meaning(code).0
}

pub fn explain(code: u8) -> String {
    let (name, advice) = meaning(code);
    format!("({name}): {advice}")
}

/// The MQTT 5 code for a refusal in either version's CONNACK.
pub fn of_refused_connection(code: u8) -> u8 {
    match code {
        1 => UNSUPPORTED_VERSION,
        2 => 0x85,
        3 => 0x88,
        4 => 0x86,
        5 => 0x87,
        _ => code,
    }
}

pub const UNSUPPORTED_VERSION: u8 = 0x84;

/// Whether a DISCONNECT with this code is about the broker or the connection, and not about what we last sent.
pub fn blames_no_message(code: u8) -> bool {
    matches!(
        code,
        0x88 | 0x89 | 0x8B | 0x8D | 0x8E | 0x93 | 0x96..=0x98 | 0x9C | 0x9D | 0x9F | 0xA0
    )
}

/// For a broker that closes the connection in place of answering.
pub fn explain_unanswered_connection(version: MqttVersion) -> &'static str {
    match version {
        MqttVersion::V5 => {
            "it hung up on MQTT 5; if it speaks only the older version, set `version = \"3.1.1\"` under [mqtt]"
        }
        MqttVersion::V3 => {
            "it hung up without a reason; check that the scheme fits the port, and that it allows retained messages and QoS 1"
        }
    }
}
