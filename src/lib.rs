//! telerule

pub mod board;
mod daemon;
mod engine;
mod lang;
