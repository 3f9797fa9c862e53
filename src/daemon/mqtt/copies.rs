//! Taking a message once, though the broker may send it for each of our subscriptions that overlap.

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::packets::Received;
use super::session::Session;
use crate::message::TopicFilter;

const MAX_SUBSCRIPTION_ID: u64 = 268_435_455;

/// An identifier for each filter that overlaps another. It depends on the text alone, since messages that wait at the
/// broker keep the one that they were queued with.
pub fn subscription_ids(filters: &[String]) -> Vec<Option<usize>> {
    let parsed: Vec<_> = filters
        .iter()
        .map(|filter| TopicFilter::parse(filter).ok())
        .collect();
    let id = |(text, filter): (&String, &Option<TopicFilter>)| {
        let filter = filter.as_ref()?;
        let overlaps = parsed
            .iter()
            .flatten()
            .any(|other| other != filter && other.overlaps(filter));
        overlaps.then(|| (xxh3_64(text.as_bytes()) % MAX_SUBSCRIPTION_ID + 1) as usize)
    };
    filters.iter().zip(&parsed).map(id).collect()
}

#[derive(Default)]
pub struct Copies {
    /// The subscriptions that have identifiers, oldest first.
    overlapping: Vec<(usize, TopicFilter)>,
    /// The last message that was taken, with the identifiers of its copies so far.
    last: (Bytes, Bytes, Vec<Option<usize>>),
}

impl Copies {
    pub fn follow(&mut self, session: &Session) {
        let identified = session
            .subscriptions
            .iter()
            .filter_map(|it| Some((it.id?, TopicFilter::parse(&it.filter).ok()?)));
        self.overlapping = identified.collect();
    }

    pub fn is_copy(&mut self, message: &Received) -> bool {
        // With several identifiers, it is the broker's one copy for all of them.
        let id = match message.subscription_ids[..] {
            _ if message.retained => return false,
            [] if !self.overlapping.is_empty() => None,
            [id] => Some(id),
            _ => return false,
        };
        if id.is_some_and(|id| self.belongs_to_an_older(id, message)) {
            return true;
        }
        // A subscription that has been removed can still have copies in the queue, each beside its original.
        let (topic, payload, ids) = &mut self.last;
        if *topic == message.topic && *payload == message.payload && !ids.contains(&id) {
            ids.push(id);
            return true;
        }
        self.last = (message.topic.clone(), message.payload.clone(), vec![id]);
        false
    }

    /// An older subscription has had every message that a newer one has, unless it shares them with other clients.
    fn belongs_to_an_older(&self, id: usize, message: &Received) -> bool {
        let age = self.overlapping.iter().position(|(known, _)| *known == id);
        let topic = String::from_utf8_lossy(&message.topic);
        self.overlapping[..age.unwrap_or(0)]
            .iter()
            .any(|(_, filter)| !filter.is_shared() && filter.matches(&topic))
    }
}
