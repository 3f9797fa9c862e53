//! A source's payloads, into its slots.

use super::conversions::{Conversions, Oddity};
use ecow::EcoString;

use super::format::{BinaryScanner, sparkplug};
use super::scanner::Scanner;
use super::{DecodeOptions, Format};
use crate::lang::{Input, Schema, Slot, Slots, Value};

enum FastPath {
    Json(Scanner),
    Binary(BinaryScanner),
    Sparkplug(sparkplug::Scanner),
    None,
}

pub struct Decoder {
    fast_path: FastPath,
    fields: Vec<(Slot, EcoString)>,
    /// The slot for the whole message, if some expression computes a field's name.
    whole: Option<Slot>,
    conversions: Conversions,
    max_depth: usize,
}

impl Decoder {
    pub fn new(schema: &Schema, options: &DecodeOptions, max_depth: usize) -> Decoder {
        let whole = schema.find(&Input::AllFields);
        let fast_path = match &options.format {
            _ if whole.is_some() || options.each.is_some() => FastPath::None,
            Format::Json => FastPath::Json(Scanner::new(schema)),
            Format::Sparkplug => FastPath::Sparkplug(sparkplug::Scanner::new(schema)),
            format => BinaryScanner::new(format, schema).map_or(FastPath::None, FastPath::Binary),
        };
        Decoder {
            fast_path,
            fields: schema
                .fields()
                .map(|(slot, name)| (slot, name.clone()))
                .collect(),
            whole,
            conversions: Conversions::new(schema, options),
            max_depth,
        }
    }

    /// The fast path, for one plain object. If it declines, use [`DecodeOptions::messages`] and [`Decoder::fill`].
    #[inline(always)]
    pub fn scan(&mut self, payload: &[u8], slots: &mut Slots) -> bool {
        slots.clear();
        let is_read = match &mut self.fast_path {
            FastPath::Json(scanner) => scanner.scan(payload, self.max_depth, slots),
            FastPath::Binary(scanner) => scanner.scan(payload, self.max_depth, slots),
            FastPath::Sparkplug(_) | FastPath::None => false,
        };
        if is_read {
            self.conversions.apply(slots);
        }
        is_read
    }

    /// The same for Sparkplug, where it gives the device's id. If it declines, use [`sparkplug::Births::take`].
    pub fn scan_sparkplug(
        &mut self,
        births: &mut sparkplug::Births,
        topic: &str,
        payload: &[u8],
        slots: &mut Slots,
    ) -> Option<EcoString> {
        let FastPath::Sparkplug(scanner) = &mut self.fast_path else {
            return None;
        };
        slots.clear();
        let id = scanner.scan(births, topic, payload, slots)?;
        self.conversions.apply(slots);
        Some(id)
    }

    /// Fills the slots from an object.
    pub fn fill(&mut self, message: &Value, slots: &mut Slots) {
        slots.clear();
        self.fields
            .iter()
            .for_each(|(slot, name)| slots.set(*slot, message.field(name)));
        self.conversions.apply(slots);
        if let Some(whole) = self.whole {
            slots.set(whole, Some(&self.conversions.of_message(message)));
        }
    }

    /// Whether a key has been seen for the first time since this was last asked.
    #[inline]
    pub fn take_news(&mut self) -> bool {
        match &mut self.fast_path {
            FastPath::Json(scanner) => std::mem::take(&mut scanner.keys.has_news),
            _ => false,
        }
    }

    /// For the caller to empty.
    #[inline]
    pub fn oddities(&mut self) -> &mut Vec<(Slot, Oddity)> {
        &mut self.conversions.oddities
    }
}
