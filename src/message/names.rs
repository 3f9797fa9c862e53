//! What a key means to a source, in any format: a wanted field, an object that holds some, or nothing.

use foldhash::HashMap;

use crate::lang::{Schema, Slot};

/// An object that holds wanted fields: the message itself, which is 0, or one nested in it.
pub type Scope = usize;

/// What to do with a key's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Meaning {
    Skip,
    Field(Slot),
    /// Wanted fields lie under it, and it may be wanted whole as well.
    Scope(u16, Option<Slot>),
    /// Not a key but JSON's closing brace.
    End,
}

pub struct Names {
    fields: HashMap<String, Slot>,
    /// Each scope's dotted name with a dot after it; empty for the message.
    prefixes: Vec<String>,
}

impl Names {
    pub fn new(schema: &Schema) -> Names {
        let fields: HashMap<String, Slot> = schema
            .fields()
            .map(|(slot, name)| (name.to_string(), slot))
            .collect();
        let prefixes = fields.keys().flat_map(|name| {
            name.match_indices('.')
                .map(|(dot, _)| name[..=dot].to_owned())
        });
        let mut prefixes: Vec<String> = prefixes.chain([String::new()]).collect();
        prefixes.sort();
        prefixes.dedup();
        Names { fields, prefixes }
    }

    pub fn scopes(&self) -> usize {
        self.prefixes.len()
    }

    pub fn meaning(&self, scope: Scope, key: &str) -> Meaning {
        let name = self.prefixes[scope].clone() + key;
        let slot = self.fields.get(&name).copied();
        match self.prefixes.binary_search(&(name + ".")) {
            Ok(inner) => Meaning::Scope(inner as u16, slot),
            Err(_) => slot.map_or(Meaning::Skip, Meaning::Field),
        }
    }
}
