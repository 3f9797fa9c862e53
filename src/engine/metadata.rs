//! Each device's metadata: the configuration's, overlaid by a retained message.

use std::collections::VecDeque;

use ecow::EcoString;
use foldhash::HashMap;
use percent_encoding::percent_decode_str;
use xxhash_rust::xxh3::xxh3_64;

use super::events::{Events, Incoming, Output, Publish};
use super::records::{keys, read_all};
use super::rejection::{MAX_ID_BYTES, Reason, Rejection};
use super::ruleset::RuleSet;
use super::storage::{Storage, StorageError};
use super::surroundings::Surroundings;
use crate::lang::Value;
use crate::message::{self, Malformed};

/// The id whose metadata lies under every device's own.
const DEFAULTS: &str = "*";
/// How many of our own writes are looked out for. A broker may never send them back.
const MAX_ECHOES: usize = 1024;

#[derive(Default)]
pub struct Metadata {
    overlays: HashMap<EcoString, Value>,
    merged: HashMap<EcoString, Value>,
    defaults: Option<Value>,
    /// The ids in `merged`, by [`spelling_hash`].
    by_spelling: HashMap<u64, EcoString>,
    /// Our own writes that are still to come back from the broker, oldest first: the id, and the payload's hash.
    echoes: VecDeque<(EcoString, u64)>,
    pub rejected: [u64; Reason::ALL.len()],
}

impl Metadata {
    pub fn new(rules: &RuleSet) -> Metadata {
        let mut metadata = Metadata::default();
        metadata.reload(rules);
        metadata
    }

    pub fn restore(
        &mut self,
        rules: &RuleSet,
        storage: &mut dyn Storage,
    ) -> Result<(), StorageError> {
        read_all(storage, &[keys::METADATA], |id, json| {
            self.merge(
                rules,
                str::from_utf8(id).ok()?.into(),
                Some(serde_json::from_slice(json).ok()?),
            );
            Some(())
        })
    }

    pub fn reload(&mut self, rules: &RuleSet) {
        self.defaults = layered([rules.default_metadata.as_ref(), self.overlays.get(DEFAULTS)]);
        self.merged.clear();
        self.by_spelling.clear();
        let overlaid = Vec::from_iter(self.overlays.keys().filter(|id| *id != DEFAULTS).cloned());
        rules
            .metadata
            .keys()
            .chain(&overlaid)
            .for_each(|id| self.merge_one(rules, id));
    }

    /// An object, as `metadata()` sees it.
    #[inline]
    pub fn of(&self, device: &str) -> Option<&Value> {
        self.merged.get(device).or(self.defaults.as_ref())
    }

    /// The ids that have metadata of their own.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = &EcoString> {
        self.merged.keys()
    }

    /// For a device without metadata of its own, an id with some that differs only in case or separators.
    pub fn spelt_otherwise(&self, device: &str) -> Option<&EcoString> {
        if self.merged.is_empty() || self.merged.contains_key(device) {
            return None;
        }
        self.by_spelling.get(&spelling_hash(device))
    }

    /// Whether an id has metadata of its own, and not just the defaults.
    pub fn has(&self, device: &str) -> bool {
        self.merged.contains_key(device)
    }

    /// What lies over the configuration's metadata.
    pub fn overlay(&self, device: &str) -> Option<&Value> {
        self.overlays.get(device)
    }

    /// What an expression about a device can reach at the wall time `now`.
    #[inline]
    pub fn surroundings<'a>(
        &'a self,
        rules: &'a RuleSet,
        device: &'a str,
        now: f64,
        seed: u64,
    ) -> Surroundings<'a> {
        Surroundings {
            device: Some(device),
            metadata: self.of(device),
            ..rules.surroundings(now, seed)
        }
    }

    /// Takes a message on one of our own topics, and gives the id whose metadata it has changed.
    ///
    /// Only the metadata topic is read. The rest are our events, come back under a wide filter.
    pub fn take(
        &mut self,
        message: &Incoming,
        rules: &RuleSet,
        events: &mut Events,
        storage: &mut dyn Storage,
    ) -> Option<EcoString> {
        let level = rules
            .under_prefix(message.topic)?
            .strip_prefix("metadata/")?;
        let id = EcoString::from(&*percent_decode_str(level).decode_utf8_lossy());
        if self.is_stale_echo(&id, message.payload) {
            return None;
        }
        match self.read(&id, message.payload, rules) {
            Ok(overlay) => self.set(&id, overlay, rules, storage).then_some(id),
            Err(rejection) => {
                self.rejected[rejection.reason as usize] += 1;
                events.push(rejection.event(&rules.prefix, "metadata", message, false));
                None
            }
        }
    }

    /// Does what a message on the device's metadata topic does, and has the broker retain that message. Says whether
    /// the metadata changed.
    pub fn write(
        &mut self,
        id: &str,
        payload: Vec<u8>,
        rules: &RuleSet,
        events: &mut Events,
        storage: &mut dyn Storage,
    ) -> Result<bool, String> {
        if id.len() > MAX_ID_BYTES {
            return Err(format!(
                "the device's id has {} bytes; it needs 1 to {MAX_ID_BYTES}",
                id.len()
            ));
        }
        let overlay = self
            .read(id, &payload, rules)
            .map_err(|rejection| rejection.detail)?;
        if self.echoes.len() == MAX_ECHOES {
            self.echoes.pop_front();
        }
        self.echoes.push_back((id.into(), xxh3_64(&payload)));
        let topic = format!("{}/metadata/{}", rules.prefix, message::escape_level(id));
        events.housekeeping(Output::Publish(Publish {
            topic,
            payload,
            retain: true,
            ..Publish::default()
        }));
        Ok(self.set(id, overlay, rules, storage))
    }

    /// Whether a payload is a write of ours, come back after a newer one was made, which it must not undo.
    fn is_stale_echo(&mut self, id: &str, payload: &[u8]) -> bool {
        let hash = xxh3_64(payload);
        let Some(at) = self
            .echoes
            .iter()
            .position(|echo| echo.0 == id && echo.1 == hash)
        else {
            return false;
        };
        self.echoes.remove(at);
        self.echoes.range(at..).any(|echo| echo.0 == id)
    }

    fn read(&self, id: &str, payload: &[u8], rules: &RuleSet) -> Result<Option<Value>, Rejection> {
        let limits = &rules.limits;
        if payload.len() > limits.remembered {
            return Err(Rejection::too_large(
                payload.len(),
                limits.remembered,
                "remembered",
            ));
        }
        match message::parse(payload, limits.nesting) {
            Err(Malformed::Empty) => Ok(None),
            Err(fault) => Err(fault.into()),
            _ if self.overlays.len() >= limits.devices && !self.overlays.contains_key(id) => {
                Err(Rejection::too_many_devices(limits))
            }
            Ok(Some(object @ Value::Map(_))) => Ok(Some(object)),
            Ok(_) => Err(Rejection {
                reason: Reason::Malformed,
                detail: "metadata must be a JSON object, or empty".into(),
            }),
        }
    }

    /// Stores an overlay, and says whether it differs from the one before.
    fn set(
        &mut self,
        id: &str,
        overlay: Option<Value>,
        rules: &RuleSet,
        storage: &mut dyn Storage,
    ) -> bool {
        if self.overlays.get(id) == overlay.as_ref() {
            return false;
        }
        match &overlay {
            Some(overlay) => storage.put(&keys::metadata(id), overlay.to_json().as_bytes()),
            None => storage.delete(&keys::metadata(id)),
        }
        self.merge(rules, id.into(), overlay);
        true
    }

    fn merge(&mut self, rules: &RuleSet, id: EcoString, overlay: Option<Value>) {
        match overlay {
            Some(overlay) => self.overlays.insert(id.clone(), overlay),
            None => self.overlays.remove(&id),
        };
        if id == DEFAULTS {
            self.reload(rules)
        } else {
            self.merge_one(rules, &id)
        }
    }

    fn merge_one(&mut self, rules: &RuleSet, id: &EcoString) {
        let own = layered([rules.metadata.get(id), self.overlays.get(id)]);
        match own.and_then(|own| layered([self.defaults.as_ref(), Some(&own)])) {
            Some(merged) => {
                self.merged.insert(id.clone(), merged);
                self.by_spelling.insert(spelling_hash(id), id.clone());
            }
            None => {
                self.merged.remove(id);
                self.by_spelling.remove(&spelling_hash(id));
            }
        }
    }
}

fn layered([under, over]: [Option<&Value>; 2]) -> Option<Value> {
    match (under, over) {
        (Some(under), Some(over)) => Some(under.overlaid(over)),
        _ => under.or(over).cloned(),
    }
}

/// The same for ids that differ only in case or separators.
fn spelling_hash(id: &str) -> u64 {
    let letters = id
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase);
    xxh3_64(String::from_iter(letters).as_bytes())
}
