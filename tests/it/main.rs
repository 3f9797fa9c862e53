//! Tests through the front door.

mod board_library;
mod boards;
mod cases;
mod daemon;
mod support;
