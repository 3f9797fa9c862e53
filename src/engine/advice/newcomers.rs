//! Each device's first messages under the present rules: the rules that fail on all of them, and topics that collide.

use ecow::EcoString;
use foldhash::HashMap;
use smallvec::SmallVec;

use super::{Names, absent_field};
use crate::engine::advisory::{Advice, Advisory, quoted};
use crate::engine::ruleset::Source;
use crate::engine::time::DeviceIndex;
use crate::lang::{Env, Input, Slot, Slots, Tag, ones};
use crate::message::{Format, TopicFilter};

pub const FIRST_MESSAGES: u32 = 20;
/// A meter that sends each of its values on a topic of its own takes longer to come round to its second phase.
const FIRST_TOPICS: u32 = 100;
/// So many devices are followed at a time. Others that come meanwhile are not.
const MAX_FOLLOWED: usize = 1024;

#[derive(Default)]
pub struct Newcomer {
    pub messages: u32,
    /// A bit for each rule that has failed on every message.
    failing: SmallVec<[u64; 2]>,
    /// The topic on which each field first came.
    topics: Vec<(Slot, EcoString)>,
}

#[derive(Default)]
pub struct Newcomers {
    /// A bit for each device that has nothing more to show.
    settled: Vec<u64>,
    followed: HashMap<DeviceIndex, Newcomer>,
}

impl Newcomers {
    #[inline]
    pub fn has(&self, device: DeviceIndex) -> bool {
        self.settled
            .get(device / 64)
            .is_none_or(|word| word >> (device % 64) & 1 == 0)
    }

    /// Takes a device out for one more message. [`Newcomers::put_back`] must follow.
    pub fn take(&mut self, device: DeviceIndex) -> Newcomer {
        let mut newcomer = self.followed.remove(&device).unwrap_or_default();
        newcomer.messages += 1;
        newcomer
    }

    pub fn put_back(&mut self, device: DeviceIndex, newcomer: Newcomer, is_on_a_board: bool) {
        let may_fail = is_on_a_board || newcomer.failing.iter().any(|word| *word != 0);
        let is_of_interest = (may_fail && newcomer.messages < FIRST_MESSAGES)
            || (!newcomer.topics.is_empty() && newcomer.messages < FIRST_TOPICS);
        if is_of_interest && self.followed.len() < MAX_FOLLOWED {
            self.followed.insert(device, newcomer);
        } else {
            self.settled
                .resize(self.settled.len().max(device / 64 + 1), 0);
            self.settled[device / 64] |= 1 << (device % 64);
        }
    }

    /// Another device may take its index.
    pub fn forget(&mut self, device: DeviceIndex) {
        self.followed.remove(&device);
        if let Some(word) = self.settled.get_mut(device / 64) {
            *word &= !(1 << (device % 64));
        }
    }
}

impl Newcomer {
    /// Takes the masks of the rules that failed on this message. At the last of the first messages, gives the rules
    /// that have failed on all.
    pub fn note_failures(&mut self, failing: impl Iterator<Item = u64>) -> Vec<usize> {
        if self.messages == 1 {
            self.failing = failing.collect();
        } else {
            self.failing
                .iter_mut()
                .zip(failing)
                .for_each(|(all, now)| *all &= now);
        }
        let words = self
            .failing
            .iter()
            .enumerate()
            .filter(|_| self.messages == FIRST_MESSAGES);
        words
            .flat_map(|(word, bits)| ones(*bits).map(move |bit| word * 64 + bit))
            .collect()
    }

    /// Where the id is in a field, one device may well come through several gateways' topics.
    pub fn note_topic(
        &mut self,
        source: &Source,
        (topic, filter): (&str, &TopicFilter),
        device: &str,
        slots: &Slots,
        advisory: &mut Advisory,
    ) {
        let is_named_by_topic = filter.names_device()
            && source.device_slots.is_empty()
            && !matches!(source.decoding.format, Format::Sparkplug);
        if !is_named_by_topic || filter.under_wildcards(topic).next().is_none() {
            return;
        }
        let is_reading = |slot, name: &str| slot != source.time_slot && name != "timestamp";
        for (slot, name) in source
            .schema
            .fields()
            .filter(|(slot, name)| slots.is_present(*slot) && is_reading(*slot, name))
        {
            let Some((_, first)) = self.topics.iter().find(|(known, _)| *known == slot) else {
                self.topics.push((slot, topic.into()));
                continue;
            };
            if filter.matches(first)
                && filter
                    .under_wildcards(first)
                    .ne(filter.under_wildcards(topic))
            {
                let [device, one, other] = [device, first, topic].map(quoted);
                let seen = format!(
                    "`{name}` of {device} comes on both {one} and {other}, which share one state"
                );
                let fix = format!(
                    "if they are different things, write topic = \"{}\"",
                    filter.telling_apart(first, topic)
                );
                advisory.give(
                    Advice::new("shared_state", &filter.to_string(), &seen, &fix)
                        .of_source(&source.name),
                );
            }
        }
    }
}

impl Names {
    /// For a rule that has failed on the message in the slots, as on all before. One that calls `error()` means to,
    /// and a field that the device `has_sent` at some time is only rare.
    pub fn failing_rule(
        &self,
        source: &Source,
        rule: usize,
        (device, has_sent): (&str, impl Fn(&str) -> bool),
        slots: &Slots,
        env: Env,
    ) -> Option<Advice> {
        let (name, when) = (&source.rules[rule].name, source.rules[rule].when()?);
        let fault = when.passes(slots, env).err()?;
        let effect = format!(
            "the rule `{name}` has failed on each of the first {FIRST_MESSAGES} messages of {}",
            quoted(device)
        );
        // A board formula says the same of a missing part of any value.
        let is_field = |name: &&str| source.schema.find(&Input::Field((*name).into())).is_some();
        match fault.absent_field().filter(is_field) {
            Some(field) if has_sent(field) => None,
            Some(field) if source.is_computed(field) => {
                let (seen, fix) = (
                    format!("{effect}, as {}", source.trace(&fault, slots, env)),
                    format!("mend the computed field `{field}`"),
                );
                Some(Advice::new("failing_rule", name, &seen, &fix).of_source(&source.name))
            }
            Some(field) => Some(absent_field(
                source,
                self,
                field,
                &effect,
                "pick the rule's devices with `only`",
            )),
            // A window needs time to fill, and another device or an interval may be yet to come.
            None if fault.tag == Tag::Missing
                && when.reads().iter().any(|slot| {
                    matches!(
                        source.schema.input(*slot),
                        Input::Call(_) | Input::Interval(..)
                    )
                }) =>
            {
                None
            }
            None if fault.tag != Tag::Missing && when.calls("error") => None,
            None => {
                let fix = format!("`telerule replay --explain {name}` shows where");
                Some(
                    Advice::new("failing_rule", name, &format!("{effect}, as {fault}"), &fix)
                        .of_source(&source.name),
                )
            }
        }
    }
}
