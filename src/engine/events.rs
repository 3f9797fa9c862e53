//! What goes into the engine and what comes out.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use super::storage::Storage;
use crate::lang::Value;

/// One MQTT message, as it arrived.
#[derive(Clone, Copy, Debug, Default)]
pub struct Incoming<'a> {
    pub topic: &'a str,
    pub payload: &'a [u8],
    /// The broker replayed it because we subscribed.
    pub retained: bool,
    /// UNIX seconds. Absent in a recording without arrival times, where message times move the clock.
    pub arrived: Option<f64>,
    pub user_properties: &'a [(String, String)],
}

/// A message for the broker.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Publish {
    pub topic: String,
    pub payload: Vec<u8>,
    pub retain: bool,
    pub user_properties: Vec<(String, String)>,
}

/// A webhook that is due. Its requests are rendered when they are sent, so no secret is ever stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub webhook: String,
    /// The message that triggered it.
    pub trigger: Publish,
    /// When it was triggered, in UNIX seconds.
    pub time: f64,
    /// The device that the message is about. The outbox stores it apart, as format 1 has none.
    #[serde(skip)]
    pub device: Option<EcoString>,
    /// Stored apart as well.
    #[serde(skip)]
    pub about: About,
}

/// What a webhook's templates read of a call's device, as it was when the call was triggered.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct About {
    pub metadata: Option<Value>,
    pub position: Option<[f64; 2]>,
}

/// Something that the engine wants done.
#[derive(Clone, Debug, PartialEq)]
pub enum Output {
    Publish(Publish),
    Call(Call),
    /// A board's new character codes, for a physical display. The same content is also published.
    Grid {
        board: String,
        codes: Vec<Vec<u8>>,
    },
    /// Advice for the operator's log, given once.
    Notice(String),
}

/// Where one call into the engine leaves its effects.
pub struct Effects<'a> {
    pub outputs: &'a mut Vec<Output>,
    pub storage: &'a mut dyn Storage,
}

/// A message of ours, which says for itself whether routes and webhooks may take it.
pub struct Event {
    pub message: Publish,
    pub may_be_forwarded: bool,
    /// The device that it is about.
    pub device: Option<EcoString>,
}

/// What the parts have made during one call into the engine.
#[derive(Default)]
pub struct Events {
    /// Results, intervals, boards and rejections, in the order in which they happened.
    list: Vec<Event>,
    /// For routes and webhooks alone.
    unpublished: Vec<Event>,
    /// What goes out after those and is never forwarded: calls, discovery, erasures and notices.
    housekeeping: Vec<Output>,
}

impl Events {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.list.is_empty() && self.housekeeping.is_empty() && self.unpublished.is_empty()
    }

    /// Publishes an event that routes and webhooks may take.
    pub fn publish(&mut self, message: Publish, device: Option<&EcoString>) {
        self.push(Event {
            message,
            may_be_forwarded: true,
            device: device.cloned(),
        });
    }

    pub fn push(&mut self, event: Event) {
        self.list.push(event);
    }

    pub fn housekeeping(&mut self, output: Output) {
        self.housekeeping.push(output);
    }

    /// Removes what the broker retains on a topic.
    pub fn erase(&mut self, topic: String) {
        self.housekeeping(Output::Publish(Publish {
            topic,
            retain: true,
            ..Publish::default()
        }));
    }

    pub fn notice(&mut self, text: String) {
        self.housekeeping(Output::Notice(text));
    }

    #[inline]
    pub fn append(&mut self, later: &mut Events) {
        if !later.is_empty() {
            self.list.append(&mut later.list);
            self.unpublished.append(&mut later.unpublished);
            self.housekeeping.append(&mut later.housekeeping);
        }
    }

    pub fn topics_mut(&mut self) -> impl Iterator<Item = &mut String> {
        let others = self
            .housekeeping
            .iter_mut()
            .filter_map(|output| match output {
                Output::Publish(message) => Some(message),
                _ => None,
            });
        let messages = self
            .list
            .iter_mut()
            .chain(&mut self.unpublished)
            .map(|event| &mut event.message);
        messages.chain(others).map(|message| &mut message.topic)
    }

    /// Takes events that have been published before, and so are not for routes and webhooks.
    pub fn append_unforwarded(&mut self, mut again: Events) {
        again
            .list
            .iter_mut()
            .for_each(|event| event.may_be_forwarded = false);
        self.append(&mut again);
    }

    /// Offers routes and webhooks an event that the broker does not get.
    pub fn forward_only(&mut self, message: Publish, device: &EcoString) {
        self.unpublished.push(Event {
            message,
            may_be_forwarded: true,
            device: Some(device.clone()),
        });
    }

    /// Moves everything to `outputs`, last of all what `forward` makes of the events that may be forwarded.
    pub fn deliver(
        &mut self,
        outputs: &mut Vec<Output>,
        mut forward: impl FnMut(&Event, &mut Vec<Output>),
    ) {
        for event in self.list.drain(..) {
            if event.may_be_forwarded {
                forward(&event, &mut self.housekeeping);
            }
            outputs.push(Output::Publish(event.message));
        }
        for event in self.unpublished.drain(..) {
            forward(&event, &mut self.housekeeping);
        }
        outputs.append(&mut self.housekeeping);
    }
}

pub fn rule_topic(prefix: &str, rule: &str, device: &str) -> String {
    [
        prefix,
        "/rule/",
        rule,
        "/",
        &crate::message::escape_level(device),
    ]
    .concat()
}

/// Where the actions on an alarm are published.
pub fn alarm_topic(prefix: &str, rule: &str, device: &str) -> String {
    [
        prefix,
        "/alarm/",
        rule,
        "/",
        &crate::message::escape_level(device),
    ]
    .concat()
}
