//! A source's devices, and the working space that its messages reuse.

use super::advice::Adviser;
use super::device::Devices;
use super::stats::Counters;
use super::{Limits, Source};
use crate::lang::{Results, Slots};
use crate::message::Decoder;

pub struct Fleet {
    pub devices: Devices,
    pub decoder: Decoder,
    /// The message in hand.
    pub slots: Slots,
    /// For a timer, which may fire while a message is in hand.
    pub spare_slots: Slots,
    /// The id of the device in hand, when it comes from a field.
    pub id: String,
    pub accepted: Results,
    pub whens: Results,
    pub clears: Results,
    pub counters: Counters,
    pub adviser: Adviser,
    /// The hash of its records' layout, once that has been saved.
    pub saved_layout: Option<[u8; 8]>,
}

impl Fleet {
    pub fn new(source: &Source, limits: &Limits) -> Fleet {
        Fleet {
            devices: Devices::default(),
            decoder: Decoder::new(&source.schema, &source.numbers, limits.nesting),
            slots: Slots::new(&source.schema),
            spare_slots: Slots::new(&source.schema),
            id: String::new(),
            accepted: source.compiled.accept.results(),
            whens: source.compiled.whens.results(),
            clears: source.compiled.clears.results(),
            counters: Counters::new(source),
            adviser: Adviser::new(source),
            saved_layout: None,
        }
    }
}
