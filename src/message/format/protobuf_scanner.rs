//! One pass over a protobuf message, by a plan made at load, which fills the wanted slots and only checks the rest.
//!
//! It gives up on anything unusual, which [`super::protobuf`] then reads.

use foldhash::HashMap;
use prost::encoding::{WireType, decode_key, decode_varint};
use prost_reflect::{FieldDescriptor, Kind, MessageDescriptor, Value as Field};

use super::protobuf::{self, WellKnown};
use crate::lang::{Slot, Slots, Value};
use crate::message::names::{Meaning, Names, Scope};

/// A plan has a place for each field number up to its message's highest.
const MAX_FIELD_NUMBER: u32 = 4096;

/// How to read one message type at one place.
#[derive(Default)]
struct Plan {
    /// By field number.
    steps: Vec<Option<Step>>,
    /// For the wanted fields that have no presence.
    defaults: Vec<(Slot, Value)>,
}

struct Step {
    action: Action,
    wire_type: WireType,
    /// A repeated number may also come packed.
    is_repeated: bool,
    /// A bit that the members of a `oneof` share. A message has one too, since a second is merged into the first.
    exclusive: u64,
}

enum Action {
    Skip,
    CheckText,
    Set(Slot, Kind),
    SetSeconds(Slot),
    Enter(usize),
    GiveUp,
}

/// What is wanted of a message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Wanted {
    Nothing,
    Fields(Scope),
    OnlyField(Slot),
}

pub struct ProtobufScanner {
    /// The first is the payload's own.
    plans: Vec<Plan>,
}

struct Planner<'a> {
    names: &'a Names,
    plans: Vec<Plan>,
    known: HashMap<(String, Wanted), usize>,
}

impl Planner<'_> {
    /// Nothing if a list, a map or a whole message is wanted.
    fn plan(&mut self, message: &MessageDescriptor, wanted: Wanted) -> Option<usize> {
        let key = (message.full_name().to_owned(), wanted);
        if let Some(index) = self.known.get(&key) {
            return Some(*index);
        }
        let (index, mut plan) = (self.plans.len(), Plan::default());
        self.known.insert(key, index);
        self.plans.push(Plan::default());

        let highest = message
            .fields()
            .map(|field| field.number())
            .max()
            .unwrap_or(0);
        if highest > MAX_FIELD_NUMBER || message.extensions().len() > 0 {
            return None;
        }
        plan.steps.resize_with(highest as usize + 1, || None);
        for (place, field) in message.fields().enumerate() {
            let meaning = match wanted {
                Wanted::Nothing => Meaning::Skip,
                Wanted::Fields(scope) => self.names.meaning(scope, field.name()),
                Wanted::OnlyField(slot) => Meaning::Field(slot),
            };
            let action = self.action(&field, meaning)?;
            if let Action::Set(slot, kind) = &action
                && !field.supports_presence()
            {
                plan.defaults
                    .push((*slot, protobuf::scalar(&field.default_value(), kind)?));
            }
            let is_repeated = field.is_list() || field.is_map();
            let bit = match field.containing_oneof() {
                Some(oneof) => message
                    .fields()
                    .position(|other| other.containing_oneof().as_ref() == Some(&oneof)),
                None => (field.kind().as_message().is_some() && !is_repeated).then_some(place),
            };
            plan.steps[field.number() as usize] = Some(Step {
                action,
                wire_type: field.kind().wire_type(),
                is_repeated,
                exclusive: bit.map_or(0, |bit| 1 << (bit % 64)),
            });
        }
        self.plans[index] = plan;
        Some(index)
    }

    fn action(&mut self, field: &FieldDescriptor, meaning: Meaning) -> Option<Action> {
        let (scope, slot) = match meaning {
            Meaning::Skip | Meaning::End => (None, None),
            Meaning::Field(slot) => (None, Some(slot)),
            Meaning::Scope(scope, slot) => (Some(Scope::from(scope)), slot),
        };
        if meaning != Meaning::Skip && (field.is_list() || field.is_map()) {
            return None;
        }
        Some(match (field.kind(), slot) {
            _ if field.is_group() => Action::GiveUp,
            (Kind::Message(inner), _) => match (protobuf::well_known(&inner), scope, slot) {
                (_, None, None) => Action::Enter(self.plan(&inner, Wanted::Nothing)?),
                (None, Some(scope), None) => {
                    Action::Enter(self.plan(&inner, Wanted::Fields(scope))?)
                }
                (Some(WellKnown::Seconds), _, Some(slot)) => Action::SetSeconds(slot),
                (Some(WellKnown::Wrapper), None, Some(slot)) => {
                    Action::Enter(self.plan(&inner, Wanted::OnlyField(slot))?)
                }
                _ => return None,
            },
            (kind, Some(slot)) => Action::Set(slot, kind),
            (Kind::String, None) => Action::CheckText,
            (_, None) => Action::Skip,
        })
    }
}

impl ProtobufScanner {
    pub fn new(message: &MessageDescriptor, names: &Names) -> Option<ProtobufScanner> {
        let mut planner = Planner {
            names,
            plans: Vec::new(),
            known: HashMap::default(),
        };
        planner.plan(message, Wanted::Fields(0))?;
        let scanner = ProtobufScanner {
            plans: planner.plans,
        };
        protobuf::well_known(message).is_none().then_some(scanner)
    }

    pub fn scan(&self, payload: &[u8], max_depth: usize, slots: &mut Slots) -> bool {
        self.message(0, payload, max_depth, slots).is_some()
    }

    fn message(&self, plan: usize, mut rest: &[u8], depth: usize, slots: &mut Slots) -> Option<()> {
        // A message is one level, and a list in it another.
        let (plan, depth, mut seen) = (&self.plans[plan], depth.checked_sub(2)?, 0);
        for (slot, default) in &plan.defaults {
            slots.set(*slot, Some(default));
        }
        while !rest.is_empty() {
            let (number, wire_type) = decode_key(&mut rest).ok()?;
            let (bits, mut bytes) = content(wire_type, &mut rest)?;
            let Some(Some(step)) = plan.steps.get(number as usize) else {
                continue;
            };
            if wire_type != step.wire_type {
                (step.is_repeated && wire_type == WireType::LengthDelimited).then_some(())?;
                while !bytes.is_empty() {
                    content(step.wire_type, &mut bytes)?;
                }
                continue;
            }
            if seen & step.exclusive != 0 {
                return None;
            }
            seen |= step.exclusive;
            match &step.action {
                Action::Skip => {}
                Action::CheckText => _ = std::str::from_utf8(bytes).ok()?,
                Action::Set(slot, kind) => set(*slot, kind, bits, bytes, slots)?,
                Action::SetSeconds(slot) => slots.set_number(*slot, seconds(bytes)?),
                Action::Enter(inner) => self.message(*inner, bytes, depth, slots)?,
                Action::GiveUp => return None,
            }
        }
        Some(())
    }
}

/// A field's bits if it is a number, or else its bytes.
#[inline(always)]
fn content<'a>(wire_type: WireType, rest: &mut &'a [u8]) -> Option<(u64, &'a [u8])> {
    let bits = match wire_type {
        WireType::Varint => decode_varint(rest).ok()?,
        WireType::SixtyFourBit => u64::from_le_bytes(*rest.split_off(..8)?.first_chunk()?),
        WireType::ThirtyTwoBit => u32::from_le_bytes(*rest.split_off(..4)?.first_chunk()?).into(),
        WireType::LengthDelimited => {
            let length = decode_varint(rest).ok()?.try_into().ok()?;
            return Some((0, rest.split_off(..length)?));
        }
        WireType::StartGroup | WireType::EndGroup => return None,
    };
    Some((bits, &[]))
}

#[inline(always)]
fn set(slot: Slot, kind: &Kind, bits: u64, bytes: &[u8], slots: &mut Slots) -> Option<()> {
    let zigzag = |bits: u64| (bits >> 1) as i64 ^ -((bits & 1) as i64);
    let value = match kind {
        Kind::Double => super::finite(f64::from_bits(bits)),
        Kind::Float => super::single(f32::from_bits(bits as u32)),
        Kind::Int32 | Kind::Sfixed32 => Some(Value::Number((bits as i32).into())),
        Kind::Uint32 | Kind::Fixed32 => Some(Value::Number((bits as u32).into())),
        Kind::Int64 | Kind::Sfixed64 => Some(super::signed(bits as i64)),
        Kind::Uint64 | Kind::Fixed64 => Some(Value::integer(false, bits)),
        Kind::Sint32 => Some(super::signed(zigzag((bits as u32).into()))),
        Kind::Sint64 => Some(super::signed(zigzag(bits))),
        Kind::Bool => Some(Value::Bool(bits != 0)),
        Kind::Enum(_) => protobuf::scalar(&Field::EnumNumber(bits as i32), kind),
        Kind::Bytes => Some(hex::encode(bytes).into()),
        Kind::String => {
            slots.set_text(slot, std::str::from_utf8(bytes).ok()?);
            return Some(());
        }
        Kind::Message(_) => return None,
    };
    slots.set(slot, value.as_ref());
    Some(())
}

fn seconds(mut rest: &[u8]) -> Option<f64> {
    let (mut whole, mut nanoseconds) = (0, 0);
    while !rest.is_empty() {
        match decode_key(&mut rest).ok()? {
            (1, WireType::Varint) => whole = decode_varint(&mut rest).ok()? as i64,
            (2, WireType::Varint) => nanoseconds = decode_varint(&mut rest).ok()? as i32,
            _ => return None,
        }
    }
    Some(protobuf::seconds(whole, nanoseconds))
}
