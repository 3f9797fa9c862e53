//! Each device's metadata: the configuration's, overlaid by a retained message.

use ecow::EcoString;
use foldhash::HashMap;
use percent_encoding::percent_decode_str;

use super::layout::keys;
use super::rejection::Rejection;
use super::{Effects, Engine, Incoming, Reason, RuleSet, Source};
use crate::lang::{Slots, Value};
use crate::message::{self, Malformed};

pub struct Metadata {
    overlays: HashMap<EcoString, Value>,
    merged: HashMap<EcoString, Value>,
    pub rejected: [u64; Reason::ALL.len()],
}

impl Metadata {
    pub fn new(rules: &RuleSet) -> Metadata {
        Metadata { overlays: HashMap::default(), merged: rules.metadata.clone(), rejected: Default::default() }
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

    /// Of our own topics only the metadata one is read. The rest are our events, come back under a wide filter.
    pub(super) fn take_own(&mut self, message: &Incoming, effects: &mut Effects) {
        let level = self.rules.under_prefix(message.topic).and_then(|rest| rest.strip_prefix("metadata/"));
        let Some(level) = level else { return };
        let id = EcoString::from(&*percent_decode_str(level).decode_utf8_lossy());
        match self.read_overlay(&id, message.payload) {
            Ok(overlay) => self.set_overlay(id, overlay, effects),
            Err(rejection) => {
                self.metadata.rejected[rejection.reason as usize] += 1;
                effects.outputs.push(rejection.event(&self.rules.prefix, "metadata", message));
            }
        }
    }

    fn read_overlay(&self, id: &str, payload: &[u8]) -> Result<Option<Value>, Rejection> {
        let (limits, overlays) = (&self.rules.limits, &self.metadata.overlays);
        if payload.len() > limits.remembered {
            return Err(Rejection::too_large(payload.len(), limits.remembered, "remembered"));
        }
        match message::parse(payload, limits.nesting) {
            Err(Malformed::Empty) => Ok(None),
            Err(fault) => Err(fault.into()),
            _ if overlays.len() >= limits.devices && !overlays.contains_key(id) => {
                Err(Rejection::too_many_devices(limits))
            }
            Ok(Some(object @ Value::Map(_))) => Ok(Some(object)),
            Ok(_) => {
                Err(Rejection { reason: Reason::Malformed, detail: "metadata must be a JSON object, or empty".into() })
            }
        }
    }

    fn set_overlay(&mut self, id: EcoString, overlay: Option<Value>, effects: &mut Effects) {
        if self.metadata.overlays.get(&id) == overlay.as_ref() {
            return;
        }
        match &overlay {
            Some(overlay) => effects.storage.put(&keys::metadata(&id), overlay.to_json().as_bytes()),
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
