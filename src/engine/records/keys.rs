//! The engine's keys in storage, by their first byte.
//!
//! A source's name holds no NUL, and no UTF-8 text holds 0xFF, so those end a name within a key.

use super::LayoutHash;
use crate::engine::time::Micros;

/// Alone: a [`super::CatalogRecord`].
pub const CATALOG: u8 = b'a';
/// Then a topic: the hash of the frame that the broker retains there.
pub const BOARD: u8 = b'b';
/// Alone: link time.
pub const CLOCK: u8 = b'c';
/// Then source, NUL, device: its layout's hash, and a [`super::DeviceRecord`].
pub const DEVICE: u8 = b'd';
/// Then the number of its first entry: a block of [`super::LogRecord`]s.
pub const LOG: u8 = b'g';
/// Then source, NUL, device, 0xFF, time: a block of [`super::history`] that begins then.
pub const MESSAGE: u8 = b'h';
/// Then source, NUL, device, 0xFF, calculator, 0xFF, time: an interval as it was last published.
pub const INTERVAL: u8 = b'i';
/// Likewise: a calculation as it stood after the message of that time.
pub const CHECKPOINT: u8 = b'k';
/// Then a hash: a [`super::Layout`].
pub const LAYOUT: u8 = b'l';
/// Then a device: the JSON that overlays its metadata.
pub const METADATA: u8 = b'm';
/// Then source, NUL, device, 0xFF: a [`super::BirthRecord`].
pub const BIRTH: u8 = b'p';
/// Then source, NUL, rule, NUL, device: a [`super::ResultRecord`].
pub const RESULT: u8 = b'r';
/// Then source, NUL, a copy's number, device: its record as it was when rules were set aside.
pub const COPY: u8 = b's';
/// Then source, NUL, device, 0xFF: an [`super::AssignmentsRecord`].
pub const ASSIGNMENTS: u8 = b't';

/// Then source, NUL, device, 0xFF, a number: a device's windows, or the samples that they have taken since.
pub const WINDOWS: u8 = b'w';
/// Then source, NUL, rule, NUL, device: an [`super::AlarmRecord`].
pub const ALARM: u8 = b'x';

/// The sorts whose keys go on with a source.
pub const OF_A_SOURCE: &[u8] = &[
    DEVICE,
    MESSAGE,
    INTERVAL,
    CHECKPOINT,
    ASSIGNMENTS,
    RESULT,
    COPY,
    WINDOWS,
    ALARM,
    BIRTH,
];
/// The sorts whose keys go on with a source, a device and a calculator.
pub const OF_A_CALCULATOR: &[u8] = &[INTERVAL, CHECKPOINT];
/// The sorts whose keys go on with a source and a rule.
pub const OF_A_RULE: &[u8] = &[RESULT, ALARM];

pub fn board(topic: &str) -> Vec<u8> {
    [&[BOARD], topic.as_bytes()].concat()
}

/// What the keys of one sort start with, for all of a source's devices.
pub fn of_source(sort: u8, source: &str) -> Vec<u8> {
    [&[sort], source.as_bytes(), &[0]].concat()
}

/// What the keys of one sort start with, for one device. [`DEVICE`] has a key of its own.
pub fn of_device(sort: u8, source: &str, id: &str) -> Vec<u8> {
    [&[sort], source.as_bytes(), &[0], id.as_bytes(), &[0xFF]].concat()
}

pub fn device(source: &str, id: &str) -> Vec<u8> {
    [&[DEVICE], source.as_bytes(), &[0], id.as_bytes()].concat()
}

pub fn of_calculator(sort: u8, source: &str, id: &str, calculator: &str) -> Vec<u8> {
    [&of_device(sort, source, id), calculator.as_bytes(), &[0xFF]].concat()
}

/// With an empty `id`, what the keys of all devices start with.
pub fn of_rule(sort: u8, source: &str, rule: &str, id: &str) -> Vec<u8> {
    [
        &[sort],
        source.as_bytes(),
        &[0],
        rule.as_bytes(),
        &[0],
        id.as_bytes(),
    ]
    .concat()
}

/// With an empty `id`, what the keys of all devices start with.
pub fn copy(source: &str, number: u64, id: &str) -> Vec<u8> {
    [
        &of_source(COPY, source),
        &number.to_be_bytes()[..],
        id.as_bytes(),
    ]
    .concat()
}

pub fn log(entry: u64) -> Vec<u8> {
    [&[LOG][..], &entry.to_be_bytes()].concat()
}

pub fn history(source: &str, id: &str, first: Micros) -> Vec<u8> {
    let time = (first ^ Micros::MIN).to_be_bytes();
    [
        &[MESSAGE],
        source.as_bytes(),
        &[0],
        id.as_bytes(),
        &[0xFF],
        &time,
    ]
    .concat()
}

/// The time that ends a key of [`history`].
pub fn time_at_end(key: &[u8]) -> Micros {
    key.last_chunk()
        .map_or(0, |time| Micros::from_be_bytes(*time))
        ^ Micros::MIN
}

pub fn layout(hash: LayoutHash) -> Vec<u8> {
    [&[LAYOUT][..], &hash].concat()
}

pub fn metadata(id: &str) -> Vec<u8> {
    [&[METADATA], id.as_bytes()].concat()
}

/// The least key that comes after all those that start with `prefix`.
pub fn after(prefix: &[u8]) -> Vec<u8> {
    let mut key = prefix.to_vec();
    while key.pop_if(|byte| *byte == 0xFF).is_some() {}
    *key.last_mut().expect("a key starts with its sort") += 1;
    key
}
