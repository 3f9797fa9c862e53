//! Each device's metadata: the configuration's, overlaid by a retained message.

use std::collections::VecDeque;

use ecow::EcoString;
use foldhash::HashMap;
use percent_encoding::percent_decode_str;
use xxhash_rust::xxh3::xxh3_64;

use super::board::Occasion;
use super::intake::MAX_ID_BYTES;
use super::layout::keys;
use super::rejection::Rejection;
use super::{Effects, Engine, Incoming, Output, Publish, Reason, RuleSet, Source};
use crate::lang::{Slots, Value};
use crate::message::{self, Malformed};

/// How many of our own writes are looked out for. A broker may never send them back.
const MAX_ECHOES: usize = 1024;

pub struct Metadata {
    overlays: HashMap<EcoString, Value>,
    merged: HashMap<EcoString, Value>,
    /// Our own writes that are still to come back from the broker, oldest first: the id, and the payload's hash.
    echoes: VecDeque<(EcoString, u64)>,
    pub rejected: [u64; Reason::ALL.len()],
}

impl Metadata {
    pub fn new(rules: &RuleSet) -> Metadata {
        Metadata {
            overlays: HashMap::default(),
            merged: rules.metadata.clone(),
            echoes: VecDeque::new(),
            rejected: Default::default(),
        }
    }

    pub fn reconfigure(&mut self, rules: &RuleSet) {
        self.merged.clone_from(&rules.metadata);
        for (id, overlay) in std::mem::take(&mut self.overlays) {
            self.overlay(rules, id, Some(overlay));
        }
    }

    pub fn overlay(&mut self, rules: &RuleSet, id: EcoString, overlay: Option<Value>) {
        let merged = match (rules.metadata.get(&id), &overlay) {
            (Some(configured), Some(overlay)) => Some(configured.overlaid(overlay)),
            (configured, overlay) => configured.or(overlay.as_ref()).cloned(),
        };
        for (table, value) in [(&mut self.merged, merged), (&mut self.overlays, overlay)] {
            match value {
                Some(value) => table.insert(id.clone(), value),
                None => table.remove(&id),
            };
        }
    }

    #[inline]
    pub fn of(&self, device: &str) -> Option<&Value> {
        self.merged.get(device)
    }

    /// Whether this is a write of ours, come back after a newer one was made, which it must not undo.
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

    /// Fills the slots of `metadata()` and `now()`.
    #[inline]
    pub fn fill(&self, source: &Source, device: &str, now: f64, slots: &mut Slots) {
        if source.compiled.context.is_empty() {
            return;
        }
        let metadata = self.of(device);
        for (slot, input) in &source.compiled.context {
            slots.set_context(*slot, input, metadata, now);
        }
    }
}

impl Engine {
    /// An object, as `metadata()` sees it.
    pub fn metadata(&self, device: &str) -> Option<&Value> {
        self.metadata.of(device)
    }

    /// What lies over the configuration's metadata.
    pub fn metadata_overlay(&self, device: &str) -> Option<&Value> {
        self.metadata.overlays.get(device)
    }

    /// Does what a message on the device's metadata topic does, and has the broker retain that message.
    pub fn write_metadata(
        &mut self,
        id: &str,
        payload: Vec<u8>,
        effects: &mut Effects,
    ) -> Result<(), String> {
        if id.len() > MAX_ID_BYTES {
            return Err(format!(
                "the device's id has {} bytes; it needs 1 to {MAX_ID_BYTES}",
                id.len()
            ));
        }
        let (first, overlay) = (
            effects.outputs.len(),
            self.read_overlay(id, &payload).map_err(|it| it.detail)?,
        );
        self.set_overlay(id.into(), overlay, effects);
        if self.metadata.echoes.len() == MAX_ECHOES {
            self.metadata.echoes.pop_front();
        }
        self.metadata
            .echoes
            .push_back((id.into(), xxh3_64(&payload)));
        let topic = format!(
            "{}/metadata/{}",
            self.rules.prefix,
            message::escape_level(id)
        );
        self.asides.push(Output::Publish(Publish {
            topic,
            payload,
            retain: true,
            ..Publish::default()
        }));
        self.follow_up(Some(first), Occasion::Message, effects);
        Ok(())
    }

    /// Of our own topics only the metadata one is read. The rest are our events, come back under a wide filter.
    pub(super) fn take_own(&mut self, message: &Incoming, effects: &mut Effects) {
        let level = self
            .rules
            .under_prefix(message.topic)
            .and_then(|rest| rest.strip_prefix("metadata/"));
        let Some(level) = level else { return };
        let id = EcoString::from(&*percent_decode_str(level).decode_utf8_lossy());
        if self.metadata.is_stale_echo(&id, message.payload) {
            return;
        }
        match self.read_overlay(&id, message.payload) {
            Ok(overlay) => self.set_overlay(id, overlay, effects),
            Err(rejection) => {
                self.metadata.rejected[rejection.reason as usize] += 1;
                effects
                    .outputs
                    .push(rejection.event(&self.rules.prefix, "metadata", message));
            }
        }
    }

    fn read_overlay(&self, id: &str, payload: &[u8]) -> Result<Option<Value>, Rejection> {
        let (limits, overlays) = (&self.rules.limits, &self.metadata.overlays);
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
            _ if overlays.len() >= limits.devices && !overlays.contains_key(id) => {
                Err(Rejection::too_many_devices(limits))
            }
            Ok(Some(object @ Value::Map(_))) => Ok(Some(object)),
            Ok(_) => Err(Rejection {
                reason: Reason::Malformed,
                detail: "metadata must be a JSON object, or empty".into(),
            }),
        }
    }

    fn set_overlay(&mut self, id: EcoString, overlay: Option<Value>, effects: &mut Effects) {
        if self.metadata.overlays.get(&id) == overlay.as_ref() {
            return;
        }
        match &overlay {
            Some(overlay) => effects
                .storage
                .put(&keys::metadata(&id), overlay.to_json().as_bytes()),
            None => effects.storage.delete(&keys::metadata(&id)),
        }
        self.metadata.overlay(&self.rules, id.clone(), overlay);
        for source in 0..self.fleets.len() {
            if let Some(device) = self.fleets[source].devices.find(&id) {
                self.device_changed(source, device);
            }
        }
    }
}
