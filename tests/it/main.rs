//! Tests through the front door.

mod alarms;
mod api;
mod board_library;
mod boards;
mod calculators;
mod cases;
mod commands;
mod daemon;
mod deploy;
#[path = "../../benches/workload/encoders.rs"]
mod encoders;
mod files;
mod formats;
mod geofence_files;
mod manual;
mod recordings;
mod routes;
mod rules;
mod scenarios;
mod schema;
mod streams;
mod support;
