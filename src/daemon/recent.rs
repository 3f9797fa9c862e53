//! What has lately passed through the engine, kept for the console in a bounded amount of memory.

use std::collections::VecDeque;

use super::mqtt::intake::Batch;
use crate::engine::{Publish, RuleSet};

const MESSAGES: usize = 128;
const REJECTIONS: usize = 32;
/// Larger ones are not kept.
const SAMPLE_BYTES: usize = 16 << 10;
/// Only a batch's last messages are copied, so the busier the daemon, the less each message pays.
const SAMPLES_OF_A_BATCH: usize = 16;
const SECONDS: usize = 120;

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
    /// A UNIX second and the messages that arrived in it, at that second's place in a ring.
    arrivals: Vec<(u64, u64)>,
}

impl Recent {
    pub fn note_batch(&mut self, batch: &Batch, arrived: f64, rules: &RuleSet) {
        let second = arrived as u64;
        self.arrivals.resize(SECONDS + 1, (0, 0));
        let place = &mut self.arrivals[second as usize % (SECONDS + 1)];
        *place = (
            second,
            batch.messages.len() as u64 + if place.0 == second { place.1 } else { 0 },
        );
        for message in &batch.messages[batch.messages.len().saturating_sub(SAMPLES_OF_A_BATCH)..] {
            if let Some(topic) = str::from_utf8(&message.topic)
                .ok()
                .filter(|topic| !rules.is_own_topic(topic))
            {
                keep(
                    &mut self.messages,
                    MESSAGES,
                    topic,
                    &message.payload,
                    arrived,
                );
            }
        }
    }

    pub fn note_event(&mut self, event: &Publish, rules: &RuleSet, now: f64) {
        if rules
            .under_prefix(&event.topic)
            .is_some_and(|rest| rest.starts_with("rejected/"))
        {
            keep(
                &mut self.rejections,
                REJECTIONS,
                &event.topic,
                &event.payload,
                now,
            );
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

/// Reuses the memory of the sample that makes room.
fn keep(samples: &mut VecDeque<Sample>, most: usize, topic: &str, payload: &[u8], time: f64) {
    if topic.len() + payload.len() <= SAMPLE_BYTES {
        let mut sample = if samples.len() < most {
            None
        } else {
            samples.pop_front()
        }
        .unwrap_or_default();
        topic.clone_into(&mut sample.topic);
        payload.clone_into(&mut sample.payload);
        samples.push_back(Sample { time, ..sample });
    }
}
