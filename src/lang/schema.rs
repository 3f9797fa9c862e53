//! Names, resolved to slots at load.

use std::sync::Arc;

use ecow::EcoString;
use indexmap::IndexSet;

use super::StreamCall;

/// The index of an [`Input`] in its [`Schema`], and of its value in [`super::Slots`].
pub type Slot = usize;

/// Something that an expression reads. Whoever evaluates it fills the slot first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    /// A dotted name in the message.
    Field(EcoString),
    /// The last value that a field had. The schema holds its [`Input::Field`] too.
    Previous(EcoString),
    /// The time of the message that brought that value.
    PreviousTime(EcoString),
    /// A field as the payload has it, for the computed field of the same name. The schema holds its [`Input::Field`] too.
    Sent(EcoString),
    /// Part of the last position, by its index in [`super::geo::POSITION`]. The three parts come from one message.
    LastPosition(usize),
    /// A key or `/` path in the device's metadata.
    Metadata(EcoString),
    /// A calculator's `variable` counter.
    Variable(EcoString),
    /// UNIX seconds.
    Now,
    DeviceId,
    Topic,
    /// Present if the message is late.
    IsLate,
    /// Whether a rule of the same source is true for the device.
    Firing(EcoString),
    /// A calculator, and a field of its newest interval.
    Interval(EcoString, EcoString),
    /// The value of a window, a look-up or an aggregate.
    Call(Arc<StreamCall>),
    /// The whole message, for names that are computed at run time.
    AllFields,
    /// The last value of every key, likewise.
    AllPrevious,
    AllMetadata,
    AllVariables,
    /// Working space of a [`super::Program`], which fills it itself.
    Derived(usize),
}

impl Input {
    /// Whether it comes from an expression's surroundings: the device, its metadata, the topic or the clock.
    pub fn is_context(&self) -> bool {
        matches!(
            self,
            Input::Metadata(_) | Input::AllMetadata | Input::Now | Input::DeviceId | Input::Topic
        )
    }
}

/// Everything that a group of expressions reads.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    inputs: IndexSet<Input>,
    context: Vec<Slot>,
}

impl Schema {
    /// The input's slot, which is added if it is new.
    pub fn slot(&mut self, input: Input) -> Slot {
        // History is recorded from the present, so the present must be read too.
        match &input {
            Input::Previous(name) | Input::PreviousTime(name) | Input::Sent(name) => {
                _ = self.field(name)
            }
            Input::LastPosition(_) => super::geo::POSITION
                .iter()
                .for_each(|name| _ = self.field(name)),
            Input::AllPrevious => _ = self.slot(Input::AllFields),
            _ => {}
        }
        let is_context = input.is_context();
        let (slot, is_new) = self.inputs.insert_full(input);
        self.context.extend((is_new && is_context).then_some(slot));
        slot
    }

    /// The slots of the inputs for which [`Input::is_context`] holds.
    #[inline]
    pub fn context_slots(&self) -> &[Slot] {
        &self.context
    }

    pub fn field(&mut self, name: &str) -> Slot {
        self.slot(Input::Field(name.into()))
    }

    pub fn find(&self, input: &Input) -> Option<Slot> {
        self.inputs.get_index_of(input)
    }

    pub fn input(&self, slot: Slot) -> &Input {
        &self.inputs[slot]
    }

    pub fn len(&self) -> usize {
        self.inputs.len()
    }

    pub fn inputs(&self) -> impl Iterator<Item = (Slot, &Input)> {
        self.inputs.iter().enumerate()
    }

    pub fn calls(&self) -> impl Iterator<Item = (Slot, &Arc<StreamCall>)> {
        self.inputs().filter_map(|(slot, input)| match input {
            Input::Call(call) => Some((slot, call)),
            _ => None,
        })
    }

    pub fn fields(&self) -> impl Iterator<Item = (Slot, &EcoString)> {
        self.inputs().filter_map(|(slot, input)| match input {
            Input::Field(name) => Some((slot, name)),
            _ => None,
        })
    }
}
