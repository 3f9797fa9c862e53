//! A source's payloads, into its slots.

use wildmatch::WildMatch;

use super::scanner::Scanner;
use crate::lang::{Input, Schema, Slot, Slots, Value, kind, text};

pub struct Decoder {
    scanner: Scanner,
    fields: Vec<(Slot, ecow::EcoString)>,
    /// The slot for the whole message, if some expression computes a field's name.
    whole: Option<Slot>,
    number_patterns: Vec<WildMatch>,
    number_slots: Vec<Slot>,
    max_depth: usize,
}

impl Decoder {
    /// Fields that match one of `numbers` are read as numbers, whatever they are sent as.
    pub fn new(schema: &Schema, numbers: &[String], max_depth: usize) -> Decoder {
        let number_patterns: Vec<WildMatch> = numbers
            .iter()
            .map(|pattern| WildMatch::new(pattern))
            .collect();
        let is_number = |name: &str| number_patterns.iter().any(|pattern| pattern.matches(name));
        Decoder {
            scanner: Scanner::new(schema),
            fields: schema
                .fields()
                .map(|(slot, name)| (slot, name.clone()))
                .collect(),
            whole: schema.find(&Input::AllFields),
            number_slots: schema
                .fields()
                .filter(|(_, name)| is_number(name))
                .map(|(slot, _)| slot)
                .collect(),
            number_patterns,
            max_depth,
        }
    }

    /// The fast path, for one plain JSON object. If it declines, use [`super::messages`] and [`Decoder::fill`].
    #[inline]
    pub fn scan(&mut self, payload: &[u8], slots: &mut Slots) -> bool {
        slots.clear();
        let is_read = self.whole.is_none() && self.scanner.scan(payload, self.max_depth, slots);
        if is_read {
            self.read_numbers(slots);
        }
        is_read
    }

    /// Fills the slots from an object.
    pub fn fill(&self, message: &Value, slots: &mut Slots) {
        slots.clear();
        self.fields
            .iter()
            .for_each(|(slot, name)| slots.set(*slot, message.field(name)));
        self.read_numbers(slots);
        if let Some(whole) = self.whole {
            slots.set(whole, self.with_numbers("", message).as_ref());
        }
    }

    /// Whether a key has been seen for the first time since this was last asked.
    #[inline]
    pub fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.scanner.keys.has_news)
    }

    #[inline]
    fn read_numbers(&self, slots: &mut Slots) {
        for slot in &self.number_slots {
            if slots.kind(*slot) & (kind::TEXT | kind::NULL) != 0 {
                slots.set(
                    *slot,
                    slots
                        .get(*slot)
                        .and_then(|value| as_number(&value))
                        .as_ref(),
                );
            }
        }
    }

    fn with_numbers(&self, name: &str, value: &Value) -> Option<Value> {
        match value {
            Value::Map(members) if !self.number_patterns.is_empty() => {
                let inner = |key: &str| {
                    if name.is_empty() {
                        key.to_owned()
                    } else {
                        format!("{name}.{key}")
                    }
                };
                let member = |(key, value): (&ecow::EcoString, _)| {
                    Some((key.clone(), self.with_numbers(&inner(key), value)?))
                };
                Some(members.iter().filter_map(member).collect())
            }
            _ if self
                .number_patterns
                .iter()
                .any(|pattern| pattern.matches(name)) =>
            {
                as_number(value)
            }
            _ => Some(value.clone()),
        }
    }
}

fn as_number(value: &Value) -> Option<Value> {
    match value {
        Value::Null => None,
        Value::Text(written) => text::number(written),
        other => Some(other.clone()),
    }
}
