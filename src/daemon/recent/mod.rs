//! What has lately passed through the engine, kept for the console in a bounded amount of memory.

mod watch;

use std::collections::VecDeque;

use foldhash::HashMap;

use super::mqtt::intake::Batch;
use crate::engine::{Engine, Publish, RuleSet};
use watch::Watch;

const MESSAGES: usize = 128;
const REJECTIONS: usize = 32;
/// Larger ones are not kept.
const SAMPLE_BYTES: usize = 16 << 10;
/// Only a batch's last messages are copied, so the busier the daemon, the less each message pays.
const SAMPLES_OF_A_BATCH: usize = 16;
const SECONDS: usize = 120;
/// Of so many topics, the last small message is kept after the newer samples have pushed it out.
const QUIET_TOPICS: usize = 512;
const QUIET_BYTES: usize = 2 << 10;
const WATCHES: usize = 8;
/// Rules' errors are traced to their causes on the first so many messages of each second.
const TRACED_MESSAGES: u64 = 50;

#[derive(Clone, Default)]
pub struct Sample {
    pub topic: String,
    pub payload: Vec<u8>,
    /// UNIX seconds.
    pub time: f64,
}

#[derive(Default)]
pub struct Recent {
    /// Oldest first, as the rejection events are.
    pub messages: VecDeque<Sample>,
    pub rejections: VecDeque<Sample>,
    /// By topic, so that a device that seldom sends is not lost among those that often do.
    pub earlier: HashMap<String, Sample>,
    /// A UNIX second and the messages that arrived in it, at that second's place in a ring.
    arrivals: Vec<(u64, u64)>,
    watches: VecDeque<Watch>,
    traced_second: u64,
}

impl Recent {
    /// A new watch takes the place of the oldest.
    pub fn watch(&mut self, source: &str, id: &str) -> &mut Watch {
        let known = self.watches.iter().position(|it| it.is_of(source, id));
        let at = known.unwrap_or_else(|| {
            self.watches.truncate(WATCHES - 1);
            self.watches.push_front(Watch::new(source, id));
            0
        });
        &mut self.watches[at]
    }

    /// Call before the engine takes a batch.
    pub fn trace_failures(&mut self, engine: &mut Engine, arrived: f64) {
        if std::mem::replace(&mut self.traced_second, arrived as u64) != arrived as u64 {
            engine.gather_failures(TRACED_MESSAGES);
        }
    }

    /// Call once the engine has taken it.
    pub fn note_batch(&mut self, batch: &Batch, arrived: f64, engine: &Engine) {
        for watch in self
            .watches
            .iter_mut()
            .filter(|it| it.has_been_heard(engine))
        {
            watch.catch(batch, arrived);
        }
        let second = arrived as u64;
        self.arrivals.resize(SECONDS + 1, (0, 0));
        let place = &mut self.arrivals[second as usize % (SECONDS + 1)];
        *place = (
            second,
            batch.messages.len() as u64 + if place.0 == second { place.1 } else { 0 },
        );
        for message in &batch.messages[batch.messages.len().saturating_sub(SAMPLES_OF_A_BATCH)..] {
            if let Some(topic) = str::from_utf8(&message.topic).ok().filter(|topic| {
                !engine.rules().is_own_topic(topic) && fits(topic, &message.payload)
            }) {
                let spare = self.spare_oldest();
                self.messages
                    .push_back(Sample::reusing(spare, topic, &message.payload, arrived));
            }
        }
    }

    /// Takes the oldest sample out if there is no room for another, and leaves its topic's earlier one to be reused.
    fn spare_oldest(&mut self) -> Option<Sample> {
        let is_full = self.messages.len() == MESSAGES;
        let mut oldest = self.messages.pop_front_if(|_| is_full)?;
        if oldest.topic.len() + oldest.payload.len() <= QUIET_BYTES {
            if let Some(earlier) = self.earlier.get_mut(&oldest.topic) {
                std::mem::swap(earlier, &mut oldest);
            } else if self.earlier.len() < QUIET_TOPICS {
                self.earlier.insert(oldest.topic.clone(), oldest.clone());
            }
        }
        Some(oldest)
    }

    pub fn note_event(&mut self, event: &Publish, rules: &RuleSet, now: f64) {
        if rules
            .under_prefix(&event.topic)
            .is_some_and(|rest| rest.starts_with("rejected/"))
            && fits(&event.topic, &event.payload)
        {
            let is_full = self.rejections.len() == REJECTIONS;
            let spare = self.rejections.pop_front_if(|_| is_full);
            self.rejections
                .push_back(Sample::reusing(spare, &event.topic, &event.payload, now));
        }
    }

    /// The messages of each whole second before `now`, oldest first.
    pub fn rates(&self, now: f64) -> Vec<u64> {
        let count = |second: u64| {
            self.arrivals
                .get(second as usize % (SECONDS + 1))
                .filter(|place| place.0 == second)
        };
        let seconds = (now as u64).saturating_sub(SECONDS as u64)..now as u64;
        seconds
            .map(|second| count(second).map_or(0, |place| place.1))
            .collect()
    }
}

fn fits(topic: &str, payload: &[u8]) -> bool {
    topic.len() + payload.len() <= SAMPLE_BYTES
}

impl Sample {
    /// In the memory of a sample that has made room.
    fn reusing(spare: Option<Sample>, topic: &str, payload: &[u8], time: f64) -> Sample {
        let mut sample = spare.unwrap_or_default();
        topic.clone_into(&mut sample.topic);
        payload.clone_into(&mut sample.payload);
        Sample { time, ..sample }
    }
}
