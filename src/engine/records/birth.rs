//! What a Sparkplug node or device was last born with.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct BirthRecord {
    pub node: EcoString,
    pub bd_seq: Option<u64>,
    /// UNIX milliseconds.
    pub time: u64,
    pub aliases: Vec<(u64, EcoString)>,
    /// Each metric's name, and the number of its data type.
    pub types: Vec<(EcoString, u32)>,
}
