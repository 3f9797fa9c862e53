//! A source's `numbers`, `booleans` and `position`: fields that are read as something other than they are sent as.

use ecow::EcoString;
use wildmatch::WildMatch;

use super::{DecodeOptions, reading};
use crate::lang::{Input, Schema, Slot, Slots, Value, geo, kind};

#[derive(Clone, Copy, PartialEq)]
enum Target {
    /// With whether an array or an object stays as it is.
    Number(bool),
    Boolean,
}

/// What a conversion has met, and the operator should hear of. Each is given once for a field.
pub enum Oddity {
    /// A value that was dropped, and the key that dropped it.
    Unreadable(Value, &'static str),
    /// The unit before, and the one now.
    OtherUnit(EcoString, EcoString),
}

struct Field {
    slot: Slot,
    target: Target,
    /// The kinds that need no work.
    ready: u8,
    unit: EcoString,
    has_been_unreadable: bool,
    has_changed_unit: bool,
}

pub struct Conversions {
    options: DecodeOptions,
    numbers: Vec<WildMatch>,
    booleans: Vec<WildMatch>,
    fields: Vec<Field>,
    /// The slots that a position is read from, and those that it is written to.
    position: Option<(Vec<Slot>, [Slot; 2])>,
    pub oddities: Vec<(Slot, Oddity)>,
}

impl Conversions {
    pub fn new(schema: &Schema, options: &DecodeOptions) -> Conversions {
        let patterns = |written: &[String]| written.iter().map(|it| WildMatch::new(it)).collect();
        let slot = |name: &str| schema.find(&Input::Field(name.into()));
        let from: Option<Vec<Slot>> = options.position.iter().map(|name| slot(name)).collect();
        let to = slot(geo::POSITION[0]).zip(slot(geo::POSITION[1]));
        let mut conversions = Conversions {
            options: options.clone(),
            numbers: patterns(&options.numbers),
            booleans: patterns(&options.booleans),
            fields: Vec::new(),
            position: from
                .filter(|from| !from.is_empty())
                .zip(to.map(<[Slot; 2]>::from)),
            oddities: Vec::new(),
        };
        let field = |(slot, name): (Slot, &EcoString)| {
            let target = conversions.target(name)?;
            let numbers = if target == Target::Boolean {
                0
            } else {
                kind::NUMBER
            };
            Some(Field {
                slot,
                target,
                ready: kind::ABSENT | kind::BOOL | numbers,
                unit: EcoString::new(),
                has_been_unreadable: false,
                has_changed_unit: false,
            })
        };
        conversions.fields = schema.fields().filter_map(field).collect();
        conversions
    }

    /// A field's own name counts before any pattern, and `booleans` before `numbers`.
    fn target(&self, name: &str) -> Option<Target> {
        let options = &self.options;
        let is_among = |names: &[EcoString]| names.iter().any(|it| it == name);
        let is_named = |names: &[String]| names.iter().any(|it| it == name);
        let fits = |patterns: &[WildMatch]| patterns.iter().any(|pattern| pattern.matches(name));
        let number = Target::Number(is_among(&options.containers));
        if is_named(&options.booleans) {
            Some(Target::Boolean)
        } else if is_named(&options.numbers) {
            Some(number)
        } else if is_among(&options.identifying) || options.position == [name] {
            None
        } else if fits(&self.booleans) {
            Some(Target::Boolean)
        } else {
            fits(&self.numbers).then_some(number)
        }
    }

    #[inline]
    pub fn apply(&mut self, slots: &mut Slots) {
        if let Some((from, to)) = &self.position {
            set_position(from, *to, slots);
        }
        for field in &mut self.fields {
            if slots.kind(field.slot) & field.ready == 0 {
                field.convert(slots, &mut self.oddities);
            }
        }
    }

    /// The same for a whole message. There arrays and objects stay, since only what reads them can tell their use.
    pub fn of_message(&self, message: &Value) -> Value {
        let sent = self.options.position.iter().map(|name| message.field(name));
        let position = position(&Vec::from_iter(sent));
        let converted = if self.numbers.is_empty() && self.booleans.is_empty() {
            message.clone()
        } else {
            self.of_member("", message).unwrap_or_default()
        };
        match position {
            Some(degrees) => converted.overlaid(
                &geo::POSITION
                    .into_iter()
                    .zip(degrees.map(Value::from))
                    .collect(),
            ),
            None => converted,
        }
    }

    fn of_member(&self, name: &str, value: &Value) -> Option<Value> {
        if let Value::Map(members) = value {
            let dot = if name.is_empty() { "" } else { "." };
            let member = |(key, value): (&EcoString, _)| {
                Some((
                    key.clone(),
                    self.of_member(&[name, dot, key].concat(), value)?,
                ))
            };
            return Some(members.iter().filter_map(member).collect());
        }
        match self.target(name) {
            Some(Target::Boolean) => reading::boolean(value).map(Value::from),
            Some(Target::Number(_)) => number(value, true).map(|(number, _)| number),
            None => Some(value.clone()),
        }
    }
}

impl Field {
    #[inline(never)]
    fn convert(&mut self, slots: &mut Slots, oddities: &mut Vec<(Slot, Oddity)>) {
        let sent = slots.get(self.slot).unwrap_or_default();
        let (read, key) = match self.target {
            Target::Boolean => (
                reading::boolean(&sent).map(|flag| (flag.into(), "")),
                "booleans",
            ),
            Target::Number(keeps_containers) => (number(&sent, keeps_containers), "numbers"),
        };
        match &read {
            Some((_, unit)) if unit.is_empty() || *unit == self.unit || self.has_changed_unit => {}
            Some((_, unit)) => {
                let before = std::mem::replace(&mut self.unit, (*unit).into());
                if !before.is_empty() {
                    self.has_changed_unit = true;
                    oddities.push((self.slot, Oddity::OtherUnit(before, self.unit.clone())));
                }
            }
            None if self.has_been_unreadable || self.says_no_value(&sent) => {}
            None => {
                self.has_been_unreadable = true;
                oddities.push((self.slot, Oddity::Unreadable(sent.clone(), key)));
            }
        }
        slots.set(self.slot, read.as_ref().map(|(value, _)| value));
    }

    /// Home Assistant and ESPHome give every switch a third state, which is no news.
    fn says_no_value(&self, sent: &Value) -> bool {
        let is_third_state = |text: &str| {
            ["unknown", "unavailable"]
                .iter()
                .any(|word| word.eq_ignore_ascii_case(text))
        };
        let text = sent.as_text().map(str::trim);
        *sent == Value::Null
            || text.is_some_and(|text| {
                text.is_empty() || (self.target == Target::Boolean && is_third_state(text))
            })
    }
}

/// With its unit.
fn number(value: &Value, keeps_containers: bool) -> Option<(Value, &str)> {
    match value {
        Value::Null => None,
        Value::List(_) | Value::Map(_) if !keeps_containers => None,
        Value::Text(written) => reading::number_and_unit(written),
        other => Some((other.clone(), "")),
    }
}

#[inline(never)]
fn set_position(from: &[Slot], to: [Slot; 2], slots: &mut Slots) {
    let sent = [0, 1].map(|part| from.get(part).and_then(|slot| slots.get(*slot)));
    if let Some(degrees) = position(&sent.each_ref().map(Option::as_ref)[..from.len().min(2)]) {
        to.into_iter()
            .zip(degrees)
            .for_each(|(slot, degrees)| slots.set_number(slot, degrees));
    }
}

fn position(sent: &[Option<&Value>]) -> Option<[f64; 2]> {
    match *sent {
        [both] => reading::coordinates(both?.as_text()?),
        [latitude, longitude] => {
            Some([reading::degrees(latitude?)?, reading::degrees(longitude?)?])
        }
        _ => None,
    }
}
