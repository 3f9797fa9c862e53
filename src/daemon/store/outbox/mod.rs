//! The outbox and the dead letters.

mod editor;
mod reader;
mod rows;
mod update;

use std::fmt;

use rusqlite::ToSql;
use rusqlite::types::{Assign, FromSql, FromSqlResult, ValueRef};
use serde::{Deserialize, Serialize};

pub use editor::OutboxEditor;
pub use reader::{DeadLetter, Entry, Reader};
pub(super) use rows::{Letter, file_row, stored_letter, stored_row};
pub use update::{CommitOptions, Settlement, Tally};
pub(super) use update::{OutboxUpdate, has_retries};

use crate::engine::{Call, Publish};

/// Something to deliver. Its encoding is part of the store's format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Item {
    Publish(Publish),
    /// With the `webhook-id` that every attempt carries.
    Call(Call, String),
    Grid {
        board: String,
        codes: Vec<Vec<u8>>,
    },
}

/// Items in one queue are delivered in order, and no queue waits for another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Queue {
    Broker,
    Webhook(String),
    Board(String),
}

impl Item {
    /// A call's device follows the rest.
    fn encode(&self) -> Vec<u8> {
        let mut bytes = postcard::to_stdvec(self).expect("an item has a stored form");
        if let Item::Call(
            Call {
                device: Some(device),
                about,
                ..
            },
            _,
        ) = self
        {
            postcard::to_io(&(device, about), &mut bytes).expect("a device can be written");
        }
        bytes
    }

    fn decode(bytes: &[u8]) -> Option<Item> {
        let (mut item, rest) = postcard::take_from_bytes(bytes).ok()?;
        if let (Item::Call(call, _), [_, ..]) = (&mut item, rest) {
            let (device, about) = postcard::from_bytes(rest).ok()?;
            (call.device, call.about) = (Some(device), about);
        }
        Some(item)
    }

    pub fn queue(&self) -> Queue {
        match self {
            Item::Publish(_) => Queue::Broker,
            Item::Call(call, _) => Queue::Webhook(call.webhook.clone()),
            Item::Grid { board, .. } => Queue::Board(board.clone()),
        }
    }

    /// The message to publish, or the one that triggered the call.
    pub fn message(&self) -> Option<&Publish> {
        match self {
            Item::Publish(message)
            | Item::Call(
                Call {
                    trigger: message, ..
                },
                _,
            ) => Some(message),
            Item::Grid { .. } => None,
        }
    }
}

impl Queue {
    pub(super) fn named(name: &str) -> Queue {
        match name.split_once('/') {
            None => Queue::Broker,
            Some(("board", name)) => Queue::Board(name.into()),
            Some((_, name)) => Queue::Webhook(name.into()),
        }
    }
}

impl fmt::Display for Queue {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Queue::Broker => formatter.write_str("mqtt"),
            Queue::Webhook(name) => write!(formatter, "webhook/{name}"),
            Queue::Board(name) => write!(formatter, "board/{name}"),
        }
    }
}

impl ToSql for Queue {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        self.to_string().to_sql(parameter)
    }
}

impl FromSql for Queue {
    fn column_result(value: ValueRef) -> FromSqlResult<Queue> {
        value.as_str().map(Queue::named)
    }
}
