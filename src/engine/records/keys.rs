//! The engine's keys in storage, by their first byte.
//!
//! A source's name holds no NUL, and no UTF-8 text holds 0xFF, so those end a name within a key.

use super::LayoutHash;

/// Then a topic: the hash of the frame that the broker retains there.
pub const BOARD: u8 = b'b';
/// Alone: link time.
pub const CLOCK: u8 = b'c';
/// Then source, NUL, device: its layout's hash, and a [`super::DeviceRecord`].
pub const DEVICE: u8 = b'd';
/// Then source, NUL, device, 0xFF, time: the fields that calculators read of a message.
pub const MESSAGE: u8 = b'h';
/// Then source, NUL, device, 0xFF, calculator, 0xFF, time: an interval as it was last published.
pub const INTERVAL: u8 = b'i';
/// Likewise: a calculation as it stood after the message of that time.
pub const CHECKPOINT: u8 = b'k';
/// Then a hash: a [`super::Layout`].
pub const LAYOUT: u8 = b'l';
/// Then a device: the JSON that overlays its metadata.
pub const METADATA: u8 = b'm';
/// Then source, NUL, device, 0xFF: an [`super::AssignmentsRecord`].
pub const ASSIGNMENTS: u8 = b't';

/// The sorts whose keys go on with a source and a device.
pub const OF_A_SOURCE: [u8; 5] = [DEVICE, MESSAGE, INTERVAL, CHECKPOINT, ASSIGNMENTS];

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
