//! The broker. One connection receives and acknowledges and another publishes, so neither waits for the other's window.

mod copies;
mod deferred;
mod dialer;
mod hang_ups;
pub mod intake;
mod link;
mod listener;
mod packets;
pub mod publisher;
mod reasons;
mod session;
mod transport;

pub use dialer::Dialer;
pub use listener::{Heard, Listener};
pub use packets::Received;
pub use session::Session;
