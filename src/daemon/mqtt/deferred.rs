//! Topics for which the broker is over its quota. Their messages wait, in order, while those of other topics go on.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::{Duration, Instant};

use crate::daemon::backoff::Backoff;

/// A topic that is refused for this long, while the broker takes others, is given up.
const PATIENCE: Duration = Duration::from_secs(45);
/// A broker that takes nothing at all has a trouble of its own, for which no message is given up so soon.
const PATIENCE_WITH_ALL: Duration = Duration::from_secs(3600);
/// How many of a topic's messages are tried together once its wait is over.
const BURST: usize = 64;

struct Topic {
    /// Outbox entries. The messages stay on disk, since there may be any number.
    ids: BTreeSet<i64>,
    /// Since when its oldest message has been refused.
    refused_since: Option<Instant>,
    /// [`Deferred::accepted`] as it was when that message was first sent.
    accepted_before: u64,
    backoff: Backoff,
    retry_at: Instant,
}

#[derive(Default)]
pub struct Deferred {
    topics: HashMap<String, Topic>,
    /// How many messages the broker has accepted, on any topic.
    pub accepted: u64,
}

impl Deferred {
    pub fn is_empty(&self) -> bool {
        self.topics.is_empty()
    }

    /// Takes the entry if an older one of its topic waits.
    pub fn put_behind(&mut self, id: i64, topic: &str) -> bool {
        let waiting = self
            .topics
            .get_mut(topic)
            .filter(|topic| topic.ids.first().is_some_and(|first| *first < id));
        waiting.is_some_and(|topic| topic.ids.insert(id))
    }

    /// Takes an entry that the broker had no room for. False if it is to be given up instead.
    pub fn refused(&mut self, id: i64, topic: &str, accepted_before: u64) -> bool {
        let now = Instant::now();
        let topic = self.topics.entry(topic.into()).or_insert_with(|| Topic {
            ids: BTreeSet::new(),
            refused_since: None,
            accepted_before,
            backoff: Backoff::new(Duration::from_secs(1), Duration::from_secs(20)),
            retry_at: now,
        });
        if topic.ids.first().is_none_or(|first| id < *first) {
            let patience = if self.accepted > topic.accepted_before {
                PATIENCE
            } else {
                PATIENCE_WITH_ALL
            };
            if now - *topic.refused_since.get_or_insert(now) >= patience {
                return false;
            }
            topic.retry_at = now + topic.backoff.next_wait();
        }
        topic.ids.insert(id);
        true
    }

    pub fn note_accepted(&mut self, id: i64, topic: &str) {
        self.accepted += 1;
        if let Some(topic) = self.topics.get_mut(topic)
            && topic.ids.first().is_none_or(|first| id < *first)
        {
            (topic.refused_since, topic.accepted_before) = (None, self.accepted);
            topic.backoff.reset();
        }
    }

    /// The next entry to try of each topic that is due and has none `under_way`; several if the topic is past its wait.
    pub fn take_due(&mut self, under_way: &HashSet<&str>, most: usize) -> Vec<i64> {
        let (now, mut due) = (Instant::now(), Vec::new());
        self.topics.retain(|name, topic| {
            if topic.retry_at > now || due.len() >= most || under_way.contains(name.as_str()) {
                return true;
            }
            let had_any = !topic.ids.is_empty();
            let is_waiting = topic
                .refused_since
                .is_some_and(|since| now - since < PATIENCE);
            due.extend(
                std::iter::from_fn(|| topic.ids.pop_first()).take(if is_waiting {
                    1
                } else {
                    BURST
                }),
            );
            had_any
        });
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_is_given_up_in_the_end_but_not_while_the_broker_takes_nothing() {
        let mut deferred = Deferred::default();
        assert!(
            deferred.refused(1, "full", 0)
                && deferred.put_behind(2, "full")
                && !deferred.put_behind(3, "other")
        );
        assert!(deferred.take_due(&HashSet::new(), 9).is_empty());
        let topic = deferred.topics.get_mut("full").unwrap();
        (topic.refused_since, topic.retry_at) = (Some(Instant::now() - PATIENCE), Instant::now());
        assert_eq!(deferred.take_due(&HashSet::new(), 9), [1, 2]);
        assert!(deferred.refused(1, "full", 0));
        deferred.note_accepted(3, "other");
        deferred.topics.get_mut("full").unwrap().ids.clear();
        assert!(!deferred.refused(1, "full", 0));
    }
}
