//! The names that a state folder holds state under, and which of them are set aside.

use ecow::EcoString;
use serde::{Deserialize, Serialize};

use crate::engine::time::Micros;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CatalogRecord {
    /// Of the topics that the broker retains for us.
    pub prefix: String,
    /// The characters of `escape` in those topics.
    pub escape: String,
    pub entries: Vec<EntryRecord>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct EntryRecord {
    pub name: Name,
    /// The wall time at which a configuration first named it.
    pub named: f64,
    pub aside: Option<AsideRecord>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Name {
    pub kind: Kind,
    pub source: EcoString,
    /// For a source, the same as `source`.
    pub own: EcoString,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    Source,
    Rule,
    Calculator,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AsideRecord {
    /// The wall time and the link time at which it was set aside.
    pub since: f64,
    pub link: Micros,
    /// For a rule, the number of the copy of its source's devices that holds its state, and its name in that copy.
    pub copy: Option<(u64, EcoString)>,
}
