//! The frames that the broker retains. The hash of each is stored by its topic, so that after a restart or a reload an
//! unchanged one is not sent again, and one that no board owns any more is cleared.

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::schedule::grown;
use super::{Board, Boards};
use crate::board::Frame;
use crate::engine::events::erasure;
use crate::engine::layout::keys;
use crate::engine::lifecycle::read_all;
use crate::engine::{DeviceIndex, Effects, Engine, Output, Publish, StorageError};
use crate::message::escape_level;

fn topic(prefix: &str, board: &Board, device: Option<&str>) -> String {
    match device {
        Some(id) => format!("{prefix}/board/{}/{}", board.name, escape_level(id)),
        None => format!("{prefix}/board/{}", board.name),
    }
}

fn clear(topic: String, effects: &mut Effects) -> Output {
    effects.storage.delete(&keys::board(&topic));
    erasure(topic)
}

impl Engine {
    /// Publishes a frame unless its hash is `shown`, and gives its hash, which is never 0.
    pub(super) fn show(
        &self,
        board: &Board,
        device: Option<&str>,
        frame: Frame,
        shown: u64,
        effects: &mut Effects,
    ) -> u64 {
        let payload = serde_json::to_vec(&frame).expect("a frame has a JSON form");
        // A display that has just been configured has not seen the frame yet.
        let hash = xxh3_64_with_seed(&payload, board.has_display.into()) | 1;
        if hash != shown {
            let topic = topic(&self.rules.prefix, board, device);
            effects
                .storage
                .put(&keys::board(&topic), &hash.to_le_bytes());
            effects.outputs.push(Output::Publish(Publish {
                topic,
                payload,
                retain: true,
                ..Publish::default()
            }));
            effects
                .outputs
                .extend(board.has_display.then(|| Output::Grid {
                    board: board.name.to_string(),
                    codes: frame.codes,
                }));
        }
        hash
    }

    /// Starts the boards afresh under the present rules, once the devices are in place. All are then due.
    pub(in crate::engine) fn resume_boards(
        &mut self,
        effects: &mut Effects,
    ) -> Result<(), StorageError> {
        self.boards = Boards::new(&self.rules);
        let mut retained = HashMap::<String, u64>::default();
        read_all(effects.storage, keys::BOARD, |topic, hash| {
            retained.insert(
                std::str::from_utf8(topic).ok()?.into(),
                u64::from_le_bytes(hash.try_into().ok()?),
            );
            Some(())
        })?;
        for (board, state) in self.rules.boards.iter().zip(&mut self.boards.states) {
            let mut adopt = |index, device| {
                let shown = retained.remove(&topic(&self.rules.prefix, board, device));
                grown(&mut state.panels, index).shown = shown.unwrap_or(0);
            };
            match board.each {
                Some(source) => self.fleets[source]
                    .devices
                    .iter()
                    .for_each(|(index, device)| adopt(index, Some(&*device.id))),
                None => adopt(0, None),
            }
        }
        let mut orphans: Vec<String> = retained.into_keys().collect();
        orphans.sort_unstable();
        for topic in orphans {
            let erasure = clear(topic, effects);
            effects.outputs.push(erasure);
        }
        Ok(())
    }

    /// Call while the device is still there.
    pub(in crate::engine) fn forget_boards(
        &mut self,
        source: usize,
        index: DeviceIndex,
        effects: &mut Effects,
    ) {
        self.touch_boards(source, index, false);
        for number in self.drop_panels(source, index) {
            let id = &self.fleets[source].devices[index].id;
            self.asides.push(clear(
                topic(&self.rules.prefix, &self.rules.boards[number], Some(id)),
                effects,
            ));
        }
    }
}
