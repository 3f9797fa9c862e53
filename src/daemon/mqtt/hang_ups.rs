//! Telling a message that the broker hangs up on from a connection that merely broke. MQTT 3.1.1 has no other way to
//! refuse one.

use std::collections::HashSet;
use std::time::Duration;

/// The pauses between tries of a message that was alone on a working connection when it was closed.
const PAUSES: [Duration; 3] = [
    Duration::from_millis(100),
    Duration::from_millis(300),
    Duration::from_millis(900),
];
const MAX_REFUSED_TOPICS: usize = 10_000;

#[derive(Default)]
pub struct HangUps {
    /// The outbox entry under suspicion, and the number of its hang-ups.
    suspect: Option<(i64, usize)>,
    /// Topics that were given up before, whose next message gets one try only.
    refused_topics: HashSet<String>,
}

impl HangUps {
    /// The pause before the message's next try, or nothing if it is to be given up.
    pub fn blame(&mut self, id: i64, topic: &str) -> Option<Duration> {
        let earlier = self
            .suspect
            .filter(|(suspect, _)| *suspect == id)
            .map_or(0, |(_, count)| count);
        self.suspect = Some((id, earlier + 1));
        let pause = PAUSES
            .get(earlier)
            .filter(|_| !self.refused_topics.contains(topic));
        if pause.is_none() && self.refused_topics.len() < MAX_REFUSED_TOPICS {
            self.refused_topics.insert(topic.into());
        }
        pause.copied()
    }

    pub fn broker_was_away(&mut self) {
        self.suspect = None;
    }

    pub fn accepted(&mut self, topic: &str) {
        if !self.refused_topics.is_empty() {
            self.refused_topics.remove(topic);
        }
    }
}
