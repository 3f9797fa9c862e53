//! Values that count as something other than what they say.

use crate::engine::advisory::{Advice, Advisory, quoted};
use crate::engine::ruleset::Source;
use crate::lang::{Input, Slot, Slots, Usage, Value, flespi, geo, kind, text};
use crate::message::{Oddity, reading};

pub struct Casts {
    /// For each slot, the kinds that a comparison with a number would silently cast.
    compared: Vec<u8>,
    /// For each slot, text, if it serves as a condition.
    tested: Vec<u8>,
    /// The two together.
    traps: Vec<u8>,
    validity: Option<Slot>,
}

impl Casts {
    pub fn new(source: &Source) -> Casts {
        let (mut compared, mut tested) =
            (vec![0; source.schema.len()], vec![0; source.schema.len()]);
        for (expr, schema, goal) in source.expressions() {
            for (slot, usage) in expr
                .usages(goal)
                .into_iter()
                .filter(|_| expr.casts_freely())
            {
                let (input, boxed) = (schema.input(slot), kind::TEXT | kind::OTHER);
                match (source.schema.find(input), input, usage) {
                    (Some(slot), Input::Field(_), Usage::Ordered) => {
                        compared[slot] |= boxed | kind::NULL
                    }
                    (Some(slot), Input::Metadata(_), Usage::Ordered) => {
                        compared[slot] |= boxed | kind::NULL | kind::ABSENT
                    }
                    (Some(slot), Input::Field(_) | Input::Metadata(_), Usage::EqualToNumber) => {
                        compared[slot] |= boxed
                    }
                    (Some(slot), Input::Field(_) | Input::Metadata(_), Usage::Condition) => {
                        tested[slot] = kind::TEXT
                    }
                    _ => {}
                }
            }
        }
        let traps = compared
            .iter()
            .zip(&tested)
            .map(|(compared, tested)| compared | tested)
            .collect();
        Casts {
            compared,
            tested,
            traps,
            validity: source.compiled.unheeded_validity,
        }
    }

    /// Looks at the message in the slots.
    #[inline]
    pub fn check(&mut self, source: &Source, device: &str, slots: &Slots, advisory: &mut Advisory) {
        let (kinds, numbers) = slots.plain();
        if kinds
            .iter()
            .zip(&self.traps)
            .fold(0, |any, (kind, trap)| any | kind & trap)
            != 0
        {
            self.name_traps(source, device, slots, advisory);
        }
        if let Some(slot) = self.validity
            && numbers[slot] == 0.0
            && kinds[slot] & (kind::BOOL | kind::NUMBER) != 0
        {
            self.name_invalid_fix(source, device, slots, advisory);
        }
    }

    #[cold]
    fn name_traps(
        &mut self,
        source: &Source,
        device: &str,
        slots: &Slots,
        advisory: &mut Advisory,
    ) {
        for slot in 0..self.traps.len() {
            let (input, kind) = (source.schema.input(slot), slots.kind(slot));
            if kind & self.traps[slot] == 0 {
                continue;
            }
            let value = slots.get(slot).unwrap_or_default();
            if kind & self.tested[slot] != 0 && reading::boolean(&value) == Some(false) {
                self.tested[slot] = 0;
                advisory.give(text_as_condition(input, device, &value).of_source(&source.name));
            } else if kind & self.compared[slot] != 0 && value.as_number().is_none() {
                self.compared[slot] = 0;
                advisory.give(no_number(input, device, &value).of_source(&source.name));
            }
            self.traps[slot] = self.compared[slot] | self.tested[slot];
        }
    }

    #[cold]
    fn name_invalid_fix(
        &mut self,
        source: &Source,
        device: &str,
        slots: &Slots,
        advisory: &mut Advisory,
    ) {
        let latitude = source.schema.find(&Input::Field(geo::POSITION[0].into()));
        if latitude.is_some_and(|slot| slots.is_present(slot)) {
            self.validity = None;
            let seen = format!(
                "{} has sent a position with `{}` false, and it was believed",
                quoted(device),
                geo::VALIDITY
            );
            let fix = format!("add position_valid = \"{}\" to the source", geo::VALIDITY);
            advisory.give(Advice::new("invalid_fix", "", &seen, &fix).of_source(&source.name));
        }
    }
}

fn spelt(input: &Input) -> String {
    match input {
        Input::Metadata(key) => format!("metadata('{key}')"),
        Input::Field(name) => format!("`{name}`"),
        _ => String::new(),
    }
}

fn text_as_condition(input: &Input, device: &str, value: &Value) -> Advice {
    let (what, device, text) = (
        spelt(input),
        quoted(device),
        quoted(&flespi::cast::text(value)),
    );
    let fix = match input {
        Input::Metadata(key) => {
            format!("write false, without quotes, in the cell `{key}` of {device}")
        }
        Input::Field(name) => format!("add booleans = [\"{name}\"] to the source"),
        _ => String::new(),
    };
    let seen = format!("{what} of {device} is the text {text}, which counts as true");
    Advice::new("text_as_condition", &what, &seen, &fix)
}

fn no_number(input: &Input, device: &str, value: &Value) -> Advice {
    let found = match value {
        Value::Text(text) if text::decimal(text).is_some() => "a number in quotes",
        other => other.type_name(),
    };
    let fix = match input {
        Input::Field(name) if reading::boolean(value).is_some() && found == "text" => {
            format!("add booleans = [\"{name}\"] to the source")
        }
        Input::Field(name) => inner_part(name, value)
            .unwrap_or_else(|| format!("add numbers = [\"{name}\"] to the source")),
        _ => "give the device a number there".into(),
    };
    let (what, counts_as) = (spelt(input), flespi::cast::rank(value));
    let seen = format!(
        "{what} of {} is {found}, which counts as {counts_as} in a comparison and can raise a false alarm",
        quoted(device)
    );
    Advice::new("not_a_number", &what, &seen, &fix)
}

/// How to reach the number inside an array or an object.
fn inner_part(name: &str, value: &Value) -> Option<String> {
    let part = match value {
        Value::List(_) => format!("{name}[0]"),
        Value::Map(members) => {
            let numeric = members
                .iter()
                .find(|(_, member)| member.as_number().is_some());
            let key = numeric
                .filter(|_| !members.contains_key("value"))
                .map_or("value", |(key, _)| key);
            format!("{name}.{key}")
        }
        _ => return None,
    };
    Some(format!("read a part of it, such as {}", quoted(&part)))
}

/// What `numbers` or `booleans` has met.
pub fn oddity(source: &Source, slot: Slot, oddity: Oddity, topic: &str) -> Advice {
    let (name, topic) = (source.field_name(slot), quoted(topic));
    let advice = match oddity {
        Oddity::OtherUnit(before, now) => {
            let seen = format!(
                "the unit of `{name}` has changed from {} to {} on {topic}",
                quoted(&before),
                quoted(&now)
            );
            Advice::new(
                "unit",
                name,
                &seen,
                "`numbers` converts no unit, so set the devices to send one",
            )
        }
        Oddity::Unreadable(value, key) => {
            let sent = quoted(&flespi::cast::text(&value));
            let seen = format!(
                "`{name}` on {topic} is {sent}, which `{key}` cannot read, so the field is absent"
            );
            let fix = inner_part(name, &value).unwrap_or_else(|| {
                format!(
                    "if that is a reading, take the field out of `{key}` and compare it as text"
                )
            });
            Advice::new("unreadable", name, &seen, &fix)
        }
    };
    advice.of_source(&source.name)
}

pub fn unreadable_time(source: &Source, written: &Value) -> Advice {
    let (name, written) = (
        source.field_name(source.time_slot),
        quoted(&flespi::cast::text(written)),
    );
    let seen = format!(
        "the time {written} in `{name}` cannot be read, so such messages are timed by their arrival"
    );
    let fix = match source.time_format {
        Some(_) => "make the source's `timestamp_format` fit it",
        None => "give the source its pattern, such as timestamp_format = \"%d/%m/%Y %H:%M:%S\"",
    };
    Advice::new("unreadable_time", "", &seen, fix).of_source(&source.name)
}
