//! telerule

pub mod board;
mod cli;
mod config;
mod daemon;
mod engine;
mod lang;
mod message;
mod packs;

#[doc(hidden)]
pub use cli::main as command_line;
