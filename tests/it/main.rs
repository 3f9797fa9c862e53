//! Tests through the front door.

mod api;
mod board_library;
mod boards;
mod calculators;
mod cases;
mod commands;
mod daemon;
mod deploy;
mod files;
mod manual;
mod rules;
mod support;
