//! telerule

mod board;
mod daemon;
mod engine;
