//! Tests through the front door.

mod board_library;
mod daemon;
mod support;
