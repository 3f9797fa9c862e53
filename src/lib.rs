//! telerule

pub mod board;
mod config;
mod daemon;
mod engine;
mod lang;
mod message;
