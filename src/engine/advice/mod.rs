//! Notices, each given once, about rules that quietly do not do what their author meant.

use super::events::Events;
use super::ruleset::{RuleSet, Source};
use crate::lang::text::{self, printable};
use crate::lang::{Expr, Input, Slot, Slots, Value, kind, nearest};

/// Looking through a message's names costs a full parse, so it is done for no more messages than this.
const MAX_INSPECTIONS: u32 = 2000;
/// The first messages are all looked at; after them, those with a new key and one at each doubling.
const ALWAYS_INSPECTED: u64 = 32;
const MAX_NAMES: usize = 1000;

pub struct Adviser {
    /// For each slot, the kinds that would be a trap there.
    traps: Vec<u8>,
    /// Fields that no inspected message has had.
    unseen: Vec<Slot>,
    messages: u64,
    inspections: u32,
}

impl Adviser {
    pub fn new(source: &Source) -> Adviser {
        let conditions = source
            .rules
            .iter()
            .flat_map(|rule| rule.when().into_iter().chain(&rule.clear));
        let mut traps = vec![0; source.schema.len()];
        for slot in conditions
            .chain(&source.accept)
            .flat_map(Expr::ordered_reads)
        {
            traps[slot] = match source.schema.input(slot) {
                Input::Field(_) => kind::TEXT | kind::NULL,
                Input::Metadata(_) => kind::TEXT | kind::NULL | kind::ABSENT,
                _ => 0,
            };
        }
        // Many devices send no time, and `timestamp` reads well without one.
        let unseen = source
            .schema
            .fields()
            .filter(|(_, name)| *name != "timestamp")
            .map(|(slot, _)| slot)
            .collect();
        Adviser {
            traps,
            unseen,
            messages: 0,
            inspections: 0,
        }
    }

    /// Names each value in the slots that a comparison would silently cast.
    #[inline]
    pub fn check_types(
        &mut self,
        source: &Source,
        device: &str,
        slots: &Slots,
        events: &mut Events,
    ) {
        if slots
            .plain()
            .0
            .iter()
            .zip(&self.traps)
            .fold(0, |any, (kind, trap)| any | kind & trap)
            != 0
        {
            self.name_traps(source, device, slots, events);
        }
    }

    #[cold]
    fn name_traps(&mut self, source: &Source, device: &str, slots: &Slots, events: &mut Events) {
        for (slot, trap) in self
            .traps
            .iter_mut()
            .enumerate()
            .filter(|(slot, trap)| slots.kind(*slot) & **trap != 0)
        {
            *trap = 0;
            let (found, counts_as) = match slots.get(slot) {
                Some(Value::Text(text)) if text::decimal(&text).is_some() => {
                    ("a number in quotes", 1)
                }
                Some(Value::Text(text)) => ("text", u8::from(!text.is_empty())),
                _ => ("null", 0),
            };
            let (what, fix) = match (source.schema.input(slot), source.field_name(slot)) {
                (Input::Metadata(key), _) => (
                    format!("metadata('{key}')"),
                    "give the device a number there".to_owned(),
                ),
                (_, name) => (
                    format!("`{name}`"),
                    format!("add numbers = [\"{name}\"] to the source"),
                ),
            };
            let effect =
                format!("which counts as {counts_as} in a comparison and can raise a false alarm");
            events.notice(notice(
                source,
                &format!("{what} of `{device}` is {found}, {effect}; {fix}"),
            ));
        }
    }

    /// Counts a message, and says whether to call [`Adviser::inspect`] for it.
    #[inline]
    pub fn wants_to_inspect(&mut self, has_new_key: bool) -> bool {
        self.messages += 1;
        !self.unseen.is_empty()
            && self.inspections < MAX_INSPECTIONS
            && (has_new_key || self.messages <= ALWAYS_INSPECTED || self.messages.is_power_of_two())
    }

    /// Looks for the fields that have never been seen among the names that a payload's messages do have.
    #[cold]
    pub fn inspect(
        &mut self,
        source: &Source,
        messages: &[Value],
        slots: &Slots,
        events: &mut Events,
    ) {
        self.inspections += 1;
        self.unseen.retain(|slot| !slots.is_present(*slot));
        let mut names = Vec::new();
        messages
            .iter()
            .for_each(|message| gather_names("", message, &mut names));
        names.retain(|name| {
            source
                .schema
                .find(&Input::Field(name.as_str().into()))
                .is_none()
        });
        self.unseen.retain(|slot| {
            let wanted = source.field_name(*slot);
            let Some(meant) = likely_meant(wanted, &names) else {
                return true;
            };
            let is_plain = meant.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
                && meant
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '.'));
            let fix = if is_plain {
                ""
            } else {
                ", which an expression names between backticks"
            };
            events.notice(notice(
                source,
                &format!("`{wanted}` is read but absent, and the message has `{meant}`{fix}"),
            ));
            false
        });
    }
}

fn notice(source: &Source, advice: &str) -> String {
    format!("source `{}`: {}", source.name, printable(advice))
}

impl RuleSet {
    /// Keys that expressions read and no device's configured metadata has, each with the one that was likely meant.
    pub fn misspelt_metadata(&self) -> Vec<(&str, String)> {
        let mut names = Vec::new();
        self.metadata
            .values()
            .for_each(|metadata| gather_names("", metadata, &mut names));
        let keys = self
            .sources
            .iter()
            .flat_map(|source| source.schema.inputs())
            .filter_map(|(_, input)| match input {
                Input::Metadata(key)
                    if self
                        .metadata
                        .values()
                        .all(|metadata| metadata.at(key).is_none()) =>
                {
                    Some(key.as_str())
                }
                _ => None,
            });
        keys.filter_map(|key| Some((key, likely_meant(key, &names)?.to_owned())))
            .collect()
    }
}

fn gather_names(prefix: &str, object: &Value, names: &mut Vec<String>) {
    for (key, value) in object.as_map().into_iter().flatten() {
        if names.len() < MAX_NAMES && prefix.len() + key.len() <= 200 {
            names.push(format!("{prefix}{key}"));
            gather_names(&format!("{prefix}{key}."), value, names);
        }
    }
}

/// The name that differs from `wanted` only in case or punctuation, in the objects around it, or by a slip of the hand.
fn likely_meant<'a>(wanted: &str, names: &'a [String]) -> Option<&'a str> {
    let letters = |name: &str| {
        name.to_lowercase()
            .replace(|c: char| !c.is_alphanumeric(), "")
    };
    let digits = |name: &str| name.replace(|c: char| !c.is_ascii_digit(), "");
    let (names, plain) = (names.iter().map(String::as_str), letters(wanted));
    let ends_with_it = |name: &&str| {
        name.match_indices('.')
            .any(|(dot, _)| letters(&name[dot..]) == plain)
    };
    // `ain.1` is not a misspelling of `ain.2`, nor `x` of `y`, nor `position.altitude` of `position.latitude`.
    let is_slip = |name: &&str| {
        let is_sibling = [*name, wanted].iter().all(|name| name.ends_with("itude"));
        plain.len() > 3
            && digits(name) == digits(wanted)
            && !is_sibling
            && strsim::osa_distance(&letters(name), &plain) <= 1 + plain.len() / 16
    };
    // `DS18B20-1.Temperature` without backticks reads as `DS18B20` minus something.
    let is_cut_short = |name: &&str| {
        name.strip_prefix(wanted)
            .is_some_and(|rest| rest.starts_with(['-', ':']))
    };
    (names.clone().find(|name| letters(name) == plain))
        .or_else(|| names.clone().find(ends_with_it))
        .or_else(|| nearest(wanted, names.clone().filter(is_slip)))
        .or_else(|| names.clone().find(is_cut_short))
}
