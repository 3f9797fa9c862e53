//! The frames that the broker retains. The hash of each is stored by its topic, so that after a restart or a reload an
//! unchanged one is not sent again, and one that no board owns any more is cleared.

use ecow::EcoString;
use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Boards, Drawing, Occasion};
use crate::board::Frame;
use crate::engine::events::{Event, Output, Publish};
use crate::engine::records::{keys, read_all};
use crate::engine::ruleset::Board;
use crate::engine::storage::StorageError;
use crate::engine::time::Place;
use crate::message::escape_level;

fn topic(prefix: &str, board: &Board, device: Option<&str>) -> String {
    match device {
        Some(id) => format!("{prefix}/board/{}/{}", board.name, escape_level(id)),
        None => format!("{prefix}/board/{}", board.name),
    }
}

fn erase(topic: String, drawing: &mut Drawing) {
    drawing.storage.delete(&keys::board(&topic));
    drawing.events.erase(topic);
}

/// Publishes a frame unless its hash is `shown`, and gives its hash, which is never 0.
pub fn publish(
    board: &Board,
    own: Option<Place>,
    frame: Frame,
    shown: u64,
    drawing: &mut Drawing,
) -> u64 {
    let payload = frame.to_json();
    // The seed makes a frame new to a display that has just been configured.
    let hash = xxh3_64_with_seed(&payload, board.has_display.into()) | 1;
    if hash != shown {
        let device = own.map(|place| drawing.devices[place].id.clone());
        let topic = topic(&drawing.rules.prefix, board, device.as_deref());
        drawing
            .storage
            .put(&keys::board(&topic), &hash.to_le_bytes());
        drawing.events.push(Event {
            message: Publish {
                topic,
                payload,
                retain: true,
                ..Publish::default()
            },
            may_be_forwarded: drawing.occasion != Occasion::Retained,
            device,
        });
        if board.has_display {
            drawing.events.housekeeping(Output::Grid {
                board: board.name.to_string(),
                codes: frame.codes,
            });
        }
    }
    hash
}

impl Boards {
    /// Learns what the broker retains. The devices must be in place.
    pub fn restore(&mut self, drawing: &mut Drawing) -> Result<(), StorageError> {
        let mut retained = HashMap::<String, u64>::default();
        read_all(drawing.storage, &[keys::BOARD], |topic, hash| {
            retained.insert(
                str::from_utf8(topic).ok()?.into(),
                u64::from_le_bytes(hash.try_into().ok()?),
            );
            Some(())
        })?;
        for (number, board) in drawing.rules.boards.iter().enumerate() {
            let mut shown = |id: Option<&str>| {
                retained
                    .remove(&topic(&drawing.rules.prefix, board, id))
                    .unwrap_or(0)
            };
            match board.each {
                None => self.states[number].panel.shown = shown(None),
                Some(source) => {
                    for (_, device) in drawing.devices.of_mut(source).iter_mut() {
                        device.panels.panel(number).shown = shown(Some(&device.id));
                    }
                }
            }
        }
        let mut orphans: Vec<String> = retained.into_keys().collect();
        orphans.sort_unstable();
        orphans.into_iter().for_each(|topic| erase(topic, drawing));
        self.schedule_refresh(drawing);
        Ok(())
    }

    /// Publishes again each frame that the broker should retain.
    pub fn republish(&mut self, drawing: &mut Drawing) {
        for (number, board) in drawing.rules.boards.iter().enumerate() {
            let shown: Vec<(usize, Option<EcoString>)> = match board.each {
                None => vec![(0, None)],
                Some(source) => {
                    let devices = drawing.devices.of_mut(source).iter_mut();
                    devices
                        .filter_map(|(index, device)| {
                            (device.panels.panel(number).shown != 0)
                                .then(|| (index, Some(device.id.clone())))
                        })
                        .collect()
                }
            };
            for (device, id) in shown {
                if let Some(frame) =
                    self.frame(number, device, &drawing.data(), drawing.clock.now())
                {
                    let topic = topic(&drawing.rules.prefix, board, id.as_deref());
                    let payload = frame.to_json();
                    drawing.events.housekeeping(Output::Publish(Publish {
                        topic,
                        payload,
                        retain: true,
                        ..Publish::default()
                    }));
                }
            }
        }
    }

    /// Call while the device is still in the table.
    pub fn forget(&mut self, place: Place, drawing: &mut Drawing) {
        self.touch(drawing.rules, drawing.devices, place, false);
        let (rules, device) = (drawing.rules, &mut drawing.devices[place]);
        let shown = device.panels.each().filter(|(_, panel)| panel.shown != 0);
        let topics: Vec<String> = shown
            .map(|(number, _)| topic(&rules.prefix, &rules.boards[number], Some(&device.id)))
            .collect();
        topics.into_iter().for_each(|topic| erase(topic, drawing));
    }
}
