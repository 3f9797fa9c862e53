//! The broker. One connection receives and acknowledges and another publishes, so neither waits for the other's window.

mod dialer;
pub mod intake;
mod link;
pub mod publisher;

pub use dialer::Dialer;
pub use link::Received;
