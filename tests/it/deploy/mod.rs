//! What `deploy/` ships, with the real programs that read it.

mod cluster;
mod monitoring;
mod units;

use std::path::PathBuf;

fn shipped(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "deploy", name]
        .iter()
        .collect()
}
