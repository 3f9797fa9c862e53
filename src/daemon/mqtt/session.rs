//! What we know of our session at the broker. It is stored, as the session outlives the process.

use std::ops::ControlFlow;

use serde::{Deserialize, Serialize};

use crate::engine::{Direction, Storage, StorageError};

/// Format 1 has an empty record for each filter instead, and no filter is a control character.
const KEY: [u8; 1] = [0];

/// This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Session {
    client_id: String,
    pub has_spoken_v5: bool,
    /// All that the session may have, oldest first.
    pub subscriptions: Vec<Subscription>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    pub filter: String,
    /// What the broker marks its messages with, where it overlaps another.
    pub id: Option<usize>,
    /// The broker has granted it, and cannot have lost it since without our knowing.
    pub is_certain: bool,
}

impl Session {
    pub fn restore(storage: &mut dyn Storage) -> Result<Session, StorageError> {
        let mut session = Session::default();
        storage.scan(&[], &[u8::MAX], Direction::Forward, &mut |key, record| {
            if key == KEY {
                // Without it we only subscribe anew.
                session = postcard::from_bytes(record).unwrap_or_default();
            } else {
                let filter = String::from_utf8_lossy(key).into_owned();
                session.subscriptions.push(Subscription {
                    filter,
                    id: None,
                    is_certain: false,
                });
            }
            ControlFlow::Continue(())
        })?;
        Ok(session)
    }

    pub fn save(&self, storage: &mut dyn Storage) {
        storage.delete_range(&[], &[u8::MAX]);
        storage.put(
            &KEY,
            &postcard::to_stdvec(self).expect("a session has a stored form"),
        );
    }

    pub fn use_client_id(&mut self, client_id: &str) {
        if self.client_id != client_id {
            self.client_id = client_id.into();
            self.doubt();
        }
    }

    /// After a connection whose answer we did not see, the broker may hold a new, empty session and call it present.
    pub fn doubt(&mut self) {
        for subscription in &mut self.subscriptions {
            subscription.is_certain = false;
        }
    }

    pub fn find(&mut self, filter: &str) -> Option<&mut Subscription> {
        self.subscriptions
            .iter_mut()
            .find(|subscription| subscription.filter == filter)
    }

    pub fn remove(&mut self, filter: &str) {
        self.subscriptions
            .retain(|subscription| subscription.filter != filter);
    }
}
